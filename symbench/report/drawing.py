"""Drawing each kind of chart with matplotlib."""

import textwrap
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from symbench.arrays import Array
from symbench.report.axes import (
    Layout,
    NotedFigure,
    draw,
    draw_on_log_axis,
    legend,
    number_log_axis,
    panels,
    plain,
)
from symbench.report.charts import Chart, Panel, ProblemWork
from symbench.report.looks import FAMILY_LOOKS, Style
from symbench.wording import counted

_TITLE_WIDTH = 40
"""Characters that fit above a panel."""
_MOST_ZEROS = 3
"""Ticks with more would run into each other."""
_PART_COLOURS = ["#0072B2", "#E69F00", "#8FD3BE", "#CC79A7", "#EEEEEE"]
_PART_HATCHES = ["", "////", "||||", "xxxx", ""]
_LEAST_REACH = 1.1
"""A head-to-head's axis shows at least this ratio either way, so that equals look equal."""
_FAILURE_LINE = 0.13
"""The height of a line in the band for failures, as a share of the ratios' range.
The band has two lines, so that the marks never cover the words."""


def curves(chart: Chart, looks: dict[str, Style], layout: Layout) -> NotedFigure:
    """Draw a chart's panels, with one legend under them."""
    figure, axes = panels(len(chart.panels), chart.title, chart.notes, layout)
    for axis, panel in zip(axes, chart.panels, strict=True):
        axis.set(xlabel=plain(panel.xlabel), ylabel=panel.ylabel)
        axis.set_xscale("log" if panel.xlog else "linear")
        axis.set_title(textwrap.fill(plain(panel.title), _TITLE_WIDTH), size=9)
        if panel.is_profile:
            _draw_profile(axis, panel, looks)
        elif panel.is_sweep:
            _draw_sweep(axis, panel, looks)
        elif panel.ylog:
            draw_on_log_axis(axis, panel.curves, looks)
        else:
            draw(axis, panel.curves, looks)
        if panel.ticks:
            names = list(map(plain, panel.tick_names)) or list(map(_tick_name, panel.ticks))
            axis.set_xticks(panel.ticks, names)
            axis.xaxis.set_minor_locator(NullLocator())
        elif not panel.xlog:
            is_count = all((x == np.round(x)).all() for _, x, _ in panel.curves)
            axis.xaxis.set_major_locator(MaxNLocator(4, integer=is_count))
    drawn = {method for panel in chart.panels for method, _, _ in panel.curves}
    shown = {method: look for method, look in looks.items() if method in drawn}
    legend(figure, [(layout.name(name), Line2D([], [], **look)) for name, look in shown.items()])
    return figure


def _tick_name(value: float) -> str:
    """Write a value in full, unless it is a power of ten with many zeros."""
    digit, _, power = f"{value:.0e}".partition("e")
    is_power = digit == "1" and float(f"1e{power}") == value and abs(int(power)) > _MOST_ZEROS
    return f"$10^{{{int(power)}}}$" if is_power else f"{value:.12g}"


def _draw_profile(axis: Axes, panel: Panel, looks: dict[str, Style]) -> None:
    draw(axis, panel.curves, looks, drawstyle="steps-post")
    number_log_axis(axis.xaxis, *axis.get_xlim())
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.set_ylim(-0.03, 1.03)


def _draw_sweep(axis: Axes, panel: Panel, looks: dict[str, Style]) -> None:
    axis.set_yscale("log")
    for method, x, (low, mean, high) in panel.curves:
        look = looks[method]
        axis.plot(x, mean, **look)
        if method in panel.references:
            axis.fill_between(x, low, high, color=look["color"], alpha=0.1, linewidth=0)
        else:
            bars = [mean - low, high - mean]
            axis.errorbar(
                x, mean, bars, fmt="none", color=look["color"], lw=0.7, capsize=2, zorder=1
            )
    for method, x, y in panel.missed:
        axis.plot(x, y, "x", color=looks[method]["color"], markersize=10, markeredgewidth=1)
    number_log_axis(axis.yaxis, *axis.get_ylim())
    if panel.xlog:
        number_log_axis(axis.xaxis, *axis.get_xlim())


