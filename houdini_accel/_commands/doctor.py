"""Says which backends and engines work here, and checks each against NumPy."""

import platform
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from typing import Any, cast

import numpy as np

from .._backends import BackendError, choose_backend, native, to_numpy
from .._input.options import Options
from .._input.problem import place_matrix, pose
from .._model import tolerances
from .._solving import solve, solve_path
from .._solving.job import Job

ROUTES = {"numpy": ("fused", "array", "lp"), "cupy": ("fused", "array"), "jax": ("array",)}
PACKAGES = (
    "houdini-accel numpy scipy cupy cupy-cuda12x cupy-cuda13x jax torch scikit-learn matplotlib"
)


def doctor() -> int:
    """Fails only if something that runs gives a wrong answer, or breaks."""
    print(_describe_machine())
    with suppress(ImportError):
        import jax

        jax.config.update("jax_enable_x64", True)  # this process is ours

    expected, faults = _workload("numpy", "array"), 0
    for backend, engines in ROUTES.items():
        try:
            print(f"\n{_describe_backend(backend)}")
        except BackendError as error:
            print(f"\n{backend}: unavailable. {error}")
            continue
        for engine in engines:
            is_sound, verdict = _examine(partial(_workload, backend, engine), expected)
            print(f"  {engine:6} {verdict}")
            faults += not is_sound
    return int(faults > 0)


def describe(backend: str) -> str:
    return f"{_describe_machine()}\n{_describe_backend(backend)}"


def _describe_machine() -> str:
    system = f"Python {platform.python_version()} on {platform.platform()}"
    versions = []
    for package in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return f"{system}, {Options().threads} cores\n{', '.join(versions)}"


def _describe_backend(name: str) -> str:
    backend = choose_backend(name)
    if name == "numpy":
        return f"numpy: {native.instruction_set() if native.kernel else 'no'} kernel"
    if name == "jax":
        return f"jax: {sys.modules['jax'].devices()[0].device_kind}"
    card = sys.modules["cupy"].cuda.runtime.getDeviceProperties(backend.device)["name"].decode()
    return f"cupy: GPU {backend.device}, {card}, {backend.free_bytes() / 1e9:.1f} GB free"


def _workload(backend: str, engine: str) -> np.ndarray:
    """The breakpoints of a path, and the objectives of a batch over a grid of delta."""
    generator = np.random.default_rng(0)
    A, B = generator.standard_normal((16, 40)), generator.standard_normal((16, 4))
    path = solve_path(A, B[:, 0], backend=backend, engine=engine)
    batch = solve(A, B, [1.0, 0.5], backend=backend, engine=engine)
    _certify_unaided(A, B, 0.0, backend, engine)
    if (backend, engine) == ("cupy", "fused"):
        for case in _cases_for_a_card(generator):
            _certify_unaided(*case, backend, engine)
    return np.concatenate([to_numpy(path.deltas), to_numpy(batch.objective).ravel()])


def _cases_for_a_card(generator: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """A small problem reaches little of the kernels."""
    normal, processors = generator.standard_normal, cast(Any, choose_backend("cupy")).processors()
    # Lines too long for a block's own memory, and more problems than there are blocks.
    queued = normal((4, 3200)), normal((4, 2 * processors + 1)), 0.0
    # Blocks share its lines, and near the end its basis. Each pivot adds a column.
    shared = np.eye(136, 900) + 1e-3 * normal((136, 900)), generator.uniform(1, 9, (136, 1)), 0.5
    return [queued, shared]


def _certify_unaided(A: np.ndarray, B: np.ndarray, delta: float, backend: str, engine: str) -> None:
    """A solve would mend a faulty engine's answer on the host, and so hide the fault."""
    options, sides = Options(max_pivots=500), B.T.copy()
    job = Job(np.array([delta]), True, engine, options.limits, options.threads, retries=False)
    if job.solve(pose(place_matrix(A, backend), sides, sides, options)).status.any():
        raise RuntimeError(f"the engine's own paths fail their certificate at the shape {A.shape}")


def _examine(workload: Callable[[], np.ndarray], expected: np.ndarray) -> tuple[bool, str]:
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
