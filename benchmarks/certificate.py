"""What each fast route of the certificate gains, on a whole call that uses it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.sparse

import houdini_accel as ha
from houdini_accel._certificate import acceptance, feasibility, gram_audit, products, refinement

from . import measure
from .problems import chain_samples

NEVER = 1 << 60


class Route(NamedTuple):
    """A route, a call that takes it, and the patches that switch it off."""

    name: str
    call_name: str
    call: Callable[[], Any]
    switched_off: list[Any]


def routes(seed: int, shrink: int) -> Iterator[Route]:
    generator = np.random.default_rng(seed)
    no_audit = patch.object(products, "_has_cpu_audit", lambda _: False)
    no_acceptance = patch.object(acceptance, "can_audit", lambda _: False)

    call = partial(ha.solve, *(generator.standard_normal(shape) for shape in [(20, 40), 20]), 0.1)
    yield Route("Accepting outright", "One small solve", call, [no_acceptance])

    A, b, delta, *_ = ha.datasets.make_instance(512 // shrink, 2048, 40 // shrink, seed=seed)
    dense_path = partial(ha.solve_path, A, b, delta)
    yield Route("Dense audit", "One path", dense_path, [no_acceptance, no_audit])

    A = scipy.sparse.random_array((2000, 10_000 // shrink), density=0.005, rng=generator).tocsr()
    call = partial(ha.solve_path, A, A[:, :40].sum(axis=1), 0.01)
    yield Route("Sparse audit", "One path", call, [no_acceptance, no_audit])

    X, deltas = chain_samples(generator, 200, 3000 // shrink), np.geomspace(0.8, 0.3, 10)
    call = partial(ha.clime, X, deltas, from_data=True)
    no_strips = patch.object(gram_audit, "_suits_strips", lambda *_: False)
    yield Route("Gram matrix, by strips", "CLIME on wide data", call, [no_strips])

    wide = generator.standard_normal((150 // shrink, 4000))
    call = partial(ha.dantzig_path, wide, wide[:, :30].sum(axis=1))
    yield Route("Gram matrix, by images", "A Dantzig path", call, [no_audit])

    words = scipy.sparse.random_array((600, 20_000 // shrink), density=0.01, rng=generator).tocsr()
    call = partial(ha.dantzig_path, words, words[:, :50].sum(axis=1), 1.0)
    yield Route("Gram matrix of sparse data", "A Dantzig path", call, [no_audit])

    call = partial(dense_path, weights=np.r_[0, 0, 0, np.ones(2045)])
    all_on_terms = patch.object(feasibility, "FREE_SHARE", NEVER)
    yield Route("Free columns apart", "One path with three zero weights", call, [all_on_terms])

    size = 500 // shrink
    beam = scipy.sparse.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(size, size))
    call = partial(ha.solve_path, beam, generator.uniform(0.5, 1.5, size), 0.9)
    dense_factors = patch.object(refinement, "LARGE_BASIS", NEVER)
    yield Route("Sparse factors, to refine y", "An ill-conditioned path", call, [dense_factors])


def run(seed: int, quick: bool) -> None:
    measure.heading("route", "call", "seconds", "times as long without it")
    for route in routes(seed, 8 if quick else 1):
        seconds, result = measure.best_time(route.call, 1 if quick else 3)
        with ExitStack() as patches:
            for one in route.switched_off:
                patches.enter_context(one)
            slower, plain = measure.best_time(route.call, 1 if quick else 3)
        measure.require_certified(result)
        measure.require_certified(plain)
        measure.row(route.name, route.call_name, seconds, f"{slower / seconds:.1f}×")
