"""Abaqus's lists of (node, dof, node, dof, value), where dof is a node's degree of freedom."""

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.files.triplets import MIRRORS, mirrored

_MOST_DOFS = 99
"""Abaqus numbers the degrees of freedom of a node from 1 to about 30."""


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
