"""Every tolerance. Each is relative to the scales of the problem, so units never matter."""

#: A slack this small is none. It keeps rounding from splitting a tie into tiny segments, and is
#: the room in which Harris's rule finds a large pivot.
TIE = 1e-12

#: A speed this small, relative to the direction's length, is rounding noise. It keeps a row or
#: column that depends on the basis from entering it.
PIVOT = 1e-11

#: A direction whose equations are off by more than this is refined, so that the error of the
#: updated inverse never reaches x or y.
REFINE = 1e-13

#: A refinement this large shows an inverse too poor for one refinement to mend. It is recomputed.
DRIFT = 1e-7

#: A path that is infeasible, or blocked by no more than this, this close to its target has reached
#: it. It keeps the rounding in a b = A x from passing for infeasibility, or for last tiny segments.
MARGIN = 1e-10

#: Segments whose slopes are this close are one segment. It keeps rounding from making a kink.
KINK = 1e-11

#: The most that any of the certificate's three errors may be.
CERTIFICATE = 1e-9

#: An operator's two products may disagree this much and be each other's adjoint.
ADJOINT = 1e-10

#: After this many pivots in a row that move neither x nor y, Bland's rule ends any cycle.
PATIENCE = 50

#: A path that makes this many pivots for each row and column, at one delta, has failed.
STUCK = 50

#: The "lp" engine asks its solver for this accuracy, which is the most that it accepts, and takes
#: a constraint to be active within the second.
LP_FEASIBILITY = 1e-10
LP_ACTIVE = 1e-9

#: A column that varies this little, relative to its size, is a constant and its rounding.
CONSTANT = 1e-14

#: Mirrored entries of a covariance may differ this much, as they do after work in float32.
SYMMETRY = 1e-5
