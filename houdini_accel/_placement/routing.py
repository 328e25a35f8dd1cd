"""Decides where a call is solved, and in whose arrays it answers."""

from contextlib import suppress
from math import ceil, inf, prod
from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import HOST, Backend, BackendError, backend_of, choose_backend
from .._backends.base import GPU_COPIES, Card
from .._backends.choice import PLAIN_TYPES, borrower, is_cupy_operator, is_tensor
from .._engines.gpu_plan import pivot_seconds
from .._input.matrices import is_operator, is_sparse
from .._input.options import Options
from .._matrices import MATRICES, dense_data

# What "auto" sends to a GPU. One block solves one problem about as fast as one CPU core, so the
# gain comes from a batch that fills the card, with enough work to repay launches and transfers.
GPU_BATCH = 256
GPU_WORK = 10**6  # batch * (m + n)
# A few paths go there if the CPU would take twice as long as the upload and the GPU's pivots. The
# margin is there because the GPU's time is an estimate.
REQUIRED_GAIN = 2
SUPPORT_SHARE = 1 / 20  # a guess at the last support, as a share of min(m, n)
PIVOTS_FOR_EACH = 5  # about the pivots for each nonzero, on the paper's instances
CPU_RATE, UPLOAD_RATE = 25e9, 10e9  # assumed bytes a second, of the host's memory and of PCIe
GPU_START = 0.1  # assumed seconds, to load the kernels and to scale and certify on the card
#: A card that none beats. Where it would lose, CUDA is not even started to ask about the real one.
IDEAL_CARD = Card(processors=1024, bandwidth=inf)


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
        home = _quicker_backend(size or _size_of(shape, sides), prod(getattr(array, "shape", ())))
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


def _quicker_backend(size: tuple[int, ...], entries: int) -> Any:
    """Return the GPU if an array of so many entries fits there and should pay, or else the host."""
    if len(size) != 3:
        return HOST
    m, n, batch = size
    fills_a_card = batch >= GPU_BATCH and batch * (m + n) >= GPU_WORK
    if fills_a_card or _repays_the_upload(m, n, entries, IDEAL_CARD):
        with suppress(BackendError):
            gpu: Any = choose_backend("cupy")
            fits = GPU_COPIES * 8 * entries <= gpu.free_bytes()
            if fits and (fills_a_card or _repays_the_upload(m, n, entries, gpu.card())):
                return gpu
    return HOST


def _repays_the_upload(m: int, n: int, entries: int, card: Card) -> bool:
    """Say whether one path through a dense A should be much quicker on this card.

    Both sides are charged for a pivot at the middle of the path, where half of the last support is
    active. The CPU reads 2 bytes for each entry of the active lines.
    """
    if not 0 < entries == m * n:  # it is empty, a stack or a Gram matrix
        return False
    support = SUPPORT_SHARE * min(m, n)
    pivots, active = PIVOTS_FOR_EACH * support, ceil(support / 2)
    on_cpu = pivots * 2 * active * (m + n) / CPU_RATE
    on_gpu = GPU_START + 8 * entries / UPLOAD_RATE + pivots * pivot_seconds((m, n), active, card)
    return on_cpu >= REQUIRED_GAIN * on_gpu
