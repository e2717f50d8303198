"""The order of the coordinates, and their units.

The order is (q, p) or (q₁, p₁, q₂, p₂, ...). A change of units multiplies q by s and p by 1/s.
Sizes that are measured against ``pair_scale`` depend neither on the units nor on the scale of A.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator
from symbench.errors import choose
from symbench.linalg.factored import ProductOperator, Solve
from symbench.linalg.symmetry import diagonal_of


def is_interleaved(ordering: str) -> bool:
    return choose("ordering", ordering, ["block", "interleaved"]) == "interleaved"


def block_order(size: int) -> Array:
    """The indices that take (q₁, p₁, q₂, p₂, ...) to (q, p)."""
    return np.arange(size).reshape(-1, 2).T.ravel()


def interleave(X: Array) -> Array:
    """Reorder the rows and the columns from (q, p) to (q₁, p₁, q₂, p₂, ...)."""
    return X[np.ix_(*(np.argsort(block_order(size)) for size in X.shape))]


def deinterleave(X: Array) -> Array:
    """The inverse of :func:`interleave`."""
    return X[np.ix_(*map(block_order, X.shape))]


def in_block_order(A: Operator) -> Operator:
    order = block_order(A.shape[0])
    if not isinstance(A, LinearOperator):
        return A[order][:, order] if sparse.issparse(A) else deinterleave(A)
    return ProductOperator(A.shape[0], reordered(A.dot, order))


def reordered(apply: Solve, order: Array) -> Solve:
    back = np.argsort(order)
    return lambda Y: apply(Y[back])[order]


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
