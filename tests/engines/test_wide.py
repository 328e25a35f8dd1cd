"""Batches on the Gram matrix of wide data, which is not formed in float64."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import houdini_accel as ha
from houdini_accel._backends import HOST, native
from houdini_accel._backends.numpy import narrow_product
from houdini_accel._engines import fused
from houdini_accel._matrices import Centred, Gram

from ..conftest import in_full_suite
from ..oracles import assert_same_deltas

pytestmark = pytest.mark.usefixtures("no_retry", "driven")

X = np.random.default_rng(0).standard_normal((24, 333)).cumsum(axis=1)
UNITS = 2.0 ** np.random.default_rng(0).integers(-3, 4, 333)


def watched(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or method(*given))
    return calls


@pytest.mark.parametrize("working_length", [0, 10**9])
@pytest.mark.parametrize(("ridge", "deltas"), [(0.0, [0.6, 0.5]), (0.3, [0.3, 0.05])])
@pytest.mark.parametrize("order", "CF")
def test_a_copy_made_from_the_data_gives_the_formed_answers(
    monkeypatch, order, ridge, deltas, working_length
):
    monkeypatch.setattr(fused, "BLOCK", (64, 96))
    monkeypatch.setattr(fused, "WORKING_LENGTH", working_length)
    monkeypatch.setattr(Gram, "formed", None)
    copies = watched(monkeypatch, native.kernel.Workspace, "share_gram")
    data = np.asarray(X * UNITS if ridge else X / X.std(axis=0), order=order)
    form = {"ridge": ridge, "columns": range(17, 333, 15)}  # some from each block of the copy
    fit = ha.clime(data, deltas, from_data=True, **form)
    assert len(copies) == 1
    expected = ha.clime(np.cov(data.T, bias=True), deltas, **form)
    np.testing.assert_allclose(fit.x, expected.x, atol=1e-9)


@pytest.mark.parametrize("seed", [*range(3), *in_full_suite(*range(3, 8))])
def test_a_point_that_has_drifted_off_its_rows_is_solved_afresh_at_a_stop(seed):
    """A few long steps lead to these points. Some would miss their rows by 1e-13 of the terms."""
    data = np.random.default_rng(seed).standard_normal((24, 333)).cumsum(axis=1)
    data *= 2.0 ** np.random.default_rng(seed).integers(-3, 4, 333)
    S = np.cov(data.T, bias=True) + 0.3 * np.eye(333)
    fit = ha.solve(S, np.eye(333), 0.3)
    x, size = fit.x, np.count_nonzero(fit.x, axis=0)
    misses = (abs(S @ x - np.eye(333)) - 0.3) / (abs(S) @ abs(x) + np.eye(333) + 0.3)
    assert (misses.max(axis=0) <= 2.0**-50 * (size + 1) ** 2).all()


def test_a_narrow_product_owes_nothing_to_the_memory_that_it_is_given():
    narrow = X.T[:60].astype(np.float32)
    for _ in range(4):
        np.full((60, 60), np.nan, np.float32)  # freed at once, and so handed out again
        product = narrow_product(narrow, narrow.T)
        np.testing.assert_allclose(product, X.T[:60] @ X[:, :60], rtol=1e-4, atol=1e-3)


def test_repeated_and_constant_variables_tie_without_harm():
    data = np.c_[np.tile(X[:, :4], 70), np.ones(24)]
    fit = ha.clime(data, 0.01, from_data=True, ridge=0.5, columns=range(0, 281, 20))
    expected = ha.clime(np.cov(data.T, bias=True), 0.01, ridge=0.5, columns=range(0, 281, 20))
    np.testing.assert_allclose(fit.objective, expected.objective)


@pytest.mark.parametrize("steps", [3, 1000])
@pytest.mark.parametrize("order", "CF")
def test_without_room_for_the_copy_problems_wait_for_their_lines_together(
    monkeypatch, order, steps
):
    expected = ha.clime(np.cov(X.T, bias=True), 0.1, ridge=2.0, columns=range(40))
    monkeypatch.setattr(fused, "LARGE_FACTOR", 0)
    monkeypatch.setattr(fused, "_copy_fits", lambda _: False)
    monkeypatch.setattr(fused.FusedEngine, "steps", lambda *_: steps)
    queues = watched(monkeypatch, native.kernel.Workspace, "queue_lines")
    options = {"from_data": True, "ridge": 2.0, "columns": range(40)}
    fits = [ha.clime(np.asarray(X, order=order), 0.1, n_jobs=jobs, **options) for jobs in (1, 3)]
    assert len(queues) == 2
    np.testing.assert_array_equal(fits[0].x, fits[1].x)
    np.testing.assert_allclose(fits[0].x, expected.x, atol=1e-10)


def test_the_copy_is_made_only_where_it_fits(monkeypatch):
    copies = watched(monkeypatch, native.kernel.Workspace, "share_gram")
    monkeypatch.setattr(type(HOST), "free_bytes", lambda _: 3 * 333**2)
    monkeypatch.setattr(fused, "SMALL_BYTES", 0)
    assert not ha.clime(X, 0.6, from_data=True, ridge=1.0).status.any()
    assert not copies


def test_a_block_that_does_not_fit_the_copy_is_refused():
    rows, ones = native.kernel.Rows.gram(X, 0.0), np.ones(X.shape[1])
    workspace = native.kernel.Workspace(
        rows, rows, ones, ones, fused.kernel_tolerances(), 1, "baseline", 0
    )
    workspace.share_gram(np.empty(workspace.copy_size(), np.int32), np.ascontiguousarray(X.T))
    with pytest.raises(ValueError, match="does not fit"):
        workspace.copy_block(np.zeros((32, 32), np.float32), 0, 320)


def test_short_paths_go_in_few_rounds(monkeypatch):
    monkeypatch.setattr(fused, "ROUND_COST", 2e8)
    rounds = watched(monkeypatch, fused.FusedEngine, "advance")
    ha.clime(np.diff(X), 0.7, from_data=True)
    assert len(rounds) < 5  # paths of the usual length would go two at a time


@pytest.mark.parametrize("center", [False, True])
def test_a_sparse_gram_matrix_needs_no_line_from_python(monkeypatch, center):
    generator = np.random.default_rng(0)
    counts = generator.poisson(np.geomspace(3, 0.01, 200), (30, 200)) * generator.uniform(1, 2, 200)
    Z, form = counts - center * counts.mean(axis=0), {"center": center, "ridge": 0.01}
    b = Z.T @ generator.standard_normal(30)
    expected = ha.solve_path(Z.T @ Z + 0.01 * np.eye(200), b, 0.5)
    monkeypatch.setattr(Centred, "rows", None)
    monkeypatch.setattr(native.kernel.Rows, "fetched", None)
    assert_same_deltas(ha.solve_path(ha.GramOperator(csr_array(counts), **form), b, 0.5), expected)
