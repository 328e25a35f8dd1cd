"""The keywords that every solving call shares."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, TypedDict, TypeVar, cast, get_args

from .._model import Limits
from .arrays import read_count
from .cores import count_threads

Call = TypeVar("Call", bound=Callable[..., Any])


class Keywords(TypedDict, total=False):
    """How to solve, for the calls that pass these on. `solve_path` describes them."""

    backend: Any
    engine: str
    max_support: int
    max_pivots: int
    n_jobs: int | None
    progress: bool


class FormKeywords(Keywords, total=False):
    """With the general form."""

    weights: Any
    row_weights: Any
    nonnegative: Any


@dataclass(frozen=True)
class Options:
    """The shared keywords of one call, with their defaults, and what the package adds to them."""

    backend: Any = None
    engine: str = "auto"
    max_support: int = 10_000
    max_pivots: int = 10_000_000
    n_jobs: int | None = None
    progress: Any = False
    weights: Any = None
    row_weights: Any = None
    nonnegative: Any = False
    # The rest are not keywords.
    #: The backend of the caller's arrays, where another one borrows them to solve.
    home: Any = None
    #: Whether the answers are to have their square bases, on which derivatives rest.
    keeps_basis: bool = False
    #: Whether `weights` has a column for every problem of a stack, as a `vmap` over it gives.
    maps_weights: bool = False
    #: An engine that several calls on one matrix share, so that it copies that matrix only once.
    shared_engine: Any = None

    @classmethod
    def read(cls, keywords: Any, *excluded: str) -> "Options":
        """Return the options from a call's keywords. One that is unknown or excluded is refused."""
        excluded = (*excluded, "home", "keeps_basis", "maps_weights", "shared_engine")
        known = [field.name for field in fields(cls) if field.name not in excluded]
        for name in keywords:
            if name not in known:
                raise TypeError(
                    f"{name!r} is not a keyword of this call. It takes {', '.join(known)}."
                )
        return cls(**keywords)

    @property
    def limits(self) -> Limits:
        """The checked limits on a path."""
        return Limits._make(read_count(getattr(self, name), name) for name in Limits._fields)

    @property
    def threads(self) -> int:
        """The number of threads that `n_jobs` asks for."""
        return count_threads(self.n_jobs)


def _outside_torch_compile(call: Call) -> Call:
    """Wrap a call so that torch.compile breaks its graph there, and does not trace the solver."""

    @wraps(call)
    def public(*arguments: Any, **keywords: Any) -> Any:
        compiler: Any = getattr(sys.modules.get("torch"), "compiler", None)
        is_compiling = hasattr(compiler, "is_compiling") and compiler.is_compiling()  # from 2.3
        return (compiler.disable(call) if is_compiling else call)(*arguments, **keywords)

    return cast(Call, public)


def spelled_out(*excluded: str) -> Callable[[Call], Call]:
    """Return a decorator that shows each shared keyword to `help`, in place of `**keywords`."""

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
        public = _outside_torch_compile(call)
        vars(public)["__signature__"] = signature.replace(parameters=[*own, *shared])
        return public

    return decorate
