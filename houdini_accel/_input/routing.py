"""Decides where a call is solved, and in whose arrays it answers."""

from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .._backends import HOST, Backend, BackendError, backend_of, choose_backend
from .._backends.base import GPU_COPIES
from .._backends.choice import borrower, is_cupy_operator, is_tensor, is_transformed, needs_gradient
from .._matrices import dense_data
from .._model.warning import warn
from .gram_operator import placed_of
from .matrices import is_operator, is_sparse
from .options import Options

# What "auto" sends to a GPU. One block solves one problem about as fast as one CPU core, so the
# gain comes from a batch that fills the card, with enough work to repay launches and transfers.
GPU_BATCH = 256
GPU_WORK = 10**6  # batch * (m + n)
# A few paths go there if the CPU would take twice as long as the upload and the GPU's pivots.
SUPPORT_SHARE, PIVOTS_FOR_EACH = 1 / 20, 5  # guesses at the support, and at its pivots
CPU_RATE, UPLOAD_RATE, GPU_PIVOT, GPU_START = 25e9, 10e9, 1e-4, 0.1  # bytes a second, and seconds


def routed(
    options: Options, A: Any, name: str = "A", size: tuple[int, ...] | None = None, **others: Any
) -> Options:
    """With the backend that solves, and the caller's own as `home` if that is another.

    `size` is (m, n, batch), by default from the shapes of A and of the first of the `others`.
    """
    if is_transformed(A, *others.values(), options.weights, options.row_weights):
        raise TypeError(
            "This call is inside a torch.func transform, but the shapes of its result depend on "
            "the values of its inputs. Call solve there, or make this call outside the transform."
        )
    if needs_gradient(A, *others.values(), options.weights, options.row_weights):
        warn(
            "An input requires a gradient, which this call's result will not have. Call solve for "
            "gradients, or pass the input's detach()."
        )
    held = placed.matrix if (placed := placed_of(A)) else None
    array = A if held is None else dense_data(held)
    wanted = options.backend
    if is_cupy_operator(A):  # its products run on the GPU, and the pivots on the host
        home = choose_backend("cupy" if wanted in (None, "auto") else wanted, **others)
        return replace(options, backend=HOST, home=home)
    if wanted == "auto" and (array is None or is_operator(A)):
        wanted = "numpy"
    home = choose_backend(wanted, **{name: HOST.zeros(0) if array is None else array}, **others)
    if wanted == "auto" and home is HOST and not is_sparse(array):
        shape = (held or A).shape if hasattr(held or A, "shape") else ()
        sides = getattr(next(iter(others.values()), None), "shape", ())
        home = _weighed(size or _size_of(shape, sides), prod(getattr(array, "shape", ())))
        if tensors := [one for one in (array, *others.values()) if is_tensor(one)]:
            return replace(options, backend=home, home=backend_of(tensors[0]))
    if options.engine in ("auto", "fused") and (solver := borrower(home)):
        return replace(options, backend=solver, home=home)
    return replace(options, backend=home)


def gpu_of(X: Any) -> Backend | None:
    home = choose_backend("auto", X=X)
    return None if home.name == "numpy" else home


def backend_for(X: Any, wanted: str | None) -> Backend | str | None:
    """Data that came from a GPU is solved there, even once it has been read on the host."""
    gpu = gpu_of(X)
    return gpu if gpu and wanted in (None, "auto", "cupy") else wanted


def _size_of(shape: tuple[int, ...], sides: tuple[int, ...]) -> tuple[int, ...]:
    """Return m, n and the number of problems, or less for shapes that will be refused later."""
    try:
        stacked = prod(np.broadcast_shapes(shape[:-2], sides[:-2]))
    except ValueError:
        return ()
    return (*shape[-2:], stacked * prod(sides[1:][-1:]))


def _weighed(size: tuple[int, ...], entries: int) -> Any:
    if len(size) == 3 and (_fills_a_card(*size) or _repays_the_upload(size[0], size[1], entries)):
        with suppress(BackendError):
            gpu = choose_backend("cupy")
            if GPU_COPIES * 8 * entries <= gpu.free_bytes():
                return gpu
    return HOST


def _fills_a_card(m: int, n: int, batch: int) -> bool:
    return batch >= GPU_BATCH and batch * (m + n) >= GPU_WORK


def _repays_the_upload(m: int, n: int, entries: int) -> bool:
    """The CPU reads 2 bytes of each active line's entries, and on average half are active."""
    support = SUPPORT_SHARE * min(m, n)
    pivots = PIVOTS_FOR_EACH * support
    on_gpu = GPU_START + 8 * entries / UPLOAD_RATE + pivots * GPU_PIVOT
    return entries == m * n and pivots * support * (m + n) / CPU_RATE >= 2 * on_gpu
