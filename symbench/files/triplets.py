"""Matrices that are stored as lists of entries: triplets (row, column, value), and node lists.

A list may hold one triangle only, and one file alone may not tell whether it counts from 0 or 1.
Abaqus lists (node, dof, node, dof, value), where dof is a node's degree of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator, rounding_of, with_rounding
from symbench.errors import InputError
from symbench.files import limits

UNDECIDED = (
    "the triplets may count from 0 or from 1, since they name neither the first nor the last "
    "coordinate. Add an entry of zero, at (0, 0) if they count from 0 and at (n, n) if from 1."
)

MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}
"""The factor between an entry and its mirror image, if that is left out."""

_MOST_DOFS = 99
"""Abaqus numbers the degrees of freedom of a node from 1 to about 30."""


@dataclass(frozen=True)
class Numbering:
    """The range of a file's indices, and the order that its size line declares."""

    lowest: int
    highest: int
    declared: int | None

    @property
    def order(self) -> int:
        """The order of the file's matrix when it is read alone: from 1, unless a 0 occurs."""
        return self.declared or self.highest + (self.lowest == 0)

    def first(self, order: int) -> int | None:
        """The first index, if only one fits a matrix of this order, or of the declared one."""
        if self.lowest == 0:
            return 0
        return 1 if self.highest == (self.declared or order) else None


def first_index(file: Numbering, model: Sequence[Numbering]) -> int:
    """Where a file counts from. If it does not show that, the model's other files must agree."""
    order = max(other.order for other in model)
    if (first := file.first(order)) is not None:
        return first
    shown = {first for other in model if (first := other.first(order)) is not None}
    if len(shown) != 1:
        raise InputError(UNDECIDED)
    return shown.pop()


def counted_from_zero(matrix: Operator, numbering: Numbering) -> Operator:
    """Move the entries of a matrix that was read as if it counted from 1."""
    entries, order = matrix.tocoo(), numbering.declared or numbering.highest + 1
    places = entries.row + 1, entries.col + 1
    moved = sparse.csr_array((entries.data, places), shape=(order, order))
    return with_rounding(moved, rounding_of(matrix))


def mirrored(stored: Operator, mirror: int) -> Operator:
    """The whole matrix, from a sparse one that holds no entry together with its mirror image."""
    if not mirror:
        return stored
    if mirror < 0 and stored.diagonal().any():
        raise InputError("a skew-symmetric matrix must have zeros on its diagonal")
    image = sparse.csr_array(stored.T, copy=True)
    rows = np.repeat(np.arange(image.shape[0], dtype=image.indices.dtype), np.diff(image.indptr))
    image.data[rows == image.indices] = 0
    image.data *= mirror
    del rows
    return stored + image


def check_request(triplets: object) -> None:
    if not (triplets is None or isinstance(triplets, bool) or triplets in tuple(MIRRORS)):
        raise InputError(
            f"triplets must be true, false or one of {', '.join(MIRRORS)}, got {triplets!r}"
        )


def from_table(
    table: Operator, triplets: bool | str | None, may_be_header: bool
) -> tuple[Operator, Numbering | None]:
    """The matrix that a table stands for: itself, unless it is asked for as triplets."""
    if triplets is None and looks_like_triplets(table):
        raise InputError(
            "these three columns look like triplets (row, column, value). Set triplets to true, "
            "or to false if they are the matrix itself."
        )
    if not triplets:
        return table, None
    if sparse.issparse(table) or table.shape[1] != 3:
        found = "a sparse matrix" if sparse.issparse(table) else f"{table.shape[1]} columns"
        raise InputError(f"triplets are three columns (row, column, value), got {found}")
    if (wrong := ~_are_places(table)).any():
        raise InputError(f"triplet {wrong.argmax() + 1} has a row or column that is no index")
    declared = _declared_order(table, may_be_header)
    table = table[1:] if declared else table
    numbering = Numbering(int(table[:, :2].min()), int(table[:, :2].max()), declared)
    stored = _assembled(table, numbering)
    has_lower, has_upper = sparse.tril(stored, -1).nnz > 0, sparse.triu(stored, 1).nnz > 0
    if triplets is True and has_lower != has_upper:
        raise InputError(
            "the triplets fill one triangle only. Set triplets to 'symmetric' or 'skew-symmetric' "
            "to fill in the other, or to 'general' to leave it zero."
        )
    mirror = 0 if triplets is True else MIRRORS[triplets]
    if mirror and abs(sparse.triu(stored, 1)).multiply(abs(stored.T)).count_nonzero():
        raise InputError(
            f"triplets = {triplets!r} is for one triangle, but both are listed. Set it to true."
        )
    return mirrored(stored, mirror), numbering


