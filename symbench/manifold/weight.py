"""Solving with a symmetric positive definite weight, factored once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, splu

from symbench.arrays import Array, Operator, symmetric_operator
from symbench.errors import InputError
from symbench.manifold.kernels import SMALL_PRODUCT, add_to_diagonal

Solve = Callable[[Array], Array]


class Weight:
    """A weight W, given as a dense or sparse matrix, or as an operator that applies W⁻¹."""

    def __init__(self, weight: Any) -> None:
        self.matrix: Operator | None = None
        if isinstance(weight, LinearOperator):
            self._solve = weight.matmat
        elif callable(weight):
            self._solve = weight
        else:
            self.matrix = symmetric_operator(weight, "the weight")
            solve = factorise(self.matrix)
            if solve is None:
                raise InputError("the weight must be positive definite, and it is not")
            self._solve = solve

    def solve(self, Y: Array) -> Array:
        """W⁻¹Y."""
        if self.matrix is not None and self.matrix.shape[0] != len(Y):
            raise InputError(f"the weight must have order {len(Y)}, got {self.matrix.shape[0]}")
        result = np.asarray(self._solve(Y))
        if result.shape != Y.shape:
            raise InputError(f"the weight's inverse turned shape {Y.shape} into {result.shape}")
        return result


def factorise(A: Operator, shift: float | Array = 0.0) -> Solve | None:
    """The map Y ↦ (A + diag(shift))⁻¹Y, or None if that matrix is not positive definite."""
    if sparse.issparse(A):
        return _factorise_sparse(A + sparse.diags_array(np.broadcast_to(shift, A.shape[:1])))
    # The transpose of a row-major copy is what LAPACK works on in place.
    factor, failed = lapack.dpotrf(
        add_to_diagonal(A.copy(), shift).T, lower=1, clean=0, overwrite_a=1
    )
    return None if failed else _CholeskySolve(factor.T)


def factorise_pencil(A: Operator, shift: float) -> Solve | None:
    """The map Y ↦ (A + i·shift·J)⁻¹Y, or None unless ``shift`` is below every eigenvalue d.

    It works on real 2n×2k matrices [U, V], read as U + iV.
    """
    n = A.shape[0] // 2
    pencil = A + sparse.diags_array([1j * shift, -1j * shift], offsets=[n, -n], shape=A.shape)
    if sparse.issparse(pencil):
        solve = _factorise_sparse(pencil)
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


def _factorise_sparse(A: Operator) -> Solve | None:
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
    """Solves UᵀUX = Y by panels of rows.

    For a thin Y each panel is a small product (see ``kernels.product``), which beats LAPACK's
    solve and stays out of SciPy's thread pool.
    """

    def __init__(self, upper: Array) -> None:
        self._upper = upper
        self._panels: dict[int, list[tuple[slice, slice, Array, Array]]] = {}

    def __call__(self, Y: Array) -> Array:
        height = next((h for h in (48, 24, 12) if h * Y.size <= SMALL_PRODUCT), 128)
        if height not in self._panels:
            self._panels[height] = self._cut(height)
        X = np.array(Y, dtype=np.float64, order="C")
        for rows, rest, inverse, panel in self._panels[height]:
            X[rows] = solved = inverse.T @ X[rows]
            X[rest] -= panel.T @ solved
        for rows, rest, inverse, panel in reversed(self._panels[height]):
            X[rows] = inverse @ (X[rows] - panel @ X[rest])
        return X

    def _cut(self, height: int) -> list[tuple[slice, slice, Array, Array]]:
        U, panels = self._upper, []
        for start in range(0, len(U), height):
            rows, rest = slice(start, start + height), slice(start + height, None)
            panels.append((rows, rest, lapack.dtrtri(np.triu(U[rows, rows]))[0], U[rows, rest]))
        return panels
