"""The compiled kernel's shortcuts, each with a case that forces its fallback."""

import warnings

import numpy as np
import pytest
import scipy.sparse

import houdini_accel as ha
from houdini_accel._backends import HOST, native
from houdini_accel._engines import choice, fused

from ..conftest import on_routes
from ..instances import chain_correlation, gaussian
from ..oracles import assert_same_deltas, assert_valid_path, plain_value

pytestmark = pytest.mark.usefixtures("no_retry")


def test_the_compiled_kernel_is_installed():
    assert native.kernel is not None, native.why_missing
    assert ha.solve(*gaussian(), 0.1).engine == "fused"


@pytest.mark.parametrize(
    "instruction_set", native.kernel.instruction_sets() if native.kernel else []
)
@pytest.mark.parametrize("order", "CF")
def test_each_instruction_set_gives_the_array_engines_path(monkeypatch, instruction_set, order):
    monkeypatch.setattr(native, "instruction_set", lambda: instruction_set)
    A, b = gaussian(37, 101)
    path = ha.solve_path(np.asarray(A, order=order), b)
    assert_valid_path(A, b, path)
    assert_same_deltas(path, ha.solve_path(A, b, engine="array"))


@pytest.mark.parametrize(("shape", "batch", "delta"), [((20, 50), 40, 0.1), ((200, 6000), 1, 1.2)])
def test_results_do_not_depend_on_the_number_of_threads(shape, batch, delta):
    A, B = gaussian(*shape, batch=batch)
    alone, *others = (ha.solve_paths(A, B, delta, n_jobs=n_jobs) for n_jobs in (1, 2, 5))
    for paths in others:
        for path, expected in zip(paths, alone, strict=True):
            for name in "deltas", "x", "y":
                np.testing.assert_array_equal(getattr(path, name), getattr(expected, name))


def test_rows_and_columns_that_the_screen_cannot_tell_apart_are_decided_in_float64():
    (A, b), (noise, _) = gaussian(10, 15), gaussian(20, 30, seed=1)
    A, b = np.tile(A, (2, 2)) * (1 + 1e-6 * noise), np.r_[b, b]  # it sees 3e-5
    path = ha.solve_path(A, b, 0.05)
    assert_valid_path(A, b, path)
    # The sparse kernel screens nothing.
    unscreened = ha.solve_path(scipy.sparse.csr_array(A), b, 0.05)
    assert len(path.deltas) == len(unscreened.deltas)
    np.testing.assert_allclose(unscreened.at(path.deltas).objective, path.objectives, rtol=1e-11)


def test_slacks_far_below_the_screens_precision_are_worked_out_afresh():
    A, b, delta, x, _ = ha.datasets.make_instance(100, 200, 12, 1e-2, dynamic_range=1e7, seed=0)
    path = ha.solve_path(A, b, delta)
    assert_valid_path(A, b, path)
    np.testing.assert_allclose(path.x[-1], x, rtol=1e-7, atol=1e-7)


def test_a_row_too_small_for_a_float_still_blocks():
    A, b = gaussian()
    A[0], b[0] = 1e-45 * A[0], 0.3
    path = ha.solve_path(A, b, 0.3 + 1e-6)
    assert path.objectives[-1] == pytest.approx(plain_value(A[1:], b[1:], 0.3 + 1e-6))
    assert ha.solve_path(A[:, :1] * (np.arange(12) == 0)[:, None], b * (np.arange(12) == 0)).x[
        -1
    ] == pytest.approx(0.3 / A[0, 0])


def test_lines_are_dropped_and_copied_again_when_the_cache_is_full():
    A, B = gaussian(16, 200_000, batch=2)  # a row takes 0.4 MB, and 4 MB of spares are kept
    for b, path in zip(B.T, ha.solve_paths(A, B, 0.3, n_jobs=1), strict=True):
        assert path.status == ha.Status.OPTIMAL
        assert_valid_path(A, b, path)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("lopsidedness", [0, 1e-9, 1e-3, None])
