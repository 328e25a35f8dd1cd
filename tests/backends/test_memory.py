import subprocess
import sys

import pytest

from houdini_accel._backends import HOST, memory

MB = 1 << 20
CONTAINERS = {
    "version 2": {
        "memory.max": 300 * MB,
        "memory.stat": f"anon {90 * MB}\nfile {150 * MB}\nshmem {10 * MB}",
    },
    "version 1": {
        "memory/memory.limit_in_bytes": 300 * MB,
        "memory/memory.stat": f"total_cache {150 * MB}\ntotal_rss {100 * MB}",
    },
}


def pretend(monkeypatch, folder, files):
    (folder / "memory").mkdir()
    for name, text in files.items():
        (folder / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "CONTAINER_ROOT", folder)


@pytest.mark.parametrize("version", CONTAINERS)
def test_the_solver_keeps_to_a_containers_limit_and_counts_its_file_cache_as_free(
    monkeypatch, tmp_path, version
):
    pretend(monkeypatch, tmp_path, CONTAINERS[version])
    assert HOST.free_bytes() == memory.free_host_bytes(with_swap=True) == 200 * MB


@pytest.mark.parametrize("files", [{}, {"memory.max": "max", "memory.stat": f"anon {1 << 50}"}])
def test_a_container_with_no_limit_has_the_machines_memory(monkeypatch, tmp_path, files):
    pretend(monkeypatch, tmp_path, files)
    assert HOST.free_bytes() > 200 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_the_solver_keeps_to_a_limit_on_its_address_space():
    program = """
import psutil, resource
from houdini_accel._backends import HOST
limit = psutil.Process().memory_info().vms + (100 << 20)
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(HOST.free_bytes())
"""
    free = int(subprocess.check_output([sys.executable, "-c", program]))
    assert 50 * MB < free <= 100 * MB
