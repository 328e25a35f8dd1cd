"""Settings for the tests and for the examples in docstrings alike."""

import os

# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# PyLops fails to import beside a CuPy that has no CUDA libraries.
os.environ.setdefault("CUPY_PYLOPS", "0")

# These need CuPy to be imported, and hold no examples.
collect_ignore = [
    "houdini_accel/_backends/cupy.py",
    "houdini_accel/_backends/launch.py",
    "houdini_accel/_engines/cuda.py",
]
