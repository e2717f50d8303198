"""Thinned histories and error curves, gathered in one pass over a store."""

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.report.style import thin
from symbench.results.store.reading import Results

Series = dict[str, dict[str, tuple[Array, Array]]]
"""x and y, by record and then by quantity."""


def representatives(runs: pd.DataFrame) -> pd.DataFrame:
    """One run per instance and method: the first repeat of the instance's lowest seed."""
    runs = runs[~runs["failed"]]
    lowest = runs["seed"] == runs.groupby("instance")["seed"].transform("min")
    return runs[lowest].drop_duplicates(["instance", "method"])


def histories(results: Results, runs: pd.DataFrame, x: str) -> Series:
    """Cost error, gradient norm and feasibility. With no known minimum, the cost itself."""
    minima = dict(zip(runs["record_id"], runs["optimal_cost"], strict=True))
    quantities = ["cost", "gradient_norm", "feasibility"]
    return _gather(results, "history", {"iterations": "iteration"}.get(x, x), quantities, minima)


def error_curves(results: Results, runs: pd.DataFrame) -> Series:
    minima = dict.fromkeys(runs["record_id"], np.nan)
    return _gather(results, "curves", "time", ["state_error", "energy_error"], minima)


def _gather(
    results: Results, dataset: str, x: str, quantities: list[str], minima: dict[str, float]
) -> Series:
    series: Series = {}
    for chunk in results.chunks(dataset, [x, *quantities]):
        for record, rows in chunk[chunk["record_id"].isin(minima)].groupby("record_id"):
            values = {name: rows[name].to_numpy(float) for name in quantities}
            if not np.isnan(minima[record]):
                values["cost"] = np.abs(values["cost"] - minima[record])
            series[record] = {name: thin(rows[x].to_numpy(), y) for name, y in values.items()}
    return series
