"""Reading a matrix from a file. The format is told from the content, and nothing is unpickled."""

import hashlib
import os
from pathlib import Path

import numpy as np
from scipy import sparse

from symbench.arrays import EPS, Operator, real_operator, rounding_of
from symbench.errors import InputError
from symbench.files import binary, limits
from symbench.files.delimited import read_delimited
from symbench.files.market import read_market
from symbench.files.text import decode, read_bytes

_TEXT_OPTIONS = "decimal, header and index apply only to text files"


def read_matrix(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
) -> Operator:
    """Read .npy, .npz, MATLAB .mat, Matrix Market or delimited text. Sparse stays sparse.

    ``variable`` picks from a file that holds several matrices. ``decimal`` ("." or ","),
    ``header`` and ``index`` (whether the first row and column are labels) settle what is
    ambiguous in a text file.
    """
    return read_with_rounding(path, variable, decimal, header, index)[0]


def read_with_rounding(
    path: str | os.PathLike[str],
    variable: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    index: bool | None = None,
) -> tuple[Operator, float]:
    """The matrix in double precision, and the rounding of the type that the file holds."""
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', got {decimal!r}")
    reader = binary.reader_for(read_bytes(path, first=128), path.suffix)
    try:
        if reader:
            if (decimal, header, index) != (None, None, None):
                raise InputError(_TEXT_OPTIONS)
            stored = reader(path, variable)
            return real_operator(stored, "the matrix"), rounding_of(stored)
        if variable is not None:
            raise InputError(f"a text file has no variables, got variable = {variable!r}")
        text = decode(read_bytes(path, limit=limits.TEXT_BYTES))
        if text.lstrip()[:14].lower() == "%%matrixmarket" or path.suffix.lower() == ".mtx":
            return real_operator(read_market(text, decimal), "the matrix"), EPS
        return real_operator(read_delimited(text, decimal, header, index), "the matrix"), EPS
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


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
