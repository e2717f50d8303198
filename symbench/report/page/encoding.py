"""Tables, charts and looks as plain data for the page's scripts."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.report.cells import INTERVAL, column_cells, has_intervals, interval_cells
from symbench.report.charts import Chart, Curve, NothingToDraw, Panel
from symbench.report.looks import is_users, styles
from symbench.report.series import middle
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.store.identity import MethodId
from symbench.wording import printable

Data = dict[str, Any]

_MOST_STEPS = 100
"""The steps kept of a profile's curve. Dropping the rest moves it by at most 1% of its height."""
_MOST_VALUES, _FEWEST_PROBLEMS = 6000, 150
"""Head to head, a larger study shows an even sample of its problems. More marks would overlap."""
_X_DIGITS, _Y_DIGITS, _BAND_DIGITS, _WORK_DIGITS, _ALL_DIGITS = 4, 3, 2, 5, 9
"""Significant digits of a point in a chart. Counts, and values on a linear axis, need them all."""
_SHARES = np.linspace(0, 1, _MOST_STEPS)
_MARKERS = {
    "o": ("circle", 0), "s": ("square", 0), "D": ("square", 45), "d": ("diamond", 0),
    "^": ("triangle", 0), "<": ("triangle", 90), "v": ("triangle", 180), ">": ("triangle", 270),
    "P": ("plus", 0), "X": ("plus", 45), "*": ("star", 0), "p": ("diamond", 90),
    "h": ("hex", 30), "H": ("hex", 0),
}  # fmt: skip
"""For each of matplotlib's markers, Bokeh's and the degrees to turn it by."""
_FEW_VALUES = 60
"""Python rounds fewer values sooner than NumPy does."""
_DASH_PIXELS, _LINE_PIXELS = 2, 1.35
"""Pixels on the page for a unit of matplotlib's dashes, and for a point of line width."""
_EXACT = 2**53
"""JavaScript holds whole numbers exactly up to this."""


def dumps(data: object) -> bytes:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).encode()


def table(frame: pd.DataFrame) -> Data:
    """Each cell as the command line prints it, and a number also in full, to sort and download.

    ``shown`` names the columns to show, in order. A ranking's ratio comes first, for a phone.
    """
    columns: dict[str, Data] = {}
    for name, kind, values in zip(frame, frame.dtypes, frame.to_numpy(object).T, strict=True):
        column = columns[name] = {
            "name": printable(name),
            "text": column_cells(name, values.tolist()),
        }
        if kind.kind in "iuf":
            column["values"] = [_in_full(value) for value in values.tolist()]
    shown = [column["name"] for column in columns.values()]
    if has_intervals(frame):
        text = interval_cells(columns["low"]["text"], columns["high"]["text"])
        columns[INTERVAL] = {**columns["low"], "name": INTERVAL, "text": text, "is_derived": True}
        place = 1 if shown[0] == "method" else shown.index("ratio")
        shown = [name for name in shown if name not in ("ratio", "low", "high")]
        shown[place:place] = "ratio", INTERVAL
    notes = [printable(note) for note in frame.attrs.get("notes", [])]
    return {"columns": list(columns.values()), "shown": shown, "notes": notes}


def drawn(drawing: Callable[..., Chart], *arguments: Any, points: int | None = None) -> list[Data]:
    """The chart that a function makes of these arguments, or nothing if there is none to draw.

    A curve keeps at most this many ``points``.
    """
    try:
        chart = drawing(*arguments)
    except NothingToDraw:
        return []
    panels = [_panel(panel, points) for panel in chart.panels]
    notes = list(map(printable, chart.notes))
    return [{"title": printable(chart.title), "panels": panels, "notes": notes}]