def time_split(title: str, times: pd.DataFrame, layout: Layout) -> NotedFigure:
    """Draw a bar for each method, divided into the parts of its step."""
    figure, (axis,) = panels(1, title, times.attrs["notes"], layout, 0.7 + 0.26 * len(times))
    left, places = np.zeros(len(times)), np.arange(len(times))
    for part, colour, hatch in zip(times, _PART_COLOURS, _PART_HATCHES, strict=True):
        if times[part].any():
            axis.barh(
                places, times[part], left=left, label=part, fc=colour, hatch=hatch, ec="0.2", lw=0.4
            )
            left = left + times[part].to_numpy()
    axis.set_yticks(places, [layout.name(method) for method in times.index])
    axis.set(xlabel="milliseconds per step", ylim=(len(times) - 0.4, -0.6))
    handles, parts = axis.get_legend_handles_labels()
    legend(figure, list(zip(parts, handles, strict=True)))
    return figure


def versus(
    work: ProblemWork, pair: Sequence[str], measure: str, notes: Sequence[str], layout: Layout
) -> NotedFigure:
    """Draw the first method's work over the second's on each problem, with failures at the ends."""
    ratios, problems = work.ratios(*pair)
    kinds = work.kinds[problems]
    if neither := len(work.kinds) - len(ratios):
        notes = [
            *notes,
            f"{counted(neither, 'problem', 'is/are')} left out, as both missed the last target.",
        ]
    figure, (axis,) = panels(1, " against ".join(pair), notes, layout)
    first, second = map(layout.name, pair)
    axis.set(xlabel="problems, in order of the ratio", yscale="log")
    axis.set_ylabel(f"{measure} of {first}\nover {second}")
    axis.axhline(1, color="0.2", linewidth=0.8)
    axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    heights, places = _mark_failures(axis, ratios, first, second), 1 + np.arange(len(ratios))
    for kind, (colour, marker) in zip(dict.fromkeys(work.kinds), cycle(FAMILY_LOOKS)):
        if (is_of_kind := kinds == kind).any():
            look: Style = {"color": colour, "marker": marker, "markersize": 4, "linestyle": "none"}
            axis.plot(places[is_of_kind], heights[is_of_kind], label=plain(kind), **look)
    handles, names = axis.get_legend_handles_labels()
    legend(figure, list(zip(names, handles, strict=True)))
    return figure


def _mark_failures(axis: Axes, ratios: Array, first: str, second: str) -> Array:
    """Shade a band at each end for missed targets. Returns where to draw each ratio."""
    finite = ratios[np.isfinite(ratios) & (ratios > 0)]
    low, high = finite.min(initial=1 / _LEAST_REACH), finite.max(initial=_LEAST_REACH)
    # The axis is logarithmic, so a height is a factor, and half a line is its square root.
    line = (high / low) ** _FAILURE_LINE
    low, high = low / line**0.5, high * line**0.5
    number_log_axis(axis.yaxis, low, high)
    axis.set_ylim(low, high)
    for minor in (False, True):
        ticks = axis.get_yticks(minor=minor)
        axis.set_yticks([tick for tick in ticks if low <= tick <= high], minor=minor)
    bottom = low / line**2 if 0 in ratios else low
    top = high * line**2 if np.inf in ratios else high
    ends = [(low, bottom, second, 0.98, "right"), (high, top, first, 0.02, "left")]
    for inner, outer, name, x, side in ends:
        if inner != outer:
            axis.axhspan(inner, outer, color="0.92", zorder=0)
            place: Style = {"transform": axis.get_yaxis_transform(), "ha": side, "va": "center"}
            axis.text(x, inner**0.25 * outer**0.75, f"{name} missed the target", size=8, **place)
    axis.set_ylim(bottom, top)
    return np.clip(ratios, low / line**0.5, high * line**0.5)
