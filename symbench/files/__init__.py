"""Reading a matrix from a file. The format is told from the content, and nothing is unpickled."""

import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import sparse

from symbench.arrays import Operator, real_operator, rounding_of, with_rounding
from symbench.errors import InputError, SymbenchWarning
from symbench.files import limits
from symbench.files.boeing import read_boeing
from symbench.files.delimited import read_delimited
from symbench.files.digits import printed_rounding
from symbench.files.hdf5 import read_hdf5
from symbench.files.market import read_market
from symbench.files.matlab import read_version_4, read_version_5
from symbench.files.numpy_files import read_npy, read_npz
from symbench.files.octave import read_octave
from symbench.files.signatures import Format, format_of, unpacked
from symbench.files.text import decode, open_text, read_bytes
from symbench.files.triplets import (
    UNDECIDED,
    Numbering,
    check_request,
    from_node_list,
    from_table,
    looks_like_node_list,
)

_WITH_VARIABLES: dict[Format, Callable[[Path, str | None], Operator]] = {
    Format.NPZ: read_npz,
    Format.MATLAB_4: read_version_4,
    Format.MATLAB_5: read_version_5,
    Format.HDF5: read_hdf5,
    Format.OCTAVE: lambda path, variable: read_octave(read_bytes(path), variable),
}
_TEXT = (Format.OCTAVE, Format.MARKET, Format.BOEING, Format.DELIMITED)


def read_matrix(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    triplets: bool | Literal["general", "symmetric", "skew-symmetric"] | None = None,
) -> Operator:
    """Read a matrix from a file of NumPy, MATLAB or Octave, or from text, compressed or not.

    The format is told from the content, and never from the name.

    Parameters
    ----------
    path
        The file.
    variable
        Which matrix of a .mat or .npz file: "K", or within structs and cells "Problem.A",
        "runs(2).K" or "C{3}". A file with a single matrix needs none.
    decimal
        The decimal mark of a text, "." or ",". The other mark may then group thousands.
    header, index
        Whether the first row, and the first column, of a text holds labels.
    triplets
        True reads three columns as (row, column, value). If they hold one triangle, give
        "symmetric", "skew-symmetric" or "general" instead. False takes the columns as they are,
        also five that look like Abaqus's (node, dof, node, dof, value).

    Returns
    -------
    numpy.ndarray or scipy.sparse.csr_array
        A dense or sparse array of doubles, as the file holds it. If the file has fewer digits
        than a double, the attribute ``rounding`` has their relative error, which the
        eigensolvers heed.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous, too large, or of a format that is not read.

    Examples
    --------
    >>> np.savetxt("A.csv", np.diag([1.0, 4]), delimiter=",")
    >>> sb.read_matrix("A.csv").shape
    (2, 2)
    """
    matrix, numbering = read_numbered(Path(path), variable, decimal, header, index, triplets)
    if numbering and numbering.first(numbering.order) is None:
        message = f"{path}: {UNDECIDED} They are read as counting from 1."
        warnings.warn(message, SymbenchWarning, stacklevel=2)
    return matrix


def read_numbered(
    path: Path,
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    triplets: bool | str | None = None,
) -> tuple[Operator, Numbering | None]:
    """:func:`read_matrix`, and for triplets what their indices show of where they count from."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
    check_request(triplets)
    kind = format_of(path)
    try:
        with unpacked(path, kind) as plain:
            kind = kind if plain == path else format_of(plain)
            stored = _read(plain, kind, variable, decimal, header, index, triplets)
            may_be_header = kind is Format.DELIMITED and header is None
            matrix, numbering = _assembled(stored, triplets, may_be_header)
            rounding = rounding_of(stored)
            if kind in _TEXT:
                rounding = max(rounding, printed_rounding(plain, matrix))
        return with_rounding(matrix, rounding), numbering
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # The libraries raise nearly any type on a damaged file.
        detail = f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: not a readable {kind.value} file ({detail})") from error


def _assembled(
    stored: Operator, triplets: bool | str | None, may_be_header: bool
) -> tuple[Operator, Numbering | None]:
    """The checked matrix that a file's numbers stand for."""
    if sparse.issparse(stored):
        limits.check_sparse(stored.shape, stored.nnz)
        if hasattr(stored, "check_format"):
            stored.check_format(full_check=True)
    table = real_operator(stored, "the matrix")
    if triplets is not False and looks_like_node_list(table):
        return from_node_list(table, triplets), None
    return from_table(table, triplets, may_be_header)


def _read(
    path: Path,
    kind: Format,
    variable: str | None,
    decimal: str | None,
    header: bool | None,
    index: bool | None,
    triplets: bool | str | None,
) -> Operator:
    if kind in _TEXT:
        limits.check_text(path.stat().st_size)
    elif kind not in (*_WITH_VARIABLES, Format.NPY):
        raise InputError(f"symbench does not read {kind.value} files. {kind.advice}")
    elif (decimal, header, index) != (None, None, None):
        raise InputError("decimal, header and index apply only to text files")
    if kind in _WITH_VARIABLES:
        return _WITH_VARIABLES[kind](path, variable)
    if variable is not None:
        raise InputError(f"a {kind.value} file has no variables, got variable = {variable!r}")
    if kind is Format.NPY:
        return read_npy(path)
    if kind is Format.BOEING:
        return read_boeing(_text(path))
    if kind is Format.MARKET:
        with open_text(path) as stream:
            return read_market(stream, decimal)
    return read_delimited(_text(path), decimal, header, index, triplets)


def _text(path: Path) -> str:
    return decode(read_bytes(path))


def digest(matrix: Operator) -> str:
    """A hash of a matrix's numbers and of whether it is sparse."""
    parts = [np.array(matrix.shape, dtype="<i8")]
    if sparse.issparse(matrix):
        parts += [matrix.coordinates] if hasattr(matrix, "coordinates") else []
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        parts += [matrix.indptr.astype("<i8"), matrix.indices.astype("<i8"), matrix.data]
    else:
        parts.append(matrix + 0.0)  # −0.0 becomes 0.0.
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(np.ascontiguousarray(part).data)
    return hashed.hexdigest()[:32]
