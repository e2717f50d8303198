"""A matrix's diagonal, as the measure of everything else in it.

With D = diag(A), the matrix D^(−1/2)·A·D^(−1/2) is the same in any units. So every threshold on
a symmetric matrix is put on that one, which is never formed.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator, real_matrix
from symbench.linalg.factored import Factored

PROBES = 8
"""Random vectors that tell each row's length to within a factor of a few."""

_SWEEPS = 40
"""A sweep halves the error's logarithm at worst, so these cover the range of a double."""
_SETTLED = 3.0
"""Thresholds have room for a diagonal that is off by this factor."""


def diagonal_of(A: Operator) -> Array:
    """The diagonal, or for an operator a stand-in that is never much smaller."""
    if isinstance(A, Factored):
        return A.scale()
    return _estimated_diagonal(A) if isinstance(A, LinearOperator) else np.array(A.diagonal())


def diagonal_scale(A: Operator) -> Array:
    """A positive vector that is the diagonal of A wherever that is positive."""
    diagonal = diagonal_of(A)
    return np.where(diagonal > 0, diagonal, np.abs(diagonal).mean() or 1.0)


def _estimated_diagonal(A: LinearOperator) -> Array:
    """The D that gives rows of unit length, by Ruiz's iteration on random probes."""
    probes = np.random.default_rng(0).standard_normal((A.shape[0], PROBES))
    root = np.ones((A.shape[0], 1))
    for _ in range(_SWEEPS):
        image = real_matrix(A @ (probes / root), "the operator's result") / root
        lengths = np.abs(image).mean(axis=1)
        empty = lengths == 0
        lengths[empty] = 1.0
        root[:, 0] *= np.sqrt(lengths)
        if lengths.min() > 1 / _SETTLED and lengths.max() < _SETTLED:
            break
    return np.where(empty, 0.0, root[:, 0] ** 2)