def test_a_shared_coarse_copy_changes_no_answer(monkeypatch, lopsidedness, order):
    """It serves both sides of a symmetric matrix, and one side of any other."""
    A = chain_correlation(70, 200)
    A = A[:45] if lopsidedness is None else A + lopsidedness * np.tri(70)
    A, B, copies = np.asarray(A, order=order), np.eye(len(A)), []
    share = native.kernel.Workspace.share_copy
    monkeypatch.setattr(
        native.kernel.Workspace, "share_copy", lambda *given: copies.append(share(*given))
    )
    shared = ha.solve(A, B, [0.2, 0.02])
    assert len(copies) == 1
    monkeypatch.setattr(type(HOST), "free_bytes", lambda _: 4000)
    monkeypatch.setattr(fused, "SMALL_BYTES", 0)
    np.testing.assert_allclose(shared.x, ha.solve(A, B, [0.2, 0.02]).x, atol=1e-12)
    assert len(copies) == 1


def test_a_batch_whose_problems_outlast_their_first_round_gives_the_same_paths(monkeypatch):
    A, B = gaussian(30, 60, batch=6)
    expected = ha.solve_paths(A, B)
    monkeypatch.setattr(fused.FusedEngine, "steps", lambda *_: 60)
    for path, other in zip(ha.solve_paths(A, B), expected, strict=True):
        assert_same_deltas(path, other)


def test_many_stops_on_one_segment_lie_on_the_path():
    A, b = gaussian(20, 40)
    path = ha.solve_path(A, b, engine="array")
    deltas = np.r_[np.linspace(0, path.deltas[0], 2000), path.deltas]
    np.testing.assert_allclose(ha.solve(A, b, deltas).x, path.at(deltas).x, atol=1e-11)


def test_the_kernel_refuses_arrays_that_do_not_fit():
    matrix = np.ones((2, 3))
    with pytest.raises(ValueError, match="out has the wrong"):
        native.kernel.largest(native.kernel.Rows.strided(matrix), np.ones(2), np.ones(2), 1)


def test_without_the_kernel_the_array_engine_runs_and_says_so_once(monkeypatch):
    monkeypatch.setattr(native, "kernel", None)
    monkeypatch.setattr(native, "why_missing", "there was no compiler.")
    choice._warn_once.cache_clear()
    A, b = gaussian()
    with pytest.warns(RuntimeWarning, match="no compiler") as caught:
        paths = [ha.solve_path(A, b) for _ in range(2)]
    assert len(caught) == 1
    assert paths[1].engine == "array"
    assert_valid_path(A, b, paths[1])
    with pytest.raises(ha.BackendError, match="no compiler"):
        ha.solve_path(A, b, engine="fused")


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_never_rules_out_what_blocks(seed):
    """Entries of exactly one strain its packing, and ties put many positions in doubt."""
    generator = np.random.default_rng(seed)
    A = generator.choice([-1, -1 + 1e-5, 0, 1e-5, 1], (40, 150))
    b = A[:, :6] @ generator.integers(1, 4, 6)
    # A few such matrices need the retry. The sparse kernel, which screens nothing, shows how far.
    with warnings.catch_warnings(action="ignore"):
        path, unscreened = ha.solve_path(A, b), ha.solve_path(scipy.sparse.csr_array(A), b)
    assert_valid_path(A, b, path)
    assert path.status <= unscreened.status
    assert path.objectives[-1] == pytest.approx(plain_value(A, b, path.deltas[-1]))


def test_a_row_beyond_the_first_columns_gets_its_own_scale():
    A, b = gaussian(6, 80)
    A[0] *= 1e-13
    A[1, :40] = 0
    path = ha.solve_path(A, b, abs(b[0]) + 1e-9)
    assert path.objectives[-1] == pytest.approx(plain_value(A[1:], b[1:], abs(b[0])))


@on_routes("numpy-fused", "emulated-fused")
@pytest.mark.parametrize("most", [0, 1, 4, 11])
def test_sparse_right_hand_sides_give_the_answers_of_dense_ones(route, most, no_retry):
    """They differ in how much they store, and with 11 entries they are too full to be listed."""
    A, B = gaussian(12, 30)[0], np.random.default_rng(most).standard_normal((12, 7))
    B[np.random.default_rng(0).random((12, 7)).argsort(axis=0) >= np.arange(7) * most // 6] = 0
    placed = {"backend": route.backend, "engine": route.engine}
    sparse, dense = (ha.solve(A, b, [0.3, 0.0], **placed) for b in (scipy.sparse.csr_array(B), B))
    np.testing.assert_array_equal(ha.to_numpy(sparse.x), ha.to_numpy(dense.x))
