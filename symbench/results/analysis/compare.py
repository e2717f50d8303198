"""Changes in speed, work and accuracy between two stores."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.budgets import budget_names
from symbench.results.analysis.defaults import SLOWDOWN, TOLERANCE
from symbench.results.analysis.intervals import Interval, with_prior
from symbench.results.analysis.scores import MISSED
from symbench.results.analysis.selection import Only
from symbench.results.analysis.study import Source, Study, left_out_note
from symbench.results.analysis.targets import TargetCrossings, target_ladder

ALL_INSTANCES, ALL_METHODS = "(all instances)", "(all methods)"
_COLUMNS = "instance budget method measure pairs old new ratio low high verdict"
_RUN_APART_FROM_BUDGET = ["instance", "method", "seed", "repeat"]
_NOT_TIMED = "failed or diverged in either store, so only the status is compared"
_ERRORS = ["cost_error", "point_error", "eigenvalue_error", "state_error", "feasibility"]
_UNCLEAR, _OUTWEIGHED = "no clear change", "cheaper steps, but more work"
_FEWEST_STEPS = 5
"""Fewer have no lower quartile to speak of."""
_TIME_SPREAD, _ERROR_SPREAD = 0.1, 1.0
"""How far the logarithms of a time, and of an error, typically differ between stores."""
_WORK_SPREAD, _WORK_WEIGHT = 0.15, 30
"""The same for the evaluations to a target, once rounding differs. With no timing noise in them,
that is known well, and counts as many pairs."""
_WHOLE_RUN_NOISE = 3
"""A run's whole time has no quartile to steady it, so it scatters this many times as much."""
_SHORT_SETUP = 0.05
"""Seconds added to both set-up times before their ratio is taken. First calls take about this."""
_ERROR_THRESHOLD = 2.0
_ROUNDING = 1e-12
"""Added to both errors before their ratio is taken, so that noise near zero is no change."""


def compare(
    old: Source, new: Source, *, threshold: float = SLOWDOWN, only: Only = None
) -> pd.DataFrame:
    """Pair the runs of two stores, and give new / old for each instance, method and measure.

    Parameters
    ----------
    old, new
        Each a store's path, loaded results, or a selection of the rows of their ``runs``.
    threshold
        The smallest ratio of times or of work that counts as a change.
    only
        The runs to keep in both, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.

    Returns
    -------
    pandas.DataFrame
        A row per comparison. Its verdict is "regression" if the whole 95% interval of a time,
        or of the work to reach a target, is above ``threshold``, an error's is above 2, or a
        run newly fails or diverges. Times from different hardware get no verdict.

    Raises
    ------
    InputError
        If the stores have no run in common, or one of them or the selection is unusable.

    Examples
    --------
    >>> "regression" in set(sb.compare("results/demo", "results/demo")["verdict"])
    False
    """
    if not threshold >= 1:
        raise InputError(f"threshold is a ratio of at least 1, got {threshold}")
    # Old code is what is being compared, so it gets no warning.
    first, second = (
        Study.of(store, only, warn=False).newest_code(on_each_instance=True) for store in (old, new)
    )
    pairs = _paired(_timed(first), _timed(second))
    pairs = pairs.merge(_work(first, second), on="run_id", how="left")
    pairs["budget"] = budget_names(pairs)
    noise = _add_slowdowns(pairs)
    groups = pairs.groupby(["instance", "budget", "method"], sort=False)
    timed = pairs[pairs["finished_both"]]
    # Two tests for each row: of the step and of the work, and of the whole run and of its set-up.
    family = 2 * (
        timed.groupby(["instance", "budget", "method"]).ngroups + timed["method"].nunique()
    )

    rows = []
    for names, group in groups:
        changes = [*_speed(group, threshold, noise, family), *_errors(group)]
        rows += [(*names, *change) for change in changes]
    for instance, group in timed.groupby("instance", sort=False):
        rows += [(instance, "", ALL_METHODS, *c) for c in _setup(group, threshold, noise, family)]
    longest = pairs.sort_values("budget_rank").drop_duplicates(_RUN_APART_FROM_BUDGET).sort_index()
    for method, group in longest.groupby("method", sort=False):
        if group["instance"].nunique() > 1:
            changes = _speed(group, threshold, noise, family)
            rows += [(ALL_INSTANCES, "", method, *change) for change in changes]
    frame = pd.DataFrame(rows, columns=_COLUMNS.split())
    frame = frame if frame["budget"].ne("").any() else frame.drop(columns="budget")
    unfinished = pairs.loc[~pairs["finished_both"], "method"]
    frame.attrs["notes"] = [
        *(f"In the old store, {note}" for note in first.notes),
        *(f"In the new store, {note}" for note in second.notes),
        *([left_out_note(unfinished, _NOT_TIMED)] if len(unfinished) else []),
    ]
    return frame


