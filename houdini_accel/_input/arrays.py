"""Turns what users bring into float64 arrays, or says what is wrong with it."""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse

from .._backends import HOST, Array, Backend, backend_of, to_numpy
from .._backends.choice import borrower
from .tables import explain_text

#: The significant bits of each narrow type, by its names in the array and table libraries.
NARROW_BITS = {
    **dict.fromkeys(["float32", "<f4", ">f4", "datatype(float)"], 24),
    **dict.fromkeys(["float16", "<f2", ">f2", "halffloat"], 11),
    "bfloat16": 8,
}


PYTHON_NUMBERS = frozenset([float, int, bool])


def require_real(kind: str, dtype: Any, name: str) -> None:
    """Raise an error unless the dtype, whose one-letter kind in NumPy is `kind`, is real."""
    if kind == "c":
        raise TypeError(
            f"{name} is complex, and only real problems are solved. "
            "Pass its real part, or stack the real and imaginary parts, without any row that is "
            "zero but for rounding."
        )
    if kind not in "biufO":
        raise TypeError(f"{name} has dtype {dtype}, which is not numeric. Pass real numbers.")


def _arrays_in(value: Any) -> list[Any]:
    """Return the value, or of nested lists every item that may have a type or a mask of its own."""
    if not isinstance(value, (list, tuple)):
        return [value]
    if PYTHON_NUMBERS.issuperset(map(type, value)):
        return []
    return [array for item in value for array in _arrays_in(item)]


