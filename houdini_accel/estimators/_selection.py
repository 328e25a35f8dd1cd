"""What the estimators that choose their own alpha share: folds, given grids, and a plot."""

from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._model import Status
from .._model.warning import warn
from ._base import on_host

#: A typical search looks three times at each of five folds, and then solves the whole sample. That
#: sets the pace of the progress bar.
EXPECTED_LOOKS = 16


class SelectorMixin:
    """What an estimator needs that chooses `alpha_` among `alphas_`."""

    alpha_: float
    alphas_: np.ndarray
    cv: Any
    _failure: Any
    _remedy: Any
    _sizes: np.ndarray | None = None  # of the models at `alphas_`
    _sizes_are = "nonzeros"
    # Routed groups are for the splitter, which asks for them itself.
    __metadata_request__fit = {"groups": False}  # noqa: RUF012

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing that gives the splitter what it asks for, as in `LassoCV`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if not hasattr(self.cv, "split"):
            return router
        mapping = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=self.cv, method_mapping=mapping)

    def _folds(self, X: Any, y: Any, groups: Any, params: dict[str, Any]) -> list[Any]:
        """Return the training and held-out rows of each fold that `cv` describes."""
        if params and not get_config()["enable_metadata_routing"]:
            raise TypeError(
                f"fit got {', '.join(params)}, which it does not take. Leave it out, or have the "
                "splitter ask for it, under sklearn.set_config(enable_metadata_routing=True)."
            )
        groups = on_host(groups, "groups")
        routed = process_routing(self, "fit", **params).splitter.split if params else {}
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        others = {name: value for name, value in routed.items() if name != "groups"}
        with catch_warnings():
            # A class that is smaller than the number of folds is only held out in fewer of them.
            filterwarnings("ignore", "The least populated class")
            try:
                return list(splitter.split(X, y, routed.get("groups", groups), **others))
            except ValueError as error:
                if "n_splits" not in str(error):
                    raise
                parts = "in each class" if is_classifier(self) else "or groups of them"
                raise ValueError(
                    f"cv asks for {splitter.n_splits} folds, but X has {X.shape[0]} sample(s), "
                    f"which are too few {parts}. Pass a smaller cv, or fix alpha with "
                    f"{type(self).__name__.removesuffix('CV')}."
                ) from None

    def _report_left_out(self, count: int, usable: int, status: Status, lowest: float) -> None:
        """Warn once of the given alphas that some fold cannot reach, or raise if that is all."""
        if not usable:
            raise self._failure("No value in alphas is usable. Even the largest", status, lowest)
        if usable < count:
            warn(
                f"{count - usable} of {count} values of alpha are left out: below {lowest:.6g}, at "
                f"least one fold has no solution. Pass larger alphas, or {self._remedy}."
            )

    def _selection_curve(self) -> tuple[np.ndarray, str]:
        """Return the (alphas, folds) scores that the choice was made on, and their name."""
        raise NotImplementedError

    def plot_selection(self, ax: Any = None) -> Any:
        """Draw the curve on which `alpha_` was chosen, and the models' sizes. Returns the Axes."""
        from .._plots import plot_selection

        check_is_fitted(self)
        scores, label = self._selection_curve()
        alone = "1 fold" if label.startswith("held-out") else None
        return plot_selection(
            self.alphas_, scores, self.alpha_, label, ax, self._sizes, self._sizes_are, alone
        )


def read_cv(value: Any, name: str) -> Any:
    """Return splits as they are, or the splitter that any other `cv` stands for."""
    is_splits = hasattr(value, "__iter__") and not isinstance(value, str)
    return value if is_splits else check_cv(value)
