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
from symbench.report.looks import Style, styles
from symbench.report.series import SEEDS_DRAWN, error_curves, histories, representatives
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.selection import Only, of_kind
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import Hits, among_rivals, rungs
from symbench.results.analysis.work import MEASURES, Work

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
    store: Source,
    name: str = "convergence",
    *,
    problem: str | None = None,
    instance: str | None = None,
    x: str | None = None,
    tolerance: float = TOLERANCE,
    only: Only = None,
) -> Figure:
    """Draw a figure. Notes under its title say which runs it leaves out.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    name
        "convergence", "reduction-time", "time-split" (these three show one instance),
        "reduction-k", "scaling", "performance-profile", "data-profile" or "runtime-distribution".
    problem, instance
        The one kind of problem, or the one instance, to keep.
    x
        "iterations", "evaluations", "products" or "seconds", for convergence and the last three.
    tolerance
        The target of the last three, as in :func:`to_target`.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.

    Returns
    -------
    A matplotlib figure.

    Raises
    ------
    InputError
        If the chosen runs have nothing for this figure to show, or too many instances.
    """
    name = choose("figure", name, FIGURES)
    one_instance = None if instance is None else {"instance": instance}
    study = Study.of(store, of_kind(problem), one_instance, only)
    if name == "time-split":
        times = charts.time_split(_only_instance(study))
        return _bars(f"Where a step's time goes: {study.runs['instance'].iloc[0]}", times)
    return _drawn(_chart(study, name, x, tolerance), styles(study.methods))


def _chart(study: Study, name: str, x: str | None, tolerance: float) -> charts.Chart:
    if name in charts.PROFILES:
        targets = rungs(tolerance) if name == "runtime-distribution" else rungs(tolerance)[-1:]
        usual = "seconds" if name == "performance-profile" else "evaluations"
        work = Work.of(Hits(among_rivals(study), targets).frame())
        measure = choose("measure", x or usual, MEASURES)
        return charts.profile(rivals(work, measure, complete=True), name, measure)
    if name == "convergence":
        x = choose("x axis", x or "iterations", MEASURES)
        chosen = representatives(_only_instance(study), SEEDS_DRAWN)
        return charts.convergence(chosen, histories(study.results, chosen.runs), x)
    if name == "reduction-time":
        runs = study.runs
        reduced = runs["instance"].isin(runs.loc[runs["state_error"].notna(), "instance"])
        chosen = representatives(_only_instance(study.where(reduced)).finished())
        return charts.reduction_time(chosen, error_curves(study.results, chosen.runs))
    return charts.reduction_k(study) if name == "reduction-k" else charts.scaling(study)


def _only_instance(study: Study) -> Study:
    names = charts.some(study.runs)["instance"].unique()
    if len(names) > 1:
        raise InputError(f"this figure shows one instance. Choose from: {'; '.join(names)}.")
    return study


def _drawn(chart: charts.Chart, looks: dict[str, Style]) -> Figure:
    figure, axes = panels(len(chart.panels), chart.title, chart.notes)
    for axis, panel in zip(axes, chart.panels, strict=True):
        axis.set(xlabel=panel.xlabel, ylabel=panel.ylabel, xscale="log" if panel.xlog else "linear")
        axis.set_title(textwrap.fill(plain(panel.title), _TITLE_WIDTH), size=9)
        if panel.is_profile:
            _draw_profile(axis, panel, looks)
        else:
            (draw_on_log_axis if panel.ylog else draw)(axis, panel.curves, looks)
        if panel.ticks:
            axis.set_xticks(panel.ticks, [str(value) for value in panel.ticks])
            axis.xaxis.set_minor_formatter(NullFormatter())
        elif not panel.xlog:
            is_count = panel.xlabel not in ("seconds", "time")
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=is_count))
    drawn = {method for panel in chart.panels for method, _, _ in panel.curves}
    legend(figure, {method: look for method, look in looks.items() if method in drawn})
    return figure


def _draw_profile(axis: Axes, panel: charts.Panel, looks: dict[str, Style]) -> None:
    draw(axis, panel.curves, looks, drawstyle="steps-post")
    corners = np.concatenate([x for _, x, _ in panel.curves])
    if corners.max() < _NARROW * corners.min():
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    axis.set_ylim(-0.03, 1.03)


def _bars(title: str, times: pd.DataFrame) -> Figure:
    figure, (axis,) = panels(1, title, times.attrs["notes"], height=1.1 + 0.26 * len(times))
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
