"""Whether a matrix is symmetric, judged entry by entry against its diagonal.

With D = diag(A), the matrix D^(−1/2)·A·D^(−1/2) is the same in any units. So every threshold on
a symmetric matrix is put on that one, which is never formed.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import (
    EPS,
    Array,
    Operator,
    half_shape,
    real_matrix,
    real_operator,
    rounding_of,
)
from symbench.copying import copying_operator
from symbench.errors import InputError
from symbench.linalg.factored import Factored

PROBES = 8
"""Random vectors that tell each row's length to within a factor of a few."""

_SWEEPS = 40
"""A sweep halves the error's logarithm at worst, so these cover the range of a double."""
_SETTLED = 3.0
"""Thresholds have room for a diagonal that is off by this factor."""

_DOUBLE_TOLERANCE = 1e-10
"""Admits what inverting a matrix, or writing it with eleven digits, leaves."""
_ROUNDINGS = 64
"""The roundings of asymmetry that a chain of long products leaves in less than double precision."""
_NEGLIGIBLE = 16 * EPS
"""Less asymmetry than this is not worth a copy of the matrix to average out."""
_COARSEST_PRINTING = 1e-4
"""Tables have five digits or more."""
_TILE = 192
"""Two square tiles of this order fit in the level-2 cache."""


def diagonal_of(A: Operator) -> Array:
    """The diagonal, or for an operator a stand-in that is never much smaller."""
    if isinstance(A, Factored):
        return A.scale()
    return _estimated_diagonal(A) if isinstance(A, LinearOperator) else np.array(A.diagonal())


def diagonal_scale(A: Operator) -> Array:
    """A positive vector that is the diagonal of A wherever that is positive."""
    diagonal = diagonal_of(A)
    return np.where(diagonal > 0, diagonal, np.abs(diagonal).mean() or 1.0)


def _estimated_diagonal(A: LinearOperator) -> Array:
    """The D that gives rows of unit length, by Ruiz's iteration on random probes."""
    probes = np.random.default_rng(0).standard_normal((A.shape[0], PROBES))
    root = np.ones((A.shape[0], 1))
    for _ in range(_SWEEPS):
        image = real_matrix(A @ (probes / root), "the operator's result") / root
        lengths = np.abs(image).mean(axis=1)
        empty = lengths == 0
        lengths[empty] = 1.0
        root[:, 0] *= np.sqrt(lengths)
        if lengths.min() > 1 / _SETTLED and lengths.max() < _SETTLED:
            break
    return np.where(empty, 0.0, root[:, 0] ** 2)


def asymmetry_tolerance(rounding: float) -> float:
    return max(_DOUBLE_TOLERANCE, _ROUNDINGS * rounding)


def rounded_digits_hint(defect: float, remedy: str) -> str:
    """The end of a message on a defect at a unit diagonal, if printed digits could explain it."""
    if not 0 < defect < _COARSEST_PRINTING:
        return ""
    return (
        f". Entries that were rounded to about {-math.floor(math.log10(defect))} digits would do "
        f"that. If so, {remedy}, or read them from their file with read_matrix, which allows for "
        "its digits"
    )


def symmetric_operator(
    value: Any, name: str, *, even: bool = True, rounding: float | None = None
) -> Operator:
    """Check a square matrix or operator for symmetry. Rounding-sized asymmetry is averaged out.

    ``rounding`` is that of the entries, if they have been converted since they were made.
    """
    A = square_operator(value, name, even=even)
    if isinstance(A, Factored) or (isinstance(A, np.ndarray) and _is_exactly_symmetric(A)):
        return A
    tolerance = asymmetry_tolerance(rounding or rounding_of(value))
    if isinstance(A, LinearOperator):
        _require_symmetric_operator(A, name, tolerance)
        return A
    defect, row, column = _worst_sparse(A) if sparse.issparse(A) else _worst_dense(A, tolerance)
    if defect > tolerance:
        size, entry, mirror = abs(A).max(), A[row, column], A[column, row]
        digits = max(
            8, 2 - math.floor(math.log10(abs(entry - mirror) / max(abs(entry), abs(mirror))))
        )
        overall = np.sqrt((((A - A.T) / size) ** 2).sum() / ((A / size) ** 2).sum())
        raise InputError(
            f"{name} must be symmetric, but it has {entry:.{digits}g} at [{row}, {column}] and "
            f"{mirror:.{digits}g} at [{column}, {row}]. They differ by {defect:.2g} of the scale "
            f"of their rows, and in all it differs from its transpose by {overall:.2g} of its "
            f"Frobenius norm ({overall:.2%})" + rounded_digits_hint(defect, "pass (A + A.T) / 2")
        )
    return (A + A.T) / 2 if defect > _NEGLIGIBLE else A


def _is_exactly_symmetric(A: Array) -> bool:
    """Whether A equals its transpose.

    SciPy's test needs no memory, but takes long to start.
    """
    return bool((A == A.T).all() if len(A) <= _TILE else scipy.linalg.issymmetric(A))


def square_operator(value: Any, name: str, *, even: bool = True) -> Operator:
    A = copying_operator(real_operator(value, name))
    rows, columns = A.shape
    if rows != columns:
        raise InputError(f"{name} must be square, got shape {rows}×{columns}")
    if even:
        half_shape(A.shape, name)
    return A


def _worst_dense(A: Array, tolerance: float) -> tuple[float, int, int]:
    """The largest defect and its place. One within the tolerance may be overrated."""
    root = np.sqrt(np.abs(A.diagonal()))
    worst = 0.0, 0, 0
    for i in range(0, len(A), _TILE):
        for j in range(0, i + 1, _TILE):
            rows, columns = slice(i, i + _TILE), slice(j, j + _TILE)
            gaps = A[rows, columns] - A[columns, rows].T
            scales = np.outer(root[rows], root[columns])
            with np.errstate(all="ignore"):
                defect = np.divide(np.abs(gaps, out=gaps), scales, out=scales).max()
            if defect <= tolerance:
                worst = max(worst, (float(defect), i, j))
            else:
                places = np.nonzero(gaps)
                worst = max(worst, _worst_among(A, root, places[0] + i, places[1] + j))
    return worst


def _worst_sparse(A: Operator) -> tuple[float, int, int]:
    gaps = (A - A.T).tocoo()
    return _worst_among(A, np.sqrt(np.abs(A.diagonal())), gaps.row, gaps.col)


def _worst_among(A: Operator, root: Array, rows: Array, columns: Array) -> tuple[float, int, int]:
    """Find the largest asymmetry among some entries.

    Where a matrix is not semidefinite, an entry may outgrow the diagonal and be the scale.
    """
    if not len(rows):
        return 0.0, 0, 0
    entries, mirrors = A[rows, columns], A[columns, rows]
    scales = np.maximum.reduce([root[rows] * root[columns], np.abs(entries), np.abs(mirrors)])
    defects = np.abs(entries - mirrors) / scales
    place = defects.argmax()
    return float(defects[place]), int(rows[place]), int(columns[place])


def _require_symmetric_operator(A: LinearOperator, name: str, tolerance: float) -> None:
    probes = np.random.default_rng(1).standard_normal((A.shape[0], PROBES))
    probes /= np.sqrt(diagonal_scale(A))[:, None]
    part = probes.T @ (A @ probes)
    gap, size = np.linalg.norm(part - part.T), np.linalg.norm(part)
    if gap > tolerance * size:
        raise InputError(
            f"{name} must be symmetric, but on random vectors it differs from its transpose by "
            f"{gap / size:.2g} of its size"
        )
