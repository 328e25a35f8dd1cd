"""Problems that come one after another, each started from the last. All have one thread."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import houdini_accel as ha

from . import measure, peers, problems

#: A mass on a rail is steered to rest. Its position and speed change by these in one step.
MOTION, PUSH = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])


@dataclass
class Loop:
    """The seconds of our calls and of the peer's, one for each step."""

    name: str
    peer: str
    ours: list[float] = field(default_factory=list)
    theirs: list[float] = field(default_factory=list)

    def step(self, ours: Callable[..., Any], theirs: Callable[[], float], start: Any) -> Any:
        """Time both, check that their objectives agree, and return our result."""
        before = time.perf_counter()
        fit = ours(start=start)
        value = objective_of(fit)
        between = time.perf_counter()
        expected = theirs()
        self.ours.append(between - before)
        self.theirs.append(time.perf_counter() - between)
        measure.require_close(value, expected, self.name)
        return fit


def objective_of(fit: Any) -> float:
    """The sum of the objectives of all members. It asks for the dense answer, as a caller would."""
    return abs(fit.columns if isinstance(fit, ha.Precision) else fit.x).sum()


def beside_cold(loop: Loop, call: Callable[..., Any], steps: Iterator[tuple[Any, ...]]) -> Loop:
    """Make the call with each of these arguments, from the last answer and from zero."""
    fit = None
    for arguments in steps:
        ours = partial(call, *arguments, n_jobs=1)
        fit = loop.step(ours, lambda ours=ours: objective_of(ours()), fit)
    return loop


def control(generator: np.random.Generator, horizon: int, steps: int) -> Loop:
    """Least fuel, with bounded pushes and a bounded speed at every step of the horizon."""
    powers = np.array([np.linalg.matrix_power(MOTION, k) for k in range(horizon + 1)])
    speeds, final = PUSH[1] * np.tri(horizon), (powers[-2::-1] @ PUSH).T
    A, free = np.vstack([speeds, final]), np.vstack([powers[1:, 1], powers[-1]])
    room = np.r_[np.full(horizon, 1.3), 0.01, 0.01]
    solver, peer = ha.Solver(A, bounds=(-1, 1), n_jobs=1), peers.WarmHighs(A, most=1)
    loop = Loop(f"Control, with a horizon of {horizon}", "HiGHS, warm")
    state, fit = np.array([0.08 * horizon, 0]), None
    for _ in range(steps):
        b = -free @ state
        ours = partial(solver.solve_constrained, b, -room, room)
        fit = loop.step(ours, partial(peer.solve, b - room, b + room), fit)
        state = MOTION @ state + PUSH * fit.x[0] + generator.normal(0, 1e-3, 2)
    return loop


def tracking(generator: np.random.Generator, steps: int) -> Loop:
    """The spikes of a signal swell and shrink, under noise that drifts."""
    A, x = generator.standard_normal((200, 600)), problems.planted(generator, 600, 25)
    solver, peer = ha.Solver(A, n_jobs=1), peers.WarmHighs(A)
    loop, fit = Loop("Tracking 25 spikes, 200 × 600", "HiGHS, warm"), None
    noise = generator.uniform(-0.3, 0.3, 200)
    for _ in range(steps):
        x, noise = x * generator.normal(1, 0.02, 600), noise + generator.normal(0, 3e-3, 200)
        b = A @ x + noise
        fit = loop.step(partial(solver.solve, b, 0.3), partial(peer.solve, b - 0.3, b + 0.3), fit)
    return loop


def rolling(generator: np.random.Generator, features: int, steps: int) -> Loop:
    """A window of 750 samples moves on by one. All variables share a factor, as stocks do."""
    X = problems.chain_samples(generator, 750 + steps, features)
    X += generator.standard_normal((len(X), 1))
    windows = ((np.corrcoef(X[first : first + 750].T), 0.05) for first in range(steps))
    return beside_cold(Loop(f"CLIME of {features}, a day later", "From zero"), ha.clime, windows)


def training(generator: np.random.Generator, steps: int) -> Loop:
    """A takes small steps, and a batch of right-hand sides stays."""
    A = generator.standard_normal((100, 300))
    B = A @ np.transpose([problems.planted(generator, 300, 15) for _ in range(64)])
    B += generator.uniform(-0.2, 0.2, B.shape)
    moves = generator.normal(0, 1e-3, (steps, *A.shape)).cumsum(axis=0)
    loop = Loop("Training a 100 × 300 matrix on 64 signals", "From zero")
    return beside_cold(loop, ha.solve, ((A + move, B, 0.2) for move in moves))


def unrelated(generator: np.random.Generator, steps: int) -> Loop:
    """Nothing of one problem is in the next."""
    matrices = (generator.standard_normal((200, 600)) for _ in range(steps))
    draws = (
        (A, A @ problems.planted(generator, 600, 25) + generator.uniform(-0.3, 0.3, 200), 0.3)
        for A in matrices
    )
    return beside_cold(Loop("Unrelated problems, 200 × 600", "From zero"), ha.solve, draws)


def run(seed: int, quick: bool) -> None:
    generator, steps = np.random.default_rng(seed), 4 if quick else 40
    measure.heading("Loop", "With a start, ms", "Peer", "Peer, ms", "Speed over the peer")
    for loop in (
        control(generator, 40, steps),
        control(generator, 300, steps),
        tracking(generator, steps),
        rolling(generator, 60 if quick else 400, 4),
        training(generator, steps),
        unrelated(generator, steps),
    ):
        ours, theirs = (1e3 * np.mean(times[1:]) for times in (loop.ours, loop.theirs))
        measure.row(loop.name, ours, loop.peer, theirs, f"{theirs / ours:.1f}×")
