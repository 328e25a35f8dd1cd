"""CLIME: sparse estimation of an inverse covariance."""

from dataclasses import replace
from math import prod
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._backends import backend_of, to_numpy
from .._input.arrays import (
    host_floats,
    read_deltas,
    read_number,
    read_table,
    read_vector,
    require_matrix_shape,
)
from .._input.lists import gathered
from .._input.matrices import is_sparse
from .._input.names import Names, by_name, naming_columns
from .._input.options import Keywords, Options, spelled_out
from .._input.sides import Stops
from .._input.stacks import Stack
from .._model import Vectors, tolerances
from .._placement.gram_factor import gram_of
from .._placement.placed import Placed, place_on
from .._placement.routing import routed
from .._results import Solution
from .._results.errors import Wording
from .._results.solution import Answers, answers_of, origin_of
from .._solving.job import Job, partial_results_as
from .._solving.noise import InputRounding
from .._solving.solver import job_between, solver_for
from .covariance import (
    diagonal_of,
    read_covariance,
    require_variation,
    suspects,
    warn_if_indefinite,
    with_ridge,
)
from .covariance_stack import covariances_of, warn_if_any_is_indefinite, without_constants
from .data import on_route, place_data
from .precision import Precision

SINGULAR = (
    "delta is too small for this covariance, which is singular. The smallest delta that works is "
    "{delta:.12g}. Pass at least that, or add a ridge."
)
FORBIDDEN = (
    "delta is too small for this covariance without the edges that weights forbids. The smallest "
    "delta that works is {delta:.12g}. Pass at least that, or large weights that are finite."
)


@spelled_out()
def clime(
    S: Any,
    delta: Any,
    *,
    from_data: bool = False,
    columns: Any = None,
    ridge: float = 0.0,
    adaptive: Any = False,
    weights: Any = None,
    positive_definite: bool = False,
    start: Precision | None = None,
    throw: bool = True,
    **keywords: Unpack[Keywords],
) -> Precision:
    """Solve min ‖ω‖₁ subject to ‖Sω − eⱼ‖∞ ≤ δ for each unit vector eⱼ, and symmetrise.

    Parameters
    ----------
    S : array_like, sparse matrix or GramOperator
        A covariance of shape (p, p), or with `from_data` the data, of shape (samples, p). A dense
        array may have leading axes. That stack is solved as one batch, and the other arguments
        hold for all of its matrices.
    delta : float or array_like, shape (D,)
        All columns and all values go in one batch.
    from_data : bool
        Use the covariance of the data, centred and divided by the number of samples. It is not
        formed when there are more variables than samples.
    columns : array_like of int or str, optional
        Solve only these. They are positions, or the names of a table's columns.
    ridge : float
        Added to the diagonal of the covariance. Any ridge makes every δ feasible.
    adaptive : bool or array_like, shape (p,)
        Bound row i of column j by δ·√(Sᵢᵢωⱼⱼ), which follows its noise. ωⱼⱼ is a pilot estimate of
        the precision's diagonal: the array, or 1/Sⱼⱼ.
    weights : array_like, shape (p, p), optional
        The penalty on each entry. Give a known edge 0, and a forbidden one infinity.
    positive_definite : bool
        Where the estimate is not, raise its diagonal until it is. The graph stays the same.
    start, throw, other keywords
        As for :func:`solve`, but without `row_weights` and `nonnegative`. With `throw=False`, a
        constant variable in a stack only leaves its own matrix unsolved.

    Returns
    -------
    Precision

    Raises
    ------
    InfeasibleError
        If the covariance is singular and δ is too small. It names the smallest δ that works.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> ha.clime([[2.0, 0.0], [0.0, 4.0]], 0.2).precision
    array([[0.4, 0. ],
           [0. , 0.2]])
    """
    options = Options.read(keywords, "weights", "row_weights", "nonnegative")
    options = options if weights is None else replace(options, weights=weights)
    ridge, columns = (
        read_number(ridge, "ridge"),
        to_numpy(columns) if backend_of(columns) else columns,
    )
    S, type_rounding, names = gathered(S, "S", is_symmetric=not from_data)
    shape = getattr(S, "shape", ())
    batch = prod(shape[:-2]) * prod(shape[-1:] if columns is None else np.shape(columns))
    with naming_columns(names):
        if from_data:
            covariance = _covariance_of(S, type_rounding, options, batch)
        else:
            covariance = read_covariance(S, options, "S", "from_data=True", (*shape[-2:], batch))
            covariance = covariance._replace(type_rounding=type_rounding)
    matrix = with_ridge(covariance.matrix, ridge) if ridge else covariance.matrix
    names, is_given = names or covariance.names, not covariance.rounding
    covariance = covariance._replace(matrix=matrix, names=names)
    if covariance.stack_shape:
        covariance = without_constants(covariance, "S", throw)
    else:
        require_variation(diagonal_of(matrix)[0], names, "S", is_given)

    chosen = read_columns(columns, matrix.shape[0], names, "S")
    fit, job = _solved(covariance, chosen, delta, options, adaptive, positive_definite, start)
    if is_given and covariance.stack_shape:
        warn_if_any_is_indefinite(covariance, "S")
    elif is_given:
        warn_if_indefinite(matrix, suspects(answers_of(fit), chosen), "S")
    return job.checked(fit, throw)


