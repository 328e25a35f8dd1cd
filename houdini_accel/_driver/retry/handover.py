"""Passes one problem between a fast engine's state and the careful engine's vertex, on the host."""

import numpy as np

from ..._backends import HOST
from ..._engines.careful import CarefulStep, Vertex
from ..._model import Problem, State, Terms


def vertex_of(state: State, m: int) -> Vertex:
    """Return the careful engine's vertex for a fast engine's batch of one, on an A with m rows."""
    own = State._make(field[0] for field in state)
    return trimmed(Vertex.at(np, own, own.delta, m, own.pivots))


def trimmed(vertex: Vertex) -> Vertex:
    """Return the vertex with its active lines in the first slots, and exactly one slot free."""
    is_row, is_column = vertex.row_signs != 0, vertex.column_signs != 0
    return vertex._replace(
        rows=np.append(vertex.rows[is_row], 0),
        row_signs=np.append(vertex.row_signs[is_row], 0.0),
        columns=np.append(vertex.columns[is_column], 0),
        column_signs=np.append(vertex.column_signs[is_column], 0.0),
    )


def state_at(problem: Problem, terms: Terms, vertex: Vertex) -> State:
    """Return the state from which a fast engine goes on, with x, y and the inverse made afresh."""
    vertex = trimmed(vertex)
    step = CarefulStep(problem.matrix, terms, problem.setup.rounding, vertex, stop=0.0)
    live = abs(vertex.row_signs)
    return State.start(HOST, np.array([vertex.delta]), len(live))._replace(
        rows=vertex.rows[None],
        row_signs=vertex.row_signs[None],
        columns=vertex.columns[None],
        column_signs=vertex.column_signs[None],
        pivots=np.array([vertex.pivots]),
        x=step.solve_x(1.0, vertex.delta).high[None],
        y=step.solve_y().high[None],
        basis=step.basis.matrix[None],
        inverse=(step.basis.inverse * live * live[:, None])[None],
    )
