"""Regresses each variable on the others, by CLIME's columns or by the Dantzig selector."""

import numpy as np
from scipy.sparse import csr_array, vstack

from .._applications.clime import solve_columns
from .._applications.data import on_route, place_data
from .._input.options import Options
from .._input.sides import Stops
from .._model import Status
from .._placement.gram_factor import gram_of
from .._placement.placed import Placed
from .._results.solution import Answers, answers_of
from .._solving.solver import job_between, solver_for

#: The entries of the bounds of one batch of node-wise regressions, which take 32 MB.
BATCH_ENTRIES = 1 << 22


def chance_correlation(samples: int, variables: int) -> float:
    """Return √(log p / n), of which the largest chance correlation is a small multiple."""
    return float(np.sqrt(np.log(max(variables, 2)) / samples))


def clime_columns(
    Z: np.ndarray, chosen: np.ndarray, deltas: np.ndarray, options: Options
) -> csr_array:
    """Return a row for each chosen variable: its column at the last delta that it reaches.

    Each is divided by its own entry. One that reaches no delta is the unit vector.
    """
    correlations = _correlations(Z, len(chosen), options)
    answers = answers_of(solve_columns(correlations, chosen, deltas, options))
    columns = answers.x.csr()
    own = columns[np.arange(answers.status.size), np.tile(chosen, len(deltas))]
    is_usable = (answers.status.ravel() == Status.OPTIMAL) & (own > 0)
    scaled = csr_array(columns * (1 / np.where(is_usable, own, 1))[:, None])
    return _last_usable(scaled, is_usable, _unit_rows(chosen, Z.shape[1]))[-1]


class Nodewise:
    """The Dantzig selector of each variable on all the others.

    With R = Z'Z, the γ of variable j has the least ℓ1 norm of all with γⱼ = 1 and |Rγ| ≤ δ in every
    other row. Its residual is Zγ. All are problems on the one matrix R, with bounds and costs of
    their own. So that those never take p × p numbers, they go in batches that share one solver.
    """

    def __init__(self, Z: np.ndarray, options: Options) -> None:
        self.size = Z.shape[1]
        self.correlations = _correlations(Z, self.size, options)
        self.solver = solver_for(self.correlations, options, "X", least_batch=self.size)

    def weights(self, chosen: np.ndarray, deltas: np.ndarray) -> list[csr_array]:
        """Return for each falling delta a row γ for each chosen variable.

        A regression that outgrows `max_support` keeps its last solution.
        """
        parts = np.array_split(chosen, -(-len(chosen) * self.size // BATCH_ENTRIES))
        found = [self._weights_of_batch(part, deltas) for part in parts]
        return [vstack(each, format="csr") for each in zip(*found, strict=True)]

    def _weights_of_batch(self, part: np.ndarray, deltas: np.ndarray) -> list[csr_array]:
        """Return those of some variables. One with no correlation above δ needs no solve."""
        matrix, units = self.correlations.matrix, _unit_rows(part, self.size)
        with (backend := matrix.backend).scope():
            targets = -backend.to_host(matrix.rows(backend.from_host(part)))
        targets[np.arange(len(part)), part] = 0
        if not len(linked := np.flatnonzero(np.abs(targets).max(axis=1) > deltas[-1])):
            return [units] * len(deltas)
        answers = self._solve(part[linked], targets[linked], deltas)
        rows = csr_array(answers.x.csr() + vstack([units[linked]] * len(deltas)))
        solved = _last_usable(rows, answers.status.ravel() == Status.OPTIMAL, units[linked])
        places = np.arange(len(part))
        places[linked] = len(part) + np.arange(len(linked))
        return [vstack([units, own], format="csr")[places] for own in solved]

    def _solve(self, part: np.ndarray, lower: np.ndarray, deltas: np.ndarray) -> Answers:
        """Solve for these variables. A member's own row has no bounds, and its column is barred."""
        own = np.arange(len(part)), part
        upper, costs = lower.copy(), np.ones(lower.shape)
        lower[own], upper[own], costs[own] = -np.inf, np.inf, np.inf
        job = job_between(self.solver, lower, upper, Stops.of(deltas), {"weights": costs.T})
        return answers_of(job.solution())


def _correlations(Z: np.ndarray, count: int, options: Options) -> Placed:
    """Return Z'Z on the route that suits so many problems."""
    route, placed = place_data(Z, options, "X", count)
    return on_route(gram_of(placed, 0.0), route)


def _unit_rows(chosen: np.ndarray, length: int) -> csr_array:
    """Return the unit vector of each chosen variable, as sparse rows."""
    return csr_array(
        (np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)), (len(chosen), length)
    )


def _last_usable(rows: csr_array, is_usable: np.ndarray, units: csr_array) -> list[csr_array]:
    """Return for each delta each variable's last usable row so far, or else its unit vector."""
    count, every = units.shape[0], vstack([rows, units], format="csr")
    last, found = len(is_usable) + np.arange(count), []
    for own in np.arange(len(is_usable)).reshape(-1, count):
        last = np.where(is_usable[own], own, last)
        found.append(every[last])
    return found
