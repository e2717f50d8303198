"""A DataFrame as terminal text, Markdown, CSV or LaTeX. A name is always shown, never obeyed."""

import csv
import io
import re

import pandas as pd

from symbench.errors import choose
from symbench.report.cells import GROUPS, cell, cells
from symbench.report.latex import latex
from symbench.wording import printable

STYLES = ("text", "markdown", "csv", "latex")


def format_table(frame: pd.DataFrame, style: str = "text") -> str:
    """Write a table as text.

    Parameters
    ----------
    frame
        Any table, such as a result of :func:`table` or :func:`ranking`.
    style
        "text", "markdown", "csv", which keeps every column and digit, or "latex", which is set to
        fit an article's page and needs the packages booktabs and longtable.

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
    return {"text": _text, "markdown": _markdown, "csv": _csv, "latex": latex}[style](frame)


def _text(frame: pd.DataFrame) -> str:
    """Write a table for a terminal.

    Each instance gets a block of its own, which keeps the lines short.
    """
    if "instance" not in frame or "method" not in frame or frame.empty:
        return _aligned(frame)
    keys = [name for name in GROUPS if name in frame]
    return "\n".join(
        f"{printable(', '.join(filter(None, key)))}\n"
        + _aligned(part.drop(columns=keys).dropna(axis=1, how="all"), "  ")
        for key, part in frame.groupby(keys, sort=False)
    )


def _aligned(frame: pd.DataFrame, indent: str = "") -> str:
    headings, rows, numeric = cells(frame)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines = (
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        )
        for row in [headings, *rows]
    )
    return "".join(f"{indent}{line.rstrip()}\n" for line in lines)


def _markdown(frame: pd.DataFrame) -> str:
    headings, rows, numeric = cells(frame)
    special = r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])"
    lines = [[re.sub(special, r"\\\g<0>", text) for text in row] for row in [headings, *rows]]
    lines.insert(1, ["--:" if right else "---" for right in numeric])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _csv(frame: pd.DataFrame) -> str:
    def inert(value: object) -> object:
        if isinstance(value, str):
            text = printable(value)
            return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
        return value if cell(value) else ""

    out = io.StringIO()
    rows = [frame.columns, *frame.itertuples(index=False, name=None)]
    csv.writer(out, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return out.getvalue()
