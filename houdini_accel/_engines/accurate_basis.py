"""A basis that is inverted afresh, and whose solves are refined with compensated residuals.

They are right entry by entry up to a condition number of about 1e14, whatever the units.
"""

from typing import NamedTuple

from .._backends import Array, Backend
from .._model import tolerances
from .._model.compensated import Doubled, accurate_product, two_sum

#: At a condition number of 1e14 a refinement gains about two digits, and 26 are wanted in all.
MOST_REFINEMENTS = 12


class AccurateBasis(NamedTuple):
    """A square matrix and its inverse."""

    backend: Backend
    matrix: Array  # (capacity, capacity)
    inverse: Array  # not finite if the matrix is singular

    @classmethod
    def of(cls, backend: Backend, matrix: Array) -> "AccurateBasis":
        """Invert a matrix, after bringing its rows and columns to one size."""
        xp = backend.xp
        rows = 1 / xp.max(xp.abs(matrix), axis=1, keepdims=True)
        scale = rows / xp.max(xp.abs(matrix * rows), axis=0, keepdims=True)
        return cls(backend, matrix, backend.invert((matrix * scale)[None])[0] * scale.T)

    @property
    def T(self) -> "AccurateBasis":
        """The transposed matrix and its inverse."""
        return AccurateBasis(backend=self.backend, matrix=self.matrix.T, inverse=self.inverse.T)

    def sensitivity(self, z: Array) -> Array:
        """Return how far each entry of a solution can move, for a relative change of one in B."""
        xp = self.backend.xp
        return xp.abs(self.inverse) @ (xp.abs(self.matrix) @ xp.abs(z))

    def solve(self, weights: Array, targets: Array) -> Doubled:
        """Return the z with matrix @ z = weights @ targets. An entry within its error of 0 is 0."""
        xp, inverse = self.backend.xp, self.inverse
        lines = xp.concat([targets, -self.matrix.T])

        def refine(found: tuple[Doubled, Array], _: Array) -> tuple[Doubled, Array]:
            z = found[0]
            residual = accurate_product(xp, xp.concat([weights, z.high]), lines)
            correction = inverse @ (residual - self.matrix @ z.low)
            return two_sum(z.high, z.low + correction), correction

        def noise(z: Doubled) -> Array:
            return tolerances.COMPENSATED * self.sensitivity(z.high)

        def is_changing(found: tuple[Doubled, Array]) -> Array:
            return xp.abs(found[1]) > noise(found[0])

        guess = inverse @ (weights @ targets)
        start = Doubled(guess, 0 * guess), guess
        z, correction = self.backend.loop(refine, start, MOST_REFINEMENTS, is_changing)
        # Where all the terms of an entry should be zero, its noise shrinks along with it, and it
        # never settles. The last correction then shows its error.
        is_zero = xp.abs(z.high) <= xp.maximum(noise(z), xp.abs(correction))
        return z.kept(xp, ~is_zero)
