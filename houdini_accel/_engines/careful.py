"""The careful engine: the same pivots, for the stretches of a path that the fast engines get wrong.

Nothing is carried from pivot to pivot but the active sets. x and y are solved afresh with
compensated residuals, and each row and column is judged on its own terms. A pivot costs O(k³) and
some fifty passes over the active lines, so only what has failed its certificate comes here.

It follows one problem, on NumPy or under JAX, with shapes that do not depend on the data.
"""

from typing import Any, NamedTuple

import numpy as np

from .._backends import Array
from .._matrices import Matrix
from .._model import RUNNING, Limits, Point, State, Status, Terms, tolerances
from .._model.compensated import Doubled, doubled_product
from .accurate_basis import AccurateBasis
from .afresh import active_bounds
from .careful_ratio_test import (
    DualLimits,
    approaching,
    is_stalled,
    overstep,
    tied_for_first,
    without_tiny_pivots,
)
from .rays import polished, proves_nothing_blocks
from .ties import first_met, first_perturbation


class Vertex(NamedTuple):
    """Where the careful engine stands: its active sets and delta, with no x or y.

    Active rows and columns fill the first slots, and at least the last slot is free.
    """

    rows: Array  # (capacity,)
    row_signs: Array
    columns: Array
    column_signs: Array
    delta: Array
    widening: Array  # (m,) of each row's bounds, where they clash by rounding alone
    perturbation: Array  # (m,) of y during a stall
    status: Array
    pivots: Array
    attempts: Array  # steps in a row that did not lower delta
    stalls: Array  # those of them that did not move y either

    @classmethod
    def at(cls, xp: Any, slots: State | Point, delta: Array, m: int, pivots: Array) -> "Vertex":
        """Return a running vertex with the active sets of `slots`, which has no batch axis."""
        return cls(
            rows=slots.rows,
            row_signs=slots.row_signs,
            columns=slots.columns,
            column_signs=slots.column_signs,
            delta=delta,
            widening=xp.zeros(m),
            perturbation=xp.zeros(m),
            status=0 * pivots + RUNNING,
            pivots=pivots,
            attempts=0 * pivots,
            stalls=0 * pivots,
        )


class Edge(NamedTuple):
    """The direction e that a primal block frees, on the active sets with that block made."""

    vertex: Vertex
    lines: Array  # (capacity, n) its rows of A
    e: Doubled
    sizes: Array  # (n,) the terms of A'e
    reach: Array  # (capacity,) how far a relative change of one in A can move each entry of e


class Constraint(NamedTuple):
    """A constraint that blocks a step: a bound of some position, or the sign of some slot."""

    is_slot: Array
    index: Array  # a position or a slot
    side: Array  # +1 for an upper bound, -1 for a lower, 0 for a slot

    @classmethod
    def of(cls, xp: Any, code: Array, length: int) -> "Constraint":
        """Return the constraint with this code, which counts upper bounds, lower bounds, slots."""
        is_slot = code >= 2 * length
        side = xp.where(is_slot, 0.0, xp.where(code < length, 1.0, -1.0))
        index = xp.where(is_slot, code - 2 * length, code % length)
        return cls(is_slot=is_slot, index=index, side=side)


def advance(
    matrix: Matrix, terms: Terms, rounding: float, limits: Limits, vertex: Vertex, stop: Array
) -> tuple[Vertex, Point]:
    """Take one step within the limits. Returns the new vertex, and the point on the old slots."""
    xp, shape = matrix.backend.xp, matrix.shape
    after, point = CarefulStep(matrix, terms, rounding, vertex, stop).take()
    attempts = xp.where(after.delta < vertex.delta, 0, vertex.attempts + 1)
    after = after._replace(pivots=vertex.pivots + (after.status == RUNNING), attempts=attempts)
    is_stuck = attempts > tolerances.CAREFULLY_STUCK * (sum(shape) + tolerances.PATIENCE)
    status = limits.enforced(xp, shape, after, xp.count_nonzero(after.row_signs), is_stuck)
    return after._replace(status=status), point


