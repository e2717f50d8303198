"""How a method looks in every figure, and the axes that figures share."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from symbench.arrays import Array
from symbench.results.analysis.labels import in_order, printable

_SOLID, _DASHED, _DOTTED, _MIXED = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))
_LONG = (0, (8, 2))
# Without colour, the dashes still tell the metric and the marker the retraction.
_SCHEMES = {
    "CayleyC": ("#0072B2", _DASHED, "o"),
    "CayleyE": ("#56B4E9", _SOLID, "o"),
    "CayleyW": ("#332288", _MIXED, "o"),
    "QGeoC": ("#A84300", _DASHED, "s"),
    "QGeoE": ("#E69F00", _SOLID, "s"),
    "QGeoW": ("#882255", _MIXED, "s"),
    "SRC": ("#009E73", _DASHED, "^"),
    "SRE": ("#000000", _SOLID, "^"),
    "SRW": ("#CC79A7", _MIXED, "^"),
    "CayleyR": ("#44AA99", _LONG, "o"),
    "QGeoR": ("#999933", _LONG, "s"),
    "SRR": ("#117733", _LONG, "^"),
    "ExpR": ("#D55E00", _LONG, "d"),
    "constraint-dissolving": ("#661100", _DOTTED, "v"),
    "cotangent-lift": ("#666666", _DOTTED, "D"),
    "complex-svd": ("#999933", _DOTTED, "P"),
    "svd-like": ("#AA4499", _DOTTED, "X"),
    "arpack": ("#666666", _DOTTED, "*"),
    "williamson": ("#999933", _DOTTED, "h"),
    "symplectic-eigh": ("#AA4499", _DOTTED, "p"),
}
_SOLVERS = {"cg": "v", "lbfgs": "D", "trust-region": "P"}
_OTHER_COLOURS = ["#D7191C", "#7B3294", "#1B7837", "#8C510A", "#E7298A", "#01665E", "#5E5E00"]
_OTHER_MARKERS = "<>dpH*X"

Curve = tuple[str, Array, Array]
"""A method's name, with x and y. A thinned y has three rows, which are drawn as a band."""


def style(method: str) -> dict[str, Any]:
    """Line properties that depend on the name alone, so they agree across figures and stores."""
    scheme, _, variant = method.partition(" ")
    if scheme in _SCHEMES:
        colour, dashes, marker = _SCHEMES[scheme]
    else:
        colour, marker = _pick(_OTHER_COLOURS, scheme), _pick(_OTHER_MARKERS, scheme[:-1])
        dashes = {"C": _DASHED, "E": _SOLID, "W": _MIXED, "R": _LONG}.get(scheme[-1], _DOTTED)
    if variant:
        marker = _SOLVERS.get(variant) or _pick(_OTHER_MARKERS, variant)
    # Options and labels of one scheme must differ at sight.
    if variant and variant not in _SOLVERS:
        colour = _pick(_OTHER_COLOURS, method)
    fill = {"markerfacecolor": "white" if variant else colour, "markersize": 4.5}
    return {"color": colour, "linestyle": dashes, "marker": marker, "linewidth": 1.2, **fill}


def _pick(choices: Sequence[str], name: str) -> str:
    """Names that differ in one digit, as versions do, get different choices."""
    return choices[sum(name.encode()) % len(choices)]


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


def thin(x: Array, y: Array, stretches: int = 120) -> tuple[Array, Array]:
    """Reduce a long curve to its ends and the lowest, median and highest value of each stretch."""
    if len(y) <= 3 * stretches:
        return x, y
    pieces = [y[:1], *np.array_split(y[1:-1], stretches), y[-1:]]
    middles = [x[0], *(piece.mean() for piece in np.array_split(x[1:-1], stretches)), x[-1]]
    summary = [(piece.min(), np.median(piece), piece.max()) for piece in pieces]
    return np.array(middles), np.array(summary).T
