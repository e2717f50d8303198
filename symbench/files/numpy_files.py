"""NumPy's formats, and SciPy's sparse .npz."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from symbench.arrays import Operator
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.variables import Variable, pick


def _checked_array(file: IO[bytes]) -> object:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise InputError("the file holds pickled Python objects, which symbench never loads")
    if dtype.itemsize > 32:
        raise InputError(f"the matrix must hold numbers, got entries of type {dtype}")
    limits.check_dense(shape)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def read_npy(path: Path) -> Operator:
    with path.open("rb") as file:
        return _checked_array(file)


def read_npz(path: Path, variable: str | None) -> Operator:
    with zipfile.ZipFile(path) as archive:

        def member(name: str) -> Any:
            with archive.open(f"{name}.npy") as file:
                return _checked_array(file)

        names = {name[:-4] for name in archive.namelist() if name.endswith(".npy")}
        if variable is not None or not {"format", "shape", "data"} <= names:
            return pick(
                {name: Variable("array", partial(member, name)) for name in names}, variable
            )
        members = {name: member(name) for name in names}
        limits.check_sparse(tuple(members["shape"].tolist()), members["data"].size)
    return sparse.load_npz(path)
