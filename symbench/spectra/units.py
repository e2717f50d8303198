"""Measures of size that no change of units (q by s, p by 1/s) and no scaling of A alters."""

import numpy as np

from symbench.arrays import Array, Operator
from symbench.linalg.diagonal import diagonal_of


def pair_scale(A: Operator) -> Array:
    """The diagonal of A. A zero is filled in so that its pair (q, p) has a typical frequency."""
    diagonal = diagonal_of(A)
    filled = diagonal > 0
    if filled.all():
        return diagonal
    roots = np.sqrt(np.where(filled, diagonal, 0.0)).reshape(2, -1)
    frequencies = roots[0] * roots[1]
    typical = np.median(frequencies[frequencies > 0]) if frequencies.any() else 1.0
    partners = np.where(roots > 0, roots, np.sqrt(typical))[::-1].ravel()
    return np.where(filled, diagonal, (typical / partners) ** 2)


def balancing(scale: Array) -> Array:
    """The column b for which x/b is a change of units that gives each q and its p one scale."""
    q, p = scale.reshape(2, -1) ** 0.25
    return np.concatenate([p / q, q / p])[:, None]