class CarefulStep:
    """One step from a vertex towards `stop`. `terms` are those of a batch of one."""

    def __init__(
        self, matrix: Matrix, terms: Terms, rounding: float, vertex: Vertex, stop: Array
    ) -> None:
        self.backend, self.xp = matrix.backend, matrix.backend.xp
        self.matrix, self.terms, self.rounding = matrix, terms, rounding
        self.vertex, self.stop = vertex, stop
        self.lower, self.upper = terms.lower[0], terms.upper[0]
        xp, live = self.xp, self.xp.abs(vertex.row_signs)
        self.slots, self.size = self.backend.arange(len(live)), xp.sum(live)
        self.row_lines = matrix.rows(vertex.rows) * live[:, None]  # (capacity, n)
        self.column_lines = matrix.T.rows(vertex.columns) * live[:, None]  # (capacity, m)
        basis = self.row_lines[:, vertex.columns] * live + xp.diag(1 - live)
        self.basis = AccurateBasis.of(self.backend, basis)
        lower, upper = terms.dual_lower[vertex.columns], terms.dual_upper[vertex.columns]
        self.costs = active_bounds(self.backend, -vertex.column_signs, lower, upper)

    def take(self) -> tuple[Vertex, Point]:
        """Move x to its block or to the stop, then pivot. Returns the new vertex and that point."""
        xp, vertex = self.xp, self.vertex
        y = self.solve_y()
        x, delta, primal, arrived = self.primal_update()
        after, ray = vertex._replace(delta=delta, status=int(Status.OPTIMAL)), 0 * vertex.widening
        if self.backend.maybe(~arrived):
            pivoted, ray = self.dual_update(primal, x, y, delta)
            after = self.either(arrived, after, pivoted)
        is_sound = xp.all(xp.isfinite(self.basis.inverse))
        status = xp.where(is_sound, after.status, int(Status.NUMERICAL_FAILURE))
        y = y.kept(xp, y.high * vertex.row_signs > 0)
        x = xp.where(x * vertex.column_signs > 0, x, 0.0)
        point = Point(
            rows=vertex.rows,
            row_signs=vertex.row_signs,
            columns=vertex.columns,
            column_signs=vertex.column_signs,
            x=x,
            y=y,
            ray=ray,
        )
        return after._replace(status=status), point

    def solve_y(self) -> Doubled:
        """Return the y that puts every active column on its cost."""
        return self.basis.T.solve(self.xp.ones(1), self.costs[None])

    def solve_x(self, bounds: Any, delta: Any) -> Doubled:
        """Return x at delta if `bounds` is 1. With `bounds` 0 and `delta` -1, it is d."""
        rows, signs = self.vertex.rows, self.vertex.row_signs
        targets = [
            active_bounds(self.backend, signs, self.lower[rows], self.upper[rows]),
            signs * self.vertex.widening[rows],
            signs * self.terms.row_weights[rows],
        ]
        return self.basis.solve(self.xp.asarray([bounds, bounds, delta]), self.xp.stack(targets))

    def slacks(self, x: Doubled, delta: Array) -> tuple[Array, Array]:
        """Return the slack of every primal constraint, and how far below zero it may be."""
        xp, width = self.xp, delta * self.terms.row_weights + self.vertex.widening
        product = doubled_product(xp, x, self.column_lines)
        above, below = self.upper - product + width, product - self.lower + width
        slack = xp.concat([above, below, self.vertex.column_signs * x.high])
        return slack, self.allowed_violations(x.high, width)

    def allowed_violations(self, x: Array, width: Array) -> Array:
        """Return the violation of each primal constraint that rounding alone explains.

        It is half of what the certificate will allow, whose own products are rounded too.
        """
        xp, magnitudes = self.xp, self.xp.abs(self.column_lines)
        sizes = xp.abs(x) @ magnitudes + width
        rounding = xp.minimum(tolerances.row_rounding(xp, self.size) / 2, tolerances.TIE)
        noise = tolerances.rounding_of_x(xp, x, self.terms.column_scale[self.vertex.columns])
        at_zero = (noise @ magnitudes) * (self.size > tolerances.SMALL_BASIS) / 2
        rows = [
            rounding * (sizes + xp.abs(b)) + at_zero * (b == 0) for b in (self.upper, self.lower)
        ]
        return xp.concat([*rows, 0 * x])

    def primal_update(self) -> tuple[Array, Array, Constraint, Array]:
        """Return x and delta at the first block or the stop, that block, and whether it arrived.

        It solves at the stop, and goes back up to where the first violation there begins. Measured
        from the stop, the place of a block does not carry the rounding of a larger delta.
        """
        xp, vertex, stop, m = self.xp, self.vertex, self.stop, self.matrix.shape[0]
        x = self.solve_x(1.0, stop)
        slack, tie = self.slacks(x, stop)
        violated = slack < -tie
        sparse = self.without_noise(x)
        sparse_slack, sparse_tie = self.slacks(sparse, stop)
        sparse_holds = ~xp.any(sparse_slack < -sparse_tie)
        arrived, at_stop = (
            sparse_holds | ~xp.any(violated),
            xp.where(sparse_holds, sparse.high, x.high),
        )
        if not self.backend.maybe(~arrived):
            return at_stop, stop, Constraint.of(xp, xp.asarray(0), m), arrived

        d, growth = self.solve_x(0.0, -1.0), self.terms.row_weights
        rate = doubled_product(xp, d, self.column_lines)
        speed = xp.concat([growth + rate, growth - rate, -vertex.column_signs * d.high])
        height = xp.where(violated, xp.where(speed > 0, -slack / speed, np.inf), -1.0)
        reach = (vertex.delta - stop) - tolerances.TIE * vertex.delta
        tied = violated & (height >= xp.minimum(xp.max(height), reach) * (1 - tolerances.TIE))
        code = xp.argmax(xp.where(tied, height, -np.inf))
        moves = height[code] < reach
        delta = xp.where(moves, stop + height[code], vertex.delta)

        # Where the path is steep, the rounding of delta alone moves x off the block.
        x = self.solve_x(1.0, delta)
        shift = self.slacks(x, delta)[0][code] / speed[code]
        shift = xp.where(xp.abs(shift) <= 2 * tolerances.TIE * delta, shift, 0.0)
        block = Constraint.of(xp, code, m)
        at_block = xp.where(
            block.is_slot & (self.slots == block.index), 0.0, x.high + shift * d.high
        )
        return xp.where(arrived, at_stop, at_block), xp.where(arrived, stop, delta), block, arrived

    def without_noise(self, x: Doubled) -> Doubled:
        """Return x without the entries that the rounding of b explains, unless they cost much."""
        xp, costs = self.xp, self.xp.abs(self.costs * x.high)
        noise = tolerances.NOISE * self.basis.sensitivity(x.high)
        is_noise = (xp.abs(x.high) <= noise) & (costs <= tolerances.MARGIN * xp.sum(costs))
        return x.kept(xp, ~is_noise)

    def dual_update(
        self, primal: Constraint, x: Array, y: Doubled, delta: Array
    ) -> tuple[Vertex, Array]:
        """Return the vertex after y has moved along the freed edge, and the ray if that is one."""
        edge = self.free_edge(primal, delta)
        dual, after, largest = self.ratio_test(edge, y)
        after = self.update_basis(after, dual)
        if not self.backend.maybe(is_suspect := largest <= tolerances.nearly_a_ray(self.rounding)):
            return after, 0 * after.widening
        ray, is_ray = self.ray_along(edge, largest)
        is_ray &= is_suspect
        ended = self.vertex._replace(delta=delta, status=int(Status.INFEASIBLE))
        after = self.either(is_ray, ended, after)
        widened, is_rounding = self.widened(edge, x)
        after = self.either(is_rounding & (is_ray | (largest <= tolerances.CLASH)), widened, after)
        return after, self.backend.spread(ray[None], edge.vertex.rows[None], len(self.lower))[0]

    def free_edge(self, primal: Constraint, delta: Array) -> Edge:
        """Make the primal block, and return the direction e that this frees for y."""
        xp, vertex = self.xp, self.vertex
        enters = (self.slots == self.size) & ~primal.is_slot
        leaves = (self.slots == primal.index) & primal.is_slot
        line = self.matrix.rows(xp.where(primal.is_slot, 0, primal.index)[None])[0]
        lines = xp.where(enters[:, None], line, self.row_lines)
        target = leaves * vertex.column_signs - primal.side * line[vertex.columns]
        e = self.basis.T.solve(xp.ones(1), (target * xp.abs(vertex.column_signs))[None])
        e = e._replace(high=xp.where(enters, primal.side, e.high))
        sizes = xp.abs(e.high) @ xp.abs(lines)
        reach = xp.abs(self.basis.inverse.T) @ (sizes[vertex.columns] * xp.abs(vertex.row_signs))
        blocked = vertex._replace(
            rows=xp.where(enters, primal.index, vertex.rows),
            row_signs=xp.where(enters, primal.side, vertex.row_signs),
            column_signs=xp.where(leaves, 0.0, vertex.column_signs),
            delta=delta,
        )
        return Edge(vertex=blocked, lines=lines, e=e, sizes=sizes, reach=reach)

    def dual_limits(self, edge: Edge, y: Doubled) -> DualLimits:
        """Return the constraints on a step of y along the edge."""
        xp, terms, vertex, n = self.xp, self.terms, edge.vertex, len(edge.sizes)
        product, rate = (doubled_product(xp, z, edge.lines) for z in (y, edge.e))
        slack = [terms.dual_upper - product, product - terms.dual_lower, vertex.row_signs * y.high]
        speed = xp.concat([rate, -rate, -vertex.row_signs * edge.e.high])
        held = self.backend.spread(xp.abs(vertex.column_signs)[None], vertex.columns[None], n)[0]
        sizes = xp.where(held > 0, np.inf, edge.sizes)  # so an active column has a pivot of zero
        scale = [terms.column_scale, terms.column_scale, 1 / terms.row_scale[vertex.rows]]
        value_scale = 1 / xp.max(xp.abs(edge.lines) / terms.cost_scale, axis=1)
        return DualLimits(
            slack=xp.concat(slack),
            speed=speed,
            pivot=speed / xp.concat([sizes, sizes, edge.reach]),
            scaled_speed=speed / xp.concat(scale),
            tolerance=tolerances.TIE * xp.concat([terms.cost_scale, terms.cost_scale, value_scale]),
            is_free=xp.concat([terms.dual_upper, terms.dual_lower, xp.ones(len(edge.reach))]) == 0,
        )

    def ratio_test(self, edge: Edge, y: Doubled) -> tuple[Constraint, Vertex, Array]:
        """Return what blocks y first, the vertex with any stall counted, and the largest pivot."""
        xp, vertex, limits = self.xp, edge.vertex, self.dual_limits(edge, y)
        approaches = approaching(xp, limits, self.size, self.rounding)
        tied = without_tiny_pivots(xp, limits, tied_for_first(xp, limits, approaches))
        code = xp.argmax(xp.where(tied, limits.pivot, -np.inf))

        at_once = limits.slack <= overstep(xp, limits)
        if self.backend.maybe(stalled := is_stalled(vertex.stalls, at_once[code])):
            met, perturbation = self.break_tie(vertex, tied & at_once, limits)
            code = xp.where(stalled, met, code)
            vertex = vertex._replace(perturbation=perturbation)
        stalls = xp.where((vertex.delta == self.vertex.delta) & at_once[code], vertex.stalls + 1, 0)
        largest = xp.max(xp.where(approaches, limits.pivot, 0.0))
        return Constraint.of(xp, code, len(edge.sizes)), vertex._replace(stalls=stalls), largest

    def update_basis(self, vertex: Vertex, dual: Constraint) -> Vertex:
        """Make the dual block, and bring the active lines to the first slots."""
        xp, joins = self.xp, (self.slots == self.size) & ~dual.is_slot
        row_signs = xp.where(dual.is_slot & (self.slots == dual.index), 0.0, vertex.row_signs)
        columns = xp.where(joins, dual.index, vertex.columns)
        column_signs = xp.where(joins, -dual.side, vertex.column_signs)
        i, j = (xp.argsort(signs == 0, stable=True) for signs in (row_signs, column_signs))
        return vertex._replace(
            rows=vertex.rows[i],
            row_signs=row_signs[i],
            columns=columns[j],
            column_signs=column_signs[j],
            status=RUNNING,
        )

    def ray_along(self, edge: Edge, largest: Array) -> tuple[Array, Array]:
        """Return the ray nearest to an edge with tiny pivots, and whether it truly is one."""
        xp, e, outward = self.xp, edge.e.high, edge.vertex.row_signs * edge.e.high
        noise = tolerances.ray_residual(xp, xp.ones(()), self.rounding) * edge.reach
        ray = polished(xp, xp.where(outward > noise, e, 0.0), edge.lines, self.terms)
        ray = xp.where(largest == 0, xp.where(outward > 0, e, 0.0), ray)
        is_ray = proves_nothing_blocks(xp, ray, edge.lines, self.terms, self.rounding)
        return ray, is_ray | (largest == 0)

    def widened(self, edge: Edge, x: Array) -> tuple[Vertex, Array]:
        """Return the vertex with bounds that undo the clash that e shows.

        It also says whether that clash is only rounding.
        """
        xp, e, rows = self.xp, edge.e.high, edge.vertex.rows
        width = self.stop * self.terms.row_weights[rows]
        bounds = active_bounds(self.backend, e, self.lower[rows], self.upper[rows])
        terms = xp.abs(bounds) + (xp.abs(x) @ xp.abs(self.column_lines))[rows]
        room = (tolerances.CLASH * terms + tolerances.MARGIN * width) * (e != 0)
        share = -xp.sum(e * bounds + xp.abs(e) * width) / xp.sum(xp.abs(e) * room)
        needed = (share + tolerances.CLASH_SPARE) * room
        needed = self.backend.spread(needed[None], rows[None], len(self.lower))[0]
        widening = xp.maximum(self.vertex.widening, needed)
        return self.vertex._replace(widening=widening, status=RUNNING), share <= 1

    def break_tie(self, blocked: Vertex, tied: Array, limits: DualLimits) -> tuple[Array, Array]:
        """Return the code that `ties.break_tie` would choose, and the moved perturbation.

        `blocked` includes the row that enters.
        """
        xp, vertex, (m, n) = self.xp, self.vertex, self.matrix.shape
        rows, row_signs, speed, tolerance = (
            blocked.rows,
            blocked.row_signs,
            limits.speed,
            limits.tolerance,
        )
        first = first_perturbation(xp, rows, self.size, tolerance[2 * n :])
        own = xp.where(vertex.stalls == tolerances.PATIENCE, first, vertex.perturbation[rows])
        own = xp.where(vertex.row_signs != 0, own, 0.0)
        product = (own * row_signs) @ self.row_lines
        batch_of_one = (part[None] for part in (own, product, tied, speed, tolerance))
        code, moved = first_met(self.backend, *batch_of_one)
        return code[0, 0], self.backend.spread(moved * xp.abs(row_signs), rows[None], m)[0]

    def either(self, condition: Array, chosen: Vertex, other: Vertex) -> Vertex:
        """Return the chosen vertex if the condition holds, and else the other, with no branch."""
        pairs = zip(chosen, other, strict=True)
        return Vertex._make(self.xp.where(condition, *pair) for pair in pairs)
