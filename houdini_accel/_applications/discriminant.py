"""Sparse linear discriminant analysis."""

from typing import Any, Unpack

import numpy as np

from .._backends import backend_of, to_numpy
from .._interface import Path, solve_path
from .._interface.arrays import read_table, rounding_of
from .._interface.factor import centred_in_groups, constant_share, gram_of
from .._interface.matrices import is_sparse
from .._interface.options import FormKeywords
from .data import formed_if_small, place_data


def discriminant_path(
    X: Any, labels: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]
) -> Path:
    """Solve min ‖β‖₁ subject to ‖Σβ − (μ₁ − μ₀)‖∞ ≤ δ, for every δ down to `delta`.

    Σ is the pooled covariance, divided by the number of samples, and μ₀ and μ₁ are the means of
    the two classes in sorted order. So βᵀx is larger for the later class. With more features than
    samples Σ is not formed, and the path ends with `Status.INFEASIBLE` before δ reaches zero.

    Parameters
    ----------
    X : array_like, shape (samples, features)
    labels : array_like, shape (samples,)
        Two distinct values, of any type.
    delta, **keywords
        As for `solve_path`.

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
    return class_path(X, rounding_of(X), labels, delta, keywords)


def class_path(X: Any, rounding: float, labels: Any, delta: Any, keywords: FormKeywords) -> Path:
    """`rounding` is that of the type that X came in."""
    # Centring each class would fill a sparse X anyway.
    backend, X = place_data(to_numpy(X) if is_sparse(X) else X, keywords.get("backend"))
    with backend.scope():
        X, xp = read_table(backend, X, "X"), backend.xp
        members = _read_classes(labels, X.shape[0])
        centred, means = centred_in_groups(backend, X, members, rounding)
        difference = means[1, :] - means[0, :]
        is_noise = xp.abs(difference) <= constant_share(rounding) * xp.abs(means[0, :])
        difference = xp.where(is_noise & xp.all(centred == 0, axis=0), 0.0, difference)
        pooled = formed_if_small(gram_of(centred, rounding, divisor=X.shape[0]))
        return solve_path(pooled, difference, delta, **keywords | {"backend": backend})


def _read_classes(labels: Any, samples: int) -> np.ndarray:
    """Ones and zeros that mark the members of each class, as (2, samples)."""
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
    if len(classes) != 2:
        raise ValueError(
            f"labels has {len(classes)} classes. Pass two, such as one class against the rest."
        )
    return np.stack([codes == 0, codes == 1]).astype(np.float64)
