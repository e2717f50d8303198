"""The real Schur form of a skew-symmetric matrix."""

import numpy as np
from scipy.linalg import lapack

from symbench.arrays import Array

_BLOCK = 64
"""Workspace for LAPACK's blocked reduction, in columns."""


def skew_schur(K: Array) -> tuple[Array, Array, Array]:
    """σ, descending, and orthonormal [U, V] with KV = Uσ and KU = −Vσ for a skew K.

    The Hessenberg form of K is tridiagonal. It couples only even with odd indices, which leaves
    the SVD of a bidiagonal matrix of half the order (Ward and Gray, 1978).
    """
    order, workspace = len(K), _BLOCK * (len(K) + _BLOCK + 1)
    H, reflectors, _ = lapack.dgehrd(K, lwork=workspace)
    below = H.diagonal(-1)
    bidiagonal = np.zeros(((order + 1) // 2, order // 2))
    bidiagonal.flat[:: order // 2 + 1] = -below[::2]
    bidiagonal.flat[order // 2 :: order // 2 + 1] = below[1::2]
    left, sizes, right = _svd(bidiagonal)
    rows = lapack.dorghr(H, reflectors, lwork=workspace, overwrite_a=1)[0].T
    return sizes, rows[::2].T @ left, rows[1::2].T @ right.T


def _svd(B: Array) -> tuple[Array, Array, Array]:
    """NumPy's wrapper would take longer than a small decomposition does."""
    if B.size:
        left, sizes, right, failed = lapack.dgesdd(B, full_matrices=0)
        if not failed:
            return left, sizes, right
    return np.linalg.svd(B, full_matrices=False)
