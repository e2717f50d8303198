"""Tables, charts and looks as plain data for the page's scripts."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.report.charts import Chart, Curve, Panel
from symbench.report.looks import Style
from symbench.report.series import middle
from symbench.report.text import column_cells
from symbench.wording import printable

Data = dict[str, Any]

_MOST_STEPS = 100
"""Of a profile's curve. Leaving out the others moves it by at most a hundredth of its height."""
_X_DIGITS, _Y_DIGITS, _BAND_DIGITS, _ALL_DIGITS = 4, 3, 2, 9
"""Significant digits of a point in a chart. Counts, and values on a linear axis, need them all."""
_MARKERS = {
    "o": ("circle", 0), "s": ("square", 0), "D": ("square", 45), "d": ("diamond", 0),
    "^": ("triangle", 0), "<": ("triangle", 90), "v": ("triangle", 180), ">": ("triangle", 270),
    "P": ("plus", 0), "X": ("plus", 45), "*": ("star", 0), "p": ("diamond", 90),
    "h": ("hex", 30), "H": ("hex", 0),
}  # fmt: skip
"""For each of matplotlib's markers, Bokeh's and the degrees to turn it by."""
_DASH_PIXELS = 2
_EXACT = 2**53


def dumps(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def table(frame: pd.DataFrame) -> Data:
    """Each cell as the command line prints it, and a number also in full, to sort and download."""
    columns = []
    for name, column in frame.items():
        values = column.tolist()
        entry: Data = {"name": printable(name), "text": column_cells(name, values)}
        if column.dtype.kind in "iuf":
            entry["values"] = [_in_full(value) for value in values]
        columns.append(entry)
    return {"columns": columns, "notes": [printable(n) for n in frame.attrs.get("notes", [])]}


def chart(drawn: Chart) -> Data:
    panels, notes = list(map(_panel, drawn.panels)), list(map(printable, drawn.notes))
    return {"title": printable(drawn.title), "panels": panels, "notes": notes}


def look(own: Style) -> Data:
    marker, angle = _MARKERS[own["marker"]]
    dashes = () if isinstance(own["linestyle"], str) else own["linestyle"][1]
    return {
        "colour": own["color"],
        "fill": own["markerfacecolor"],
        "dash": [round(_DASH_PIXELS * length) for length in dashes],
        "marker": marker,
        "angle": angle,
    }


def _panel(panel: Panel) -> Data:
    curves = [_curve(curve, panel) for curve in panel.curves]
    return vars(panel) | {"title": printable(panel.title), "curves": curves}


def _curve(curve: Curve, panel: Panel) -> Data:
    method, x, y = curve
    if panel.is_profile and len(x) > _MOST_STEPS:
        kept = np.searchsorted(y, np.linspace(y[0], y[-1], _MOST_STEPS))
        kept = np.unique([*kept, len(x) - 1])
        x, y = x[kept], y[kept]
    is_count, is_linear = (x == np.round(x)).all(), not (panel.ylog or panel.is_profile)
    data = {"method": method, "x": _rounded(x, _ALL_DIGITS if is_count else _X_DIGITS)}
    data["y"] = _rounded(middle(y), _ALL_DIGITS if is_linear else _Y_DIGITS)
    if y.ndim == 2:
        digits = _ALL_DIGITS if is_linear else _BAND_DIGITS
        data |= {"low": _rounded(y[0], digits), "high": _rounded(y[2], digits)}
    return data


def _rounded(values: Array, digits: int) -> list[float | None]:
    form = f"%.{digits}g"
    return [float(form % value) if math.isfinite(value) else None for value in values.tolist()]


def _in_full(value: Any) -> float | str | None:
    """JSON has no infinity, and JavaScript would round a long seed. Those go as text."""
    if value is pd.NA or math.isnan(value):
        return None
    return value if abs(value) < _EXACT else str(value)
