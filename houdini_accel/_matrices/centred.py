"""A sparse matrix with centred columns, which would be full if it were formed."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .operator import Operator


class Centred(NamedTuple):
    """sparse - outer(roots, means)."""

    sparse: csr_array
    roots: np.ndarray  # (m,) of the rows' weights
    means: np.ndarray  # (n,)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.sparse @ x - (self.means @ x) * self.roots

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return y @ self.sparse - (y @ self.roots) * self.means

    def operator(self) -> Operator:
        return Operator(self.sparse.shape, self.forward, self.adjoint)
