"""The smallest symplectic eigenpairs of a large matrix."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import Array, Operator, check_sizes, count, real_matrix, symmetric_operator
from symbench.errors import InputError
from symbench.linalg.definite import require_semidefinite_part, typical_size
from symbench.linalg.factor import Solve
from symbench.linalg.products import symmetric_product
from symbench.linalg.weight import Weight
from symbench.manifold.points import symplectic_start
from symbench.spectra.davidson import davidson
from symbench.spectra.williamson import (
    block_order,
    interleave,
    is_interleaved,
    ritz_pairs,
    smallest_pairs,
)

_DENSE_ORDER = 300
_DENSE_OPERATOR_ORDER = 2000


def symplectic_eigh(
    A: Operator,
    k: int,
    *,
    ordering: str = "block",
    subspace: Array | None = None,
    weight: Any = None,
    max_iterations: int = 1000,
) -> tuple[Array, Array]:
    """Return the k smallest symplectic eigenvalues d, ascending, and X with XᵀAX = diag(d, d).

    A is dense, sparse or a LinearOperator, and is positive definite or has a symplectic null
    space. A small problem is decomposed whole. A large one takes a block Davidson iteration,
    preconditioned by a factorisation of A or by ``weight`` (see Cost.weight), and raises
    ConvergenceError if ``max_iterations`` do not suffice.

    With ``subspace``, such as the point that ``minimize`` found for TraceCost(A), nothing is
    iterated: the result is the best estimate within its range. ``ordering`` is as in williamson.
    """
    A = symmetric_operator(A, "A")
    size, k = A.shape[0], count(k, "k")
    max_iterations = count(max_iterations, "max_iterations")
    check_sizes(size // 2, k)
    interleaved = is_interleaved(ordering)
    if interleaved:
        A = _in_block_order(A)
    if subspace is not None:
        d, X = _within(A, k, real_matrix(subspace, "subspace"), interleaved)
    elif _is_small(A, k, weight):
        dense = A @ np.eye(size) if isinstance(A, LinearOperator) else A
        d, X = smallest_pairs(symmetric_operator(real_matrix(dense, "A"), "A"), k)
    else:
        d, X = davidson(A, k, _solve_for(weight, size, interleaved), max_iterations)
    return d, interleave(X) if interleaved else X


def _is_small(A: Operator, k: int, weight: Any) -> bool:
    unfactorable = isinstance(A, LinearOperator) and weight is None
    return A.shape[0] <= max(_DENSE_OPERATOR_ORDER if unfactorable else _DENSE_ORDER, 40 * k)


def _in_block_order(A: Operator) -> Operator:
    order = block_order(A.shape[0])
    if not isinstance(A, LinearOperator):
        return A[order][:, order] if sparse.issparse(A) else A[np.ix_(order, order)]
    apply = _reordered(A.dot, order)
    return LinearOperator(A.shape, apply, matmat=apply, dtype=float)


def _reordered(apply: Solve, order: Array) -> Solve:
    back = np.argsort(order)
    return lambda Y: apply(Y[back])[order]


def _solve_for(weight: Any, size: int, interleaved: bool) -> Solve | None:
    if weight is None:
        return None
    solve = Weight(weight).solve
    return _reordered(solve, block_order(size)) if interleaved else solve


def _within(A: Operator, k: int, X: Array, interleaved: bool) -> tuple[Array, Array]:
    if X.shape != (A.shape[0], 2 * k):
        raise InputError(f"subspace must have shape {(A.shape[0], 2 * k)}, got {X.shape}")
    if interleaved:
        X = X[np.ix_(*map(block_order, X.shape))]
    X = symplectic_start(X, "subspace")
    basis = np.linalg.qr(X)[0]
    require_semidefinite_part(basis.T @ symmetric_product(A, basis), typical_size(A))
    return ritz_pairs(X, symmetric_product(A, X))
