"""Factorisations of symmetric positive definite matrices, dense and sparse."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from symbench.arrays import Array, Operator
from symbench.linalg.products import SMALL_PRODUCT, add_to_diagonal

Solve = Callable[[Array], Array]
ROUGH_SHIFT = 1e-5
_HEIGHTS = (96, 48, 24, 12)


def factorise(A: Operator, shift: float | Array = 0.0) -> Solve | None:
    """The map Y ↦ (A + diag(shift))⁻¹Y, or None if that matrix is not positive definite."""
    if sparse.issparse(A):
        return factorise_sparse(A + sparse.diags_array(np.broadcast_to(shift, A.shape[:1])))
    factor = lower_cholesky(add_to_diagonal(A.copy(), shift))
    return None if factor is None else _CholeskySolve(factor.T)


def factorise_roughly(A: Array, scale: Array) -> Solve | None:
    """Like :func:`factorise` for a dense A, at half the cost, in single precision.

    ``scale`` is A's diagonal. The shift that absorbs the rounding is a small part of that.
    """
    if not 1e-18 < scale.min() <= scale.max() < 1e18:
        return None
    factor = lower_cholesky(add_to_diagonal(A.astype(np.float32), ROUGH_SHIFT * scale))
    if factor is None:
        return None
    solve = _CholeskySolve(factor.T)

    def scaled_solve(Y: Array) -> Array:
        sizes = np.maximum(np.abs(Y).max(axis=0), np.finfo(float).tiny)
        return solve(Y / sizes) * sizes

    return scaled_solve


def lower_cholesky(scratch: Array) -> Array | None:
    """Overwrite a symmetric row-major matrix. The factor is column-major, with junk above it."""
    potrf = lapack.get_lapack_funcs("potrf", [scratch])
    factor, failed = potrf(scratch.T, lower=1, clean=0, overwrite_a=1)
    return None if failed else factor


def factorise_sparse(A: Operator) -> Solve | None:
    try:
        # With no row exchanges this is LDLᵀ, and the signs of the pivots give the inertia.
        factors = splu(
            sparse.csc_array(A),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    if (factors.perm_r != factors.perm_c).any() or not (factors.U.diagonal().real > 0).all():
        return None
    return lambda Y: np.ascontiguousarray(factors.solve(Y))


class _CholeskySolve:
    """Solves UᵀUX = Y by panels of rows. It takes over the array, to keep Uᵀ below U.

    For a thin Y each panel is a small product (see ``products.product``), which beats LAPACK's
    solve and stays out of SciPy's thread pool.
    """

    def __init__(self, upper: Array) -> None:
        tile = _HEIGHTS[0]
        for i in range(0, len(upper), tile):
            rows, below = slice(i, i + tile), slice(i + tile, None)
            corner = np.triu(upper[rows, rows])
            upper[rows, rows] = corner + np.triu(corner, 1).T
            upper[below, rows] = upper[rows, below].T
        self._factors = upper
        self._inverses: dict[int, list[Array]] = {}

    def __call__(self, Y: Array) -> Array:
        F = self._factors
        height = next((h for h in _HEIGHTS if h * Y.size <= SMALL_PRODUCT), 2 * _HEIGHTS[0])
        edges = [(i, i + height) for i in range(0, len(F), height)]
        if height not in self._inverses:
            invert = lapack.get_lapack_funcs("trtri", [F])
            self._inverses[height] = [invert(np.triu(F[i:j, i:j]))[0] for i, j in edges]
        panels = list(zip(edges, self._inverses[height], strict=True))
        X = np.array(Y, dtype=F.dtype, order="C")
        for (i, j), inverse in panels:
            X[i:j] = inverse.T @ (X[i:j] - F[i:j, :i] @ X[:i])
        for (i, j), inverse in reversed(panels):
            X[i:j] = inverse @ (X[i:j] - F[i:j, j:] @ X[j:])
        return X
