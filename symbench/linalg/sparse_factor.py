"""The LDLᴴ factorisation of a sparse matrix, by SuperLU without row exchanges."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from symbench.arrays import Array, Operator

_SUPERNODE = 4
"""SuperLU's panel and relaxation. Its defaults take up to twice the time, and more memory."""


def factorise_sparse(A: Operator, *, negative: int) -> "SparseFactor | None":
    """LDLᴴ of a Hermitian matrix, or None unless it has this many negative eigenvalues."""
    try:
        factors = splu(
            sparse.csc_array(A),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=_SUPERNODE,
            panel_size=_SUPERNODE,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise
    # With no row exchanges, the signs of the pivots are those of the eigenvalues (Sylvester).
    pivots = factors.U.diagonal().real
    if (factors.perm_r != factors.perm_c).any() or not np.isfinite(pivots).all():
        return None
    return SparseFactor(factors, pivots) if np.count_nonzero(pivots <= 0) == negative else None


class SparseFactor:
    def __init__(self, factors: Any, pivots: Array) -> None:
        self._factors, self._pivots = factors, pivots
        self.density = factors.nnz / (2 * len(pivots))

    def __call__(self, Y: Array) -> Array:
        return self._factors.solve(Y)

    def times_root(self, Y: Array) -> Array:
        return (self._factors.U.T @ (Y / np.sqrt(self._pivots)[:, None]))[self._factors.perm_r]
