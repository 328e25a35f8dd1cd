"""CLIME's estimates for several samples, such as folds, at one alpha after another."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..._applications.blocks import split, symmetrised
from ..._applications.clime import Columns
from ..._input.sides import Stops
from ..._model import Status
from ..._placement.placed import place
from ..._results.solution import Answers
from ..._solving.continuation import outcomes_along
from ..walk import PathEnd
from .covariance import Covariance, GraphSettings


class CovarianceStack:
    """Covariances of the same variables, as one stack. `settings` is that of all the variables.

    A variable that some sample leaves out stands alone in its matrix, with a variance of one.
    """

    def __init__(
        self, covariances: Iterable[Covariance], count: int, size: int, settings: GraphSettings
    ) -> None:
        self.stack, self.settings, self.end = np.zeros((count, size, size)), settings, PathEnd()
        self.covariances = []
        for S, one in zip(self.stack, covariances, strict=True):
            if len(one.variables) == size:
                S[...], one = one.S, replace(one, S=S)  # so that only one copy is kept
            else:
                np.fill_diagonal(S, 1)
                S[np.ix_(one.variables, one.variables)] = one.S
            self.covariances.append(one)

    def estimates(self, alphas: np.ndarray) -> Iterator[list[csr_array]]:
        """Yield each sample's symmetric estimate at each falling alpha, until one has none.

        Each estimate has only its sample's own variables, and sorted indices.
        """
        relaxed: Iterator[Answers] | None = None
        for step, answers in enumerate(self._answers(self.settings, alphas)):
            found, solved = split(symmetrised(answers.x)), answers.is_solved
            is_forbidden = answers.first_failure.status == Status.INFEASIBLE
            if is_forbidden and (settings := self.settings.relaxed()):
                relaxed = relaxed or self._answers(settings, alphas[step:])
                answers = next(relaxed)
                pairs = zip(found, split(symmetrised(answers.x)), solved, strict=True)
                found, solved = (
                    [own if is_own else other for own, other, is_own in pairs],
                    answers.is_solved,
                )
            if not solved.all():
                failure = answers.first_failure
                self.end = PathEnd(alpha=failure.end, status=failure.status)
                return
            yield [
                _among(one, own.variables) for one, own in zip(found, self.covariances, strict=True)
            ]

    def _answers(self, settings: GraphSettings, alphas: np.ndarray) -> Iterator[Answers]:
        """Yield the raw columns of all the samples at each alpha, from one path that goes on."""
        count, size = self.stack.shape[:2]
        options, rounding = settings.options, max(one.rounding for one in self.covariances)
        placed = place(self.stack, options, size=(size, size, count * size), may_stack=True)
        placed = placed._replace(rounding=rounding, type_rounding=settings.rounding_of_entries)
        variances, scales = np.einsum("kii->ki", self.stack), np.ones((count, size))
        for scale, one in zip(scales, self.covariances, strict=True):
            scale[one.variables] = one.scale
        pilot = None
        if np.ndim(settings.adaptive):
            pilot = settings.adaptive * scales**2
        elif settings.adaptive:
            pilot = 1 / variances
        stops = Stops(alphas, np.ascontiguousarray(alphas), places=None)  # they fall already
        columns = Columns.posed(placed, np.arange(size), stops, options, variances, pilot)
        for alpha, outcome in zip(alphas, outcomes_along(columns.job), strict=True):
            yield columns.rescaled(columns.job.answers_from(outcome, Stops.of(np.array(alpha))))


def _among(estimate: csr_array, variables: np.ndarray) -> csr_array:
    """Return the block of an estimate that belongs to these variables."""
    is_whole = len(variables) == estimate.shape[0]
    return estimate if is_whole else estimate[variables][:, variables].sorted_indices()
