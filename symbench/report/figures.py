"""The figures. Each is a matplotlib Figure, which ``savefig`` writes as PDF, SVG or PNG."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from symbench.errors import InputError, choose
from symbench.report.series import (
    SEEDS_DRAWN,
    Series,
    error_curves,
    histories,
    over_seeds,
    representatives,
)
from symbench.report.style import Curve, draw, draw_on_log_axis, legend, panels, plain
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.profiles import data_profile, performance_profile
from symbench.results.analysis.targets import rungs, work_to_targets
from symbench.results.paper.published import one_hardware
from symbench.results.store.reading import Store, as_results

FIGURES = (
    "convergence",
    "reduction-time",
    "reduction-k",
    "time-split",
    "scaling",
    "performance-profile",
    "data-profile",
    "runtime-distribution",
)
_PROFILES = FIGURES[-3:]


class NothingToDraw(InputError):
    """The store has no run that this figure could show."""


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
    them to leave one instance. ``x`` is "iterations" or "seconds" for convergence, and the
    measure of a profile, whose target is ``tolerance`` as in to_target.
    """
    results, name = as_results(store), choose("figure", name, FIGURES)
    runs = labelled(results, problem)
    if instance is not None:
        runs = runs[runs["instance"] == choose("instance", instance, runs["instance"].unique())]
    if name in _PROFILES:
        targets = rungs(tolerance)
        work = work_to_targets(
            results, runs, targets if name == "runtime-distribution" else targets[-1:]
        )
        return profile(work, name, x)
    if name == "convergence":
        x = choose("x axis", x or "iterations", ["iterations", "seconds"])
        chosen = representatives(
            _only_instance(runs if x != "seconds" else _same_hardware(runs)), SEEDS_DRAWN
        )
        return convergence(chosen, histories(results, chosen, x), x)
    if name == "reduction-time":
        chosen = representatives(_only_instance(runs[runs["state_error"].notna()]))
        return reduction_time(chosen, error_curves(results, chosen))
    if name == "time-split":
        return time_split(_only_instance(runs))
    return reduction_k(runs) if name == "reduction-k" else scaling(runs)


def _only_instance(runs: pd.DataFrame) -> pd.DataFrame:
    names = _some(runs, "finished run for this figure")["instance"].unique()
    if len(names) > 1:
        raise InputError(f"this figure shows one instance. Choose from: {'; '.join(names)}.")
    return runs


def _some(runs: pd.DataFrame, what: str) -> pd.DataFrame:
    if runs.empty:
        raise NothingToDraw(f"the store has no {what}")
    return runs


def _same_hardware(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on the commonest hardware, marked so that a title can say so."""
    kept = one_hardware(runs)
    return kept.assign(only_on=kept["hardware"]) if len(kept) < len(runs) else kept


def _title(runs: pd.DataFrame, text: str) -> str:
    return f"{text} (only the runs on {runs['only_on'].iloc[0]})" if "only_on" in runs else text


def _curves(runs: pd.DataFrame, series: Series, quantity: str) -> list[Curve]:
    records = runs.groupby("method", sort=False)["record_id"]
    return [(name, *over_seeds([series[r][quantity] for r in own])) for name, own in records]


def _about(runs: pd.DataFrame, series: Series) -> tuple[pd.DataFrame, str]:
    runs = _some(runs[runs["record_id"].isin(series)], "finished run for this figure")
    seeds = runs["seed"].unique()
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"median and range of {len(seeds)} seeds"
    return runs, _title(runs, f"{runs['instance'].iloc[0]}, {which}")


def convergence(runs: pd.DataFrame, series: Series, x: str) -> Figure:
    """The paper's three panels."""
    runs, title = _about(runs, series)
    figure, axes = panels(3, title)
    cost = "cost error" if runs["optimal_cost"].notna().all() else "cost above the best found"
    labels = {
        "cost": cost if runs["best"].notna().all() else "cost",
        "gradient_norm": "gradient norm",
    }
    for axis, quantity in zip(axes, ["cost", "gradient_norm", "feasibility"], strict=True):
        curves = _curves(runs, series, quantity)
        is_negative = any((y < 0).any() for _, _, y in curves)
        (draw if is_negative else draw_on_log_axis)(axis, curves)
        axis.set(xlabel=x, ylabel=labels.get(quantity, quantity))
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=x == "iterations"))
    legend(figure, runs["method"])
    return figure


def reduction_time(runs: pd.DataFrame, series: Series) -> Figure:
    runs, title = _about(runs, series)
    figure, axes = panels(2, title)
    for axis, quantity in zip(axes, ["state_error", "energy_error"], strict=True):
        draw_on_log_axis(axis, _curves(runs, series, quantity))
        axis.set(xlabel="time", ylabel=f"relative {quantity.replace('_', ' ')}")
    legend(figure, runs["method"])
    return figure


def _families(runs: pd.DataFrame, size: str) -> pd.Series:
    """Instance labels with one size left out."""
    return runs["instance"].str.replace(rf" (?:{size})=\d+", "", regex=True)


def _medians(runs: pd.DataFrame, x: str, y: str) -> list[Curve]:
    medians = ((m, part.groupby(x)[y].median()) for m, part in runs.groupby("method", sort=False))
    return [(method, values.index.to_numpy(), values.to_numpy()) for method, values in medians]


