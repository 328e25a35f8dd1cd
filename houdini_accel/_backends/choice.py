"""Finds the backend that an array lives on, or that the caller named."""

import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

import array_api_compat
import numpy as np
import scipy.sparse

from . import native
from .base import Backend, BackendError
from .numpy import HOST

ON_HOST, ON_CUDA = (1, 3), 2  # DLPack's kinds of device
#: What most arguments are. No other library needs to be asked about these.
PLAIN_TYPES = frozenset([np.ndarray, float, int, bool, str, list, type(None)])
REMEDIES = {
    "cupy": "Install the extra for your driver, houdini-accel[cuda12] or houdini-accel[cuda13]",
    "jax": "Install houdini-accel[jax]",
}


def _load(name: str, *place: Any) -> Backend:
    """Import an array library and return its backend, or say how to install it."""
    try:
        import_module(name)
    except ImportError as error:
        raise BackendError(
            f"backend={name!r} cannot run: {error}. {REMEDIES[name]}, or pass backend='numpy'."
        ) from error
    return import_module(f"{__package__}.{name}").open_backend(*place)


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Say whether the value has this class, without importing a library that is not loaded yet."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_cupy_sparse(value: Any) -> bool:
    """Say whether the value is a sparse matrix of CuPy's."""
    return any(_is_instance(value, "cupyx.scipy.sparse", kind) for kind in ("spmatrix", "sparray"))


def is_cupy_operator(value: Any) -> bool:
    """Say whether the value is a LinearOperator of CuPy's."""
    return _is_instance(value, "cupyx.scipy.sparse.linalg", "LinearOperator")


def is_tensor(value: Any) -> bool:
    """Say whether the value is a PyTorch tensor."""
    return _is_instance(value, "torch", "Tensor")


def is_transformed(*values: Any) -> bool:
    """Say whether any value is a PyTorch tensor inside `torch.func`'s grad, jvp or vmap."""
    torch: Any = sys.modules.get("torch")
    return any(map(is_tensor, values)) and torch._C._are_functorch_transforms_active()


def needs_gradient(*values: Any) -> bool:
    """Say whether any value is a PyTorch tensor whose derivatives are recorded, in either mode."""
    torch: Any = sys.modules.get("torch")
    return any(
        (one.requires_grad and torch.is_grad_enabled())
        or torch.autograd.forward_ad.unpack_dual(one).tangent is not None
        for one in filter(is_tensor, values)
    )


def has_derivatives(*values: Any) -> bool:
    """Say whether JAX traces any of the values, or PyTorch transforms or records it."""
    others = [value for value in values if type(value) not in PLAIN_TYPES]
    return bool(others) and (
        is_traced(*others) or is_transformed(*others) or needs_gradient(*others)
    )


def is_on_host(value: Any) -> bool:
    """Say whether the value lies in the host's memory, in whatever library's array."""
    home = backend_of(value)
    if home is None or home is HOST:
        return True
    return home.name != "cupy" and home.dlpack_device()[0] in ON_HOST


def has_compiled(kernel: str) -> bool:
    """Say whether this process has compiled the CUDA kernel, without importing CuPy."""
    return kernel in getattr(sys.modules.get(f"{__package__}.launch"), "COMPILED", ())


def is_traced(*values: Any) -> bool:
    """Say whether any value is traced by JAX's jit, vmap or grad."""
    return any(_is_instance(value, "jax.core", "Tracer") for value in values)


def backend_of(value: Any) -> Backend | None:
    """Return the backend that holds this value, or None for lists, tables and the like."""
    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        return HOST
    if _is_instance(value, "cupy", "ndarray"):
        return _load("cupy", value)
    if is_cupy_sparse(value):
        return _load("cupy", value.data)
    if _is_instance(value, "jax", "Array"):
        return _load("jax", value)
    if is_tensor(value):
        return _load("torch", value)
    is_read_as_numpy = isinstance(value, np.generic) or _is_instance(value, "dask.array", "Array")
    if is_read_as_numpy or not array_api_compat.is_array_api_obj(value):
        return None
    xp = array_api_compat.array_namespace(value)
    return Backend(xp.__name__.rpartition(".")[2], xp, array_api_compat.device(value))


def require_backend_name(name: Any) -> None:
    """Raise an error unless this names a backend, or is one."""
    if name not in (None, "auto", "numpy", "cupy", "jax") and not isinstance(name, Backend):
        raise ValueError(
            f"backend is {name!r}, which is unknown. Pass 'numpy', 'cupy', 'jax', 'auto' or None."
        )


def choose_backend(name: str | Backend | None, **inputs: Any) -> Backend:
    """Return the backend called `name`, or for None the one that all the inputs are on.

    "auto" takes a GPU only if an input is on it: see `_placement/routing.py` for the rest.
    """
    if isinstance(name, Backend):
        return name
    require_backend_name(name)
    if name == "numpy":
        return HOST
    if name == "auto":
        for value in inputs.values():
            with suppress(BackendError):
                if (home := backend_of(value)) and (borrower(home) or home).name == "cupy":
                    return home
        return HOST
    backend = _home(name, inputs)
    if backend.name == "jax":
        import_module(f"{__package__}.jax").require_x64()
    return backend


def borrower(home: Backend) -> Backend | None:
    """Return the backend whose fused kernel can read this one's arrays in place, or None."""
    if home.name in ("numpy", "cupy"):
        return None
    kind, number = home.dlpack_device()
    if kind == ON_CUDA:
        with suppress(BackendError):
            return _load("cupy", None, number)
    return HOST if kind in ON_HOST and native.kernel else None


def _home(name: str | None, inputs: dict[str, Any]) -> Backend:
    """Return the named backend on the inputs' device, or without a name the inputs' own."""
    if traced := [key for key, value in inputs.items() if is_traced(value)]:
        raise TypeError(
            f"{traced[0]} is traced by JAX, but the shapes of this call's result depend on its "
            "values. Under jit, vmap and grad, call solve."
        )
    homes = {key: home for key, value in inputs.items() if (home := backend_of(value))}
    if name is not None:
        return next((home for home in homes.values() if home.name == name), None) or _load(name)

    if any(home.mixes_with_numpy for home in homes.values()):
        homes = {key: home for key, home in homes.items() if home != HOST}
        homes = {key: home for key, home in homes.items() if home.device is not None} or homes
    if len(set(homes.values())) > 1:
        places = ", ".join(f"{key} is in {home}" for key, home in homes.items())
        raise ValueError(
            f"The inputs are on different devices: {places}. "
            "Move them to one device, or pass backend= to have them moved."
        )
    return next(iter(homes.values()), HOST)


def to_numpy(array: Any) -> np.ndarray:
    """Bring an array from any backend to the host.

    Parameters
    ----------
    array : array_like
        An array of any Array API library, on any device. A sparse array is made dense.

    Returns
    -------
    numpy.ndarray
        It shares memory with `array` where it can.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.to_numpy(ha.solve([[2.0]], [3.0], 1.0).x)
    array([1.])
    """
    if is_cupy_sparse(array):
        array = array.get()
    if scipy.sparse.issparse(array):
        return array.toarray()
    return np.asarray((backend_of(array) or HOST).to_host(array))