def _covariance_of(data: Any, rounding: float, options: Options, batch: int) -> Placed:
    """Return the covariance of each table, which came in a type of this rounding, on its route."""
    shape = tuple(getattr(data, "shape", []))
    if len(shape) > 2:
        route = routed(options, data, "S", (shape[-1], shape[-1], batch))
        return covariances_of(place_on(route, data, "S", may_stack=True), rounding, "S")
    route, X = place_data(data, options, "S", batch)
    with route.backend.scope():
        X = X if is_sparse(X) else read_table(route.backend, X, "S")
    require_matrix_shape(X.shape, "S")
    return on_route(gram_of(X, rounding, center=True, divisor=X.shape[0]), route)


def solve_columns(
    covariance: Placed,
    chosen: np.ndarray,
    delta: Any,
    options: Options,
    adaptive: Any = False,
) -> Precision:
    """Do what `clime` does without raising, on a checked covariance that is on its route."""
    return _solved(covariance, chosen, delta, options, adaptive, positive_definite=False)[0]


def _solved(
    covariance: Placed,
    chosen: np.ndarray,
    delta: Any,
    options: Options,
    adaptive: Any,
    positive_definite: bool,
    start: Any = None,
) -> tuple[Precision, Job]:
    """Return the estimate, and the job that has found it."""
    variances = diagonal_of(covariance.matrix)
    if not variances.all():  # in a stack, a constant variable only leaves its own matrix unsolved
        variances = np.where(variances > 0, variances, 1.0)
    pilot = read_pilot(by_name(adaptive, covariance.names, "adaptive"), variances)
    stops = Stops.of(read_deltas(delta, several=True))
    columns = Columns.posed(covariance, chosen, stops, options, variances, pilot, start)
    kept = variances[:, chosen] if positive_definite else None

    def as_precision(fit: Solution) -> Precision:
        return Precision(columns.rescaled(answers_of(fit)), origin_of(fit), chosen, kept)

    with partial_results_as(as_precision):
        return as_precision(columns.job.solution()), columns.job


