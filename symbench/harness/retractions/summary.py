"""From the measurements of retractions to a row for each, with notes on what is missing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from symbench.harness.plugins.probes import (
    OK,
    ORTHONORMAL,
    REFUSED,
    SHORT,
    SHORTEST_ROUND_TRIP,
    WALK_STEPS,
)
from symbench.harness.retractions.measuring import BASELINE, SKIPPED, TOO_SLOW
from symbench.harness.retractions.trials import ERROR, INVERSE_TIME, OUT_OF_MEMORY, STEP, TIME, WALK
from symbench.manifold.points import OFF_MANIFOLD
from symbench.wording import counted, rounded

NOT_TAKEN = (SKIPPED, TOO_SLOW, OUT_OF_MEMORY)
"""The statuses of trials that say nothing about the formula."""

_ORDER_LENGTHS = (1e-3, 0.1)
"""Between these, the leading term of the distance from X + Z outweighs rounding and the next."""
_ROUNDING = 1e-14
"""A smaller distance from X + Z has no slope."""
_FAULTS = {
    TOO_SLOW: "is too slow",
    OUT_OF_MEMORY: "runs out of memory",
    ERROR: "fails",
    REFUSED: "refuses the step",
    OFF_MANIFOLD: "leaves the manifold",
}


def summarise(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    rows, notes = [], []
    baseline = least_seconds(table[table["retraction"] == BASELINE])
    for name in names:
        own = table[table["retraction"] == name]
        steps = taken_steps(own)
        short = steps[steps["length"] < SHORT]
        round_trips = short[short["length"] >= SHORTEST_ROUND_TRIP]
        rows.append(
            {
                "retraction": name,
                "time_ratio": _mean_ratio(least_seconds(own), baseline),
                "feasibility": short["feasibility"].max(),
                "drift": _drift(own[own["probe"] == WALK]),
                "refused": steps["status"].isin([REFUSED, ERROR]).mean(),
                "off_manifold": (steps["status"] == OFF_MANIFOLD).mean(),
                "order": _order(steps),
                "inverse_error": round_trips["inverse_error"].max(),
            }
        )
        notes += [*_timing_notes(name, own, baseline), *_accuracy_notes(name, own)]
    summary = pd.DataFrame(rows)
    summary.attrs = {"notes": notes}
    return summary


def least_seconds(rows: pd.DataFrame, probe: str = TIME) -> pd.Series:
    """By n and k, one retraction's least time. Other work on the machine only adds time."""
    return rows[rows["probe"] == probe].groupby(["n", "k"])["seconds"].min()


def taken_steps(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows["probe"] == STEP) & ~rows["status"].isin(NOT_TAKEN)]


def _mean_ratio(seconds: pd.Series, baseline: pd.Series) -> float:
    """The geometric mean over the sizes at which both were timed."""
    return float(np.exp(np.log(seconds / baseline).mean()))


def _drift(walks: pd.DataFrame) -> float:
    """The worse feasibility at the walks' ends. NaN unless both got there."""
    ends = walks.drop_duplicates("point", keep="last")
    if (ends["sample"] < WALK_STEPS).any():
        return np.nan
    return float(ends["feasibility"].max(skipna=False))


def _order(steps: pd.DataFrame) -> float:
    """The median, over the directions, of the slope of the distance from X + Z."""
    is_usable = steps["length"].between(*_ORDER_LENGTHS) & (steps["distance"] > _ROUNDING)
    usable = steps[is_usable & (steps["point"] == ORTHONORMAL)]
    slopes = [
        np.polyfit(np.log(line["length"]), np.log(line["distance"]), 1)[0]
        for _, line in usable.groupby(["n", "k", "sample"])
        if len(line) > 1
    ]
    return float(np.median(slopes)) if slopes else np.nan


def _timing_notes(name: str, rows: pd.DataFrame, baseline: pd.Series) -> Iterator[str]:
    turns, seconds = rows[rows["probe"] == TIME], least_seconds(rows)
    for _, turn in turns[turns["status"].isin(_FAULTS)].drop_duplicates("status").iterrows():
        yield _fault(name, turn, f"n = {turn['n']}, k = {turn['k']}")
    if 0 < seconds.count() < len(seconds):
        yield f"The time_ratio of {name} covers only {seconds.count()} of the {len(seconds)} sizes."
    inverse_ratio = _mean_ratio(least_seconds(rows, INVERSE_TIME), baseline)
    turns = rows[
        (rows["probe"] == INVERSE_TIME) & rows["status"].isin([TOO_SLOW, OUT_OF_MEMORY, ERROR])
    ]
    for _, turn in turns.head(1).iterrows():
        yield _fault(f"The inverse of {name}", turn, f"n = {turn['n']}, k = {turn['k']}")
    if not np.isnan(inverse_ratio):
        yield f"The inverse of {name} takes {rounded(inverse_ratio)} times Cayley's time."


def _accuracy_notes(name: str, rows: pd.DataFrame) -> Iterator[str]:
    steps = rows[rows["probe"] == STEP].sort_values("length", kind="stable")
    for _, step in steps[steps["status"].isin(_FAULTS)].drop_duplicates("status").iterrows():
        if step["status"] == REFUSED:
            yield f"{name} refuses some steps from length {step['length']:g} on."
        else:
            where = f"length {step['length']:g}, n = {step['n']}, k = {step['k']}"
            yield _fault(name, step, where)
    swamped = steps[(steps["status"] == OK) & (steps["feasibility"] > 1)]
    if len(swamped):
        yield (
            f"From length {swamped['length'].min():g} on, some results of {name} are so large that "
            "rounding alone leaves them far off the manifold."
        )
    if (taken := len(taken_steps(rows))) < len(steps):
        yield f"{name} took only {taken:,} of {counted(len(steps), 'step')}."
    walks = rows[rows["probe"] == WALK]
    unfinished = walks[~walks["status"].isin([OK, OFF_MANIFOLD])]
    if len(unfinished):
        cause = _FAULTS.get(unfinished["status"].iloc[0], _FAULTS[TOO_SLOW])
        yield f"{name} has no drift: on the walk it {cause}."


def _fault(name: str, trial: pd.Series, where: str) -> str:
    cause = "" if pd.isna(trial["error"]) else f" ({trial['error']})"
    return f"{name} {_FAULTS[trial['status']]} at {where}{cause}."
