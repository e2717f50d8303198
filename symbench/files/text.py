"""Bytes to text, and text to numbers, as people and spreadsheets write them."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from symbench.arrays import Array
from symbench.errors import InputError

NumberedRow = tuple[int, list[str]]
"""A line number and the cells on that line."""

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMERIC = re.compile(r"[-+−]?(?:[.,]?[0-9][0-9.,]*(?:[eEdD][-+−]?[0-9]+)?|(?i:nan|inf|infinity))")
_FOREIGN = re.compile(r"[^0-9.eE+\-\n]")
_GROUPED = r"[-+−]?[1-9][0-9]{0,2}(?:%s[0-9]{3})+"


def read_bytes(path: Path, *, first: int = -1, limit: int | None = None) -> bytes:
    """Read a regular file, or its first bytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
        if limit is not None and (size := path.stat().st_size) > limit:
            raise InputError(f"{path}: {size:,} bytes of text are past the limit of {limit:,}")
        with path.open("rb") as file:
            return file.read(first)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with any line ends.

    A byte of some legacy code page becomes U+FFFD. That is harmless in a title or a comment, and
    callers refuse it anywhere else.
    """
    text = data.decode(encoding_of(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:4096]):
        raise InputError("this is not text, nor a format that symbench reads")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def open_text(path: Path) -> TextIO:
    """A stream of what :func:`decode` would give, for a file too large to hold several times."""
    return path.open(encoding=encoding_of(read_bytes(path, first=64)), errors="replace")


def encoding_of(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:64]:
        return "utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    return encoding


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def settles(mark: str, cell: str) -> bool:
    """Whether the cell has this mark in a place where it cannot group thousands."""
    return mark in cell and not re.fullmatch(_GROUPED % re.escape(mark), cell)


def decimal_mark(rows: Iterable[NumberedRow], *, points_may_group: bool = False) -> str:
    """Tell the decimal mark from the cells. 1,234 alone does not tell: it may be a thousand."""
    proof: dict[str, tuple[int, str]] = {}
    doubt: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        joined = "".join(cells)
        for mark in ".,":
            if mark in proof or mark not in joined:
                continue
            for cell in cells:
                if mark in cell and is_numeric(cell):
                    (proof if settles(mark, cell) else doubt).setdefault(mark, (line, cell))
    seen = doubt | proof
    if len(seen) == 2:
        (line, cell), (other_line, other) = sorted(seen.values())
        raise InputError(
            f"line {other_line}: {other!r} and {cell!r} (line {line}) mix decimal points and "
            "commas. If one of them groups thousands, set decimal to the other."
        )
    mark = next(iter(seen), ".")
    if seen and not proof and (mark == "," or points_may_group):
        line, cell = doubt[mark]
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, since {mark!r} may be a decimal mark or group "
            "thousands. Set decimal to '.' or ','."
        )
    return mark


def numbers(row: NumberedRow, decimal: str, first_column: int = 1) -> Array:
    """Convert one row. The mark that is not ``decimal`` may only group thousands."""
    line, cells = row
    text = "\n".join(cells)
    if decimal == "." and not _FOREIGN.search(text):
        try:
            if np.isfinite(values := np.array(cells, dtype=np.float64)).all():
                return values
        except ValueError:
            pass  # The slow path names the cell.
    return np.array([_number(c, decimal, line, j) for j, c in enumerate(cells, first_column)])


def all_numbers(rows: list[NumberedRow], decimal: str) -> Array:
    """Convert many short rows, end to end. That is much faster at once than row by row."""
    try:
        return numbers((0, [cell for _, cells in rows for cell in cells]), decimal)
    except InputError:
        return np.concatenate([numbers(row, decimal) for row in rows])  # Again, to name the line.


def _number(cell: str, decimal: str, line: int, column: int) -> float:
    where = f"line {line}, column {column}"
    if not cell:
        raise InputError(f"{where}: the cell is empty")
    group = "," if decimal == "." else "."
    whole, mark, rest = cell.partition(decimal)
    if re.fullmatch(_GROUPED % re.escape(group), whole):
        whole = whole.replace(group, "")
    try:
        if not is_numeric(cell) or group in whole + rest:
            raise ValueError
        plain = whole + "." * len(mark) + rest
        value = float(plain.lower().replace("−", "-").replace("d", "e"))
    except ValueError:
        raise InputError(f"{where}: {cell[:40]!r} is not a real number") from None
    if not np.isfinite(value):
        raise InputError(f"{where}: {cell[:40]!r} is not finite")
    return value
