"""Gradients of `solve` on PyTorch."""

import pickle
from itertools import product

import numpy as np
import pytest
import scipy.sparse

import houdini_accel as ha
from houdini_accel._solving.job import Job

from ..instances import gaussian

torch = pytest.importorskip("torch", reason="make test-all runs these")
pytestmark = pytest.mark.full

A, B = gaussian(4, 7, batch=2)


def tracked(*arrays):
    return [torch.tensor(np.array(array), requires_grad=True) for array in arrays]


@pytest.mark.parametrize("own_weights", [False, True])
def test_first_and_second_derivatives_match_finite_differences(own_weights):
    def outputs(A, b, delta, weights, row_weights):
        fit = ha.solve(A, b, delta, weights=weights, row_weights=row_weights)
        return fit.x, fit.y, fit.objective

    weights = np.random.default_rng(0).uniform(1, 2, (7, 2) if own_weights else 7)
    inputs = tracked(A, B, [0.1, 9.0, 0.3], weights, np.linspace(1, 2, 4))
    assert torch.autograd.gradcheck(outputs, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(outputs, inputs, fast_mode=True)
    with torch.no_grad():
        plain = outputs(*inputs)
    torch.testing.assert_close(outputs(*inputs), plain)


def test_the_gradient_of_the_objective_is_the_dual_solution_in_any_units():
    units = np.logspace(-8, 8, 7)
    (b,) = tracked(B[:, 0].astype(np.float32))
    fit = ha.solve(A * units, b, 0.1, weights=units)
    fit.objective.backward()
    torch.testing.assert_close(b.grad, -fit.y.detach().float())
    torch.testing.assert_close(torch.tensor(pickle.loads(pickle.dumps(fit)).x), fit.x.detach())


def test_an_exactly_recovered_vector_follows_its_own_coefficients():
    """More rows are active than x has nonzeros, so the basis holds zeros."""
    matrix, (values,) = torch.tensor(gaussian(20, 30)[0]), tracked([1.0, -2.0])
    fit = ha.basis_pursuit(matrix, matrix[:, :2] @ values)
    (slopes,) = torch.autograd.grad(3 * fit.x[0] + fit.x[1] + fit.objective, values)
    np.testing.assert_allclose(slopes, [4, 0], atol=1e-10)


def test_an_unsolved_member_has_nan_gradients_and_spoils_no_other():
    matrix, b = tracked(np.ones((2, 1)), [[1.0, 1.0], [1.0, 3.0]])
    objective = ha.solve(matrix, b, 0.5, throw=False).objective
    good, bad = (torch.autograd.grad(one, (matrix, b), retain_graph=True) for one in objective)
    assert good[0].sum() == pytest.approx(-0.5)
    assert bad[0].isnan().all()
    assert bad[1].isnan().tolist() == [[False, True]] * 2


def test_what_has_no_gradient_says_so():
    (b,) = tracked(B[:, 0])
    with pytest.warns(RuntimeWarning, match="requires a gradient"):
        assert not ha.solve_path(A, b).x.requires_grad
    with pytest.raises(ha.BackendError, match="need a dense tensor"):
        ha.solve(scipy.sparse.csr_array(A), b, 0.1)


def value(A, b, delta=0.1, **keywords):
    return ha.solve(A, b, delta, **keywords).objective


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_forward_mode_and_torch_func_have_the_derivatives_of_reverse_mode():
    def outputs(A, b, delta):
        fit = ha.solve(A, b, delta)
        return fit.x, fit.y, fit.objective

    inputs = tuple(tracked(A, B[:, 0], 0.1))
    assert torch.autograd.gradcheck(outputs, inputs, fast_mode=True, check_forward_ad=True)
    wanted = torch.autograd.functional.jacobian(outputs, inputs)
    for jacobian in torch.func.jacrev, torch.func.jacfwd:
        torch.testing.assert_close(jacobian(outputs, argnums=(0, 1, 2))(*inputs), wanted)


def test_vmap_solves_one_batch_and_composes_with_grad(monkeypatch):
    sides, wanted, calls = torch.tensor(B.T), ha.solve(A, B, 0.1), []
    run = Job.solution
    monkeypatch.setattr(Job, "solution", lambda job: calls.append(1) or run(job))
    fit = torch.func.vmap(lambda b: ha.solve(A, b, 0.1))(sides)
    assert (len(calls), fit.backend, fit.engine) == (1, "torch", "fused")
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).x, wanted.x.T)
    slopes = torch.func.vmap(torch.func.grad(lambda b: value(A, b)))(sides)
    np.testing.assert_allclose(slopes, -wanted.y.T)


