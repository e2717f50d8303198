"""The Hermitian pencil A + iσJ, which is singular where σ is a symplectic eigenvalue."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from symbench.arrays import Array, Operator
from symbench.linalg.factor import Solve, factorise_sparse


def factorise_pencil(A: Operator, shift: float) -> Solve | None:
    """The map Y ↦ (A + i·shift·J)⁻¹Y, or None unless ``shift`` is below every eigenvalue d.

    It works on real 2n×2k matrices [U, V], read as U + iV.
    """
    n = A.shape[0] // 2
    pencil = A + sparse.diags_array([1j * shift, -1j * shift], offsets=[n, -n], shape=A.shape)
    if sparse.issparse(pencil):
        solve = factorise_sparse(pencil)
    else:
        factor, failed = lapack.zpotrf(pencil)
        solve = None if failed else lambda Y: lapack.zpotrs(factor, Y)[0]
    if solve is None:
        return None

    def real_solve(Y: Array) -> Array:
        U, V = np.hsplit(Y, 2)
        solved = solve(U + 1j * V)
        return np.hstack([solved.real, solved.imag])

    return real_solve
