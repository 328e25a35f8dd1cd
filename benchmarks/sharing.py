"""What one pivot of a long path costs on a GPU, counted on the emulator. Nothing is timed."""

from typing import Any, NamedTuple

import numpy as np

from houdini_accel._model import State

from . import measure


class Counts(NamedTuple):
    """For one pivot."""

    bytes: float
    leaders_share: float
    waits: float
    pivots_in_a_launch: int


def counted(machine: Any, m: int, n: int, support: int, helpers: int) -> Counts:
    """The difference between a launch of three pivots and a launch of one."""
    from tests.engines.rounds import Rounds

    generator = np.random.default_rng(0)
    A, b = generator.standard_normal((m, n)), generator.standard_normal(m)
    host = Rounds(A, b, "fused", capacity=support + 40)
    while np.count_nonzero((state := host.advance(1)).row_signs) < support:
        pass

    machine.sanitizer, machine.processors, machine.resident = "reads", helpers + 1, helpers + 1
    device, totals = Rounds(A, b, "fused", "cupy"), []
    for steps in 1, 3:
        device.state = State(*map(device.backend.from_host, state))
        device.advance(steps)
        totals.append([machine.fetched.sum(), machine.fetched[0], machine.posts])
    fetched, leaders, waits = np.diff(totals, axis=0)[0] / 2
    return Counts(fetched, leaders / fetched, waits, device.engine.steps(1, 240))


def run(seed: int, quick: bool) -> None:
    from tests.cuda import standin

    measure.heading(
        "m × n, support", "MB read", "of them by the leader", "waits", "pivots in a launch"
    )
    m, n, support = (140, 10_000, 128) if quick else (2000, 20_000, 200)
    with standin.installed() as machine:
        found = counted(machine, m, n, support, 100)
    measure.row(
        f"{m:,} × {n:,}, {support}", found.bytes / 1e6, f"{found.leaders_share:.1%}", *found[2:]
    )
