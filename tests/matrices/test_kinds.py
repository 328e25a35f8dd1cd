"""Every kind of matrix gives the dense matrix's path."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import houdini_accel as ha

from ..conftest import on_routes
from ..instances import awkward, gaussian, integers, samples
from ..oracles import assert_same_deltas, assert_valid_path, plain_value


def untidy(A):
    """Unsorted, with every entry in two parts, and 64-bit indices."""
    m, n = A.shape
    positions = np.tile(np.r_[n - 1 : -1 : -1, :n], m)
    values = np.c_[A[:, ::-1] / 4, 3 * A / 4].ravel()
    matrix = scipy.sparse.csr_array((values, positions, 2 * n * np.arange(m + 1)), A.shape)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


KINDS = {"csr": scipy.sparse.csr_array, "untidy": untidy, "operator": aslinearoperator}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", awkward())
def test_sparse_and_implicit_matrices_give_the_dense_path(engine, name, kind):
    A, b = awkward()[name]
    path = ha.solve_path(KINDS[kind](A), b, engine=engine)
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b))


@pytest.mark.parametrize("layout", ["bsr", "coo", "csc", "dia", "dok", "lil"])
@pytest.mark.parametrize("family", [scipy.sparse.csr_array, scipy.sparse.csr_matrix])
def test_every_sparse_format_is_read(family, layout):
    A, b = integers()
    assert_same_deltas(
        ha.solve_path(family(A.astype("i1")).asformat(layout), b), ha.solve_path(A, b)
    )


def test_a_sparse_input_is_left_as_it_was():
    A, b = integers()
    matrix = untidy(A)
    ha.solve_path(matrix, b)
    for name in "data", "indices", "indptr":
        np.testing.assert_array_equal(getattr(matrix, name), getattr(untidy(A), name))


@on_routes("cupy")
def test_sparse_matrices_run_on_the_device(route):
    import cupyx.scipy.sparse

    A, b = integers()
    matrix = cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_array(A))
    if route.engine == "fused":
        with pytest.raises(ha.BackendError, match="needs a dense A"):
            route(ha.solve_path, matrix, b)
        return
    path = ha.solve_path(matrix, route.array(b))
    assert (path.backend, path.engine) == ("cupy", "array")
    assert_same_deltas(path, ha.solve_path(A, b))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"center": True, "divisor": 9},
        {"scale": True, "ridge": 0.5},
        {"center": True, "scale": True},
    ],
)
def test_a_gram_operator_gives_the_formed_matrixs_path(engine, options, form):
    X, y = integers()
    X[:, 3], X[:, 5] = 0.1 * options.get("center", 0), X[:, 6]
    Z = X - options.get("center", 0) * X.mean(axis=0)
    Z[:, 3] = 0
    norms = np.linalg.norm(Z, axis=0) if options.get("scale") else options.get("divisor", 1) ** 0.5
    Z = Z / np.where(norms, norms, 1)
    A, gram = Z.T @ Z + options.get("ridge", 0) * np.eye(14), ha.GramOperator(form(X), **options)
    np.testing.assert_allclose(gram @ np.eye(14), A, atol=1e-13)
    path = ha.solve_path(gram, y @ Z, engine=engine)
    assert_valid_path(A, y @ Z, path)
    assert_same_deltas(path, ha.solve_path(A, y @ Z))


@on_routes("strict-array", "jax-array", "cupy")
def test_a_gram_operator_runs_on_every_backend(route):
    X, y = samples(6, 9)
    gram = ha.GramOperator(route.array(X), center=True, divisor=6, ridge=0.1)
    path = ha.solve_path(gram, route.array(y @ X), 1.0)
    assert path.backend == route.backend
    assert_valid_path(np.cov(X.T, ddof=0) + 0.1 * np.eye(9), y @ X, path)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_sample_weight_is_a_number_of_copies(form):
    X, counts = integers()[0], np.arange(9) % 3
    gram = ha.GramOperator(form(X), center=True, divisor=9, sample_weight=counts)
    np.testing.assert_allclose(
        gram @ np.eye(14), np.cov(np.repeat(X, counts, axis=0).T, ddof=0), atol=1e-14
    )


def test_wide_problems_take_memory_in_proportion_to_their_support(engine):
    X, y = gaussian(5, 30_000)
    sparse = scipy.sparse.random_array((20_000, 30_000), density=1e-4, format="csc", rng=0)
    tracemalloc.start()
    paths = [
        ha.dantzig_path(X, y, 0.5 * abs(y @ X).max(), engine=engine),
        ha.solve_path(sparse, sparse[:, :3] @ np.ones(3), engine=engine),
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [path.status for path in paths] == [ha.Status.OPTIMAL] * 2
    assert peak < 100e6  # either matrix would take over 4 GB


@pytest.mark.full
def test_a_pylops_operator_recovers_a_sparse_vector():
    import pylops

    rows = np.sort(np.random.default_rng(0).choice(256, 60, replace=False))
    A, x = pylops.Restriction(256, rows) @ pylops.signalprocessing.DCT(256).H, np.zeros(256)
    x[[3, 77, 200]] = 1, -2, 3
    np.testing.assert_allclose(ha.basis_pursuit(A, A @ x).x, x, atol=1e-10)


def test_the_engine_fetches_each_line_of_an_operator_once(monkeypatch):
    """The certificate shares nothing with it, and so may fetch some again."""
    (A, B), fetched, counts, certify = gaussian(batch=4), [], [], ha._solving.job.certify
    monkeypatch.setattr(
        ha._solving.job, "certify", lambda *own: counts.append(len(fetched)) or certify(*own)
    )

    def product(name, matrix):
        def apply(vector):
            if sorted(vector[vector != 0]) == [1]:
                fetched.append((name, vector.argmax()))
            return matrix @ vector

        return apply

    ha.solve(
        LinearOperator(A.shape, product("column", A), product("row", A.T), dtype=float), B, 0.01
    )
    assert 12 < counts[0] == len(set(fetched[: counts[0]]))


def test_an_operator_without_a_true_adjoint_gets_an_error_that_says_so():
    A, b = gaussian()
    with pytest.raises(TypeError, match="no adjoint"):
        ha.solve_path(LinearOperator(A.shape, A.__matmul__), b)
    with pytest.raises(ValueError, match="wrong adjoint"):
        ha.solve_path(LinearOperator(A.shape, A.__matmul__, lambda y: 1.0001 * y @ A), b)
    with pytest.raises(TypeError, match="A is complex"):
        ha.solve_path(aslinearoperator(1j * A), b)


def in_float32(M, returned=np.float32, gain=1):
    def product(matrix):
        return lambda vector: (matrix @ vector.astype(np.float32)).astype(returned)

    return LinearOperator(M.shape, product(M), product(gain * M.T), dtype=returned)


@pytest.mark.parametrize("shape", [(20, 50), (50, 20)])
def test_a_float32_operator_is_solved_as_its_matrix(shape):
    M = gaussian(*shape)[0].astype(np.float32)
    fit = ha.solve(in_float32(M), M[:, 3], 0.01)
    assert fit.objective == pytest.approx(plain_value(M * 1.0, np.float64(M[:, 3]), 0.01))


def test_a_float32_operator_that_cannot_be_solved_is_told_why(monkeypatch):
    M, b = gaussian()[0].astype(np.float32), gaussian()[1]
    with pytest.raises(ValueError, match="seems to work in float32"):
        ha.solve(in_float32(M, np.float64), b, 0.1)
    with pytest.raises(ValueError, match="wrong adjoint"):
        ha.solve(in_float32(M, gain=1.1), b, 0.1)
    monkeypatch.setattr("houdini_accel._input.matrices.MOST_FORMED", 100)
    with pytest.raises(ValueError, match=r"works in float32.*too large to be formed"):
        ha.solve(in_float32(M), b, 0.1)


def test_an_error_inside_an_operator_reaches_the_caller():
    A, b = gaussian()

    def forward(x):
        return A @ x if np.count_nonzero(x) != 1 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        ha.solve_path(LinearOperator(A.shape, forward, A.T.__matmul__), b)


@pytest.mark.parametrize("kind", KINDS)
def test_a_backend_that_cannot_hold_the_matrix_says_so(kind):
    A, b = gaussian()
    with pytest.raises(ha.BackendError, match="backend='numpy'"):
        ha.solve_path(KINDS[kind](A), b, backend="jax", engine="array")
