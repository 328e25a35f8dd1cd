"""Makes the Z of a Gram matrix Z'Z from data, without taking the rounding of a mean for data."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from .._backends import HOST, Array, Backend, choose_backend
from .._input.arrays import read_number, read_table, read_vector
from .._input.matrices import is_sparse, read_sparse
from .._matrices import Centred, Dense, Factor, Gram, Sparse
from .._model import tolerances
from .placed import Placed


class Preparation(NamedTuple):
    """How the data is centred, scaled and weighted to make Z."""

    center: bool
    scale: bool
    divisor: float
    weights: np.ndarray  # (samples,)
    rounding: float
    by_group: np.ndarray  # (groups, samples) the weights in each group that is centred on its own


def gram_of(
    X: Any,
    rounding: float,
    *,
    center: bool = False,
    scale: bool = False,
    divisor: float = 1.0,
    ridge: float = 0.0,
    sample_weight: Any = None,
    groups: np.ndarray | None = None,
) -> Placed:
    """Return the matrix that `GramOperator` describes. `rounding` is that of X's original type.

    `groups` is (groups, samples), and marks with ones the rows that are centred together.
    """
    divisor, ridge = read_number(divisor, "divisor"), read_number(ridge, "ridge")
    if divisor == 0:
        raise ValueError("divisor is 0. Pass a positive number, such as the number of samples.")
    backend = HOST if is_sparse(X) else choose_backend(None, X=X)
    with backend.scope():
        data = read_sparse(X, "X") if is_sparse(X) else read_table(backend, X, "X")
        weights = _read_sample_weight(sample_weight, data.shape[0])
        by_group = weights * (np.ones((1, 1)) if groups is None else groups)
        how = Preparation(center, scale, divisor, weights, rounding, by_group)
        factor_of = _sparse_factor if is_sparse(X) else partial(_dense_factor, backend)
        factor, squares = factor_of(data, how)
        return Placed(Gram(factor, ridge, squares + ridge), gram_rounding(rounding))


def gram_rounding(rounding: float) -> float:
    """Return the known error in a Gram matrix of data that came in a type of this rounding.

    Rounded data lift a zero eigenvalue only by the square of their rounding.
    """
    return max(tolerances.GRAM_ROUNDING, min(rounding, tolerances.SINGLE) ** 2)


def constant_share(rounding: float) -> float:
    """Return the share of its size by which a constant column may vary, at this rounding."""
    return max(tolerances.CONSTANT, rounding)


def centred_in_groups(
    backend: Backend, X: Array, by_group: np.ndarray, rounding: float
) -> tuple[Array, Array]:
    """Return X less the mean of each row's group, and those means.

    `by_group` is (groups, samples), and holds the samples' weights. One sample of each group is
    subtracted first, which is exact for a constant and keeps a large mean from costing any digits.
    """
    xp, move = backend.xp, backend.from_host
    anchors = xp.take(X, move(by_group.argmax(axis=1)), axis=0)

    def of_each_row(values: Array) -> Array:
        is_one = len(by_group) == 1
        return values if is_one else xp.take(values, move(by_group.argmax(axis=0)), axis=0)

    centred = X - of_each_row(anchors)
    shifts = move(by_group / by_group.sum(axis=1, keepdims=True)) @ centred
    centred -= of_each_row(shifts)
    means, weights = anchors + shifts, by_group.sum(axis=0)
    squares = _column_squares(
        centred if (weights == 1).all() else centred * move(weights[:, None] ** 0.5)
    )
    varies = squares > constant_share(rounding) ** 2 * (move(by_group.sum(axis=1)) @ means**2)
    centred *= xp.astype(varies, xp.float64)
    return centred, means


def _read_sample_weight(value: Any, samples: int) -> np.ndarray:
    """Return a checked weight for each sample, which is 1 if none were given."""
    if value is None:
        return np.ones(samples)
    weights = read_vector(value, "sample_weight", samples, "samples")
    if weights.min() < 0 or not weights.any():
        raise ValueError(
            "sample_weight is negative somewhere, or all zero. Pass weights of 0 or more."
        )
    return weights


def _multipliers(xp: Any, squares: Array, how: Preparation) -> Array:
    """Return what each column of Z is multiplied by, to scale it or to apply the divisor."""
    divisors = squares if how.scale else 0 * squares + how.divisor
    return xp.where(squares > 0, 1 / xp.sqrt(divisors), 0.0)


def _column_squares(X: Array) -> Array:
    """Return the squared length of each column."""
    if isinstance(X, np.ndarray):
        return np.einsum("ij,ij->j", X, X)  # with no temporary the size of X
    return (X.T[:, None, :] @ X.T[:, :, None])[:, 0, 0]


def _dense_factor(backend: Backend, X: Array, how: Preparation) -> tuple[Factor, Array]:
    """Return the Z of dense data over the root of the divisor, and its squared column lengths."""
    if not (how.center or how.scale or how.divisor != 1 or (how.weights != 1).any()):
        return Dense(backend, X), _column_squares(X)
    Z = centred_in_groups(backend, X, how.by_group, how.rounding)[0] if how.center else X + 0
    Z *= backend.from_host(np.sqrt(how.weights)[:, None])
    squares = _column_squares(Z)
    multipliers = _multipliers(backend.xp, squares, how)
    Z *= multipliers
    return Dense(backend, Z), squares * multipliers**2


def _sparse_factor(X: Sparse, how: Preparation) -> tuple[Factor, Array]:
    """Return the Z of sparse data, which stays sparse, and its columns' squared lengths."""
    entries, totals = X.by_rows.tocoo(), how.by_group.sum(axis=1, keepdims=True)
    group, width = how.by_group.argmax(axis=0), X.shape[1]

    def sums(values: np.ndarray | float) -> np.ndarray:
        """Return the weighted sums of values for the stored entries, as (groups, features)."""
        cells, terms = group[entries.row] * width + entries.col, how.weights[entries.row] * values
        return np.bincount(cells, terms, len(totals) * width).reshape(-1, width)

    # Only a column that is mostly full can have a mean far beyond its spread, which would cancel in
    # every product. Such columns are centred now.
    is_full = (sums(1.0) > totals / 2).any(axis=0) & how.center
    if is_full.any():
        full, others = np.flatnonzero(is_full), ~is_full[entries.col]
        dense = X.by_columns[full].toarray().T
        block = coo_array(centred_in_groups(HOST, dense, how.by_group, how.rounding)[0])
        values = np.concatenate([entries.data[others], block.data])
        rows = np.concatenate([entries.row[others], block.row])
        columns = np.concatenate([entries.col[others], full[block.col]])
        entries = coo_array((values, (rows, columns)), X.shape)
    means = np.where(is_full, 0, sums(entries.data) / totals * how.center)
    squares = sums((entries.data - means[group[entries.row], entries.col]) ** 2)
    squares = (squares + (totals - sums(1.0)) * means**2).sum(axis=0)
    multipliers = _multipliers(np, squares, how)
    scaled = Sparse.of(HOST, entries * multipliers * np.sqrt(how.weights)[:, None])
    centred = Centred(sparse=scaled, roots=np.sqrt(how.by_group.T), means=means * multipliers)
    return centred if how.center else scaled, squares * multipliers**2