def head_to_head(matrix: WorkMatrix) -> Data:
    """Each method's work on each problem, from which the page sets any two head to head.

    The work is null where the method was not run, and 0 where it missed the target.
    """
    with np.errstate(invalid="ignore"):
        work = np.exp(np.log(matrix.values).mean(axis=1))  # By contest, so by hardware too.
    kinds, names = pd.factorize(matrix.work.take(matrix.first_runs)["problem"])
    most = max(_MOST_VALUES // max(len(matrix.methods), 1), _FEWEST_PROBLEMS)
    shown = np.unique(np.linspace(0, len(work) - 1, min(len(work), most)).round().astype(int))
    columns = _rounded(np.where(np.isinf(work), 0, work)[shown].T, _WORK_DIGITS)
    return {
        "work": list(zip(matrix.methods, columns, strict=True)),
        "kinds": kinds[shown].tolist(),
        "kind_names": list(map(printable, names)),
        "problems": len(work),
    }


def looks(methods: Mapping[str, MethodId]) -> list[Data]:
    """Each method's name, and how it is drawn."""
    found = []
    for name, style in styles(methods).items():
        dashes = () if isinstance(style["linestyle"], str) else style["linestyle"][1]
        line = {"fill": style["markerfacecolor"], "dash": [round(_DASH_PIXELS * n) for n in dashes]}
        line["is_own"] = is_users(methods[name])
        line["width"] = round(_LINE_PIXELS * style["linewidth"], 1)
        found.append(
            {"name": name, "text": printable(name)} | marker(style["color"], style["marker"]) | line
        )
    return found


def marker(colour: str, symbol: str) -> Data:
    name, angle = _MARKERS[symbol]
    return {"colour": colour, "fill": colour, "marker": name, "angle": angle}


def _panel(panel: Panel, points: int | None) -> Data:
    curves = [_curve(_coarser(curve, points), panel) for curve in panel.curves]
    names = list(map(printable, panel.tick_names))
    missed = [_curve(curve, panel) for curve in panel.missed]
    texts = {"title": printable(panel.title), "tick_names": names}
    return vars(panel) | texts | {"curves": curves, "missed": missed}


def _coarser(curve: Curve, points: int | None) -> Curve:
    """A curve with at most this many points, evenly chosen."""
    method, x, y = curve
    if points is None or len(x) <= points:
        return curve
    kept = np.arange(points) * (len(x) - 1) // (points - 1)
    return method, x[kept], y[..., kept]


def _curve(curve: Curve, panel: Panel) -> Data:
    """A curve as JSON data, with no more points and digits than its panel can show."""
    method, x, y = curve
    if panel.is_profile and len(x) > _MOST_STEPS:
        kept = np.searchsorted(y, y[0] + (y[-1] - y[0]) * _SHARES)
        kept = np.unique(np.append(kept.clip(max=len(x) - 1), len(x) - 1))
        x, y = x[kept], y[kept]
    is_count, is_linear = (x == x.round()).all(), not (panel.ylog or panel.is_profile)
    data = {"method": method, "x": _rounded(x, _ALL_DIGITS if is_count else _X_DIGITS)}
    shared = _shared_digits(middle(y))
    data["y"] = _rounded(middle(y), shared + (_ALL_DIGITS if is_linear else _Y_DIGITS))
    if y.ndim == 2:
        digits = _Y_DIGITS if panel.is_sweep else _BAND_DIGITS
        if is_linear:
            digits = _ALL_DIGITS
        data |= {"low": _rounded(y[0], shared + digits), "high": _rounded(y[2], shared + digits)}
    return data


def _shared_digits(values: Array) -> int:
    """The leading digits in which a curve's values agree. Its axis shows only those after them."""
    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive) or positive.min() < positive.max() / 2:
        return 0
    spread = max(np.ptp(positive) / positive.max(), 10.0**-_ALL_DIGITS)
    return math.ceil(-math.log10(spread))


def _rounded(values: Array, digits: int) -> Any:
    """Nested lists of numbers with some significant digits, and None for any that is not finite."""
    if values.size < _FEW_VALUES and values.ndim == 1:
        form = f"%.{digits}g"
        return [float(form % value) if math.isfinite(value) else None for value in values.tolist()]
    with np.errstate(all="ignore"):
        decimals = digits - 1 - np.floor(np.log10(np.abs(values)))
        shift = np.nan_to_num(decimals, posinf=0).clip(-300, 300)  # Within a double's range.
        # Only whole powers of ten are exact, so that the result prints with few digits.
        up, down = 10.0 ** np.maximum(shift, 0), 10.0 ** np.maximum(-shift, 0)
        rounded = (values * up / down).round() / up * down
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def _in_full(value: Any) -> float | str | None:
    """Encode a number with all its digits.

    JSON has no infinity, and JavaScript would round a long seed. Those go as text.
    """
    if value is pd.NA or math.isnan(value):
        return None
    return value if abs(value) < _EXACT else str(value)
