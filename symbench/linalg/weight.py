"""A symmetric positive definite weight, factored once, whose every use is counted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from symbench.arrays import Array, Operator
from symbench.copying import Copier, copying_operator
from symbench.errors import ConvergenceError, InputError
from symbench.linalg.arithmetic import OPEN, Tally
from symbench.linalg.factor import factorise
from symbench.linalg.factored import Solve, is_opaque
from symbench.linalg.products import symmetric_product
from symbench.linalg.symmetry import symmetric_operator

_RECOVERY_TOLERANCE = 1e-13
"""The residual to which WZ is found from W⁻¹ alone: as near rounding as CG reliably gets."""


@dataclass(frozen=True)
class WeightAndInverse:
    """What a built-in cost gives as its weight: the function Y ↦ W⁻¹Y, which also knows W."""

    solve: Solve
    multiply: Callable[[Array], Array]
    matrix: Operator | None = None
    """W, if it is one of the cost's own matrices."""

    def __call__(self, Y: Array) -> Array:
        return self.solve(Y)


def multiple_of_identity(matrix: object) -> float | None:
    """The positive c for which a dense or sparse matrix is cI, if there is one."""
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        return None
    A: Operator = matrix
    if A.ndim != 2 or not A.shape[0] == A.shape[1] > 0:
        return None
    diagonal = A.diagonal()
    if not (diagonal[0] > 0 and (diagonal == diagonal[0]).all()):
        return None
    entries = A.count_nonzero() if sparse.issparse(A) else np.count_nonzero(A)
    return float(diagonal[0]) if entries == len(diagonal) else None


class Weight:
    """A weight W, given as a dense or sparse matrix, or as an operator that applies W⁻¹.

    All its work goes to the Tally that is open when it is made, whoever uses it later.
    """

    _solve: Solve
    _multiply: Callable[[Array], Array] | None
    matrix: Operator | None = None
    """W, if it is known as a matrix."""
    _multiple: float | None = None
    """If W is this multiple of the identity, it needs no solve, and so nothing is counted."""

    def __init__(self, weight: Any) -> None:
        self._tally, self._order, self._multiply = OPEN.get() or Tally(), None, None
        if isinstance(weight, Weight):
            vars(self).update(vars(weight))
        elif isinstance(weight, WeightAndInverse):
            self._solve, self._multiply = weight.solve, weight.multiply
            self.matrix, self._multiple = weight.matrix, multiple_of_identity(weight.matrix)
        elif is_opaque(weight):
            self._solve = copying_operator(weight).matmat
        elif callable(weight) and not isinstance(weight, LinearOperator):
            self._solve = Copier().around(weight)
        else:
            self._take_matrix(symmetric_operator(weight, "the weight"))

    def _take_matrix(self, matrix: Operator) -> None:
        self.matrix, self._order = matrix, matrix.shape[0]
        self._multiple = multiple_of_identity(matrix)
        if not self._multiple:
            solve = factorise(matrix)
            if solve is None:
                raise InputError("the weight must be positive definite, and it is not")
            self._solve, self._multiply = solve, partial(symmetric_product, matrix)

    def solve(self, Y: Array) -> Array:
        """W⁻¹Y."""
        rows, tally = len(Y), self._tally
        if self._order not in (None, rows):
            raise InputError(f"the weight must have order {rows}, got {self._order}")
        if self._multiple:
            return Y / self._multiple
        before, token = tally.multiplying, OPEN.set(tally)  # Quicker than "with tally".
        try:
            result = np.ascontiguousarray(self._solve(Y))
        finally:
            OPEN.reset(token)
        if tally.multiplying == before:
            tally.opaque_columns += Y.size // rows
        else:
            tally.solving += tally.multiplying - before
            tally.solved_columns += Y.size // rows
        if result.shape != Y.shape:
            raise InputError(f"the weight's inverse turned shape {Y.shape} into {result.shape}")
        return result

    __call__ = solve

    def multiply(self, Z: Array) -> Array:
        """WZ. Where only W⁻¹ is known, this takes many solves."""
        if self._multiple:
            return self._multiple * Z
        if self._multiply:
            with self._tally:
                return self._multiply(Z)
        inverse = LinearOperator(
            (Z.size, Z.size), lambda y: self.solve(y.reshape(Z.shape)), dtype=float
        )
        weighted, failed = cg(inverse, Z.ravel(), rtol=_RECOVERY_TOLERANCE)
        if failed:
            raise ConvergenceError(
                "the weight is given by its inverse alone, and is too ill-conditioned to be "
                "recovered from that. Give it as a matrix, or do without metric.inner: "
                "g(grad f, Z) is the Frobenius product of the Euclidean gradient with Z."
            )
        return weighted.reshape(Z.shape)
