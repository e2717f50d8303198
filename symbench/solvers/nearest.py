"""The symplectic matrix nearest to a target, through the dual problem.

The idea is from the repository yulinxie20/symplectic-stiefel-nearness. Let B = T_q + iT_p, and let
Ω be real and skew with K = I + iΩ positive definite. Then d(Ω) = ‖T‖² − tr(K⁻¹BᴴB) − ⟨Ω, J⟩ is
concave, and no symplectic X is nearer to T. At a maximum inside, X_q + iX_p = BK⁻¹ attains it.
"""

import math
from contextlib import suppress

import numpy as np

from symbench.arrays import EPS, Array, half_shape, real_matrix
from symbench.errors import InputError, SRBreakdownError
from symbench.linalg.products import dot, norm, skew
from symbench.manifold.points import generic_point, project
from symbench.manifold.poisson import gram, j_times
from symbench.solvers.minimize import minimize
from symbench.solvers.quadratic import TargetCost

_NEWTON_STEPS = 200
"""An ordinary target takes under ten. A tiny one, whose Ω is near the boundary, takes more."""
_SHORTEST_STEP = 1e-4
"""The least share of a Newton step. One that must be shorter is pressing against the boundary."""
_TO_BOUNDARY = 0.2
"""A step leaves at least this share of K's lowest eigenvalue, so that later ones have room."""
_ROUNDINGS = 16
"""The error of a computed distance and of its bound, in units of ε(‖T‖² + ‖X‖²)."""
_BARRIERS = [10.0**-power for power in range(0, 13, 2)]
"""Added to the diagonal of BᴴB in turn. They keep Ω inside, on its way to a maximum at the edge."""


def nearest_symplectic(T: Array) -> tuple[Array, float]:
    """Find the symplectic matrix that is nearest to T in the Frobenius norm.

    For 2k ≤ n and a T of full rank, this is the global minimiser. Otherwise the dual problem may
    leave a gap, and a local solver then finishes.

    Parameters
    ----------
    T
        A real 2n×2k matrix with k ≤ n.

    Returns
    -------
    X
        A symplectic matrix of T's shape.
    gap
        A proven bound: ‖X − T‖² is at most this far above the global minimum.

    Raises
    ------
    InputError
        If T is not such a matrix, or its square overflows.

    Examples
    --------
    >>> X, gap = sb.nearest_symplectic(np.random.default_rng(0).standard_normal((20, 4)))
    >>> sb.feasibility(X) < 1e-12 and gap < 1e-11
    True
    """
    T = real_matrix(T, "T")
    n, k = half_shape(T.shape, "T")
    if not math.isfinite(dot(T, T)):
        raise InputError("T is too large: the sum of its squares overflows")
    if found := certified_nearest(T):
        return found
    dual = _Dual.at(np.zeros((2 * k, 2 * k)), square := _square(T))
    for barrier in _BARRIERS:
        dual = _maximise(_Dual.at(dual.omega, square + barrier * np.eye(2 * k)))
    starts = [generic_point(n, k, 0)]
    for guess in (dual.minimiser(T), T):
        with suppress(SRBreakdownError), np.errstate(all="ignore"):
            starts.append(project(guess))
    results = [minimize(TargetCost(T), X, scheme="CayleyE", solver="trust-region") for X in starts]
    X = project(min(results, key=lambda result: result.cost).point)
    return X, dual.gap(X, T)


def certified_nearest(T: Array) -> tuple[Array, float] | None:
    """The nearest symplectic matrix and its bound, or None if that is above rounding."""
    dual = _maximise(_Dual.at(np.zeros((T.shape[1],) * 2), _square(T)))
    with suppress(SRBreakdownError), np.errstate(all="ignore"):
        X = project(dual.minimiser(T))
        if (gap := dual.gap(X, T)) <= 2 * _rounding(X, T):
            return X, gap
    return None


def _square(T: Array) -> Array:
    """BᴴB."""
    return T.T @ T + 1j * gram(T)


def _rounding(X: Array, T: Array) -> float:
    return _ROUNDINGS * EPS * (dot(X, X) + dot(T, T))


