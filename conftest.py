"""Settings for the tests and for the examples in docstrings alike."""

import os
from importlib.metadata import version
from importlib.util import find_spec

# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# PyLops fails to import beside a CuPy that has no CUDA libraries.
os.environ.setdefault("CUPY_PYLOPS", "0")
# JAX's tests are nearly all compiling, which this makes four times quicker. XLA aborts on a flag
# that it does not know, so it is set only for the version that was tried.
if find_spec("jaxlib") and version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    )

# These need CuPy or PyTorch to be imported, and hold no examples.
collect_ignore = [
    "houdini_accel/_backends/cupy.py",
    "houdini_accel/_backends/launch.py",
    "houdini_accel/_backends/torch.py",
    "houdini_accel/_engines/cuda.py",
    "houdini_accel/_solving/torch_gradients.py",
]


def pytest_addoption(parser):
    parser.addoption("--other-seeds", type=int, default=0, help="draw the nth other set of data")
    parser.addoption("--build", help="the kernel's build to run: baseline, avx2 or avx512")


def pytest_configure(config):
    """Both options find tests that pass only by the luck of their rounding."""
    import numpy as np

    from houdini_accel._backends import native

    if other := config.getoption("other_seeds"):
        seeded = np.random.default_rng

        def reseeded(seed=None):
            return seeded([seed, other] if isinstance(seed, int) else seed)

        np.random.default_rng = reseeded
    if build := config.getoption("build"):
        native.instruction_set = lambda: build
