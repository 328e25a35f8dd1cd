"""Says which backends and engines work here, and checks each against NumPy."""

import platform
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple, cast

import numpy as np

from .._backends import BackendError, choose_backend, native, to_numpy
from .._engines import gpu_plan
from .._input.options import Options
from .._model import tolerances
from .._placement.placed import place
from .._solving import solve, solve_path
from .._solving.solver import job_for, solver_for
from .speeds import compare_speeds

ROUTES = {"numpy": ("fused", "array", "lp"), "cupy": ("fused", "array"), "jax": ("array",)}
PACKAGES = (
    "houdini-accel numpy scipy cupy cupy-cuda12x cupy-cuda13x jax torch scikit-learn matplotlib"
)
#: No case needs a third of these, so a faulty kernel that cycles still ends.
MOST_PIVOTS = 500


class Case(NamedTuple):
    """A problem on which an engine is tried."""

    A: np.ndarray  # (m, n), or a stack of such matrices
    b: np.ndarray  # (m, r), or a stack likewise
    delta: float


def doctor() -> int:
    """Print the report. The exit status is 1 only if something that runs is wrong, or breaks."""
    print(_describe_machine())
    with suppress(ImportError):
        import jax

        jax.config.update("jax_enable_x64", True)  # this process is ours

    expected, faults, has_sound_gpu = _workload("numpy", "array"), 0, False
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
            if is_sound and (backend, engine) == ("cupy", "fused"):
                has_sound_gpu = True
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


def _workload(backend: str, engine: str) -> np.ndarray:
    """Solve the trial problems, and return numbers that every engine must agree on."""
    generator = np.random.default_rng(0)
    A, B = generator.standard_normal((16, 40)), generator.standard_normal((16, 4))
    path = solve_path(A, B[:, 0], backend=backend, engine=engine)
    batch = solve(A, B, [1.0, 0.5], backend=backend, engine=engine)
    _certify_unaided(Case(A, B, delta=0.0), backend, engine)
    if (backend, engine) == ("cupy", "fused"):
        for case in _cases_for_a_card(generator):
            _certify_unaided(case, backend, engine)
    return np.concatenate([to_numpy(path.deltas), to_numpy(batch.objective).ravel()])


def _cases_for_a_card(generator: np.random.Generator) -> list[Case]:
    """Return problems that reach the parts of the CUDA kernels which a small one does not."""
    normal = generator.standard_normal
    processors = cast(Any, choose_backend("cupy")).card().processors
    # Lines too long for a block's own memory, and more problems than there are blocks.
    queued = Case(normal((4, 3200)), normal((4, 2 * processors + 1)), delta=0.0)
    # Each problem has a matrix of its own, and they are enough for the certificate's kernel.
    stacked = Case(normal((40, 5, 9)), normal((40, 5, 1)), delta=0.0)

    # Every multiprocessor shares this path's lines, and near its end its basis too.
    m, n = gpu_plan.SHARED_BASIS + 8, gpu_plan.SHARED_LINES
    while gpu_plan.sweep_sections((m, n)) < processors:
        n += gpu_plan.WIDEST_SECTION
    nearly_identity = np.eye(m, n) + 1e-3 * normal((m, n))  # so that each pivot adds a column
    shared = Case(nearly_identity, generator.uniform(1, 9, (m, 1)), delta=0.5)
    return [queued, stacked, shared]


def _certify_unaided(case: Case, backend: str, engine: str) -> None:
    """Solve with no retry, which would mend a faulty engine's answer and so hide the fault."""
    options = Options(backend=backend, engine=engine, max_pivots=MOST_PIVOTS)
    solver = solver_for(place(case.A, options, may_stack=True), options)
    job = job_for(solver, case.b, case.delta, trace=case.A.ndim == 2)  # a stack has no paths
    job.may_retry = False
    if job.outcome().status.any():
        raise RuntimeError(
            f"the engine's own answers fail their certificate at the shape {case.A.shape}"
        )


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
