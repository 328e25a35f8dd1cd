"""The tolerances of the engines, the certificate and the checks of the input.

Each is relative to the row or column that it judges, so units never matter. A row's terms are
|bound_i| + (|A||x|)_i + delta * v_i, and a column's are (|A|'|y|)_j.
"""

from typing import Any

import numpy as np

#: The most that one rounding changes a float64, relative to its size, and the most that a few do.
ROUNDOFF = 2.0**-53
LAST_DIGIT = 4 * ROUNDOFF

# The pivot loops.

#: A slack this small, relative to delta or to a cost, is none. It keeps rounding from splitting a
#: tie into tiny segments, and is the room in which Harris's rule finds a large pivot.
TIE = 1e-12

#: When delta has fallen to this share of what it was when x and y were last solved afresh, they are
#: solved afresh again. It keeps the rounding of a large delta out of the answer at a small one.
FALL = 1e-2

#: They are also solved afresh after this many pivots, whose rounding adds up, and after one step
#: that moves x this many times as far as delta is large.
PERIOD = 256
LEAP = 1e3

#: And before a stop is logged, if x misses an active row by this share of its terms, times
#: (k + 1)² for a basis of size k. That is half of `row_rounding`, from which a retry is due.
STRAY = 4 * ROUNDOFF

#: An equation that is off by this share of its terms, or an entry of x that is this share of what
#: the data can move it by, is noise. Mending the one or keeping the other would only magnify it.
NOISE = 16 * ROUNDOFF

#: A speed this small, relative to the direction's length, is rounding noise. It keeps a row or
#: column that depends on the basis from entering it.
PIVOT = 1e-11

#: A direction whose equations are off by more than this is refined, so that the error of the
#: updated inverse never reaches x or y. Once a correction has been this many times larger, all are.
REFINE = 1e-13
ILL_CONDITIONED = 100.0

#: A refinement this large shows an inverse too poor for one refinement to mend. It is recomputed.
DRIFT = 1e-7

#: A block this close to the last stop may be passed over, and the certificate decides if that was
#: right. It keeps the rounding in a b = A x from leaving last tiny segments. It is also how far
#: below the least feasible delta a target may lie, as one that was copied from a message does.
MARGIN = 1e-10

#: After this many pivots in a row that move neither x nor y, the costs are perturbed.
PATIENCE = 8

#: A path that makes this many pivots for each row and column, at one delta, has failed. The
#: careful engine's pivots cost more, so it gives up sooner.
STUCK = 50
CAREFULLY_STUCK = 4

#: So has one that must recompute its inverse every few pivots, once that has cost this many
#: numbers, or about three seconds. None of 272 problems from Netlib and SuiteSparse needs a tenth.
REFACTORING_NUMBERS = 4e7

#: Up to a basis of this size, the bounds on work are fixed. Blurred signals of 400 samples, which
#: never end well, stay below it. Beams of 600 rows, which do, need several times the fixed bounds.
FIXED_WORK_BASIS = 256

#: A value this small, relative to the terms that made it, is zero even in twice the precision.
COMPENSATED = 1e-26

#: Among ties, a pivot that is this much smaller than another is passed over, even in a stall.
SMALL_PIVOT = 1e-6

#: A direction whose largest pivot is this small may be a ray, and is worth polishing to find out.
NEARLY_A_RAY = 1e-8

#: The "lp" engine asks its solver for this accuracy, which is the most that it accepts, and takes
#: a constraint to be active within the second.
LP_FEASIBILITY = 1e-10
LP_ACTIVE = 1e-9

# Starts.

#: The inactive bounds are widened by at least this share of the top of the path, so that none of
#: them ties with another, and by between half of the second share and all of it more than needed.
LEAST_MOVE, WIDEST_JITTER = 1e-6, 0.02

#: A start whose bounds must move by more than this share of the whole path is no nearer than zero.
MOST_MOVE = 0.5

# The certificate.

