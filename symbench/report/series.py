"""Thinned histories and error curves, gathered in one pass over a store."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.study import Study
from symbench.results.store.reading import Results, series_of

Series = dict[str, dict[str, Array]]
"""Values by record and then by quantity. A long record's are thinned, and have three rows."""

SEEDS_DRAWN = 20
"""More would hardly move a median, and only widen the band."""
QUANTITIES = ["cost", "gradient_norm", "feasibility"]
ERRORS = ["state_error", "energy_error"]
_POINTS = 120
"""Of a thinned curve. A panel is about three times as many pixels wide."""


def representatives(study: Study, seeds: int = 1) -> Study:
    """A run per method for one instance's lowest ``seeds`` that differ, with the ``best`` cost."""
    study = study.newest_code(on_each_instance=True)
    study = study.without(study.runs["has_failed"], "failed").one_budget()
    runs = study.runs.assign(best=study.best_costs())
    runs = runs[runs["distinct_seed"].rank(method="dense") <= seeds]
    return replace(study, runs=runs.drop_duplicates(["distinct_seed", "method"]))


def histories(results: Results, runs: pd.DataFrame) -> Series:
    """Each measure of work, the distance to the best known cost, gradient norm and feasibility."""
    minima = dict(zip(runs["record_id"], runs["best"], strict=True))
    columns = [
        "iteration",
        "seconds",
        "evaluations",
        "hessian_evaluations",
        "products",
        *QUANTITIES,
    ]
    series: Series = {}
    for record, values in series_of(results, "history", columns, minima):
        values["evaluations"] = values["evaluations"] + values.pop("hessian_evaluations")
        # For a method that records nothing, each evaluation stands for a step.
        steps = values.pop("iteration")
        values["iterations"] = np.where(np.isnan(steps), np.fmax(values["evaluations"], 1), steps)
        if not np.isnan(minima[record]):
            values["cost"] = np.abs(values["cost"] - minima[record])
        series[record] = {name: thin(own) for name, own in values.items()}
    return series


def error_curves(results: Results, runs: pd.DataFrame) -> Series:
    reduced = runs.loc[runs["state_error"].notna(), "record_id"]
    return {
        record: {name: thin(own) for name, own in values.items()}
        for record, values in series_of(results, "curves", ["time", *ERRORS], reduced)
    }


def thin(values: Array) -> Array:
    """Reduce a long curve to its ends and the lowest, median and highest value of each stretch."""
    if len(values) <= 3 * _POINTS:
        return values.astype(float)  # A copy, which does not keep a whole file's rows alive.
    inner = values[1:-1]
    width = math.ceil(len(inner) / _POINTS)
    whole, rest = np.split(inner, [len(inner) // width * width])
    pieces = [values[None, :1], whole.reshape(-1, width), rest[None], values[None, -1:]]
    ordered = [np.sort(piece) for piece in pieces if piece.size]
    return np.concatenate([own[:, [0, own.shape[1] // 2, -1]] for own in ordered], dtype=float).T


def middle(values: Array) -> Array:
    """A curve without its band."""
    return values[1] if values.ndim == 2 else values


def over_seeds(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The lowest, median and highest of several curves. One that has ended keeps its last value."""
    if len(curves) == 1:
        return curves[0]
    x = np.unique(np.concatenate([x for x, _ in curves]))
    x = x[np.unique(np.linspace(0, len(x) - 1, _POINTS).round().astype(int))]
    rows = [middle(y)[np.maximum(own.searchsorted(x, side="right") - 1, 0)] for own, y in curves]
    return x, np.array([np.min(rows, axis=0), np.median(rows, axis=0), np.max(rows, axis=0)])
