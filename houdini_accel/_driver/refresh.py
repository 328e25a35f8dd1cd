"""What happens to a state between rounds. It is compiled where the backend compiles."""

import numpy as np

from .._backends import HOST, Array, Backend
from .._model import RUNNING, State, Status, Terms

#: From so many slots, the host inverts each basis by itself, since copies of all would cost more.
MANY_SLOTS = 100


def summarise(backend: Backend, state: State, filled: Array) -> Array:
    """Return a row for each problem with the seven numbers of the driver's `Summary`."""
    xp = backend.xp
    counts = xp.concat([state.status[:, None], state.pivots[:, None], filled], axis=1)
    size = xp.sum(xp.abs(state.row_signs), axis=1, keepdims=True)
    return xp.concat([xp.astype(counts, xp.float64), size, state.delta[:, None]], axis=1)


def regular(backend: Backend, basis: Array, row_signs: Array, column_signs: Array) -> Array:
    """Return the basis with a one for each pair of free slots, which makes it invertible."""
    xp = backend.xp
    rows, columns = 1 - xp.abs(row_signs), 1 - xp.abs(column_signs)
    row_rank = (xp.cumulative_sum(rows, axis=1) * rows)[:, :, None]
    column_rank = (xp.cumulative_sum(columns, axis=1) * columns)[:, None, :]
    return xp.where((row_rank == column_rank) & (row_rank > 0), 1.0, basis)


def refactor(backend: Backend, terms: Terms, whole: State, stale: Array, source: Array) -> State:
    """Recompute the inverses of the `stale` problems. `source` indexes those, and then all.

    x and y stay. Every direction that moved them was refined, so they solve their equations to
    working accuracy, and solving again would only magnify the ties that Harris's rule overstepped.
    """
    xp = backend.xp
    if backend is HOST and whole.capacity >= MANY_SLOTS:
        return _refactored_in_place(terms, whole, stale)
    state = State._make(xp.take(field, stale, axis=0) for field in whole)
    terms = terms.of_members(xp, stale).looked_up(xp)
    row_factor = (xp.abs(state.row_signs) / backend.lookup(terms.row_scale, state.rows))[:, :, None]
    column_factor = xp.abs(state.column_signs) / backend.lookup(terms.column_scale, state.columns)
    factor = row_factor * column_factor[:, None, :]

    basis = regular(backend, state.basis * factor, state.row_signs, state.column_signs)
    inverse = backend.invert(basis) * xp.matrix_transpose(factor)

    singular = xp.astype(~xp.all(xp.isfinite(inverse), axis=(1, 2)), xp.int64)
    status = RUNNING + singular * (int(Status.NUMERICAL_FAILURE) - RUNNING)
    inverse = xp.where(xp.isfinite(inverse), inverse, 0.0)
    return whole._replace(
        inverse=xp.take(xp.concat([inverse, whole.inverse]), source, axis=0),
        status=xp.take(xp.concat([status, whole.status]), source),
    )


def _refactored_in_place(terms: Terms, state: State, stale: np.ndarray) -> State:
    """Do what `refactor` does on the host, on the active slots alone. It spends `state`."""
    status = state.status.copy()
    for member in stale.tolist():
        rows, columns = (
            np.flatnonzero(state.row_signs[member]),
            np.flatnonzero(state.column_signs[member]),
        )
        left = 1 / terms.row_scale[terms.matrix[member], state.rows[member, rows]]
        right = 1 / terms.column_scale[terms.matrix[member], state.columns[member, columns]]
        basis = state.basis[member][np.ix_(rows, columns)]
        basis *= left[:, None]
        basis *= right
        inverse = HOST.invert(basis[None])[0]
        inverse *= right[:, None]
        inverse *= left
        is_regular = np.isfinite(inverse).all()
        status[member] = RUNNING if is_regular else Status.NUMERICAL_FAILURE
        state.inverse[member] = 0
        state.inverse[member][np.ix_(columns, rows)] = inverse if is_regular else 0
    return state._replace(status=status)


def refactored(backend: Backend, terms: Terms, state: State, stale: np.ndarray) -> State:
    """Return the state with the inverses of these members recomputed, which are then running."""
    chosen = padded(backend, stale, state)[0]
    source = len(chosen) + np.arange(state.rows.shape[0])
    source[stale] = np.arange(len(stale))
    return backend.compile(refactor)(
        backend, terms, state, *map(backend.from_host, (chosen, source))
    )


def padded(backend: Backend, members: np.ndarray, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the members padded to a length that is compiled already, and which are real."""
    places = np.arange(min(backend.padded(len(members)), state.rows.shape[0]))
    return members[np.minimum(places, len(members) - 1)], places < len(members)


def regroup(
    backend: Backend, terms: Terms, state: State, chosen: Array, real: Array, capacity: int
) -> tuple[Terms, State]:
    """Keep the chosen problems, with this many slots. Those not `real` are finished padding."""
    xp = backend.xp
    state = State._make(backend.reframe(field, chosen, capacity) for field in state)
    status = xp.where(real, state.status, int(Status.OPTIMAL))
    return terms.of_members(xp, chosen), state._replace(status=status)
