"""The quadratic costs: a trace, and the distance to targets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator, as_doubles, half_shape, real_matrix
from symbench.errors import InputError
from symbench.linalg.arithmetic import entries
from symbench.linalg.definite import as_weight
from symbench.linalg.factored import is_opaque
from symbench.linalg.products import dot, symmetric_product
from symbench.linalg.symmetry import symmetric_operator
from symbench.manifold.evaluation import Evaluation
from symbench.solvers.cost import Cost


class TraceCost(Cost):
    """The cost tr(XᵀAX).

    Its minimum is twice the sum of the k smallest symplectic eigenvalues of A.

    Parameters
    ----------
    A
        A symmetric matrix of order 2n: dense, sparse, a :class:`GyroscopicMatrix` or a
        LinearOperator.
    weight
        The weighted metric's weight, as in :meth:`Cost.weight`. By default it is A itself,
        shifted if that is singular.

    Raises
    ------
    InputError
        If A is not real, symmetric and of even order.

    Examples
    --------
    >>> sb.TraceCost(np.diag([1.0, 4])).value(np.eye(2))
    5.0
    """

    def __init__(self, A: Operator, weight: Any = None) -> None:
        self.matrix = symmetric_operator(A, "A")
        self._weight = weight

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        X = as_doubles(X)
        G = self._double(X)
        return dot(X, G) / 2, Evaluation(lambda: G, None, self.matrix, lambda: 2 * X)

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        return self._double

    def weight(self) -> Operator | None:
        if self._weight is not None or is_opaque(self.matrix):
            return self._weight
        return as_weight(self.matrix)

    def _weight_to_judge(self) -> Operator | None:
        return self._weight if self._weight is not None or is_opaque(self.matrix) else self.matrix

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[0] != self.matrix.shape[0]:
            raise InputError(f"A has order {self.matrix.shape[0]}, but x0 has {shape[0]} rows")

    def _multiplications(self, rows: int) -> float | None:
        return entries(self.matrix)

    def _double(self, X: Array) -> Array:
        result = symmetric_product(self.matrix, as_doubles(X))
        result *= 2
        return result


class TargetCost(Cost):
    """The mean of ‖X − W‖² over one or more targets W.

    Parameters
    ----------
    *targets
        Real 2n×2k matrices, symplectic or not.

    Raises
    ------
    InputError
        If there is none, or their shapes differ or are odd.

    Examples
    --------
    >>> round(sb.minimize(sb.TargetCost(2 * np.eye(2)), np.eye(2)).cost, 6)
    2.0
    """

    def __init__(self, *targets: Array) -> None:
        matrices = [real_matrix(target, "a target") for target in targets]
        shapes = sorted({matrix.shape for matrix in matrices})
        if len(shapes) != 1:
            raise InputError(f"give one or more targets of one shape, got the shapes {shapes}")
        half_shape(shapes[0], "a target")
        # The mean squared distance is the squared distance to the mean, plus the variance.
        self._centre = np.mean(matrices, axis=0)
        self._variance = float(np.mean([np.square(W - self._centre).sum() for W in matrices]))

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        difference = as_doubles(X) - self._centre
        return dot(difference, difference) + self._variance, lambda: 2 * difference

    def hessian(self, X: Array) -> Callable[[Array], Array]:
        return lambda Z: 2 * as_doubles(Z)

    def weight(self) -> Operator:
        """The Hessian, 2I."""
        return 2 * sparse.eye_array(len(self._centre), format="csr")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self._centre.shape:
            raise InputError(f"the target has shape {self._centre.shape}, but x0 has {shape}")

    def _multiplications(self, rows: int) -> float:
        return rows