def looks_like_triplets(table: Operator) -> bool:
    """Whether two columns of indices have the pattern of a finite-element matrix."""
    if sparse.issparse(table) or table.shape[1] != 3 or not _are_places(table).all():
        return False
    if len(table) == 3 and (abs(table) == abs(table.T)).all():
        return False  # That is the M, G or K of three masses.
    places = np.unique(table[:, :2], axis=0)
    indices = np.unique(places)
    order = indices[-1] + (indices[0] == 0)
    on_diagonal = np.count_nonzero(places[:, 0] == places[:, 1])
    if on_diagonal >= max(2, order / 2):
        return True
    if not 1 < len(places) == len(table):
        return False
    is_symmetric = np.array_equal(places, np.unique(places[:, ::-1], axis=0))
    is_triangle = len(np.unique(places[:, 0] >= places[:, 1])) == 1
    return bool(is_symmetric or (len(indices) == order and (is_triangle or len(table) > order)))


def _are_places(table: Array) -> Array:
    return ((table[:, :2] >= 0) & (table[:, :2] % 1 == 0)).all(axis=1)


def _declared_order(table: Array, may_be_header: bool) -> int | None:
    """The n of a first line (n, n, count). A size line that is wrong must not pass for an entry."""
    (rows, columns, count), rest = table[0], table[1:, :2]
    if not len(rest) or count < 1 or count % 1 or (rest > (rows, columns)).any():
        return None
    if rows == columns and count == len(rest):
        if rest.min() == 0 and rest.max() == rows:
            raise InputError(f"the size is {rows:.0f}, but the indices run from 0 to {rows:.0f}")
        return int(rows)
    # A list that really begins with its last entry does not go on with its first.
    jumps_back = rest[0].min() == rest.min() < min(rows, columns) - 1
    if may_be_header and jumps_back:
        raise InputError(
            f"the first line reads like the size of a {rows:.0f}×{columns:.0f} matrix with "
            f"{count:.0f} entries, but triplets make a square matrix, and {len(rest)} follow. Set "
            "header to true to skip that line, or to false if it is an entry."
        )
    return None


def _assembled(table: Array, numbering: Numbering) -> Operator:
    """A square matrix. Entries in one place add up, as those of neighbouring elements do."""
    first, order = min(numbering.lowest, 1), numbering.order
    limits.check_sparse((order, order), len(table))
    i, j = table[:, :2].astype(np.int64).T - first
    stored = sparse.csr_array((table[:, 2], (i, j)), shape=(order, order))
    stored.eliminate_zeros()
    if not np.isfinite(stored.data).all():
        raise InputError("the triplets add up to an entry that is not finite")
    return stored


def looks_like_node_list(table: Operator) -> bool:
    """Whether five columns begin with two pairs (node, dof), of which many are on the diagonal."""
    if sparse.issparse(table) or table.shape[1] != 5 or (table[:, :4] % 1).any():
        return False
    dofs = table[:, [1, 3]]
    if dofs.min() < 1 or dofs.max() > _MOST_DOFS or np.array_equal(table, table.T):
        return False
    coordinates = np.unique(table[:, :4].reshape(-1, 2), axis=0)
    on_diagonal = int(np.count_nonzero((table[:, :2] == table[:, 2:4]).all(axis=1)))
    # A skew-symmetric matrix has no diagonal, but names each coordinate many times.
    return len(coordinates) > 1 and (2 * on_diagonal >= len(coordinates) or _are_named_often(table))


def _are_named_often(table: Array) -> bool:
    rows, columns = ({*map(tuple, part)} for part in (table[:, :2], table[:, 2:4]))
    is_once_each = len(np.unique(table[:, :4], axis=0)) == len(table)
    return (
        is_once_each
        and 2 * len(rows & columns) > len(rows | columns)
        and bool((table[:, 4] % 1).any())
    )


def from_node_list(table: Array, symmetry: bool | str | None) -> Operator:
    """The matrix, ordered by node and then by dof. Its attribute ``coordinates`` has those pairs.

    Unless ``symmetry`` says otherwise, a list of one triangle is of a symmetric matrix.
    """
    pairs = table[:, :4].astype(np.int64).reshape(-1, 2)
    coordinates, places = np.unique(pairs, axis=0, return_inverse=True)
    rows, columns = places.reshape(-1, 2).T
    stored = sparse.csr_array((table[:, 4], (rows, columns)), shape=(len(coordinates),) * 2)
    has_both = abs(sparse.triu(stored, 1)).multiply(abs(stored.T)).count_nonzero() > 0
    mirror = MIRRORS[symmetry] if isinstance(symmetry, str) else int(not has_both)
    if mirror and has_both:
        raise InputError(f"triplets = {symmetry!r} is for one triangle, but both are listed")
    matrix = mirrored(stored, mirror)
    matrix.coordinates = coordinates
    return matrix
