import numpy as np
import pytest
import scipy.sparse

import houdini_accel as ha
from houdini_accel._engines import iterate
from houdini_accel._model import RUNNING, tolerances

from ..conftest import ROUTES, on_routes
from ..instances import awkward, gaussian
from ..oracles import assert_same_deltas, assert_valid_path, least_delta, lp_value, plain_value
from .rounds import Rounds, assert_same_state

pytestmark = pytest.mark.usefixtures("no_retry")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", awkward())
def test_all_three_engines_give_the_same_breakpoints(name, seed):
    A, b = awkward(seed)[name]
    oracle = ha.solve_path(A, b, engine="lp")
    assert_valid_path(A, b, oracle)
    if oracle.status == ha.Status.INFEASIBLE:
        assert oracle.deltas[-1] == pytest.approx(least_delta(A, b))
    else:
        assert oracle.objectives[-1] == pytest.approx(plain_value(A, b, 0))
    for engine in "array", "fused":
        path = ha.solve_path(A, b, engine=engine)
        assert path.engine == engine
        assert_valid_path(A, b, path)
        assert_same_deltas(path, oracle)


@pytest.mark.parametrize("name", ["gaussian", "ties", "rank two, infeasible"])
@on_routes(*ROUTES)
def test_every_backend_gives_the_breakpoints_of_the_lp_engine(route, name):
    A, b = awkward()[name]
    path = route(ha.solve_path, A, b)
    assert (path.backend, path.engine) == (route.backend, route.engine)
    assert type(path.x) is type(route.array(A))
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b, engine="lp"))
    assert path.verify() < 1e-9


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize("shape", [(14, 30), (25, 9)])
def test_the_pivoting_engines_agree_round_by_round(monkeypatch, shape, steps, form):
    monkeypatch.setattr(tolerances, "STRAY", 1.0)  # only the fused kernel pauses for that
    if steps > 1:  # where delta has fallen or x has leapt, only the array engine ends its round
        monkeypatch.setattr(tolerances, "FALL", 0.0)
        monkeypatch.setattr(tolerances, "LEAP", np.inf)
    A, B = gaussian(*shape, batch=3)
    fused, array = Rounds(form(A), B, "fused"), Rounds(form(A), B, "array")
    for _ in range(300):
        state = fused.advance(steps)
        assert_same_state(state, array.advance(steps))
        np.testing.assert_array_equal(fused.log.filled[:, 0], array.log.filled[:, 0])
        if RUNNING not in state.status:
            break
    assert set(state.status) == {ha.Status.OPTIMAL if shape[0] < shape[1] else ha.Status.INFEASIBLE}
    assert state.pivots.min() > 9


@pytest.mark.parametrize("seed", range(3))
def test_they_agree_where_each_bound_has_a_growth_of_its_own(monkeypatch, seed):
    monkeypatch.setattr(tolerances, "STRAY", 1.0)
    A, B = gaussian(14, 30, batch=3, seed=seed)
    # Each row's interval closes, and a third of them drift so fast that one bound moves outward.
    width, drift = np.random.default_rng(seed).uniform(1, 2, (2, 3, 14))
    drift = np.where(np.arange(14) % 3 == 0, drift * width * np.sign(B.T), 0)
    growths = {"lower_growth": width + drift, "upper_growth": width - drift}
    fused, array = both = Rounds(A, B, "fused"), Rounds(A, B, "array")
    for rounds in both:
        top = rounds.state.delta[:, None]
        moved = {"lower": B.T - 0.1 - top * np.maximum(-drift, 0)}
        moved["upper"] = B.T + 0.1 + top * np.maximum(drift, 0)
        rounds.terms = rounds.terms._replace(**moved, **growths)
    for _ in range(300):
        assert_same_state(state := fused.advance(1), array.advance(1))
        if RUNNING not in state.status:
            break
    assert state.pivots.min() > 5
    for x, lower, upper in zip(state.x, fused.terms.lower, fused.terms.upper, strict=True):
        assert abs(x).sum() == pytest.approx(lp_value(A, lower, upper))


