"""What every result shares."""

from typing import Any, NamedTuple

from .._backends import Backend
from .._input.names import Names


class Origin(NamedTuple):
    """What made a result."""

    backend: Backend
    engine: str
    names: Names = None  # of the columns of A


class Result:
    """Read-only, and says what made it."""

    _origin: Origin

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            kind = type(self).__name__
            raise AttributeError(
                f"A {kind} is read-only, so its {name} cannot be set. Use a variable of your own."
            )
        super().__setattr__(name, value)

    @property
    def backend(self) -> str:
        return self._origin.backend.name

    @property
    def engine(self) -> str:
        return self._origin.engine

    @property
    def names(self) -> Names:
        return self._origin.names
