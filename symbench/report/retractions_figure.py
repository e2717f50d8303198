"""The figure of ``symbench retractions``: nine panels, at the width of a journal's page."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, NullLocator, PercentFormatter

from symbench.harness.plugins.probes import (
    ILL_CONDITIONED,
    OK,
    ORTHONORMAL,
    REFUSED,
    SHORT,
    WALK_LENGTH,
)
from symbench.harness.retractions.summary import least_seconds, taken_steps
from symbench.harness.retractions.trials import ERROR, INVERSE_TIME, TIME, WALK
from symbench.manifold.points import OFF_MANIFOLD
from symbench.report.axes import Layout, NotedFigure, legend, number_log_axis, panels, plain
from symbench.report.looks import Style, retraction_styles

_WIDTH, _PANEL_HEIGHT = 6.6, 2.05
_ERRORS = (1e-17, 1e4)
"""The range that is drawn. After a long step, an exponential's rounding can be 1e70."""
_LENGTH = r"step length $\|Z\|_F$"
_FEASIBILITY = r"worst $\|Y^\top\! JY - J\|_F$"
_LAST_SIZE_KEY = "(a–c) fails or is too slow beyond"
_OFF_MANIFOLD_KEY = "(d–f) off the manifold"
_MOST_TICKS = 3
"""With no more sizes than this, each gets a tick."""
_MARKERS_PER_WALK = 0.2
"""The distance between a walk's markers, as a share of the panel's diagonal."""
_CROSS: Style = {"marker": "x", "markersize": 7, "linestyle": "none", "markeredgewidth": 1.2}
_GUIDE: Style = {"color": "0.55", "linewidth": 0.7, "zorder": 0}


def draw_retractions(table: pd.DataFrame, names: list[str]) -> NotedFigure:
    """Draw the measurements of some retractions."""
    figure, axes = panels(9, "", [], Layout(_WIDTH, title=False), _PANEL_HEIGHT)
    drawing = _Drawing(table, retraction_styles(names))
    drawing.times(axes[0], TIME, "n", slopes=(1, 3))
    drawing.times(axes[1], TIME, "k", slopes=(1, 2))
    drawing.times(axes[2], INVERSE_TIME, "k", slopes=(1, 2))
    drawing.feasibility(axes[3], ORTHONORMAL)
    drawing.feasibility(axes[4], ILL_CONDITIONED)
    drawing.failures(axes[5])
    drawing.drift(axes[6])
    drawing.order(axes[7])
    drawing.round_trip(axes[8])
    for letter, axis in zip("abcdefghi", axes, strict=True):
        axis.set_title(f"({letter}) {axis.get_title()}", size=9)
        if not axis.lines:
            axis.text(0.5, 0.5, "not measured", transform=axis.transAxes, ha="center", size=8)
            axis.set(xscale="linear", yscale="linear")
            axis.set_axis_off()
    entries = [(plain(name), Line2D([], [], **s)) for name, s in drawing.looks.items()]
    crosses = [(text, Line2D([], [], color="0.3", **_CROSS)) for text in drawing.cross_meanings]
    legend(figure, [*entries, *crosses])
    return figure