class Columns(NamedTuple):
    """CLIME's columns as a batch. One with a wider bound is posed with a smaller unit vector."""

    job: Job
    widths: np.ndarray | None  # (batch,) of the adaptive bounds

    @classmethod
    def posed(
        cls,
        covariance: Placed,
        chosen: np.ndarray,
        stops: Stops,
        options: Options,
        variances: np.ndarray,
        pilot: np.ndarray | None,
        start: Any = None,
    ) -> "Columns":
        """Pose the chosen columns. The variances and the pilot have a row for each matrix."""
        p, rows = covariance.matrix.shape[0], np.tile(chosen, len(variances))
        if options.weights is not None:
            weights = read_edge_weights(options.weights, p, covariance.names)
            options = replace(options, weights=weights[:, chosen])
        widths = None if pilot is None else np.sqrt(pilot[:, chosen]).ravel()
        sizes = np.ones(len(rows)) if widths is None else 1 / widths
        units = Vectors(sizes, rows, np.arange(len(rows) + 1), p)
        # A rounded entry is off by a quarter of its type's worst case on average.
        of_type = min(covariance.type_rounding, tolerances.SINGLE) / 4
        rounding = max(covariance.rounding, of_type, tolerances.GRAM_ROUNDING)
        job = job_between(
            solver_for(covariance._replace(rounding=rounding), options, "S"),
            units,
            units,
            stops,
            start=start,
            stack=Stack(covariance.stack_shape, covariance.stack_shape),
            row_weights=None if pilot is None else np.sqrt(variances),
            rounding=InputRounding(covariance.type_rounding),
            wording=Wording(
                loosen="add a ridge, or pass a larger delta or alpha",
                if_infeasible=FORBIDDEN if forbids_edges(options.weights) else SINGULAR,
            ),
        )
        if widths is not None and (starts := job.problem.starts):  # they were for unit vectors
            x = starts.x.with_data(starts.x.data / widths.repeat(starts.x.counts))
            job.problem.starts = starts._replace(x=x)
        return cls(job, widths)

    def rescaled(self, answers: Answers) -> Answers:
        """Return the answers for unit vectors of length one."""
        if self.widths is None:
            return answers
        x = answers.x
        factors = np.resize(self.widths, x.shape[0]).repeat(x.counts)
        return answers._replace(
            x=x.with_data(x.data * factors),
            objective=answers.objective * self.widths.reshape(answers.pivots.shape),
        )


def read_edge_weights(weights: Any, p: int, names: Names) -> np.ndarray:
    """Return the weights as a checked p × p array, in the order of the variables' names."""
    array = host_floats(by_name(weights, names, "weights", pairs=True), "weights")
    if array.shape != (p, p):
        raise ValueError(
            f"weights has shape {array.shape}. Pass shape ({p}, {p}): one for each pair."
        )
    if not (array >= 0).all() or np.isinf(array.diagonal()).any():
        raise ValueError(
            "weights is negative or NaN somewhere, or infinite on its diagonal. Pass 0 or more for "
            "each pair, and a finite number for each variable itself."
        )
    return array


def forbids_edges(weights: Any) -> bool:
    """Say whether any of the weights is infinite."""
    return weights is not None and bool(np.isinf(host_floats(weights, "weights")).any())


def read_pilot(adaptive: Any, variances: np.ndarray) -> np.ndarray | None:
    """Return the pilot diagonal that `adaptive` gives or asks for, or None if it is False."""
    if isinstance(adaptive, bool | np.bool_):
        return 1 / variances if adaptive else None
    pilot = read_vector(adaptive, "adaptive", variances.shape[-1], "variables")
    if pilot.min() <= 0:
        raise ValueError(
            f"adaptive is not positive at [{pilot.argmin()}]. Pass True, or the diagonal of a "
            "precision."
        )
    return np.broadcast_to(pilot, variances.shape)


def read_columns(columns: Any, p: int, names: Names, table: str) -> np.ndarray:
    """Return the positions of the chosen columns, from positions, names or a mask."""
    if columns is None:
        return np.arange(p)
    chosen = np.atleast_1d(columns)
    if chosen.ndim == 1 and len(chosen) and all(isinstance(one, str) for one in chosen):
        chosen = np.array([_position(str(one), names, table) for one in chosen])
    if chosen.dtype == bool and chosen.shape == (p,):
        chosen = np.flatnonzero(chosen)
    is_valid = chosen.ndim == 1 and chosen.dtype.kind in "iu" and len(chosen)
    is_valid = is_valid and chosen.min() >= -p and chosen.max() < p
    if not (is_valid and len(set(chosen % p)) == len(chosen)):
        raise ValueError(f"columns is {columns!r}. Pass distinct positions from 0 to {p - 1}.")
    return chosen.astype(np.int64) % p


def _position(name: str, names: Names, table: str) -> int:
    """Return the position of the one column with this name, or raise an error."""
    if names is None or names.count(name) != 1:
        count = names.count(name) if names else 0
        raise ValueError(
            f"columns has {name!r}, but {table} has {count or 'no'} columns of that name. Pass a "
            "table in which each of these names occurs once, or pass positions."
        )
    return names.index(name)
