"""Hamiltonian systems ẋ = J∇H(x) with H(x) = ½xᵀMx + h(x)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator, count, real_matrix
from symbench.errors import InputError
from symbench.linalg.symmetry import symmetric_operator

Indices = NDArray[np.intp]


class Nonlinearity:
    """The part h of a Hamiltonian that is not quadratic. Define energy and gradient."""

    paired = False
    """True makes DEIM share one basis between q and p, and sample both at the same points."""

    def energy(self, x: Array) -> float:
        """h(x)."""
        raise InputError(f"{type(self).__name__} must define energy")

    def gradient(self, x: Array) -> Array:
        """∇h(x)."""
        raise InputError(f"{type(self).__name__} must define gradient")

    def sample(self, rows: Indices, size: int) -> tuple[Indices, Callable[[Array], Array]]:
        """Return ``inputs`` and a function that maps x[inputs] to ∇h(x)[rows]. x has ``size``.

        The default needs all of x. Override it to make a reduced step independent of n.
        """
        return np.arange(size), lambda x: self.gradient(x)[rows]


@dataclass(frozen=True, eq=False)
class HamiltonianSystem:
    """A system, its initial state, and the time grid it is simulated on."""

    quadratic: Operator
    """M: symmetric, dense or sparse, of order 2n."""
    start: Array
    time_step: float
    steps: int
    nonlinearity: Nonlinearity | None = None

    def __post_init__(self) -> None:
        if isinstance(self.quadratic, LinearOperator):
            raise InputError("quadratic must be a dense or sparse matrix, since it is factored")
        M = symmetric_operator(self.quadratic, "quadratic")
        if np.shape(self.start) != M.shape[:1]:
            raise InputError(f"start must have shape {M.shape[:1]}, got {np.shape(self.start)}")
        start = real_matrix([self.start], "start")[0]
        if not (isinstance(self.time_step, Real) and 0 < self.time_step < math.inf):
            raise InputError(f"time_step must be a positive number, got {self.time_step!r}")
        if self.nonlinearity is not None:
            if not isinstance(self.nonlinearity, Nonlinearity):
                raise InputError(f"nonlinearity must be a Nonlinearity, got {self.nonlinearity!r}")
            if (shape := np.shape(self.nonlinearity.gradient(start))) != start.shape:
                raise InputError(f"∇h must have the state's shape {start.shape}, got {shape}")
        checked = {"quadratic": M, "start": start, "steps": count(self.steps, "steps")}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def energy(self, x: Array) -> float:
        """H(x)."""
        value = float(x @ (self.quadratic @ x)) / 2
        return value + self.nonlinearity.energy(x) if self.nonlinearity else value

    def gradient(self, x: Array) -> Array:
        """∇H(x)."""
        linear = self.quadratic @ x
        return linear + self.nonlinearity.gradient(x) if self.nonlinearity else linear
