"""Raw data, whose rounding must not be taken for signal."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse

import houdini_accel as ha
from houdini_accel._driver.retry import budget
from houdini_accel._engines import careful
from houdini_accel.estimators import DantzigSelector, SparseDiscriminant

from ..instances import gaussian, samples

LABELS = np.arange(60) % 3 == 0


@pytest.mark.parametrize("price", [5e5, 5e8])
def test_small_features_survive_beside_a_price(price):
    X, noise = gaussian(200, 4)
    X *= [price, 15, 0.3, 0.5]
    y = X @ [3, 1, 50, 10] + noise
    units = X.std(axis=0)
    expected = np.linalg.lstsq(np.c_[X / units, np.ones(200)], y)[0][:4] / units
    np.testing.assert_allclose(DantzigSelector(1e-6).fit(X, y).coef_, expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_feature_that_is_constant_within_classes_has_no_variance(dtype):
    values = np.where(LABELS, 0.7, 0.1).astype(dtype)
    values[::7] = np.nextafter(values[::7], dtype(1))
    X = np.c_[samples(60)[0].astype(dtype), values]
    path = ha.discriminant_path(X, LABELS)
    assert path.status == ha.Status.INFEASIBLE
    assert path.deltas[-1] == pytest.approx(0.6)
    with pytest.raises(ha.InfeasibleError):
        SparseDiscriminant(0.1).fit(X, LABELS)


def test_a_feature_that_is_constant_everywhere_changes_nothing():
    X = samples(60)[0]
    path = ha.discriminant_path(np.c_[X, np.where(LABELS, 0.1 + 0.2, 0.3)], LABELS)
    np.testing.assert_allclose(path.x[-1], [*ha.discriminant_path(X, LABELS).x[-1], 0])


def test_a_constant_response_is_not_fitted():
    assert not DantzigSelector(0.0).fit(samples(77)[0], np.full(77, 0.1)).coef_.any()


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, scipy.sparse.csr_array])
def test_a_singular_float32_covariance_ends_where_its_float64_twin_does(form):
    S = np.cov(gaussian(15, 30)[0].T)
    errors = []
    for given in S, form(S.astype(np.float32)):
        with pytest.raises(ha.InfeasibleError, match="singular") as error:
            ha.clime(given, 0.05)
        errors.append(error.value.delta)
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)


def test_an_answer_that_inverts_the_rounding_of_float32_warns():
    S = np.cov(gaussian(5, 8)[0].T).astype(np.float32)
    with pytest.warns(RuntimeWarning, match="singular to the precision"):
        ha.solve(S, np.eye(8)[0], 0.0)
    ha.solve(
        S * np.float32(10) ** np.arange(8, dtype=np.float32) + np.eye(8, dtype=np.float32),
        np.eye(8)[0],
        0.9,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_variable_that_is_the_sum_of_two_others_makes_the_covariance_singular(dtype):
    X = gaussian(20_000, 3)[0].astype(dtype)
    with pytest.raises(ha.InfeasibleError, match="singular"):
        ha.clime(np.c_[X, X[:, 0] + X[:, 1]], 0.1, from_data=True)


@pytest.mark.parametrize("weighted", [False, True])
def test_sparse_data_with_a_large_mean_gives_the_dense_answer(weighted):
    X, y = samples(40, 12)
    X[:, 6:] *= X[:, 6:] > 2
    X[:, :6] += 1e9
    weights = np.arange(40) % 4 if weighted else None
    dense, sparse = (
        DantzigSelector(0.01).fit(form(X), y, weights)
        for form in (np.array, scipy.sparse.csr_array)
    )
    np.testing.assert_allclose(sparse.coef_, dense.coef_, atol=1e-10)


def test_a_variable_in_tiny_units_is_not_a_constant():
    X = gaussian(50, 2)[0] * [1e8, 1e-8]
    units = X.std(axis=0)
    expected = np.linalg.inv(np.corrcoef(X.T)) / np.outer(units, units)
    np.testing.assert_allclose(ha.clime(X, 0.0, from_data=True).precision, expected)


def blurred_spikes(length, dtype=np.float32):
    """A Ricker wavelet, and its response to two spikes whose sizes add up to 1.5."""
    square = (np.pi * 0.08 * np.arange(length)) ** 2
    A = scipy.linalg.toeplitz((1 - 2 * square) * np.exp(-square))
    return A, (A[:, length // 3] - A[:, length // 2] / 2).astype(dtype)


def named_number(message):
    return float(re.search(r"(?:delta=|residual of )(\S+) or more", str(message))[1])


@pytest.mark.parametrize(
    "call",
    [
        ha.basis_pursuit,
        ha.solve_path,
        lambda A, b: ha.solve_paths(A, scipy.sparse.csr_array(np.c_[b, b])),
        lambda A, b: ha.basis_pursuit(A, pd.Series(b)),
    ],
)
def test_an_answer_that_fits_the_rounding_of_b_warns_once(call):
    with pytest.warns(RuntimeWarning, match=r"rounding of b\. b came as float32") as caught:
        call(*blurred_spikes(14))
    assert len(caught) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_the_delta_that_the_warning_names_finds_the_spikes(dtype):
    A, b = blurred_spikes(14, dtype)
    with pytest.warns(RuntimeWarning, match=np.dtype(dtype).name) as caught:
        assert ha.basis_pursuit(A, b).objective > 2
    assert 0.5 < ha.solve(A, b, named_number(caught[0].message)).objective <= 1.5
    with pytest.warns(RuntimeWarning, match="through lower and upper") as caught:
        ha.solve_constrained(A, b, 0, 0)
    room = named_number(caught[0].message)
    assert 0.5 < ha.solve_constrained(A, b, -room, room).objective <= 1.5


def test_a_float32_b_that_cannot_be_met_is_named_only_where_its_rounding_is_the_cause():
    A, noise = gaussian(9, 3)
    with pytest.raises(ha.InfeasibleError, match="b came as float32") as error:
        ha.basis_pursuit(A, (A @ [1, 2, 3]).astype(np.float32))
    fit = ha.solve(A, (A @ [1, 2, 3]).astype(np.float32), named_number(error.value))
    np.testing.assert_allclose(fit.x, [1, 2, 3], rtol=1e-4)
    with pytest.raises(ha.InfeasibleError) as error:
        ha.basis_pursuit(A, noise.astype(np.float32))
    assert "float32" not in str(error.value)


def test_a_float32_b_on_a_sound_matrix_gets_no_warning():
    A, b = gaussian()
    top = abs(b.astype(np.float32)).max()
    assert not ha.solve(A, b.astype(np.float32), [0.0, 0.1]).status.any()
    assert ha.solve(A, b.astype(np.float32), (1 - 1e-7) * float(top)).objective < 1e-5


def test_one_budget_bounds_all_the_stretches_of_a_retry_which_keeps_the_valid_part(monkeypatch):
    steps, advance = [], careful.advance
    monkeypatch.setattr(careful, "advance", lambda *given: steps.append(1) or advance(*given))
    monkeypatch.setattr(budget, "RETRY_NUMBERS", 100 * budget.STEP_OVERHEAD)
    A, b = blurred_spikes(40)
    with pytest.raises(ha.SolveError, match=r"NUMERICAL_FAILURE.*float32") as error:
        ha.solve(A, b, [1e-6, 0.0])
    assert len(steps) <= 100
    assert error.value.solution.objective[0] == pytest.approx(1.5, abs=1e-3)
