"""A real Dask cluster of two worker processes, on loopback."""

import os
from pathlib import Path

import joblib
import numpy as np
import pytest

import houdini_accel as ha

from ..instances import gaussian

distributed = pytest.importorskip("distributed", reason="make test-all runs these")
pytestmark = [
    pytest.mark.full,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]


class Telltale:
    """An operator that log which processes it arrives in, and can take one of them down."""

    def __init__(self, A, folder, is_fatal):
        self.A, self.shape, self.folder, self.is_fatal, self.products = (
            A,
            A.shape,
            folder,
            is_fatal,
            None,
        )

    def __setstate__(self, state):
        vars(self).update(state, products=0)

    def matvec(self, x):
        if self.products is not None:  # on a worker
            self.products += 1
            if self.products == 1:
                with open(self.folder / f"used-{os.getpid()}", "a") as note:
                    note.write("x")
            if self.is_fatal and self.products == 60:
                self._die_if_first()
        return self.A @ x

    def rmatvec(self, y):
        return y @ self.A

    def _die_if_first(self):
        try:
            Path(self.folder / "lost").touch(exist_ok=False)
        except FileExistsError:
            return
        os._exit(1)


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**settings, scheduler_port=0, silence_logs=60) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_answer(client):
    A, B = gaussian(30, 20, batch=21)
    local, paths = ha.solve(A, B, [1.0, 0.5], throw=False), ha.solve_paths(A, B)
    with joblib.parallel_config(backend="dask"):
        spread, spread_paths = ha.solve(A, B, [1.0, 0.5], throw=False), ha.solve_paths(A, B)
        precision = ha.clime(A.T, 0.5, from_data=True).precision
    assert set(local.status.ravel()) == {ha.Status.OPTIMAL, ha.Status.INFEASIBLE}
    np.testing.assert_array_equal(spread.status, local.status)
    np.testing.assert_allclose(spread.x, local.x, atol=1e-10)
    np.testing.assert_allclose(precision, ha.clime(A.T, 0.5, from_data=True).precision, atol=1e-10)
    for path, expected in zip(spread_paths, paths, strict=True):
        np.testing.assert_allclose(path.deltas, expected.deltas)


def test_each_member_takes_its_start_to_its_worker(client):
    (A, B), (_, moves) = gaussian(20, 50, batch=12), gaussian(20, 50, batch=12, seed=1)
    fit, near = ha.solve(A, B, 0.1), B + 0.02 * moves
    with joblib.parallel_config(backend="dask"):
        spread = ha.solve(A, near, 0.1, start=fit)
    np.testing.assert_allclose(spread.x, ha.solve(A, near, 0.1).x, atol=1e-10)
    assert 4 * spread.pivots.sum() < fit.pivots.sum()


@pytest.mark.parametrize("is_fatal", [False, True])
def test_each_worker_gets_the_matrix_once_and_losing_one_loses_nothing(client, tmp_path, is_fatal):
    A, B = gaussian(30, 200, batch=64)
    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        fit = ha.solve(Telltale(A, tmp_path, is_fatal), B, 0.1)
    np.testing.assert_allclose(fit.x, ha.solve(A, B, 0.1).x, atol=1e-10)
    assert (tmp_path / "lost").exists() == is_fatal
    if not is_fatal:
        assert [note.read_text() for note in tmp_path.glob("used-*")] == ["x", "x"]


def test_tensors_on_the_array_engine_are_spread_too(client):
    torch, (A, B) = pytest.importorskip("torch"), gaussian(6, 9, batch=4)
    with joblib.parallel_config(backend="dask"):
        fit = ha.solve(torch.tensor(A), torch.tensor(B), 0.1, engine="array")
    torch.testing.assert_close(fit.x, torch.tensor(ha.solve(A, B, 0.1).x))


def test_a_cluster_of_one_thread_does_the_work_itself(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_port=0, **settings
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        A, B = gaussian(6, 9, batch=4)
        ha.solve(Telltale(A, tmp_path, False), B, 0.1)
    (note,) = tmp_path.glob("used-*")
    assert note.name != f"used-{os.getpid()}"


def test_a_stack_is_spread_with_each_part_bringing_its_own_matrices(client):
    generator = np.random.default_rng(0)
    A, B = generator.standard_normal((11, 5, 9)), generator.standard_normal((11, 5, 3))
    with joblib.parallel_config(backend="dask"):
        fit, graphs = ha.solve(A, B, [0.5, 0.1]), ha.clime(A.mT, 0.2, from_data=True)
    np.testing.assert_allclose(fit.x, ha.solve(A, B, [0.5, 0.1]).x, atol=1e-10)
    np.testing.assert_allclose(graphs.x, ha.clime(A.mT, 0.2, from_data=True).x, atol=1e-10)
