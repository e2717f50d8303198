"""The Matrix Market format."""

from typing import TextIO

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.entries import Entries, read_entries
from symbench.files.triplets import MIRRORS, mirrored

_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRRORS = MIRRORS | {"hermitian": 1}


def read_market(stream: TextIO, decimal: str | None) -> Operator:
    lines = enumerate(iter(stream.readline, ""), 1)
    rows = ((number, cells) for number, text in lines if (cells := text.lstrip("\ufeff").split()))
    line, banner = next(rows, (1, []))
    layout, field, symmetry = _checked_banner(line, [word.lower() for word in banner])
    line, sizes = next((row for row in rows if not row[1][0].startswith("%")), (line, []))
    is_sparse, mirror = layout == "coordinate", _MIRRORS[symmetry]
    if len(sizes) != 2 + is_sparse or not all(s.isdecimal() and len(s) < 30 for s in sizes):
        raise InputError(f"line {line}: expected the matrix's size, got {' '.join(sizes)[:60]!r}")
    shape = int(sizes[0]), int(sizes[1])
    if mirror and shape[0] != shape[1]:
        raise InputError(f"line {line}: a {symmetry} matrix must be square")
    if is_sparse:
        limits.check_sparse(shape, declared := int(sizes[2]))
        has_values = field != "pattern"
        entries = read_entries(stream, line + 1, declared, shape, decimal, has_values=has_values)
        stored = _sparse(entries, shape, mirror)
        del entries  # The mirror image needs their memory.
        return mirrored(stored, mirror)
    limits.check_dense(shape)
    declared = shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]
    return _dense(read_entries(stream, line + 1, declared, None, decimal).values, shape, mirror)


def _checked_banner(line: int, banner: list[str]) -> tuple[str, str, str]:
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"]:
        raise InputError(f"line {line}: expected '%%MatrixMarket matrix LAYOUT FIELD SYMMETRY'")
    layout, field, symmetry = banner[2:]
    if field not in _FIELDS:
        raise InputError(f"line {line}: the matrix must have real entries, but they are {field}")
    if layout not in ("coordinate", "array") or symmetry not in _MIRRORS:
        raise InputError(f"line {line}: '{layout} {field} {symmetry}' is not supported")
    return layout, field, symmetry


def _dense(values: Array, shape: tuple[int, int], mirror: int) -> Array:
    if not mirror:
        return values.reshape(shape, order="F")
    A, end = np.zeros(shape), 0
    for column in range(len(A)):
        below = slice(column + (mirror < 0), None)
        start, end = end, end + len(A) - below.start
        A[column, below] = mirror * values[start:end]
        A[below, column] = values[start:end]
    return A


def _sparse(entries: Entries, shape: tuple[int, int], mirror: int) -> Operator:
    """Assemble the entries.

    Entries in one place add up, as in the COO matrix from which SciPy writes them.
    """
    i, j = entries.rows, entries.columns
    if mirror and (i > j).any() and (i < j).any():
        keys = np.maximum(i, j).astype(np.int64) * shape[1] + np.minimum(i, j)
        if (twice := (i < j) & np.isin(keys, keys[i > j])).any():
            line = entries.line_of(int(twice.argmax()))
            raise InputError(f"line {line}: this entry comes twice, as its mirror image is listed")
    return sparse.csr_array((entries.values, (i, j)), shape=shape)
