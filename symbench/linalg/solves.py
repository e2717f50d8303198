"""What a solve and a factorisation offer, whatever kind of matrix they come from."""

from collections.abc import Callable
from typing import Protocol

from symbench.arrays import Array

Solve = Callable[[Array], Array]


class Factor(Protocol):
    """A = LLᵀ. Calling it solves with A."""

    density: float
    """The entries of L in an average row, by which the cost of a solve is judged."""

    def __call__(self, Y: Array) -> Array: ...

    def times_root(self, Y: Array) -> Array:
        """LY. For a standard normal Y, no direction is favoured in the inner product of A⁻¹."""
