"""Inner products, symmetric parts, and products with thin matrices.

NumPy and SciPy each ship their own BLAS, and the idle threads of one spin on the cores that the
other wants. So every large product in a step goes through NumPy.
"""

import math

import numpy as np

from symbench.arrays import Array, Operator
from symbench.linalg import blas
from symbench.linalg.arithmetic import OPEN, count_applying, entries
from symbench.linalg.blas import SMALL_PRODUCT
from symbench.linalg.factored import Factored

_CACHED_ORDER = 256
"""A smaller matrix stays in the cache, where packing it costs little in any order of factors."""
_THIN = 8
"""X is thin if it has this many times more rows than columns."""
_LOWEST_PANEL = 8
"""Fewer rows would leave the vector registers partly empty."""


def dot(A: Array, B: Array) -> float:
    """The Frobenius inner product."""
    return float(np.vdot(A, B))


def norm(A: Array) -> float:
    """The Frobenius norm."""
    return math.sqrt(dot(A, A))


def skew(M: Array) -> Array:
    result = M - M.T
    result *= 0.5
    return result


def symmetric(M: Array) -> Array:
    result = M + M.T
    result *= 0.5
    return result


def add_to_diagonal(M: Array, value: float | Array) -> Array:
    """Add to the diagonal of M in place."""
    np.einsum("ii->i", M)[:] += value
    return M


def product(A: Array, X: Array) -> Array:
    """AX for a row-major A, faster than ``A @ X`` when X is thin.

    Packing A then costs as much as the arithmetic. With some kernels, panels of rows that are
    small products skip it.
    """
    height = _panel_height(A, X)
    if not height:
        return A @ X
    rows, columns = len(A), X.shape[1]
    whole = rows - rows % height
    X = np.ascontiguousarray(X)
    result = np.empty((rows, columns))
    panels = A[:whole].reshape(-1, height, A.shape[1])
    np.matmul(panels, X, out=result[:whole].reshape(-1, height, columns))
    np.matmul(A[whole:], X, out=result[whole:])
    return result


def symmetric_product(A: Operator, X: Array) -> Array:
    """AX, row-major, for a symmetric A that is dense, sparse or a LinearOperator."""
    if OPEN.get() and not isinstance(A, Factored):  # That counts its own parts.
        count_applying(entries(A), X)
    if not isinstance(A, np.ndarray):
        return np.ascontiguousarray(A @ X, dtype=np.float64)
    is_plain = len(A) < _CACHED_ORDER or _THIN * X.shape[1] > len(A) or not blas.KERNEL
    if is_plain or _panel_height(A, X):
        return product(A, X)
    return np.ascontiguousarray((X.T @ A).T)  # OpenBLAS packs A faster as the right-hand factor.


def _panel_height(A: Array, X: Array) -> int:
    height = SMALL_PRODUCT // max(X.size, 1) // 4 * 4
    return height if blas.PANELS_WIN and _LOWEST_PANEL <= height < len(A) else 0


def row_products(A: Array, B: Array) -> Array:
    """The inner products of A's rows with B's, conj(A)Bᵀ, for long rows and few in B."""
    if B.dtype.kind == "c":
        return (A @ B.conj().T).conj()
    width = _panel_width(A, B)
    if width >= A.shape[1]:
        return A @ B.T
    result = A[:, :width] @ B[:, :width].T
    for first in range(width, A.shape[1], width):
        result += A[:, first : first + width] @ B[:, first : first + width].T
    return result


def subtract_rows(B: Array, weights: Array, A: Array) -> None:
    """B −= weightsᵀ·A in place, for long rows and few in B."""
    width = _panel_width(A, B)
    for first in range(0, A.shape[1], width):
        B[:, first : first + width] -= weights.T @ A[:, first : first + width]


def _panel_width(A: Array, B: Array) -> int:
    """Columns that make a small product. A single row needs no packing in the first place."""
    if len(B) == 1 or not blas.PANELS_WIN:
        return A.shape[1]
    return max(SMALL_PRODUCT // (len(A) * len(B)) // 64 * 64, 64)
