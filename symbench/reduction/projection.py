"""The projection cost of proper symplectic decomposition."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeGuard

import numpy as np

from symbench.arrays import EPS, Array, as_doubles, real_matrix
from symbench.errors import InputError
from symbench.linalg.arithmetic import count_applying, multiply
from symbench.linalg.dense import solve
from symbench.linalg.products import add_to_diagonal, dot, norm, product, symmetric
from symbench.linalg.weight import WeightAndInverse
from symbench.manifold.evaluation import Evaluation
from symbench.manifold.poisson import j_times, times_j
from symbench.solvers.cost import Cost

_DAMPING = 0.25
"""μ over its upper bound, which only a residual of rank one attains. From 0.1 to 0.6 all serve."""
_RESOLVED_RESIDUAL = 1e-10
"""The least relative residual that μ follows. Below it, N⁻¹ would magnify only rounding."""
_DIAGONAL_SHIFT = 100 * EPS
"""The share of its diagonal that keeps N positive definite despite the rounding of CCᵀ."""


def snapshot_matrix(snapshots: object) -> Array:
    A = snapshots if _is_ready(snapshots) else real_matrix(snapshots, "snapshots")
    if len(A) % 2:
        raise InputError(f"snapshots are columns of even length 2n, got shape {A.shape}")
    return A


def _is_ready(A: object) -> TypeGuard[Array]:
    """Finite doubles that BLAS can take as they lie, by rows or by columns."""
    if type(A) is not np.ndarray or A.dtype != np.float64 or A.ndim != 2 or not A.size:
        return False
    with np.errstate(all="ignore"):
        return A.flags.forc and math.isfinite(norm(A.ravel("K")))


def leading_vectors(A: Array) -> tuple[Array, Array]:
    """The left singular vectors and singular values of A, up to its numerical rank."""
    U, sizes, _ = np.linalg.svd(A, full_matrices=False)
    rank = np.count_nonzero(sizes > sizes[0] * EPS * max(A.shape))
    return U[:, :rank], sizes[:rank]


class ProjectionCost(Cost):
    """The error ‖A − XX⁺A‖² of projecting snapshots A onto a symplectic basis X.

    It depends on AAᵀ alone, so A is replaced by UΣ at its numerical rank. The residual of the
    leading columns is tiny beside them, so it is formed explicitly: expanding it into traces would
    cancel. The columns past 2k sum to less than the cost itself, so there that is safe.

    Parameters
    ----------
    snapshots
        A real 2n×s matrix, with a state in each column.

    Raises
    ------
    InputError
        If it is not finite, or has an odd number of rows.

    Examples
    --------
    >>> round(sb.ProjectionCost(np.eye(4)).value(sb.identity_point(2, 1)), 6)
    2.0
    """

    _starts_near_minimum = True
    _is_projection = True

    def __init__(self, snapshots: Array) -> None:
        U, self._sizes = leading_vectors(snapshot_matrix(snapshots))
        self._A = np.ascontiguousarray(U * self._sizes)
        self._transposed = np.ascontiguousarray(self._A.T)

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        return self._value_and_derivatives(as_doubles(X))

    def _value_and_derivatives(self, X: Array) -> tuple[float, Evaluation]:
        AtX, Ct = self._project(X)
        XtX = X.T @ X
        RtX = AtX - Ct @ XtX  # R = A − XC is the residual, and C = X⁺A.
        head, tail = slice(2 * X.shape[1]), slice(2 * X.shape[1], None)
        residual = Ct[head] @ X.T
        residual -= self._transposed[head]
        value = dot(residual, residual) + dot(self._sizes[tail], self._sizes[tail])
        value -= dot(AtX[tail] + RtX[tail], Ct[tail])
        return value, Evaluation(
            lambda: 2 * (self._combine(RtX, Ct) + X @ (Ct.T @ Ct)),
            lambda: self._right_weight_from(Ct, RtX, XtX, value),
        )

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        X = as_doubles(X)
        Ct = self._project(X)[1]
        CCt, XtX = Ct.T @ Ct, X.T @ X

        def apply(Z: Array) -> Array:
            Z = as_doubles(Z)
            AtZ, Dt = self._project(Z)
            RtZ = AtZ - 2 * Ct @ symmetric(X.T @ Z) - Dt @ XtX
            return 2 * (self._combine(RtZ, Dt) + Z @ CCt + X @ (2 * symmetric(Dt.T @ Ct)))

        return apply

    def weight(self) -> Callable[[Array], Array]:
        """W = I + JAAᵀJᵀ/‖A‖₂², the part of the Hessian that multiplies from the left."""
        squares = self._sizes[:, None] ** 2

        def minus_part(factors: Array, Y: Array) -> Array:
            """Y − JA·diag(factors)·AᵀJᵀY."""
            return Y + j_times(multiply(self._A, factors * multiply(self._transposed, j_times(Y))))

        shrink, stretch = 1 / (squares + squares[:1]), -1 / squares[:1]
        return WeightAndInverse(partial(minus_part, shrink), partial(minus_part, stretch))

    def right_weight(self, X: Array) -> Array:
        """N = 2(CCᵀ + μJXᵀXJᵀ), with C = X⁺A, and 4μ the squared distance of A from X's range."""
        X = as_doubles(X)
        count_applying(2 * self._A.size, X)  # One pass over A, with X and JX.
        right_weight = self._value_and_derivatives(X)[1].right_weight
        assert right_weight is not None
        return right_weight()

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[0] != len(self._A):
            raise InputError(f"the snapshots have {len(self._A)} rows, but x0 has {shape[0]}")

    def _multiplications(self, rows: int) -> float:
        """Two passes over A, each with X and JX or their like."""
        return 4 * self._A.size

    def _right_weight_from(self, Ct: Array, RtX: Array, XtX: Array, value: float) -> Array:
        # A step H with X⁺H = 0 is paired only with the residual's part outside the range of X.
        outside = value - float(np.trace(solve(XtX, RtX.T @ RtX)))
        # Snapshots that are all zero have no scale, and any N will do.
        floor = _RESOLVED_RESIDUAL**2 * dot(self._sizes, self._sizes) or 1.0
        N = Ct.T @ Ct - _DAMPING * max(outside, floor) * times_j(j_times(XtX))
        return 2 * add_to_diagonal(symmetric(N), _DIAGONAL_SHIFT * N.diagonal())

    def _project(self, X: Array) -> tuple[Array, Array]:
        """AᵀX and (X⁺A)ᵀ, in one pass over A."""
        both = product(self._transposed, np.hstack([X, j_times(X)]))
        return both[:, : X.shape[1]], -times_j(both[:, X.shape[1] :])

    def _combine(self, M: Array, N: Array) -> Array:
        """JAMJ − AN, in one pass over A."""
        both = product(self._A, np.hstack([times_j(M), N]))
        return j_times(both[:, : M.shape[1]]) - both[:, M.shape[1] :]
