"""Dense building blocks of a step.

NumPy and SciPy each ship their own BLAS, and the idle threads of one spin on the cores that the
other wants. So every large product in a step goes through NumPy.
"""

import math
import os

import numpy as np
import scipy.linalg

from symbench.arrays import EPS, Array, Operator

SMALL_PRODUCT = 1_000_000
"""Up to this many multiplications, OpenBLAS multiplies in place instead of packing copies."""

_THREADS = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
_FEW_THREADS = (int(_THREADS) if _THREADS.isdecimal() else os.cpu_count() or 1) <= 2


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

    Packing A then costs as much as the arithmetic. Panels of rows that are small products skip
    it. They run on one thread, so with many threads the plain product wins.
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
    if not isinstance(A, np.ndarray):
        return np.ascontiguousarray(A @ X, dtype=np.float64)
    if _panel_height(A, X) or len(A) < 256 or 8 * X.shape[1] > len(A):
        return product(A, X)
    return np.ascontiguousarray((X.T @ A).T)  # BLAS packs A faster as the right-hand factor.


def _panel_height(A: Array, X: Array) -> int:
    height = SMALL_PRODUCT // max(X.size, 1) // 4 * 4
    return height if _FEW_THREADS and 8 <= height < len(A) else 0


def exponential(M: Array) -> Array:
    """exp(M). A large M takes a Paterson–Stockmeyer Taylor sum with scaling and squaring.

    The degree comes from ‖M³‖^(1/3) and ‖M⁴‖^(1/4), as in Al-Mohy and Higham (2009), which for
    a dense matrix are far below ‖M‖.
    """
    size = len(M)
    if size < 64:
        return scipy.linalg.expm(M)
    powers = np.empty((4, size, size))
    powers[0] = M
    for i in range(1, 4):
        np.matmul(powers[i - 1], M, out=powers[i])
    radius = max(norm(powers[2]) ** (1 / 3), norm(powers[3]) ** (1 / 4))
    if not math.isfinite(radius):
        return np.full_like(M, np.nan)
    squarings = max(0, math.ceil(math.log2(max(radius, EPS) / _TAYLOR_RADIUS[-1])))
    scale = 0.5**squarings
    blocks = 1 + sum(radius * scale > limit for limit in _TAYLOR_RADIUS[:-1])

    def block(index: int) -> Array:
        degrees = range(4 * index + 1, 4 * index + 5)
        return np.tensordot([scale**d / math.factorial(d) for d in degrees], powers, 1)

    result = block(blocks - 1)
    for index in reversed(range(blocks - 1)):
        result = result @ powers[3]
        result += block(index)
    add_to_diagonal(result, 1.0)
    for _ in range(squarings):
        result = result @ result
    return result


# The radius at which the first term left out of a sum of degree 4, 8, 12, 16 is at rounding level.
_TAYLOR_RADIUS = [(EPS / 4 * math.factorial(m + 1)) ** (1 / (m + 1)) for m in (4, 8, 12, 16)]