def _paired(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """A row for each run that both stores have, with the old store's columns ending in _old."""
    pairs = after.merge(before, on="run_id", suffixes=("", "_old"))
    if pairs.empty:
        raise InputError("the two stores have no run in common. Run the same suite into both.")
    if alone := len(before) + len(after) - 2 * len(pairs):
        _warn(f"{alone:,} runs are in only one of the stores, and are not compared")
    pairs["finished_both"] = pairs["has_finished"] & pairs["has_finished_old"]
    pairs["alike"] = (pairs["hardware"] == pairs["hardware_old"]) | ~pairs["finished_both"]
    if not pairs["alike"].all():
        first, second = pairs.loc[~pairs["alike"], ["hardware_old", "hardware"]].iloc[0]
        _warn(f"the hardware differs ({first}; {second}), so those times get no verdict")
    if abs(pairs["host_workers"] - pairs["host_workers_old"]).ge(1).mean() > 0.5:
        _warn("the stores were made with different numbers of workers per host, which shifts times")
    return pairs


def _timed(study: Study) -> pd.DataFrame:
    """Add ``pace``: seconds per iteration, from the lower quartile of the time per evaluation.

    Other work on a machine only ever adds time, so that is far steadier than the mean.
    """
    runs, results = study.runs, study.results
    paces: dict[str, float] = {}
    for chunk in results.chunks("history", ["seconds", "evaluations", "hessian_evaluations"]):
        chunk["work"] = chunk["evaluations"] + chunk["hessian_evaluations"]
        steps = chunk.groupby("record_id")[["seconds", "work"]].diff()
        steps["each"] = steps["seconds"] / steps["work"].clip(lower=1)
        by_run = steps.groupby(chunk["record_id"])
        pace = by_run["each"].quantile(0.25) * by_run["work"].mean().clip(lower=1)
        paces |= pace[by_run["each"].count() >= _FEWEST_STEPS].to_dict()
    return runs.assign(pace=runs["record_id"].map(paces).astype(float))


def _work(*studies: Study) -> pd.DataFrame:
    """Each run's evaluations in both stores, to the tightest target that it reaches in either."""
    best = [own.best_costs().set_axis(own.runs["run_id"]) for own in studies]
    lowest = pd.concat(best, axis=1).min(axis=1)
    old, new = (
        TargetCrossings(own, target_ladder(TOLERANCE), best=own.runs["run_id"].map(lowest)).frame()
        for own in studies
    )
    both = new.merge(old, on=["run_id", "target"], suffixes=("", "_old"))
    both = both[both["solved"] | both["solved_old"]].drop_duplicates("run_id", keep="last")
    work = {}
    for own, other in (("", "_old"), ("_old", "")):
        charge = MISSED * np.fmax(both[f"spent_evaluations{own}"], both[f"evaluations{other}"])
        work[f"work{own}"] = both[f"evaluations{own}"].where(both[f"solved{own}"], charge)
    table = both[["run_id"]].assign(**work)
    return table.assign(extra_work=np.log(table["work"] / table["work_old"]))


def _speed(
    group: pd.DataFrame, threshold: float, noise: float, family: int
) -> list[tuple[object, ...]]:
    """The times, and the work to a target. Cheaper steps do not make up for many more."""
    group = group[group["finished_both"]]
    times = [
        *_times(group, "pace", threshold, noise, family),
        *_times(group, "seconds", threshold, _WHOLE_RUN_NOISE * noise, family),
    ]
    counted = group.dropna(subset="extra_work")
    if counted.empty:
        return times
    logs = counted.groupby(["instance", "distinct_seed"])["extra_work"].mean().to_numpy()
    interval = with_prior(logs, _WORK_SPREAD, family, _WORK_WEIGHT)
    if counted["pace_slowdown"].mean() + math.log(interval.ratio) > 0:
        times = [(*row[:-1], _OUTWEIGHED) if row[-1] == "improvement" else row for row in times]
    medians = counted["work_old"].median(), counted["work"].median()
    return [
        *times,
        ("evaluations_to_target", len(logs), *medians, *interval, _verdict(interval, threshold)),
    ]


def _add_slowdowns(pairs: pd.DataFrame) -> float:
    """Add each pair's log time ratios, less the change in the core's speed. Return their noise."""
    with np.errstate(all="ignore"):
        drift = np.log(pairs["reference_seconds"] / pairs["reference_seconds_old"]).fillna(0)
        for name, floor in (("pace", 0), ("seconds", 0), ("setup_seconds", _SHORT_SETUP)):
            raw = np.log((pairs[name] + floor) / (pairs[f"{name}_old"] + floor))
            raw = pairs[f"{name}_raw_slowdown"] = raw.where(np.isfinite(raw))
            pairs[f"{name}_slowdown"] = raw - drift.where(pairs["alike"], 0)
    timed = pairs[pairs["finished_both"]].dropna(subset="pace_slowdown")
    groups = timed.groupby(["instance", "method"])["pace_slowdown"]
    scatter = np.square(timed["pace_slowdown"] - groups.transform("mean")).sum()
    return max(_TIME_SPREAD, math.sqrt(scatter / max(len(timed) - groups.ngroups, 1)))


def _setup(
    group: pd.DataFrame, threshold: float, noise: float, family: int
) -> Iterator[tuple[object, ...]]:
    """The time to build an instance, which all the runs of one seed share."""
    builds = group.drop_duplicates("seed")
    return _times(builds, "setup_seconds", threshold, _WHOLE_RUN_NOISE * noise, family)


def _times(
    group: pd.DataFrame, name: str, threshold: float, noise: float, family: int
) -> Iterator[tuple[object, ...]]:
    for alike, part in group.dropna(subset=f"{name}_slowdown").groupby("alike"):
        interval = with_prior(part[f"{name}_slowdown"].to_numpy(), noise, family)
        verdict = _verdict(interval, threshold) if alike else "other hardware"
        if alike and part[f"{name}_raw_slowdown"].mean() * math.log(interval.ratio) <= 0:
            verdict = _UNCLEAR  # The correction for the core's speed alone proves nothing.
        medians = part[f"{name}_old"].median(), part[name].median()
        measure = "seconds_per_iteration" if name == "pace" else name
        yield measure, len(part), *medians, *interval, verdict


def _errors(group: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    old, new = ~group["has_finished_old"], ~group["has_finished"]
    if (old != new).any():
        verdict = "regression" if (new & ~old).any() else "improvement"
        yield "failed or diverged", len(group), old.sum(), new.sum(), *[np.nan] * 3, verdict
    for name in _ERRORS:
        is_finite = np.isfinite(group[name]) & np.isfinite(group[f"{name}_old"])
        both = group[group["finished_both"] & is_finite]
        if len(both):
            old, new = both[f"{name}_old"], both[name]
            logs = np.log((new + _ROUNDING) / (old + _ROUNDING)).to_numpy()
            interval = with_prior(logs, _ERROR_SPREAD)
            verdict = _verdict(interval, _ERROR_THRESHOLD)
            yield name, len(both), old.median(), new.median(), *interval, verdict


def _verdict(interval: Interval, threshold: float) -> str:
    _, low, high = interval
    return "regression" if low > threshold else "improvement" if high < 1 / threshold else _UNCLEAR


def _warn(message: str) -> None:
    warnings.warn(message, SymbenchWarning, stacklevel=3)