def reduction_k(runs: pd.DataFrame) -> Figure:
    models = _some(runs[runs["state_error"].notna()], "reduced model")["problem"]
    runs = runs[runs["problem"].isin(models)]
    families = list(runs.groupby(_families(runs, "k"), sort=False))
    families = [(name, part) for name, part in families if part["k"].nunique() > 1] or families
    figure, axes = panels(len(families[:12]), "State error against the size of the reduced model")
    for axis, (name, part) in zip(axes, families, strict=False):
        draw_on_log_axis(axis, _medians(part, "k", "state_error"))
        lost = ", ".join(part.loc[part["state_error"].isna(), "method"].unique())
        remark = f"\n(failed or diverged: {plain(lost)})" if lost else ""
        axis.set_title(plain(name) + remark, size=9)
        axis.set(xlabel="k", ylabel="RE$_x$", xticks=part["k"].unique())
    legend(figure, runs["method"])
    return figure


def _stepped(runs: pd.DataFrame) -> pd.DataFrame:
    return _same_hardware(_some(runs[runs["seconds_per_iteration"].notna()], "run with a step"))


def time_split(runs: pd.DataFrame) -> Figure:
    runs = _stepped(runs)
    parts = {"cost": "", "gradient": "////", "retraction": "||||", "hessian": "xxxx"}
    times = pd.DataFrame({part: runs[f"{part}_seconds"] for part in parts}).fillna(0)
    times["other"] = (runs["seconds"] - times.sum(axis=1)).clip(lower=0)
    times = 1e3 * times.div(runs["iterations"], axis=0).groupby(runs["method"], sort=False).median()
    title = _title(runs, f"Where a step's time goes: {runs['instance'].iloc[0]}")
    figure, (axis,) = panels(1, title, height=1.1 + 0.26 * len(times))
    left, places = np.zeros(len(times)), np.arange(len(times))
    colours = ["#0072B2", "#E69F00", "#8FD3BE", "#CC79A7", "#EEEEEE"]
    for part, colour in zip(times, colours, strict=True):
        if times[part].any():
            hatch = parts.get(part)
            axis.barh(
                places,
                times[part],
                left=left,
                label=part,
                color=colour,
                hatch=hatch,
                ec="0.2",
                lw=0.4,
            )
            left = left + times[part].to_numpy()
    axis.set_yticks(places, [plain(method) for method in times.index])
    axis.set(xlabel="milliseconds per step", ylim=(len(times) - 0.4, -0.6))
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    return figure


def scaling(runs: pd.DataFrame) -> Figure:
    runs, families = _stepped(runs), []
    for size, other in (("n", "k"), ("k", "n")):
        # Square problems form one family, in which k grows with n.
        square = (runs["n"] == runs["k"]) & (size == "n")
        fixed = (f" {other}=" + runs[other].astype(str)).mask(square, " k=n")
        names = _families(runs, "n|k").str.replace(r" \(.*\)$", "", regex=True) + fixed
        groups = runs.groupby(names, sort=False)
        families += [(name, size, part) for name, part in groups if part[size].nunique() > 1]
    if not families:
        raise NothingToDraw("the store has no problem at more than one n or k")
    figure, axes = panels(len(families[:12]), _title(runs, "Time per step against size"))
    for axis, (name, size, part) in zip(axes, families, strict=False):
        draw_on_log_axis(axis, _medians(part, size, "seconds_per_iteration"))
        axis.set(xscale="log", xlabel=size, ylabel="seconds per step")
        if len(sizes := sorted(part[size].unique())) <= 8:
            axis.set_xticks(sizes, [str(value) for value in sizes])
            axis.xaxis.set_minor_formatter(NullFormatter())
        axis.set_title(plain(name), size=9)
    legend(figure, (method for _, _, part in families for method in part["method"]))
    return figure


def profile(work: pd.DataFrame, name: str, measure: str | None) -> Figure:
    if name == "performance-profile":
        steps, x = performance_profile(work, measure := measure or "seconds"), "ratio"
    else:
        steps, x = data_profile(work, measure := measure or "evaluations"), "budget"
    end = 1.5 * _some(steps, "problem that all its methods were run on")[x].max()
    loosest, tightest = work["target"].max(), work["target"].min()
    title = f"{name.replace('-', ' ').capitalize()}, tolerance {tightest:g}"
    if loosest > tightest:
        title = f"Runtime distribution, targets from {loosest:g} to {tightest:g}"
    figure, (axis,) = panels(1, title)
    curves = [
        (method, np.append(part[x], end), np.append(part["solved"], part["solved"].iloc[-1]))
        for method, part in steps.groupby("method", sort=False)
    ]
    axis.set_xscale("log")
    if end < 100 * steps[x].min():
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    draw(axis, curves, drawstyle="steps-post")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    label = f"{measure}, as a multiple of the best method's" if x == "ratio" else measure
    axis.set(
        xlabel=label,
        ylabel="targets reached" if loosest > tightest else "problems solved",
        ylim=(-0.03, 1.03),
    )
    legend(figure, steps["method"])
    return figure
