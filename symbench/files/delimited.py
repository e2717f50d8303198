"""Dense matrices in delimited text, perhaps with a title, a header row and an index column."""

import csv
import re

import numpy as np

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.files import limits
from symbench.files.text import NumberedRow, decimal_mark, is_numeric, numbers
from symbench.files.triplets import looks_like_node_list, looks_like_triplets

_INDEX_NAMES = {"", "index", "id", "row", "#", "unnamed: 0"}
_UNIT = re.compile(r"\[(1|\D*|.*[^\W\d_].*)\]|\((1|\D+|1/.*)\)|1/[^\W\d_].*|10\^.*[^\W\d_].*")
_SYMBOL = re.compile(r"[^\W\d_]|[%°‰\ufffd]")
_NO_UNIT = ("", "-", "–")
_MISSING = {"na", "n/a", "#n/a", "null", "none", "-", "?"}
_SIZE_LINE_ADVICE = (
    ". If it gives the matrix's size, set header to true, or begin it and any title with #."
)


def read_delimited(
    text: str, decimal: str | None, header: bool | None, index: bool | None, triplets: object
) -> Array:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if re.search(r"[^\s,;|\"]", line) and not re.match(r"\s*(#(?![A-Z/]+[0-9]?[/!?A])|%)", line)
    ]
    if not lines:
        raise InputError("the file holds no numbers")
    delimiter = _delimiter([line for _, line in lines[1:][-20:] or lines])
    rows = [(number, _split(line, delimiter, number)) for number, line in lines]
    titles = _count_titles(rows, header)
    if header and triplets and _is_size_line(rows[titles:]):
        titles += 1
    labels, rows = rows[titles - 1][1] if titles else None, rows[titles:]
    if labels and rows and _are_units(rows[0][1]):
        rows = rows[1:]
    if not rows:
        raise InputError(f"line {lines[-1][0]}: the file ends before any row of numbers")
    rows = _without_empty_edges(rows, labels)
    if not index and _lists_entries(rows, triplets):
        header, index = False, False  # Rows and columns count, as labels do.
    labels, rows = _without_numeric_header(rows, labels, header)
    _require_even_rows(rows)
    limits.check_dense((len(rows), len(rows[0][1])))
    skip = int(_has_index(rows, labels) if index is None else index)
    rows = [(number, cells[skip:]) for number, cells in rows]
    decimal = decimal or decimal_mark(rows, points_may_group=delimiter == ";")
    return np.array([numbers(row, decimal, 1 + skip) for row in rows])


