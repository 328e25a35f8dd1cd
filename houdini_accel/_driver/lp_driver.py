"""Writes the journal from the "lp" engine, which has no state to advance."""

from collections.abc import Iterator

import numpy as np

from .._backends import HOST
from .._model import Limits, Status
from .journal import Journal, Page


def rounds_by_lp(limits: Limits, journal: Journal) -> Iterator[None]:
    """Follow each path with the "lp" engine, and yield after each iteration, which is a pivot."""
    from .._engines.lp import GeneralForm, breakpoints  # scipy.optimize is slow to import

    journal.careful_stops += list(journal.stops)
    on_host = journal.problem.moved(HOST)
    for member in range(on_host.batch):
        own = on_host.restricted(slice(member, member + 1))
        matrix, weights, unit = own.matrix, own.setup.row_weights[0], own.setup.column_scale.max()
        (lower,), (upper,) = own.bounds(slice(1))
        costs = np.array([-own.setup.costs.dual_lower[0], own.setup.costs.dual_upper[0]])
        form = GeneralForm(lower=lower / weights, upper=upper / weights, costs=costs)
        pivots, status = 0, Status.OPTIMAL
        for delta, x, y, status in breakpoints(matrix, weights, unit, form, journal.stops):
            if status == Status.INFEASIBLE:
                journal.ray_pages.append(Page.of_vectors(member, delta, x, y))
            elif pivots >= limits.max_pivots and y.any():
                status = Status.PIVOT_LIMIT
            elif np.count_nonzero(x) > limits.max_support:
                status = Status.SUPPORT_LIMIT
            elif limits.seconds_left <= 0 and y.any():
                status = Status.TIME_LIMIT
            if status != Status.OPTIMAL:
                break
            if journal.trace or delta in journal.stops:
                journal.pages.append(Page.of_vectors(member, delta, x, y))
            pivots += bool(y.any())
            journal.update(member, Status.INTERRUPTED, pivots, delta)
            yield
        journal.update(member, status, pivots, journal.end[member])
