"""The real Schur form of a skew-symmetric matrix."""

import numpy as np
import scipy.linalg

from symbench.arrays import Array


def skew_schur(K: Array) -> tuple[Array, Array, Array]:
    """σ, descending, and orthonormal [U, V] with KV = Uσ and KU = −Vσ for a skew K.

    The Hessenberg form of K is tridiagonal. It couples only even with odd indices, which leaves
    the SVD of a bidiagonal matrix of half the order (Ward and Gray, 1978).
    """
    H, Q = scipy.linalg.hessenberg(K, calc_q=True, check_finite=False)
    above = -np.diagonal(H, -1)
    bidiagonal = np.zeros(((len(K) + 1) // 2, len(K) // 2))
    np.fill_diagonal(bidiagonal, above[::2])
    np.fill_diagonal(bidiagonal[1:], -above[1::2])
    left, sizes, right = np.linalg.svd(bidiagonal, full_matrices=False)
    even, odd = np.ascontiguousarray(Q[:, ::2]), np.ascontiguousarray(Q[:, 1::2])
    return sizes, even @ left, odd @ right.T