def _delimiter(lines: list[str]) -> str | None:
    """Tell the delimiter. None stands for any white space."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    for delimiter in ";|":
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    # Commas with only digits around them are decimal marks if white space separates the cells.
    spaced = 2 * sum(bool(re.search(r"[0-9.]\s+[-+−0-9.]", line)) for line in bare) > len(bare)
    if not spaced and any("," in line for line in bare):
        return ","
    tabbed = any("\t" in line for line in bare)
    return "\t" if tabbed and not any(re.search(r"[0-9] +[-+0-9]", x) for x in bare) else None


def _split(line: str, delimiter: str | None, number: int) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        line = line if delimiter else " ".join(line.split())
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def _count_titles(rows: list[NumberedRow], header: bool | None) -> int:
    """How many leading lines are words. A damaged first row of numbers must not pass for one."""
    width = len(rows[-1][1])
    for position, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        words = [c for c in filled if re.search(r"[^\W\d_]|\ufffd", c) and not _is_value(c)]
        if position and _are_units(cells) and any(map(_is_value, cells)):
            return position
        # Only the very first line may begin with a number and still be words.
        has_values = any(map(_is_value, filled if position else filled[1:]))
        if not words or (len(filled) >= width - 1 and has_values):
            return 1 if header and position == 0 else position
    return len(rows)


def _is_size_line(rows: list[NumberedRow]) -> bool:
    """Whether the first row is whole numbers, and not as many as in the next row."""
    return len(rows) > 1 and len(rows[0][1]) != len(rows[1][1]) and "".join(rows[0][1]).isdecimal()


def _are_units(cells: list[str]) -> bool:
    """Whether a row holds units, such as [m], 1/s and -.

    A damaged row of numbers must not pass for units.
    """
    units = [cell for cell in cells if cell not in (*_NO_UNIT, "1")]
    are_units = all(_UNIT.fullmatch(u) or (_SYMBOL.match(u) and not _is_value(u)) for u in units)
    return are_units and ("1" not in cells or len(units) > cells.count("1"))


def _lists_entries(rows: list[NumberedRow], triplets: object) -> bool:
    """Whether each row may be the place of an entry, and then its value."""
    width = len(rows[-1][1])
    if triplets is False or width not in (3, 5):
        return False
    if triplets and width == 3:
        return True
    if not all(
        len(cells) == width and all(cell.removeprefix("-").isdecimal() for cell in cells[:-1])
        for _, cells in rows
    ):
        return False
    # The values only matter to a square table, which the caller judges again.
    table = np.array([[*map(float, cells[:-1]), line + 0.5] for line, cells in rows])
    return looks_like_triplets(table) or looks_like_node_list(table)


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or cell.lower() in _MISSING or bool(re.match(r"[-+(]*[0-9]", cell))


def _without_empty_edges(rows: list[NumberedRow], labels: list[str] | None) -> list[NumberedRow]:
    """Drop columns at either side that are empty throughout, as a closing delimiter makes.

    One that has a heading, or would make the matrix square, is missing data and stays.
    """
    for edge, rest in ((-1, slice(-1)), (0, slice(1, None))):
        while not any(cells[edge] for _, cells in rows):
            width = len(rows[0][1])
            if width == len(rows) or (labels and len(labels) == width and labels[edge]):
                break
            rows = [(number, cells[rest]) for number, cells in rows]
    return rows


def _without_numeric_header(
    rows: list[NumberedRow], labels: list[str] | None, header: bool | None
) -> tuple[list[str] | None, list[NumberedRow]]:
    """Take off pandas' default header 0, 1, 2, ..."""
    (line, first), rest = rows[0], rows[1:]
    if header is not None or not rest:
        return labels, rows
    width = len(rest[0][1])
    cornered = first[0].lower() in _INDEX_NAMES or len(first) == width - 1
    column = [cells[0] for _, cells in rest]
    indexed = _counts(column) or not any(map(_is_value, column)) or first[:2] == ["", "0"]
    if cornered and indexed and _counts(first[-(width - 1) :]) and width > 2:
        return ["", *first[-(width - 1) :]], rest
    if not _counts(first) or len(first) != width or (labels and len(labels) == width):
        return labels, rows
    # Every matrix that symbench takes is square or has an even number of rows.
    as_data, as_header = (height % 2 == 0 or height == width for height in (len(rows), len(rest)))
    if as_header and (not as_data or _written_as_reals(rest)):
        return first, rest
    if as_data and not as_header:
        return labels, rows
    raise InputError(f"line {line}: this may be a header or data. Set header to true or false.")


def _require_even_rows(rows: list[NumberedRow]) -> None:
    widths = [len(cells) for _, cells in rows]
    usual = max(dict.fromkeys(widths), key=widths.count)
    for line, cells in rows:
        if len(cells) != usual:
            advice = _SIZE_LINE_ADVICE if line == rows[0][0] else ""
            raise InputError(
                f"line {line}: the row is ragged, with {len(cells)} cells where others have "
                f"{usual}{advice}"
            )


def _has_index(rows: list[NumberedRow], labels: list[str] | None) -> bool:
    column, width = [cells[0] for _, cells in rows], len(rows[0][1])
    if width < 2:
        return False
    if all(cell and not _is_value(cell) for cell in column):
        return True
    if labels and len(labels) >= width and labels[0].lower() in _INDEX_NAMES and labels[width - 1]:
        return True
    if not _counts(column) or width == len(rows):
        return False
    if width - 1 == len(rows) or _written_as_reals([(n, cells[1:]) for n, cells in rows]):
        return True
    raise InputError(
        f"line {rows[0][0]}: the first column counts the rows, so it may be an index or data. "
        "Set index to true or false."
    )


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 1 and any(
        cells == [str(i) for i in range(first, first + len(cells))] for first in (0, 1)
    )


def _written_as_reals(rows: list[NumberedRow]) -> bool:
    return all(re.search(r"[.,eEdD]", cell) for _, cells in rows for cell in cells)
