"""The Gauss–Newton metric, which weights a direction from the right by the cost's own N(X)."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.errors import NotApplicableError
from symbench.linalg.arithmetic import OPEN, Tally
from symbench.linalg.dense import solve
from symbench.linalg.products import dot, skew, symmetric
from symbench.linalg.weight import Weight
from symbench.manifold.evaluation import Evaluation
from symbench.manifold.metrics import Lyapunov, Metric, register_metric
from symbench.manifold.poisson import coordinates, j_times, minus_j_product, pairing, times_j


@register_metric("gauss-newton", symbol="G")
class GaussNewtonMetric(Metric):
    """The metric tr(Z₁ᵀZ₂N) of the cost's right weight N, or tr(Z₁ᵀWZ₂N) if it has a weight too."""

    _has_newton_step = True

    def __init__(
        self,
        point: Array,
        right_weight: Array,
        weight: Weight | None = None,
        found: Evaluation | None = None,
    ) -> None:
        super().__init__(point)
        self._weight, self._found = weight, found
        self._root = np.linalg.cholesky(right_weight)
        self._inverse_root = np.linalg.inv(self._root)
        self._last: tuple[Array, Array] | None = None

    @classmethod
    def prepare(cls, cost: Any, options: Any) -> Callable[..., Metric]:
        tally = OPEN.get() or Tally()

        @cache
        def factored_weight() -> Weight | None:
            with tally:
                weight = cost.weight()
                return None if weight is None else Weight(weight)

        def metric_at(X: Array, found: Evaluation | None = None) -> Metric:
            with tally:
                N = found.right_weight() if found and found.right_weight else cost.right_weight(X)
            if N is None:
                raise NotApplicableError(
                    "the Gauss–Newton metric needs a cost that supplies a right weight, and this "
                    "one has none. Define Cost.right_weight(X), or use another metric."
                )
            return RangeMetric(X, N) if cost._is_projection else cls(X, N, factored_weight(), found)

        return metric_at

    @staticmethod
    def _at_evaluation(metric_at: Callable[..., Metric], X: Array, found: Evaluation) -> Metric:
        return metric_at(X, found)

    def inner(self, Z1: Array, Z2: Array) -> float:
        weighted = self._weight.multiply(Z2) if self._weight else Z2
        return dot(Z1 @ self._root, weighted @ self._root)

    def project(self, Y: Array) -> Array:
        return self._split(Y)[0]

    def gradient(self, G: Array) -> Array:
        solved = self._found.solved_gradient(G, self._weight) if self._found else None
        solved = self._solve(G) if solved is None else solved
        gradient, omega = self._split(solved @ self._inverse_root.T @ self._inverse_root)
        self._last = G, omega
        # The subtraction cancels, and the inverses magnify what it leaves off the tangent space.
        return self.project(gradient)

    def multiplier(self, G: Array) -> Array:
        if self._last is None or self._last[0] is not G:
            self.gradient(G)
        assert self._last is not None
        return self._last[1]

    def _split(self, Y: Array) -> tuple[Array, Array]:
        """The tangent part Y − W⁻¹JXΩN⁻¹, and Ω. With N = LLᵀ, the unknown is L⁻¹ΩL⁻ᵀ."""
        L, (normals, lyapunov) = self._root, self._normals
        unknown = -lyapunov.solve(L.T @ pairing(self.point, Y) @ L)
        return Y - normals @ (unknown @ self._inverse_root), skew(L @ unknown @ L.T)

    @cached_property
    def _normals(self) -> tuple[Array, Lyapunov]:
        """W⁻¹JXL, and the equation whose coefficient is (JXL)ᵀW⁻¹JXL."""
        turned = j_times(self.point @ self._root)
        normals = self._solve(turned)
        return normals, Lyapunov(symmetric(turned.T @ normals))

    def _solve(self, Y: Array) -> Array:
        return self._weight.solve(Y) if self._weight else Y


class RangeMetric(Metric):
    """The Gauss–Newton metric of the projection cost, which depends on the range of X alone.

    For Z = XK + H with X⁺H = 0, it is tr(H₁ᵀH₂N) + tr(N)·tr(K₁ᵀK₂). Only H moves the range. Under
    tr(Z₁ᵀZ₂N), a long H could look short, since XK nearly cancels it once ‖X‖₂ is large. The
    gradient's part along XK is rounding error, which the stiff weight tr(N) keeps small.
    """

    def __init__(self, point: Array, right_weight: Array) -> None:
        super().__init__(point)
        self._right_weight, self._stiffness = right_weight, float(np.trace(right_weight))
        self._square = self.point.T @ self.point

    def inner(self, Z1: Array, Z2: Array) -> float:
        X = self.point
        K1, K2 = coordinates(X, Z1), coordinates(X, Z2)
        return dot(Z1 - X @ K1, (Z2 - X @ K2) @ self._right_weight) + self._stiffness * dot(K1, K2)

    def project(self, Y: Array) -> Array:
        return Y + self.point @ j_times(skew(pairing(self.point, Y)))

    def gradient(self, G: Array) -> Array:
        X = self.point
        overlap = X.T @ G
        K = (overlap + times_j(j_times(overlap.T))) / (2 * self._stiffness)
        if X.shape[0] == X.shape[1]:
            return X @ K
        # N⁻¹ magnifies what rounding leaves of X⁺H, so that is removed before and after.
        H = self._horizontal(G) @ self._inverse
        return self._horizontal(H, along=K)

    @cached_property
    def _inverse(self) -> Array:
        """N⁻¹, found at a unit diagonal, since the rows of N differ by many decades."""
        sizes = np.sqrt(self._right_weight.diagonal())
        scales = np.outer(sizes, sizes)
        return symmetric(np.linalg.inv(self._right_weight / scales)) / scales

    def _horizontal(self, Y: Array, along: Array | None = None) -> Array:
        """The nearest H to Y with X⁺H = 0, plus X·``along``."""
        X = self.point
        return minus_j_product(Y, X, -solve(self._square, pairing(X, Y)), along=along)
