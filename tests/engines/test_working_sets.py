"""Pivots on working sets reach the answers that screening every position does."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha
from houdini_accel._engines import fused
from houdini_accel._model import tolerances

from ..instances import chain_correlation, gaussian, integers
from ..oracles import assert_optimal, assert_same_deltas, assert_valid_path, least_delta

pytestmark = pytest.mark.usefixtures("no_retry", "driven")


@pytest.fixture
def on_sets(monkeypatch):
    """Makes a call with working sets however short the lines are, and also gives their tally."""

    def call(function, *arguments, **keywords):
        engines, advance = set(), fused.FusedEngine.advance
        with monkeypatch.context() as patch:
            patch.setattr(fused, "WORKING_LENGTH", 0)
            patch.setattr(
                fused.FusedEngine,
                "advance",
                lambda one, *rest: engines.add(one) or advance(one, *rest),
            )
            result = function(*arguments, **keywords)
        return result, dict(
            zip(("steps", "rollbacks", "retreats"), engines.pop()._workspace.tally(), strict=True)
        )

    return call


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, aslinearoperator])
def test_every_breakpoint_of_a_path_survives_rollbacks(on_sets, form):
    A, b = gaussian(150, 700)
    path, tally = on_sets(ha.solve_path, form(A), b, 0.2)
    assert tally["steps"] > 100
    assert tally["rollbacks"] > 0
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b, 0.2))


@pytest.mark.parametrize("seed", range(2))
def test_each_stop_of_a_clime_grid_is_the_same(on_sets, seed):
    S, deltas = chain_correlation(300, 150, seed), np.geomspace(0.8, 0.13, 25)
    fit, tally = on_sets(ha.clime, S, deltas, columns=range(40))
    assert tally["steps"] > 500
    assert tally["rollbacks"] > 0
    np.testing.assert_allclose(fit.x, ha.clime(S, deltas, columns=range(40)).x, atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_path_may_leave_its_sets_where_it_is_resumed_and_come_back(on_sets, monkeypatch, seed):
    """The basis hovers about the size from which sets are used."""
    monkeypatch.setattr(tolerances, "PERIOD", 5)
    A, b = gaussian(41, 600, seed)
    path, tally = on_sets(ha.solve_path, A, b)
    assert tally["steps"] > 0
    assert_valid_path(A, b, path)


def test_the_general_form_in_mixed_units(on_sets):
    (A, b), generator = gaussian(80, 400), np.random.default_rng(0)
    rows, columns = 10 ** generator.uniform(-6, 6, 80), 10 ** generator.uniform(-6, 6, 400)
    form = {"weights": columns * (np.arange(400) > 1), "row_weights": rows}
    arguments = A * rows[:, None] * columns, b * rows, [0.8, 0.4, 0.2]
    fit, tally = on_sets(ha.solve, *arguments, nonnegative=np.arange(400) > 300, **form)
    assert tally["steps"] > 50
    plain = {"weights": np.arange(400) > 1, "nonnegative": np.arange(400) > 300}
    np.testing.assert_allclose(fit.objective, ha.solve(A, b, [0.8, 0.4, 0.2], **plain).objective)


def test_only_all_positions_together_show_a_problem_infeasible(on_sets):
    A, b = gaussian(400, 30)
    fit, tally = on_sets(ha.solve, A, b, 0.0, throw=False)
    assert tally["retreats"] > 0
    assert fit.status == ha.Status.INFEASIBLE
    assert ha.solve(A, b, least_delta(A, b) * (1 + 1e-9)).status == ha.Status.OPTIMAL


def test_more_ties_than_a_set_can_hold_are_screened_in_full(on_sets):
    A, b = integers(30, 12)
    A, b = np.tile(A, (1, 60)), A @ np.arange(12.0)
    fit, tally = on_sets(ha.solve, A, b, 0.5)
    assert tally["retreats"] > 0
    assert_optimal(A, b, 0.5, fit.x, fit.y)


def test_results_do_not_depend_on_the_number_of_threads(on_sets):
    X = gaussian(60, 2500)[0]
    gram, B = ha.GramOperator(X), X.T @ gaussian(60, 1, seed=1, batch=3)[1]
    for sides in B, B[:, 0]:
        fits = [on_sets(ha.solve, gram, sides, [5.0, 1.0], n_jobs=jobs) for jobs in (1, 3)]
        assert fits[0][1] == fits[1][1]
        assert fits[0][1]["steps"] > 50
        np.testing.assert_array_equal(fits[0][0].x, fits[1][0].x)


@pytest.mark.parametrize("seed", range(3))
def test_a_crossing_too_small_for_the_coarse_copy_is_caught(on_sets, seed):
    """One more row has bounds that close in fast, and the x without it oversteps them by 1e-7."""
    (A, b), weights, delta = gaussian(600, 100, seed), np.r_[np.ones(600), 10], 2.2
    x = ha.solve(A, b, delta).x
    for row in gaussian(100, 100, seed + 9)[0]:
        taller, sides = np.r_[A, [row]], np.r_[b, row @ x - 10 * delta - 1e-7]
        fit, tally = on_sets(ha.solve, taller, sides, delta, row_weights=weights)
        assert tally["steps"] > 0
        assert_optimal(taller / weights[:, None], sides / weights, delta, fit.x, fit.y * weights)
