"""Hundreds of rows and columns that block at once."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._driver.breakpoints import kinks
from houdini_accel._driver.retry import budget
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._engines.ratio_test import Candidates, ratio_test
from houdini_accel._model import tolerances
from houdini_accel._model.outcome import Points

from ..instances import awkward, integers, signs
from ..oracles import assert_same_deltas, assert_valid_path, lp_value, plain_value
from ..posed import problem_of, vectors_of
from .rounds import Rounds, assert_same_state

FEW_PIVOTS = 1000


def test_a_tie_goes_to_the_largest_pivot():
    slack, speed = np.array([[[0, 1e-13, 0, 1, 0]], [[1, 3, 2, 9, 0]]])
    candidates = Candidates(slack, speed, np.full((1, 5), 1e-12))
    with HOST.scope():
        block = ratio_test(HOST, candidates, np.zeros((1, 1)), np.ones((1, 1)))
    assert (block.code, block.step, block.speed) == (1, 0, 3)


def test_every_backend_leaves_a_stall_soon(route, no_retry):
    A, b = signs(50, 500)
    path = route(ha.solve_path, A, b, max_pivots=FEW_PIVOTS)
    assert path.status == ha.Status.OPTIMAL
    assert_valid_path(A, b, path)


def test_the_perturbation_spares_most_pivots_of_an_assignment(monkeypatch, engine):
    eye, ones = np.eye(40), np.ones(40)
    A = np.vstack([np.kron(eye, ones), np.kron(ones, eye)])
    costs = np.random.default_rng(0).integers(1, 5, 1600)
    fit = ha.solve(A, np.ones(80), 0.0, weights=costs, engine=engine)
    table = costs.reshape(40, 40)
    assert fit.objective == pytest.approx(table[linear_sum_assignment(table)].sum())
    monkeypatch.setattr(tolerances, "PATIENCE", 10**6)
    assert ha.solve(A, np.ones(80), 0.0, weights=costs, engine=engine).pivots > 1.5 * fit.pivots


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, csr_array, aslinearoperator])
def test_every_kind_of_matrix_leaves_a_stall_soon_and_repeatably(form, no_retry):
    generator = np.random.default_rng(0)
    A = scipy.linalg.hadamard(512)[generator.choice(512, 64, replace=False)] * 1.0
    b = generator.choice([-1.0, 1], 64)
    fit, again = (ha.solve(form(A), b, 0.5, max_pivots=FEW_PIVOTS, n_jobs=jobs) for jobs in (1, 2))
    assert fit.objective == pytest.approx(plain_value(A, b, 0.5), rel=1e-9)
    np.testing.assert_array_equal(fit.x, again.x)


def test_a_stall_in_mixed_units_and_the_general_form(engine, no_retry):
    (A, b), generator = signs(50, 500), np.random.default_rng(0)
    rows, columns = (2.0 ** generator.integers(-20, 20, count) for count in A.shape)
    weights, nonnegative = np.arange(500) > 0, np.arange(500) % 3 == 1
    form = {"weights": weights * columns, "row_weights": rows, "nonnegative": nonnegative}
    fit = ha.solve(A * rows[:, None] * columns, b * rows, 0.5, engine=engine, **form)
    assert fit.pivots < FEW_PIVOTS
    assert fit.objective == pytest.approx(lp_value(A, b - 0.5, b + 0.5, weights, nonnegative))


@pytest.mark.parametrize("A", [np.eye(70), 1 - np.eye(70), np.tril(np.ones((70, 70)))])
def test_rows_that_all_tie_are_passed_over_without_harm(A, no_retry):
    b = signs(70, 1)[1]
    assert_valid_path(A, b, ha.solve_path(A, b, 0.5))


def test_perturbing_at_once_takes_other_pivots_to_the_same_path(monkeypatch, engine, no_retry):
    problems = [awkward(seed)[name] for seed in range(5) for name in ("all rows tied", "ties")]
    usual = [ha.solve_path(A, b, engine=engine) for A, b in problems]
    monkeypatch.setattr(tolerances, "PATIENCE", 0)
    forced = [ha.solve_path(A, b, engine=engine) for A, b in problems]
    assert [path.pivots for path in forced] != [path.pivots for path in usual]
    for (A, b), path, other in zip(problems, forced, usual, strict=True):
        assert_valid_path(A, b, path)
        assert_same_deltas(path, other)


def test_both_engines_perturb_alike_from_round_to_round(monkeypatch):
    """The rows have weights of their own, so that only the columns tie."""
    monkeypatch.setattr(tolerances, "PATIENCE", 1)
    (A, b), weights = signs(12, 200), np.random.default_rng(0).uniform(1, 1.01, 12)
    fused, array = (
        Rounds(A, b * weights, name, row_weights=weights) for name in ("fused", "array")
    )
    before, compared = fused.advance(1), 0
    for _ in range(20):
        array.state = type(array.state)(*(field.copy() for field in before))
        state, other = fused.advance(1), array.advance(1)
        if state.stalls > before.stalls > 0:  # outside a stall, rounding chooses among equal pivots
            assert_same_state(state, other)
            live = state.row_signs != 0
            np.testing.assert_allclose(state.perturbation[live], other.perturbation[live], 1e-6)
            compared += 1
        before = state
    assert compared > 4


def test_in_a_stall_a_tiny_pivot_does_not_win_by_a_perturbed_slack_of_zero(engine):
    """Nothing has a cost, so row 0 could leave on a pivot of 1e-9, or column 1 enter on 1."""
    rounds = Rounds(np.array([[1, 0], [1e-9, 1]]), np.array([2.0, 1]), engine, weights=0)
    rounds.advance(1)
    rounds.state.stalls[:], rounds.state.perturbation[:] = tolerances.PATIENCE + 1, 0
    state = rounds.advance(1)
    assert state.pivots == 2
    assert sorted(state.columns[state.column_signs != 0]) == [0, 1]


def test_stalls_are_counted_and_a_step_ends_them(engine):
    rounds = Rounds(abs(integers(20, 40)[0]), np.ones(20), engine)
    stalls = [rounds.advance(1).stalls[0] for _ in range(40)]
    assert max(stalls) >= 2
    assert 0 in stalls[np.argmax(stalls) :]


@pytest.mark.usefixtures("driven")
def test_a_retry_gives_a_stall_to_the_careful_engine_which_leaves_it(monkeypatch):
    def stall(self, terms, state, plan, length):
        if terms.stops[-1] == state.delta[0]:
            return advance(self, terms, state, plan, length)
        attempts.append(state.pivots[0] == 0)
        after, log = advance(self, terms, state, plan._replace(steps=0), length)
        return after._replace(pivots=after.pivots + 5000), log

    advance, attempts, (A, b) = FusedEngine.advance, [], signs(40, 400)
    monkeypatch.setattr(FusedEngine, "advance", stall)
    monkeypatch.setattr(budget, "RETRY_NUMBERS", 1e8)
    fit = ha.solve(A, b, 0.5)
    assert fit.objective == pytest.approx(plain_value(A, b, 0.5))
    assert sum(attempts) == 1
    assert fit.pivots < FEW_PIVOTS


def test_a_tie_that_rounding_splits_is_one_breakpoint_and_a_cluster_is_not():
    problem = problem_of(np.eye(1), np.ones(1))
    delta = np.r_[1, 0.5, 0.5 - 1e-14, 0.25 - 1e-11 * np.arange(6), 0.1]
    slopes = csr_array(np.arange(10.0)[:, None])
    kept = kinks(
        Points(np.zeros(10, int), delta, *[vectors_of(slopes)] * 2), problem, np.array([0.1])
    )
    np.testing.assert_array_equal(kept.delta, delta[[0, 1, 3, 6, 7, 8, 9]])


@pytest.mark.parametrize("seed", [13, 61, 273, 340, 548])
def test_every_breakpoint_on_small_integers_is_a_kink(seed):
    generator = np.random.default_rng(seed)
    S = generator.choice([-1.0, 1], (15, 15))
    A, b = S.T @ S, S.T @ generator.integers(-3, 4, 15)
    path = ha.solve_path(A, b)
    assert_valid_path(A, b, path)
    assert (-np.diff(path.deltas) > 1e-12 * path.deltas[0]).all()
