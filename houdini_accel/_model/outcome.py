"""What a batch of homotopies found, on the host: supports and values only."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .status import Status
from .vectors import Vectors


class Points(NamedTuple):
    """Solutions, ordered by the member that owns them and then by falling delta.

    Along a path, y is that of the segment that ends at the point, and zero at the first point.
    """

    owner: np.ndarray  # (count,)
    delta: np.ndarray  # (count,)
    x: Vectors  # (count, n)
    y: Vectors  # (count, m)
    #: (count, m + n) the signs of the active rows and columns on which y or x is zero. With the
    #: supports they make the square basis of a stop. It is None where there are none.
    zeros: Vectors | None = None

    def take(self, chosen: np.ndarray) -> "Points":
        """Return the points with these numbers."""
        return self._picked(chosen, lambda vectors: vectors.take(chosen))

    def between(self, first: int, last: int) -> "Points":
        """Return the points from `first` up to `last`."""
        return self._picked(slice(first, last), lambda vectors: vectors.between(first, last))

    def where(self, kept: np.ndarray) -> "Points":
        """Return the points that this mask keeps."""
        return self if kept.all() else self._picked(kept, lambda vectors: vectors.where(kept))

    def renumbered(self, shift: int) -> "Points":
        """Return the points with this added to the number of each owner."""
        return self._replace(owner=self.owner + shift)

    def _picked(self, chosen: np.ndarray | slice, pick: Callable[[Vectors], Vectors]) -> "Points":
        """Return some of the points. `pick` takes the same ones from sparse vectors."""
        return Points(
            owner=self.owner[chosen],
            delta=self.delta[chosen],
            x=pick(self.x),
            y=pick(self.y),
            zeros=self.zeros and pick(self.zeros),
        )

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """Return the points of all the parts, one after another."""
        zeros, width = None, parts[0].x.width + parts[0].y.width
        if any(part.zeros for part in parts):
            each = [part.zeros or Vectors.empty(len(part.owner), width) for part in parts]
            zeros = Vectors.joined(each)
        return cls(
            owner=np.concatenate([part.owner for part in parts]),
            delta=np.concatenate([part.delta for part in parts]),
            x=Vectors.joined([part.x for part in parts]),
            y=Vectors.joined([part.y for part in parts]),
            zeros=zeros,
        )


class Outcome(NamedTuple):
    """The certified points of a batch, and how each of its members ended."""

    points: Points
    errors: np.ndarray  # (count, 3) primal, dual and gap, of the point or the segment it ends
    objectives: np.ndarray  # (count,)
    status: np.ndarray  # (batch,)
    pivots: np.ndarray  # (batch,)
    end: np.ndarray  # (batch,) the least delta that was reached
    refined: np.ndarray  # (batch,) how many points the certificate had to refine
    #: The last x of each infeasible member, with the ray that proves it so in place of y.
    rays: Points | None = None
    has_highs: bool = False  # whether HiGHS found the basis of any member

    @property
    def has_failures(self) -> bool:
        """Whether any member has failed its certificate."""
        return Status.NUMERICAL_FAILURE in self.status.tolist()

    def restricted(self, first: int, last: int) -> "Outcome":
        """Return the outcome of the members from `first` up to `last`."""
        begin, end = np.searchsorted(self.points.owner, [first, last])
        rays = self.rays and self.rays.between(*np.searchsorted(self.rays.owner, [first, last]))
        return Outcome(
            points=self.points.between(begin, end).renumbered(-first),
            rays=rays and rays.renumbered(-first),
            errors=self.errors[begin:end],
            objectives=self.objectives[begin:end],
            status=self.status[first:last],
            pivots=self.pivots[first:last],
            end=self.end[first:last],
            refined=self.refined[first:last],
        )

    def after(self, first: "Outcome", count: int) -> "Outcome":
        """Return the outcome of one problem, led by so many points of its `first` stops."""
        return self._replace(
            points=Points.joined([first.points.between(0, count), self.points]),
            errors=np.concatenate([first.errors[:count], self.errors]),
            objectives=np.concatenate([first.objectives[:count], self.objectives]),
        )

    def with_members(self, others: dict[int, "Outcome"]) -> "Outcome":
        """Return the outcome in which these members have other outcomes, each a batch of one."""
        members = sorted(others)
        if not members:
            return self
        return self.replaced(np.array(members), Outcome.joined([others[one] for one in members]))

    def replaced(self, members: np.ndarray, other: "Outcome") -> "Outcome":
        """Return the outcome in which these members, which ascend, are those of another batch."""
        if len(members) == len(self.status):
            return other

        def merged(own: Points, new: Points) -> tuple[Points, np.ndarray]:
            """Return the points that stay and the new ones, and their places among both."""
            both = Points.joined([own, new._replace(owner=members[new.owner])])
            is_kept = np.append(~np.isin(own.owner, members), np.ones(len(new.owner), bool))
            places = np.flatnonzero(is_kept)[np.argsort(both.owner[is_kept], kind="stable")]
            return both.take(places), places

        def of_members(name: str) -> np.ndarray:
            values = getattr(self, name).copy()
            values[members] = getattr(other, name)
            return values

        points, places = merged(self.points, other.points)
        rays, none = None, points.between(0, 0)
        if self.rays or other.rays:
            rays = merged(self.rays or none, other.rays or none)[0]
        return Outcome(
            points=points,
            errors=np.concatenate([self.errors, other.errors])[places],
            objectives=np.concatenate([self.objectives, other.objectives])[places],
            status=of_members("status"),
            pivots=of_members("pivots"),
            end=of_members("end"),
            refined=of_members("refined"),
            rays=rays,
            has_highs=self.has_highs or other.has_highs,
        )

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        """Return the outcome of a batch, from those of its consecutive parts."""
        firsts = np.cumsum([0, *(len(part.status) for part in parts[:-1])])
        pairs = [*zip(parts, firsts, strict=True)]
        points = Points.joined([part.points.renumbered(first) for part, first in pairs])
        rays = [part.rays.renumbered(first) for part, first in pairs if part.rays]
        names = [name for name in cls._fields if name not in ("points", "rays", "has_highs")]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        all_rays, has_highs = Points.joined(rays) if rays else None, any(p.has_highs for p in parts)
        return cls(points=points, rays=all_rays, has_highs=has_highs, **arrays)


def place_of(owner: np.ndarray) -> np.ndarray:
    """Return each point's number among those of its owner, counted from 0."""
    return np.arange(len(owner)) - owner.searchsorted(owner)


def is_last_of(owner: np.ndarray) -> np.ndarray:
    """Say for each point whether it is the last of its owner's."""
    is_last = np.ones(len(owner), bool)
    np.not_equal(owner[1:], owner[:-1], out=is_last[:-1])
    return is_last
