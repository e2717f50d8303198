"""JAX. Double precision is switched on around each call, and not for the user's other code."""

import gc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.errors import SymbenchWarning
from symbench.solvers.autodiff.base import DifferentiatedCost


class JaxCost(DifferentiatedCost):
    """A JAX function. It is compiled, unless its control flow depends on X."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        import jax

        super().__init__(function)
        self._jax = jax
        self._both: Any = None
        self._bend: Any = None

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        with self._jax.enable_x64(True):
            if self._both is None:
                self._prepare(X)
            value, gradient = self._both(X)
            G = np.array(gradient)
            return float(value), lambda: G

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        def apply(Z: Array) -> Array:
            with self._jax.enable_x64(True):
                if self._bend is None:
                    self._prepare(X)
                return np.array(self._bend(X, Z))

        return apply

    def _prepare(self, X: Array) -> None:
        jax = self._jax
        both = jax.value_and_grad(self._scalar)

        def bend(X: Any, Z: Any) -> Any:
            return jax.jvp(jax.grad(self._scalar), (X,), (Z,))[1]

        try:
            is_rounded = self._uses_single_precision(X)
        except jax.errors.ConcretizationTypeError:
            self._both, self._bend = both, bend
            return
        if is_rounded:  # JAX may just remember a rounded copy of a NumPy array from other code
            jax.clear_caches()
            gc.collect()
        if is_rounded and self._uses_single_precision(X):
            warnings.warn(
                "the function uses an array in single precision, as jax.numpy makes by default. "
                "Keep its data in NumPy arrays to have all their digits",
                SymbenchWarning,
                stacklevel=2,
            )
        self._both, self._bend = jax.jit(both), jax.jit(bend)

    def _uses_single_precision(self, X: Array) -> bool:
        constants = self._jax.make_jaxpr(self._scalar)(X).consts
        return any(getattr(constant, "dtype", None) == np.float32 for constant in constants)
