"""The Harwell–Boeing and Rutherford–Boeing formats: compressed columns in Fortran's fixed fields.

SciPy's reader takes only unsymmetric matrices, and few of the field formats in use.
"""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from scipy import sparse

from symbench.arrays import Array, Operator
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.text import numbers
from symbench.files.triplets import mirrored

_MIRRORS = {"u": 0, "r": 0, "s": 1, "h": 1, "z": -1}
_REFUSED = {"c": "complex entries", "q": "its values in another file", "e": "unassembled elements"}
_FORMAT = re.compile(
    r"\((?:(?P<scale>-?\d)P,?)?(?P<repeat>\d{0,4})\(?(?:(?P<inner_scale>-?\d)P,?)?"
    r"(?:[IFDG]|ES?)(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?))?"
)
_BLANK_SIGN = re.compile(r"(?<=[\d.][EeDd]) (?=\d)")
"""Fortran reads a blank in the place of an exponent's sign as a plus."""
_HEADER_COLUMNS = 70
"""Line 2 has its fields within these. Cards were numbered past them."""
_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d)")
"""Fortran drops the E to make room for three digits."""
_TOUCHING = re.compile(r"([EeDd][-+]\d+)(?=-)")


@dataclass(frozen=True)
class _Fields:
    per_line: int
    width: int
    decimals: int
    scale: int

    @classmethod
    def of(cls, text: str) -> "_Fields":
        if not (found := _FORMAT.match(text.upper().replace(" ", ""))):
            raise InputError(f"line 4: the Harwell–Boeing format {text[:40]!r} is not supported")
        scale = int(found["scale"] or found["inner_scale"] or 0)
        return cls(
            int(found["repeat"] or 1), int(found["width"]), int(found["decimals"] or 0), scale
        )

    def read(self, lines: list[str], line: int, declared: int) -> Array:
        """Read one block of numbers, as Fortran would.

        SciPy writes fields that are narrower than declared. Those are split at blanks instead.
        """
        lines = [_BLANK_SIGN.sub("+", text) for text in lines]
        rows = self._cut(lines, declared)
        if not self.fill(lines, declared):
            words = [_TOUCHING.sub(r"\1 ", text).split() for text in lines]
            rows = words if sum(map(len, words)) == declared else rows
        if (count := sum(map(len, rows))) != declared:
            raise InputError(f"line {line}: {declared:,} numbers are declared, {count:,} follow")
        rows = [[self._spelled_out(cell.strip()) for cell in cells] for cells in rows]
        return np.concatenate([[], *(numbers(row, ".") for row in enumerate(rows, line))])

    def fill(self, lines: list[str], declared: int) -> bool:
        """Whether a number ends at the end of each field, so that no digit can be missing."""
        cells = [cell for row in self._cut(lines, declared) for cell in row]
        return len(cells) == declared and all(
            len(cell) == self.width
            and " " not in _BLANK_SIGN.sub("+", cell).lstrip()
            and cell.strip()
            for cell in cells
        )

    def _cut(self, lines: list[str], declared: int) -> list[list[str]]:
        """The fields that Fortran would read. It ignores whatever follows them on a line."""
        rows = []
        for text in map(str.rstrip, lines):
            end = min(len(text), self.width * min(self.per_line, declared))
            rows.append([text[i : i + self.width] for i in range(0, end, self.width)])
            declared -= len(rows[-1])
        return rows

    def _spelled_out(self, cell: str) -> str:
        """Rewrite a field as Python reads numbers.

        A field with no point has one implied, and one with no exponent is scaled.
        """
        if not self.decimals and cell.isdecimal() and not self.scale:
            return cell
        digits, _, exponent = _EXPONENT.sub("E", cell.upper().replace("D", "E")).partition("E")
        if not re.fullmatch(r"([-+]?[0-9]{1,4})?", exponent):
            return cell
        power = int(exponent or -self.scale) - (0 if "." in digits else self.decimals)
        return f"{digits}E{power}"


def read_boeing(text: str) -> Operator:
    lines = text.split("\n")
    words = takewhile(str.isdecimal, lines[1][:_HEADER_COLUMNS].split()[1:])
    lengths = [int(word[:18]) for word in words]
    kind, *sizes = lines[2].lower().split()
    formats = re.findall(r"\((?:[^()]|\([^()]*\))*\)", lines[3])
    if refused := _REFUSED.get(kind[0]) or _REFUSED.get(kind[2]):
        raise InputError(
            f"line 3: this Harwell–Boeing matrix has {refused}, which is not supported"
        )
    parts = 2 if kind[0] == "p" else 3
    if min(len(lengths), len(formats)) < parts or sum(map(str.isdecimal, sizes[:3])) < 3:
        raise InputError("the Harwell–Boeing header is incomplete")
    (rows, columns, entries), mirror = (int(size[:18]) for size in sizes[:3]), _MIRRORS[kind[1]]
    limits.check_sparse((rows, columns), entries)
    if mirror and rows != columns:
        raise InputError("line 3: a symmetric matrix must be square")
    start = 5 if any(lengths[3:]) else 4  # Right-hand sides have a line of the header.
    read = []
    counts = (columns + 1, entries, entries)[:parts]
    for length, form, declared in zip(lengths, formats, counts, strict=False):
        fields = _Fields.of(form)
        read.append(fields.read(lines[start : start + length], start + 1, declared))
        start += length
    if start >= len(lines) and not fields.fill(lines[start - length : start], declared):
        raise InputError(
            "this Harwell–Boeing file seems cut short, within its last line. If it is whole, "
            "end that line"
        )
    starts, places = read[0] - 1, read[1] - 1
    if starts[0] or starts[-1] != entries or (np.diff(starts) < 0).any() or (starts % 1).any():
        raise InputError("the Harwell–Boeing column pointers do not ascend through the entries")
    if ((places < 0) | (places >= rows) | (places % 1 != 0)).any():
        raise InputError(f"a Harwell–Boeing row index lies outside 1 to {rows}")
    values = read[2] if parts == 3 else np.ones(entries)
    stored = sparse.csc_array((values, places.astype(int), starts.astype(int)), (rows, columns))
    if mirror and sparse.tril(stored, -1).nnz and sparse.triu(stored, 1).nnz:
        raise InputError("a symmetric Harwell–Boeing matrix must store one triangle, not both")
    return mirrored(stored.tocsr(), mirror)
