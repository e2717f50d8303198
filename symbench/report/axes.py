"""The matplotlib axes, curves and legends that figures share."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from symbench.errors import InputError
from symbench.report.charts import Curve
from symbench.report.looks import Style
from symbench.wording import printable

_NOTE_LETTERS_PER_INCH, _NOTE_LINE_INCHES = 17, 0.13
"""The letters to an inch, and the height of a line, in a note's type."""
_TITLE_LETTERS_PER_INCH, _TITLE_LINE_INCHES = 12, 0.2
_PANEL_INCHES, _NARROWEST_PANEL = 3.3, 2.0
"""A panel's usual width, and the least in which 8 pt labels leave room for the curves."""
_TEXT_INCHES = 4.7
"""The text of a one-column journal is at least this wide, and takes three panels in a row."""
_WIDEST = 50.0
"""Inches. A larger number was meant as millimetres or points."""
_ALMOST_LINEAR, _FEW_DECADES = 6, 100
"""Spans of a logarithmic axis that hold too few of the ticks 1, 2, 5, and too few powers of ten."""
_FEW_POINTS, _MARKERS_PER_CURVE = 12, 5
"""Markers on more points than the first would hide the line."""
_TRUETYPE: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Publishers reject matplotlib's default, which is Type 3."""


@dataclass(frozen=True)
class Layout:
    """How the user wants a figure set. :func:`symbench.figure` explains the fields."""

    width: float | None = None
    title: bool | str = True
    names: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.width is not None and not _NARROWEST_PANEL <= self.width <= _WIDEST:
            raise InputError(
                f"the width is in inches, from {_NARROWEST_PANEL:g} to {_WIDEST:g}, "
                f"got {self.width}"
            )
        for text in map(str, [self.title, *self.names.values()]):
            try:
                Text(text=text, figure=Figure()).get_window_extent()
            except ValueError:
                raise InputError(f"cannot typeset the mathematics in {text!r}") from None

    def name(self, method: str) -> str:
        """The text that stands for a method. Only the user's own may hold mathematics."""
        return self.names.get(method, plain(method))


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


