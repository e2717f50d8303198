"""What the back ends share."""

import warnings
from collections.abc import Callable

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchWarning
from symbench.solvers.autodiff.precision import refers_to_rounded_data
from symbench.solvers.cost import Cost


class DifferentiatedCost(Cost):
    _advice = "Make its data in float64, to have all their digits"

    def __init__(self, function: Callable[[object], object]) -> None:
        self._function = function
        self._has_checked_precision = False

    def __reduce__(self) -> tuple[object, ...]:
        """What a library has compiled stays behind, and is made again on a worker."""
        return type(self), (self._function,)

    def _check_precision(self, X: Array) -> None:
        """Warn at the first call if the function has lost digits that a double would hold."""
        if self._has_checked_precision:
            return
        is_rounded = self._rounds_at(X) or refers_to_rounded_data(self._function)
        self._has_checked_precision = True
        if is_rounded:
            warnings.warn(
                f"the function uses an array in single precision. {self._advice}",
                SymbenchWarning,
                stacklevel=3,
            )

    def _rounds_at(self, X: Array) -> bool:
        """Whether the library shows single precision in a call at X."""
        return False

    def _scalar(self, X: object) -> object:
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
