"""Estimates the strong links of two groups well enough to compare them as Fisher's z.

That z magnifies the errors of a correlation near 1. Liu's estimate has errors that do not shrink
there, and may even exceed 1. And the variance of z then depends on the tails of what the two
variables share, which the kurtosis of their residuals does not show.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, triu

from .._model import tolerances
from .blocks import BLOCK_ENTRIES, row_blocks
from .pairs import Pairs

#: A link is strong from this partial correlation. Below it, z magnifies an error by 4% or less.
STRONG = 0.2
#: Strays are no neighbours but seem strongly linked, as when one row holds most of both residuals.
#: They count from this many standard errors, which few Gaussian pairs reach by chance,
STRAY_ERRORS = 4
#: or in a very small group from this correlation, at which z magnifies an error nearly threefold.
STRAY_CORRELATION = 0.8


class Links(NamedTuple):
    """Some pairs i < j of the tested variables."""

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def strong_among_all(cls, test: Pairs, least: float = STRONG) -> "Links":
        """Return the pairs whose correlation in this test has at least this size."""
        found = []
        for rows in row_blocks(test.size):
            is_strong = np.abs(test.statistics(rows, slice(rows.start, None))) >= least
            found.append(np.argwhere(np.triu(is_strong, 1)) + rows.start)
        return cls._make(np.concatenate(found).T)

    @classmethod
    def strong_in_any(cls, tests: list[Pairs], neighbours: csr_array) -> "Links":
        """Return the neighbours that are strong in any of Liu's tests, and the strong strays."""
        linked = cls._make(triu(neighbours + neighbours.T, 1).nonzero())
        found = []
        for test in tests:
            found.append(np.array(linked)[:, np.abs(linked.estimates_in(test)) >= STRONG])
            least = np.clip(STRAY_ERRORS / np.sqrt(test.freedoms.max()), STRONG, STRAY_CORRELATION)
            found.append(np.array(cls.strong_among_all(test, least)))
        return cls._make(np.unique(np.hstack(found), axis=1))

    def parts(self, length: int) -> list[slice]:
        """Cut the pairs into slices, for which vectors of this length fit in a block."""
        height = max(BLOCK_ENTRIES // length, 1)
        return [slice(top, top + height) for top in range(0, len(self.first), height)]

    def estimates_in(self, test: Pairs) -> np.ndarray:
        """Return the statistic that this test has for each pair."""
        estimates = np.zeros(len(self.first))
        for part in self.parts(test.residuals.shape[1]):
            first, second = self.first[part], self.second[part]
            products = np.vecdot(test.residuals[first], test.residuals[second])
            estimates[part] = products - test.bias[first, second]
        return estimates


def with_jackknife_variances(test: Pairs, Z: np.ndarray) -> Pairs:
    """Return what `by_least_squares` gave for Z, with the strong links' own variances."""
    basis = np.linalg.qr(Z)[0]
    residuals, rests = test.residuals @ basis.T, 1 - 1 / len(Z) - np.square(basis).sum(axis=1)
    links = Links.strong_among_all(test)
    variances = np.zeros(len(links.first))
    for part in links.parts(len(Z)):
        axes = _axes(residuals[links.first[part]], residuals[links.second[part]])
        variances[part] = _jackknife_variances(*axes, rests)
    return _with_variances(test, links, variances)


def with_exact_links(
    test: Pairs, Z: np.ndarray, tested: np.ndarray, neighbours: csr_array, links: Links
) -> Pairs:
    """Return Liu's test, in which each link is a partial correlation given the neighbours of both.

    `neighbours` has a row for each tested variable, which marks itself too. A link whose neighbours
    leave nothing to estimate it from gets an infinite variance.
    """
    assert test.kurtosis is not None
    ends, used = tested[np.array(links)].T, neighbours[links.first] + neighbours[links.second]
    counts = np.diff(used.indptr)
    estimates, variances = np.zeros(len(ends)), np.full(len(ends), np.inf)
    for count in np.unique(counts[counts < len(Z) - 1]):
        alike = np.flatnonzero(counts == count)  # these are fitted together
        parts = min(1 + alike.size * count * len(Z) // BLOCK_ENTRIES, alike.size)
        for own in np.array_split(alike, parts):
            columns = used.indices[used.indptr[own, None] + np.arange(count)]
            is_other = (columns != ends[own, :1]) & (columns != ends[own, 1:])
            others = columns[is_other].reshape(len(own), count - 2)
            estimates[own], found = _given_others(Z.T[ends[own]], Z.T[others])
            variances[own] = np.maximum(found, test.kurtosis.least / (len(Z) - 1 - count))
    changes = _mirrored(links.estimates_in(test) - estimates, links, test.size)
    return _with_variances(replace(test, bias=csr_array(test.bias + changes)), links, variances)


def _given_others(ends: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each link's partial correlation, and the variance of its z.

    `ends` is (links, 2, samples) and `others` is (links, any number, samples), all of unit length.
    """
    values, vectors = np.linalg.eigh(others @ others.mT)
    lengths = np.sqrt(np.where(values > tolerances.NO_VARIANCE, values, np.inf))
    basis = vectors.mT @ others / lengths[:, :, None]
    left, right = _unit((ends - ends @ basis.mT @ basis).swapaxes(0, 1))
    along, across = _axes(left, right)
    rests = 1 - 1 / ends.shape[2] - np.square(basis).sum(axis=1) - along**2 - across**2
    is_determined = np.all([one.any(axis=1) for one in (left, right, along, across)], axis=0)
    variances = np.where(is_determined, _jackknife_variances(along, across, rests), np.inf)
    return np.vecdot(left, right), variances


def _axes(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions of the sum and the difference of unit vectors, which are orthogonal."""
    return _unit(left + right), _unit(left - right)


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Return the vectors scaled to unit length, and zeros for those that are only rounding."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > tolerances.RANK, lengths, np.inf)


def _jackknife_variances(along: np.ndarray, across: np.ndarray, rests: np.ndarray) -> np.ndarray:
    """Return the variance of each link's z, from how it changes as one row is left out.

    z is the logarithm of the ratio of the lengths along the two axes. `rests` are one less the
    rows' leverages, in the fit on both ends and the others. Their mean undoes the jackknife's bias.
    """
    rests = np.maximum(rests, tolerances.EXPLAINED)
    changes = np.log((rests + across**2) / (rests + along**2)) / 2
    return np.square(changes).sum(axis=-1) * rests.mean(axis=-1)


def _with_variances(test: Pairs, links: Links, variances: np.ndarray) -> Pairs:
    """Return the test in which the links have at least these variances."""
    assert test.kurtosis is not None
    factors = variances * (test.freedoms[links.first] + test.freedoms[links.second]) / 2
    raised = test.kurtosis.of_neighbours.maximum(_mirrored(factors, links, test.size))
    return replace(test, kurtosis=test.kurtosis._replace(of_neighbours=csr_array(raised)))


def _mirrored(values: np.ndarray, links: Links, size: int) -> csr_array:
    """Return the symmetric matrix that has a value for each link."""
    upper = csr_array((values, (links.first, links.second)), (size, size))
    return csr_array(upper + upper.T)
