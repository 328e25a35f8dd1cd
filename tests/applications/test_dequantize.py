import pickle

import numpy as np
import pytest
from scipy.fft import idct

import houdini_accel as ha

from ..oracles import lp_value, plain_value

A = idct(np.eye(16), norm="ortho", axis=0)
FRAMES = A[:, :5] @ np.random.default_rng(0).standard_normal((5, 3))


def test_uniform_frames_agree_with_highs_and_quantise_back(route):
    q = np.round(FRAMES / 0.25) * 0.25
    fit = route(ha.dequantize, A, q, 0.25)
    np.testing.assert_allclose(
        ha.to_numpy(fit.objective), [plain_value(A, frame, 0.125) for frame in q.T], 1e-8
    )
    moved = abs(ha.to_numpy(fit.signal) - A @ ha.to_numpy(fit.x))
    assert (moved <= 1e-10 * (abs(q) + 0.125) + 1e-14).all()
    np.testing.assert_array_equal(np.round(ha.to_numpy(fit.signal) / 0.25) * 0.25, q)


def test_a_non_uniform_quantiser_with_open_ends_agrees_with_highs(engine):
    edges, levels = (
        np.array([-np.inf, -0.5, -0.1, 0.0, 0.2, np.inf]),
        np.array([-0.7, -0.3, -0.05, 0.1, 0.4]),
    )
    codes = np.digitize(FRAMES[:, 0], edges) - 1
    fit = pickle.loads(pickle.dumps(ha.dequantize(A, levels[codes], edges=edges, engine=engine)))
    assert fit.objective == pytest.approx(lp_value(A, edges[codes], edges[codes + 1]), 1e-8)
    np.testing.assert_array_equal(np.digitize(fit.signal, edges) - 1, codes)


def test_saturated_bins_are_open_outwards():
    tone = 3.3 * A[:, 3]
    q = np.clip(np.round(tone / 0.1) * 0.1, -1, 1)
    fit = ha.dequantize(A, q, 0.1, saturation=(-1, 1))
    assert fit.objective == pytest.approx(
        lp_value(A, np.where(q > -1, q - 0.05, -np.inf), np.where(q < 1, q + 0.05, np.inf)), 1e-8
    )
    # The first sample needs x >= 0.45, which takes the second far beyond the highest level.
    loud = ha.dequantize([[1.0], [4.0]], [0.5, 1.0], 0.1, saturation=(-1, 1))
    np.testing.assert_allclose(loud.signal, [0.45, 1.8])


def test_a_dictionary_that_cannot_reach_the_bins_says_so():
    with pytest.raises(ha.InfeasibleError, match="No signal"):
        ha.dequantize(A[:, :1], np.arange(16.0), 1.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one"),
        ({"step": 0}, "step is 0"),
        ({"step": -1}, "step is -1"),
        ({"edges": [1, 0]}, "increasing"),
        ({"edges": [0, 0.1]}, "beyond the edges"),
        ({"step": 1, "saturation": 1}, "saturation is"),
    ],
)
def test_a_badly_described_quantiser_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ha.dequantize(A, FRAMES, **arguments)


def test_a_loud_channel_does_not_narrow_a_quiet_ones_bin():
    assert ha.dequantize(np.eye(2), [2.0**31, 2], 1.0).signal[1] == pytest.approx(1.5, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_quiet_sample_made_of_loud_terms_stays_inside_its_bin(seed):
    generator = np.random.default_rng(seed)
    A, q = generator.standard_normal((8, 8)), np.r_[3e8, generator.integers(-2, 3, 7)]
    signal = ha.dequantize(A, q, 1.0).signal
    assert (abs(signal - q) <= 0.5 - 4e-11).all()


@pytest.mark.parametrize(
    ("quantiser", "quantise"),
    [
        ({"step": 0.25}, lambda signal: (np.floor(signal / 0.25) + 0.5) * 0.25),
        ({"step": 0.25}, lambda signal: (np.ceil(signal / 0.25) - 0.5) * 0.25),
        ({"edges": [-np.inf, 0, np.inf]}, np.sign),
    ],
)
def test_silence_on_the_edge_of_its_bins_takes_no_pivot_and_quantises_back(quantiser, quantise):
    q = quantise(1e-3 * np.random.default_rng(0).standard_normal(16))
    fit = ha.dequantize(A, q, **quantiser)
    assert (fit.pivots, fit.objective) == (0, 0)
    np.testing.assert_array_equal(quantise(fit.signal), q)


@pytest.mark.parametrize("offset", [0.05, 0.0, 0.0123])
@pytest.mark.parametrize("step", [0.1, np.float32(0.1)])
def test_narrow_levels_keep_their_bins(offset, step):
    levels = offset + 0.1 * np.arange(-40, 40)
    signal = ha.dequantize(np.eye(80), levels.astype(np.float32), step).signal
    assert (abs(signal - levels) < 0.05).all()
    np.testing.assert_allclose(signal, ha.dequantize(np.eye(80), levels, 0.1).signal, atol=1e-5)


def test_a_narrow_level_on_its_lower_edge_names_the_bin_above():
    edges = np.arange(1, 20) / 10
    signal = ha.dequantize(np.eye(18), edges[:-1].astype(np.float32), edges=edges).signal
    np.testing.assert_allclose(signal, edges[:-1])


def test_silence_in_narrow_levels_takes_no_pivot():
    A, b = np.random.default_rng(0).standard_normal((64, 64)), np.arange(64) % 3 - 0.5
    assert ha.dequantize(A, np.float32(0.05 * np.sign(b)), 0.1).pivots == 0
