"""Long lists of entries, one to a line, read in pieces.

SciPy's Matrix Market reader is fast, but takes 1,5 for 1 and 1.0-3 for 1.0. So it gets only the
pieces in which every line is plainly spelled. The others go through our own parser.
"""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TextIO

import numpy as np
import scipy.io

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.files.text import NumberedRow, all_numbers, decimal_mark, settles

_PIECE = 2**20
"""Characters. Checking a piece takes a few copies of it, which then stay in the cache."""
_OUTLINE = bytes.maketrans(b"123456789EdD\t", b"000000000eee ")
_EXPONENT = bytes.maketrans(b"dD", b"ee")
_PLAIN_NUMBER = rb"-?0(\.0?)?(e[-+]?0)?"


@dataclass(frozen=True)
class Entries:
    rows: Array
    columns: Array
    """Both count from 0, and are empty for a list of bare values."""
    values: Array
    lines: list[Sequence[int]]

    def line_of(self, entry: int) -> int:
        return next(islice(chain.from_iterable(self.lines), entry, None))


def read_entries(
    stream: TextIO,
    line: int,
    declared: int,
    shape: tuple[int, int] | None,
    decimal: str | None,
    *,
    has_values: bool = True,
) -> Entries:
    """Lines of a row, a column and a value, from number ``line`` on. With no shape, just values."""
    places = np.empty((2, declared if shape else 0), np.int32)
    values, lines = np.ones(declared) if not has_values else np.empty(declared), []
    first_line, count, marks = line, 0, _Marks(decimal)
    while piece := stream.read(_PIECE):
        piece = (piece + stream.readline()).rstrip("\x1a").removesuffix("\n") + "\n"
        codes = np.frombuffer(piece.encode(), np.uint8)
        length = int(np.count_nonzero(codes == ord("\n")))
        plain = _plain(codes, length, shape) if has_values and marks.allows_points(piece) else None
        if plain:
            marks.note_plain(piece, line)
        own_places, own_values, own_lines = (
            (*plain, range(line, line + length))
            if plain
            else _careful(piece, line, shape, marks, has_values)
        )
        span = slice(count, count + len(own_lines))
        line, count = line + length, span.stop
        if count <= declared:
            places[:, span], values[span] = own_places, own_values
            lines.append(own_lines)
    if count != declared:
        raise InputError(
            f"line {first_line - 1}: {declared:,} entries are declared, {count:,} follow"
        )
    return Entries(places[0], places[1], values, lines)


class _Marks:
    """The decimal mark. Once a piece has shown it, it holds for the rest."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal
        self._shown: list[NumberedRow] = []
        """The first row that showed it, once there is one."""

    def allows_points(self, piece: str) -> bool:
        if self._decimal or "," in piece:
            return self._decimal == "."
        return not any("," in cell for _, cells in self._shown for cell in cells)

    def note_plain(self, piece: str, line: int) -> None:
        if not self._shown and (place := piece.find(".")) >= 0:
            text = piece[piece.rfind("\n", 0, place) + 1 : piece.index("\n", place)]
            self._shown = [(line + piece.count("\n", 0, place), text.split())]

    def of(self, rows: list[NumberedRow]) -> str:
        if self._decimal:
            return self._decimal
        mark = decimal_mark([*self._shown, *rows])
        if not self._shown:
            marked = [row for row in rows if mark in "".join(row[1])]
            sure = (row for row in marked if any(settles(mark, cell) for cell in row[1]))
            self._shown = list(islice(chain(sure, marked), 1))
        return mark


def _plain(codes: Array, length: int, shape: tuple[int, int] | None) -> tuple[Array, Array] | None:
    # With each run of digits as one 0, a piece has only a few different lines to check.
    is_digit = codes - ord("0") < 10
    outline = codes[:-1][~(is_digit[:-1] & is_digit[1:])].tobytes().translate(_OUTLINE)
    pattern = rb" *" + (rb"0 +0 +" if shape else b"") + _PLAIN_NUMBER + rb" *"
    if not all(re.fullmatch(pattern, line) for line in set(outline.split(b"\n"))):
        return None
    layout, sizes = ("coordinate", (*shape, length)) if shape else ("array", (length, 1))
    header = f"%%MatrixMarket matrix {layout} real general\n{' '.join(map(str, sizes))}\n"
    data = codes.tobytes()
    if b"D" in data or b"d" in data:
        data = data.translate(_EXPONENT)
    try:
        read = scipy.io.mmread(io.BytesIO(header.encode() + data))
    except (ValueError, OverflowError):
        return None
    places, values = (np.array(read.coords), read.data) if shape else (np.empty((2, 0)), read[:, 0])
    return (places, values) if np.isfinite(values).all() else None


def _careful(
    piece: str, line: int, shape: tuple[int, int] | None, marks: _Marks, has_values: bool
) -> tuple[Array, Array | float, Sequence[int]]:
    rows = [(i, cells) for i, text in enumerate(piece.split("\n"), line) if (cells := text.split())]
    rows = [row for row in rows if not row[1][0].startswith("%")]
    width, decimal = (2 if shape else 0) + has_values, marks.of(rows)
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {number}: expected {width} numbers, got {len(cells)}")
    flat = all_numbers(rows, decimal)
    table, lines = flat.reshape(-1, width), np.array([number for number, _ in rows], np.int32)
    if not shape:
        return np.empty((2, 0)), table[:, 0], lines.data
    places = table[:, :2]
    outside = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if outside.any():
        raise InputError(f"line {lines[outside.argmax()]}: no such place in a {shape} matrix")
    return places.T - 1, table[:, 2] if has_values else 1.0, lines.data
