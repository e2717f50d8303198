"""The matplotlib axes, curves and legends that figures share."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator

from symbench.report.charts import Curve
from symbench.report.looks import Style
from symbench.wording import printable

_NOTE_LETTERS_PER_INCH, _NOTE_LINE_INCHES = 17, 0.13
"""At the size of a note's type."""


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


class _ShownFigure(Figure):
    """A notebook shows it as a picture, with no %matplotlib."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


def panels(
    count: int, title: str, notes: Sequence[str], *, height: float = 3.3
) -> tuple[Figure, list[Axes]]:
    """A figure with up to three panels to a row, and its notes in small type under its title."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width = max(3.3 * columns, 6.4)
    lines = textwrap.wrap(plain(" ".join(notes)), int(_NOTE_LETTERS_PER_INCH * width))
    size = width, height * rows + 0.4 + _NOTE_LINE_INCHES * len(lines)
    figure = _ShownFigure(figsize=size, layout="constrained")
    heading = figure.suptitle(plain(title), fontsize=11, wrap=True)
    if lines:
        # Empty lines in the title make the layout leave room.
        heading.set_text(heading.get_text() + "\n" * math.ceil(0.7 * len(lines)))
        place: dict[str, Any] = {"xycoords": heading, "ha": "center", "va": "bottom"}
        figure.add_artist(Annotation("\n".join(lines), (0.5, 0), size=7, color="0.3", **place))
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axis in axes:
        axis.grid(alpha=0.25, linewidth=0.5)
        axis.set_axisbelow(True)
        axis.tick_params(which="both", labelsize=8)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, styles: Mapping[str, Style]) -> None:
    names = list(styles)
    longest = max(map(len, names), default=1)
    columns = max(1, min(len(names), int(figure.get_figwidth() / (0.65 + 0.07 * longest))))
    rows = max(1, math.ceil(len(names) / columns))
    figure.set_figheight(figure.get_figheight() + 0.18 * (rows - 1))
    figure.legend(
        [Line2D([], [], **styles[name]) for name in names],
        [plain(name) for name in names],
        loc="outside lower center",
        ncols=max(1, math.ceil(len(names) / rows)),
        frameon=False,
        fontsize=8,
        handlelength=3.2,
        columnspacing=1.2,
    )


def draw(axis: Axes, curves: Sequence[Curve], styles: Mapping[str, Style], **extra: Any) -> None:
    """Short curves mark every point. Long ones get a few markers, staggered between curves."""
    for position, (method, x, y) in enumerate(curves):
        look, gap = styles[method], 1 if len(x) <= 12 else len(x) // 5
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
