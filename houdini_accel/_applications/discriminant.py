"""Sparse linear discriminant analysis."""

from typing import Any, Unpack, cast

import numpy as np

from .._backends import backend_of, to_numpy
from .._input.arrays import read_table
from .._input.lists import gathered
from .._input.matrices import is_sparse, read_sparse
from .._input.names import naming_columns
from .._input.options import FormKeywords, Options, spelled_out
from .._matrices import Gram
from .._placement.gram_factor import centred_in_groups, constant_share, gram_of
from .._placement.placed import Placed
from .._results import Path
from .._solving.calls import path_of
from .data import on_route, place_data

#: Sparse data is quicker as a dense array up to this many cells, if this share of them is stored.
#: Word counts, of which under 2% are, take a third of the time if they stay sparse.
FILLED_CELLS, FILLED_SHARE = 1 << 22, 0.05


@spelled_out()
def discriminant_path(
    X: Any, labels: Any, delta: Any = 0.0, *, ridge: float = 0.0, **keywords: Unpack[FormKeywords]
) -> Path:
    """Solve min ‖β‖₁ subject to ‖Σβ − (μ₁ − μ₀)‖∞ ≤ δ, for every δ down to `delta`.

    Σ is the pooled covariance, divided by the number of samples, and μ₀ and μ₁ are the means of
    the two classes in sorted order. So βᵀx is larger for the later class. With more features than
    samples Σ is not formed, and without a ridge the path ends with `Status.INFEASIBLE` early.

    Parameters
    ----------
    X : array_like or sparse matrix, shape (samples, features)
        The features, without blanks.
    labels : array_like, shape (samples,)
        Two distinct values, of any type. `estimators.SparseDiscriminant` takes more.
    ridge : float
        Added to the diagonal of Σ.
    delta, other keywords
        As for :func:`solve_path`.

    Returns
    -------
    Path
        Its `x` is β.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> X = [[0.0, 1.0], [2.0, -1.0], [4.0, -1.0], [6.0, 1.0]]
    >>> ha.discriminant_path(X, ["ill", "ill", "well", "well"], 1.0).x[-1]
    array([3., 0.])
    """
    options, (X, rounding, names) = Options.read(keywords), gathered(X, "X")
    with naming_columns(names):
        pooled, sides = class_problem(X, rounding, labels, ridge, options)
    if sides.shape[1] > 1:
        raise ValueError(
            f"labels has {sides.shape[1]} classes. Pass two, or use estimators.SparseDiscriminant."
        )
    return path_of(pooled._replace(names=names), sides, delta, options)


def class_problem(
    X: Any, rounding: float, labels: Any, ridge: float, options: Options
) -> tuple[Placed, np.ndarray]:
    """Return the pooled covariance on its route, and the right-hand sides.

    For two classes the one right-hand side is μ₁ − μ₀. For more, each class has its mean less that
    of all samples. `rounding` is that of the type that X came in.
    """
    if is_sparse(X):
        is_for_cpu = options.backend in (None, "auto", "numpy")
        cells = np.prod(X.shape)
        stays_sparse = is_for_cpu and (cells > FILLED_CELLS or X.nnz < FILLED_SHARE * cells)
        X = X if stays_sparse else to_numpy(X)
    route, X = place_data(X, options)
    with (backend := route.backend).scope():
        if is_sparse(X):
            X = read_sparse(X, "X").by_rows
            by_class = _read_classes(labels, X.shape[0])
            means = (by_class / by_class.sum(axis=1, keepdims=True)) @ X
            form: dict[str, Any] = {"center": True, "groups": by_class}
        else:
            X = read_table(backend, X, "X")
            by_class, form = _read_classes(labels, X.shape[0]), {}
            X, means = centred_in_groups(backend, X, by_class, rounding)
            means = backend.to_host(means)
        pooled = gram_of(X, rounding, divisor=X.shape[0], ridge=ridge, **form)
        gram = cast(Gram, pooled.matrix)
        is_constant = backend.to_host(gram.diagonal) == gram.ridge
    sides = means - means[0]
    is_noise = np.abs(sides) <= constant_share(rounding) * np.abs(means[0])
    sides[:, is_noise.all(axis=0) & is_constant] = 0
    sides = sides[1:] if len(sides) == 2 else sides - by_class.mean(axis=1) @ sides
    return on_route(pooled, route), sides.T


def _read_classes(labels: Any, samples: int) -> np.ndarray:
    """Return ones and zeros that mark the samples of each class, as (classes, samples)."""
    values = to_numpy(labels) if backend_of(labels) else np.asarray(labels)
    if values.shape not in ((samples,), (samples, 1)):
        raise ValueError(
            f"labels has shape {values.shape}, but X has {samples} rows. Pass one for each."
        )
    try:
        classes, codes = np.unique(values.ravel(), return_inverse=True)
        is_missing = bool((classes != classes).any())
    except TypeError:
        is_missing = True
    if is_missing:
        raise ValueError(
            "labels has missing values or mixed types. Give every sample a class, or drop it."
        )
    if len(classes) < 2:
        raise ValueError("labels has 1 class. Pass two, such as one class against the rest.")
    return (codes == np.arange(len(classes))[:, None]).astype(np.float64)
