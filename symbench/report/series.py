"""Thinned histories and error curves, gathered in one pass over a store."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.by_measure import VALUE, batches_by
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.study import Study

Series = dict[str, dict[str, Array]]
"""Values by record and then by quantity. A long record's are thinned, and have three rows."""

SEEDS_DRAWN = 20
"""More would hardly move a median, and only widen the band."""
QUANTITIES = ["cost", "gradient_norm", "feasibility"]
ERRORS = ["state_error", "energy_error"]
_POINTS = 120
"""The points in a thinned curve. A panel is about three times as many pixels wide."""


def representatives(study: Study, seeds: int = 1) -> Study:
    """The runs to draw for one instance: one for each method on each of its lowest ``seeds``.

    They gain a column ``best``, with the lowest known cost.
    """
    study = study.newest_code(on_each_instance=True)
    study = study.without(study.runs["has_failed"], "failed").applicable().one_budget()
    runs = study.runs.assign(best=study.best_costs())
    runs = runs[runs["distinct_seed"].rank(method="dense") <= seeds]
    return replace(study, runs=runs.drop_duplicates(["distinct_seed", "method"]))


def histories(study: Study, runs: pd.DataFrame) -> Series:
    """Each measure of work, the distance to the best known cost, gradient norm and feasibility.

    The feasibility is that of the method's own points.
    """
    minima = dict(zip(runs["record_id"], runs["best"], strict=True))
    columns = {
        *QUANTITIES,
        "raw_feasibility",
        *(c for m in MEASURES.values() for c in m.in_history),
    }
    series: Series = {}
    for record, history in _each_record(study, "history", sorted(columns), minima):
        values, cost, minimum = _work(history), history["cost"], minima[record]
        values["cost"] = cost if np.isnan(minimum) else np.abs(cost - minimum)
        values["gradient_norm"] = history["gradient_norm"]
        values["feasibility"] = np.fmax(history["feasibility"], history["raw_feasibility"])
        series[record] = _thinned(values)
    return series


def along_runs(study: Study, name: str) -> Series:
    """Each measure of work, the cost and another measure, at the checkpoints of a study's runs."""
    columns = sorted({"cost", *(column for m in MEASURES.values() for column in m.in_history)})
    series: Series = {}
    for batch in batches_by(study, study.runs, name, columns):
        values = {
            "cost": batch.columns["cost"],
            VALUE: batch.columns[VALUE],
            **_work(batch.columns),
        }
        for record, start, end in zip(batch.records, batch.starts, batch.ends, strict=True):
            series[record] = _thinned({key: column[start:end] for key, column in values.items()})
    return series


def _each_record(
    study: Study, dataset: str, columns: Sequence[str], records: Collection[str]
) -> Iterator[tuple[str, dict[str, Array]]]:
    for batch in study.batches(dataset, columns, records):
        for record, start, end in zip(batch.records, batch.starts, batch.ends, strict=True):
            yield record, {name: column[start:end] for name, column in batch.columns.items()}


def _work(history: Mapping[str, Array]) -> dict[str, Array]:
    work = {name: measure.so_far(history) for name, measure in MEASURES.items()}
    # For a method that records nothing, each evaluation stands for a step.
    steps = work["iterations"]
    return work | {"iterations": np.where(np.isnan(steps), np.fmax(work["evaluations"], 1), steps)}


def _thinned(values: Mapping[str, Array]) -> dict[str, Array]:
    return dict(zip(values, thin(np.array(list(values.values()))), strict=True))


def error_curves(study: Study, runs: pd.DataFrame) -> Series:
    reduced = runs.loc[runs["state_error"].notna(), "record_id"]
    return {
        record: _thinned(values)
        for record, values in _each_record(study, "curves", ["time", *ERRORS], reduced)
    }


def thin(curves: Array) -> Array:
    """Reduce long curves to their ends and the lowest, median and highest value of each stretch.

    The last axis runs along a curve. One that is thinned becomes three rows.
    """
    *others, length = curves.shape
    if length <= 3 * _POINTS:
        return curves
    width = math.ceil((length - 2) / _POINTS)
    # Four pieces: the first point, the stretches of full width, a shorter one, and the last point.
    pieces = np.split(curves, [1, 1 + (length - 2) // width * width, length - 1], axis=-1)
    stretches = [p.reshape(*others, -1, min(width, p.shape[-1])) for p in pieces if p.size]
    marks = [np.sort(each)[..., [0, each.shape[-1] // 2, -1]] for each in stretches]
    return np.concatenate(marks, axis=-2).swapaxes(-1, -2)


def middle(values: Array) -> Array:
    """A curve without its band."""
    return values[1] if values.ndim == 2 else values


def over_seeds(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The lowest, median and highest of several curves. One that has ended keeps its last value."""
    if len(curves) == 1:
        return curves[0]
    x = np.unique(np.concatenate([x for x, _ in curves]))
    x = x[np.unique(np.linspace(0, len(x) - 1, _POINTS).round().astype(int))]
    rows = [middle(y)[np.maximum(at.searchsorted(x, side="right") - 1, 0)] for at, y in curves]
    ordered, count = np.sort(rows, axis=0), len(curves)
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return x, np.array([ordered[0], median, ordered[-1]])
