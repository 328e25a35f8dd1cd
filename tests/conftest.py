"""One suite runs on every backend and engine, through the `route` fixture."""

import os
import signal
from contextlib import suppress
from typing import Any, NamedTuple

import array_api_strict
import numpy as np
import pytest
from hypothesis import settings

import houdini_accel as ha
from houdini_accel._backends import choose_backend

from .cuda import emulator, standin

with suppress(ImportError):  # `make test-arm` goes without JAX
    import jax

    jax.config.update("jax_enable_x64", True)
array_api_strict.set_array_api_strict_flags(boolean_indexing=False, data_dependent_shapes=False)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def has_gpu():
    try:
        choose_backend("cupy")
    except ha.BackendError:
        return False
    return True


class Route(NamedTuple):
    """`array` puts an input on the route's device."""

    backend: str
    engine: str
    array: Any

    def __call__(self, function, *arrays, **keywords):
        placed = (self.array(value) if isinstance(value, np.ndarray) else value for value in arrays)
        return function(*placed, engine=self.engine, **keywords)


CUPY_ROUTES = ["emulated-fused", "emulated-array", *["gpu-fused", "gpu-array"] * has_gpu()]
ROUTES = [
    "numpy-fused",
    "numpy-array",
    "strict-array",
    "jax-array",
    "torch-fused",
    "torch-array",
    *CUPY_ROUTES,
]


def in_full_suite(*values):
    """These values of a parameter are slow or need a heavy library, so `make test` skips them."""
    return [pytest.param(value, marks=pytest.mark.full) for value in values]


def marked(routes, slow=("strict", "torch")):
    """The strict namespace is slow, and PyTorch is no part of the light install."""
    return [in_full_suite(route)[0] if route.startswith(slow) else route for route in routes]


@pytest.fixture
def machine():
    """The stand-in for CuPy, and the settings of its emulated machine."""
    if not emulator.is_available():
        assert not os.environ.get("CI"), "CI must have a C++ compiler for the CUDA emulator"
        pytest.skip("the CUDA emulator needs Linux and a C++ compiler")
    with standin.installed() as emulated:
        yield emulated


@pytest.fixture
def started_card(monkeypatch, machine):
    """backend="auto" chooses as it does once the kernels have been compiled."""
    monkeypatch.setattr("houdini_accel._placement.routing.has_compiled", lambda _: True)


# JAX compiles for seconds in each test, so `make test` has it only where `on_routes` names it.
@pytest.fixture(params=marked(ROUTES, slow=("strict", "torch", "jax")))
def route(request):
    place, engine = request.param.split("-")
    if place == "strict":
        device = array_api_strict.Device("device1")
        return Route(
            "array_api_strict", engine, lambda value: array_api_strict.asarray(value, device=device)
        )
    if place == "torch":
        torch = pytest.importorskip("torch")
        return Route("torch", engine, lambda value: torch.tensor(value.copy()))
    if place == "emulated":
        request.getfixturevalue("machine").serial = True  # tests/cuda has the 256 threads
    backend = choose_backend(place if place in ("numpy", "jax") else "cupy")
    return Route(backend.name, engine, backend.from_host)


@pytest.fixture(params=["fused", "array"])
def engine(request):
    """The two pivoting engines, on NumPy."""
    return request.param


@pytest.fixture
def no_retry(monkeypatch):
    """What fails its certificate stays failed, so that a test sees the fast engine alone."""
    monkeypatch.setattr("houdini_accel._solving.job.retries", lambda *_: ())


@pytest.fixture
def driven(monkeypatch):
    """Even a lone small problem goes through the driver, where a test can watch its rounds."""
    monkeypatch.setattr("houdini_accel._solving.job.Job._is_lone", lambda _: False)


def on_routes(*names):
    """Narrow a test to some routes. "cupy" stands for all of CuPy's."""
    routes = [route for name in names for route in (CUPY_ROUTES if name == "cupy" else [name])]
    return pytest.mark.parametrize("route", marked(routes), indirect=True)


@pytest.fixture
def ctrl_c_is_heard():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
