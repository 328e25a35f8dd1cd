"""Decides where a call is solved, and in whose arrays it answers."""

import sys
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import HOST, Backend, BackendError, backend_of, choose_backend
from .._backends.base import GPU_COPIES
from .._backends.choice import PLAIN_TYPES, borrower, has_compiled, is_cupy_operator, is_tensor
from .._input.matrices import is_operator, is_sparse
from .._input.options import Options
from .._matrices import MATRICES, dense_data

# What "auto" sends to a GPU. One block solves one problem about as fast as one CPU core, so the
# gain comes from a batch that fills the card, with enough work to repay launches and transfers.
GPU_BATCH = 256
GPU_WORK = 10**6  # batch * (m + n)
#: With so many rows and columns, even one path reads enough to repay its upload and its waits.
LONG_PATH = 10_000
#: A core solves a problem in about k * k * (m + n) / CORE_RATE seconds, with k = min(m, n). That is
#: five pivots for each of k / 20 nonzeros, which read 2 bytes of each active entry at 25 GB/s.
CORE_RATE = 2e12
#: The measured seconds of importing CuPy, and of compiling a kernel. A process pays each once.
IMPORT_SECONDS, COMPILE_SECONDS = 1, 10
#: The CPU must take this many times as long as those, since its time is only an estimate.
REQUIRED_GAIN = 2


class Route(NamedTuple):
    """Where a call is solved, and in whose arrays it answers."""

    backend: Backend
    home: Backend


ON_HOST = Route(HOST, HOST)


def routed(
    options: Options, A: Any, name: str = "A", size: tuple[int, ...] | None = None, **others: Any
) -> Route:
    """Return the route of a call. A may be a `Matrix` of this package's own.

    `size` is (m, n, batch), by default from the shapes of A and of the first of the `others`.
    """
    if options.backend is None and PLAIN_TYPES.issuperset(map(type, (A, *others.values()))):
        return ON_HOST
    held = A if isinstance(A, MATRICES) else None
    array = A if held is None else dense_data(held)
    wanted = options.backend
    if is_cupy_operator(A):  # its products run on the GPU, and the pivots on the host
        home = choose_backend("cupy" if wanted in (None, "auto") else wanted, **others)
        return Route(backend=HOST, home=home)
    if wanted == "auto" and (array is None or is_operator(A)):
        wanted = "numpy"
    home = choose_backend(wanted, **{name: HOST.zeros(0) if array is None else array}, **others)
    if wanted == "auto" and home is HOST and not is_sparse(array):
        shape = (held or A).shape if hasattr(held or A, "shape") else ()
        sides = getattr(next(iter(others.values()), None), "shape", ())
        entries = prod(getattr(array, "shape", ()))
        home = _quicker_backend(size or _size_of(shape, sides), entries, options)
        if tensors := [one for one in (array, *others.values()) if is_tensor(one)]:
            return Route(backend=home, home=cast(Backend, backend_of(tensors[0])))
    if options.engine in ("auto", "fused") and (solver := borrower(home)):
        return Route(backend=solver, home=home)
    return Route(backend=home, home=home)


def gpu_of(X: Any) -> Backend | None:
    """Return the backend of the GPU that X lies on, or None if it lies on none."""
    home = choose_backend("auto", X=X)
    return None if home.name == "numpy" else home


def backend_for(X: Any, wanted: str | None) -> Backend | str | None:
    """Return the backend for an estimator's data. What came from a GPU is solved there."""
    gpu = gpu_of(X)
    return gpu if gpu and wanted in (None, "auto", "cupy") else wanted


def _size_of(shape: tuple[int, ...], sides: tuple[int, ...]) -> tuple[int, ...]:
    """Return m, n and the number of problems, or less for shapes that will be refused later."""
    try:
        stacked = prod(np.broadcast_shapes(shape[:-2], sides[:-2]))
    except ValueError:
        return ()
    return (*shape[-2:], stacked * prod(sides[1:][-1:]))


def _quicker_backend(size: tuple[int, ...], entries: int, options: Options) -> Backend:
    """Return the GPU if an array of so many entries fits there and should pay, or else the host."""
    if len(size) != 3:
        return HOST
    m, n, batch = size
    fills_a_card = batch >= GPU_BATCH and batch * (m + n) >= GPU_WORK
    is_long = (
        min(m, n) >= LONG_PATH and entries == m * n
    )  # and so neither a stack nor a Gram matrix
    if not (fills_a_card or is_long):
        return HOST
    kernel = "advance_round" if fills_a_card else "advance_shared"
    unpaid = _unpaid_seconds("ratio_test" if options.engine == "array" else kernel)
    on_cpu = max(1, batch / options.threads) * min(m, n) ** 2 * (m + n) / CORE_RATE
    if on_cpu >= REQUIRED_GAIN * unpaid:
        with suppress(BackendError):
            gpu = choose_backend("cupy")
            if GPU_COPIES * 8 * entries <= gpu.free_bytes():
                return gpu
    return HOST


def _unpaid_seconds(kernel: str) -> int:
    """Return the seconds that this process would still wait before it could launch the kernel."""
    importing = 0 if "cupy" in sys.modules else IMPORT_SECONDS
    return importing + (0 if has_compiled(kernel) else COMPILE_SECONDS)
