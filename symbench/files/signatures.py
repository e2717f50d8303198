"""Telling a file's format by its whole signature, and unpacking a compressed one."""

import bz2
import gzip
import lzma
import re
import struct
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import IO, Any

from symbench.errors import InputError
from symbench.files import limits
from symbench.files.text import decode, read_bytes

_HEAD = 2**16
"""Bytes that take in any signature, with the comments that may come before a text's."""
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
"""HDF5 starts after a block of the writer's own, which for MATLAB has 512 bytes."""
_CHUNK = 2**20


class Format(Enum):
    NPY = ".npy"
    NPZ = ".npz"
    MATLAB_4 = "MATLAB v4"
    MATLAB_5 = "MATLAB"
    HDF5 = "HDF5-based"
    OCTAVE = "Octave text"
    MARKET = "Matrix Market"
    BOEING = "Harwell–Boeing"
    DELIMITED = "text"
    GZIP = "gzip"
    BZIP2 = "bzip2"
    XZ = "xz"
    # These are only named.
    OCTAVE_BINARY = "Octave's binary"
    OUTPUT4 = "Nastran's OUTPUT4"
    TAR = "tar"
    ZSTD = "Zstandard-compressed"
    SEVEN_ZIP = "7-Zip"
    PARQUET = "Parquet"
    EXCEL = "Excel 97"
    PICKLE = "pickle"
    LFS_POINTER = "Git LFS pointer"

    @property
    def advice(self) -> str:
        if self is Format.OCTAVE_BINARY:
            return "Save it with -v7, -hdf5 or -text."
        if self is Format.LFS_POINTER:
            return "This one stands in for the matrix. Fetch that with 'git lfs pull'."
        if self is Format.OUTPUT4:
            return (
                "Read it with pyNastran's read_op4, and save each matrix with numpy.save or "
                "scipy.sparse.save_npz."
            )
        if self in (Format.PARQUET, Format.EXCEL, Format.PICKLE):
            return "Save the matrix as CSV or .npy."
        return "Unpack it first."


_BINARY = {
    Format.NPY: rb"\x93NUMPY",
    Format.NPZ: rb"PK\x03\x04",
    Format.GZIP: rb"\x1f\x8b\x08",
    Format.BZIP2: rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    Format.XZ: rb"\xfd7zXZ\x00",
    Format.MATLAB_5: rb".{124}(\x00\x01IM|\x01\x00MI)",
    Format.OCTAVE_BINARY: rb"Octave-1-[LB]",
    # A Fortran record of four integers and a name, between two copies of its length.
    Format.OUTPUT4: rb"(\x18\0\0\0|\0\0\0\x18).{16}[\w ]{8}\1|(0\0\0\0|\0\0\x000).{32}[\w ]{16}\2",
    Format.TAR: rb".{257}ustar(\x0000|  \x00)",
    Format.ZSTD: rb"\x28\xb5\x2f\xfd",
    Format.SEVEN_ZIP: rb"7z\xbc\xaf\x27\x1c",
    Format.PARQUET: rb"PAR1\x15",
    Format.EXCEL: rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    Format.PICKLE: rb"\x80[\x04\x05]\x95",
}
_OCTAVE_VARIABLE = (
    r"(\s*[#%].*\n)*?\s*[#%] name: .*\n[#%] type: "
    r"((global|sparse|float|complex|bool|diagonal|permutation|u?int\d+|scalar|function) )*"
    r"(\w+_)?(matrix|scalar|bool|struct|cell|string|range|handle|class) *\n"
)
_TEXT = {
    Format.LFS_POINTER: r"\s*version https://(git-lfs|hawser)\.github\.com/spec/",
    Format.MARKET: r"(?i)\s*%+ *MatrixMarket",
    Format.OCTAVE: rf"\s*[#%] Created by Octave.*\n\s*[#%] name: |{_OCTAVE_VARIABLE}",
    Format.BOEING: r".*\n[ \d]{5,}.*\n *(?i:[rcpiq][suhzr][ae]) [ \d]+.*\n *\(",
    Format.OUTPUT4: r"([ \d-]{7}\d| [ \d-]{14}\d){3} {7,15}[1-4] ?[A-Za-z]\w* *(\(?1P,.*)?\n",
}


def format_of(path: Path) -> Format:
    head = read_bytes(path, first=_HEAD)
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _HDF5_OFFSETS):
        return Format.HDF5
    for kind, signature in _BINARY.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    if _is_matlab_4(head):
        return Format.MATLAB_4
    try:
        text = decode(head)
    except InputError:
        return Format.DELIMITED  # Its reader says that this is no text.
    for kind, pattern in _TEXT.items():
        if re.match(pattern, text):
            return kind
    return Format.DELIMITED


def _is_matlab_4(head: bytes) -> bool:
    """Whether a file is of MATLAB v4.

    It has no magic number, but five integers in narrow ranges and then a name.
    """
    for order in "<>" if len(head) > 20 else "":
        code, rows, columns, imaginary, length = struct.unpack(f"{order}5i", head[:20])
        is_code = re.fullmatch("[0-4]0[0-5][0-2]", f"{code:04}")
        if is_code and min(rows, columns) >= 0 and imaginary in (0, 1) and length > 1:
            return bool(re.fullmatch(rb"\w+\x00", head[20 : 20 + length]))
    return False


_OPENERS: dict[Format, Callable[[Path], Any]] = {
    Format.GZIP: gzip.open,
    Format.BZIP2: bz2.open,
    Format.XZ: lzma.open,
}


@contextmanager
def unpacked(path: Path, kind: Format) -> Iterator[Path]:
    """The path of what the file holds, or its own if it is not compressed."""
    source = _OPENERS[kind](path) if kind in _OPENERS else _only_member(path, kind)
    if source is None:
        yield path
        return
    with source, tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "unpacked")
        with plain.open("wb") as target:
            while chunk := source.read(_CHUNK):
                if target.tell() + len(chunk) > limits.TEXT_BYTES:
                    most = f"{limits.TEXT_BYTES:,} bytes"
                    raise InputError(f"this compressed file unpacks past the limit of {most}")
                target.write(chunk)
        yield plain


def _only_member(path: Path, kind: Format) -> IO[bytes] | None:
    """Open the one file in a ZIP archive. Any other file, such as an .npz, gives None."""
    if kind is not Format.NPZ:
        return None
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if any(name.endswith(".npy") for name in names):
            return None
        if len(names) != 1:
            raise InputError(
                f"this ZIP archive holds {len(names)} files, and is not a .npz file. Unpack it, "
                "or if it is a spreadsheet, save that as CSV."
            )
        return archive.open(names[0])