@pytest.mark.parametrize("mapped", ["A", "b", "delta", "weights", "row_weights"])
def test_any_input_may_be_mapped_inside_a_map_over_delta_and_b(mapped):
    given = {"A": A, "weights": np.linspace(1, 2, 7), "row_weights": np.linspace(1, 2, 4)}
    given = {name: torch.tensor(one) for name, one in given.items()}

    def x(factor, b, delta):
        own = given | {"b": b, "delta": delta}
        return ha.solve(**own | {mapped: own[mapped] * factor}).x

    factors, sides, deltas = map(torch.tensor, ([1.0, 2.0, 0.5], B.T, [0.1, 0.3]))
    found = torch.func.vmap(torch.func.vmap(x, (0, None, None)), (None, 0, 0))(
        factors, sides, deltas
    )
    for i, j in np.ndindex(2, 3):
        torch.testing.assert_close(found[i, j], x(factors[j], sides[i], deltas[i]))


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # from PyTorch's own graph break
def test_a_compiled_model_may_call_it():
    (b,) = tracked(B[:, 0])
    torch.compile(lambda b: 2 * value(A, b * 1), backend="eager")(b).backward()
    np.testing.assert_allclose(b.grad, -2 * ha.solve(A, B[:, 0], 0.1).y)


def test_auto_keeps_the_gradient_and_a_named_backend_warns_that_it_cannot():
    (b,) = tracked(B[:, 0])
    assert value(A, b, backend="auto").requires_grad
    with pytest.warns(RuntimeWarning, match="cannot carry"):
        assert isinstance(value(A, b, backend="numpy"), np.floating)
    with pytest.raises(TypeError, match="Call solve there"):
        torch.func.grad(lambda b: ha.solve_path(A, b).objectives[-1])(b)


def test_an_older_pytorch_in_the_process_breaks_no_call(monkeypatch):
    monkeypatch.delattr(torch.compiler, "is_compiling")
    assert ha.solve([[2.0]], [3.0], 1.0).x == 1


@pytest.mark.parametrize("engine", ["fused", "array", "lp"])
def test_at_a_tie_the_jacobian_is_that_of_one_side(engine):
    matrix, b = np.array([[1.0, 0, 1], [0, 1, 1]]), torch.ones(2, dtype=torch.float64)
    found = torch.func.jacrev(lambda b: ha.solve(matrix, b, 0.25, engine=engine).x)(b)
    assert found.round(decimals=9).tolist() in (
        [[1, -1], [0, 0], [0, 1]],
        [[0, 0], [-1, 1], [1, 0]],
    )


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_second_derivatives_are_right_in_all_four_modes():
    matrix, turn = torch.tensor(A), torch.tensor(gaussian(4, 7, seed=1)[0])

    def size(t):
        return ha.solve(matrix + t * turn, B[:, 0], 0.2).x.square().sum()

    wanted = float(size(1e-4) - 2 * size(0.0) + size(-1e-4)) / 1e-8
    for outer, inner in product([torch.func.jacfwd, torch.func.jacrev], repeat=2):
        assert float(outer(inner(size))(matrix.new_zeros(()))) == pytest.approx(wanted, rel=1e-4)


def test_a_stack_has_gradients_and_a_vmap_over_matrices_is_one_stack(monkeypatch):
    matrices, sides = tracked(np.stack([A, 2 * A[::-1], A[:, ::-1]]), np.stack([B, -B])[:, None])
    assert torch.autograd.gradcheck(
        lambda A, b: ha.solve(A, b, [0.1, 0.3]).x, (matrices, sides), fast_mode=True
    )
    calls, run = [], Job.solution
    monkeypatch.setattr(Job, "solution", lambda job: calls.append(1) or run(job))
    slopes = torch.func.vmap(torch.func.grad(lambda A: value(A, B[:, 0])))(matrices.detach())
    assert len(calls) == 1
    fit = ha.solve(matrices.detach(), B[:, 0], 0.1)
    torch.testing.assert_close(slopes, fit.y[:, :, None] * fit.x[:, None])


def test_a_vmap_over_nothing_gives_nothing():
    assert torch.func.vmap(lambda b: ha.solve(A, b, 0.1).x)(torch.zeros(0, 4)).shape == (0, 7)
    assert torch.func.vmap(lambda A: ha.solve(A, B, 0.1).x)(torch.zeros(0, 4, 7)).shape == (0, 7, 2)
