"""How precise a matrix is, to judge by the digits with which its text was printed."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from symbench.arrays import EPS, Array, Operator

_SHORT, _FULL = 4, 16
"""Values of at most 4 significant digits were typed in and are exact. With 16, none is lost."""
_PIECES, _PIECE_BYTES = 16, 2**13
"""A longer file is sampled in this many places. One program prints all its numbers alike."""
_MOST_VALUES = 100_000
"""Among so many entries, those of a rounded matrix are never all short."""
_NUMBER = rb"(?<!\d)(?<![eEdD][-+ ])(\d*)%s(\d+)([eEdD]?)"


def printed_rounding(path: Path, matrix: Operator) -> float:
    """The largest relative error that printing has left in the entries of a text file's matrix."""
    entries = matrix.data if sparse.issparse(matrix) else matrix[matrix != 0]
    if len(_long(entries[:: 1 + len(entries) // _MOST_VALUES])) < 2:
        return EPS
    text = _sample(path)
    mark = rb"\." if re.search(rb"\.\d", text) or not re.search(rb"\d[;\t |]|\d\"", text) else b","
    numbers = re.findall(_NUMBER % mark, text)
    digits = max((len((whole + part).lstrip(b"0")) for whole, part, _ in numbers), default=0)
    if not _SHORT < digits < _FULL:
        return EPS
    rounding = 5 * 10.0**-digits
    # With a fixed number of decimals, as from %.6f, the small entries have fewer digits.
    decimals = {len(part) for _, part, _ in numbers}
    is_fixed = len(decimals) <= 2 and not any(exponent for *_, exponent in numbers)
    if is_fixed and len(diagonal := _long(matrix.diagonal())):
        rounding = max(rounding, 0.5 * 10.0 ** -max(decimals) / diagonal.min())
    return float(rounding)


def _long(values: Array) -> Array:
    """The different magnitudes that have more than _SHORT digits."""
    sizes = np.unique(np.abs(values[np.abs(values) > 1e-300]))
    shifted = sizes / 10.0 ** (np.floor(np.log10(sizes)) + 1 - _SHORT)
    return sizes[np.abs(shifted - np.round(shifted)) > 8 * EPS * shifted]


def _sample(path: Path) -> bytes:
    """Pieces from all over a file, without its comments, and without the zero bytes of UTF-16."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _PIECES * _PIECE_BYTES:
            pieces = [file.read()]
        else:
            pieces = []
            for start in np.linspace(0, size - _PIECE_BYTES, _PIECES, dtype=int):
                file.seek(start)
                # A piece may begin or end within a number.
                pieces.append(file.read(_PIECE_BYTES).strip(b"0123456789.,+-eEdD\0"))
    return re.sub(rb"[#%][^\r\n]*", b"", b"\n".join(pieces).replace(b"\0", b""))
