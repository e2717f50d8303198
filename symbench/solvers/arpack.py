"""The paper's reference method, ``eigs``: ARPACK in shift-invert mode."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigs

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.manifold.definite import diagonal_scale, indefinite, preconditioner
from symbench.manifold.kernels import add_to_diagonal, symmetric_product
from symbench.manifold.poisson import j_times
from symbench.manifold.weight import Solve, lower_cholesky
from symbench.manifold.williamson import ritz_pairs

_SHIFT = 1e-12


def arpack_pairs(A: Operator, k: int) -> tuple[Array, Array]:
    """The k smallest pairs from the dominant eigenvectors of A⁻¹J, with A factored once.

    A is shifted by a trace of its diagonal, in case it is singular. A last Rayleigh–Ritz step
    with A itself removes the effect of that.
    """
    size = A.shape[0]
    if 2 * k >= size - 1:
        raise InputError(f"ARPACK needs k < n, got k = {k} and n = {size // 2}")
    solve = preconditioner(A, _SHIFT) if sparse.issparse(A) else _vector_solve(A)
    operator = LinearOperator(A.shape, lambda x: solve(j_times(x)), dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    vectors = eigs(operator, 2 * k, v0=start, ncv=min(size, max(4 * k + 1, 30)))[1]
    X = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), full_matrices=False)[0][:, : 2 * k]
    return ritz_pairs(X, symmetric_product(A, X))


def _vector_solve(A: Array) -> Solve:
    """For one right-hand side, two level-2 solves are over twice as fast as LAPACK's potrs."""
    L = lower_cholesky(add_to_diagonal(A.copy(), _SHIFT * diagonal_scale(A)))
    if L is None:
        raise indefinite(A)
    return lambda y: blas.dtrsv(L, blas.dtrsv(L, y, lower=1), lower=1, trans=1)
