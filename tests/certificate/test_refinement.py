"""A y that is too large for float64, on a sparse matrix."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array

import houdini_accel as ha
from houdini_accel._certificate import dual_systems, refinement
from houdini_accel._model.compensated import Doubled, sparse_product

from ..posed import problem_of, vectors_of


def beam(size):
    """Fourth differences, whose condition number grows as the fourth power of the size."""
    return diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(size, size), format="csr")


def test_a_sparse_path_is_certified_with_no_dense_form(monkeypatch, no_retry):
    A, b, asked = beam(300), np.random.default_rng(0).uniform(0.5, 1.5, 300), []
    expected, solver = ha.solve_path(A.toarray(), b, 0.9), dual_systems.SparseFactors.solver
    monkeypatch.setattr(refinement, "DenseLines", None)
    monkeypatch.setattr(
        dual_systems.SparseFactors, "solver", lambda *given: asked.append(1) or solver(*given)
    )
    path = ha.solve_path(A, b, 0.9)
    assert asked
    assert path.status == ha.Status.OPTIMAL
    assert path.objectives[-1] == pytest.approx(expected.objectives[-1], rel=1e-6)


@pytest.mark.parametrize(("rows", "columns"), [(40, 40), (43, 43), (36, 36), (42, 41)])
def test_the_factors_of_one_basis_solve_with_its_neighbours(rows, columns):
    generator = np.random.default_rng(0)
    A = generator.standard_normal((60, 70)) * 10 ** generator.uniform(-3, 3, 70)
    problem = problem_of(csr_array(A), np.ones(60))
    factors = dual_systems.SparseFactors(problem, problem.matrix, vectors_of(np.ones((1, 60))))
    factors.solver(np.arange(40), np.arange(40))
    first = factors.is_factorised
    rows, columns = generator.permutation(rows) + 3, np.arange(columns) + 5
    miss = generator.standard_normal(len(columns)) * abs(A[0, columns])
    change = factors.solver(rows, columns)(miss)
    assert factors.is_factorised is first
    np.testing.assert_allclose(change @ A[np.ix_(rows, columns)], miss, rtol=1e-6)


def test_a_sparse_product_is_exact_but_for_its_last_rounding():
    lines, high = beam(50) / 3, 1e12 + np.arange(50.0) ** 3 / 7
    found = sparse_product(Doubled(high, high * 1e-17), lines)
    exact = np.vectorize(Fraction, [object])
    expected = (exact(high) + exact(high * 1e-17)) @ exact(lines.toarray())
    np.testing.assert_allclose(found, expected.astype(float), rtol=1e-12, atol=1e-18)
