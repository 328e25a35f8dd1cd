"""Passes one problem between a fast engine's state and the careful engine's vertex, on the host."""

import numpy as np

from .._backends import HOST
from .._engines.careful import Step, Vertex
from .._model import Problem, State, Terms


def _slots(index: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The active lines, and one free slot."""
    return np.append(index[signs != 0], 0), np.append(signs[signs != 0], 0.0)


def vertex_of(state: State, m: int) -> Vertex:
    rows = _slots(state.rows[0], state.row_signs[0])
    columns = _slots(state.columns[0], state.column_signs[0])
    return Vertex.at(np, (*rows, *columns), state.delta[0], m, state.pivots[0])


def trimmed(vertex: Vertex) -> Vertex:
    return Vertex(*_slots(*vertex[:2]), *_slots(*vertex[2:4]), *vertex[4:])


def state_at(problem: Problem, terms: Terms, vertex: Vertex) -> State:
    vertex = trimmed(vertex)
    step, live = Step(problem.matrix, terms, problem.rounding, vertex, 0.0), abs(vertex.row_signs)
    fields = {
        **dict(zip(Vertex._fields[:4], vertex, strict=False)),
        "pivots": np.array(vertex.pivots),
        "x": step.solve_x(1.0, vertex.delta).high,
        "y": step.solve_y().high,
        "basis": step.basis.matrix,
        "inverse": step.basis.inverse * live * live[:, None],
    }
    state = State.start(HOST, np.array([vertex.delta]), len(live))
    return state._replace(**{name: field[None] for name, field in fields.items()})
