"""Measures the memory that this process can still take on the host."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil


class ContainerFiles(NamedTuple):
    """Where one version of Linux's control groups reports a container's memory."""

    limit: str
    statistics: str
    held: tuple[str, ...]  # the statistics that count memory which cannot be given back


#: So many bytes fit in any memory, and asking whether they do would cost more than using them.
SMALL_BYTES = 64 << 20

CONTAINER_ROOT = Path("/sys/fs/cgroup")
CONTAINER_FILES = (
    ContainerFiles(limit="memory.max", statistics="memory.stat", held=("anon", "shmem")),
    ContainerFiles(
        limit="memory/memory.limit_in_bytes",
        statistics="memory/memory.stat",
        held=("total_rss", "total_shmem"),
    ),
)


def free_host_bytes(with_swap: bool = False) -> int:
    """Return the free bytes, within any limit on this process or on its container.

    Swap counts only for the question whether something can be done at all, however slowly.
    """
    free = psutil.virtual_memory().available
    if with_swap:
        free += psutil.swap_memory().free
    rooms = (_room_in_address_space(), _room_in_container())
    return max(0, min([free, *(room for room in rooms if room is not None)]))


def _room_in_address_space() -> int | None:
    """Return the bytes that `ulimit -v` still allows, or None if it sets no limit."""
    try:
        import resource
    except ImportError:  # on Windows
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return None
    return limit - psutil.Process().memory_info().vms


def _room_in_container() -> int | None:
    """Return the container's limit less what all its processes hold, or None without a limit."""
    if (found := _container_limit(CONTAINER_ROOT)) is None:
        return None
    files, limit = found
    try:
        lines = (CONTAINER_ROOT / files.statistics).read_text().splitlines()
    except OSError:
        return limit - psutil.Process().memory_info().rss
    statistics = dict(line.split() for line in lines)
    return limit - sum(int(statistics.get(name, 0)) for name in files.held)


@cache
def _container_limit(root: Path) -> tuple[ContainerFiles, int] | None:
    """Return the files that report a limit below the machine's own memory, and that limit."""
    for files in CONTAINER_FILES:
        try:
            limit = int((root / files.limit).read_text())
        except (OSError, ValueError):  # there is no such file, or it says "max"
            continue
        if limit < psutil.virtual_memory().total:
            return files, limit
    return None
