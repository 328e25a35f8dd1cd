"""What one pivot of a long path costs on a GPU, counted on the emulator. Nothing is timed."""

from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from houdini_accel._engines import gpu_plan
from houdini_accel._engines.base import pivot_cost
from houdini_accel._model import State, tolerances

from . import measure


class Card(NamedTuple):
    processors: int
    bandwidth: float  # of its memory, in bytes a second


A100, T4 = Card(processors=108, bandwidth=1555e9), Card(processors=40, bandwidth=320e9)
SHAPES, SUPPORT = ((1000, 4000), (3000, 3000), (2000, 20_000)), 200
#: Too large to emulate, so it has only the plan's figures.
LARGE_SHAPE, LARGE_SUPPORT = (10_000, 100_000), 500

#: A pivot waits for other blocks after each of its two sweeps and three passes over the basis.
WAITS = 5
#: The assumed time of one such wait, and of the short steps that the leader takes alone.
WAIT_MICROSECONDS, LEADER_MICROSECONDS = 5, 60
#: The assumed seconds between two launches: about 70 CuPy calls of 10 µs, and a wait of the host.
LAUNCH_SECONDS = 0.8e-3


class Counts(NamedTuple):
    """What was counted for one pivot, and what the leader reads once in a launch."""

    blocks: int  # that read anything
    bytes: float
    leaders_share: float
    waits: float
    leaders_bytes_in_a_launch: float


def counted(machine: Any, shape: tuple[int, int], support: int, refines: bool) -> Counts:
    """Return the counts from the difference between a launch of three pivots and one of one."""
    from tests.engines.rounds import Rounds

    generator = np.random.default_rng(0)
    A, b = generator.standard_normal(shape), generator.standard_normal(shape[0])
    host = Rounds(A, b, "fused", capacity=support + 40)
    while np.count_nonzero((state := host.advance(1)).row_signs) < support:
        pass

    machine.sanitizer, machine.processors, machine.resident = "reads", *2 * [A100.processors]
    device, totals = Rounds(A, b, "fused", "cupy"), []
    # With no error allowed, every direction is refined.
    with patch.object(tolerances, "REFINE", 0.0 if refines else tolerances.REFINE):
        device.renew_engine()
        for steps in 1, 3:
            device.state = State(*map(device.backend.from_host, state))
            device.advance(steps)
            totals.append([machine.fetched.sum(), machine.fetched[0], machine.posts])
    fetched, leaders, waits = np.diff(totals, axis=0)[0] / 2
    return Counts(
        blocks=np.count_nonzero(machine.fetched),
        bytes=fetched,
        leaders_share=leaders / fetched,
        waits=waits,
        leaders_bytes_in_a_launch=totals[0][1] - leaders,
    )


def run(seed: int, quick: bool) -> None:
    shapes, support = ([(300, 3000)], 140) if quick else (SHAPES, SUPPORT)
    print_counts(shapes, support)
    print_estimates([*((shape, support) for shape in shapes), (LARGE_SHAPE, LARGE_SUPPORT)])


def print_counts(shapes: Any, support: int) -> None:
    from tests.cuda import standin

    measure.heading(
        "m × n, support",
        "refined",
        "blocks",
        "MB read",
        "of them by the leader",
        "waits",
        "the leader's MB at a launch",
    )
    for shape in shapes:
        for refines in False, True:
            with standin.installed() as machine:
                found = counted(machine, shape, support, refines)
            measure.row(
                _label(shape, support),
                "yes" if refines else "no",
                found.blocks,
                found.bytes / 1e6,
                f"{found.leaders_share:.1%}",
                found.waits,
                found.leaders_bytes_in_a_launch / 1e6,
            )


def print_estimates(cases: list[tuple[tuple[int, int], int]]) -> None:
    measure.heading(
        "m × n, support",
        "pivots in a launch, A100",
        "estimated ms for a pivot, A100",
        "estimated ms for a pivot, T4",
    )
    for shape, support in cases:
        times = (1000 * pivot_seconds(shape, support, card) for card in (A100, T4))
        measure.row(_label(shape, support), pivots_in_a_launch(shape, support, A100), *times)


def pivots_in_a_launch(shape: tuple[int, int], support: int, card: Card) -> int:
    capacity = 2 * support  # the most that the driver gives it
    blocks = gpu_plan.sharers(shape, 1, capacity, card.processors)
    return gpu_plan.pivots_in_a_launch(pivot_cost(shape, capacity), blocks)


def pivot_seconds(shape: tuple[int, int], support: int, card: Card) -> float:
    """Estimate the time of one pivot of a single path, with its share of a launch."""
    waiting = (WAITS * WAIT_MICROSECONDS + LEADER_MICROSECONDS) / 1e6
    pivot = 8 * pivot_cost(shape, support) / card.bandwidth + waiting
    # Each launch first makes A x and A'y again, which takes about as long as a pivot.
    return pivot + (LAUNCH_SECONDS + pivot) / pivots_in_a_launch(shape, support, card)


def _label(shape: tuple[int, int], support: int) -> str:
    return f"{shape[0]:,} × {shape[1]:,}, {support}"
