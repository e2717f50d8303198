"""A table's values as the text that a reader sees."""

import math
from numbers import Real

import pandas as pd

from symbench.wording import digits_to_tell, printable

INTERVAL = "95% interval"
"""The heading under which a reader sees the columns ``low`` and ``high``."""
GROUPS = ("instance", "hardware", "budget")
"""The columns whose values head a group of a table's rows."""


def cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The headings, the rows as text, and which columns are numbers.

    The two ends of an interval become one column.
    """
    headings, columns, is_number = [], [], []
    joins_ends = has_intervals(frame)
    for name, column in frame.items():
        texts = column_cells(name, column.tolist())
        if joins_ends and name == "high":
            continue
        if joins_ends and name == "low":
            headings.append(INTERVAL)
            columns.append(interval_cells(texts, column_cells("high", frame["high"].tolist())))
            is_number.append(True)
        else:
            headings.append(printable(name))
            columns.append(texts)
            is_number.append(column.dtype.kind in "iuf")
    rows = [list(row) for row in zip(*columns, strict=True)]
    return headings, rows, is_number


def has_intervals(frame: pd.DataFrame) -> bool:
    return all(name in frame.columns for name in ("ratio", "low", "high"))


def interval_cells(lows: list[str], highs: list[str]) -> list[str]:
    """Write each interval as two ends with "to" between.

    Empty where there is no interval, as for the leader against itself.
    """
    ends = zip(lows, highs, strict=True)
    return [
        "" if (low, high) in (("", ""), ("1", "1")) else f"{low} to {high}" for low, high in ends
    ]


def column_cells(name: object, values: list[object]) -> list[str]:
    if name in ("low", "high"):  # An end that reads as 1 would seem to contradict its verdict.
        return [
            cell(end, digits_to_tell(end, 1, 3) if isinstance(end, float) else 3) for end in values
        ]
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
    """A number to some significant digits. Whole ones stay whole, and extreme ones get a power."""
    if math.isnan(number):
        return ""
    if number.is_integer() and abs(number) < 1e9:
        return str(int(number))
    rounded = abs(float(f"{number:.{digits}g}"))  # Rounding can carry it to the next power of ten.
    if not 1e-2 <= rounded < 1e6:
        return f"{number:.{digits - 1}e}"
    return f"{number:.0f}" if rounded >= 10**digits else f"{number:.{digits}g}"
