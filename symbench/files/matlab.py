"""MATLAB's formats up to v7.

SciPy decodes them, but cannot list a file that holds a string or a table, and checks no size. So
the variables are found here, and SciPy is given one at a time.
"""

import io
import struct
import warnings
import zlib
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
from scipy import sparse

from symbench.arrays import Operator
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.variables import Variable, cell, pick, struct_array

_HEADER = 128
_PREVIEW = 4096
"""Bytes of a variable that hold its class, shape and name, compressed or not."""
_LARGEST = 8 * limits.DENSE_ENTRIES + _PREVIEW
_COMPRESSED = 15
_CELL, _STRUCT, _SPARSE, _OPAQUE = 1, 2, 5, 17
_DENSE = range(6, 16)
_OTHERS = {3: "object", 4: "string", 16: "function handle", _OPAQUE: "string, table or object"}
_LOGICAL = 0x200


def read_version_4(path: Path, variable: str | None) -> Operator:
    def load(name: str, shape: tuple[int, ...], kind: str) -> Operator:
        if kind == "sparse":
            limits.check_sparse(shape, 0)
        else:
            limits.check_dense(shape)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    with path.open("rb") as file:
        variables = {
            name: Variable(kind, None if kind == "char" else partial(load, name, shape, kind))
            for name, shape, kind in scipy.io.whosmat(file)
        }
        return pick(variables, variable)


def read_version_5(path: Path, variable: str | None) -> Operator:
    with path.open("rb") as file:
        header, end = file.read(_HEADER), path.stat().st_size
        order, start, variables = "<" if header.endswith(b"IM") else ">", _HEADER, {}
        while start < end:
            file.seek(start)
            kind, size = struct.unpack(f"{order}2I", file.read(8))
            if start + 8 + size > end:
                raise InputError("this MATLAB file is cut short")
            element = _Element(file, header, order, start, size, kind == _COMPRESSED)
            name, found = element.describe()
            if name:  # The workspace behind objects and function handles has none.
                variables[name] = found
            start += 8 + size
        return pick(variables, variable)


@dataclass(frozen=True)
class _Element:
    """A variable at the top of a file."""

    file: IO[bytes]
    header: bytes
    order: str
    start: int
    size: int
    is_compressed: bool

    def describe(self) -> tuple[str, Variable]:
        data = self._bytes(_PREVIEW)
        code = self._flags(data) & 0xFF
        second, offset = self._part(data, 24)
        if code == _OPAQUE:  # It has no shape.
            return second.decode("latin-1"), Variable(_OTHERS[code])
        name, offset = self._part(data, offset)
        shape, label = (
            tuple(np.frombuffer(second, f"{self.order}i4").tolist()),
            name.decode("latin-1"),
        )
        if code in (_CELL, _STRUCT):
            kind = "cell" if code == _CELL else "struct"
            members = cache(lambda: _variable(self._load(shape, offset)).members())
            return label, Variable(kind, members=members)
        if code == _SPARSE or code in _DENSE:
            return label, Variable("matrix", partial(self._load, shape, offset))
        return label, Variable(_OTHERS.get(code, "object"))

    def _load(self, shape: tuple[int, ...], offset: int) -> object:
        """``offset`` is where its values begin."""
        preview = self._bytes(_PREVIEW)
        flags, length = (
            self._flags(preview),
            8 + struct.unpack_from(f"{self.order}I", preview, 4)[0],
        )
        # Octave marks a sparse logical as a dense one, but more parts follow than the values.
        is_mislabelled = flags & _LOGICAL and self._part(preview, offset)[1] < length
        if flags & 0xFF == _SPARSE or is_mislabelled:
            limits.check_sparse(shape, 0)
        else:
            limits.check_dense(shape)
        if length > _LARGEST:
            raise InputError(f"a variable of {length:,} bytes is past the limit of 1 GiB")
        stream = io.BytesIO(self.header + self._bytes(length))
        if is_mislabelled:
            struct.pack_into(f"{self.order}I", stream.getbuffer(), _HEADER + 16, _LOGICAL | _SPARSE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of the objects in a struct, which are passed over.
            loaded = scipy.io.loadmat(stream)
        return next(value for name, value in loaded.items() if not name.startswith("__"))

    def _bytes(self, most: int) -> bytes:
        self.file.seek(self.start + 8 if self.is_compressed else self.start)
        if not self.is_compressed:
            return self.file.read(min(most, 8 + self.size))
        packed = self.file.read(min(self.size, 2 * most + _PREVIEW))
        return zlib.decompressobj().decompress(packed, most)

    def _flags(self, data: bytes) -> int:
        return int(struct.unpack_from(f"{self.order}I", data, 16)[0])

    def _part(self, data: bytes, offset: int) -> tuple[bytes, int]:
        """The bytes of the part that begins there, and where the next one does."""
        kind, size = struct.unpack_from(f"{self.order}2I", data, offset)
        if small := kind >> 16:
            return data[offset + 4 : offset + 4 + small], offset + 8
        return data[offset + 8 : offset + 8 + size], offset + 8 + -(-size // 8) * 8


def _variable(value: Any) -> Variable:
    """From what SciPy made of a struct or cell, or of something in one."""
    is_plain = type(value) is np.ndarray  # Objects and function handles are subclasses.
    if sparse.issparse(value) or (is_plain and value.dtype.kind in "fiubc" and value.size):
        return Variable("matrix", lambda: value)
    if is_plain and (names := value.dtype.names):
        return struct_array(lambda: {name: _elements(value[name]) for name in names})
    if is_plain and value.dtype == object:
        return cell(partial(_elements, value))
    return Variable("string or object")


def _elements(array: Any) -> list[Variable]:
    return [_variable(element) for element in array.ravel("F")]
