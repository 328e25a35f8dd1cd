"""The compiled products of the certificate, against the same in NumPy."""

import numpy as np
import pytest
from scipy.sparse import csr_array, issparse, random_array

import houdini_accel as ha
from houdini_accel._backends import native
from houdini_accel._certificate import audit, gram_audit, products
from houdini_accel._certificate.query import Box, Query

from ..instances import gaussian
from ..posed import matrix_of, vectors_of

X = gaussian(9, 45)[0]
FORMS = {
    "rows": np.asarray,
    "columns": np.asfortranarray,
    "sparse": csr_array,
    "gram": lambda _: ha.GramOperator(X),
    "gram with a ridge": lambda _: ha.GramOperator(X, ridge=1e-300),
    "sparse gram": lambda _: ha.GramOperator(csr_array(X)),
}


def worst_excess(matrix, vectors, owner, box, threads, negligible=-np.inf):
    bounds = (vectors_of(one) if issparse(one) else np.atleast_2d(one) for one in box[:2])
    query = Query(matrix, vectors_of(vectors), owner, Box(*bounds, box[2]), negligible)
    return products._by_cpu_audit([query], threads)[0]


def vectors_and_owners():
    """Some repeat, with the same owner and with another, and one is empty."""
    vectors = random_array((12, 45), density=0.2, rng=0).toarray()
    vectors[3] = 0
    return csr_array(vectors[[0, 0, 0, *range(1, 12), 11]]), np.arange(15) // 2


@pytest.mark.parametrize(
    "instruction_set", native.kernel.instruction_sets() if native.kernel else []
)
@pytest.mark.parametrize("bounds", ["shared", "dense", "sparse"])
@pytest.mark.parametrize("form", FORMS)
def test_the_worst_excess_is_that_of_numpy(monkeypatch, form, bounds, instruction_set):
    monkeypatch.setattr(native, "instruction_set", lambda: instruction_set)
    monkeypatch.setattr(audit, "CALL_PRODUCTS", 1)
    A, (vectors, owner), unit = X.T @ X, vectors_and_owners(), np.linspace(0.5, 3, 45)
    vectors, owner = vectors[np.arange(45) % 15], np.tile(owner, 3)
    lower = 30 * random_array((8, 45), density=0.1, rng=1).toarray()
    lower[2, -1] = 99
    upper = lower if bounds == "sparse" else np.where(np.arange(45) % 3, lower + 1, np.inf)
    box = (csr_array(lower),) * 2 if bounds == "sparse" else (lower, upper)
    if bounds == "shared":
        box, owner = (lower[0], upper[0]), None
    matrix = matrix_of(FORMS[form](A), None)
    found = worst_excess(matrix, vectors, owner, (*box, unit), 2)
    own = 0 if owner is None else owner
    excess = np.maximum(vectors @ A - upper[own], lower[own] - vectors @ A) / unit
    np.testing.assert_allclose(found, excess.max(axis=1), atol=1e-12)


@pytest.mark.parametrize("form", ["rows", "columns", "sparse"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_a_product_that_is_not_finite_never_passes(form, value):
    matrix = matrix_of(FORMS[form](np.array([[4.0, 0.0], [-4.0, 0.0]])), None)
    box = np.full(2, -np.inf), np.full(2, np.inf), np.ones(2)
    assert worst_excess(matrix, csr_array([[value, value]]), None, box, 1) == [np.inf]


@pytest.mark.parametrize(("line", "owner"), [(2, 0), (-1, 0), (0, 1)])
def test_indices_that_do_not_fit_are_refused(line, owner):
    rows, ones = native.kernel.Rows.strided(np.ones((2, 3))), np.ones((1, 3))
    vectors = np.ones(1), np.array([line], np.int32), np.array([0, 1])
    with pytest.raises(ValueError, match="do not fit"):
        native.kernel.worst_excess(
            rows, vectors, np.array([owner]), (ones[0], ones, ones), np.ones(1), 1, "baseline"
        )


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("kind", ["C", "F", "gram"])
def test_many_vectors_are_shared_among_threads_and_passes(kind, shared):
    X, generator = gaussian(300, 203)[0], np.random.default_rng(0)
    A = X.T @ X if kind == "gram" else np.asarray(X, order=kind)
    matrix = matrix_of(ha.GramOperator(X) if kind == "gram" else A, "numpy")
    vectors = random_array((1000, len(A)), density=0.5, format="csr", rng=generator)
    upper, unit = generator.random((1 if shared else 1000, 203)), 1 + generator.random(203)
    products = vectors @ A
    expected = (np.maximum(products - upper, -upper - products) / unit).max(axis=1)
    owner = None if shared else np.arange(1000)
    found = worst_excess(matrix, vectors, owner, (-upper, upper, unit), 2)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("ridge", [0.0, 0.7])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, csr_array])
def test_a_centred_gram_matrix_with_a_ridge_in_mixed_units(monkeypatch, form, ridge):
    monkeypatch.setattr(gram_audit, "IMAGE_ENTRIES", 500)
    generator = np.random.default_rng(0)
    units = 10 ** generator.uniform(-40, 40, 600)
    X = generator.poisson(0.3, (20, 600)) * units
    A, unit = 19 * np.cov(X.T) + ridge * np.eye(600), np.maximum(units, ridge)
    vectors = random_array((70, 600), density=0.02, rng=0).toarray() / unit
    matrix = matrix_of(ha.GramOperator(form(X), center=True, ridge=ridge), None)
    found = worst_excess(matrix, csr_array(vectors), None, (0 * unit, 0 * unit, unit), 2)
    np.testing.assert_allclose(found, abs(vectors @ A / unit).max(axis=1), rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_float32_never_hides_the_least_violation_of_a_gram_matrix(monkeypatch, seed):
    """Every product lies just within its bounds, but for one in each vector."""
    monkeypatch.setattr(gram_audit, "_suits_strips", lambda *_: True)
    X, generator = gaussian(40, 300, seed)[0], np.random.default_rng(seed)
    vectors = random_array((60, 300), density=0.05, format="csr", rng=generator)
    upper = vectors @ (X.T @ X) + 1e-10
    upper[range(60), generator.integers(300, size=60)] -= 2e-10
    matrix, box = matrix_of(ha.GramOperator(X), None), (upper - 1, upper, np.ones(300))
    found = worst_excess(matrix, vectors, np.arange(60), box, 1, negligible=0.0)
    np.testing.assert_allclose(found, 1e-10, rtol=0.01)


@pytest.mark.parametrize("ridge", [0.0, 0.1])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_large_batch_whose_solutions_are_all_zero_is_certified(form, ridge):
    gram = ha.GramOperator(form(gaussian(20, 700)[0]), ridge=ridge)
    assert ha.solve(gram, np.eye(700), 2.0).x_sparse.nnz == 0
