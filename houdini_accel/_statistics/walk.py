"""The one walk by which every estimator searches for its alpha.

Small alphas give large models, which cost by far the most. So the walk goes down from the empty
model, and stops once the model has grown by a quarter without adding 2% to the gain.
"""

from collections.abc import Iterable
from typing import NamedTuple

from .._model import Status

#: How far a model may grow past its last worthwhile gain. Its cost then about doubles, so a walk
#: spends no more on making sure than it spent on getting there.
GROWTH = 1.25
#: The share of the gain that is worth going on for. On five graphs of 300 to 1,000 variables, 1%
#: took 1.4 times as long as this, and added 0.7% to the gain on new data.
WORTHWHILE = 0.02


class PathEnd(NamedTuple):
    """The alpha below which some sample has no solution, and why."""

    alpha: float = 0.0
    status: Status = Status.OPTIMAL


class Step(NamedTuple):
    """What a search found at one alpha."""

    alpha: float
    gain: float  # of its score, over that of the empty model
    size: float  # of its model, such as the number of edges
    is_last: bool = False  # whether no smaller alpha could be chosen


def walk(steps: Iterable[Step], least_size: float) -> list[Step]:
    """Return the steps up to the one at which the search stops. No later one is worked out.

    A model under `least_size` counts as being of that size. The scores of such small models are
    mostly noise, and could end the walk before it has begun.
    """
    passed, best_gain, best_size = [], 0.0, 0.0
    for step in steps:
        passed.append(step)
        is_worthwhile = (1 - WORTHWHILE) * step.gain > best_gain
        if is_worthwhile:
            best_gain, best_size = step.gain, step.size
        has_outgrown = not is_worthwhile and step.size >= GROWTH * max(best_size, least_size)
        if has_outgrown or step.is_last:
            break
    return passed
