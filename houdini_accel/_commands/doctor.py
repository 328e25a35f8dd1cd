"""Says which backends and engines work here, and checks each against NumPy."""

import platform
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata

import numpy as np

from .._backends import BackendError, choose_backend, native
from .._input.options import Options
from .._model import tolerances
from .speeds import compare_speeds
from .workloads import PARTS_OF_A_CARD, solved

ROUTES = {"numpy": ("fused", "array", "lp"), "cupy": ("fused", "array"), "jax": ("array",)}
PACKAGES = (
    "houdini-accel numpy scipy cupy cupy-cuda12x cupy-cuda13x jax torch scikit-learn matplotlib"
)


def doctor() -> int:
    """Print the report. The exit status is 1 only if something that runs is wrong, or breaks."""
    print(_describe_machine())
    with suppress(ImportError):
        import jax

        jax.config.update("jax_enable_x64", True)  # this process is ours

    expected, faults, has_sound_gpu = solved("numpy", "array"), 0, False
    for backend, engines in ROUTES.items():
        try:
            print(f"\n{_describe_backend(backend)}")
        except BackendError as error:
            print(f"\n{backend}: unavailable. {error}")
            continue
        verdicts = [_report(name, partial(solved, backend, name), expected) for name in engines]
        if backend == "cupy":
            for name, workload in PARTS_OF_A_CARD.items():
                verdicts.append(_report(name, partial(workload, backend), workload("numpy")))
            has_sound_gpu = all(verdicts)
        faults += verdicts.count(False)
    if has_sound_gpu:
        print(f"\n{compare_speeds()}")
    return int(faults > 0)


def describe(backend: str) -> str:
    """Return the lines that describe this machine and one backend, for a benchmark's heading."""
    return f"{_describe_machine()}\n{_describe_backend(backend)}"


def _describe_machine() -> str:
    """Return the versions of Python and of the packages that matter, and the number of cores."""
    system = f"Python {platform.python_version()} on {platform.platform()}"
    versions = []
    for package in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return f"{system}, {Options().threads} cores\n{', '.join(versions)}"


def _describe_backend(name: str) -> str:
    """Return the kernel or the device that this backend would use."""
    backend = choose_backend(name)
    if name == "numpy":
        return f"numpy: {native.instruction_set() if native.kernel else 'no'} kernel"
    if name == "jax":
        return f"jax: {sys.modules['jax'].devices()[0].device_kind}"
    card = sys.modules["cupy"].cuda.runtime.getDeviceProperties(backend.device)["name"].decode()
    return f"cupy: GPU {backend.device}, {card}, {backend.free_bytes() / 1e9:.1f} GB free"


def _report(name: str, workload: Callable[[], np.ndarray], expected: np.ndarray) -> bool:
    """Print a line on one workload, and return whether it is sound."""
    is_sound, verdict = _examine(workload, expected)
    print(f"  {name:6} {verdict}", flush=True)
    return is_sound


def _examine(workload: Callable[[], np.ndarray], expected: np.ndarray) -> tuple[bool, str]:
    """Run a workload twice, and return whether it is sound and a line that says how it went."""
    seconds = []
    try:
        for _ in range(2):
            start = time.perf_counter()
            found = workload()
            seconds.append(time.perf_counter() - start)
    except BackendError as error:
        return error.__cause__ is None, f"unavailable. {error}"
    except Exception as error:
        return False, f"FAILED with {error!r}. Please report this output."
    difference = np.abs(found - expected).max() if found.shape == expected.shape else np.inf
    if not difference <= tolerances.CERTIFICATE:
        verdict = f"FAILED: it differs from NumPy by {difference:.1e}. Please report this output."
        return False, verdict
    timing = f"first call {1000 * seconds[0]:.1f} ms, again {1000 * seconds[1]:.1f} ms"
    return True, f"ok, within {difference:.0e} of NumPy; {timing}"
