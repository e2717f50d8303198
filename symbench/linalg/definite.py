"""Factoring a matrix that should be positive semidefinite, or finding by how much it is not.

Eigenvalues here are those of the matrix scaled to a unit diagonal (see ``symmetry``).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import EPS, Array, Operator
from symbench.errors import ConvergenceError, InputError
from symbench.linalg.factor import factorise
from symbench.linalg.factored import Factor, Factored, Solve
from symbench.linalg.products import dot, norm, symmetric_product
from symbench.linalg.symmetry import diagonal_scale, rounded_digits_hint
from symbench.linalg.weight import WeightAndInverse, multiple_of_identity

_SHORT_TYPES = [float(np.finfo(dtype).eps) for dtype in (np.float16, np.float32)]
_CLEARANCE = 50
"""The least ratio of the first positive eigenvalue to the noise. A cantilever's second is 39 times
its first, so no such soft mode passes for a zero mode."""

_SINGULAR_WEIGHT_SHIFT = 1e-3
"""A smaller shift would magnify the rounding errors in the null space past any tolerance."""

_VANISHED = 1e-6
"""A start with standard normal entries has vanished once a Descent leaves this length of it."""


@dataclass(frozen=True)
class Noise:
    """The band of eigenvalues that rounding in the entries cannot tell from zero."""

    negative: float
    null: float
    is_printed: bool = False
    """Whether the rounding is that of printed digits."""
    stated: int | None = None
    """The dimension of the null space, if the user has stated it."""

    @classmethod
    def of(cls, rounding: float) -> "Noise":
        if rounding <= EPS:
            return DOUBLE
        # Long sums of rounded entries leave a few roundings, and there is no room for more.
        negative, null = max(64 * rounding, DOUBLE.negative), max(4 * rounding, DOUBLE.null)
        return cls(negative, null, is_printed=rounding not in _SHORT_TYPES)

    def require_clear(self, nullity: int, gap: float) -> None:
        """Refuse a null space that is in doubt. ``gap`` is the first eigenvalue beyond it."""
        if self.stated not in (None, nullity):
            raise InputError(f"zero_modes is {self.stated}, but {nullity} were found")
        if self.is_printed and nullity and gap < _CLEARANCE * self.null:
            raise InputError(
                "the matrix was printed with too few digits to tell its zero modes from soft "
                f"ones. Scaled to a unit diagonal, it has {nullity} within the rounding of "
                f"{self.null:.0e}, and the next eigenvalue is only {gap:.0e}. Export it with more "
                "digits, or set zero_modes to their number, which is 0 for a clamped structure."
            )

    def count_null(self, values: Array) -> int:
        """Count how many of some ascending eigenvalues are noise.

        A negative one shows how far noise may have lifted the others.
        """
        if values[0] < -self.negative:
            raise scaled_eigenvalue_error(values[0])
        return int(np.count_nonzero(values <= max(self.null, -4 * values[0])))


DOUBLE = Noise(negative=1e-12, null=1e-14)
"""Rounding moves a zero by a few ε, and a matrix of condition 1e13 has nothing below 1e-13.
Downwards there is room for entries that were written with twelve digits."""


@dataclass(frozen=True)
class Descent:
    """Preconditioned conjugate gradients on a symmetric map, to solve or to test definiteness.

    The iteration cannot shrink a component along which the matrix is zero or negative. So if it
    takes a random start to nothing, the matrix is positive definite, save for a chance of
    _VANISHED.
    """

    apply: Solve
    precondition: Solve
    root: Array
    """The square root of the map's diagonal, as a column."""
    most_steps: int

    def size(self, X: Array) -> float:
        return norm(self.root * X)

    def has_vanished(self, X: Array) -> bool:
        return self.size(X) < _VANISHED

    def towards_zero(self, X: Array) -> tuple[Array, Array | None]:
        """What is left of X, and the direction without upward curvature if one ended the way."""
        floor = 4 * EPS * self.size(X)
        return self._run(X, -self.apply(X), lambda X, error: error <= floor or self.has_vanished(X))

    def solve(self, Y: Array) -> Array:
        """A solution for a Y in the range of the map, to rounding."""
        return self._run(np.zeros_like(Y), Y, lambda X, error: error <= 4 * EPS * self.size(X))[0]

    def _run(
        self, X: Array, residual: Array, done: Callable[[Array, float], bool]
    ) -> tuple[Array, Array | None]:
        direction, previous = np.zeros_like(X), 1.0
        for _ in range(self.most_steps):
            if done(X, norm(residual / self.root)):
                return X, None
            gradient = self.precondition(residual)
            slope = dot(residual, gradient)
            direction, previous = gradient + slope / previous * direction, slope
            bent = self.apply(direction)
            curvature = dot(direction, bent)
            if not curvature > EPS * self.size(direction) ** 2:
                return X, direction
            X = X + slope / curvature * direction
            residual = residual - slope / curvature * bent
        raise ConvergenceError(f"conjugate gradients did not converge in {self.most_steps} steps")


def shifted_factor(A: Operator, shift: float, scale: Array) -> Factor:
    """The factor of A + shift·diag(scale), where ``scale`` stands for the diagonal."""
    factor = factorise(A, shift * scale)
    if factor is None:
        raise indefinite(A, shift)
    return factor


def definite_factor(A: Operator, noise: Noise, shift: float = 0.0) -> Factor | None:
    """The factor of A + shift·diag(A), or None unless A is definite beyond its noise."""
    scale = diagonal_scale(A)[:, None]
    if not (solve := factorise(A, shift * scale[:, 0])):
        return None
    weakest = solve(np.random.default_rng(0).standard_normal(scale.shape) * scale**0.5)
    return solve if dot(weakest, A @ weakest) > noise.null * dot(weakest, scale * weakest) else None


def as_weight(A: Operator) -> WeightAndInverse:
    """A as a weight. If it is singular, a thousandth of its diagonal is added."""
    if multiple := multiple_of_identity(A):
        return WeightAndInverse(lambda Y: Y / multiple, lambda Z: multiple * Z, A)
    if solve := definite_factor(A, DOUBLE):
        return WeightAndInverse(solve, partial(symmetric_product, A), A)
    shift = _SINGULAR_WEIGHT_SHIFT * diagonal_scale(A)[:, None]
    return WeightAndInverse(as_singular_weight(A), lambda Z: symmetric_product(A, Z) + shift * Z)


def as_singular_weight(A: Operator) -> Factor:
    return shifted_factor(A, _SINGULAR_WEIGHT_SHIFT, diagonal_scale(A))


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
        + rounded_digits_hint(-bound, "set zero_modes to the number of zero eigenvalues")
    )


def _indefinite(evidence: str) -> InputError:
    return InputError(f"A must be positive semidefinite, but it is indefinite: {evidence}")
