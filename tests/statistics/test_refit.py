import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array

from houdini_accel._backends import native
from houdini_accel._statistics.graphs.refit import log_determinant, refit

from ..instances import chain_samples


@pytest.fixture(params=["numpy", *(native.kernel.instruction_sets() if native.kernel else [])])
def sweeps(request, monkeypatch):
    monkeypatch.setattr(native, "instruction_set", lambda: request.param)
    if request.param == "numpy":
        monkeypatch.setattr(native, "kernel", None)


def random_graph(density):
    edges = np.triu(np.random.default_rng(0).random((45, 45)) < density, 1)
    edges[:, -1] = False
    return edges | edges.T


@pytest.mark.parametrize("density", [0, 0.1, 0.5, 1])
def test_the_refit_meets_the_likelihood_equations_from_any_start(sweeps, density):
    S, graph = np.cov((chain_samples(90, 45) * np.logspace(-4, 4, 45)).T), random_graph(density)
    cells, sizes = graph | np.eye(45, dtype=bool), np.sqrt(np.outer(*[S.diagonal()] * 2))
    for start, tolerance in (
        (None, 1e-5),
        (refit(S, csr_array(random_graph(1))), 1e-5),
        (None, 2e-5),
    ):
        fit = refit(S, csr_array(graph), start, tolerance)
        precision = fit.precision.toarray()
        np.testing.assert_array_equal(precision != 0, cells)
        np.testing.assert_allclose(
            np.linalg.inv(precision * sizes)[cells], (S / sizes)[cells], atol=1e-4
        )
        assert fit.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])


@pytest.mark.parametrize("size", [20, 400])
def test_the_log_determinant_is_that_of_numpy_or_minus_infinity(size):
    def chain(link):
        return diags_array([link, 1, link], offsets=[-1, 0, 1], shape=(size, size), format="csr")

    assert log_determinant(chain(0.4)) == pytest.approx(np.linalg.slogdet(chain(0.4).toarray())[1])
    assert log_determinant(chain(0.6)) == log_determinant(chain(0.4) * 0) == -np.inf


def test_too_few_samples_for_a_clique_give_no_maximum(sweeps):
    assert refit(np.cov(chain_samples(10, 45).T), csr_array(random_graph(1))) is None


def test_the_kernel_refuses_a_graph_beyond_the_matrix():
    starts, neighbours = np.array([0, 1, 1]), np.array([2])
    with pytest.raises(ValueError, match="does not fit"):
        native.kernel.complete(
            np.eye(2), starts, neighbours, np.eye(2), np.ones(1), 0.0, 1.0, "baseline"
        )