class NotedFigure(Figure):
    """A figure that keeps its ``notes``, embeds real fonts, and shows itself in a notebook."""

    notes: Sequence[str] = ()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(_TRUETYPE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


def panels(
    count: int, title: str, notes: Sequence[str], layout: Layout, height: float | None = None
) -> tuple[NotedFigure, list[Axes]]:
    """A figure with up to three panels to a row, under its title and its notes in small type."""
    columns = 2 if count == 4 else min(count, 3)
    width = layout.width or _PANEL_INCHES * max(columns, 2)
    if width < _TEXT_INCHES:
        columns = min(columns, int(width / _NARROWEST_PANEL))
    rows = math.ceil(count / columns)
    height = height or min(_PANEL_INCHES, 1.0 + 0.45 * width / columns)
    figure = NotedFigure(figsize=(width, height * rows), layout="constrained")
    figure.notes = notes
    if layout.title:
        _add_heading(figure, plain(title) if layout.title is True else layout.title, notes)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axis in axes:
        axis.grid(alpha=0.25, linewidth=0.5)
        axis.set_axisbelow(True)
        axis.tick_params(which="both", labelsize=8)
        axis.xaxis.label.set_fontsize(9)
        axis.yaxis.label.set_fontsize(9)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _add_heading(figure: Figure, title: str, notes: Sequence[str]) -> None:
    width = figure.get_figwidth()
    lines = textwrap.wrap(plain(" ".join(notes)), int(_NOTE_LETTERS_PER_INCH * width))
    title_lines = math.ceil(len(title) / (_TITLE_LETTERS_PER_INCH * width))
    added = _TITLE_LINE_INCHES * title_lines + _NOTE_LINE_INCHES * len(lines)
    figure.set_figheight(figure.get_figheight() + added)
    # Empty lines in the title make the layout leave room for the notes.
    heading = figure.suptitle(title + "\n" * math.ceil(0.8 * len(lines)), fontsize=10, wrap=True)
    if lines:
        place: dict[str, Any] = {"xycoords": heading, "ha": "center", "va": "bottom"}
        figure.add_artist(Annotation("\n".join(lines), (0.5, 0), size=7, color="0.3", **place))


def legend(figure: Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """Put a legend under the panels, in as many columns as fit, and make room for it."""
    width, height = figure.get_size_inches()
    names = [_wrapped(name, int(_TITLE_LETTERS_PER_INCH * width)) for name, _ in entries]
    for rows in range(1, len(names) + 1):
        drawn = figure.legend(
            [handle for _, handle in entries],
            names,
            loc="outside lower center",
            ncols=math.ceil(len(names) / rows),
            frameon=False,
            fontsize=8,
            handlelength=3,
            handletextpad=0.5,
            columnspacing=1,
            labelspacing=0.3,
        )
        box = drawn.get_window_extent()
        if box.width <= width * figure.dpi or rows == len(names):
            figure.set_figheight(height + box.height / figure.dpi)
            return
        drawn.remove()


def _wrapped(name: str, letters: int) -> str:
    return name if "$" in name else textwrap.fill(name, letters)


def number_log_axis(axis: Axis, low: float, high: float) -> None:
    """Give a logarithmic axis several plain numbers as ticks, however short its span."""
    if high < _ALMOST_LINEAR * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_minor_locator(NullLocator())
    elif high < _FEW_DECADES * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: _plain_number(value))
    axis.set_minor_formatter(NullFormatter())


def _plain_number(value: float) -> str:
    digits, _, power = f"{value:.4g}".partition("e")
    if not power:
        return digits
    return f"$10^{{{int(power)}}}$" if digits == "1" else rf"${digits}\cdot10^{{{int(power)}}}$"


def draw(axis: Axes, curves: Sequence[Curve], styles: Mapping[str, Style], **extra: Any) -> None:
    """Draw curves on an axis.

    Short curves mark every point. Long ones get a few markers, staggered between curves.
    """
    for position, (method, x, y) in enumerate(curves):
        look = styles[method]
        gap = 1 if len(x) <= _FEW_POINTS else len(x) // _MARKERS_PER_CURVE
        if y.ndim == 2:
            axis.fill_between(x, y[0], y[2], color=look["color"], alpha=0.12, linewidth=0)
            y = y[1]
        axis.plot(x, y, markevery=(gap * position // len(curves), gap), **look, **extra)


def draw_on_log_axis(axis: Axes, curves: Sequence[Curve], styles: Mapping[str, Style]) -> None:
    """Plot on a logarithmic y axis. Exact zeros go in a shaded band, marked 0, below the rest."""
    values = np.concatenate([y.ravel() for _, _, y in curves] or [np.ones(1)])
    positive = values[np.isfinite(values) & (values > 0)]
    axis.set_yscale("log")
    if not (values == 0).any():
        draw(axis, curves, styles)
        return
    low, high = np.log10([positive.min(), positive.max()]) if positive.size else (0.0, 0.0)
    # Leave room for the margins within the range of a double.
    low, high = max(math.floor(low), -250), min(math.ceil(high), 250)
    margin = max(0.5, 0.06 * (high - low))
    zero = 10 ** (low - 2 * margin)
    draw(axis, [(method, x, np.where(y == 0, zero, y)) for method, x, y in curves], styles)
    ticks = MaxNLocator(6, integer=True).tick_values(low, max(high, low + 1))
    powers = [int(t) for t in ticks if low <= t <= high and positive.size]
    axis.set_yticks([zero, *(10.0**p for p in powers)], ["0", *(f"$10^{{{p}}}$" for p in powers)])
    axis.set_yticks([], minor=True)
    axis.axhspan(10 ** (low - 3 * margin), 10 ** (low - margin), color="0.92", zorder=0)
    axis.set_ylim(10 ** (low - 3 * margin), 10 ** (high + margin / 2))
