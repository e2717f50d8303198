"""Changes in speed, work and accuracy between two stores."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.defaults import SLOWDOWN, TOLERANCE
from symbench.results.analysis.intervals import Interval, with_prior
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.scores import MISSED
from symbench.results.analysis.targets import Hits, best_costs, rungs
from symbench.results.store.reading import Results, Store, as_results
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER

ALL_INSTANCES = "(all instances)"
_ERRORS = ["cost_error", "point_error", "eigenvalue_error", "state_error", "feasibility"]
_UNCLEAR, _OUTWEIGHED = "no clear change", "cheaper steps, but more work"
_FEWEST_STEPS = 5
"""Fewer have no lower quartile to speak of."""
_TIME_SPREAD, _ERROR_SPREAD = 0.1, 1.0
"""How far the logarithms of a time, and of an error, typically differ between stores."""
_WORK_SPREAD, _WORK_WEIGHT = 0.15, 30
"""The same for the evaluations to a target, once rounding differs. With no timing noise in them,
that is known well, and counts as many pairs."""
_ERROR_THRESHOLD = 2.0
_ROUNDING = 1e-12
"""Added to both errors before their ratio is taken, so that noise near zero is no change."""


def compare(old: Store, new: Store, *, threshold: float = SLOWDOWN) -> pd.DataFrame:
    """Pair the runs of two stores, and give new / old for each instance, method and measure.

    The verdict is "regression" if the whole 95% interval of a time, or of the work to reach a
    target, is above ``threshold``, an error's is above 2, or a run newly fails or diverges. Times
    from different hardware get no verdict.
    """
    if not threshold >= 1:
        raise InputError(f"threshold is a ratio of at least 1, got {threshold}")
    stores = as_results(old), as_results(new)
    before, after = map(_timed, stores)
    pairs = after.merge(before, on="run_id", suffixes=("", "_old"))
    if pairs.empty:
        raise InputError("the two stores have no run in common. Run the same suite into both.")
    if alone := len(before) + len(after) - 2 * len(pairs):
        _warn(f"{alone:,} runs are in only one of the stores, and are not compared")
    pairs["alike"] = (pairs["hardware"] == pairs["hardware_old"]) | pairs["failed"]
    if not pairs["alike"].all():
        first, second = pairs.loc[~pairs["alike"], ["hardware_old", "hardware"]].iloc[0]
        _warn(f"the hardware differs ({first}; {second}), so those times get no verdict")
    if abs(pairs["host_workers"] - pairs["host_workers_old"]).ge(1).mean() > 0.5:
        _warn("the stores were made with different numbers of workers per host, which shifts times")

    pairs = pairs.merge(_work(stores, (before, after)), on="run_id", how="left")
    rows, noise = [], _add_slowdowns(pairs)
    timed = pairs.dropna(subset=["slowdown", "extra_work"], how="all")
    family = 2 * (timed.groupby(["instance", "method"]).ngroups + timed["method"].nunique())
    for (instance, method), group in pairs.groupby(["instance", "method"], sort=False):
        changes = [*_speed(group, threshold, noise, family), *_errors(group)]
        rows += [(instance, method, *change) for change in changes]
    for method, group in pairs.groupby("method", sort=False):
        if group["instance"].nunique() > 1:
            rows += [(ALL_INSTANCES, method, *c) for c in _speed(group, threshold, noise, family)]
    columns = ["instance", "method", "measure", "pairs", "old", "new", "ratio", "low", "high"]
    return pd.DataFrame(rows, columns=[*columns, "verdict"])


def _timed(results: Results) -> pd.DataFrame:
    """Add ``pace``: seconds per iteration, from the lower quartile of the time per evaluation.

    Other work on a machine only ever adds time, so that is far steadier than the mean.
    """
    runs = labelled(results, warn_of_stale=False)  # Old code is what is being compared.
    paces: dict[str, float] = {}
    for chunk in results.chunks("history", ["seconds", "evaluations", "hessian_evaluations"]):
        chunk["work"] = chunk["evaluations"] + chunk["hessian_evaluations"]
        steps = chunk.groupby("record_id")[["seconds", "work"]].diff()
        steps["each"] = steps["seconds"] / steps["work"].clip(lower=1)
        by_run = steps.groupby(chunk["record_id"])
        pace = by_run["each"].quantile(0.25) * by_run["work"].mean().clip(lower=1)
        paces |= pace[by_run["each"].count() >= _FEWEST_STEPS].to_dict()
    pace = runs["record_id"].map(paces).astype(float)
    whole = (runs["solver"] == DIRECT_SOLVER) | (
        (runs["solver"] == BLACK_BOX) & runs["iterations"].isna()
    )
    return runs.assign(whole=whole, pace=pace.mask(whole, runs["seconds"]))


def _work(stores: tuple[Results, Results], runs: tuple[pd.DataFrame, ...]) -> pd.DataFrame:
    """Each run's evaluations in both stores, to the tightest target that it reaches in either."""
    lowest = pd.concat([best_costs(own).set_axis(own["run_id"]) for own in runs], axis=1).min(
        axis=1
    )
    old, new = (
        Hits(store, own, rungs(TOLERANCE), best=own["run_id"].map(lowest)).frame()
        for store, own in zip(stores, runs, strict=True)
    )
    both = new.merge(old, on=["run_id", "target"], suffixes=("", "_old"))
    both = both[both["solved"] | both["solved_old"]].drop_duplicates("run_id", keep="last")
    work = {}
    for own, other in (("", "_old"), ("_old", "")):
        charge = MISSED * np.fmax(both[f"spent_evaluations{own}"], both[f"evaluations{other}"])
        work[f"work{own}"] = both[f"evaluations{own}"].where(both[f"solved{own}"], charge)
    table = both[["run_id", "distinct_seed"]].assign(**work)
    return table.assign(extra_work=np.log(table["work"] / table["work_old"]))


