"""The figures. Each is a matplotlib Figure, which ``savefig`` writes as PDF, SVG or PNG."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from symbench.errors import InputError, choose
from symbench.report import charts
from symbench.report.axes import draw, draw_on_log_axis, legend, panels, plain
from symbench.report.series import SEEDS_DRAWN, error_curves, histories, representatives
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.targets import MEASURES, Hits, rungs
from symbench.results.analysis.work import Work
from symbench.results.store.reading import Store, as_results

FIGURES = (
    "convergence",
    "reduction-time",
    "reduction-k",
    "time-split",
    "scaling",
    *charts.PROFILES,
)
_TITLE_WIDTH = 45
"""Characters that fit above a panel."""
_NARROW = 100
"""A logarithmic axis that spans less than this factor needs ticks between the powers of ten."""
_PART_COLOURS = ["#0072B2", "#E69F00", "#8FD3BE", "#CC79A7", "#EEEEEE"]
_PART_HATCHES = ["", "////", "||||", "xxxx", ""]


def figure(
    store: Store,
    name: str = "convergence",
    *,
    problem: str | None = None,
    instance: str | None = None,
    x: str | None = None,
    tolerance: float = TOLERANCE,
) -> Figure:
    """Draw convergence, reduction-time, reduction-k, time-split, scaling, a profile or the
    runtime-distribution.

    ``problem`` and ``instance`` narrow the runs. Convergence, reduction-time and time-split need
    them to leave one instance. ``x`` is "iterations", "evaluations" or "seconds", for convergence
    and the profiles. Their target is ``tolerance``, as in to_target.
    """
    results, name = as_results(store), choose("figure", name, FIGURES)
    runs = labelled(results, problem)
    if instance is not None:
        runs = runs[runs["instance"] == choose("instance", instance, runs["instance"].unique())]
    if name in charts.PROFILES:
        targets = rungs(tolerance) if name == "runtime-distribution" else rungs(tolerance)[-1:]
        usual = "seconds" if name == "performance-profile" else "evaluations"
        work = Work.of(Hits(results, runs, targets).frame())
        return _drawn(charts.profile(work, name, choose("measure", x or usual, MEASURES)))
    if name == "convergence":
        x = choose("x axis", x or "iterations", MEASURES)
        chosen = representatives(_only_instance(runs), SEEDS_DRAWN)
        return _drawn(charts.convergence(chosen, histories(results, chosen), x))
    if name == "reduction-time":
        chosen = representatives(_only_instance(runs[runs["state_error"].notna()]))
        return _drawn(charts.reduction_time(chosen, error_curves(results, chosen)))
    if name == "time-split":
        return _bars(*charts.time_split(_only_instance(runs)))
    return _drawn(charts.reduction_k(runs) if name == "reduction-k" else charts.scaling(runs))


def _only_instance(runs: pd.DataFrame) -> pd.DataFrame:
    names = charts.some(runs)["instance"].unique()
    if len(names) > 1:
        raise InputError(f"this figure shows one instance. Choose from: {'; '.join(names)}.")
    return runs


def _drawn(chart: charts.Chart) -> Figure:
    figure, axes = panels(len(chart.panels), chart.title)
    for axis, panel in zip(axes, chart.panels, strict=True):
        axis.set(xlabel=panel.xlabel, ylabel=panel.ylabel, xscale="log" if panel.xlog else "linear")
        axis.set_title(textwrap.fill(plain(panel.title), _TITLE_WIDTH), size=9)
        if panel.is_profile:
            _draw_profile(axis, panel)
        else:
            (draw_on_log_axis if panel.ylog else draw)(axis, panel.curves)
        if panel.ticks:
            axis.set_xticks(panel.ticks, [str(value) for value in panel.ticks])
            axis.xaxis.set_minor_formatter(NullFormatter())
        elif not panel.xlog:
            is_count = panel.xlabel not in ("seconds", "time")
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=is_count))
    legend(figure, (method for panel in chart.panels for method, _, _ in panel.curves))
    return figure


def _draw_profile(axis: Axes, panel: charts.Panel) -> None:
    draw(axis, panel.curves, drawstyle="steps-post")
    corners = np.concatenate([x for _, x, _ in panel.curves])
    if corners.max() < _NARROW * corners.min():
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.set_ylim(-0.03, 1.03)


def _bars(title: str, times: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, title, height=1.1 + 0.26 * len(times))
    left, places = np.zeros(len(times)), np.arange(len(times))
    for part, colour, hatch in zip(times, _PART_COLOURS, _PART_HATCHES, strict=True):
        if times[part].any():
            axis.barh(
                places, times[part], left=left, label=part, fc=colour, hatch=hatch, ec="0.2", lw=0.4
            )
            left = left + times[part].to_numpy()
    axis.set_yticks(places, [plain(method) for method in times.index])
    axis.set(xlabel="milliseconds per step", ylim=(len(times) - 0.4, -0.6))
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return figure
