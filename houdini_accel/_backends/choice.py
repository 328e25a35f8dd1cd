"""Finds the backend that an array lives on, or that the caller named."""

import sys
from importlib import import_module
from typing import Any

import array_api_compat
import numpy as np
import scipy.sparse

from .base import Backend, BackendError
from .numpy import HOST

REMEDIES = {
    "cupy": "Install the extra for your driver, houdini-accel[cuda12] or houdini-accel[cuda13]",
    "jax": "Install houdini-accel[jax]",
}


def _load(name: str, array: Any = None) -> Backend:
    try:
        import_module(name)
    except ImportError as error:
        raise BackendError(
            f"backend={name!r} cannot run: {error}. {REMEDIES[name]}, or pass backend='numpy'."
        ) from error
    return import_module(f"{__package__}.{name}").open_backend(array)


def _is_instance(value: Any, module: str, name: str) -> bool:
    """A check that imports nothing: nobody holds an array of a library that is not loaded."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_cupy_sparse(value: Any) -> bool:
    return any(_is_instance(value, "cupyx.scipy.sparse", kind) for kind in ("spmatrix", "sparray"))


def is_traced(*values: Any) -> bool:
    return any(_is_instance(value, "jax.core", "Tracer") for value in values)


def backend_of(value: Any) -> Backend | None:
    """The backend that holds this value, or None for lists, tables and the like."""
    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        return HOST
    if _is_instance(value, "cupy", "ndarray"):
        return _load("cupy", value)
    if is_cupy_sparse(value):
        return _load("cupy", value.data)
    if _is_instance(value, "jax", "Array"):
        return _load("jax", value)
    if isinstance(value, np.generic) or not array_api_compat.is_array_api_obj(value):
        return None
    xp = array_api_compat.array_namespace(value)
    return Backend(xp.__name__.rpartition(".")[2], xp, array_api_compat.device(value))


def choose_backend(name: str | Backend | None, **inputs: Any) -> Backend:
    """The backend called `name`, or for None the one that all the inputs are on."""
    if isinstance(name, Backend):
        return name
    if name not in (None, "auto", "numpy", "cupy", "jax"):
        raise ValueError(
            f"backend is {name!r}, which is unknown. Pass 'numpy', 'cupy', 'jax', 'auto' or None."
        )
    if name == "numpy":
        return HOST
    if name == "auto":
        try:
            return choose_backend("cupy", **inputs)
        except BackendError:
            return HOST
    if traced := [key for key, value in inputs.items() if is_traced(value)]:
        raise TypeError(
            f"{traced[0]} is traced by JAX, but the shapes of this call's result depend on its "
            "values. Under jit, vmap and grad, call solve."
        )
    homes = {key: home for key, value in inputs.items() if (home := backend_of(value))}
    if name is not None:
        return next((home for home in homes.values() if home.name == name), None) or _load(name)

    if any(home.name == "jax" for home in homes.values()):  # JAX itself mixes with NumPy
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
