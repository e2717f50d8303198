"""The matplotlib axes, curves and legends that figures share."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from symbench.report.charts import Curve
from symbench.report.looks import style
from symbench.results.analysis.labels import in_order, printable


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


class _ShownFigure(Figure):
    """A notebook shows it as a picture, with no %matplotlib."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


def panels(count: int, title: str, *, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    """A figure with up to three panels to a row."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = _ShownFigure(
        figsize=(max(3.3 * columns, 6.4), height * rows + 0.4), layout="constrained"
    )
    figure.suptitle(plain(title), fontsize=11, wrap=True)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axis in axes:
        axis.grid(alpha=0.25, linewidth=0.5)
        axis.set_axisbelow(True)
        axis.tick_params(which="both", labelsize=8)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, methods: Iterable[str]) -> None:
    names = in_order(methods)
    longest = max(map(len, names), default=1)
    columns = max(1, min(len(names), int(figure.get_figwidth() / (0.65 + 0.07 * longest))))
    rows = max(1, math.ceil(len(names) / columns))
    figure.set_figheight(figure.get_figheight() + 0.18 * (rows - 1))
    figure.legend(
        [Line2D([], [], **style(name)) for name in names],
        [plain(name) for name in names],
        loc="outside lower center",
        ncols=max(1, math.ceil(len(names) / rows)),
        frameon=False,
        fontsize=8,
        handlelength=3.2,
        columnspacing=1.2,
    )


def draw(axis: Axes, curves: Sequence[Curve], **extra: Any) -> None:
    """Short curves mark every point. Long ones get a few markers, staggered between curves."""
    for position, (method, x, y) in enumerate(curves):
        look, gap = style(method), 1 if len(x) <= 12 else len(x) // 5
        if y.ndim == 2:
            axis.fill_between(x, y[0], y[2], color=look["color"], alpha=0.12, linewidth=0)
            y = y[1]
        axis.plot(x, y, markevery=(gap * position // len(curves), gap), **look, **extra)


def draw_on_log_axis(axis: Axes, curves: Sequence[Curve]) -> None:
    """Plot on a logarithmic y axis. Exact zeros go in a shaded band, marked 0, below the rest."""
    values = np.concatenate([y.ravel() for _, _, y in curves] or [np.ones(1)])
    positive = values[np.isfinite(values) & (values > 0)]
    axis.set_yscale("log")
    if not (values == 0).any():
        draw(axis, curves)
        return
    low, high = np.log10([positive.min(), positive.max()]) if positive.size else (0.0, 0.0)
    low, high = max(math.floor(low), -250), min(math.ceil(high), 250)
    margin = max(0.5, 0.06 * (high - low))
    zero = 10 ** (low - 2 * margin)
    draw(axis, [(method, x, np.where(y == 0, zero, y)) for method, x, y in curves])
    ticks = MaxNLocator(6, integer=True).tick_values(low, max(high, low + 1))
    powers = [int(t) for t in ticks if low <= t <= high and positive.size]
    axis.set_yticks([zero, *(10.0**p for p in powers)], ["0", *(f"$10^{{{p}}}$" for p in powers)])
    axis.set_yticks([], minor=True)
    axis.axhspan(10 ** (low - 3 * margin), 10 ** (low - margin), color="0.92", zorder=0)
    axis.set_ylim(10 ** (low - 3 * margin), 10 ** (high + margin / 2))
