"""How many threads a solve may take."""

import os
import threading
from functools import cache
from typing import Any

import joblib

from .arrays import is_whole

#: More threads than this for each core would only take turns, and each needs its own memory.
MOST_FOR_EACH_CORE = 4

_cpu_count = cache(joblib.cpu_count)


def count_threads(n_jobs: Any) -> int:
    """Return the threads that `n_jobs` asks for, as in joblib. None takes this caller's share."""
    if n_jobs is None:
        return _given_cores()
    if not is_whole(n_jobs) or n_jobs == 0:
        raise ValueError(
            f"n_jobs is {n_jobs!r}. Pass a number of threads, or -1 or None for all cores."
        )
    cores = _cpu_count()
    return (
        min(int(n_jobs), MOST_FOR_EACH_CORE * cores)
        if int(n_jobs) > 0
        else max(1, cores + 1 + int(n_jobs))
    )


def _given_cores() -> int:
    """Return this caller's share of the cores.

    joblib's processes learn theirs through OMP_NUM_THREADS, and its other workers get one.
    """
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    is_nested = bool(joblib.parallel.get_active_backend()[0].nesting_level)
    if is_nested and threading.current_thread() is not threading.main_thread():
        return 1
    if limit.isdecimal() and int(limit) > 0:
        return min(int(limit), _cpu_count())
    return 1 if is_nested else _cpu_count()
