"""The one walk by which every estimator searches for its alpha.

Small alphas give large models, which cost by far the most. So the walk goes down from the empty
model, and stops once the model has grown by a quarter without adding 2% to the gain. That only
serves to save time, and a score can rise again after a plateau. So it never stops at a cheap step.
"""

from collections.abc import Iterable
from typing import NamedTuple

from .._model import Status


class Patience(NamedTuple):
    """How long a walk goes on without progress."""

    growth: float  # of the model, since the last progress
    worthwhile: float  # the share that a step must add to the gain to be progress


#: For a held-out score. After that growth a step costs about double, so a walk spends no more on
#: making sure than it spent on getting there. On five graphs of 300 to 1,000 variables, going on
#: for 1% took 1.4 times as long as for 2%, and added 0.7% to the gain on new data.
FOR_NEARLY_THE_BEST = Patience(growth=1.25, worthwhile=0.02)
#: For a criterion whose best value is the answer, such as EBIC. It has charged for the model's size
#: already, so any gain is progress. It is also jagged, and can fall again after a long plateau.
FOR_THE_BEST = Patience(growth=2.0, worthwhile=0.0)
#: A step of up to this many multiplications is cheap. It takes about as long as the Python around
#: it, which is some milliseconds. A count, unlike a clock, gives the same choice on every machine.
CHEAP_WORK = 10**7


class PathEnd(NamedTuple):
    """The alpha below which some sample has no solution, and why."""

    alpha: float = 0.0
    status: Status = Status.OPTIMAL


class Step(NamedTuple):
    """What a search found at one alpha."""

    alpha: float
    gain: float  # of its score, over that of the empty model
    size: float  # of its model, such as the number of edges
    is_cheap: bool  # whether stopping here would save too little time to risk a better model
    is_last: bool = False  # whether no smaller alpha could be chosen


def walk(
    steps: Iterable[Step], least_size: float, patience: Patience = FOR_NEARLY_THE_BEST
) -> list[Step]:
    """Return the steps up to the one at which the search stops. No later one is worked out.

    A model under `least_size` counts as being of that size. The scores of such small models are
    mostly noise, and could end the walk before it has begun.
    """
    passed, best_gain, best_size = [], 0.0, 0.0
    for step in steps:
        passed.append(step)
        is_worthwhile = (1 - patience.worthwhile) * step.gain > best_gain
        if is_worthwhile:
            best_gain, best_size = step.gain, step.size
        limit = patience.growth * max(best_size, least_size)
        has_outgrown = not is_worthwhile and step.size >= limit
        if (has_outgrown and not step.is_cheap) or step.is_last:
            break
    return passed
