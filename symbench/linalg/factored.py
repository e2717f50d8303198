"""Symmetric matrices that are kept as products of factors, and never written out."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator
from symbench.errors import InputError, OutOfMemoryError
from symbench.linalg.solves import Factor, Solve

_LARGEST_WRITTEN_OUT = 2**14
"""An order that takes 2 GiB, of which a decomposition needs several copies."""


class Factored(LinearOperator):
    """A matrix that is kept as its factors.

    Unlike other operators, it is known to be symmetric, and can be solved with.
    """

    rounding: float
    """That of the type in which its factors were given."""

    @abstractmethod
    def scale(self) -> Array:
        """A stand-in for the diagonal, which follows a change of units as that does."""

    @abstractmethod
    def factorise(self, shift: Array) -> Factor | None:
        """As ``factor.factorise``. It may leave out the shift where it is surely definite."""

    @abstractmethod
    def factorise_pencil(self, shift: float, negative: int) -> Solve | None:
        """A solve with A + i·shift·J, or None unless that has this many negative eigenvalues."""

    @abstractmethod
    def indefinite(self, shift: float) -> InputError:
        """The error for when ``factorise`` fails."""

    def judged_residual(self, residual: Array) -> Array:
        """An eigenpair's residual, without the rounding that the matrix's own solves magnify."""
        return residual

    def toarray(self) -> Array:
        if (order := self.shape[0]) > _LARGEST_WRITTEN_OUT:
            raise OutOfMemoryError(
                f"written out, this matrix of order {order:,} would take "
                f"{8 * order**2 / 2**30:.0f} GiB. symplectic_eigh works on its factors."
            )
        A = self @ np.eye(self.shape[0])
        return (A + A.T) / 2

    def _adjoint(self) -> "Factored":
        return self


class ProductOperator(LinearOperator):
    """An operator from one of symbench's own functions, which needs no copies around it."""

    def __init__(self, order: int, multiply: Callable[[Array], Array]) -> None:
        super().__init__(np.float64, (order, order))
        self._multiply = multiply

    def _matmat(self, X: Array) -> Array:
        return self._multiply(X)


def is_opaque(A: Operator) -> bool:
    """Whether products are all that can be had of it."""
    return isinstance(A, LinearOperator) and not isinstance(A, Factored)
