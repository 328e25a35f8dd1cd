"""Chooses CLIME's alpha by its graphs alone: their stability, or their number of edges."""

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse import csr_array

from ..tables.table import Table
from .covariance import Covariance
from .estimates import CovarianceStack
from .grid import Choice, Space, pairs
from .model import final_graph
from .refit import entry_rows

#: StARS's authors take 10 √n rows for a subsample. Up to 144 rows that is too many, so it is 0.8 n.
ROOT_MULTIPLE, FEW_SAMPLES, SHARE_OF_FEW = 10, 144, 0.8
#: To draw from more rows than this without repeats, NumPy would shuffle them all.
MOST_SHUFFLED = 10**7
#: A wanted density is looked for twice more, each time among this many alphas between two of the
#: last. Single edges then enter one at a time, on graphs of up to thousands of edges.
ZOOMS, ZOOM = 2, 24


def subsample_rows(table: Table, generator: np.random.RandomState) -> np.ndarray:
    """Return the rows of one subsample. Whole weights are repeated rows, so one may come twice."""
    counts = table.counts if table.has_whole_weights else table.counts > 0
    samples = int(counts.sum())
    size = ROOT_MULTIPLE * np.sqrt(samples) if samples > FEW_SAMPLES else SHARE_OF_FEW * samples
    places = generator.choice(samples, max(2, int(size)), replace=samples > MOST_SHUFFLED)
    return np.searchsorted(counts.cumsum(), places, "right")


def by_stability(
    samples: CovarianceStack, space: Space, limit: float
) -> tuple[Choice, list[csr_array]]:
    """Return the choice of StARS: the last alpha before the mean of 4θ(1 − θ) reaches the limit.

    θ is an edge's share of the subsamples. Those at each alpha are returned too.
    """
    features, shares = samples.stack.shape[1], list[csr_array]()

    def is_unstable(own: csr_array) -> bool:
        # Among few variables, the true edges can reach the limit as they enter, and then settle.
        return _instability(own) >= limit and own.sum() / 2 >= features - 1

    for _, graphs in _graphs(samples, space.alphas, space.thresholds[0]):
        shares.append(own := reduce(add, graphs) / len(graphs))
        is_complete = own.sum() / 2 >= pairs(features)
        if not space.is_given and (is_unstable(own) or is_complete):
            break
    values = np.array([*map(_instability, shares)])
    stable = [*map(is_unstable, shares), True].index(True)
    best = int(np.flatnonzero(values[:stable] < limit).max(initial=0))
    return Choice(
        alphas=space.alphas[: len(shares)],
        values=values,
        best=best,
        ridge=space.first_ridge,
        threshold=space.thresholds[0],
        end=samples.end,
        edges=np.array([own.sum() / 2 for own in shares]),
    ), shares


def by_density(samples: CovarianceStack, space: Space, wanted: float) -> Choice:
    """Return the graph nearest to the wanted share of all possible edges. The values are shares."""
    possible, threshold = pairs(samples.stack.shape[1]), space.thresholds[0]
    target = wanted * possible
    counts: dict[float, float] = {}  # the number of edges at each alpha that was tried

    def lower_along(alphas: np.ndarray) -> None:
        """Count the edges at these alphas, and unless they were given, stop at the target."""
        for alpha, (graph,) in _graphs(samples, alphas, threshold):
            counts[alpha] = graph.nnz / 2
            if counts[alpha] >= target and not space.is_given:
                break

    lower_along(space.alphas)
    for _ in range(0 if space.is_given else ZOOMS):
        too_sparse = [alpha for alpha, count in counts.items() if count < target]
        too_dense = [alpha for alpha, count in counts.items() if count >= target]
        if not (too_sparse and too_dense):
            break
        if min(abs(count - target) for count in counts.values()) < 0.5:
            break  # no whole number of edges is nearer
        lower_along(np.linspace(min(too_sparse), max(too_dense), ZOOM + 2)[1:-1])
    alphas = np.array(sorted(counts, reverse=True))
    edges = np.array([counts[alpha] for alpha in alphas])
    best = int(np.abs(edges - target).argmin()) if counts else 0
    return Choice(
        alphas=alphas,
        values=edges / possible,
        best=best,
        ridge=space.first_ridge,
        threshold=threshold,
        end=samples.end,
        edges=edges,
    )


def _graphs(
    samples: CovarianceStack, alphas: np.ndarray, threshold: float
) -> Iterator[tuple[float, list[csr_array]]]:
    """Yield each alpha, and the graph of each sample there among all the variables."""
    size = samples.stack.shape[1]

    def graph(covariance: Covariance, estimate: csr_array) -> csr_array:
        found, own = final_graph(covariance, estimate, threshold), covariance.variables
        if len(own) == size:
            return found
        return csr_array((found.data, (own[entry_rows(found)], own[found.indices])), (size, size))

    for alpha, estimates in zip(alphas, samples.estimates(alphas), strict=False):
        yield alpha, [*map(graph, samples.covariances, estimates)]


def _instability(shares: csr_array) -> float:
    """Return the mean of 4θ(1 − θ) over all pairs, of which the matrix holds each twice."""
    return 2 * shares.data @ (1 - shares.data) / pairs(shares.shape[0])
