"""CLIME with alpha chosen by likelihood, by stability, or for a wanted number of edges."""

from collections.abc import Iterable
from functools import reduce
from numbers import Integral
from operator import add
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, triu
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from .._applications import Precision
from .._interface.arrays import read_count, read_number
from ._base import SelectionMixin, read_grid, report_left_out, require_choice
from ._clime import CLIMEBase

HIGHEST_ALPHA = 0.6
FEW_FEATURES = 100  # with more, the nearly full graphs far below the noise take minutes
CURVES = {
    "cv": ("mean_test_score", "held-out log-likelihood"),
    "stars": ("instability", "instability of the edges"),
    "density": ("density", "share of possible edges"),
}


class CLIMECV(SelectionMixin, CLIMEBase):
    """`CLIME` with alpha chosen from a grid. Each fold or subsample costs one batch of paths.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or how many to spread from 0.6 down to two thirds of √(log p / n), or
        to a quarter of it if p ≤ 100. For StARS, n is the size of a subsample.
    selection : {"cv", "stars", "density"}
        "cv" takes the best held-out Gaussian likelihood, which favours dense graphs. Each estimate
        is first rescaled to undo the shrinkage of its diagonal by about 1 − alpha, which would
        otherwise decide the score where there are outliers. "stars" takes the last alpha before the
        mean of 4θ(1 − θ) reaches `instability`, where θ is an edge's frequency over subsamples.
        "density" takes the graph nearest to `density`.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five folds.
    instability : float
    n_subsamples : int
        Each has 10√n rows if n > 144, and otherwise 0.8n.
    density : float
        The wanted share of the p(p − 1)/2 possible edges.
    random_state : int or RandomState, optional
        For the subsamples.
    ridge, assume_centered, backend, n_jobs
        As for `CLIME`.

    Attributes
    ----------
    alpha_ : float
    alphas_ : ndarray, shape (n_alphas,)
        Descending, without those that some fold has no solution for.
    cv_results_ : dict of ndarray
        "alphas", and by `selection`: "split{k}_test_score", "mean_test_score" and
        "std_test_score"; "instability"; or "density".
    precision_, covariance_, partial_correlations_, graph_, location_, n_iter_
        As for `CLIME`, from all the data.

    Examples
    --------
    >>> import numpy as np
    >>> from houdini_accel.estimators import CLIMECV
    >>> X = np.random.default_rng(0).standard_normal((500, 5)).cumsum(axis=1)
    >>> int(CLIMECV(selection="density", density=0.4).fit(X).graph_.sum() / 2)
    4
    """

    __module__ = "houdini_accel.estimators"

    def __init__(
        self,
        *,
        alphas: Any = 20,
        selection: str = "cv",
        cv: Any = None,
        instability: float = 0.1,
        n_subsamples: int = 20,
        density: float = 0.05,
        random_state: Any = None,
        ridge: float = 0.0,
        assume_centered: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alphas = alphas
        self.selection = selection
        self.cv = cv
        self.instability = instability
        self.n_subsamples = n_subsamples
        self.density = density
        self.random_state = random_state
        self.ridge = ridge
        self.assume_centered = assume_centered
        self.backend = backend
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """X has a row for each sample. y is ignored, and `groups` goes to the splitter."""
        require_choice(self.selection, "selection", *CURVES)
        X = self._read(X)
        if self.selection == "cv":
            results, best = self._by_likelihood(X, groups)
        else:
            results, best = (
                self._by_stability(X) if self.selection == "stars" else self._by_density(X)
            )
        self.cv_results_ = {"alphas": self.alphas_, **results}
        self.alpha_ = float(self.alphas_[best])
        self._settle(X, self.alpha_)
        return self

    def _grid(self, samples: int, features: int) -> np.ndarray:
        """The noise in a correlation, which alpha has to exceed, is about sqrt(log p / n)."""
        share = 0.25 if features <= FEW_FEATURES else 2 / 3
        lowest = share * np.sqrt(np.log(max(features, 2)) / samples)
        return read_grid(self.alphas, HIGHEST_ALPHA, min(lowest, HIGHEST_ALPHA / 2))

    def _sweep(
        self, samples: Iterable[np.ndarray], grid: np.ndarray, repair: bool
    ) -> list[list[csr_array]]:
        """Each sample's estimates at `alphas_`, which are those of the grid that all can reach."""
        usable, floor, estimates = np.ones(len(grid), bool), 0.0, []
        for X in samples:
            # A variable can be constant within a fold. It then has no edges there.
            varies = (
                np.ptp(X, axis=0) > 0
                if not (self.ridge or self.assume_centered)
                else np.ones(X.shape[1], bool)
            )
            fit: Precision = self._estimate(X[:, varies], grid[usable], throw=False, repair=repair)
            lift = csr_array(np.eye(len(varies))[:, varies]) if not varies.all() else None
            estimates.append(
                [one if lift is None else lift @ one @ lift.T for one in fit.precision_sparse]
            )
            if not fit._is_solved.all():
                usable[usable], floor = fit._is_solved, max(floor, fit._answers.end.max())
            if not usable.any():
                break
        report_left_out(grid, usable, floor)
        self.alphas_ = grid[usable]
        return [row[: len(self.alphas_)] for row in estimates]

    def _by_likelihood(self, X: np.ndarray, groups: Any) -> tuple[dict[str, np.ndarray], int]:
        folds = list(check_cv(self.cv).split(X, None, groups))
        estimates = self._sweep((X[train] for train, _ in folds), self._grid(*X.shape), repair=True)
        results = {}
        for number, (row, (train, test)) in enumerate(zip(estimates, folds, strict=True)):
            centred = X - (0 if self.assume_centered else X[train].mean(axis=0))
            results[f"split{number}_test_score"] = np.array(
                [_log_likelihood(one, centred[train], centred[test], self.ridge) for one in row]
            )
        scores = np.array(list(results.values()))
        results |= {"mean_test_score": scores.mean(axis=0), "std_test_score": scores.std(axis=0)}
        return results, int(results["mean_test_score"].argmax())

    def _by_stability(self, X: np.ndarray) -> tuple[dict[str, np.ndarray], int]:
        (samples, features), generator = X.shape, check_random_state(self.random_state)
        count, limit = (
            read_count(self.n_subsamples, "n_subsamples"),
            read_number(self.instability, "instability"),
        )
        size = max(2, int(10 * np.sqrt(samples) if samples > 144 else 0.8 * samples))
        subsamples = (X[generator.choice(samples, size, replace=False)] for _ in range(count))
        estimates = self._sweep(subsamples, self._grid(size, features), repair=False)
        frequencies = [
            reduce(add, map(_edges, column)).data / count for column in zip(*estimates, strict=True)
        ]
        instability = np.array([4 * theta @ (1 - theta) for theta in frequencies]) / _pairs(
            features
        )
        stable = np.maximum.accumulate(instability) < limit
        return {"instability": instability}, max(int(stable.sum()) - 1, 0)

    def _by_density(self, X: np.ndarray) -> tuple[dict[str, np.ndarray], int]:
        wanted = read_number(self.density, "density")

        def densities(grid: np.ndarray) -> np.ndarray:
            return np.array([_edges(one).nnz for one in self._sweep([X], grid, False)[0]]) / _pairs(
                X.shape[1]
            )

        found, coarse = densities(self._grid(*X.shape)), self.alphas_
        crossing = np.argmax(found >= wanted)
        if crossing > 0 and isinstance(self.alphas, Integral):  # look closely between two values
            fine = densities(np.linspace(coarse[crossing - 1], coarse[crossing], 52)[1:-1])
            self.alphas_, found = (
                np.insert(coarse, crossing, self.alphas_),
                np.insert(found, crossing, fine),
            )
        return {"density": found}, int(np.abs(found - wanted).argmin())

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        key, label = CURVES[self.selection]
        splits = [scores for name, scores in self.cv_results_.items() if name.startswith("split")]
        return np.column_stack(splits or [self.cv_results_[key]]), label


def _log_likelihood(
    precision: csr_array, train: np.ndarray, test: np.ndarray, ridge: float
) -> float:
    """The mean over the test samples, on the variables that the estimate covers.

    The rescaling aims at a diagonal of ones in S Ω, which the graphical lasso has by construction.
    """
    covered = precision.diagonal() != 0
    dense, train, test = (
        precision.toarray()[np.ix_(covered, covered)],
        train[:, covered],
        test[:, covered],
    )
    fitted = np.mean((train @ dense) * train, axis=0) + ridge * np.diag(dense)
    units = np.where(fitted > 0, fitted, 1) ** -0.5
    dense *= np.outer(units, units)
    spread = np.sum((test @ dense) * test) / len(test)
    return (np.linalg.slogdet(dense)[1] - spread - len(dense) * np.log(2 * np.pi)) / 2


def _edges(precision: csr_array) -> csr_array:
    return triu(precision != 0, 1, format="csr").astype(float)


def _pairs(features: int) -> int:
    return max(features * (features - 1) // 2, 1)
