"""The `Solver`, which every solving call makes and then calls."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any, Unpack, cast

import numpy as np

from .._backends import HOST, backend_of
from .._backends.choice import has_derivatives, is_traced
from .._engines import Engines
from .._input.arrays import read_deltas, require_matrix_shape, rounding_of
from .._input.form import Form, require_weight_shape
from .._input.matrices import original_operator
from .._input.options import BOUNDS_ELSEWHERE, BoxKeywords, FormKeywords, Options, spelled_out
from .._input.sides import Stops, read_sides
from .._input.stacks import Stack
from .._matrices import Dense, Operator, storage
from .._model import Vectors
from .._placement.placed import Placed, copied, place
from .._placement.routing import Route
from .._results import Path, Solution
from .._results.errors import WITH_DELTA, Wording
from .._results.storage import restore_backend
from .constraints import BoxRows, read_row_bounds, row_sizes
from .job import Job, partial_results_as, warn_of_early_ends
from .noise import EXACT, InputRounding
from .posing import has_own_costs, pose, setup_of
from .starts import read_starts

Keywords = Mapping[str, Any]

NO_KEYWORDS: Keywords = {}
ONE_MATRIX = Stack()
#: The stop at which general constraints hold as they were given.
AT_ZERO = Stops.of(np.array(0.0))
CONSTRAINED = Wording(
    loosen="widen the bounds",
    has_delta=False,
    if_infeasible=(
        "The constraints are inconsistent: no x satisfies them all. Each would have to give way by "
        "{delta:.3g} times the size of its row. Widen the bounds, or drop an equality."
    ),
    room="Allow each row a residual of {residual:.0e} or more, through lower and upper",
)


class Solver:
    """Solves many problems on one A, which it reads, checks, places and scales only once.

    It also keeps its engine and working memory, and on a GPU A stays there. Its methods take what
    the functions of the same names take, less A, and give the same answers. No answer depends on
    earlier calls. A solver can be pickled, and shared by threads.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or GramOperator, shape (..., m, n)
        Only `solve` takes a stack of matrices.
    copy : bool, default True
        Hold a copy of A. Without it, A is read where it lies, and must not be changed. Nor may an
        operator be, which cannot be copied.
    bounds : (least, most), optional
        Bounds on x, as for :func:`solve_constrained`, which is then the only method to call.
    other keywords
        As for :func:`solve_path`. They hold for every call. A call may give any but `backend`
        again, for itself alone.

    Examples
    --------
    >>> import houdini_accel as ha
    >>> solver = ha.Solver([[1.0, 0.0], [0.0, 2.0]], nonnegative=True)
    >>> solver.solve([3.0, 1.0], 0.5).x
    array([2.5 , 0.25])
    >>> solver.solve_constrained([3.0, 1.0], 0.0, 1.0).x
    array([3. , 0.5])
    """

    __module__ = "houdini_accel"

    @spelled_out()
    def __init__(self, A: Any, *, copy: bool = True, **keywords: Unpack[BoxKeywords]) -> None:
        options = Options.read(keywords, takes_bounds=True)
        placed = place(A, options, may_stack=options.bounds is None)
        self._prepare(copied(placed) if copy else placed, options)
        # Scaling finds an entry that is not finite now, and not in the first call.
        self._engines_for(self._form, self._box_rows, is_constrained=options.bounds is not None)

    @spelled_out("backend", has_gradients=True)
    def solve(
        self,
        b: Any,
        delta: Any,
        *,
        start: Solution | None = None,
        throw: bool = True,
        **keywords: Unpack[FormKeywords],
    ) -> Solution:
        """Solve min ‖x‖₁ subject to ‖Ax − b‖∞ ≤ δ at given values of δ, as :func:`solve` does."""
        if has_derivatives(b, delta, *keywords.values()):
            self._require_no_bounds()
            given = self._keywords() | keywords
            del given["bounds"]
            return solve_with_derivatives(self._callers_matrix(), b, delta, start, throw, given)
        return solved(job_for(self, b, delta, keywords, start=start), throw)

    @spelled_out("backend")
    def solve_path(self, b: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]) -> Path:
        """Solve for every δ down to `delta`, as :func:`solve_path` does."""
        return followed(job_for(self, b, delta, keywords, trace=True))

    @spelled_out("backend")
    def solve_paths(self, B: Any, delta: Any = 0.0, **keywords: Unpack[FormKeywords]) -> list[Path]:
        """Solve for every δ and each column of B, as :func:`solve_paths` does."""
        return all_followed(job_for(self, B, delta, keywords, trace=True, name="B"))

    @spelled_out("backend", "row_weights")
    def solve_constrained(
        self,
        b: Any,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        start: Solution | None = None,
        throw: bool = True,
        **keywords: Unpack[BoxKeywords],
    ) -> Solution:
        """Solve min Σ wⱼ|xⱼ| subject to lower ≤ Ax − b ≤ upper, as :func:`solve_constrained` does.

        An equality is a row whose two bounds are equal. The solver's `row_weights` play no part,
        since they only scale δ.
        """
        self._require_one_matrix()
        lower, upper, has_columns = read_row_bounds(b, lower, upper, self._placed.matrix.shape[0])
        rounding = InputRounding(self._placed.type_rounding, rounding_of(b), has_callers_rows=True)
        job = job_between(
            self,
            lower,
            upper,
            AT_ZERO,
            keywords,
            start=start,
            has_columns=has_columns,
            is_constrained=True,
            rounding=rounding,
            wording=CONSTRAINED,
            route=self._route_for(b),
        )
        return solved(job, throw)

    def _prepare(
        self,
        placed: Placed,
        options: Options,
        name: str = "A",
        least_batch: int = 1,
        is_reused: bool = True,
    ) -> None:
        """Take a placed A and checked options. A is scaled when a call first needs that."""
        self._placed, self._options, self._name = placed, options, name
        self._route, self._least_batch = cast(Route, placed.route), least_batch
        self._is_reused = is_reused
        self._form = Form().updated(vars(options), placed.matrix.shape, placed.names)
        self._box_rows = self._box_rows_of(self._form)
        self._engines: dict[bool, Engines] = {}

    def _box_rows_of(self, form: Form) -> BoxRows | None:
        """Return the rows that keep x within the form's bounds, if it has any."""
        return BoxRows.of(box, self._placed.names) if (box := form.box) else None

    def _engines_for(self, form: Form, box_rows: BoxRows | None, is_constrained: bool) -> Engines:
        """Return the engines, with the setup of A, for a call in this form.

        The scales depend on the row weights, which for general constraints are the rows' own sizes.
        """
        is_kept = is_constrained or form.row_weights is self._form.row_weights
        if (own := self._box_rows) is not box_rows:
            is_kept = bool(own and box_rows and np.array_equal(own.variables, box_rows.variables))
        if is_kept and is_constrained in self._engines:
            return self._engines[is_constrained]
        placed, threads = self._placed, self._options.threads
        weights = row_sizes(placed, threads, self._name) if is_constrained else form.row_weights
        setup = setup_of(placed, self._form, weights, threads, self._name)
        setup = box_rows.below_matrix(setup) if box_rows else setup
        engines = Engines(setup, self._least_batch, keeps=self._is_reused and is_kept)
        return self._engines.setdefault(is_constrained, engines) if is_kept else engines

    def _for_call(self, keywords: Keywords, is_constrained: bool) -> tuple[Options, Form]:
        """Return the options and the form of a call that gives these keywords again."""
        if not keywords:
            return self._options, self._form
        excluded, form = ("backend", "row_weights")[: 1 + is_constrained], self._form
        options = self._options.updated(keywords, *excluded, takes_bounds=is_constrained)
        if not keywords.keys().isdisjoint(Form._fields):
            form = form.updated(keywords, self._placed.matrix.shape, self._placed.names)
        return options, form

    def _route_for(self, b: Any) -> Route:
        """Return the route of a call. Beside NumPy's A, a tensor or JAX's b decides the arrays."""
        if type(b) is np.ndarray or self._route.home is not HOST or self._options.backend:
            return self._route
        home = backend_of(b)
        return self._route._replace(home=home) if home and home.mixes_with_numpy else self._route

    def _require_one_matrix(self) -> None:
        """Raise an error if A is a stack."""
        if stack_shape := self._placed.stack_shape:
            require_matrix_shape((*stack_shape, *self._placed.matrix.shape), "A")

    def _require_no_bounds(self) -> None:
        """Raise an error if the solver has bounds on x, which only general constraints take."""
        if self._box_rows:
            raise ValueError(
                f"This solver has bounds, which this call cannot keep. {BOUNDS_ELSEWHERE}"
            )

    def _keywords(self) -> dict[str, Any]:
        """Return the keywords that make this solver, with its own copies of the weights."""
        keywords = {name: getattr(self._options, name) for name in FormKeywords.__annotations__}
        return keywords | self._form.keywords()

    def _callers_matrix(self) -> Any:
        """Return A as a dense array of the caller's library, or as it is if it is not dense."""
        matrix, home = self._placed.matrix, self._route.home
        if not isinstance(matrix, Dense):
            return self._placed
        array = matrix.array
        if home != matrix.backend:
            array = home.from_host(matrix.backend.to_host(array))
        return home.xp.reshape(array, (*self._placed.stack_shape, *matrix.shape))

    def __getstate__(self) -> dict[str, Any]:
        placed, matrix = self._placed._asdict(), self._placed.matrix.moved(HOST)
        operator = original_operator(matrix) if isinstance(matrix, Operator) else None
        return {
            "format": storage.THIRD_FORMAT,
            "matrix": storage.store_matrix(matrix),
            "operator": operator,
            "facts": {name: placed[name] for name in placed.keys() - {"matrix", "route"}},
            "home": self._route.home.name,
            "keywords": self._keywords() | {"backend": None},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.require_known_format(state)
        A = state["operator"]
        if A is None:
            A = Placed(storage.restore_matrix(state["matrix"]), **state["facts"])
        home = restore_backend(state["home"])
        options = Options(**state["keywords"] | {"backend": None if home is HOST else home})
        self._prepare(place(A, options), options)

    def __repr__(self) -> str:
        shape = " x ".join(map(str, (*self._placed.stack_shape, *self._placed.matrix.shape)))
        return f"Solver({shape}, backend={self._route.home.name!r})"


# These are for the package's own calls. As methods they would be offered to users too.


def solver_for(placed: Placed, options: Options, name: str = "A", least_batch: int = 1) -> Solver:
    """Return a solver that copies nothing, for one call or for the parts of `least_batch`."""
    solver = Solver.__new__(Solver)
    solver._prepare(placed, options, name, least_batch, is_reused=least_batch > 1)
    return solver


def job_for(
    solver: Solver,
    b: Any,
    delta: Any,
    keywords: Keywords = NO_KEYWORDS,
    *,
    start: Any = None,
    trace: bool = False,
    name: str = "b",
    wording: Wording = WITH_DELTA,
    has_gradients: bool = False,
) -> Job:
    """Read a caller's b and delta, and return the job that solves for them.

    With `has_gradients`, the answers need a basis, and each problem of a stack may have weights.
    """
    solver._require_no_bounds()
    placed, (sides, shape) = solver._placed, read_sides(b, name)
    if trace:
        solver._require_one_matrix()
        if len(shape) > 2:
            require_matrix_shape(shape, name)
    stack = Stack.of(placed.stack_shape + placed.matrix.shape, shape, name)
    columns = shape[1:][-1:]
    if stack.shape and sides.shape[0] < (each := sum(columns) or 1) * stack.size:
        chosen = each * stack.places_of(shape[:-2], each) + np.tile(np.arange(each), stack.size)
        sides = sides.take(chosen) if isinstance(sides, Vectors) else sides[chosen]
    return job_between(
        solver,
        sides,
        sides,
        Stops.of(read_deltas(delta, several=not trace)),
        keywords,
        start=start,
        stack=stack,
        has_columns=bool(columns),
        trace=trace,
        rounding=InputRounding(placed.type_rounding, rounding_of(b), not placed.rounding),
        wording=wording,
        route=solver._route_for(b),
        has_gradients=has_gradients,
    )


def job_between(
    solver: Solver,
    lower: Any,
    upper: Any,
    stops: Stops,
    keywords: Keywords = NO_KEYWORDS,
    *,
    start: Any = None,
    stack: Stack = ONE_MATRIX,
    has_columns: bool = True,
    trace: bool = False,
    is_constrained: bool = False,
    row_weights: np.ndarray | None = None,
    rounding: InputRounding = EXACT,
    wording: Wording = WITH_DELTA,
    route: Route | None = None,
    has_gradients: bool = False,
) -> Job:
    """Return the job for checked bounds, which have a row for each problem of the stack.

    Every call is posed here. `row_weights` need no check, and may have a row for each matrix.
    """
    options, form = solver._for_call(keywords, is_constrained)
    limits, own = options.limits_from_now(), solver._form
    keeps_signs = form.nonnegative is own.nonnegative and form.bounds is own.bounds
    if box_rows := solver._box_rows if keeps_signs else solver._box_rows_of(form):
        lower, upper = box_rows.below_bounds(lower, upper)
    if row_weights is not None:
        form = form._replace(row_weights=row_weights)
    engines = solver._engines_for(form, box_rows, is_constrained)
    each = lower.shape[0] // stack.size
    if has_own_costs(form) and not has_gradients:
        weights = cast(np.ndarray, form.weights)
        require_weight_shape(weights.T.shape, weights.shape[1], each)
    costs = (
        None if keeps_signs and form.weights is own.weights and not has_own_costs(form) else form
    )
    shape = (*stack.shape, each) if has_columns else stack.shape
    starts = None
    if start is not None:
        boxed = box_rows.variables if box_rows else None
        starts = read_starts(start, shape, solver._placed.matrix.shape, boxed, stops.descending[0])
    problem = pose(engines.setup, lower, upper, stack, costs)
    problem.starts = None if options.engine == "lp" else starts  # the oracle takes no help
    return Job(
        problem=problem,
        stops=stops,
        trace=trace,
        options=options,
        engines=engines,
        route=route or solver._route,
        shape=shape,
        stack_shape=stack.shape,
        names=solver._placed.names,
        rounding=rounding,
        wording=wording,
        box_rows=box_rows,
        limits=limits,
        needs_basis=has_gradients,
    )


def solved(job: Job, throw: bool) -> Solution:
    """Return the job's solution, or with `throw` raise the error for an entry that is unsolved."""
    return job.checked(job.solution(), throw)


def followed(job: Job) -> Path:
    """Return the path of a job that must have one right-hand side."""
    if (batch := job.problem.batch) > 1:
        raise ValueError(
            f"b has {batch} columns, and solve_path takes one. Call solve_paths instead."
        )
    with partial_results_as(itemgetter(0)):
        return all_followed(job)[0]


def all_followed(job: Job) -> list[Path]:
    """Return the paths of a job, with a warning if any has stopped early."""
    paths = job.paths()
    warn_of_early_ends(paths)
    return paths


def solve_once(
    A: Any,
    b: Any,
    delta: Any,
    options: Options,
    throw: bool,
    start: Any = None,
    wording: Wording = WITH_DELTA,
    has_gradients: bool = False,
) -> Solution:
    """Make a solver and call it, for inputs that are not traced and have no derivatives."""
    solver = solver_for(place(A, options, may_stack=True, b=b), options)
    job = job_for(solver, b, delta, start=start, wording=wording, has_gradients=has_gradients)
    return solved(job, throw)


def solve_with_derivatives(
    A: Any,
    b: Any,
    delta: Any,
    start: Any,
    throw: bool,
    keywords: Keywords,
    wording: Wording = WITH_DELTA,
) -> Solution:
    """Solve under JAX's transformations, or with PyTorch's gradients."""
    # A `vmap` over the weights gives every problem of a stack its own.
    solve = partial(solve_once, start=start, wording=wording, has_gradients=True)
    if is_traced(A, b, delta, *keywords.values()):
        from .jax_tracing import solve_traced  # needs JAX

        if start is not None:
            raise ValueError(
                "start is given, but under jit, vmap and grad a result holds no basis to go on "
                "from. Leave it out, or call solve outside them."
            )
        return cast(Solution, solve_traced(solve, A, b, delta, keywords))
    from .torch_gradients import solve_with_gradients  # needs PyTorch

    return solve_with_gradients(solve, A, b, delta, Options.read(keywords), throw)
