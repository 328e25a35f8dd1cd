"""The earlier answers that the members of a batch go on from."""

from typing import NamedTuple

import numpy as np

from . import tolerances
from .vectors import Vectors

#: A start gets so many pivots for each line of its basis, and a few more, before it is given up. A
#: path from zero takes at least three or four for each, so that wastes under two thirds of one.
PIVOTS_FOR_EACH_LINE, LEAST_PIVOTS = 2, 16
#: It gets this share of the pivots that such problems are known to take from zero, if that is more.
SHARE_OF_COLD_PIVOTS = 0.5
#: Whether the CPU kernel goes from zero at once when it gives a start up. That halves the time of a
#: small problem whose start is no help, which would otherwise be sent again.
KERNEL_GOES_FROM_ZERO = True


class StartRules(NamedTuple):
    """What the CPU kernel is told of how far a start may move, and how long it may take."""

    least_pivots: int
    may_go_from_zero: bool
    pivots_for_each_line: int = PIVOTS_FOR_EACH_LINE
    least_move: float = tolerances.LEAST_MOVE
    most_move: float = tolerances.MOST_MOVE
    widest_jitter: float = tolerances.WIDEST_JITTER

    def most_pivots(self, size: int) -> int:
        """Return the pivots after which a start with a basis of this size is given up."""
        return self.pivots_for_each_line * size + self.least_pivots


class Starts(NamedTuple):
    """An x and a y for each member, on a square basis. A zero in it is `ZERO_MARK` times its sign.

    A member whose two vectors are empty has no start.
    """

    x: Vectors  # (batch, n)
    y: Vectors  # (batch, m)
    cold_pivots: float  # about what a member takes from zero
    may_go_from_zero: bool = True  # which a guess may not, since its path is half walked
    pivot_limit: float = np.inf  # on a start that the driver runs

    def only(self, is_kept: np.ndarray) -> "Starts":
        """Return the starts in which all other members have none."""
        if np.count_nonzero(is_kept) == len(is_kept):
            return self
        x, y = (one.entries_where(is_kept.repeat(one.counts)) for one in (self.x, self.y))
        return self._replace(x=x, y=y)

    def take(self, members: np.ndarray) -> "Starts":
        """Return the starts of these members."""
        return self._replace(x=self.x.take(members), y=self.y.take(members))

    def rules(self, size: int) -> StartRules:
        """Return the rules for a batch whose largest basis has this size."""
        beyond = SHARE_OF_COLD_PIVOTS * self.cold_pivots - PIVOTS_FOR_EACH_LINE * size
        return StartRules(
            max(LEAST_PIVOTS, int(beyond)), self.may_go_from_zero and KERNEL_GOES_FROM_ZERO
        )
