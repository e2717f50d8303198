"""The Matrix Market format.

SciPy's reader takes 1,5 for 1 and 1.0D+03 for 1.0, so the entries go through our own parser.
"""

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.text import Row, decimal_mark, numbers

_MIRROR = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


def read_market(text: str, decimal: str | None) -> Operator:
    rows = [(i, cells) for i, line in enumerate(text.split("\n"), 1) if (cells := line.split())]
    line, banner = rows[0] if rows else (1, [])
    banner = [word.lower() for word in banner]
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"]:
        raise InputError(f"line {line}: expected '%%MatrixMarket matrix LAYOUT FIELD SYMMETRY'")
    layout, field, symmetry = banner[2:]
    if field not in ("real", "double", "integer"):
        raise InputError(f"line {line}: the matrix must have real entries, but they are {field}")
    if layout not in ("coordinate", "array") or symmetry not in _MIRROR:
        raise InputError(f"line {line}: '{layout} {field} {symmetry}' is not supported")

    rows = [row for row in rows if not row[1][0].startswith("%")] or [(line, [])]
    (line, sizes), rows, mirror = rows[0], rows[1:], _MIRROR[symmetry]
    coordinate = layout == "coordinate"
    if len(sizes) != 2 + coordinate or not all(s.isdecimal() and len(s) < 30 for s in sizes):
        raise InputError(f"line {line}: expected the matrix's size, got {' '.join(sizes)[:60]!r}")
    shape = int(sizes[0]), int(sizes[1])
    if mirror and shape[0] != shape[1]:
        raise InputError(f"line {line}: a {symmetry} matrix must be square")
    if coordinate:
        limits.check_sparse(shape, declared := int(sizes[2]))
    else:
        limits.check_dense(shape)
        declared = shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]
    if len(rows) != declared:
        raise InputError(f"line {line}: {declared:,} entries are declared, {len(rows):,} follow")

    table = _table(rows, 3 if coordinate else 1, decimal or decimal_mark(rows))
    if coordinate:
        return _sparse(table, shape, mirror, [number for number, _ in rows])
    if not mirror:
        return table.reshape(shape, order="F")
    A = np.zeros(shape)
    A.T[np.triu_indices(len(A), int(mirror < 0))] = table[:, 0]
    return A + mirror * np.tril(A, -1).T


def _table(rows: list[Row], width: int, decimal: str) -> Array:
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {line}: expected {width} numbers, got {len(cells)}")
    try:
        flat = numbers((0, [cell for _, cells in rows for cell in cells]), decimal)
    except InputError:
        flat = np.array([numbers(row, decimal) for row in rows])  # Again, to name the line.
    return flat.reshape(-1, width)


def _sparse(table: Array, shape: tuple[int, int], mirror: int, lines: list[int]) -> Operator:
    places, values = table[:, :2], table[:, 2]
    outside = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if outside.any():
        raise InputError(f"line {lines[outside.argmax()]}: no such place in a {shape} matrix")
    i, j = places.astype(np.int64).T - 1
    keys = np.maximum(i, j) * shape[1] + np.minimum(i, j) if mirror else i * shape[1] + j
    repeated = np.setdiff1d(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
    if repeated.size:
        raise InputError(f"line {lines[repeated[0]]}: this entry, or its mirror image, comes twice")
    A = sparse.coo_array((values, (i, j)), shape=shape)
    return A + mirror * (A - sparse.diags_array(A.diagonal())).T if mirror else A
