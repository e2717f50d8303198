"""What each figure shows. matplotlib draws that for print, and Bokeh on the page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.report.series import ERRORS, QUANTITIES, Series, middle, over_seeds
from symbench.results.analysis.labels import one_hardware
from symbench.results.analysis.profiles import data_profile, performance_profile
from symbench.results.analysis.work import Work

PROFILES = ("performance-profile", "data-profile", "runtime-distribution")
STEP_PARTS = ("cost", "gradient", "retraction", "hessian")
_MOST_PANELS = 12
_MOST_TICKS = 8
_RUN_ON = 1.5
"""A profile's last step is drawn on to this multiple of the largest work."""

Curve = tuple[str, Array, Array]
"""A method's name, with x and y. A y of three rows is drawn as its middle one in a band."""


class NothingToDraw(InputError):
    """The store has no run that this figure could show."""


@dataclass(frozen=True)
class Panel:
    curves: list[Curve]
    xlabel: str
    ylabel: str
    title: str = ""
    xlog: bool = False
    ylog: bool = True
    is_profile: bool = False
    """Its curves are steps, and its y is a share."""
    ticks: Sequence[int] = ()
    """Of x, if it takes only a few values."""


@dataclass(frozen=True)
class Chart:
    title: str
    panels: list[Panel]


def some(runs: pd.DataFrame, what: str = "finished run for this figure") -> pd.DataFrame:
    if runs.empty:
        raise NothingToDraw(f"the store has no {what}")
    return runs


def convergence(runs: pd.DataFrame, series: Series, x: str) -> Chart:
    """The paper's three panels, for the representatives of one instance."""
    runs, title = _about(_same_hardware(runs) if x == "seconds" else runs, series)
    cost = "cost error" if runs["optimal_cost"].notna().all() else "cost above the best found"
    labels = [cost if runs["best"].notna().all() else "cost", "gradient norm", "feasibility"]
    panels = []
    for quantity, label in zip(QUANTITIES, labels, strict=True):
        curves = _curves(runs, series, x, quantity)
        panels.append(Panel(curves, x, label, ylog=not any((y < 0).any() for _, _, y in curves)))
    return Chart(title, panels)


def reduction_time(runs: pd.DataFrame, series: Series) -> Chart:
    runs, title = _about(runs, series)
    panels = [
        Panel(_curves(runs, series, "time", error), "time", f"relative {error.replace('_', ' ')}")
        for error in ERRORS
    ]
    return Chart(title, panels)


def reduction_k(runs: pd.DataFrame) -> Chart:
    models = some(runs[runs["state_error"].notna()], "reduced model")["problem"]
    runs = runs[runs["problem"].isin(models)]
    families = list(runs.groupby(_families(runs, "k"), sort=False))
    families = [(name, part) for name, part in families if part["k"].nunique() > 1] or families
    panels = []
    for name, part in families[:_MOST_PANELS]:
        lost = ", ".join(part.loc[part["state_error"].isna(), "method"].unique())
        title = f"{name} (failed or diverged: {lost})" if lost else name
        curves = _medians(part, "k", "state_error")
        panels.append(Panel(curves, "k", "relative state error", title, ticks=_ticks(part["k"])))
    return Chart("State error against the size of the reduced model", panels)


def scaling(runs: pd.DataFrame) -> Chart:
    runs = _stepped(runs)
    panels: list[Panel] = []
    for size, other in (("n", "k"), ("k", "n")):
        # Square problems form one family, in which k grows with n.
        square = (runs["n"] == runs["k"]) & (size == "n")
        fixed = (f" {other}=" + runs[other].astype(str)).mask(square, " k=n")
        names = _families(runs, "n|k").str.replace(r" \(.*\)$", "", regex=True) + fixed
        for name, part in runs.groupby(names, sort=False):
            if part[size].nunique() > 1 and len(panels) < _MOST_PANELS:
                curves, ticks = _medians(part, size, "seconds_per_iteration"), _ticks(part[size])
                panels.append(Panel(curves, size, "seconds per step", name, xlog=True, ticks=ticks))
    if not panels:
        raise NothingToDraw("the store has no problem at more than one n or k")
    return Chart(_title(runs, "Time per step against size"), panels)


