"""Reading a matrix from a file. The format is told from the content, and nothing is unpickled."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import sparse

from symbench.arrays import Operator, real_operator, rounding_of
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.boeing import read_boeing
from symbench.files.delimited import read_delimited
from symbench.files.hdf5 import read_hdf5
from symbench.files.market import read_market
from symbench.files.matlab import read_version_4, read_version_5
from symbench.files.numpy_files import read_npy, read_npz
from symbench.files.octave import read_octave
from symbench.files.packed import unpacked
from symbench.files.signatures import Format, format_of
from symbench.files.text import decode, open_text, read_bytes
from symbench.files.triplets import check_request, from_table

_WITH_VARIABLES: dict[Format, Callable[[Path, str | None], Operator]] = {
    Format.NPZ: read_npz,
    Format.MATLAB_4: read_version_4,
    Format.MATLAB_5: read_version_5,
    Format.HDF5: read_hdf5,
    Format.OCTAVE: lambda path, variable: read_octave(_text(path), variable),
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
    """Read a file of NumPy, MATLAB or Octave, or text, compressed or not. Sparse stays sparse.

    ``variable`` picks from a file that holds several matrices, such as "K" or "Problem.A".
    ``decimal`` ("." or ","), ``header`` and ``index`` (whether the first row and column are labels)
    settle what is ambiguous in a text file. ``triplets`` says whether three columns are a list of
    (row, column, value), and if that holds one triangle, how to fill in the other.
    """
    return read_with_rounding(path, variable, decimal, header, index, triplets)[0]


def read_with_rounding(
    path: str | os.PathLike[str],
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
    triplets: bool | str | None = None,
) -> tuple[Operator, float]:
    """The matrix in double precision, and the rounding of the type that the file holds."""
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
    check_request(triplets)
    kind = format_of(path)
    try:
        with unpacked(path, kind) as plain:
            kind = kind if plain == path else format_of(plain)
            stored = _read(plain, kind, variable, decimal, header, index, triplets)
        if sparse.issparse(stored):
            limits.check_sparse(stored.shape, stored.nnz)
            if hasattr(stored, "check_format"):
                stored.check_format(full_check=True)
        return from_table(real_operator(stored, "the matrix"), triplets), rounding_of(stored)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # The libraries raise nearly any type on a damaged file.
        detail = f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: not a readable {kind.value} file ({detail})") from error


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
