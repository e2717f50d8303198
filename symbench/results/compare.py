"""Changes in speed and accuracy between two stores."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.results.intervals import geometric_mean
from symbench.results.labels import labelled
from symbench.results.record import DIRECT_SOLVER
from symbench.results.store import Results, Store, as_results

ALL_INSTANCES = "(all instances)"
_ERRORS = ["cost_error", "point_error", "eigenvalue_error", "state_error", "feasibility"]
_FEWEST_STEPS = 5
_TIME_SPREAD, _ERROR_SPREAD = 0.1, 1.0
_ERROR_THRESHOLD = 2.0
_ROUNDING = 1e-12
"""Added to both errors before their ratio is taken, so that noise near zero is no change."""


def compare(old: Store, new: Store, *, threshold: float = 1.15) -> pd.DataFrame:
    """Pair the runs of two stores, and give new / old for each instance, method and measure.

    The verdict is "regression" if a time's whole 95% interval is above ``threshold``, an error's
    is above 2, or a run newly fails or diverges. Times from different hardware get no verdict.
    """
    if not threshold >= 1:
        raise InputError(f"threshold is a ratio of at least 1, got {threshold}")
    before, after = _timed(as_results(old)), _timed(as_results(new))
    pairs = after.merge(before, on="run_id", suffixes=("", "_old"))
    if pairs.empty:
        raise InputError("the two stores have no run in common. Run the same suite into both.")
    if alone := len(before) + len(after) - 2 * len(pairs):
        _warn(f"{alone:,} runs are in only one of the stores, and are not compared")
    pairs["alike"] = (pairs["hardware"] == pairs["hardware_old"]) | pairs["failed"]
    for first, second in pairs.loc[~pairs["alike"], ["hardware_old", "hardware"]].to_numpy()[:1]:
        _warn(f"the hardware differs ({first}; {second}), so those times get no verdict")
    if abs(pairs["host_workers"] - pairs["host_workers_old"]).ge(1).mean() > 0.5:
        _warn("the stores were made with different numbers of workers per host, which shifts times")

    rows = []
    for (instance, method), group in pairs.groupby(["instance", "method"], sort=False):
        changes = [*_times(group, threshold), *_errors(group)]
        rows += [(instance, method, *change) for change in changes]
    for method, group in pairs.groupby("method", sort=False):
        if group["instance"].nunique() > 1:
            rows += [(ALL_INSTANCES, method, *change) for change in _times(group, threshold)]
    columns = ["instance", "method", "measure", "pairs", "old", "new", "ratio", "low", "high"]
    return pd.DataFrame(rows, columns=[*columns, "verdict"])


def _timed(results: Results) -> pd.DataFrame:
    """Add ``pace``: seconds per iteration, from the lower quartile of the time per evaluation.

    Other work on a machine only ever adds time, so that is far steadier than the mean.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* are stale")  # Old code is what is being compared.
        runs = labelled(results)
    paces: dict[str, float] = {}
    for chunk in results.chunks("history", ["seconds", "evaluations", "hessian_evaluations"]):
        chunk["work"] = chunk["evaluations"] + chunk["hessian_evaluations"]
        steps = chunk.groupby("record_id")[["seconds", "work"]].diff()
        steps["each"] = steps["seconds"] / steps["work"].clip(lower=1)
        by_run = steps.groupby(chunk["record_id"])
        pace = by_run["each"].quantile(0.25) * by_run["work"].mean().clip(lower=1)
        paces |= pace[by_run["each"].count() >= _FEWEST_STEPS].to_dict()
    pace = runs["record_id"].map(paces).astype(float)
    return runs.assign(pace=pace.mask(runs["solver"] == DIRECT_SOLVER, runs["seconds"]))


def _times(group: pd.DataFrame, threshold: float) -> Iterator[tuple[Any, ...]]:
    direct = group["solver"].iloc[0] == DIRECT_SOLVER
    timed = group[(group["pace"] > 0) & (group["pace_old"] > 0)]
    for alike, part in timed.groupby("alike"):
        # A direct method is timed once, so it has no quartile to steady it.
        spread = _TIME_SPREAD * (3 if direct else 1)
        *change, verdict = _change(part["pace_old"], part["pace"], spread, threshold)
        measure = "seconds" if direct else "seconds_per_iteration"
        yield measure, *change, verdict if alike else "other hardware"


def _errors(group: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    old, new = (group[f"failed{s}"] | (group[f"status{s}"] == "diverged") for s in ("_old", ""))
    if (old != new).any():
        verdict = "regression" if (new & ~old).any() else "improvement"
        yield "failed or diverged", len(group), old.sum(), new.sum(), *[np.nan] * 3, verdict
    for name in _ERRORS:
        both = group[np.isfinite(group[name]) & np.isfinite(group[f"{name}_old"])]
        if len(both):
            errors = both[f"{name}_old"], both[name]
            yield name, *_change(*errors, _ERROR_SPREAD, _ERROR_THRESHOLD, _ROUNDING)


def _change(
    old: pd.Series, new: pd.Series, spread: float, threshold: float, floor: float = 0.0
) -> tuple[Any, ...]:
    ratio, low, high = geometric_mean(np.log((new + floor) / (old + floor)).to_numpy(), spread)
    verdict = "regression" if low > threshold else "no clear change"
    verdict = "improvement" if high < 1 / threshold else verdict
    return len(old), old.median(), new.median(), ratio, low, high, verdict


def _warn(message: str) -> None:
    warnings.warn(message, SymbenchWarning, stacklevel=3)
