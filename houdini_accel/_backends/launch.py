"""The one way in which a CUDA kernel is launched.

CuPy checks nothing about a raw kernel's arguments, and a wrong one corrupts memory in silence. So
each is checked here against the type and the shape that the kernel's own source declares.
"""

from math import prod
from typing import Any

import cupy
import numpy as np

from .base import BackendError, Card
from .cuda_source import OPTIONS, Field, parameters_of, source_of

THREADS = 256  # as in kernels/cuda/team.cuh
RESERVED_DOUBLES = 88  # RESERVED there
#: What a block may use beyond those, within the 48 KB that every GPU gives unasked.
SHARED_DOUBLES = 48 * 1024 // 8 - RESERVED_DOUBLES
#: The driver of a recent card keeps this much of a multiprocessor's shared memory for each block.
DRIVER_BYTES = 1024

#: The kernels that this process has compiled, by name.
COMPILED: dict[str, Any] = {}


def shared_room(card: Card, blocks: int) -> int:
    """Return the shared doubles that each of so many blocks may have, if all run at once."""
    together = -(-blocks // card.processors)
    own_bytes = card.shared_bytes // together - DRIVER_BYTES
    return min(SHARED_DOUBLES, own_bytes // 8 - RESERVED_DOUBLES)


def _compiled(kernel: str) -> Any:
    """Compile a kernel at its first use, and return it."""
    if kernel in COMPILED:
        return COMPILED[kernel]
    compiled = cupy.RawKernel(source_of(kernel), kernel, options=OPTIONS)
    try:
        compiled.compile()
    except Exception as error:
        raise BackendError(
            f"The CUDA kernel {kernel} did not compile: {error}\nPass backend='numpy' for now, and "
            "report this with the output of `python -m houdini_accel doctor`."
        ) from error
    return COMPILED.setdefault(kernel, compiled)


def launch(kernel: str, blocks: int, values: dict[str, Any], shared_doubles: int = 0) -> None:
    """Launch on the current device and stream. `values` holds every field of every parameter."""
    parameters = parameters_of(kernel)
    if (names := {field.name for fields in parameters for field in fields}) != values.keys():
        raise TypeError(
            f"{kernel} has missing or unknown arguments: {sorted(names ^ values.keys())}"
        )
    if not (0 < blocks < 2**31 and 0 <= shared_doubles <= SHARED_DOUBLES):
        raise ValueError(
            f"{kernel} cannot run {blocks} blocks with {shared_doubles} shared doubles"
        )
    device = cupy.cuda.Device().id
    records = tuple(
        np.array(
            [tuple(_checked(field, values, device) for field in fields)],
            [(field.name, field.dtype if field.shape is None else np.uint64) for field in fields],
        )
        for fields in parameters
    )
    shared_bytes = 8 * (RESERVED_DOUBLES + shared_doubles)
    _compiled(kernel)((blocks,), (THREADS,), records, shared_mem=shared_bytes)


def _checked(field: Field, values: dict[str, Any], device: int) -> int | float:
    """Return a scalar itself or an array's address, if it is what the field declares."""
    value = values[field.name]
    if field.shape is None:
        if type(value) is not (int if field.dtype is np.int64 else float):
            raise TypeError(f"{field.name} must be a {field.dtype.__name__} scalar, not {value!r}")
        return value
    shape = tuple(
        prod(int(values.get(factor, factor)) for factor in length.split(" * "))
        for length in field.shape
    )
    if not (
        isinstance(value, cupy.ndarray)
        and (value.dtype, value.shape, value.device.id) == (field.dtype, shape, device)
        and value.flags.c_contiguous
    ):
        raise TypeError(
            f"{field.name} must be a contiguous {field.dtype.__name__} array of shape {shape} "
            f"on GPU {device}"
        )
    return value.data.ptr
