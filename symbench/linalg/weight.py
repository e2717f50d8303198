"""A user's symmetric positive definite weight, factored once."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator
from symbench.copying import Copier, copying_operator
from symbench.errors import InputError
from symbench.linalg.arithmetic import OPEN, columns
from symbench.linalg.factor import factorise
from symbench.linalg.factored import is_opaque
from symbench.linalg.symmetry import symmetric_operator


class Weight:
    """A weight W, given as a dense or sparse matrix, or as an operator that applies W⁻¹."""

    def __init__(self, weight: Any) -> None:
        self.matrix: Operator | None = None
        if is_opaque(weight):
            self._solve = copying_operator(weight).matmat
        elif callable(weight) and not isinstance(weight, LinearOperator):
            self._solve = Copier().around(weight)
        else:
            self.matrix = symmetric_operator(weight, "the weight")
            solve = factorise(self.matrix)
            if solve is None:
                raise InputError("the weight must be positive definite, and it is not")
            self._solve = solve

    def solve(self, Y: Array) -> Array:
        """W⁻¹Y."""
        if self.matrix is not None and self.matrix.shape[0] != len(Y):
            raise InputError(f"the weight must have order {len(Y)}, got {self.matrix.shape[0]}")
        tally = OPEN.get()
        before = tally and tally.multiplying
        result = np.ascontiguousarray(self._solve(Y))
        if tally and tally.multiplying == before:
            tally.opaque_columns += columns(Y)
        elif tally:
            tally.solved_columns += columns(Y)
        if result.shape != Y.shape:
            raise InputError(f"the weight's inverse turned shape {Y.shape} into {result.shape}")
        return result
