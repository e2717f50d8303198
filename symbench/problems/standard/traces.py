"""Dense trace costs with a planted spectrum."""

from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.linalg.definite import as_weight
from symbench.linalg.products import dot, symmetric_product
from symbench.manifold.evaluation import Evaluation
from symbench.problems.base import Instance, Problem, register_problem
from symbench.problems.standard.draws import Draws
from symbench.problems.trace import EigenProblem, trace_instance
from symbench.solvers.cost import Cost
from symbench.spectra.reference import Reference

MILD_STRETCH = 1.2
"""A stretch that keeps A from commuting with J, and changes its condition at most twofold."""


def require_at_least(least: float, **values: float) -> None:
    for name, value in values.items():
        if not value >= least:
            raise InputError(f"{name} must be at least {least:g}, got {value:g}")


class StandardEigen(EigenProblem):
    options: ClassVar = {}


class _Planted(StandardEigen):
    n: int = 100
    k: int = 5

    def _instance(self, d: Array, stretch: float, draws: Draws) -> Instance:
        A, start = draws.with_spectrum(d, stretch), draws.orthosymplectic(self.n, self.k)
        return trace_instance(A, start, Reference(np.sort(d)[: self.k]))


@register_problem("conditioned")
class Conditioned(_Planted):
    """A trace whose symplectic eigenvalues rise geometrically from 1 to the condition."""

    condition: float = 1e4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, condition=self.condition)

    def build(self, seed: int) -> Instance:
        draws = Draws(seed)
        return self._instance(draws.graded(self.n, self.condition), MILD_STRETCH, draws)


@register_problem("degenerate")
class Degenerate(_Planted):
    """A trace with a cluster or a repeated value across the k-th, or with zeros below it."""

    values: Literal["clustered", "repeated", "zero"] = "clustered"

    def build(self, seed: int) -> Instance:
        draws = Draws(seed)
        d = 1 + 99 * np.sort(draws.uniform(0, 1, self.n))
        first, across = self.k // 2, d[self.k // 2 : self.k + 3]
        if self.values == "zero":
            d[: max(first, 1)] = 0
        else:
            across[:] = d[first] * (
                1 + (self.values == "clustered") * 1e-3 * np.arange(len(across))
            )
        return self._instance(d, 2.0, draws)


@register_problem("squeezed")
class Squeezed(_Planted):
    """The covariance matrix of thermal modes, squeezed by up to so many decibels and mixed."""

    n, k = 30, 3
    decibels: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, decibels=self.decibels)

    def build(self, seed: int) -> Instance:
        draws = Draws(seed)
        return self._instance(draws.graded(self.n, 10.0), 10 ** (self.decibels / 20), draws)


class _BrockettCost(Cost):
    """tr(XᵀAXN) for a diagonal N."""

    def __init__(self, A: Array, weights: Array) -> None:
        self._A, self._doubled = A, 2 * weights

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        G = self._apply(X)
        return dot(X, G) / 2, Evaluation(lambda: G, None, self._A, lambda: X * self._doubled)

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        return self._apply

    def weight(self) -> Operator:
        return as_weight(self._A)

    def _weight_to_judge(self) -> Operator:
        return self._A

    def right_weight(self, X: Array) -> Array:
        """The N for which the Hessian is Z ↦ AZN, where A is the weight."""
        return np.diag(self._doubled)

    def _multiplications(self, rows: int) -> float:
        return self._A.size

    def _apply(self, X: Array) -> Array:
        return symmetric_product(self._A, X) * self._doubled


@register_problem("brockett")
class Brockett(Problem):
    """tr(XᵀAXN) with the weights k, ..., 1 on the pairs, which sorts the eigenvectors."""

    n: int = 100
    k: int = 5
    condition: float = 1e3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, condition=self.condition)

    def memory(self) -> int:
        return super().memory() + 6 * 8 * (2 * self.n) ** 2

    def build(self, seed: int) -> Instance:
        draws, weights = Draws(seed), np.arange(self.k, 0.0, -1)
        d = draws.graded(self.n, self.condition)
        cost = _BrockettCost(draws.with_spectrum(d, MILD_STRETCH), np.tile(weights, 2))
        # The largest weight goes to the smallest value, by the trace theorem for each leading sum.
        minimum = 2 * dot(weights, d[: self.k])
        return Instance(cost, draws.orthosymplectic(self.n, self.k), minimum)
