"""The paper's reference method, ``eigs``: ARPACK in shift-invert mode."""

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator, eigs

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.linalg.definite import diagonal_scale, indefinite, preconditioner
from symbench.linalg.factor import Solve, lower_cholesky
from symbench.linalg.products import add_to_diagonal, symmetric_product
from symbench.manifold.poisson import j_times
from symbench.spectra.williamson import pair_products, ritz_pairs


def arpack_pairs(A: Operator, k: int) -> tuple[Array, Array]:
    """The k smallest pairs from the dominant eigenvectors of A⁻¹J.

    A is shifted by a trace of its diagonal, in case it is singular, and a last Rayleigh–Ritz step
    with A itself removes the effect. With a smaller shift, a null space would drown the rest. So
    that is used only on a second try, if the eigenvalues turn out to be near the shift.
    """
    size, scale = A.shape[0], diagonal_scale(A)
    if 2 * k >= size - 1:
        raise InputError(f"ARPACK needs k < n, got k = {k} and n = {size // 2}")
    start = np.random.default_rng(0).standard_normal(size)
    for shift in (1e-10, 1e-14):
        solve = preconditioner(A, shift) if sparse.issparse(A) else _vector_solve(A, shift * scale)
        operator = LinearOperator(A.shape, lambda x, solve=solve: solve(j_times(x)), dtype=float)
        vectors = eigs(operator, 2 * k, v0=start, ncv=min(size, max(4 * k + 1, 30)))[1]
        X = np.linalg.svd(np.hstack([vectors.real, vectors.imag]), False)[0][:, : 2 * k]
        d, X = ritz_pairs(X, symmetric_product(A, X))
        if not 1e-14 < d[-1] / pair_products(X, scale[:, None] * X)[-1] < 1e5 * shift:
            break
    return d, X


def _vector_solve(A: Array, shift: Array) -> Solve:
    """For one right-hand side, two level-2 solves are over twice as fast as LAPACK's potrs."""
    L = lower_cholesky(add_to_diagonal(A.copy(), shift))
    if L is None:
        raise indefinite(A)
    return lambda y: blas.dtrsv(L, blas.dtrsv(L, y, lower=1), lower=1, trans=1)
