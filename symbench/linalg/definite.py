"""Factoring a matrix that should be positive semidefinite, or saying by how much it is not."""

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.linalg.factor import Solve, factorise
from symbench.linalg.products import dot


def diagonal_scale(A: Operator) -> Array:
    """A positive vector that is the diagonal of A wherever that is positive."""
    diagonal = np.array(A.diagonal())
    return np.where(diagonal > 0, diagonal, np.abs(diagonal).mean() or 1.0)


def preconditioner(A: Operator, shift: float) -> Solve:
    """Y ↦ (A + shift·diag A)⁻¹Y. Shifting by the diagonal does no harm to a graded matrix."""
    solve = factorise(A, shift * diagonal_scale(A))
    if solve is None:
        raise indefinite(A)
    return solve


def as_weight(A: Operator) -> Solve:
    """Y ↦ A⁻¹Y, or if A is singular, the same with a thousandth of its diagonal added.

    A smaller shift would magnify the rounding errors in the null space past any tolerance.
    """
    scale = diagonal_scale(A)[:, None]
    if solve := factorise(A, 1e-13 * scale[:, 0]):
        weakest = solve(np.random.default_rng(0).standard_normal(scale.shape) * scale**0.5)
        if dot(weakest, A @ weakest) > 1e-14 * dot(weakest, scale * weakest):
            return solve
    return preconditioner(A, 1e-3)


def indefinite(A: Operator) -> InputError:
    """The error for a dense or sparse A that has a negative eigenvalue."""
    size = float(abs(A).sum(axis=1).max())
    if not sparse.issparse(A):
        lowest = scipy.linalg.eigvalsh(A, subset_by_index=(0, 0))[0]
    else:
        # Bisect, on a logarithmic scale, for the smallest shift that makes A definite.
        low, high = 1e-18 * size, 2 * size
        while high > 1.02 * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if factorise(A, middle) else (middle, high)
        lowest = -high
    return _negative_eigenvalue(lowest, size)


def typical_size(A: Operator) -> float:
    """A rough size of the eigenvalues: the largest diagonal entry, or their root mean square."""
    if not isinstance(A, LinearOperator):
        return float(np.abs(A.diagonal()).max())
    probe = np.random.default_rng(0).standard_normal((A.shape[0], 2))
    return float(np.linalg.norm(A @ probe) / np.linalg.norm(probe))


def require_semidefinite_part(part: Array, size: float) -> None:
    """Refuse A if VᵀAV, for an orthonormal V, proves it indefinite."""
    lowest = np.linalg.eigvalsh(part)[0]
    if lowest < -1e-11 * size:
        raise _negative_eigenvalue(lowest, size)


def _negative_eigenvalue(lowest: float, size: float) -> InputError:
    return InputError(
        f"A must be positive semidefinite, but it is indefinite: it has an eigenvalue of about "
        f"{lowest:.2g} or below, where its norm is about {size:.2g}"
    )