def time_split(runs: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """A title, and each method's milliseconds for the parts of a step on one instance."""
    runs = _stepped(runs)
    times = pd.DataFrame({part: runs[f"{part}_seconds"] for part in STEP_PARTS}).fillna(0)
    times["other"] = (runs["seconds"] - times.sum(axis=1)).clip(lower=0)
    times = 1e3 * times.div(runs["iterations"], axis=0).groupby(runs["method"], sort=False).median()
    return _title(runs, f"Where a step's time goes: {runs['instance'].iloc[0]}"), times


def profile(work: Work, name: str, measure: str) -> Chart:
    if name == "performance-profile":
        steps, x = performance_profile(work, measure), "ratio"
    else:
        steps, x = data_profile(work, measure), "budget"
    some(steps, "problem that all its methods were run on")
    corners, shares = steps[x].to_numpy(), steps["solved"].to_numpy()
    codes, methods = pd.factorize(steps["method"])
    curves = []
    for code, method in enumerate(methods):
        own, solved = corners[codes == code], shares[codes == code]
        curves.append(
            (method, np.append(own, _RUN_ON * corners.max()), np.append(solved, solved[-1]))
        )

    loosest, tightest = work["target"].max(), work["target"].min()
    title, ylabel = (
        f"{name.replace('-', ' ').capitalize()}, tolerance {tightest:g}",
        "problems solved",
    )
    if loosest > tightest:
        title = f"Runtime distribution, targets from {loosest:g} to {tightest:g}"
        ylabel = "targets reached"
    xlabel = f"{measure} over the best method's" if x == "ratio" else measure
    return Chart(title, [Panel(curves, xlabel, ylabel, xlog=True, ylog=False, is_profile=True)])


def _same_hardware(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on the commonest hardware, marked so that a title can say so."""
    kept = one_hardware(runs)
    return kept.assign(only_on=kept["hardware"]) if len(kept) < len(runs) else kept


def _title(runs: pd.DataFrame, text: str) -> str:
    return f"{text} (only the runs on {runs['only_on'].iloc[0]})" if "only_on" in runs else text


def _about(runs: pd.DataFrame, series: Series) -> tuple[pd.DataFrame, str]:
    runs = some(runs.loc[[record in series for record in runs["record_id"]]])
    seeds = runs["seed"].unique()
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"median and range of {len(seeds)} seeds"
    return runs, _title(runs, f"{runs['instance'].iloc[0]}, {which}")


def _curves(runs: pd.DataFrame, series: Series, x: str, y: str) -> list[Curve]:
    by_method: dict[str, list[tuple[Array, Array]]] = {}
    for method, record in zip(runs["method"], runs["record_id"], strict=True):
        if not np.isnan(own := middle(series[record][x])).all():  # A direct method has no counts.
            by_method.setdefault(method, []).append((own, series[record][y]))
    return [(method, *over_seeds(own)) for method, own in by_method.items()]


def _families(runs: pd.DataFrame, size: str) -> pd.Series:
    """Instance labels with one size left out."""
    return runs["instance"].str.replace(rf" (?:{size})=\d+", "", regex=True)


def _medians(runs: pd.DataFrame, x: str, y: str) -> list[Curve]:
    medians = ((m, part.groupby(x)[y].median()) for m, part in runs.groupby("method", sort=False))
    return [(method, values.index.to_numpy(), values.to_numpy()) for method, values in medians]


def _ticks(sizes: pd.Series) -> list[int]:
    return sorted(set(sizes.tolist())) if sizes.nunique() <= _MOST_TICKS else []


def _stepped(runs: pd.DataFrame) -> pd.DataFrame:
    return _same_hardware(some(runs[runs["seconds_per_iteration"].notna()], "run with a step"))
