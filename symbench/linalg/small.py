"""Dense solves and eigenvalues, without the cost of NumPy's wrappers where that would dominate."""

import numpy as np
from scipy.linalg import lapack

from symbench.arrays import Array

_SMALL = 24
"""Up to this order SciPy's LAPACK starts no threads of its own (see ``products``)."""


def solve(A: Array, B: Array) -> Array:
    if len(A) <= _SMALL:
        _, _, X, failed = lapack.dgesv(A, B)
        if not failed:
            return np.ascontiguousarray(X)
    return np.linalg.solve(A, B)


def eigh(A: Array) -> tuple[Array, Array]:
    if len(A) <= _SMALL:
        values, vectors, failed = lapack.dsyevd(A, lower=1)
        if not failed:
            return values, vectors
    return np.linalg.eigh(A)
