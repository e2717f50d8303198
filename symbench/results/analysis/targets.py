"""The work that each run needs to reach a target accuracy, or each of a ladder of them."""

import warnings

import numpy as np
import pandas as pd

from symbench.arrays import EPS, Array
from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.seeds import distinct_seeds
from symbench.results.store.reading import Results, Store, as_results
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER

MEASURES = ["seconds", "evaluations", "iterations"]
FEASIBILITY = 1e-8
"""Further off the manifold than this, a point could undercut the minimum by the tolerance."""

_LOOSEST, _RUNGS = 0.1, 11
"""A ladder starts where nine tenths of the gap are closed. To 1e-6, it has two rungs a decade."""
_NAMES = (
    "problem instance seed repeat method scheme solver hardware status run_id metric retraction "
    "variant descheduled error"
)


def to_target(
    store: Store,
    tolerance: float = TOLERANCE,
    *,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    problem: str | None = None,
    ladder: bool = False,
) -> pd.DataFrame:
    """For each run, the work until an iterate on the manifold has f ≤ f* + tolerance·(f₀ − f*).

    f* is the known minimum, or else the lowest feasible final cost of any run on that problem.
    With ``absolute`` the target is f* + tolerance. With ``ladder`` a run has a row for each of
    eleven targets, down to that one. A run that does not get there, or that failed or diverged,
    has infinite work. Evaluations are of the cost and the Hessian.
    """
    if not (tolerance >= 0 and feasibility >= 0):
        raise InputError(f"tolerances must not be negative, got {tolerance} and {feasibility}")
    results = as_results(store)
    targets = rungs(tolerance, absolute) if ladder else np.array([tolerance])
    return work_to_targets(results, labelled(results, problem), targets, absolute, feasibility)


def rungs(tolerance: float, absolute: bool = False) -> Array:
    """Targets from a loose one down to ``tolerance``, evenly spaced on a logarithmic scale."""
    if not tolerance >= 0:
        raise InputError(f"the tolerance must not be negative, got {tolerance}")
    tightest = tolerance or EPS
    loosest = tightest * _LOOSEST / TOLERANCE if absolute else max(_LOOSEST, tightest)
    return np.unique([*np.geomspace(loosest, tightest, _RUNGS)[:-1], tolerance])[::-1]


def best_costs(runs: pd.DataFrame, feasibility: float = FEASIBILITY) -> pd.Series:
    """For each run, its problem's known minimum, or else the lowest cost that a run ended at."""
    found = runs["cost"].where(_usable(runs) & (runs["feasibility"] <= feasibility))
    lowest = found.groupby([runs["instance"], distinct_seeds(runs)]).transform("min")
    return runs["optimal_cost"].fillna(lowest)


def work_to_targets(
    results: Results,
    runs: pd.DataFrame,
    targets: Array,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    best: pd.Series | None = None,
) -> pd.DataFrame:
    """:func:`to_target` for labelled runs, and for another f* if ``best`` gives one."""
    lowest = (best_costs(runs, feasibility) if best is None else best).to_numpy(float)[:, None]
    gap = 1.0 if absolute else np.maximum(runs[["initial_cost"]].to_numpy(float) - lowest, 0)
    levels = lowest + targets * gap + 4 * EPS * np.abs(lowest)
    levels[~_usable(runs)] = np.nan
    work, seen = _first_hits(results, runs["record_id"], levels, feasibility)

    table = runs[_NAMES.split()].assign(distinct_seed=distinct_seeds(runs))
    with np.errstate(all="ignore"):
        table["final_gap"] = ((runs[["cost"]].to_numpy(float) - lowest) / gap)[:, 0]
    table["is_feasible"] = runs["feasibility"] <= feasibility
    table["known_minimum"] = runs["optimal_cost"].notna()
    spent = [runs["seconds"], runs["evaluations"] + runs["hessian_evaluations"], runs["iterations"]]
    for name, values in zip(MEASURES, spent, strict=True):
        table[f"spent_{name}"] = values.astype(float)
    table = table.iloc[np.arange(len(runs)).repeat(len(targets))].reset_index(drop=True)
    table["target"] = np.tile(targets, len(runs))
    table[MEASURES] = work.reshape(-1, len(MEASURES))
    table["solved"] = np.isfinite(table["seconds"])
    # A count that was never taken is not a low one.
    is_box = (table["solver"] == BLACK_BOX) & table["spent_seconds"].notna()
    is_direct = table["solver"] == DIRECT_SOLVER
    table.loc[is_direct | (is_box & table["spent_iterations"].isna()), "iterations"] = np.nan
    table.loc[is_direct | (is_box & (table["spent_evaluations"] == 0)), "evaluations"] = np.nan
    lost = ~seen & ~runs["failed"].to_numpy()
    if lost.any():
        warnings.warn(
            f"{lost.sum():,} runs in {results.directory} have lost their history, and are left "
            "out. Run the suite again to redo them",
            SymbenchWarning,
            stacklevel=3,
        )
    return table[~lost.repeat(len(targets))].reset_index(drop=True)


def _usable(runs: pd.DataFrame) -> pd.Series:
    return ~runs["failed"] & (runs["status"] != "diverged")


def _first_hits(
    results: Results, records: pd.Series, levels: Array, feasibility: float
) -> tuple[Array, Array]:
    """Each measure at the first iterate under each run's levels, and which runs have a history."""
    work, seen = np.full((*levels.shape, len(MEASURES)), np.inf), np.zeros(len(levels), bool)
    row_of = {record: row for row, record in enumerate(records)}
    columns = ["iteration", "seconds", "cost", "feasibility", "evaluations", "hessian_evaluations"]
    for record, history in results._series("history", columns):
        if (row := row_of.get(record)) is None:
            continue
        seen[row] = True
        costs = np.where(history["feasibility"] <= feasibility, history["cost"], np.inf)
        first = np.searchsorted(-np.fmin.accumulate(np.nan_to_num(costs, nan=np.inf)), -levels[row])
        reached = first < len(costs)
        at = first[reached]
        evaluations = history["evaluations"][at] + history["hessian_evaluations"][at]
        work[row, reached] = np.column_stack(
            [history["seconds"][at], evaluations, history["iteration"][at]]
        )
    return work, seen
