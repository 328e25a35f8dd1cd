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
    table, design = ha.coefficient_tests(X, y, 0.9).table, np.column_stack([X, np.ones(100)])
    found, (squares,), *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 94 * np.linalg.inv(design.T @ design).diagonal())[:5]
    np.testing.assert_allclose(
        [table["lower"], table["upper"]], stats.t.interval(0.9, 94, found[:5], errors)
    )
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(abs(found[:5]) / errors, 94))
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_a_plain_pilot_is_debiased_along_climes_columns(monkeypatch):
    monkeypatch.setattr(coefficients, "PILOT", 9)  # which leaves the pilot at zero
    X, y = samples(60, 20)
    tests, Z = ha.coefficient_tests(X, y), (X - X.mean(axis=0)) / X.std(axis=0)
    U = Z @ ha.clime(np.corrcoef(X.T), 0.6 * np.sqrt(np.log(20) / 60)).columns
    slopes = (U * Z).sum(axis=0) * X.std(axis=0)
    np.testing.assert_allclose(tests.table["estimate"], y @ U / slopes)
    wanted = y.std(ddof=1) * np.linalg.norm(U, axis=0) / slopes
    np.testing.assert_allclose(tests.table["standard_error"], wanted)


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
        table = ha.coefficient_tests(np.column_stack([X, X[:, 0], np.ones(count)]), y).table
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
