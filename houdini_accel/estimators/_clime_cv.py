"""CLIME with alpha chosen by likelihood, by stability, or for a wanted number of edges."""

from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from threadpoolctl import threadpool_limits

from .._input.arrays import read_count, read_number
from .._model.warning import warn
from .._statistics.graphs.covariance import Covariance
from .._statistics.graphs.grid import Choice
from .._statistics.graphs.selection import Selection
from .._statistics.tables import diagnosis
from ._clime import COVARIANCES, CLIMEBase
from ._parameters import (
    is_auto,
    read_alphas,
    read_random_state,
    read_ridges,
    read_share,
    report_unused,
    require_choice,
)
from ._selection import SelectorMixin, read_cv

BY_FOLDS = "cv", "rescaled"
#: A fold holds its covariance with and without the ridge, and that of its held-out rows.
MATRICES_OF_A_FOLD = 3
#: The alphas that a typical search passes, for the pace of the progress bar.
EXPECTED_SOLVES = 30
#: Parameters that only some selections use, with their checks.
OWN_PARAMETERS = {
    "cv": (read_cv, BY_FOLDS),
    "gamma": (read_number, ("ebic",)),
    "n_samples": (lambda value, name: value is None or _read_samples(value, name), ("ebic",)),
    "instability": (read_share, ("stars",)),
    "n_subsamples": (read_count, ("stars",)),
    "random_state": (read_random_state, ("stars",)),
    "density": (read_share, ("density",)),
}
CURVES = {
    "cv": ("mean_test_score", "held-out log-likelihood"),
    "ebic": ("ebic", "extended BIC"),
    "stars": ("instability", "instability of the edges"),
    "density": ("density", "share of possible edges"),
    "rescaled": ("mean_test_score", "held-out log-likelihood, rescaled"),
}


def _read_samples(value: Any, name: str) -> float:
    """Return a number of samples that is at least 2, or raise an error."""
    if (samples := read_number(value, name)) < 2:
        raise ValueError(f"{name} is {value!r}. Pass the number of samples, which is 2 or more.")
    return samples


