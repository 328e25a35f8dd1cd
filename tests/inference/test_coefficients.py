import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import houdini_accel as ha
from houdini_accel._inference import coefficients

from ..instances import samples


def test_with_many_samples_it_is_least_squares():
    X, y = samples(100, 5)
    table, design = (
        ha.coefficient_tests(X, y, 0.9, robust=False).table,
        np.column_stack([X, np.ones(100)]),
    )
    found, (squares,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 94 * np.linalg.inv(design.T @ design).diagonal())[:5]
    np.testing.assert_allclose(
        [table["lower"], table["upper"]], stats.t.interval(0.9, 94, found[:5], errors)
    )
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(abs(found[:5]) / errors, 94))
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_a_plain_pilot_is_debiased_along_climes_columns(monkeypatch):
    monkeypatch.setattr(coefficients, "PILOT", 9)  # which leaves the pilot at zero
    monkeypatch.setattr(coefficients, "DENSE_SIGNAL", 0)
    X, y = samples(60, 20)
    tests, Z = ha.coefficient_tests(X, y, robust=False), (X - X.mean(axis=0)) / X.std(axis=0)
    U = Z @ ha.clime(np.corrcoef(X.T), 0.6 * np.sqrt(np.log(20) / 60)).columns
    slopes = (U * Z).sum(axis=0) * X.std(axis=0)
    np.testing.assert_allclose(tests.table["estimate"], y @ U / slopes)
    wanted = y.std(ddof=1) * np.linalg.norm(U, axis=0) / slopes
    np.testing.assert_allclose(tests.table["standard_error"], wanted)


@pytest.mark.parametrize("size", [1, 10])
def test_robust_errors_are_those_of_leaving_out_each_row_or_cluster(size):
    (X, y), site = samples(120, 4), np.arange(120) % (120 // size)
    y, design = y + X[:, 2] ** 2 * np.cos(site) / 4, np.column_stack([X, np.ones(120)])
    whole = np.linalg.lstsq(design, y)[0]
    fits = np.array([np.linalg.lstsq(design[site != one], y[site != one])[0] for one in set(site)])
    share, freedom = (1, 115) if size == 1 else (11 / 12, 11)
    plain = ha.coefficient_tests(X, y, robust=False).table["standard_error"]
    wanted = np.maximum(np.sqrt(share * ((fits - whole) ** 2).sum(axis=0))[:4], plain)
    table = ha.coefficient_tests(X, y, clusters=site if size > 1 else None).table
    assert (wanted > plain).any()
    np.testing.assert_allclose(table["standard_error"], wanted)
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(abs(whole[:4]) / wanted, freedom))


@pytest.mark.filterwarnings("ignore:A few wild values")
@pytest.mark.parametrize("features", [4, 60])
@pytest.mark.filterwarnings("ignore:Neighbouring residuals")  # as one run in some hundreds says
def test_a_true_zero_is_seldom_rejected_under_unequal_noise_or_in_clusters(features):
    generator, site, rejected = np.random.default_rng(0), np.arange(140) % 14, []
    for _ in range(40):
        X, noise = generator.standard_normal((140, features)), generator.standard_normal(140)
        X[:, 0] = site < 2
        unequal = ha.coefficient_tests(X, noise * (1 + 2 * X[:, 0]), columns=[0])
        X[:, 0] = site % 2
        y = noise + generator.standard_normal(14)[site]
        clustered = ha.coefficient_tests(X, y, columns=[0], clusters=site)
        rejected.append([one.table["p_value"][0] < 0.05 for one in (unequal, clustered)])
    assert np.sum(rejected, axis=0).max() <= 6


def test_clusters_cure_the_warning_and_a_dummy_of_one_is_not_tested():
    (X, y), site = samples(400, 3), np.arange(400) // 20
    y += np.random.default_rng(1).standard_normal(20)[site]
    with pytest.warns(RuntimeWarning, match="in clusters"):
        ha.coefficient_tests(X, y)
    with pytest.warns(RuntimeWarning, match="column 3 of X rests on a single cluster") as caught:
        table = ha.coefficient_tests(np.c_[X, site == 4], y, clusters=site).table
    assert (len(caught), table["p_value"][3], table["p_value"][0] < 1e-6) == (1, 1, True)
    with pytest.raises(ValueError, match="clusters has only one value"):
        ha.coefficient_tests(X, y, clusters=np.ones(400))


def test_a_dense_signal_gets_least_squares():
    X, noise = np.split(np.random.default_rng(0).standard_normal((150, 51)), [50], axis=1)
    tests = ha.coefficient_tests(X, X[:, :40].sum(axis=1) + noise[:, 0])
    assert tests.sigma == pytest.approx(1, abs=0.25)
    assert (tests.table["q_value"][:40] < 0.05).all()


def test_its_intervals_cover_on_wide_data_in_any_units():
    truth, units, covered = np.r_[2, -1, np.zeros(78)], np.logspace(-5, 5, 80), []
    for seed in range(30):
        X, y = samples(60, 80, seed)
        table = ha.coefficient_tests(X * units, y).table
        covered.append((table["lower"] * units <= truth) & (truth <= table["upper"] * units))
        assert table["p_value"][0] < 1e-6
    assert np.mean(covered, axis=0)[:2].mean() > 0.85
    assert 0.93 < np.mean(covered) < 0.98


def test_chosen_columns_get_the_same_answer_a_picture_and_a_stored_form():
    X, y = samples(40, 50)
    X = pd.DataFrame(X).add_prefix("g")
    every, some = (ha.coefficient_tests(X, y, columns=one) for one in (None, ["g9", "g0"]))
    assert some.table["name"].tolist() == ["g9", "g0"]
    np.testing.assert_allclose(some.table["upper"], every.table["upper"][[9, 0]])
    assert repr(pickle.loads(pickle.dumps(every))) == repr(every)
    assert (
        repr(every).splitlines()[3].split()[0]
        == every.plot().get_yticklabels()[0].get_text()
        == "g0"
    )
    pyplot.close("all")


@pytest.mark.parametrize("count", [20, 200])
def test_a_repeat_and_a_constant_get_no_interval(count):
    X, y = samples(count, 8)
    with pytest.warns(RuntimeWarning, match=r"constant|repeat"):
        table = ha.coefficient_tests(np.c_[X, X[:, 0], np.ones(count)], y, robust=False).table
    assert table["p_value"][[0, 8, 9]].tolist() == [1, 1, 1]
    assert np.isinf(table["upper"][[0, 8, 9]]).all()
    assert table["p_value"][1] < 0.01


def test_a_response_that_would_mislead_is_refused_or_warned_of():
    X, y = samples(200, 4)
    for wrong, words in (
        (np.ones(200), "y is constant"),
        (X[:, 0] / 3, "exact combination"),
        (y[1:], "y has shape"),
        (y * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=words):
            ha.coefficient_tests(X, wrong)
    with pytest.warns(RuntimeWarning, match="wild values of y, in row 7"):
        ha.coefficient_tests(X, y + 99 * (np.arange(200) == 7))
    with pytest.warns(RuntimeWarning, match="time series"):
        ha.coefficient_tests(X, y + np.random.default_rng(1).standard_normal(200).cumsum())


def test_neither_needs_scikit_learn():
    program = """
import sys; sys.modules["sklearn"] = None
import numpy as np, houdini_accel as ha
X = np.random.default_rng(0).standard_normal((30, 21))
assert len(ha.coefficient_tests(X[:, 1:], X[:, 0]).table) == 20 < ha.edge_tests(X).p_values.size
"""
    subprocess.run([sys.executable, "-c", program], check=True)
