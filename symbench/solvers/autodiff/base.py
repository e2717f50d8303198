"""What the back ends share."""

from collections.abc import Callable
from typing import Any

from symbench.errors import InputError
from symbench.solvers.cost import Cost


class DifferentiatedCost(Cost):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        """What a library has compiled stays behind, and is made again on a worker."""
        return type(self), (self._function,)

    def _scalar(self, X: Any) -> Any:
        value = self._function(X)
        shape, dtype = getattr(value, "shape", ()), getattr(value, "dtype", "float64")
        if tuple(shape) or isinstance(value, tuple | list | None):
            got = f"shape {tuple(shape)}" if tuple(shape) else type(value).__name__
            raise InputError(f"the function for autodiff must return one real number, got {got}")
        if "float64" not in str(dtype):
            raise InputError(
                f"the function for autodiff must compute in float64, and it returned {dtype}"
            )
        return value
