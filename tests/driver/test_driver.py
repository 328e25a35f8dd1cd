import _thread
import tracemalloc
from importlib import import_module

import numpy as np
import pytest

import houdini_accel as ha
from houdini_accel._backends import Backend
from houdini_accel._driver import driver
from houdini_accel._driver.driver import Driver
from houdini_accel._engines import fused
from houdini_accel._engines.fused import FusedEngine

from ..instances import gaussian
from ..oracles import assert_valid_path, least_delta, plain_value


def watch_rounds(monkeypatch, also=lambda shapes: None):
    """The (batch, capacity) of each round."""
    shapes, advance = [], Driver.advance

    def watched(self, sub_batch):
        shapes.append(sub_batch.state.rows.shape)
        also(shapes)
        return advance(self, sub_batch)

    monkeypatch.setattr(Driver, "advance", watched)
    return shapes


def test_a_batch_grows_its_capacity_and_sheds_finished_problems(monkeypatch, route):
    engines = [fused.FusedEngine]
    if route.backend == "cupy":
        engines.append(import_module("houdini_accel._engines.cuda").FusedCudaEngine)
    for kind in engines:
        monkeypatch.setattr(kind, "first_capacity", lambda *_: 24)
    A, B = gaussian(28, 34, batch=6)
    B[:, 1:] *= 0.04
    B[:, 2] = 0
    shapes = watch_rounds(monkeypatch)
    fit = route(ha.solve, A, B, 0.02)
    np.testing.assert_allclose(ha.to_numpy(fit.objective), [plain_value(A, b, 0.02) for b in B.T])
    assert shapes[-1][0] < shapes[0][0]
    assert shapes[-1][1] > shapes[0][1]


def test_a_batch_too_large_for_memory_is_split(monkeypatch, engine):
    A, B = gaussian(30, 40, batch=20)
    whole = ha.solve(A, B, [0.5, 0.0], engine=engine)
    monkeypatch.setattr(Backend, "free_bytes", lambda _: 600_000)
    monkeypatch.setattr(driver, "SMALL_BYTES", 0)
    shapes = watch_rounds(monkeypatch)
    np.testing.assert_allclose(ha.solve(A, B, [0.5, 0.0], engine=engine).x, whole.x, atol=1e-10)
    assert max(batch for batch, _ in shapes) < 10


@pytest.mark.parametrize(
    ("limit", "status"), [("max_pivots", "PIVOT_LIMIT"), ("max_support", "SUPPORT_LIMIT")]
)
def test_a_limit_keeps_the_start_of_the_path(engine, limit, status):
    A, b = gaussian()
    with pytest.warns(RuntimeWarning, match=f"Raise {limit}") as caught:
        path = ha.solve_path(A, b, engine=engine, **{limit: 5})
    assert [warning.filename for warning in caught] == [__file__]
    assert path.status.name == status
    assert np.count_nonzero(path.x, axis=1).max() <= 5 <= len(path.deltas)
    np.testing.assert_allclose(path.deltas, ha.solve_path(A, b).deltas[: len(path.deltas)])
    with pytest.raises(ha.SolveError, match=status):
        path.at(0.0)
    with pytest.raises(ha.SolveError, match=status) as error:
        ha.solve(A, b, [path.deltas[-1] + 1e-3, 0.0], engine=engine, **{limit: 5})
    assert list(error.value.solution.status) == [ha.Status.OPTIMAL, ha.Status[status]]


def test_limits_that_a_path_only_just_needs_do_not_stop_it(engine):
    A, b = gaussian()
    path = ha.solve_path(A, b, 0.3)
    with pytest.raises(ha.SolveError, match="PIVOT_LIMIT") as error:
        ha.solve(A, b, 0.3, engine=engine, max_pivots=path.pivots - 1)
    assert error.value.solution.pivots == path.pivots - 1
    exact = {
        "max_pivots": path.pivots,
        "max_support": int(np.count_nonzero(path.x, axis=1).max()),
    }
    assert ha.solve(A, b, 0.3, engine=engine, **exact).objective == pytest.approx(
        path.objectives[-1]
    )


def test_exactly_enough_pivots_also_prove_infeasibility(route):
    A, b = gaussian(9, 4)
    pivots = route(ha.solve_path, A, b).pivots
    assert route(ha.solve_path, A, b, max_pivots=pivots).status == ha.Status.INFEASIBLE


def test_a_batch_of_paths_warns_once():
    with pytest.warns(RuntimeWarning, match="4 of 4 paths") as caught:
        ha.solve_paths(*gaussian(batch=4), max_pivots=2)
    assert len(caught) == 1


def test_infeasible_members_leave_the_others_unharmed(route):
    A, B = gaussian(9, 4, batch=3)
    B[:, 1] = A @ [1.0, 0, -2, 0]
    fit = route(ha.solve, A, B, [0.0, 5.0], throw=False)
    x, status = ha.to_numpy(fit.x), ha.to_numpy(fit.status)
    assert status.tolist() == [[1, 0, 1], [0, 0, 0]]
    np.testing.assert_allclose(x[0, :, 1], [1, 0, -2, 0], atol=1e-12)
    np.testing.assert_array_equal(np.isnan(x).all(axis=1), status != 0)
    with pytest.raises(ha.InfeasibleError, match="2 of 3") as error:
        route(ha.solve, A, B, [0.0, 5.0])
    assert error.value.delta == pytest.approx(max(least_delta(A, b) for b in B.T))


@pytest.mark.usefixtures("ctrl_c_is_heard")
def test_ctrl_c_stops_after_the_round_and_keeps_the_path_so_far(monkeypatch):
    monkeypatch.setattr(FusedEngine, "steps", lambda *_: 4)
    shapes = watch_rounds(monkeypatch, lambda shapes: len(shapes) == 3 and _thread.interrupt_main())
    A, b = gaussian()
    with pytest.raises(KeyboardInterrupt) as interrupt:
        ha.solve_path(A, b)
    path = interrupt.value.partial_result()
    assert (len(shapes), path.status, path.pivots) == (3, ha.Status.INTERRUPTED, 8)
    assert len(path.deltas) > 5
    assert_valid_path(A, b, path)


@pytest.mark.parametrize("engine", ["fused", "array", "lp"])
def test_progress_is_shown_only_when_asked_for(capsys, engine):
    ha.solve(*gaussian(4, 6), 0.1, engine=engine)
    assert capsys.readouterr().err == ""
    ha.solve(*gaussian(4, 6), 0.1, engine=engine, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("order", "CF")
def test_the_matrix_is_never_copied(order):
    A, b = gaussian(300, 4000)
    A = np.asarray(A, order=order)
    tracemalloc.start()
    ha.solve(A, b, 2.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 4