class CLIMECV(SelectorMixin, CLIMEBase):
    """`CLIME` with alpha and the ridge chosen for you. The data may be in any units.

    By default CLIME chooses a graph from the shrunken correlations, and the Gaussian maximum
    likelihood is fitted on it. Held-out likelihood chooses alpha and the ridge, and whether to drop
    the weakest edges. It takes the fewest edges that keep 99.5% of the best gain over independent
    variables, and none if that gain could be chance. Of alphas that you give, it takes the best.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or how finely to search: that many values lie between the alpha of the
        first edge and a quarter of √(log p / n). The search goes down them until it has passed its
        choice, and beyond them if it has not.
    selection : {"cv", "ebic", "stars", "density", "rescaled"}
        "cv" takes the best held-out `score`. "ebic" takes the least extended BIC, and needs no
        folds. "stars" takes the last alpha before the mean of 4θ(1 − θ) reaches `instability`,
        where θ is an edge's frequency over subsamples, once there are p − 1 edges. "density" takes
        the graph nearest to `density`. "rescaled" is "cv" on estimates that are scaled to a unit
        diagonal of SΩ.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five folds, of which wide data needs fewer to be scored.
    gamma : float
        The extended BIC charges each edge log n + 4·gamma·log p. At 0 it is the BIC. See
        Foygel and Drton (2010) among the manual's references.
    n_samples : float, optional
        For "ebic", the number of independent samples: those behind a precomputed covariance, or
        what the rows of a time series are worth. By default, the rows of X.
    instability : float
        For "stars", the limit on the mean of 4θ(1 − θ), which is 0 if all subsamples agree and 1 if
        each edge is a coin toss. A larger limit gives more edges.
    n_subsamples : int
        For "stars", the number of subsamples. Each has 10√n rows if n > 144, and otherwise 0.8n.
    density : float
        The wanted share of the p(p − 1)/2 possible edges.
    random_state : int or RandomState, optional
        For the subsamples.
    ridge : "auto", float or array_like
        With folds, "auto" searches in steps of about 3× between 1e-6 and 30, and an array gives the
        values to try. Without folds, "auto" is p / 10n, within 0.003 and 0.3. Without
        `standardize`, those figures are shares of the least variance.
    threshold : "auto" or float
        With a refit and a selection by likelihood, "auto" tries 0 and then from 1 / √n to 4 / √n.
        Otherwise it is 0.
    standardize, refit, adaptive, weights, covariance, assume_centered, backend, n_jobs, progress
        As for :class:`CLIME`. A precomputed covariance allows only "ebic" and "density".

    Attributes
    ----------
    alpha_, ridge_, threshold_ : float
        The values that were chosen.
    alphas_ : ndarray, shape (n_alphas,)
        Those tried at `ridge_`, descending, without any that some fold has no solution for.
    cv_results_ : dict of ndarray
        At `ridge_` and `threshold_`: "alphas", and by `selection`: "split{k}_test_score",
        "mean_test_score" and "std_test_score"; "ebic"; "instability"; or "density". A fold
        that was not scored is NaN, and so is the spread if only one was.
    edge_frequencies_ : ndarray, shape (n_features, n_features)
        For "stars", the share of the subsamples whose graph at `alpha_` has each edge.
    precision_, covariance_, partial_correlations_, graph_, edges_, location_, n_iter_
        As for :class:`CLIME`, from all the data.

    Examples
    --------
    >>> import numpy as np
    >>> from houdini_accel.estimators import CLIMECV
    >>> X = np.random.default_rng(0).standard_normal((500, 5)).cumsum(axis=1)
    >>> sorted(CLIMECV(selection="ebic").fit(X).edges_[["source", "target"]].tolist())
    [(0, 1), (1, 2), (2, 3), (3, 4)]
    """

    __module__ = "houdini_accel.estimators"
    _added_parameters: ClassVar[dict[str, Any]] = CLIMEBase._added_parameters | {
        "gamma": 0.5,
        "n_samples": None,
    }
    _sizes_are = "edges"

    def __init__(
        self,
        *,
        alphas: Any = 20,
        selection: str = "cv",
        cv: Any = None,
        gamma: float = 0.5,
        n_samples: float | None = None,
        instability: float = 0.1,
        n_subsamples: int = 20,
        density: float = 0.05,
        random_state: Any = None,
        ridge: Any = "auto",
        standardize: bool = True,
        refit: bool = True,
        threshold: Any = "auto",
        adaptive: Any = False,
        weights: Any = None,
        covariance: str | None = None,
        assume_centered: bool = False,
        backend: str | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.alphas = alphas
        self.selection = selection
        self.cv = cv
        self.gamma = gamma
        self.n_samples = n_samples
        self.instability = instability
        self.n_subsamples = n_subsamples
        self.density = density
        self.random_state = random_state
        self.ridge = ridge
        self.standardize = standardize
        self.refit = refit
        self.threshold = threshold
        self.adaptive = adaptive
        self.weights = weights
        self.covariance = covariance
        self.assume_centered = assume_centered
        self.backend = backend
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None, **params: Any
    ) -> Self:
        """Choose the penalties and fit the graph. `groups` is for the splitter."""
        self._check_selection(groups, params)
        ridges, alphas = read_ridges(self.ridge), read_alphas(self.alphas)
        threshold = (
            None
            if is_auto(self.threshold, "threshold")
            else read_share(self.threshold, "threshold")
        )
        self.__dict__.pop("edge_frequencies_", None)
        with self._solving(X, EXPECTED_SOLVES) as options:
            constant_variance = 0.0 if ridges is None else float(ridges[0])
            table, settings = self._read(
                X, sample_weight, options, constant_variance, self._matrices_held()
            )
            cleaned = diagnosis.check_samples(table, settings.kind, self._names)
            if cleaned is not None and self.selection != "density":
                allows_for_it = self.n_samples is not None or not isinstance(
                    self.cv, Integral | None
                )
                diagnosis.warn_of_false_edges(table, None if allows_for_it else cleaned)
            whole = Covariance.of(table, settings)
            selection = Selection(
                table=table,
                cleaned=cleaned or table,
                whole=whole,
                alphas=alphas,
                ridges=ridges,
                threshold=threshold,
            )
            # Idle BLAS threads spin, and would take the cores from the solver's.
            with threadpool_limits(1, "blas"):
                self._keep(self._choice(selection, groups, params), alphas)
            self._fit_at(table, whole.with_ridge(self.ridge_), self.alpha_, self.threshold_)
        return self

    def _choice(self, selection: Selection, groups: Any, params: dict[str, Any]) -> Choice:
        """Read the parameters of this selection, and run it."""
        if self.selection in BY_FOLDS:
            splits = self._folds(selection.table.X, None, groups, params)
            return selection.by_folds(splits, self.cv is not None, self.selection == "rescaled")
        if self.selection == "ebic":
            given = self.n_samples
            samples = (
                selection.table.samples if given is None else _read_samples(given, "n_samples")
            )
            return selection.by_information(samples, read_number(self.gamma, "gamma"))
        if self.selection == "density":
            return selection.by_density(read_share(self.density, "density"), self._remedy)
        choice, shares = selection.by_stability(
            read_count(self.n_subsamples, "n_subsamples"),
            read_share(self.instability, "instability"),
            read_random_state(self.random_state, "random_state"),
        )
        self.edge_frequencies_ = shares
        return choice

    def _matrices_held(self) -> int:
        """Return how many dense p × p matrices the search holds, besides the data's own."""
        if self.selection == "stars":
            return read_count(self.n_subsamples, "n_subsamples")
        return MATRICES_OF_A_FOLD if self.selection in BY_FOLDS else 1

    def _check_selection(self, groups: Any, params: dict[str, Any]) -> None:
        """Refuse parameters that contradict the selection, and warn of those that it ignores."""
        require_choice(self.selection, "selection", *CURVES)
        require_choice(self.covariance, "covariance", *COVARIANCES)
        has_size = self.selection == "ebic" and self.n_samples is not None
        if self.covariance == "precomputed" and not (has_size or self.selection == "density"):
            raise ValueError(
                f"selection is {self.selection!r}, which needs samples, but covariance is "
                "'precomputed'. Pass the samples, or selection='ebic' with n_samples, or "
                "selection='density'."
            )
        ridges = read_ridges(self.ridge)
        if self.selection not in BY_FOLDS and ridges is not None and len(ridges) > 1:
            raise ValueError(
                f"ridge has several values, among which selection={self.selection!r} cannot "
                "choose. Pass one, or selection='cv'."
            )
        given = ["groups"] * (groups is not None) + [*params]
        if given and self.selection not in BY_FOLDS:
            warn(
                f"fit got {', '.join(given)}, which selection={self.selection!r} ignores, since it "
                "has no splitter. Leave it out, or pass selection='cv'."
            )
        for name, (read, selections) in OWN_PARAMETERS.items():
            if self.selection not in selections:
                needs = "" if name == "random_state" else f"selection={selections[0]!r}"
                report_unused(self, name, read, needs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "alpha_" in state and "ridge_" not in state:
            state = state | {"ridge_": state["ridge"], "threshold_": 0.0}
        super().__setstate__(state)

    def _keep(self, choice: Choice, alphas: int | np.ndarray) -> None:
        """Store what the search found."""
        count = len(choice.alphas if isinstance(alphas, int) else alphas)
        self._report_left_out(count, len(choice.alphas), choice.end.status, choice.end.alpha)
        self.alphas_, self.alpha_ = choice.alphas, float(choice.alphas[choice.best])
        self.ridge_, self.threshold_, self._sizes = choice.ridge, choice.threshold, choice.edges
        self.cv_results_ = {"alphas": self.alphas_, CURVES[self.selection][0]: choice.values}
        if self.selection in BY_FOLDS:
            scored = choice.values[:, ~np.isnan(choice.values[0])]
            self.cv_results_["mean_test_score"] = scored.mean(axis=1)
            self.cv_results_ |= {
                f"split{k}_test_score": one for k, one in enumerate(choice.values.T)
            }
            spread = scored.std(axis=1) if scored.shape[1] > 1 else np.full(len(scored), np.nan)
            self.cv_results_["std_test_score"] = spread

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        key, label = CURVES[self.selection]
        splits = [one for name, one in self.cv_results_.items() if name.startswith("split")]
        splits = [scores for scores in splits if not np.isnan(scores).all()]
        return np.column_stack(splits or [self.cv_results_[key]]), label
