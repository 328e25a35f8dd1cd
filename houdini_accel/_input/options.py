"""The keywords that every solving call shares."""

import inspect
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from numbers import Real
from typing import Any, TypedDict, TypeVar, cast, get_args

from .._backends.choice import is_tensor, is_transformed, needs_gradient, require_backend_name
from .._model import Limits
from .._model.warning import warn
from .arrays import read_count
from .cores import count_threads

Call = TypeVar("Call", bound=Callable[..., Any])

BOUNDS_ELSEWHERE = "Call solve_constrained, where lower=-delta and upper=delta bound the residual."


class Keywords(TypedDict, total=False):
    """How to solve, for the calls that pass these on. `solve_path` describes them."""

    backend: Any
    engine: str
    max_support: int | None
    max_pivots: int
    time_limit: float | None
    n_jobs: int | None
    progress: bool


class FormKeywords(Keywords, total=False):
    """With the general form."""

    weights: Any
    row_weights: Any
    nonnegative: Any


class BoxKeywords(FormKeywords, total=False):
    """With bounds on x, which only general constraints take."""

    bounds: Any


#: Unless the caller says otherwise, a path ends at a basis of this size, which takes 3 GB.
LARGEST_DENSE_BASIS = 10_000


@dataclass(frozen=True)
class Options:
    """The shared keywords of one call, with their defaults."""

    backend: Any = None
    engine: str = "auto"
    max_support: int | None = None
    max_pivots: int = 10_000_000
    time_limit: float | None = None
    n_jobs: int | None = None
    progress: Any = False
    weights: Any = None
    row_weights: Any = None
    nonnegative: Any = False
    bounds: Any = None

    @classmethod
    def read(cls, keywords: Any, *excluded: str, takes_bounds: bool = False) -> "Options":
        """Return checked options from a call's keywords, of which none may be `excluded`."""
        return DEFAULTS.updated(keywords, *excluded, takes_bounds=takes_bounds)

    def updated(self, keywords: Any, *excluded: str, takes_bounds: bool = False) -> "Options":
        """Return these options with the checked keywords in place of their own.

        The weights and the signs are checked later, against the shape of A.
        """
        if not keywords:
            return self
        if not takes_bounds:
            if "bounds" in keywords:
                raise TypeError(f"'bounds' is not a keyword of this call. {BOUNDS_ELSEWHERE}")
            excluded = (*excluded, "bounds")
        for name in keywords:
            if name not in NAMES or name in excluded:
                known = ", ".join(one for one in NAMES if one not in excluded)
                raise TypeError(f"{name!r} is not a keyword of this call. It takes {known}.")
        options = Options(**{name: getattr(self, name) for name in NAMES} | dict(keywords))
        require_backend_name(options.backend)
        if options.engine not in ("auto", "array", "fused", "lp"):
            raise ValueError(
                f"engine is {options.engine!r}, which is unknown. Pass 'auto', 'array', 'fused' "
                "or 'lp'."
            )
        if options.max_support is not None:
            read_count(options.max_support, "max_support")
        if "max_pivots" in keywords:
            read_count(options.max_pivots, "max_pivots")
        if options.time_limit is not None:
            _read_seconds(options.time_limit)
        if options.n_jobs is not None:
            count_threads(options.n_jobs)
        return options

    @cached_property
    def limits(self) -> Limits:
        """The checked limits on the pivots and on the support of a path."""
        max_pivots = read_count(self.max_pivots, "max_pivots")
        if self.max_support is None:
            return Limits(LARGEST_DENSE_BASIS, max_pivots)
        most = read_count(self.max_support, "max_support")
        return Limits(most, max_pivots, most_nonzeros=most)

    def limits_from_now(self) -> Limits:
        """Return the limits of a call that begins now."""
        if self.time_limit is None:
            return self.limits
        return self.limits._replace(deadline=time.time() + _read_seconds(self.time_limit))

    @property
    def threads(self) -> int:
        """The number of threads that `n_jobs` asks for. For None, that depends on who calls."""
        return count_threads(None) if self.n_jobs is None else self._given_threads

    @cached_property
    def _given_threads(self) -> int:
        """The checked number of threads, for an `n_jobs` that was given."""
        return count_threads(self.n_jobs)


NAMES = tuple(field.name for field in fields(Options))
DEFAULTS = Options()


def _read_seconds(value: Any) -> float:
    """Return a time limit, or raise an error."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise ValueError(
            f"time_limit is {value!r}. Pass a number of seconds, or None for no limit."
        )
    return float(value)


def _beside_torch(call: Call, has_gradients: bool) -> Call:
    """Wrap a public call for programs that use PyTorch.

    `torch.compile` breaks its graph there, and does not trace the solver. Unless the call
    `has_gradients`, it says so if an input has one.
    """

    def guarded(*arguments: Any, **keywords: Any) -> Any:
        if not has_gradients:
            _require_no_gradients(*arguments, *keywords.values())
        return call(*arguments, **keywords)

    @wraps(call)
    def public(*arguments: Any, **keywords: Any) -> Any:
        if (torch := sys.modules.get("torch")) is None:
            return call(*arguments, **keywords)
        compiler: Any = getattr(torch, "compiler", None)
        is_compiling = hasattr(compiler, "is_compiling") and compiler.is_compiling()  # from 2.3
        return (compiler.disable(guarded) if is_compiling else guarded)(*arguments, **keywords)

    return cast(Call, public)


def _require_no_gradients(*inputs: Any) -> None:
    """Refuse the inputs inside a `torch.func` transform, and warn if one requires a gradient."""
    if not (tensors := [*filter(is_tensor, inputs)]):
        return
    if is_transformed(*tensors):
        raise TypeError(
            "This call is inside a torch.func transform, but the shapes of its result depend on "
            "the values of its inputs. Call solve there, or make this call outside the transform."
        )
    if needs_gradient(*tensors):
        warn(
            "An input requires a gradient, which this call's result will not have. Call solve for "
            "gradients, or pass the input's detach()."
        )


def spelled_out(*excluded: str, has_gradients: bool = False) -> Callable[[Call], Call]:
    """Return the decorator of a public call, which shows each shared keyword to `help`."""

    def decorate(call: Call) -> Call:
        signature = inspect.signature(call)
        *own, rest = signature.parameters.values()
        shared = [
            inspect.Parameter(
                name, rest.KEYWORD_ONLY, default=getattr(Options, name), annotation=kind
            )
            for name, kind in get_args(rest.annotation)[0].__annotations__.items()
            if name not in excluded
        ]
        public = _beside_torch(call, has_gradients)
        vars(public)["__signature__"] = signature.replace(parameters=[*own, *shared])
        return public

    return decorate