#: The most that any of the certificate's three errors may be.
CERTIFICATE = 1e-9

#: The compiled audit accepts a point only within this share of each limit. The rest covers the
#: difference between its rounding and that of the proof, which would otherwise have to agree.
ACCEPTED_SHARE = 0.75

#: How closely the dual bound must confirm the objective. It is half of what OPTIMAL promises.
OBJECTIVE = 5e-7

#: In a row whose bound is zero, each nonzero of x may be off by this share of the largest. It keeps
#: a row from failing when all of its terms are rounding.
X_ROUNDING = 1e-15

#: Bounds that clash by this share of their rows' terms are consistent ones and their rounding. They
#: are widened to undo the clash, and by the second share of that room more.
CLASH = 1e-13
CLASH_SPARE = 0.01

#: Segments whose slopes are this close are one segment, unless their y differ by the second share
#: of the cheapest cost. It keeps rounding from making a kink, and large rows from hiding one.
KINK = 1e-11
TURN = 1e-7

#: A segment this short, relative to delta, is a tie that rounding has split.
SLIVER = 1e-10

#: A column that is this share of its terms inside its bound cannot have been rounded there.
HIDDEN = 1e3 * ROUNDOFF

#: Up to a basis of this size, a retry is cheap enough to make wherever a row needed `X_ROUNDING`.
SMALL_BASIS = 32

#: If A's entries are known to be off by some share, a product with a basis of them is off by about
#: this many times as much. The rules below allow small multiples of that.
MAGNIFIED = 32


def least_pivot(rounding: float) -> float:
    """Return `PIVOT` for an A whose entries are known to be off by `rounding`."""
    return max(PIVOT, 4 * MAGNIFIED * rounding)


def work_factor(size: Any) -> Any:
    """Return by how much the bounds on work grow for a basis of this size.

    A sound path costs about the cube of its basis. A fixed bound would be a small part of that on
    a large one, and would end paths that need only a few more repairs.
    """
    return np.maximum(1.0, size / FIXED_WORK_BASIS) ** 3


def most_refactorings(size: Any, pivots: Any) -> Any:
    """Return how often a path may have recomputed its inverse, on a basis of this size.

    Each time costs the size squared, and 1e4 more in Python. A sound path does it at most once in
    128 + size pivots, as `refine` in kernels/solves.hpp decides, and twice that rate is free.
    """
    allowance = REFACTORING_NUMBERS * work_factor(size) / (1e4 + size**2)
    return allowance + 2 * pivots / (128 + size)


def nearly_a_ray(rounding: float) -> float:
    """Return `NEARLY_A_RAY` for an A whose entries are known to be off by `rounding`.

    It only decides what is tried, so it allows generously for a basis that magnifies that error.
    """
    return NEARLY_A_RAY + 1e4 * rounding


def end_of_path(rounding: Any) -> Any:
    """Return how far a ray's bound on delta may be from the path's end, relative to its terms.

    Bounds may have been widened by `CLASH` several times on the way.
    """
    return 10 * CLASH + 2 * MAGNIFIED * rounding


def row_rounding(xp: Any, size: Any) -> Any:
    """Return the share of a row's terms that rounding may leave, on a basis of this size.

    An answer with a larger error could pass the certificate, yet hide a steep last segment. So the
    careful engine solves it again.
    """
    return xp.minimum(2 * STRAY * (size + 1.0) ** 2, CERTIFICATE)


def free_residual(xp: Any, size: Any, rounding: Any) -> Any:
    """Return the share of its terms that A'y may have in a column that costs nothing."""
    return row_rounding(xp, size) + MAGNIFIED * rounding


def rounding_of_x(xp: Any, x: Any, scale: Any) -> Any:
    """Return the error that `X_ROUNDING` allows each entry of x, whose columns have this scale."""
    largest = xp.max(xp.abs(x), axis=-1, keepdims=True)
    largest = xp.minimum(largest, xp.max(xp.abs(x) * scale, axis=-1, keepdims=True) / scale)
    return xp.where(x != 0, X_ROUNDING * largest, 0.0)


