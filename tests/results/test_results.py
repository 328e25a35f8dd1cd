import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import houdini_accel as ha
from houdini_accel._backends import Backend

from ..instances import gaussian
from ..oracles import assert_optimal, assert_valid_path, least_delta, plain_value


@pytest.mark.parametrize("delta", [0.2, [0.2], [0.5, 9.0, 0.1, 0.5]])
@pytest.mark.parametrize("batch", [None, 1, 3])
def test_shapes_follow_numpy_solve_with_a_leading_axis_for_delta(delta, batch):
    A, B = gaussian(batch=batch)
    fit, lead, tail = ha.solve(A, B, delta), np.shape(delta), B.shape[1:]
    assert (fit.x.shape, fit.y.shape) == ((*lead, 20, *tail), (*lead, 12, *tail))
    for field in fit.objective, fit.status, fit.primal_error, fit.dual_error, fit.gap:
        assert np.shape(field) == (*lead, *tail)
    np.testing.assert_array_equal(fit.x_sparse.toarray(), fit.x)
    np.testing.assert_array_equal(fit.y_sparse.toarray(), fit.y)
    x, y = fit.x.reshape(np.size(delta), 20, -1), fit.y.reshape(np.size(delta), 12, -1)
    for i, j in np.ndindex(len(x), x.shape[2]):
        assert_optimal(A, B.reshape(12, -1)[:, j], np.ravel(delta)[i], x[i, :, j], y[i, :, j])


def test_at_is_exact_on_between_and_above_the_breakpoints():
    A, b = gaussian()
    path = ha.solve_path(A, b, 0.1)
    deltas = np.r_[path.deltas, np.linspace(0.1, 3, 15)]
    fit = path.at(deltas)
    np.testing.assert_allclose(
        fit.objective, [plain_value(A, b, delta) for delta in deltas], atol=1e-12
    )
    for delta, x, y in zip(deltas, fit.x, fit.y, strict=True):
        assert_optimal(A, b, delta, x, y)
    assert path.at(0.3).status is ha.Status.OPTIMAL
    with pytest.raises(ValueError, match=r"only down to 0\.1"):
        path.at(0.05)


def test_infeasibility_names_a_delta_that_works():
    A, b = gaussian(12, 5)
    path = ha.solve_path(A, b)
    for call in path.at, lambda delta: ha.solve(A, b, delta):
        with pytest.raises(ha.InfeasibleError) as error:
            call(0.0)
        assert error.value.delta == pytest.approx(least_delta(A, b))
        printed = float(str(error.value).split("delta = ")[1].split()[0])
        assert call(printed).status == ha.Status.OPTIMAL
        assert pickle.loads(pickle.dumps(error.value)).delta == error.value.delta


def test_a_batch_of_paths_has_one_for_each_column(route):
    A, B = gaussian(6, 9, batch=3)
    for b, path in zip(B.T, route(ha.solve_paths, A, B, 0.1), strict=True):
        assert_valid_path(A, b, path)
        assert (ha.to_numpy(path.deltas)[-1], path.verify() < 1e-12) == (0.1, True)
        np.testing.assert_array_equal(path.y_sparse.toarray(), ha.to_numpy(path.y))


def test_sparse_right_hand_sides_give_the_dense_answer(engine):
    A, _ = gaussian()
    B, weights = scipy.sparse.random_array((12, 9), density=0.15, rng=0), np.linspace(0.5, 2, 12)
    dense, sparse = (
        ha.solve(A, sides, 0.1, row_weights=weights, engine=engine) for sides in (B.toarray(), B)
    )
    np.testing.assert_allclose(sparse.x, dense.x, atol=1e-14)
    assert ha.solve_paths(A, B, 0.1)[3].verify() < 1e-12


def test_a_dense_result_that_cannot_fit_points_to_the_sparse_view(monkeypatch):
    identity = scipy.sparse.eye_array(3000)
    fit = ha.solve(identity, identity, 0.25)
    monkeypatch.setattr(Backend, "free_bytes", lambda _: 10**7)
    with pytest.raises(MemoryError, match="x_sparse"):
        _ = fit.x
    assert (fit.x_sparse != 0.75 * identity).nnz == 0


def test_an_unsolved_vector_is_not_a_zero_in_the_sparse_view():
    fit = ha.solve([[1.0], [1.0]], [[1, 1], [1, 3]], 0.0, throw=False)
    np.testing.assert_array_equal(fit.x_sparse.toarray(), [[1, np.nan]])


def test_results_are_read_only_and_describe_themselves():
    path = ha.solve_path(np.eye(2), [2.0, 1.0])
    assert "OPTIMAL, delta from 2 to 0, 2 segments, 2 of 2 nonzero" in repr(path)
    assert "delta=0.5, objective=2, 2 of 2 nonzero" in repr(path.at(0.5))
    assert "1 OPTIMAL, 1 INFEASIBLE" in repr(ha.solve([[1], [1]], [1, 3], [0, 2], throw=False))
    for result in path, path.at(0.5):
        with pytest.raises(AttributeError, match="read-only"):
            result.x = None


def test_results_survive_pickling_on_every_backend(route):
    A, b = gaussian()
    path = route(ha.solve_path, A, b)
    twin, fit = pickle.loads(pickle.dumps((path, path.at([0.1, 0.2]))))
    assert_valid_path(A, b, twin)
    assert (twin.status, twin.engine) == (path.status, path.engine)
    assert twin.verify() == pytest.approx(ha.solve_path(A, b).verify(), abs=1e-10)
    np.testing.assert_array_equal(ha.to_numpy(fit.x), ha.to_numpy(path.at([0.1, 0.2]).x))


def test_a_pickle_names_nothing_private_and_a_later_format_is_refused():
    X, y = gaussian()
    gram = ha.GramOperator(scipy.sparse.csr_array(X), center=True)
    results = [
        gram,
        ha.solve_path(gram, gram @ X[0]),
        ha.clime(gram, 0.9),
        ha.dequantize(X, y, 1.0),
    ]
    texts = [
        text for _, text, _ in pickletools.genops(pickle.dumps(results)) if isinstance(text, str)
    ]
    assert not [text for text in texts if text.startswith("houdini_accel.")]
    assert pickle.loads(pickle.dumps(results))[1].verify() < 1e-12
    with pytest.raises(ValueError, match="Upgrade"):
        ha.Path.__new__(ha.Path).__setstate__(results[1].__getstate__() | {"format": 99})


def test_a_path_pickles_without_its_operator():
    A, b = gaussian()
    twin = pickle.loads(
        pickle.dumps(ha.solve_path(LinearOperator(A.shape, lambda x: A @ x, lambda y: y @ A), b))
    )
    assert_valid_path(A, b, twin)
    with pytest.raises(ValueError, match="operator"):
        twin.verify()


def test_a_traced_result_stored_in_format_1_opens_in_a_fresh_process():
    stored = b"choudini_accel._interface.traced\nTracedSolution\n(" + b"I7\n" * 9 + b"tR."
    program = (
        f"import pickle; fit = pickle.loads({stored!r}); print(pickle.loads(pickle.dumps(fit)).gap)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "7\n"
