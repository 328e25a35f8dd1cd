"""A solve that goes on makes the pivots of one that never stopped."""

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._driver import driver
from houdini_accel._input.options import Options
from houdini_accel._solving import continuation
from houdini_accel._statistics.sparse_models.paths import FoldPaths

from ..conftest import on_routes
from ..instances import gaussian
from ..posed import job_of


def along(A, B, deltas, backend="numpy", engine="fused"):
    return continuation.outcomes_along(job_of(A, B, deltas, backend=backend, engine=engine))


@pytest.mark.usefixtures("no_retry")
@on_routes("numpy-fused", "numpy-array", "emulated-fused")
def test_walking_a_grid_makes_the_pivots_and_solutions_of_one_solve(monkeypatch, route):
    monkeypatch.setattr(driver, "MOST_HELD_TOGETHER", 4)
    monkeypatch.setattr(driver, "FEW_HELD", 0)
    A, B = gaussian(90, 50, batch=2)
    A, B, deltas = A.reshape(3, 30, 50), B.reshape(3, 30, 2), np.geomspace(4, 0.02, 9)
    for count, outcome in enumerate(along(A, B, deltas, route.backend, route.engine), 1):
        whole = ha.solve(A, B, deltas[:count])
        np.testing.assert_array_equal(outcome.pivots, whole.pivots.ravel())
        np.testing.assert_allclose(
            outcome.points.x.toarray(), whole.x[-1].mT.reshape(6, 50), atol=1e-10
        )
    assert outcome.points.x.indptr[1] > driver.HELD_CAPACITY


def test_a_member_that_ends_or_needs_the_retry_leaves_the_others_going():
    A, B = gaussian(12, 4, batch=1)
    A, B, deltas = A.reshape(3, 4, 4), B.reshape(3, 4, 1), np.array([3, 0.01, 1e-3, 0])
    A[0, 0], B[0, 0] = 0, 0.5
    A[1, :, 3] = A[1, :, 2] + 1e-12 * A[1, :, 3]
    whole = ha.solve(A, B, deltas, throw=False)
    for outcome, status, values in zip(
        along(A, B, deltas), whole.status, whole.objective, strict=True
    ):
        np.testing.assert_array_equal(outcome.status, status.ravel())
        np.testing.assert_allclose(outcome.objectives, values[status == 0], rtol=1e-6)
    assert outcome.status.tolist() == [ha.Status.INFEASIBLE, 0, 0]


@pytest.mark.parametrize("shape", [(30, 60), (40, 12)])
def test_paths_that_grow_are_the_whole_paths(monkeypatch, engine, shape):
    monkeypatch.setattr(continuation, "STRIDE", 3)
    monkeypatch.setattr(driver, "FEW_HELD", 0)
    monkeypatch.setattr(continuation, "_from_the_top", None)
    A, B = gaussian(*shape, batch=2)
    whole, growing = (
        ha.solve_paths(A, B, engine=engine),
        FoldPaths(A, B, 0.0, Options(engine=engine)),
    )
    assert growing.down_to(0.9 * abs(B).max())[0].pivots < whole[0].pivots / 2
    for delta in np.linspace(2, 0, 9):
        paths = growing.down_to(delta)
    for path, wanted in zip(paths, whole, strict=True):
        assert (path.status, path.pivots) == (wanted.status, wanted.pivots)
        np.testing.assert_allclose(path.at(wanted.deltas).x, wanted.x, atol=1e-9)
        assert path.verify() <= 1e-9


def test_a_short_path_is_followed_whole_at_the_first_look():
    A, b = gaussian(22, 30)
    (path,) = FoldPaths(A, b, 0.0, Options()).down_to(0.9 * abs(b).max())
    assert path.status == ha.Status.OPTIMAL
    assert path.x_sparse[[-1]].nnz > driver.HELD_CAPACITY


def test_a_growing_path_that_fails_is_retried():
    A, b = gaussian(4, 4)
    A[:, 3] = A[:, 2] + 1e-12 * A[:, 3]
    (path,) = FoldPaths(A, b, 0.0, Options()).down_to(0.0)
    assert (path.status, path.objectives[-1]) == (
        0,
        pytest.approx(ha.basis_pursuit(A, b).objective),
    )