def test_a_leap_is_remembered_until_the_next_round_solves_afresh(monkeypatch, engine):
    monkeypatch.setattr(tolerances, "LEAP", 0.0)  # so that every move is one
    rounds = Rounds(*gaussian(batch=2), engine)
    top = rounds.advance(1).fresh_delta
    leapt = rounds.advance(1)
    assert leapt.has_strayed.all()
    np.testing.assert_array_equal(leapt.fresh_delta, top)
    monkeypatch.setattr(tolerances, "LEAP", np.inf)
    rounds.renew_engine()
    after = rounds.advance(1)
    assert not after.has_strayed.any()
    np.testing.assert_array_equal(after.fresh_delta, leapt.delta)


@pytest.mark.parametrize("seed", range(6))
def test_the_general_form_agrees_with_highs(engine, seed):
    A, b = awkward(seed)["ties" if seed % 2 else "gaussian"]
    (m, n), generator = A.shape, np.random.default_rng(seed)
    weights, row_weights = generator.integers(0, 4, n), generator.uniform(0.5, 3, m)
    nonnegative = generator.random(n) < 0.5
    deltas = np.array([1.0, 0.4, 0.1, 0.0])
    form = {"weights": weights, "row_weights": row_weights, "nonnegative": nonnegative}
    fit = ha.solve(A, b, deltas, engine=engine, throw=False, **form)
    for delta, value, status, x in zip(deltas, fit.objective, fit.status, fit.x, strict=True):
        expected = lp_value(
            A, b - delta * row_weights, b + delta * row_weights, weights, nonnegative
        )
        assert status == (ha.Status.INFEASIBLE if expected is None else ha.Status.OPTIMAL)
        if expected is not None:
            assert value == pytest.approx(expected, rel=1e-8, abs=1e-10)
            assert weights @ abs(x) == pytest.approx(value)
            assert (x[nonnegative] >= 0).all()


def test_an_infinite_weight_holds_a_variable_at_zero(engine):
    A, b = gaussian()
    fit = ha.solve(A, b, 0.1, weights=np.r_[[np.inf] * 4, np.ones(16)], engine=engine)
    assert not fit.x[:4].any()
    assert fit.objective == pytest.approx(plain_value(A[:, 4:], b, 0.1))


@pytest.mark.parametrize("copies", [True, False])
def test_copies_and_the_shared_product_give_the_same_answer(monkeypatch, copies):
    monkeypatch.setattr(iterate, "copies_lines", lambda *_: copies)
    A, B = gaussian(batch=3)
    expected = [plain_value(A, b, 0.1) for b in B.T]
    np.testing.assert_allclose(ha.solve(A, B, 0.1, engine="array").objective, expected)


def test_the_lp_engine_solves_grids_and_batches_and_keeps_to_max_pivots():
    A, B = gaussian(6, 9, batch=2)
    fit = ha.solve(A, B, [9.0, 0.1, 0.4], engine="lp")
    np.testing.assert_allclose(
        fit.objective, [[plain_value(A, b, d) for b in B.T] for d in (9, 0.1, 0.4)]
    )
    assert (
        ha.solve(A, B[:, 0], 0, engine="lp", max_pivots=2, throw=False).status
        == ha.Status.PIVOT_LIMIT
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_lp_engine_follows_the_general_form(seed):
    A, b = gaussian(7, 9, seed=seed)
    form = {"weights": np.r_[0, np.inf, 1:8], "nonnegative": np.arange(9) > 3}
    weighted = form | {"row_weights": np.linspace(0.1, 3, 7)}
    oracle, path = (ha.solve_path(A, b, engine=name, **weighted) for name in ("lp", "fused"))
    assert oracle.status == path.status <= ha.Status.INFEASIBLE
    assert_same_deltas(oracle, path)
    bounds = np.r_[[-np.inf] * 5, 0, -1], 0.5
    oracle, fit = (
        ha.solve_constrained(A, b, *bounds, engine=name, throw=False, **form)
        for name in ("lp", "fused")
    )
    assert oracle.status == fit.status <= ha.Status.INFEASIBLE
    assert oracle.objective == pytest.approx(fit.objective, nan_ok=True)


@pytest.mark.parametrize("seed", range(6))
def test_the_lp_engine_follows_columns_in_mixed_units(seed):
    A, b = gaussian(14, 12, seed)
    A *= np.geomspace(1e-4, 1e4, 12)
    path = ha.solve_path(A, b, engine="lp")
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b))
