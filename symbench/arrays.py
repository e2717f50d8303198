"""Checks that turn a caller's arguments into the numbers and arrays the core computes with."""

import math
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.errors import InputError

Array: TypeAlias = NDArray[Any]
Operator: TypeAlias = Any
"""A dense array, a sparse array or a LinearOperator: anything that has ``shape`` and ``@``."""

EPS = float(np.finfo(np.float64).eps)
ASYMMETRY_TOLERANCE = 1e-10


def count(value: object, name: str, minimum: int = 1) -> int:
    """Check a whole number. 1e3 counts as one; True does not."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number.is_integer() and number >= minimum:
            return int(value)  # type: ignore[call-overload]
    raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}")


def check_sizes(n: int, k: int) -> None:
    """Require 1 ≤ k ≤ n."""
    if count(n, "n") < count(k, "k"):
        raise InputError(f"k must not exceed n, got k = {k} and n = {n}")


def real_matrix(value: object, name: str) -> Array:
    """Return ``value`` as a finite, dense, row-major matrix, copying only if it has to."""
    if sparse.issparse(value):
        value = value.toarray()  # type: ignore[attr-defined]
    try:
        matrix = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a matrix: {error}") from None
    _require_real(matrix.dtype, name)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must be a non-empty matrix, got shape {matrix.shape}")
    matrix = np.ascontiguousarray(matrix, dtype=np.float64)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name} must be finite, got {matrix[row, column]} at [{row}, {column}]")
    return matrix


def real_operator(value: Any, name: str) -> Operator:
    """Like :func:`real_matrix`, but a sparse matrix or a LinearOperator stays one."""
    if isinstance(value, LinearOperator):
        _require_real(np.dtype(value.dtype), name)
        return value
    if not sparse.issparse(value):
        return real_matrix(value, name)
    _require_real(value.dtype, name)
    if value.ndim != 2 or 0 in value.shape:
        raise InputError(f"{name} must be a non-empty matrix, got shape {value.shape}")
    matrix = sparse.csr_array(value, dtype=np.float64, copy=True)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must be finite, got {matrix.data[~np.isfinite(matrix.data)][0]}")
    return matrix


def half_shape(shape: tuple[int, ...], name: str) -> tuple[int, int]:
    """Return (n, k) for the shape (2n, 2k) with k ≤ n."""
    rows, columns = shape
    if rows % 2 or columns % 2:
        raise InputError(f"{name} must be 2n×2k, got the odd shape {rows}×{columns}")
    if columns > rows:
        raise InputError(f"{name} needs k ≤ n, got k = {columns // 2} and n = {rows // 2}")
    return rows // 2, columns // 2


def symmetric_operator(value: Any, name: str, *, even: bool = True) -> Operator:
    """Check a square matrix or operator for symmetry. Rounding-sized asymmetry is averaged out."""
    A = real_operator(value, name)
    rows, columns = A.shape
    if rows != columns:
        raise InputError(f"{name} must be square, got shape {rows}×{columns}")
    if even:
        half_shape(A.shape, name)
    defect = _asymmetry(A, name)
    if defect > ASYMMETRY_TOLERANCE:
        raise InputError(
            f"{name} must be symmetric, but it differs from its transpose by {defect:.2g} of its "
            f"Frobenius norm ({defect:.2%})"
        )
    return (A + A.T) / 2 if defect > 4 * EPS and not isinstance(A, LinearOperator) else A


def _require_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise InputError(f"{name} must be real, got complex entries")
    if dtype.kind not in "fiub":
        raise InputError(f"{name} must hold numbers, got entries of type {dtype}")


def _asymmetry(A: Operator, name: str) -> float:
    """‖A − Aᵀ‖_F / ‖A‖_F, estimated on a random subspace for a LinearOperator."""
    if isinstance(A, LinearOperator):
        probes = np.random.default_rng(0).standard_normal((A.shape[0], 8))
        A = probes.T @ real_matrix(A @ probes, f"the result of {name}")
    if sparse.issparse(A):
        gap, size = np.linalg.norm((A - A.T).data), np.linalg.norm(A.data)
    elif scipy.linalg.issymmetric(A):
        return 0.0
    else:
        gap, size = np.linalg.norm(A - A.T), np.linalg.norm(A)
    return float(gap / size) if size else 0.0
