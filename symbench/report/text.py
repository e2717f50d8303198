"""A DataFrame as terminal text, Markdown, CSV or LaTeX. A name is always shown, never obeyed."""

import csv
import io
import math
import re
from numbers import Real

import pandas as pd

from symbench.errors import choose
from symbench.wording import printable

STYLES = ("text", "markdown", "csv", "latex")


def format_table(frame: pd.DataFrame, style: str = "text") -> str:
    """Render a table. CSV keeps every digit, and LaTeX needs the booktabs package."""
    style = choose("table format", style, STYLES)
    if any(frame.index.names):
        frame = frame.reset_index()
    return {"text": _text, "markdown": _markdown, "csv": _csv, "latex": _latex}[style](frame)


def cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headings, the rows as text, and which columns are numbers."""
    columns = [column_cells(name, column.tolist()) for name, column in frame.items()]
    numeric = [kind.kind in "iuf" for kind in frame.dtypes]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return [printable(name) for name in frame.columns], rows, numeric


def column_cells(name: object, values: list[object]) -> list[str]:
    digits = 8 if name == "cost" else 3
    return [cell(value, digits) for value in values]


def cell(value: object, digits: int = 3) -> str:
    if isinstance(value, float):
        return _number(value, digits)
    if isinstance(value, str):
        return printable(value)
    if value is None or value is pd.NA:
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return _number(float(value), digits) if isinstance(value, Real) else printable(value)


def _number(number: float, digits: int) -> str:
    if math.isnan(number):
        return ""
    if number.is_integer() and abs(number) < 1e9:
        return str(int(number))
    if 1e-2 <= abs(number) < 1e6:
        return f"{number:.{max(digits, len(str(int(abs(number)))))}g}"
    return f"{number:.2e}"


def _text(frame: pd.DataFrame) -> str:
    """Each instance gets a block of its own, which keeps the lines short."""
    if "instance" not in frame or "method" not in frame or frame.empty:
        return _aligned(frame)
    keys = [name for name in ("instance", "hardware", "budget") if name in frame]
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


_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
}


def _latex(frame: pd.DataFrame) -> str:
    headings, rows, numeric = cells(frame)

    def typeset(text: str, number: bool) -> str:
        if not (number and text):
            return text.translate(str.maketrans(_LATEX))
        power = re.sub(r"e([-+]\d+)", lambda m: rf"\cdot10^{{{int(m[1])}}}", text)
        return "$" + power.replace("inf", r"\infty") + "$"

    head = " & ".join(typeset(text, False) for text in headings)
    body = (" & ".join(map(typeset, row, numeric)) + r" \\" for row in rows)
    layout = "".join("r" if right else "l" for right in numeric)
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", head + r" \\", r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