class _Dual:
    """The dual function at one Ω, in the eigenvectors of K."""

    def __init__(self, omega: Array, square: Array, values: Array, vectors: Array) -> None:
        self.omega, self.square, self.values, self._vectors = omega, square, values, vectors
        self._J = j_times(np.eye(len(omega)))
        self._inverse = vectors / values @ vectors.conj().T
        self._P = self._inverse @ square @ self._inverse
        self.gradient = skew(self._P.imag) - self._J
        self.value = -float(np.vdot(self._inverse, square).real) - dot(omega, self._J)
        """d(Ω), without the constant ‖T‖²."""

    @classmethod
    def at(cls, omega: Array, square: Array) -> "_Dual":
        values, vectors = np.linalg.eigh(1j * omega)
        return cls(omega, square, 1 + values, vectors)

    def moved(self, step: Array) -> "_Dual | None":
        """Evaluate the dual after a step. None if that comes too near the boundary."""
        values, vectors = np.linalg.eigh(1j * (self.omega + step))
        if 1 + values[0] <= max(_TO_BOUNDARY * self.values[0], EPS):
            return None
        return _Dual(self.omega + step, self.square, 1 + values, vectors)

    def minimiser(self, T: Array) -> Array:
        """The X, symplectic or not, at which the Lagrangian is least."""
        return T @ self._inverse.real - j_times(T) @ self._inverse.imag

    def gap(self, X: Array, T: Array) -> float:
        """‖X − T‖² − d(Ω), in a form that does not cancel, plus its rounding."""
        D = X - self.minimiser(T)
        above = dot(D, D) + dot(self.omega, gram(D)) - dot(self.omega, gram(X) - self._J)
        return max(above, 0.0) + _rounding(X, T)

    def newton_step(self) -> Array:
        """Solve for Newton's step by conjugate gradients.

        The preconditioner is the Hessian's diagonal in the eigenvectors of K.
        """
        V, Vh = self._vectors, self._vectors.conj().T
        weights = np.outer(1 / self.values, np.einsum("ij,ji->i", Vh @ self._P, V).real)
        weights += weights.T.copy()
        weights = weights + weights[::-1, ::-1] + np.finfo(float).tiny
        step, residual = np.zeros_like(self.omega), self.gradient
        direction, size, enough = step, 1.0, min(0.1, norm(residual)) * norm(residual)
        for _ in range(residual.size):
            preconditioned = skew((V @ (Vh @ residual @ V / weights) @ Vh).real)
            size, before = dot(residual, preconditioned), size
            direction = preconditioned + size / before * direction
            hessian_product = 2 * skew((self._inverse @ direction @ self._P).real)
            if not (curvature := dot(direction, hessian_product)) > 0:
                break
            step, residual = (
                step + size / curvature * direction,
                residual - size / curvature * hessian_product,
            )
            if norm(residual) <= max(enough, self.noise):
                break
        return step

    @property
    def noise(self) -> float:
        """About the rounding error in the gradient."""
        return EPS * norm(np.abs(self._P)) * self.values[-1] / self.values[0]


def _maximise(dual: _Dual) -> _Dual:
    """Newton's method with a line search, as far as it gets."""
    for _ in range(_NEWTON_STEPS):
        if norm(dual.gradient) <= 4 * dual.noise:
            break
        with np.errstate(all="ignore"):
            step = dual.newton_step()
        if not (math.isfinite(norm(step)) and (better := _line_search(dual, step))):
            break
        dual = better
    return dual


def _line_search(dual: _Dual, step: Array) -> _Dual | None:
    """Find a step that raises the dual.

    Near the maximum a rise drowns in rounding, and a shorter gradient stands for it.
    """
    rise = dot(dual.gradient, step)
    is_resolved = rise > 1e3 * EPS * abs(dual.value) / dual.values[0]
    length = longest = min(1.0, 1 / (np.abs(step).max() or 1))
    while length > _SHORTEST_STEP * longest:
        if trial := dual.moved(length * step):
            if not is_resolved:
                return trial if norm(trial.gradient) < norm(dual.gradient) else None
            if trial.value >= dual.value + 0.1 * length * rise:
                return trial
        length /= 2
    return None
