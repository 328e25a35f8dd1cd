"""A basis that is inverted afresh, and whose solves are refined with compensated residuals.

They are right entry by entry up to a condition number of about 1e14, whatever the units.
"""

from typing import NamedTuple

from .._backends import Array, Backend
from .._model import tolerances
from .._model.compensated import Doubled, accurate_product, two_sum

MOST_REFINEMENTS = 12


class AccurateBasis(NamedTuple):
    backend: Backend
    matrix: Array  # (capacity, capacity)
    inverse: Array  # not finite if the matrix is singular

    @classmethod
    def of(cls, backend: Backend, matrix: Array) -> "AccurateBasis":
        xp = backend.xp
        rows = 1 / xp.max(xp.abs(matrix), axis=1, keepdims=True)
        scale = rows / xp.max(xp.abs(matrix * rows), axis=0, keepdims=True)
        return cls(backend, matrix, backend.invert((matrix * scale)[None])[0] * scale.T)

    @property
    def T(self) -> "AccurateBasis":
        return AccurateBasis(self.backend, self.matrix.T, self.inverse.T)

    def sensitivity(self, z: Array) -> Array:
        """How far each entry of a solution can move, for a relative change of one in the data."""
        xp = self.backend.xp
        return xp.abs(self.inverse) @ (xp.abs(self.matrix) @ xp.abs(z))

    def solve(self, weights: Array, targets: Array) -> Doubled:
        """matrix @ z = weights @ targets. An entry within its own error of zero is zero."""
        xp, inverse = self.backend.xp, self.inverse
        lines = xp.concat([targets, -self.matrix.T])

        def refine(found: tuple[Doubled, Array], _: Array) -> tuple[Doubled, Array]:
            z = found[0]
            residual = accurate_product(xp, xp.concat([weights, z.high]), lines)
            correction = inverse @ (residual - self.matrix @ z.low)
            return two_sum(z.high, z.low + correction), correction

        def noise(z: Doubled) -> Array:
            return tolerances.COMPENSATED * self.sensitivity(z.high)

        def is_unsettled(found: tuple[Doubled, Array]) -> Array:
            return xp.abs(found[1]) > noise(found[0])

        guess = inverse @ (weights @ targets)
        start = Doubled(guess, 0 * guess), guess
        z = self.backend.loop(refine, start, MOST_REFINEMENTS, is_unsettled)[0]
        is_zero = xp.abs(z.high) <= noise(z)
        return Doubled(*(xp.where(is_zero, 0.0, part) for part in z))
