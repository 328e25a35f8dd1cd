"""Circles and drift, forced."""

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._driver import refresh
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._engines.lockstep import ArrayEngine
from houdini_accel._model import STALE, tolerances

from ..instances import gaussian
from ..oracles import assert_valid_path, plain_value

pytestmark = pytest.mark.usefixtures("no_retry", "driven")

ENGINES = {"fused": FusedEngine, "array": ArrayEngine}


def tamper(monkeypatch, engine, change):
    """Apply `change` to the state before each of some short rounds."""
    kind = ENGINES[engine]
    advance = kind.advance
    monkeypatch.setattr(kind, "steps", lambda *_: 5)
    monkeypatch.setattr(kind, "batch_limit", lambda *_: 9)
    monkeypatch.setattr(
        kind,
        "advance",
        lambda self, terms, state, *rest: advance(self, terms, change(state), *rest),
    )


@pytest.mark.parametrize(("error", "is_refactored"), [(1e-10, False), (1e-6, True)])
def test_a_drifted_inverse_is_refined_and_then_refactored(
    monkeypatch, engine, error, is_refactored
):
    A, B = gaussian(batch=3)
    generator, stale, refactor = np.random.default_rng(0), [], refresh.refactor

    def spoil(state):
        state.inverse[0] *= 1 + error * generator.standard_normal(state.inverse[0].shape)
        return state

    def watch(backend, terms, state, *rest):
        stale.append(np.count_nonzero(state.status == STALE))
        return refactor(backend, terms, state, *rest)

    tamper(monkeypatch, engine, spoil)
    monkeypatch.setattr(refresh, "refactor", watch)
    paths = ha.solve_paths(A, B, engine=engine)
    assert bool(stale) == is_refactored
    for b, path in zip(B.T, paths, strict=True):
        assert_valid_path(A, b, path)
        assert path.objectives[-1] == pytest.approx(plain_value(A, b, 0), rel=1e-9)


def test_every_backend_can_refactor_after_every_pivot(monkeypatch, route):
    monkeypatch.setattr(tolerances, "DRIFT", -1.0)
    A, B = gaussian(5, 11, batch=2)
    np.testing.assert_allclose(
        ha.to_numpy(route(ha.solve, A, B, 0.0).objective), [plain_value(A, b, 0) for b in B.T]
    )


def test_a_singular_basis_is_reported_and_harms_no_other_problem(monkeypatch, engine):
    def flatten(state):
        if len(state.status) == 2 and state.pivots[0]:
            state.basis[0], state.status[0] = 0, STALE
        return state

    tamper(monkeypatch, engine, flatten)
    A, B = gaussian(batch=2)
    fit = ha.solve(A, B, 0.0, engine=engine, throw=False)
    assert list(fit.status) == [ha.Status.NUMERICAL_FAILURE, ha.Status.OPTIMAL]


def test_a_path_that_goes_round_in_circles_ends(monkeypatch, engine):
    def spin(self, terms, state, plan, length):
        after, log = advance(self, terms, state, plan._replace(steps=0), length)
        return after._replace(pivots=after.pivots + 500), log

    advance = ENGINES[engine].advance
    monkeypatch.setattr(ENGINES[engine], "advance", spin)
    assert (
        ha.solve(*gaussian(), 0.0, engine=engine, throw=False).status == ha.Status.NUMERICAL_FAILURE
    )


@pytest.mark.parametrize("seed", range(4))
def test_an_ill_conditioned_path_is_followed_to_its_end(engine, seed):
    kernel = np.exp(-50 * (np.linspace(0, 1, 40)[:, None] - np.linspace(0, 1, 55)) ** 2)
    b = kernel[:, ::6] @ np.random.default_rng(seed).standard_normal(10)
    path = ha.solve_path(kernel, b, 1e-9, engine=engine)
    assert path.status == ha.Status.OPTIMAL
    assert_valid_path(kernel, b, path)


def test_a_path_that_must_refactor_at_every_pivot_ends_when_that_has_cost_too_much(monkeypatch):
    monkeypatch.setattr(tolerances, "DRIFT", -1.0)
    monkeypatch.setattr(tolerances, "REFINE", -1.0)
    monkeypatch.setattr(tolerances, "REFACTORING_NUMBERS", 5e4)
    A, b = gaussian()
    with pytest.warns(RuntimeWarning, match="NUMERICAL_FAILURE"):
        path = ha.solve_path(A, b)
    assert 5 <= path.pivots < 10
    assert_valid_path(A, b, path)


def test_a_path_with_a_large_basis_may_refactor_more_often(monkeypatch, no_retry):
    monkeypatch.setattr(tolerances, "DRIFT", -1.0)
    monkeypatch.setattr(tolerances, "REFINE", -1.0)
    monkeypatch.setattr(tolerances, "REFACTORING_NUMBERS", 5e4)
    monkeypatch.setattr(tolerances, "FIXED_WORK_BASIS", 1)
    assert ha.solve_path(*gaussian()).status == ha.Status.OPTIMAL
