"""The LDLᴴ factorisation of a sparse matrix, by SuperLU without row exchanges."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from symbench.arrays import Array, Operator
from symbench.linalg.arithmetic import COMPLEX, OPEN, count_applying, count_factoring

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
    upper, scale = factors.U, COMPLEX if A.dtype.kind == "c" else 1
    pivots = upper.diagonal().real
    if OPEN.get():  # A pivot with c entries in its row updates half of a c×c block.
        count_factoring(scale * np.square(np.bincount(upper.indices), dtype=float).sum() / 2)
    if (factors.perm_r != factors.perm_c).any() or not np.isfinite(pivots).all():
        return None
    if np.count_nonzero(pivots <= 0) != negative:
        return None
    return SparseFactor(factors, pivots, scale * (2 * upper.nnz - len(pivots)))


class SparseFactor:
    def __init__(self, factors: Any, pivots: Array, per_column: int) -> None:
        self._factors, self._pivots, self._per_column = factors, pivots, per_column
        self.density = factors.nnz / (2 * len(pivots))

    def __call__(self, Y: Array) -> Array:
        count_applying(self._per_column, Y)
        return self._factors.solve(Y)

    def times_root(self, Y: Array) -> Array:
        return (self._factors.U.T @ (Y / np.sqrt(self._pivots)[:, None]))[self._factors.perm_r]