def _speed(
    group: pd.DataFrame, threshold: float, noise: float, family: int
) -> list[tuple[Any, ...]]:
    """The time of a step, and the work to a target. Cheaper steps do not make up for many more."""
    times = list(_times(group, threshold, noise, family))
    counted = group[~group["failed"] & ~group["failed_old"]].dropna(subset="extra_work")
    if counted.empty:
        return times
    logs = counted.groupby(["instance", "distinct_seed"])["extra_work"].mean().to_numpy()
    interval = with_prior(logs, _WORK_SPREAD, family, _WORK_WEIGHT)
    if counted["slowdown"].mean() + math.log(interval.ratio) > 0:
        times = [(*row[:-1], _OUTWEIGHED) if row[-1] == "improvement" else row for row in times]
    medians = counted["work_old"].median(), counted["work"].median()
    return [
        *times,
        ("evaluations_to_target", len(logs), *medians, *interval, _verdict(interval, threshold)),
    ]


def _add_slowdowns(pairs: pd.DataFrame) -> float:
    """Add each pair's log time ratio, less the change in the core's speed. Return their noise."""
    with np.errstate(all="ignore"):
        raw = np.log(pairs["pace"] / pairs["pace_old"])
        drift = np.log(pairs["reference_seconds"] / pairs["reference_seconds_old"]).fillna(0)
    pairs["slowdown"] = (raw - drift.where(pairs["alike"], 0)).where(np.isfinite(raw))
    pairs["raw_slowdown"] = raw
    timed = pairs[~pairs["whole"]].dropna(subset="slowdown")
    groups = timed.groupby(["instance", "method"])["slowdown"]
    scatter = np.square(timed["slowdown"] - groups.transform("mean")).sum()
    return max(_TIME_SPREAD, math.sqrt(scatter / max(len(timed) - groups.ngroups, 1)))


def _times(
    group: pd.DataFrame, threshold: float, noise: float, family: int
) -> Iterator[tuple[Any, ...]]:
    direct = group["whole"].all()
    for alike, part in group.dropna(subset="slowdown").groupby("alike"):
        # A direct method is timed once, so it has no quartile to steady it.
        interval = with_prior(part["slowdown"].to_numpy(), noise * (3 if direct else 1), family)
        verdict = _verdict(interval, threshold) if alike else "other hardware"
        if alike and part["raw_slowdown"].mean() * math.log(interval[0]) <= 0:
            verdict = _UNCLEAR  # The correction for the core's speed alone proves nothing.
        medians = part["pace_old"].median(), part["pace"].median()
        yield (
            "seconds" if direct else "seconds_per_iteration",
            len(part),
            *medians,
            *interval,
            verdict,
        )


def _errors(group: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    old, new = (group[f"failed{s}"] | (group[f"status{s}"] == "diverged") for s in ("_old", ""))
    if (old != new).any():
        verdict = "regression" if (new & ~old).any() else "improvement"
        yield "failed or diverged", len(group), old.sum(), new.sum(), *[np.nan] * 3, verdict
    for name in _ERRORS:
        both = group[np.isfinite(group[name]) & np.isfinite(group[f"{name}_old"])]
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
