"""CLIME with alpha chosen by likelihood, by stability, or for a wanted number of edges."""

from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from threadpoolctl import threadpool_limits

from .._input.arrays import read_count, read_number
from .._model.warning import warn
from .._statistics import diagnosis, graph_score
from .._statistics.covariance import Covariance
from .._statistics.dependent_rows import independent_samples
from .._statistics.graph_grid import Choice, Space, likely_ridge, pairs
from .._statistics.graph_model import log_likelihood, rescaled_likelihood
from .._statistics.graph_search import search
from .._statistics.graph_stability import by_density, by_stability, subsample_rows
from .._statistics.table import Table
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

#: Parameters that only some selections use, with their checks.
OWN_PARAMETERS = {
    "cv": (read_cv, ("cv", "rescaled")),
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
    if (samples := read_number(value, name)) < 2:
        raise ValueError(f"{name} is {value!r}. Pass the number of samples, which is 2 or more.")
    return samples


class CLIMECV(SelectorMixin, CLIMEBase):
    """`CLIME` with alpha and the ridge chosen for you. The data may be in any units.

    By default CLIME chooses a graph from the shrunken correlations, and the Gaussian maximum
    likelihood is fitted on it. Held-out likelihood chooses alpha and the ridge, and whether to drop
    the weakest edges.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or how finely to search: that many values lie between the alpha of the
        first edge and a quarter of √(log p / n). The search goes down them until it has passed its
        choice, and beyond them if it has not.
    selection : {"cv", "ebic", "stars", "density", "rescaled"}
        "cv" takes the best held-out `score`. "ebic" takes the least extended BIC, and needs no
        folds. "stars" takes the last alpha before the mean of 4θ(1 − θ) reaches `instability`,
        where θ is an edge's frequency over subsamples, once there are p − 1 edges.
        "density" takes the graph nearest to
        `density`. "rescaled" is "cv" on estimates that are scaled to a unit diagonal of SΩ.
    cv : int, splitter or iterable, optional
        As in scikit-learn. By default, five folds, of which wide data needs fewer to be scored.
    gamma : float
        The extended BIC charges each edge log n + 4·gamma·log p. At 0 it is the BIC.
    n_samples : float, optional
        For "ebic", the number of independent samples: those behind a precomputed covariance, or
        what the rows of a time series are worth. By default, the rows of X.
    instability : float
    n_subsamples : int
        Each has 10√n rows if n > 144, and otherwise 0.8n.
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
        As for `CLIME`. A precomputed covariance allows only "ebic" and "density".

    Attributes
    ----------
    alpha_, ridge_, threshold_ : float
    alphas_ : ndarray, shape (n_alphas,)
        Those tried at `ridge_`, descending, without any that some fold has no solution for.
    cv_results_ : dict of ndarray
        At `ridge_` and `threshold_`: "alphas", and by `selection`: "split{k}_test_score",
        "mean_test_score" and "std_test_score"; "ebic"; "instability"; or "density". A fold
        that was not scored is NaN.
    edge_frequencies_ : ndarray, shape (n_features, n_features)
        For "stars", the share of the subsamples whose graph at `alpha_` has each edge.
    precision_, covariance_, partial_correlations_, graph_, edges_, location_, n_iter_
        As for `CLIME`, from all the data.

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
        """As for `CLIME`. `groups` goes to the splitter."""
        self._check_selection(groups, params)
        ridges, folds = read_ridges(self.ridge), self.selection in ("cv", "rescaled")
        self.__dict__.pop("edge_frequencies_", None)
        with self._solving(X, 60 if self.selection == "stars" else 30) as options:
            constant_variance = 0.0 if ridges is None else float(ridges[0])
            table, recipe = self._read(X, sample_weight, options, constant_variance, folds)
            if (tame := self._diagnose(table)) is not None:
                self._warn_of_dependence(table, tame)
            whole = Covariance.of(table, recipe)
            # Idle BLAS threads spin, and would take the cores from the solver's.
            with threadpool_limits(1, "blas"):
                if folds:
                    splits = self._folds(table.X, None, groups, params)
                    choice = self._by_folds(table, tame or table, whole, splits)
                elif self.selection == "stars":
                    choice = self._by_stability(tame or table, whole)
                elif self.selection == "ebic":
                    choice = self._by_information(table, whole)
                else:
                    choice = self._by_density(table.samples, whole)
            self._keep(choice)
            self._fit_at(table, whole.with_ridge(self.ridge_), self.alpha_, self.threshold_)
        return self

    def _check_selection(self, groups: Any, params: dict[str, Any]) -> None:
        require_choice(self.selection, "selection", *CURVES)
        require_choice(self.covariance, "covariance", *COVARIANCES)
        has_size = self.selection == "ebic" and self.n_samples is not None
        if self.covariance == "precomputed" and not (has_size or self.selection == "density"):
            raise ValueError(
                f"selection is {self.selection!r}, which needs samples, but covariance is "
                "'precomputed'. Pass the samples, or selection='ebic' with n_samples, or "
                "selection='density'."
            )
        given = ["groups"] * (groups is not None) + [*params]
        if given and self.selection not in ("cv", "rescaled"):
            warn(
                f"fit got {', '.join(given)}, which selection={self.selection!r} ignores, since it "
                "has no splitter. Leave it out, or pass selection='cv'."
            )
        for name, (read, selections) in OWN_PARAMETERS.items():
            if self.selection not in selections:
                needs = "" if name == "random_state" else f"selection={selections[0]!r}"
                report_unused(self, name, read, needs)

    def _warn_of_dependence(self, table: Table, tame: Table) -> None:
        if self.selection == "density":
            return
        if diagnosis.has_constant_sums(table):
            warn(
                "The rows of X sum to a constant, as shares and centred log-ratios do. Then each "
                "variable is fixed by all the others, and the likeliest graph is complete. Pass "
                "log-ratios with selection='density', which keeps only the strongest edges."
            )
        is_allowed_for = self.n_samples is not None or not isinstance(self.cv, Integral | None)
        if not is_allowed_for and (worth := independent_samples(tame)):
            warn(
                "Neighbouring rows of X are alike, as in clusters or in a time series, and that "
                f"gives false edges. Pass selection='ebic' with n_samples={worth:.0f}, which is "
                "what the rows are worth. Or first subtract the mean of each cluster, or for a "
                "time series take the residuals of an autoregression."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "alpha_" in state and "ridge_" not in state:
            state = state | {"ridge_": state["ridge"], "threshold_": 0.0}
        super().__setstate__(state)

    def _space(self, samples: float, whole: Covariance) -> Space:
        ridges = read_ridges(self.ridge)
        if self.selection not in ("cv", "rescaled"):
            if ridges is not None and len(ridges) > 1:
                raise ValueError(
                    f"ridge has several values, among which selection={self.selection!r} cannot "
                    "choose. Pass one, or selection='cv'."
                )
            is_unknown = self.covariance == "precomputed" and self.selection != "ebic"
            known = np.inf if is_unknown else samples
            ridges = np.array([likely_ridge(whole, known)]) if ridges is None else ridges
        is_chosen = is_auto(self.threshold, "threshold")
        threshold = None if is_chosen else read_share(self.threshold, "threshold")
        return Space.of(whole, samples, read_alphas(self.alphas), ridges, threshold)

    def _by_folds(self, table: Table, tame: Table, whole: Covariance, splits: list[Any]) -> Choice:
        """Models are fitted to the data as it is, and scored on its `tame` cells."""
        counts = table.counts * ~np.isnan(tame.X).all(axis=1)
        splits = [pair for pair in splits if all(counts[rows].any() for rows in pair)]
        if not splits:
            raise ValueError(
                "cv gives no fold with weight on both sides. Pass another cv or sample_weight."
            )
        space, walkers, used = self._space(table.samples, whole), len(splits), len(splits)
        if self.cv is None and not space.is_given:
            rows = len(table.take(splits[0][1]).X)
            walkers, used = graph_score.folds_needed(len(whole.S), rows, used)
        score = rescaled_likelihood if self.selection == "rescaled" else log_likelihood
        folds = [
            graph_score.held_out(table.take(a), tame.take(b), whole.recipe, score)
            for a, b in splits[:used]
        ]
        rough = [one.roughly(table.samples) for one in folds]
        choice = search(folds if space.is_given else rough, space, walkers)
        scores = np.pad(choice.values, [(0, 0), (0, len(splits) - used)], constant_values=np.nan)
        self.cv_results_ = {f"split{k}_test_score": column for k, column in enumerate(scores.T)}
        self.cv_results_["std_test_score"] = choice.values.std(axis=1)
        return choice._replace(values=choice.values.mean(axis=1))

    def _by_information(self, table: Table, whole: Covariance) -> Choice:
        given = self.n_samples
        samples = table.samples if given is None else _read_samples(given, "n_samples")
        fold = graph_score.by_information(whole, samples, read_number(self.gamma, "gamma"))
        choice = search([fold], self._space(samples, whole))
        return choice._replace(values=-choice.values[:, 0])

    def _by_stability(self, table: Table, whole: Covariance) -> Choice:
        generator = read_random_state(self.random_state, "random_state")
        count = read_count(self.n_subsamples, "n_subsamples")
        rows = [subsample_rows(table, generator) for _ in range(count)]
        table = Table(table.X) if table.has_whole_weights else table  # its rows are repeated now
        space = self._space(table.take(rows[0]).samples, whole)
        choice, shares = by_stability(
            lambda k: Covariance.of(table.take(rows[k]), whole.recipe),
            count,
            len(whole.S),
            space,
            read_share(self.instability, "instability"),
        )
        if shares:
            self.edge_frequencies_ = shares[choice.best].toarray()
        return choice

    def _by_density(self, samples: float, whole: Covariance) -> Choice:
        wanted, space = read_share(self.density, "density"), self._space(samples, whole)
        choice = by_density(whole, space, wanted)
        most = choice.values.max(initial=0)
        if len(choice.alphas) and (wanted - most) * pairs(len(whole.S)) >= 1 and not space.is_given:
            warn(
                f"density is {wanted:g}, but no alpha gives more than {most:.3g}. "
                f"Pass a smaller density, or {self._remedy}."
            )
        return choice

    def _keep(self, choice: Choice) -> None:
        given = read_alphas(self.alphas)
        count = len(choice.alphas if isinstance(given, int) else given)
        self._report_left_out(count, len(choice.alphas), choice.floor.status, choice.floor.alpha)
        self.alphas_, self.alpha_ = choice.alphas, float(choice.alphas[choice.best])
        self.ridge_, self.threshold_, self._sizes = choice.ridge, choice.threshold, choice.edges
        splits = self.cv_results_ if self.selection in ("cv", "rescaled") else {}
        key = CURVES[self.selection][0]
        self.cv_results_ = {"alphas": self.alphas_, key: choice.values, **splits}

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        key, label = CURVES[self.selection]
        splits = [one for name, one in self.cv_results_.items() if name.startswith("split")]
        splits = [scores for scores in splits if not np.isnan(scores).all()]
        return np.column_stack(splits or [self.cv_results_[key]]), label
