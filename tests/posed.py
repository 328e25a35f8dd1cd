"""The records behind a call, for tests of the layers below the public one."""

import numpy as np
from scipy.sparse import csr_array

from houdini_accel._input.options import Options
from houdini_accel._model import Vectors
from houdini_accel._placement.placed import place
from houdini_accel._solving.solver import job_for, solver_for


def job_of(A, b, delta=0.0, trace=False, **keywords):
    options = Options(**keywords)
    solver = solver_for(place(A, options, may_stack=True), options)
    return job_for(solver, b, delta, trace=trace)


def problem_of(A, b, **keywords):
    return job_of(A, b, **keywords).problem


def matrix_of(A, backend=None):
    return place(A, Options(backend)).matrix


def vectors_of(rows):
    return Vectors.of(csr_array(rows, dtype=np.float64))
