"""NumPy's and MATLAB's binary formats."""

import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from symbench.arrays import Operator
from symbench.errors import InputError, unknown
from symbench.files import limits

Reader = Callable[[Path, str | None], Operator]

_MATLAB_NUMBERS = {"double", "single", "sparse", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def reader_for(head: bytes, suffix: str) -> Reader | None:
    """The reader for a file that starts with ``head``, or None if it should be text."""
    if head.startswith(b"\x93NUMPY"):
        return partial(_guarded, _read_npy, ".npy")
    if head.startswith(b"PK\x03\x04"):
        return partial(_guarded, _read_npz, ".npz")
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return partial(_guarded, _read_hdf5, "MATLAB v7.3")
    if head[126:] in (b"IM", b"MI") or (suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        return partial(_guarded, _read_mat, "MATLAB")
    return None


def _guarded(reader: Reader, name: str, path: Path, variable: str | None) -> Operator:
    try:
        matrix = reader(path, variable)
        if sparse.issparse(matrix):
            limits.check_sparse(matrix.shape, matrix.nnz)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
        return matrix
    except InputError:
        raise
    except Exception as error:  # These libraries raise nearly any type on a damaged file.
        raise InputError(f"not a readable {name} file ({type(error).__name__}: {error})") from error


def _pick(names: Iterable[str], variable: str | None) -> str:
    choices = sorted(names)
    if variable is None and len(choices) == 1:
        return choices[0]
    if not choices:
        raise InputError("the file holds no numeric matrix")
    if variable is None:
        raise InputError(f"the file holds {', '.join(choices)}. Set variable to one of them.")
    if variable not in choices:
        raise unknown("variable", variable, choices)
    return variable


def _checked_array(file: IO[bytes]) -> Any:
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


def _read_npy(path: Path, variable: str | None) -> Operator:
    if variable is not None:
        raise InputError(f"a .npy file has no variables, got variable = {variable!r}")
    with path.open("rb") as file:
        return _checked_array(file)


def _read_npz(path: Path, variable: str | None) -> Operator:
    with zipfile.ZipFile(path) as archive:

        def member(name: str) -> Any:
            with archive.open(f"{name}.npy") as file:
                return _checked_array(file)

        names = {name[:-4] for name in archive.namelist() if name.endswith(".npy")}
        if not names:
            raise InputError("this archive is not a .npz file. Save a spreadsheet as CSV first.")
        if variable is not None or not {"format", "shape", "data"} <= names:
            return member(_pick(names, variable))
        members = {name: member(name) for name in names}
        limits.check_sparse(tuple(members["shape"].tolist()), members["data"].size)
    return sparse.load_npz(path)


def _read_mat(path: Path, variable: str | None) -> Operator:
    with path.open("rb") as file:
        listed = scipy.io.whosmat(file)
        found = {name: (shape, kind) for name, shape, kind in listed if kind in _MATLAB_NUMBERS}
        name = _pick(found, variable)
        shape, kind = found[name]
        if kind == "sparse":
            limits.check_sparse(shape, 0)
        else:
            limits.check_dense(shape)
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _read_hdf5(path: Path, variable: str | None) -> Operator:
    import h5py

    def stored(group: Any, name: str) -> Any:
        data = group[name]
        if data.external or data.is_virtual:
            raise InputError("the matrix refers to data in other files")
        if data.dtype.names == ("real", "imag"):
            raise InputError("the matrix must be real, got complex entries")
        limits.check_dense(data.shape[::-1])
        return data[()]

    def is_matrix(item: Any) -> bool:
        kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
        return kind in _MATLAB_NUMBERS and not item.attrs.get("MATLAB_empty")

    with h5py.File(path, "r") as file:
        local = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        name = _pick((name for name in local if is_matrix(file[name])), variable)
        item = file[name]
        if "MATLAB_sparse" not in item.attrs:
            return stored(file, name).T  # MATLAB is column-major.
        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        if "data" not in item:
            limits.check_sparse(shape, 0)
            return sparse.csc_array(shape)
        limits.check_sparse(shape, item["data"].size)
        indices, starts = (stored(item, key).astype(np.int64) for key in ("ir", "jc"))
        return sparse.csc_array((stored(item, "data"), indices, starts), shape=shape)
