"""Thinned histories and error curves, gathered in one pass over a store."""

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.report.style import thin
from symbench.results.analysis.seeds import distinct_seeds
from symbench.results.analysis.targets import best_costs
from symbench.results.store.reading import Results

Series = dict[str, dict[str, tuple[Array, Array]]]
"""x and y, by record and then by quantity."""

SEEDS_DRAWN = 20
"""More would hardly move a median, and only widen the band."""
_POINTS = 200


def representatives(runs: pd.DataFrame, seeds: int = 1) -> pd.DataFrame:
    """A run per method for an instance's lowest ``seeds`` that differ, with the ``best`` cost."""
    runs = runs.assign(best=best_costs(runs), distinct=distinct_seeds(runs))[~runs["failed"]]
    lowest = runs.groupby("instance")["distinct"].rank(method="dense") <= seeds
    return runs[lowest].drop_duplicates(["instance", "distinct", "method"])


def histories(results: Results, runs: pd.DataFrame, x: str) -> Series:
    """The distance to the best known cost, the gradient norm and the feasibility."""
    minima = dict(zip(runs["record_id"], runs["best"], strict=True))
    quantities = ["cost", "gradient_norm", "feasibility"]
    return _gather(results, "history", {"iterations": "iteration"}.get(x, x), quantities, minima)


def over_seeds(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The lowest, median and highest of several curves. One that has ended keeps its last value."""
    if len(curves) == 1:
        return curves[0]
    x = np.unique(np.concatenate([x for x, _ in curves]))
    x = x[np.unique(np.linspace(0, len(x) - 1, _POINTS).round().astype(int))]
    rows = []
    for own, y in curves:
        latest = np.maximum(np.searchsorted(own, x, side="right") - 1, 0)
        rows.append((y[1] if y.ndim == 2 else y)[latest])
    return x, np.array([np.min(rows, axis=0), np.median(rows, axis=0), np.max(rows, axis=0)])


def error_curves(results: Results, runs: pd.DataFrame) -> Series:
    minima = dict.fromkeys(runs["record_id"], np.nan)
    return _gather(results, "curves", "time", ["state_error", "energy_error"], minima)


def _gather(
    results: Results, dataset: str, x: str, quantities: list[str], minima: dict[str, float]
) -> Series:
    series: Series = {}
    for record, values in results._series(dataset, [x, *quantities]):
        if record in minima:
            values[x] = np.nan_to_num(values[x], nan=1)  # The end of a method that records nothing.
            if not np.isnan(minima[record]):
                values["cost"] = np.abs(values["cost"] - minima[record])
            series[record] = {name: thin(values[x], values[name]) for name in quantities}
    return series
