"""Factoring a matrix that should be positive semidefinite, or saying by how much it is not.

Eigenvalues here are those of the matrix scaled to a unit diagonal (see ``diagonal``).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import EPS, Array, Operator
from symbench.errors import InputError
from symbench.linalg.diagonal import diagonal_scale
from symbench.linalg.factor import factorise
from symbench.linalg.factored import Factored
from symbench.linalg.products import dot
from symbench.linalg.solves import Factor


@dataclass(frozen=True)
class Noise:
    """The band of eigenvalues that rounding in the entries cannot tell from zero."""

    negative: float
    null: float

    @classmethod
    def of(cls, rounding: float) -> "Noise":
        if rounding > EPS:
            # Long sums in a short type leave a few roundings, and there is no room for more.
            return cls(negative=64 * rounding, null=4 * rounding)
        return DOUBLE

    def count_null(self, values: Array) -> int:
        """Among ascending values. A negative one shows how far noise may have lifted the others."""
        if values[0] < -self.negative:
            raise scaled_eigenvalue_error(values[0])
        return int(np.count_nonzero(values <= max(self.null, -4 * values[0])))


DOUBLE = Noise(negative=1e-12, null=1e-14)
"""Rounding moves a zero by a few ε, and a matrix of condition 1e13 has nothing below 1e-13.
Downwards there is room for entries that were written with twelve digits."""

_WEIGHT_SHIFT = 1e-13
"""Lets the factorisation of a singular weight finish, and changes no other to speak of."""
_SINGULAR_WEIGHT_SHIFT = 1e-3
"""A smaller shift would magnify the rounding errors in the null space past any tolerance."""


def shifted_factor(A: Operator, shift: float, scale: Array) -> Factor:
    """The factor of A + shift·diag(scale), where ``scale`` stands for the diagonal."""
    factor = factorise(A, shift * scale)
    if factor is None:
        raise indefinite(A, shift)
    return factor


def as_weight(A: Operator) -> Factor:
    """Y ↦ A⁻¹Y, or if A is singular, the same with a thousandth of its diagonal added."""
    scale = diagonal_scale(A)[:, None]
    if solve := factorise(A, _WEIGHT_SHIFT * scale[:, 0]):
        weakest = solve(np.random.default_rng(0).standard_normal(scale.shape) * scale**0.5)
        if dot(weakest, A @ weakest) > DOUBLE.null * dot(weakest, scale * weakest):
            return solve
    return shifted_factor(A, _SINGULAR_WEIGHT_SHIFT, scale[:, 0])


def require_possible_diagonal(A: Operator) -> None:
    """Refuse a negative diagonal entry, or a zero one in a row that is not zero."""
    if isinstance(A, LinearOperator):
        return
    diagonal = A.diagonal()
    if diagonal.min() < 0:
        raise eigenvalue_error(diagonal.min())
    empty = np.flatnonzero(diagonal == 0)
    if empty.size and (filled := A[empty].nonzero()[0]).size:
        raise _indefinite(f"row {empty[filled[0]]} is zero on the diagonal, and not elsewhere")


def indefinite(A: Operator, shift: float) -> InputError:
    """The error for an A that adding ``shift`` of its diagonal leaves indefinite."""
    if isinstance(A, Factored):
        return A.indefinite(shift)
    if (lowest := A.diagonal().min()) < 0:
        return eigenvalue_error(lowest)
    scale = diagonal_scale(A)
    root = np.sqrt(scale)
    if not sparse.issparse(A):
        scaled = A / root / root[:, None]
        return scaled_eigenvalue_error(scipy.linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0])
    # Bisect, on a logarithmic scale, for the smallest shift that makes A definite.
    low, high = shift, float((abs(A) @ (1 / root) / root).max())
    while high > 1.5 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if factorise(A, middle * scale) else (middle, high)
    return scaled_eigenvalue_error(-low)


def eigenvalue_error(bound: float) -> InputError:
    return _indefinite(f"it has an eigenvalue of about {bound:.2g} or below")


def scaled_eigenvalue_error(bound: float) -> InputError:
    return _indefinite(
        f"it has an eigenvalue of about {bound:.2g} or below, when scaled to a unit diagonal"
    )


def _indefinite(evidence: str) -> InputError:
    return InputError(f"A must be positive semidefinite, but it is indefinite: {evidence}")
