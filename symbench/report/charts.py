"""What each figure shows. matplotlib draws that for print, and Bokeh on the page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.report.series import ERRORS, QUANTITIES, Series, middle, over_seeds
from symbench.results.analysis.profiles import BUDGET, RATIO, profile_steps
from symbench.results.analysis.study import Study
from symbench.results.analysis.work import Work
from symbench.results.store.identity import family_names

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
    notes: Sequence[str]
    """What has been left out."""


def some(runs: pd.DataFrame, what: str = "finished run for this figure") -> pd.DataFrame:
    if runs.empty:
        raise NothingToDraw(f"the store has no {what}")
    return runs


def convergence(study: Study, series: Series, x: str) -> Chart:
    """The paper's three panels, for the representatives of one instance."""
    study = study.one_hardware() if x == "seconds" else study
    runs, title = _about(study.runs, series)
    cost = "cost error" if runs["optimal_cost"].notna().all() else "cost above the best found"
    labels = [cost if runs["best"].notna().all() else "cost", "gradient norm", "feasibility"]
    panels = []
    for quantity, label in zip(QUANTITIES, labels, strict=True):
        curves = _curves(runs, series, x, quantity)
        panels.append(Panel(curves, x, label, ylog=not any((y < 0).any() for _, _, y in curves)))
    return Chart(title, panels, study.notes)


def reduction_time(study: Study, series: Series) -> Chart:
    runs, title = _about(study.runs, series)
    panels = [
        Panel(_curves(runs, series, "time", error), "time", f"relative {error.replace('_', ' ')}")
        for error in ERRORS
    ]
    return Chart(title, panels, study.notes)


def reduction_k(study: Study) -> Chart:
    runs = study.runs
    models = some(runs[runs["state_error"].notna()], "reduced model")["problem"]
    study = study.where(runs["problem"].isin(models)).newest_code().finished().one_budget()
    families = list(study.runs.groupby(_families(study, {"k"}), sort=False))
    families = [(name, part) for name, part in families if part["k"].nunique() > 1] or families
    panels = []
    for name, part in families[:_MOST_PANELS]:
        curves = _medians(part, "k", "state_error")
        panels.append(Panel(curves, "k", "relative state error", name, ticks=_ticks(part["k"])))
    return Chart("State error against the size of the reduced model", panels, study.notes)


def scaling(study: Study) -> Chart:
    study = _with_steps(study.newest_code())
    runs, families = study.runs, _families(study, {"n", "k"})
    panels: list[Panel] = []
    for size, other in (("n", "k"), ("k", "n")):
        # Square problems form one family, in which k grows with n.
        square = (runs["n"] == runs["k"]) & (size == "n")
        fixed = (f" {other}=" + runs[other].astype(str)).mask(square, " k=n")
        for name, part in runs.groupby(families + fixed, sort=False):
            if part[size].nunique() > 1 and len(panels) < _MOST_PANELS:
                curves, ticks = _medians(part, size, "seconds_per_iteration"), _ticks(part[size])
                panels.append(Panel(curves, size, "seconds per step", name, xlog=True, ticks=ticks))
    if not panels:
        raise NothingToDraw("the store has no problem at more than one n or k")
    return Chart("Time per step against size", panels, study.notes)


def time_split(study: Study) -> pd.DataFrame:
    """Each method's milliseconds for the parts of a step on one instance."""
    study = _with_steps(study.newest_code())
    runs = study.runs
    times = pd.DataFrame({part: runs[f"{part}_seconds"] for part in STEP_PARTS}).fillna(0)
    times["other"] = (runs["seconds"] - times.sum(axis=1)).clip(lower=0)
    times = 1e3 * times.div(runs["iterations"], axis=0).groupby(runs["method"], sort=False).median()
    times.attrs = {"notes": list(study.notes)}
    return times


def profile(work: Work, name: str, measure: str) -> Chart:
    """``work`` is a result of ``rivals``."""
    x = RATIO if name == "performance-profile" else BUDGET
    if not (steps := profile_steps(work, measure, x)):
        raise NothingToDraw("the store has no problem that all its methods were run on")
    end = _RUN_ON * max(corners[-1] for _, corners, _ in steps)
    curves = [(method, np.append(own, end), np.append(y, y[-1])) for method, own, y in steps]

    loosest, tightest = work["target"].max(), work["target"].min()
    title, ylabel = (
        f"{name.replace('-', ' ').capitalize()}, tolerance {tightest:g}",
        "problems solved",
    )
    if loosest > tightest:
        title = f"Runtime distribution, targets from {loosest:g} to {tightest:g}"
        ylabel = "targets reached"
    xlabel = f"{measure} over the best method's" if x == RATIO else measure
    panel = Panel(curves, xlabel, ylabel, xlog=True, ylog=False, is_profile=True)
    return Chart(title, [panel], work.notes)


def _about(runs: pd.DataFrame, series: Series) -> tuple[pd.DataFrame, str]:
    runs = some(runs.loc[[record in series for record in runs["record_id"]]])
    seeds = runs["seed"].unique()
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"median and range of {len(seeds)} seeds"
    return runs, f"{runs['instance'].iloc[0]}, {which}"


def _curves(runs: pd.DataFrame, series: Series, x: str, y: str) -> list[Curve]:
    by_method: dict[str, list[tuple[Array, Array]]] = {}
    for method, record in zip(runs["method"], runs["record_id"], strict=True):
        if not np.isnan(own := middle(series[record][x])).all():  # A direct method has no counts.
            by_method.setdefault(method, []).append((own, series[record][y]))
    return [(method, *over_seeds(own)) for method, own in by_method.items()]


def _families(study: Study, sizes: set[str]) -> pd.Series:
    """For each run, a name that it shares with the instances that differ only in these sizes."""
    names = family_names({n: study.instances[n] for n in study.runs["instance"].unique()}, sizes)
    return study.runs["instance"].map(names)


def _medians(runs: pd.DataFrame, x: str, y: str) -> list[Curve]:
    medians = ((m, part.groupby(x)[y].median()) for m, part in runs.groupby("method", sort=False))
    return [(method, values.index.to_numpy(), values.to_numpy()) for method, values in medians]


def _ticks(sizes: pd.Series) -> list[int]:
    return sorted(set(sizes.tolist())) if sizes.nunique() <= _MOST_TICKS else []


def _with_steps(study: Study) -> Study:
    """The runs whose steps can be set against each other in time."""
    study = study.finished()
    study = study.where(study.runs["seconds_per_iteration"].notna())
    some(study.runs, "run with a step")
    return study.one_hardware().one_budget()
