"""Makes and checks a stack of covariances, with no Python for each matrix."""

from typing import cast

import numpy as np

from .._input.arrays import require_finite
from .._input.stacks import place_name
from .._matrices import Dense, GramStack, Matrix
from .._matrices.gram_stack import FORMED_ENTRIES
from .._model import tolerances
from .._placement.gram_factor import constant_share, gram_rounding
from .._placement.placed import Placed
from .covariance import diagonal_of, require_variation, variance_noise, warn_of_block


def covariances_of(data: Placed, rounding: float, name: str) -> Placed:
    """Return the covariance of each table in a stack, divided by its number of samples.

    `rounding` is that of the type that the data came in. As for one table, a sample is subtracted
    before the mean is, and a column that varies only by its rounding becomes a constant. The
    covariances of much wide data are not formed.
    """
    backend, xp, X = data.matrix.backend, data.matrix.backend.xp, cast(Dense, data.matrix).stack
    count, samples, features = X.shape
    is_formed = samples >= features or count * features**2 <= FORMED_ENTRIES
    parts, variances = [], []
    with backend.scope():
        for part in backend.strips(X.shape):
            centred = X[part, ...] - X[part, :1, :]
            shifts = xp.mean(centred, axis=1, keepdims=True)
            centred = centred - shifts
            noise = (constant_share(rounding) * (X[part, :1, :] + shifts)) ** 2
            squares = xp.mean(centred**2, axis=1, keepdims=True)
            varies = xp.astype(squares > noise, xp.float64)
            centred = centred * varies
            variances.append((squares * varies)[:, 0, :])
            if is_formed:
                parts.append(xp.matrix_transpose(centred) @ centred / samples)
            else:
                parts.append(centred / samples**0.5)
        diagonal = backend.to_host(xp.concat(variances))
        if not np.isfinite(diagonal).all():
            require_finite(backend.to_host(X).reshape(*data.stack_shape, *X.shape[1:]), name)
        if is_formed:
            matrix: Matrix = Dense.of_stack(backend, xp.concat(parts))
        else:
            matrix = GramStack(backend, xp.concat(parts), 0.0, diagonal)
    return data._replace(matrix=matrix, rounding=gram_rounding(rounding), type_rounding=0.0)


def without_constants(covariance: Placed, name: str, throw: bool) -> Placed:
    """Refuse a constant variable by its matrix. Or, not to `throw`, make its lines exactly zero.

    Its column is then infeasible, which leaves that matrix unsolved and the others unharmed. A
    negative variance is refused in any case.
    """
    backend, is_given = covariance.matrix.backend, not covariance.rounding
    variances = diagonal_of(covariance.matrix)
    noise = variance_noise(variances, is_given)
    is_constant = variances <= noise
    is_refused = (is_constant if throw else variances < -noise).any(axis=1)
    if is_refused.any():
        first = int(is_refused.argmax())
        subject = place_name(name, covariance.stack_shape, first)
        require_variation(variances[first], None, subject, is_given)
    if not (is_given and is_constant.any()):  # one made from data has exact zeros there already
        return covariance
    with backend.scope():
        varies = backend.from_host(1.0 * ~is_constant)
        cleared = cast(Dense, covariance.matrix).stack * varies[:, :, None] * varies[:, None, :]
        return covariance._replace(matrix=Dense.of_stack(backend, cleared))


def warn_if_any_is_indefinite(covariance: Placed, name: str) -> None:
    """Warn once, and name a matrix of the stack, if any is indefinite by more than rounding."""
    backend, S = covariance.matrix.backend, cast(Dense, covariance.matrix).stack
    for part in backend.strips(S.shape):
        with backend.scope():
            blocks = np.array(backend.to_host(S[part, ...]))
        variances = np.einsum("kii->ki", blocks)  # a view, so these lines change the blocks
        variances[variances == 0] = 1
        kept = variances.copy()
        variances *= 1 + tolerances.INDEFINITE
        try:
            np.linalg.cholesky(blocks)
        except np.linalg.LinAlgError:
            variances[:] = kept
            least = np.linalg.eigvalsh(blocks / np.sqrt(kept[:, :, None] * kept[:, None, :]))[:, 0]
            worst = int(least.argmin())
            warn_of_block(
                blocks[worst], place_name(name, covariance.stack_shape, part.start + worst)
            )
            return
