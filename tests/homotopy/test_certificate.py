"""No fault in an engine can come back as an answer."""

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

import houdini_accel as ha
from houdini_accel._backends import HOST
from houdini_accel._engines.fused import FusedEngine
from houdini_accel._homotopy import audit, feasibility
from houdini_accel._interface.posing import place_matrix

from ..instances import gaussian
from ..oracles import assert_valid_path


def with_fault(monkeypatch, fault):
    def advance(self, terms, state, plan, length):
        return fault(lambda terms: sound(self, terms, state, plan, length), terms)

    sound = FusedEngine.advance
    monkeypatch.setattr(FusedEngine, "advance", advance)


def spoiled(name, factor):
    """One value of the sixth point is wrong, and the rest of the path is right."""

    def fault(advance, terms):
        state, log = advance(terms)
        getattr(log, name)[0, log.sizes[0, :5, int(name == "x")].sum()] *= factor
        return state, log

    return fault


def blind_to(**bounds):
    def fault(advance, terms):
        moved = {
            name: getattr(terms, name)
            + shift * (np.arange(getattr(terms, name).shape[-1]) % 4 == 3)
            for name, shift in bounds.items()
        }
        return advance(terms._replace(**moved))

    return fault


FAULTS = {
    "x is off": spoiled("x", 1 + 1e-6),
    "y is off": spoiled("y", 1 + 1e-6),
    "x is NaN": spoiled("x", np.nan),
    "some rows are missed": blind_to(lower=-9, upper=9),
    "some columns are missed": blind_to(dual_lower=-9, dual_upper=9),
}


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_path_is_cut_where_it_first_goes_wrong(monkeypatch, fault, compiled):
    A, b = gaussian()
    with_fault(monkeypatch, FAULTS[fault])
    monkeypatch.setattr(audit, "applies", lambda _: compiled)
    with pytest.warns(RuntimeWarning, match="NUMERICAL_FAILURE"):
        path = ha.solve_path(A, b)
    assert path.status == ha.Status.NUMERICAL_FAILURE
    assert path.deltas[-1] > 0
    assert_valid_path(A, b, path)


@pytest.mark.parametrize("claim", [ha.Status.OPTIMAL, ha.Status.INFEASIBLE])
def test_a_status_that_the_points_do_not_prove_is_not_believed(monkeypatch, claim):
    def boast(advance, terms):
        state, log = advance(terms._replace(stops=terms.stops + 0.5))
        state.ray[:], log.filled[:] = state.y, 0
        return state._replace(status=state.status + claim), log

    with_fault(monkeypatch, boast)
    with pytest.raises(ha.SolveError, match="NUMERICAL_FAILURE"):
        ha.solve(*gaussian(), 0.1)


def test_verify_sees_a_matrix_that_has_changed():
    A, b = gaussian()
    path = ha.solve_path(A, b)
    assert path.verify() < 1e-13
    A[3] *= 1.001
    assert 1e-5 < path.verify() < 1e-2


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("kind", ["C", "F", "gram"])
def test_the_compiled_audit_agrees_with_plain_products(kind, shared):
    X, generator = gaussian(300, 203)[0], np.random.default_rng(0)
    A = X.T @ X if kind == "gram" else np.asarray(X, order=kind)
    matrix = place_matrix(ha.GramOperator(X) if kind == "gram" else A, "numpy")
    vectors = random_array((1000, len(A)), density=0.5, format="csr", rng=generator)
    upper, unit = generator.random((1 if shared else 1000, 203)), 1 + generator.random(203)
    products = vectors @ A
    expected = (np.maximum(products - upper, -upper - products) / unit).max(axis=1)
    np.testing.assert_allclose(
        audit.worst_excess(matrix, vectors, (-upper, upper, unit), 2), expected
    )


def test_rounding_in_large_products_is_not_a_violation_but_a_real_excess_is():
    matrix = place_matrix(np.array([[1.0], [-1.0]]), "numpy")
    vectors = csr_array([[1e9 + 1e-3, 1e9], [1e9 + 1e3, 1e9]])
    box = feasibility.Box(*np.array([[0.0], [0], [1], [0], [1]]))
    with HOST.scope():
        errors = feasibility.violations(matrix, vectors, lambda _: box, True, 1)
    assert errors[0] < 1e-9 < errors[1]