def sum_rounding(count: Any) -> Any:
    """Return what rounding changes a sum of so many terms by, relative to their magnitudes.

    Roundings of either sign add up as the square root. Four more cover the products and short sums.
    """
    return (4 + count**0.5) * ROUNDOFF


def ray_residual(xp: Any, spare: Any, rounding: float) -> Any:
    """Return the share of each column's terms that A'e may have, for e to count as a ray.

    A ray on k + 1 rows can cancel k columns by construction, and `spare` is how many more it
    cancels. One more may be a coincidence in a nonsingular matrix, so it must be exact to the last
    bits. Several are not, and get room for an A that was itself computed. `rounding` is what is
    known of the error in A's entries.
    """
    units = xp.where(spare > 0, xp.minimum(4.0 * spare**2, 512.0), 32.0)
    return units * ROUNDOFF + MAGNIFIED * rounding


# The refit of a graph.

#: It has converged when a sweep moves no covariance by this share of the least residual variance.
REFIT = 1e-5

#: The same while a search scores it, in standard errors of a correlation. That is too little to
#: sway a choice.
SCORED_REFIT = 0.5

#: A variable whose neighbours explain all but this share of its variance has no finite precision.
#: Nor does a response have noise, if this share of it is left.
RESIDUAL = 1e-12

# The input.

#: The entries of a covariance or a Gram matrix are long sums, and are off by about this much. In a
#: narrower type they get more room to count as singular, but no more than a float32's.
GRAM_ROUNDING = 8 * ROUNDOFF
SINGLE = 2.0**-24

#: If the rounding of A or of b can move the objective by this share, the answer is mostly noise.
SENSITIVITY = 0.01

#: A delta of this many roundings of b leaves room for one that was also summed in its narrow type.
ROOM_FOR_ROUNDING = 8

#: Rows that look like rounding are this share of the smallest other row, or less. A row below the
#: second share of its columns is too small to be their rounding, and is in units of its own.
ROUNDED_GAP, FAINTEST_ROUNDING = 1e-8, 1e-21


def rounded_row(columns: int) -> float:
    """Return the share of its columns up to which a row may be rounding.

    The error of a sine grows with its argument, and so with the length of a Fourier row.
    """
    return 32 * ROUNDOFF * max(columns, 8)


#: A quantiser's level that was computed in a narrow type is off by at most this many roundings.
LEVEL_ROUNDINGS = 4

#: An operator's two products may disagree this much and be each other's adjoint. Those in a narrow
#: type may disagree by the second number of its roundings, which add up along each sum.
ADJOINT = 1e-10
NARROW_ADJOINT = 256

#: A column that varies this little, relative to its size, is a constant and its rounding.
CONSTANT = 1e-14

#: Data is dependent where a singular value is below the first share of the largest, covariates
#: leave the second share of a feature, or a variance is the third share of its terms.
RANK, EXPLAINED, NO_VARIANCE = 1e-7, 1e-9, 1e-10

#: Correlations with an eigenvalue this far below zero are indefinite, and not merely rounded.
INDEFINITE = 1e-3

#: Mirrored entries of a covariance may differ this much, as they do after work in float32.
SYMMETRY = 1e-5

#: A table looks like a covariance if it is symmetric to the three digits that a paper prints, or in
#: entries near zero to the second share of the largest.
PRINTED, PRINTED_ZERO = 1e-3, 1e-6

#: Rows sum to a constant if their sums keep this share of the columns' variance, as percentages
#: that were rounded do.
CONSTANT_SUMS = 1e-3

#: A count can lie exactly on the fence for wild values. This keeps rounding from tipping it over.
ON_THE_FENCE = 1e-9

#: An entry of a projector that is formed in float32 is off by at most this share of the length of
#: its row, for up to about 1,600 samples, and by far less on average.
NARROW_PROJECTOR = 1e-4