class _Drawing:
    """Draws each panel, with a curve for each retraction."""

    def __init__(self, table: pd.DataFrame, looks: dict[str, Style]) -> None:
        self.looks = looks
        self.cross_meanings: dict[str, None] = {}
        self._table = table
        self._rows = {name: table[table["retraction"] == name] for name in looks}

    def times(self, axis: Axes, probe: str, size: str, slopes: tuple[int, ...]) -> None:
        """Draw against n or k, with the other size at the value that has the most of them."""
        other = "k" if size == "n" else "n"
        sizes = self._table.loc[self._table["probe"] == TIME, ["n", "k"]].drop_duplicates()
        fixed = sizes[other].mode().iloc[0]
        shown = sorted(sizes.loc[sizes[other] == fixed, size])
        for name, rows in self._rows.items():
            seconds = least_seconds(rows[rows[other] == fixed], probe).droplevel(other)
            if seconds.notna().any():
                axis.plot(seconds, **self.looks[name])
                is_last = seconds.notna() & seconds.isna().shift(-1, fill_value=False)
                self._cross(axis, name, seconds[is_last], _LAST_SIZE_KEY)
        what = "Time" if probe == TIME else "Inverse"
        axis.set(xscale="log", yscale="log", xlabel=f"${size}$", ylabel="seconds per call")
        axis.set_title(f"{what}, ${other} = {fixed}$")
        number_log_axis(axis.xaxis, shown[0], shown[-1])
        if len(shown) <= _MOST_TICKS:
            axis.xaxis.set(major_locator=FixedLocator(shown), minor_locator=NullLocator())
        if axis.lines and len(shown) > 1:
            _add_guides(
                axis, {slope: f"${size}^{{{slope}}}$".replace("^{1}", "") for slope in slopes}
            )

    def feasibility(self, axis: Axes, point: str) -> None:
        for name, rows in self._rows.items():
            steps = taken_steps(rows[rows["point"] == point])
            worst = steps.groupby("length")["feasibility"].max()
            if worst.notna().any():
                axis.plot(worst.clip(lower=_ERRORS[0]), **self.looks[name])
            off = steps.loc[steps["status"] == OFF_MANIFOLD, "length"].unique()
            self._cross(axis, name, worst[off], _OFF_MANIFOLD_KEY)
        _set_length_axes(axis, f"{point.capitalize()} $X$", _FEASIBILITY)
        axis.set_ylim(_ERRORS[0], min(axis.get_ylim()[1], _ERRORS[1]))

    def failures(self, axis: Axes) -> None:
        for name, rows in self._rows.items():
            steps, look = taken_steps(rows), self.looks[name]
            refused = steps["status"].isin([REFUSED, ERROR]).groupby(steps["length"]).mean()
            axis.plot(refused.astype(float), **look)
            is_off = (steps["status"] == OFF_MANIFOLD).groupby(steps["length"]).mean().astype(float)
            if is_off.any():
                axis.plot(is_off, color=look["color"], linewidth=0.7, linestyle=":")
                self._cross(axis, name, is_off[is_off > 0], _OFF_MANIFOLD_KEY)
        axis.set(xscale="log", xlabel=_LENGTH, ylabel="share of the steps", title="Refused steps")
        axis.set(xlim=(0.07, 140), ylim=(-0.04, 1.04))
        axis.yaxis.set_major_formatter(PercentFormatter(1))
        number_log_axis(axis.xaxis, *axis.get_xlim())

    def drift(self, axis: Axes) -> None:
        for name, rows in self._rows.items():
            walk = rows[(rows["probe"] == WALK) & rows["status"].isin([OK, OFF_MANIFOLD])]
            worst = walk.groupby("sample")["feasibility"].max()
            if len(worst):
                so_far = worst.cummax().clip(*_ERRORS)
                axis.plot(so_far, markevery=_MARKERS_PER_WALK, **self.looks[name])
        axis.set(xscale="log", yscale="log", title="Drift on a walk")
        axis.set(xlabel=f"steps of length {WALK_LENGTH:g}", ylabel=f"{_FEASIBILITY} so far")
        if axis.lines:  # Whole decades, so that the ticks are powers of ten.
            low, high = np.log10(axis.get_ylim())
            axis.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axis.yaxis.set_minor_locator(NullLocator())

    def order(self, axis: Axes) -> None:
        def medians(steps: pd.DataFrame) -> pd.Series:
            return steps[steps["point"] == ORTHONORMAL].groupby("length")["distance"].median()

        self._over_short_steps(axis, medians)
        _set_length_axes(axis, "Order", r"median $\|Y - X - Z\|_F$")
        if axis.lines:
            _add_guides(axis, {2: r"$\|Z\|^2$"})

    def round_trip(self, axis: Axes) -> None:
        self._over_short_steps(axis, lambda steps: steps.groupby("length")["inverse_error"].max())
        _set_length_axes(axis, "Round trip", r"worst relative error in $Z$")

    def _over_short_steps(self, axis: Axes, curve: Callable[[pd.DataFrame], pd.Series]) -> None:
        for name, rows in self._rows.items():
            values = curve(taken_steps(rows[rows["length"] < SHORT])).dropna()
            if len(values):
                axis.plot(values.clip(*_ERRORS), **self.looks[name])

    def _cross(self, axis: Axes, name: str, values: pd.Series, meaning: str) -> None:
        """Mark some of a retraction's points with a cross, and note its meaning for the legend."""
        if len(values):
            axis.plot(values, color=self.looks[name]["color"], **_CROSS)
            self.cross_meanings[meaning] = None


def _set_length_axes(axis: Axes, title: str, ylabel: str) -> None:
    axis.set(xscale="log", yscale="log", xlabel=_LENGTH, ylabel=ylabel, title=title)
    axis.xaxis.set_major_locator(FixedLocator([1e-8, 1e-4, 1, 100]))
    axis.xaxis.set_minor_locator(NullLocator())
    axis.yaxis.set_minor_locator(NullLocator())


def _add_guides(axis: Axes, labels: Mapping[int, str]) -> None:
    """Draw lines of these slopes from one point, on the right, and under every curve there."""
    (left, right), (bottom, top) = np.log(axis.get_xlim()), np.log(axis.get_ylim())
    # All this is in logarithms. The guides start at 60% of the width, and rise by at most a
    # quarter of the height. The axis is extended downwards if they need the room.
    start, rise = left + 0.6 * (right - left), 0.25 * (top - bottom)
    points = np.log(np.concatenate([line.get_xydata() for line in axis.lines]))
    lowest = np.nanmin(points[points[:, 0] >= start, 1], initial=top)
    low = min(bottom, lowest - 1.4 * rise)
    bottom = low - 0.15 * rise
    for slope, label in labels.items():
        run = min(0.25 * (right - left), rise / slope)
        x, y = np.exp([start, start + run]), np.exp([low, low + slope * run])
        axis.plot(x, y, scalex=False, scaley=False, **_GUIDE)
        side, shift = ("left", 2) if slope == min(labels) else ("right", -2)
        place: Style = {"textcoords": "offset points", "ha": side, "va": "center"}
        axis.annotate(label, (x[1], y[1]), (shift, -1), size=7, color="0.35", **place)
    axis.set(xlim=np.exp([left, right]), ylim=np.exp([bottom, top]))
