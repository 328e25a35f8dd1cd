"""Bounds the work of retrying one problem. It counts and does not time, so results repeat."""

from ..._model import tolerances

#: What one problem's retry may cost in all, in numbers of the active lines that the careful engine
#: reads. One slow core gets through 2e7 of them in a second, so this is about twelve seconds.
#: A large basis gets more, by `tolerances.work_factor`.
RETRY_NUMBERS = 2.5e8

#: What Python's own overhead is worth, as measured on blurred signals of 50 to 400 samples: 4 ms
#: for a careful step, and under 1 ms for recomputing an inverse or for refining one point's y.
STEP_OVERHEAD = 8e4
REPAIR_OVERHEAD = 2e4

#: Beyond that, each costs about this many passes over the basis, by the same measurements.
STEP_PASSES = 10
REFACTORING_PASSES = 3
REFINEMENT_PASSES = 0.5


class Budget:
    """The work that is left for retrying one problem, over all of its stretches and reruns."""

    def __init__(self) -> None:
        self.total, self.spent = RETRY_NUMBERS, 0.0

    @property
    def left(self) -> float:
        """The work that may still be done."""
        return self.total - self.spent

    @property
    def is_spent(self) -> bool:
        """Whether no work is left, so that the retry must end with what it has."""
        return self.left <= 0

    def allow_for(self, size: int) -> None:
        """Raise the total to what a path deserves that is certified up to a basis of this size."""
        self.total = max(self.total, RETRY_NUMBERS * tolerances.work_factor(size))

    def charge_step(self, shape: tuple[int, int], size: int) -> None:
        """Count one step of the careful engine, on a basis of this size."""
        self.spent += STEP_OVERHEAD + size * (sum(shape) + STEP_PASSES * size)

    def charge_refactorings(self, count: int, size: int) -> None:
        """Count the inverses that a fast engine had recomputed.

        A poor basis needs one every few pivots. On a sound one there are few, so a long path
        that is merely followed again costs next to nothing here.
        """
        self.spent += count * (REPAIR_OVERHEAD + REFACTORING_PASSES * size**2)

    def charge_refinements(self, count: int, size: int) -> None:
        """Count the points that the certificate could confirm only in twice the precision."""
        self.spent += count * (REPAIR_OVERHEAD + REFINEMENT_PASSES * size**2)
