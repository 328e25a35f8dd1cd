"""A stand-in for CuPy, whose arrays live in host memory and whose raw kernels are emulated.

It is stricter than CuPy wherever CuPy would hide a mistake: it refuses implicit transfers, work on
the wrong device, indices out of range and arguments that do not match a kernel, and its `empty`
is full of garbage. It counts each time that the host would have to wait. Where the real CuPy is
installed, every function must exist there and accept the arguments that it gets.
"""

import inspect
import operator
import sys
from collections import Counter
from contextlib import contextmanager, suppress
from functools import cache
from time import perf_counter
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.sparse

from . import emulator

try:
    import cupy as real_cupy
    from array_api_compat import cupy as real_namespace
except ImportError:
    real_cupy = real_namespace = None

#: What NumPy does the same way, and CuPy does without making the host wait.
MIRRORED = """
    abs all any arange argmax argmin ascontiguousarray astype broadcast_to concat cumulative_sum
    isdtype isfinite matrix_transpose max maximum mean min minimum reshape searchsorted sign sqrt
    stack sum take take_along_axis where zeros
""".split()  # noqa: SIM905
#: What CuPy 13 has only through array-api-compat.
RECENT = {"astype", "concat", "cumulative_sum", "isdtype", "matrix_transpose"}


class Machine:
    """The emulated machine's settings, and what has happened on it."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.device, self.free_bytes, self.processors = 0, 8 << 30, 4
        self.memory = {"MaxSharedMemoryPerMultiprocessor": 164 << 10}  # an A100's
        self.falling, self.sanitizer, self.edit_source = False, None, lambda source: source
        self.counts = Counter()  # waits, bytes fetched and sent, operations, barriers, launches
        self.resident = 3  # blocks that take turns, from barrier to barrier
        self.fetched = self.posts = None  # in the last launch, if the sanitizer is "reads"
        self.shared_bytes = 0  # of each block, in the last launch
        self.pool_limit, self.scatter_limit = 0, 2**31
        self.serial = False  # whether a block is one thread
        self.busy_seconds = 0.0  # spent on work that a device would do
        self.addressed = {}  # arrays whose address was taken since the last launch


machine = Machine()


@contextmanager
def _as_the_device():
    start = perf_counter()
    yield
    machine.busy_seconds += perf_counter() - start


class OutOfMemoryError(MemoryError):
    pass


def _unwrap(value):
    if isinstance(value, ndarray):
        if value._device != machine.device:
            raise ValueError(f"an array on device {value._device} was used on {machine.device}")
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrap, value))
    return value


def _wrap(value):
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _on_device(function):
    def call(*arguments, **keywords):
        machine.counts["operations"] += 1
        arguments, keywords = _unwrap(arguments), {k: _unwrap(v) for k, v in keywords.items()}
        with _as_the_device():
            return _wrap(function(*arguments, **keywords))

    return call


def _index(key):
    key = _unwrap(key)
    for part in key if isinstance(key, tuple) else (key,):
        if isinstance(part, np.ndarray) and part.dtype == bool:
            machine.counts["waits"] += 1
    return key


class ndarray:
    __array_ufunc__ = None

    def __init__(self, array):
        if array.flags.owndata:
            if array.nbytes > machine.free_bytes:
                raise OutOfMemoryError(f"Out of memory allocating {array.nbytes} bytes.")
            machine.counts["largest"] = max(machine.counts["largest"], array.nbytes)
        self._array, self._device = array, machine.device

    shape = property(lambda self: self._array.shape)
    ndim = property(lambda self: self._array.ndim)
    size = property(lambda self: self._array.size)
    dtype = property(lambda self: self._array.dtype)
    flags = property(lambda self: self._array.flags)
    device = property(lambda self: Device(self._device))
    T = property(lambda self: self._view(self._array.T))

    @property
    def data(self):
        machine.addressed[self._array.ctypes.data] = self._array
        return SimpleNamespace(ptr=self._array.ctypes.data)

    def _view(self, array):
        view = ndarray(np.asarray(array))
        view._device = self._device
        return view

    def get(self):
        machine.counts.update(waits=1, fetched=self._array.nbytes)
        return self._array.copy()

    def __array__(self, *arguments, **keywords):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __len__(self):
        return len(self._array)

    def __getitem__(self, key):
        return self._view(self._array[_index(key)])

    def __setitem__(self, key, value):
        machine.counts["operations"] += 1
        parts = key if isinstance(key, tuple) else (key,)
        scattered = [
            n for n, part in zip(self.shape, parts, strict=False) if isinstance(part, ndarray)
        ]
        if scattered and np.prod(scattered) >= machine.scatter_limit:
            raise IndexError("CuPy 13 would wrap this scatter's flat index around")
        _unwrap(self)[_index(key)] = _unwrap(value)

    def set(self, array):
        if not (self.flags.c_contiguous and array.flags.c_contiguous and array.dtype == self.dtype):
            raise ValueError("set needs contiguous arrays of one type")
        machine.counts.update(operations=1, sent=array.nbytes)
        self._array[...] = array

    def diagonal(self, offset=0, axis1=0, axis2=1):
        return self._view(self._array.diagonal(offset, axis1, axis2))


for _name in "add sub mul truediv floordiv mod pow matmul and_ or_ xor".split():  # noqa: SIM905
    _operation, _name = _on_device(getattr(operator, _name)), _name.rstrip("_")
    setattr(ndarray, f"__{_name}__", _operation)
    setattr(ndarray, f"__r{_name}__", lambda self, other, call=_operation: call(other, self))
for _name in "lt le eq ne gt ge neg invert imul iadd".split():  # noqa: SIM905
    setattr(ndarray, f"__{_name}__", _on_device(getattr(operator, _name)))


class Device:
    def __init__(self, device=None):
        self.id = machine.device if device is None else device

    mem_info = property(lambda self: (machine.free_bytes, machine.free_bytes))
    attributes = property(lambda self: {"MultiProcessorCount": machine.processors} | machine.memory)

    def __enter__(self):
        self._before, machine.device = machine.device, self.id

    def __exit__(self, *_):
        machine.device = self._before


class RawKernel:
    def __init__(self, code, name, options=()):
        self.code, self.name = code, name

    def compile(self):
        with _as_the_device():
            emulator.library(machine.edit_source(self.code), self.name, machine.serial)

    def __call__(self, grid, block, args, *, shared_mem=0):
        source, records = machine.edit_source(self.code), [_packed(value) for value in args]
        signature = emulator.library(source, self.name, machine.serial)
        sizes = [signature.parameter_size(i) for i in range(signature.parameter_count())]
        if sizes != [len(record) for record in records]:
            raise TypeError(f"{self.name} takes records of {sizes} bytes")
        (blocks,), (threads,) = grid, block
        if blocks < 1 or threads % 32 or not 32 < threads <= 1024 or shared_mem > 48 * 1024:
            raise ValueError(f"no GPU runs {grid} blocks of {block} with {shared_mem} shared bytes")
        launch = (
            source,
            self.name,
            (blocks, threads, shared_mem, machine.falling, machine.resident),
            records,
        )
        arrays, machine.addressed = machine.addressed, {}
        with _as_the_device():
            if machine.sanitizer == "reads":
                barriers, machine.fetched, machine.posts = emulator.run_counted(*launch, arrays)
            elif machine.sanitizer:
                barriers = emulator.run_sanitized(*launch, machine.sanitizer, arrays)
            else:
                barriers = emulator.run(*launch, machine.serial)
        machine.shared_bytes = shared_mem
        machine.counts.update({self.name: 1, f"{self.name} barriers": barriers})


def _packed(value):
    """The bytes that CuPy passes for a kernel argument."""
    if isinstance(value, ndarray):
        value = np.uint64(value.data.ptr)
    elif type(value) in (bool, int, float):
        value = np.array(value)  # bool, long long and double
    if not isinstance(value, np.ndarray | np.generic) or value.size != 1:
        raise TypeError(f"CuPy cannot pass {value!r} to a kernel")
    return value.tobytes()


class csr_matrix:
    def __init__(self, matrix):
        self._matrix = scipy.sparse.csr_array(matrix, copy=True)
        self.shape, self.ndim, self.data = matrix.shape, 2, ndarray(self._matrix.data)

    def get(self):
        machine.counts["waits"] += 1
        return self._matrix.copy()

    def __matmul__(self, other):
        return _wrap(self._matrix @ _unwrap(other))


def asarray(a, dtype=None):
    if isinstance(a, ndarray) and dtype is None:
        return a
    machine.counts.update(operations=1, sent=np.asarray(a).nbytes)
    machine.counts["pinned"] = max(machine.counts["pinned"], np.asarray(a).nbytes)
    return ndarray(np.array(a, dtype))


class LinearOperator:
    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def matvec(self, vector):
        return self.matrix @ vector

    def rmatvec(self, vector):
        return vector @ self.matrix


def asnumpy(a):
    return a.get()


def empty(shape, dtype=float):
    garbage = np.nan if np.dtype(dtype).kind == "f" else -(2**30)
    with _as_the_device():
        return ndarray(np.full(shape, garbage, dtype))


def _silent_inverse(matrices):
    with suppress(np.linalg.LinAlgError):
        return np.linalg.inv(matrices)
    return np.stack([*map(_silent_inverse, matrices)]) if matrices.ndim > 2 else matrices * np.nan


@cache
def _real_signature(name):
    target = operator.attrgetter(name)(
        real_namespace if name in RECENT else real_cupy
    )  # fails for a name that CuPy lacks
    with suppress(TypeError, ValueError):
        return inspect.signature(target)


def _as_in_cupy(name, function):
    def call(*arguments, **keywords):
        with _as_the_device():  # this check is no work of the product's
            if real_cupy and (signature := _real_signature(name)):
                signature.bind(*arguments, **keywords)
        return function(*arguments, **keywords)

    return call


def _modules():
    functions = {name: _on_device(getattr(np, name)) for name in MIRRORED}
    functions |= {"asarray": asarray, "asnumpy": asnumpy, "empty": empty, "RawKernel": RawKernel}
    functions["from_dlpack"] = lambda array: array.on_device
    functions["get_default_memory_pool"] = lambda: SimpleNamespace(
        free_bytes=lambda: 0, used_bytes=lambda: 0, get_limit=lambda: machine.pool_limit
    )
    names = "cupy", "cupyx", "cupyx.scipy", "cupyx.scipy.sparse", "cupyx.scipy.sparse.linalg"
    modules = {name: ModuleType(name) for name in (*names, "array_api_compat.cupy")}
    modules["cupyx.scipy.sparse.linalg"].LinearOperator = LinearOperator
    vars(modules["cupy"]).update(
        {name: _as_in_cupy(name, function) for name, function in functions.items()},
        ndarray=ndarray,
        float32=np.float32,
        float64=np.float64,
        int32=np.int32,
        int64=np.int64,
        add=SimpleNamespace(at=_as_in_cupy("add.at", _on_device(np.add.at))),
        __version__="13.6.0",
        cuda=SimpleNamespace(
            Device=_as_in_cupy("cuda.Device", Device),
            runtime=SimpleNamespace(
                is_hip=False, getDeviceProperties=lambda _: {"name": b"emulated"}
            ),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        ),
        linalg=SimpleNamespace(inv=_as_in_cupy("linalg.inv", _on_device(_silent_inverse))),
    )
    vars(modules["array_api_compat.cupy"]).update(vars(modules["cupy"]))
    for name in RECENT:
        delattr(modules["cupy"], name)
    vars(modules["cupyx.scipy.sparse"]).update(csr_matrix=csr_matrix, spmatrix=csr_matrix)
    modules["cupyx"].scipy, modules["cupyx.scipy"].sparse = (
        modules["cupyx.scipy"],
        modules["cupyx.scipy.sparse"],
    )
    return modules


#: The product's modules that bind CuPy when they are imported.
BOUND = [
    f"houdini_accel.{name}" for name in ("_backends.cupy", "_backends.launch", "_engines.cuda")
]


def _forget(name):
    package, _, module = name.rpartition(".")
    if name in BOUND:
        vars(sys.modules[package]).pop(module, None)
    return sys.modules.pop(name, None)


@contextmanager
def installed():
    """Within it, `import cupy` gives the stand-in."""
    modules = _modules()
    before = {name: _forget(name) for name in [*modules, *BOUND]}
    sys.modules.update(modules)
    machine.reset()
    try:
        yield machine
    finally:
        for name, module in before.items():
            _forget(name)
            if module:
                sys.modules[name] = module