def host_floats(value: Any, name: str) -> np.ndarray:
    """Return the value as float64 on the host, with no copy if none is needed. It may hold NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value
    if type(value) in (float, int):
        return np.array(value, np.float64)
    if any(map(np.ma.is_masked, _arrays_in(value))):
        raise ValueError(f"{name} has masked entries. Fill them, or drop the rows that have them.")
    if backend_of(value) not in (None, HOST) or scipy.sparse.issparse(value):
        value = to_numpy(value)
    try:
        array = np.asarray(value)
        if array.dtype == object and hasattr(value, "isna"):  # a table with nullable types
            array = np.where(value.isna(), np.nan, array)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give all its rows the same length.") from error

    if array.dtype.kind in "OUS" and (message := explain_text(value, name)):
        raise TypeError(message)
    kinds = {array.dtype.kind}
    if array.dtype == object:
        kinds = {np.dtype(kind).kind for kind in set(map(type, array.flat))}
    for kind in sorted(kinds):
        # Extension floats such as bfloat16 have the kind of raw bytes.
        is_float = kind == "V" and np.can_cast(array.dtype, np.float64)
        require_real("f" if is_float else kind, array.dtype, name)
    try:
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} holds something that is not a number. Pass real numbers."
        ) from error


def rounding_of(value: Any) -> float:
    """Return how far the type of an array or a table may have rounded it, or 0 for float64."""
    if value is None or (isinstance(value, np.ndarray) and value.dtype == np.float64):
        return 0.0
    if isinstance(value, (list, tuple)):
        # Scalars of one type are looked at only once.
        kinds = {type(one) if np.isscalar(one) else id(one): one for one in _arrays_in(value)}
        return max(map(rounding_of, kinds.values()), default=0.0)
    types = getattr(value, "schema", getattr(value, "dtypes", getattr(value, "dtype", "")))
    if hasattr(types, "unique"):  # pandas would shorten a long list, and add the columns' names
        types = types.unique().tolist()
    elif hasattr(types, "dtypes") or hasattr(types, "types"):  # polars or Arrow
        types = types.types if hasattr(types, "types") else types.dtypes()
    text = str(types).lower()
    return max((2.0**-bits for name, bits in NARROW_BITS.items() if name in text), default=0.0)


def type_name(rounding: float) -> str:
    """Return the usual name of the narrow type for which `rounding_of` gives this value."""
    return next(name for name, bits in NARROW_BITS.items() if 2.0**-bits == rounding)


def floats_on(backend: Backend, value: Any, name: str) -> Array:
    """Return the value as float64 on a backend. If it is there, it does not visit the host."""
    home = HOST if backend is HOST else backend_of(value) or HOST
    if home is HOST or backend not in (home, borrower(home)):
        array = host_floats(value, name)
        backend.require_room(array.nbytes, name)
        return backend.from_host(array)
    xp, value = backend.xp, backend.borrow(home.exported(value))
    if xp.isdtype(value.dtype, "complex floating"):
        require_real("c", value.dtype, name)
    return value if value.dtype == xp.float64 else xp.astype(value, xp.float64)


def require_finite(array: np.ndarray, name: str, allow_infinite: bool = False) -> np.ndarray:
    """Return the array, or raise an error that names its first entry that is not finite."""
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        where = tuple(int(i) for i in np.argwhere(np.atleast_1d(bad))[0])
        raise not_finite(name, np.atleast_1d(array)[where], where if array.ndim else ())
    return array


def not_finite(name: str, entry: float, where: tuple[int, ...]) -> ValueError:
    """Return the error for one such entry. It carries the place, for `naming_columns`."""
    what = "NaN or a missing value" if np.isnan(entry) else "infinity"
    place = f" at {list(where)}" if where else ""
    error = ValueError(
        f"{name} contains {what}{place}. Replace it with a finite number, or drop it."
    )
    error.cell = where  # type: ignore[attr-defined]
    return error


def require_matrix_shape(shape: tuple[int, ...], name: str, may_stack: bool = False) -> None:
    """Raise an error unless this is the shape of a matrix with entries, or of a permitted stack."""
    if len(shape) > 2 and not may_stack:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, and must have two dimensions. Only solve, "
            "basis_pursuit and clime take a stack of matrices, and it must be dense. Call one of "
            "those, or make this call for each matrix."
        )
    if len(shape) < 2:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, and must have two dimensions. Reshape it."
        )
    if 0 in shape:
        raise ValueError(
            f"{name} is empty, with shape {tuple(shape)}. Pass at least one row and column."
        )


def read_table(backend: Backend, value: Any, name: str, may_stack: bool = False) -> Array:
    """Return a finite matrix on the backend, or a stack of them if that is allowed."""
    array = floats_on(backend, value, name)
    require_matrix_shape(array.shape, name, may_stack)
    if not bool(backend.xp.all(backend.xp.isfinite(array))):
        require_finite(backend.to_host(array), name)
    return array


def require_vector_shape(shape: tuple[int, ...], name: str, length: int, of: str) -> None:
    """Raise an error unless the shape has a number for each of the things `of`, or just one."""
    if shape not in ((), (length,), (length, 1)):
        raise ValueError(
            f"{name} has shape {shape}, but there are {length} {of}. Pass one for each."
        )


def read_vector(
    value: Any, name: str, length: int, of: str, allow_infinite: bool = False
) -> np.ndarray:
    """Return one number for each of `length` things called `of`. A single number serves for all."""
    array = require_finite(host_floats(value, name), name, allow_infinite)
    require_vector_shape(array.shape, name, length, of)
    return np.full(length, array.ravel())


def require_delta_shape(shape: tuple[int, ...], several: bool) -> None:
    """Raise an error unless this is the shape of one delta, or with `several` of a list of them."""
    if len(shape) > several:
        remedy = (
            "a number or a list of numbers" if several else "one number: a path covers all above it"
        )
        raise ValueError(f"delta has shape {shape}. Pass {remedy}.")
    if 0 in shape:
        raise ValueError("delta is empty. Pass at least one value.")


def read_deltas(value: Any, several: bool) -> np.ndarray:
    """Return a checked copy of delta, which is finite and not negative."""
    if type(value) is float and 0 < value < np.inf:
        return np.array(value)
    deltas = require_finite(host_floats(value, "delta"), "delta")
    require_delta_shape(deltas.shape, several)
    if deltas.min() < 0:
        raise ValueError(f"delta is negative ({deltas.min():g}). It bounds a norm: pass 0 or more.")
    return np.array(deltas + 0.0)


def read_number(value: Any, name: str) -> float:
    """Return one finite number that is not negative, or raise an error."""
    number = require_finite(host_floats(value, name), name)
    if number.ndim or number < 0:
        raise ValueError(f"{name} is {value!r}. Pass one number that is not negative.")
    return float(number)


def is_whole(value: Any) -> bool:
    """Say whether the value is a whole number of any type, and no boolean."""
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def read_count(value: Any, name: str) -> int:
    """Return a whole number from 1 up that fits in 64 bits, or raise an error."""
    if not is_whole(value) or int(value) < 1:
        raise ValueError(f"{name} is {value!r}. Pass a whole number, 1 or more.")
    return min(int(value), 2**63 - 1)
