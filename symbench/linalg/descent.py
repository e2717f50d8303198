"""Preconditioned conjugate gradients, as a solver and as a test of definiteness.

The iteration cannot shrink a component along which the matrix is zero or negative. So if it takes
a random start to nothing, the matrix is positive definite, save for a chance of _VANISHED.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symbench.arrays import EPS, Array
from symbench.errors import ConvergenceError
from symbench.linalg.products import dot, norm
from symbench.linalg.solves import Solve

_VANISHED = 1e-6
"""The length that is left of a start whose entries were standard normal."""


@dataclass(frozen=True)
class Descent:
    """For a symmetric map, of whose diagonal ``root`` is the square root, as a column."""

    apply: Solve
    precondition: Solve
    root: Array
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
