"""Instances whose solution is known, by the construction in the paper's section 4."""

from typing import Any, Literal, NamedTuple

import numpy as np

from ._applications import solve_constrained
from ._input.arrays import read_count, read_number
from ._results import InfeasibleError

__all__ = ["Instance", "make_instance"]

#: Off the support |A'y| stays below this, which makes the planted solution the only one.
STRICTNESS = 0.95


class Instance(NamedTuple):
    """A problem with a known answer: `x` is the one solution at `delta`, and `y` proves it."""

    A: np.ndarray
    b: np.ndarray
    delta: float
    x: np.ndarray
    y: np.ndarray


def make_instance(
    m: int,
    n: int,
    support: int,
    delta: float = 1.0,
    *,
    dual: Literal["dense", "sparse"] = "dense",
    dynamic_range: float = 10.0,
    seed: Any = None,
) -> Instance:
    """Return a Gaussian instance with a planted solution.

    Given a sparse x and a y with −Aᵀy ∈ Sign(x), x is optimal for b = Ax − δ·sign(y). That can be
    checked from the instance alone, however y was found.

    Parameters
    ----------
    m, n : int
        The shape of A, whose columns have unit length.
    support : int
        The number of nonzeros in x.
    delta : float
        The δ at which x is the solution.
    dual : {"dense", "sparse"}
        A dense y makes every row active at the solution. The sparse one has the least ℓ1 norm.
    dynamic_range : float
        The magnitudes in x are log-uniform between 1 and this.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same A and x with either `dual`.

    Examples
    --------
    >>> import numpy as np
    >>> import houdini_accel as ha
    >>> A, b, delta, x, y = ha.datasets.make_instance(40, 80, 3, seed=0)
    >>> np.allclose(ha.solve(A, b, delta).x, x)
    True
    """
    m, n, support = read_count(m, "m"), read_count(n, "n"), read_count(support, "support")
    delta, dynamic_range = read_number(delta, "delta"), read_number(dynamic_range, "dynamic_range")
    if dual not in ("dense", "sparse"):
        raise ValueError(f"dual is {dual!r}. Pass 'dense' or 'sparse'.")
    if dynamic_range < 1:
        raise ValueError(
            f"dynamic_range is {dynamic_range}. It is a ratio of magnitudes: pass 1 or more."
        )
    too_large = ValueError(f"support is {support}, too many for {m} x {n} to recover. Pass fewer.")
    if support > min(m, n):
        raise too_large

    generator = np.random.default_rng(seed)
    A = generator.standard_normal((m, n))
    A /= np.linalg.norm(A, axis=0)
    planted, x = generator.choice(n, support, replace=False), np.zeros(n)
    x[planted] = generator.choice([-1, 1], support) * dynamic_range ** generator.random(support)

    y: np.ndarray = np.zeros(m)
    if dual == "dense":
        y = np.linalg.lstsq(A[:, planted].T, -np.sign(x[planted]))[0]
    room = STRICTNESS * (x == 0)
    try:
        y = y + solve_constrained(A.T, -np.sign(x) - y @ A, -room, room).x
    except InfeasibleError:
        raise too_large from None
    return Instance(A=A, b=A @ x - delta * np.sign(y), delta=delta, x=x, y=y)
