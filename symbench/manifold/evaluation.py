"""What a built-in cost's evaluation at X has found, and a metric would otherwise compute again."""

from collections.abc import Callable
from dataclasses import dataclass

from symbench.arrays import Array, Operator
from symbench.linalg.weight import Weight


@dataclass(slots=True)
class Evaluation:
    """Calling it gives ∇f(X), so it serves as the second result of ``Cost.evaluate``."""

    gradient: Callable[[], Array]
    right_weight: Callable[[], Array] | None = None
    """Gives N(X)."""
    matrix: Operator | None = None
    preimage: Callable[[], Array] | None = None
    """Gives a new array Y with ∇f(X) = ``matrix``·Y."""
    _last: Array | None = None

    def __call__(self) -> Array:
        self._last = self.gradient()
        return self._last

    def solved_gradient(self, G: Array, weight: Weight | None) -> Array | None:
        """W⁻¹G without a solve, if G is the gradient that this has given, and that is possible."""
        if (
            not (weight and self.preimage)
            or G is not self._last
            or self.matrix is not weight.matrix
        ):
            return None
        return self.preimage()
