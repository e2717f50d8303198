"""autograd. The trace of a value is kept, so a rejected trial costs no gradient."""

from collections.abc import Callable

import numpy as np

from symbench.arrays import Array, as_doubles
from symbench.solvers.autodiff.base import DifferentiatedCost


class AutogradCost(DifferentiatedCost):
    """A function that is written with autograd.numpy."""

    def __init__(self, function: Callable[[object], object]) -> None:
        import autograd

        super().__init__(function)
        self._backward = autograd.make_vjp(self._scalar)
        self._second = autograd.make_vjp(autograd.grad(self._scalar))

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        self._check_precision(X := as_doubles(X))
        pull_back, value = self._backward(X)
        return float(value), lambda: np.array(pull_back(1.0))

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        apply = self._second(as_doubles(X))[0]
        return lambda Z: apply(as_doubles(Z))
