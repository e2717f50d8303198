"""Costs whose minimum follows from a matrix's symplectic eigenvalues, but is no trace of a matrix.

The symplectic eigenvalues of XᵀAX are at least the k smallest of A, one by one (Bhatia and Jain,
2015). So a function that grows with each of them is least at A's first k pairs.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import scipy.fft
from scipy import sparse

from symbench.arrays import Array, Operator
from symbench.linalg.definite import as_weight
from symbench.linalg.factored import ProductOperator
from symbench.linalg.products import dot, symmetric, symmetric_product
from symbench.manifold.evaluation import Evaluation
from symbench.problems.base import Instance, Problem, register_problem
from symbench.problems.standard.draws import Draws
from symbench.problems.standard.traces import MILD_STRETCH, require_at_least
from symbench.solvers.cost import Cost
from symbench.solvers.quadratic import TraceCost


class _CompressionCost(Cost):
    """φ(XᵀAX). A subclass gives φ, its gradient, and the derivative of that."""

    def __init__(self, A: Array) -> None:
        self._A = A

    def outer(self, C: Array) -> tuple[float, Array]:
        """φ(C) and ∇φ(C)."""
        raise NotImplementedError

    def outer_change(self, gradient: Array, D: Array) -> Array:
        """The derivative of ∇φ along D, where ∇φ is ``gradient``."""
        raise NotImplementedError

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        AX = symmetric_product(self._A, X)
        value, M = self.outer(symmetric(X.T @ AX))
        return value, Evaluation(
            lambda: AX @ (2 * M), self._right_weight_from(M), self._A, lambda: X @ (2 * M)
        )

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        AX = symmetric_product(self._A, X)
        M = self.outer(symmetric(X.T @ AX))[1]

        def apply(Z: Array) -> Array:
            change = self.outer_change(M, 2 * symmetric(Z.T @ AX))
            return symmetric_product(self._A, Z) @ (2 * M) + AX @ (2 * change)

        return apply

    def weight(self) -> Operator:
        return as_weight(self._A)

    def _weight_to_judge(self) -> Operator:
        return self._A

    def _multiplications(self, rows: int) -> float:
        return self._A.size

    def _right_weight_from(self, outer_gradient: Array) -> Callable[[], Array] | None:
        return None


class _LogDeterminantCost(_CompressionCost):
    def outer(self, C: Array) -> tuple[float, Array]:
        sign, logarithm = np.linalg.slogdet(C)
        if not (sign > 0 and math.isfinite(logarithm)):  # A trial step has lost all digits.
            return math.inf, C
        return float(logarithm), np.linalg.inv(C)

    def outer_change(self, gradient: Array, D: Array) -> Array:
        return -gradient @ D @ gradient

    def right_weight(self, X: Array) -> Array:
        """2(XᵀAX)⁻¹. With the weight, it makes the Hessian's term in AZ."""
        return 2 * symmetric(np.linalg.inv(symmetric(X.T @ symmetric_product(self._A, X))))

    def _right_weight_from(self, outer_gradient: Array) -> Callable[[], Array]:
        return lambda: 2 * symmetric(outer_gradient)


class _SumOfSquaresCost(_CompressionCost):
    def outer(self, C: Array) -> tuple[float, Array]:
        return dot(C, C), 2 * C

    def outer_change(self, gradient: Array, D: Array) -> Array:
        return 2 * D


class _Compression(Problem):
    n: int = 100
    k: int = 5
    condition: float = 100.0
    cost: ClassVar[type[_CompressionCost]]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, condition=self.condition)

    def memory(self) -> int:
        return super().memory() + 6 * 8 * (2 * self.n) ** 2

    def work(self) -> float:
        return super().work() + 16.0 * self.n**2 * self.k

    def build(self, seed: int) -> Instance:
        draws = Draws(seed)
        d = draws.graded(self.n, self.condition)
        cost = self.cost(draws.with_spectrum(d, MILD_STRETCH))
        minimum = cost.outer(np.diag(np.tile(d[: self.k], 2)))[0]
        return Instance(cost, draws.orthosymplectic(self.n, self.k), minimum)


@register_problem("log-determinant")
class LogDeterminant(_Compression):
    """log det(XᵀAX), which depends only on the range of X."""

    cost = _LogDeterminantCost


@register_problem("squared-compression")
class SquaredCompression(_Compression):
    """‖XᵀAX‖², which is quartic in X."""

    cost = _SumOfSquaresCost


@register_problem("long-range")
class LongRange(Problem):
    """The trace for masses on a ring that all pull on each other. A is applied by FFTs alone."""

    n: int = 1024
    k: int = 4
    condition: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, condition=self.condition)

    def build(self, seed: int) -> Instance:
        draws, n = Draws(seed), self.n
        waves = np.minimum(np.arange(n), n - np.arange(n))
        frequencies = (1 + waves) ** (math.log(self.condition) / math.log(max(1 + n // 2, 2)))
        # Stretching q and shrinking p at each site keeps the values, and spoils the Fourier basis.
        stretch = np.exp(draws.uniform(-0.5, 0.5, n))
        scale = np.stack([stretch, 1 / stretch])[:, :, None]

        def apply(X: Array) -> Array:
            spectra = scipy.fft.rfft(scale * X.reshape(2, n, -1), axis=1)
            spectra *= frequencies[: n // 2 + 1, None]
            return (scale * scipy.fft.irfft(spectra, n, axis=1)).reshape(X.shape)

        diagonal = sparse.diags_array(frequencies.mean() * scale.ravel() ** 2)
        cost = TraceCost(ProductOperator(2 * n, apply), weight=diagonal)
        minimum = 2 * float(np.sort(frequencies)[: self.k].sum())
        return Instance(cost, draws.orthosymplectic(n, self.k), minimum)
