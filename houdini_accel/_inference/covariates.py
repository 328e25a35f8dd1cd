"""Regresses out what is known of each row."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._model import tolerances
from .._statistics.tables.ranks import normal_scores
from .known import Known

#: A spline has this many knots times the cube root of the rows, since more rows detect a smaller
#: misfit. With none, 5,000 rows of counts with a skewed depth had false edges in 4 runs of 10.
KNOTS = 0.5
#: The splines of all covariates may use up this share of the rows. Beyond it they get fewer terms.
SPLINES_SHARE = 1 / 3


class Covariates(NamedTuple):
    """A linear model for each variable: a mean for each group of rows, and further columns.

    The label with the most values makes the groups, so that thousands of subjects need no dummies.
    Without labels there is one group, whose mean is the intercept.
    """

    groups: np.ndarray  # (samples,) numbered from 0
    basis: np.ndarray  # (samples, rank) orthonormal, and centred in each group

    @classmethod
    def of(cls, known: Known, samples: int, ranks: bool) -> "Covariates":
        """Return the model of so many rows. For variables that are ranked, numbers get a spline."""
        labels = [np.unique(codes, return_inverse=True)[1] for codes in known.labels]
        numbers, labels = known.numbers, [np.zeros(samples, int), *labels]
        if ranks:
            numbers = _splines(numbers, samples - sum(codes.max() for codes in labels))
        *others, groups = sorted(labels, key=np.max)
        dummies = [codes == np.arange(1, codes.max() + 1)[:, None] for codes in others]
        model, columns = (
            cls(groups, np.zeros((samples, 0))),
            np.vstack([np.zeros(samples), *numbers, *dummies]).T,
        )
        columns = columns - 1.0 * columns[0]  # so that a large mean costs no digits
        sizes = np.linalg.norm(columns, axis=0)
        centred = model.removed_from(columns / np.where(sizes > 0, sizes, 1))
        left, values, _ = np.linalg.svd(centred, full_matrices=False)
        return model._replace(basis=left[:, values > tolerances.RANK])

    @property
    def rank(self) -> int:
        """The degrees of freedom that it costs, with the intercept."""
        return int(self.groups.max()) + 1 + self.basis.shape[1]

    @property
    def leverages(self) -> np.ndarray:
        """The share that each row has in its own fitted value."""
        return 1 / np.bincount(self.groups)[self.groups] + np.square(self.basis).sum(axis=1)

    def autocorrelations(self, count: int) -> np.ndarray:
        """Return those that the residuals of independent rows have, at so many lags from 0."""
        shares, rows = 1 / np.bincount(self.groups)[self.groups], len(self.groups)
        fitted = np.zeros(count)  # the sum of each diagonal of the matrix that gives the fit
        for lag in range(1, min(count, rows)):
            in_one_group = self.groups[lag:] == self.groups[:-lag]
            fitted[lag] = shares[lag:] @ in_one_group + np.vdot(self.basis[lag:], self.basis[:-lag])
        return np.append(1.0, -fitted[1:] / (rows - self.rank))

    def removed_from(self, Z: np.ndarray) -> np.ndarray:
        """Return the residuals of each column of Z."""
        rows, counts = np.arange(len(Z)), np.bincount(self.groups)
        averaging = csr_array((1 / counts[self.groups], (self.groups, rows)))
        centred = Z - (averaging @ Z)[self.groups]
        return centred - self.basis @ (self.basis.T @ centred)


def _splines(numbers: list[np.ndarray], samples: int) -> list[np.ndarray]:
    """Return the terms of a cubic spline in the normal scores of each column.

    Ranking bends a variable's dependence on a covariate. What a slope would leave of that curve is
    shared by all variables, and links them. `samples` are the rows that the labels leave.
    """
    terms = [column for column in numbers if len(np.unique(column)) <= 2]  # a slope fits any curve
    curved = [column for column in numbers if len(np.unique(column)) > 2]
    most = max(int(SPLINES_SHARE * samples) // max(len(curved), 1), 1)
    for column in curved:
        scores = normal_scores(column[:, None])[:, 0]
        powers = [scores, scores**2, scores**3][:most]
        count = min(int(KNOTS * np.cbrt(len(column))), most - len(powers))
        knots = np.quantile(scores, np.arange(1, count + 1) / (count + 1))
        terms += [*powers, *(np.maximum(scores - knot, 0) ** 3 for knot in knots)]
    return terms
