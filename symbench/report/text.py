"""A DataFrame as terminal text, Markdown, CSV, JSON or LaTeX. Names are escaped."""

import json
import math
import re
import sys
import textwrap
from functools import cache
from itertools import zip_longest

import pandas as pd
from pandas.api.types import is_numeric_dtype

from symbench.errors import choose
from symbench.report.cells import GROUPS, cell, cells
from symbench.report.latex import latex
from symbench.wording import printable

STYLES = ("text", "markdown", "csv", "json", "latex")
_NARROWEST_TEXT = 16
"""A column of text is wrapped to fit a terminal, but not to fewer letters than this."""
_GAP = "  "
_MARKUP = re.compile(r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])")


def format_table(frame: pd.DataFrame, style: str = "text") -> str:
    """Write a table as text.

    Parameters
    ----------
    frame
        Any table, such as a result of :func:`table` or :func:`ranking`.
    style
        "text", "markdown", "csv" or "json", which keep every column and digit, or "latex", which
        is set to fit an article's page and needs the packages booktabs and longtable.

    Returns
    -------
    str
        The table's lines, as one string.

    Raises
    ------
    InputError
        If the style is unknown.

    Examples
    --------
    >>> latex = sb.format_table(sb.ranking("results/demo"), "latex")
    """
    style = choose("table format", style, STYLES)
    if any(frame.index.names):
        frame = frame.reset_index()
    writers = {"text": _text, "markdown": _markdown, "csv": _csv, "json": _json, "latex": latex}
    return writers[style](frame)


def fitted(frame: pd.DataFrame, width: int) -> str:
    """Write a table for a terminal of this width.

    First headings and long texts are wrapped, and then the table is divided.
    """
    return _text(frame, width)


def _text(frame: pd.DataFrame, width: int = sys.maxsize) -> str:
    return "\n".join(
        (f"{textwrap.fill(heading, width)}\n" if indent else "") + _aligned(part, indent, width)
        for heading, part, indent in _blocks(frame, width < sys.maxsize)
    )


def _blocks(frame: pd.DataFrame, is_fitted: bool) -> list[tuple[str, pd.DataFrame, str]]:
    """The parts of a table, each with its heading and its indent.

    Each instance gets a block of its own, which keeps the lines short. To fit a terminal, so does
    each kind of problem in a table of effects.
    """
    keys = []
    if is_fitted and {"problem", "factor"} <= set(frame):
        keys = ["problem"]
    elif {"instance", "method"} <= set(frame):
        keys = [name for name in GROUPS if name in frame]
    if frame.empty or not keys:
        return [("", frame, "")]
    blocks = []
    for key, part in frame.groupby(keys, sort=False):
        heading = printable(", ".join(filter(None, key)))
        blocks.append((heading, part.drop(columns=keys).dropna(axis=1, how="all"), "  "))
    return blocks


def _aligned(frame: pd.DataFrame, indent: str = "", width: int = sys.maxsize) -> str:
    """A table in aligned columns. If it is too wide, it is wrapped, and then divided."""
    headings, rows, numeric = cells(frame)
    room, widths = width - len(indent), _widths([headings, *rows])
    if _total(widths) > room:  # A heading such as off_manifold can take two lines.
        widths = _widths([[max(heading.split("_"), key=len) for heading in headings], *rows])
        headings = [heading.replace("_", " ") for heading in headings]
    texts = [place for place, is_number in enumerate(numeric) if not is_number]
    while texts and _total(widths) > room:
        if widths[widest := max(texts, key=widths.__getitem__)] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1
    lines = []
    for places in _divided(widths, room):
        for row in [headings, *rows]:
            pieces = [_wrapped(row[place], widths[place]) for place in places]
            for line in zip_longest(*pieces, fillvalue=""):
                padded = (
                    text.rjust(widths[place]) if numeric[place] else text.ljust(widths[place])
                    for text, place in zip(line, places, strict=True)
                )
                lines.append(f"{indent}{_GAP.join(padded).rstrip()}\n")
    return "".join(lines)


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _total(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrapped(text: str, width: int) -> list[str]:
    return [text] if len(text) <= width else textwrap.wrap(text, width, break_on_hyphens=False)


def _divided(widths: list[int], room: int) -> list[list[int]]:
    """Divide a table's columns into parts that fit the room. Each part repeats column 0."""
    parts = [[0]] if widths else []
    for place in range(1, len(widths)):
        last = parts[-1]
        would_overflow = _total([widths[column] for column in [*last, place]]) > room
        if would_overflow and len(last) > 1:
            parts.append([0])
        parts[-1].append(place)
    return parts


def _json(frame: pd.DataFrame) -> str:
    """A list with an object for each row. NaN is null, and an infinity is the largest double."""

    def plain(value: object) -> object:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, float) and not math.isnan(value):
            return max(min(value, sys.float_info.max), -sys.float_info.max)
        return None if pd.isna(value) is True else value

    rows = (
        dict(zip(map(str, frame), map(plain, row), strict=True)) for row in frame.to_numpy(object)
    )
    return "[" + ",\n ".join(json.dumps(row, default=str) for row in rows) + "]\n"


def escape_markdown(text: object) -> str:
    """A text on one line, in which nothing counts as markup."""
    return _MARKUP.sub(r"\\\g<0>", printable(text))


def _markdown(frame: pd.DataFrame) -> str:
    headings, rows, numeric = cells(frame)
    lines = [list(map(escape_markdown, row)) for row in [headings, *rows]]
    lines.insert(1, ["--:" if right else "---" for right in numeric])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _csv(frame: pd.DataFrame) -> str:
    """A text that a spreadsheet would take for a formula gets an apostrophe."""

    @cache
    def escaped(text: str) -> str:
        text = printable(text)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    def written(value: object) -> object:
        if isinstance(value, str):
            return escaped(value)
        return value if cell(value) else ""

    columns = [
        column if is_numeric_dtype(column) else column.astype(object).map(written)
        for _, column in frame.items()
    ]
    table = pd.DataFrame(dict(enumerate(column.reset_index(drop=True) for column in columns)))
    return table.to_csv(header=list(map(written, frame.columns)), index=False, lineterminator="\n")
