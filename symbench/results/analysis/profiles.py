"""Which method wins: the work to reach a target, profiles, and a ranking with intervals."""

import numpy as np
import pandas as pd

from symbench.arrays import EPS
from symbench.errors import InputError, choose
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.intervals import bootstrap_median
from symbench.results.analysis.labels import hardware_key, in_order, labelled
from symbench.results.store.reading import Results, Store, as_results
from symbench.results.store.record import DIRECT_SOLVER

MEASURES = ["seconds", "evaluations", "iterations"]
FEASIBILITY = 1e-8
"""Further off the manifold than this, a point could undercut the minimum by the tolerance."""
FEWEST_PAIRS = 6
"""With fewer pairs, even a clean sweep happens by chance more than one time in twenty."""


def to_target(
    store: Store,
    tolerance: float = TOLERANCE,
    *,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    problem: str | None = None,
) -> pd.DataFrame:
    """For each run, the work until an iterate on the manifold has f ≤ f* + tolerance·(f₀ − f*).

    f* is the known minimum, or else the lowest feasible final cost of any run on that instance
    and seed. With ``absolute`` the target is f* + tolerance. A run that does not get there, or
    that failed or diverged, has infinite work. Evaluations are of the cost and the Hessian.
    """
    results = as_results(store)
    return work_to_target(results, labelled(results, problem), tolerance, absolute, feasibility)


def work_to_target(
    results: Results,
    runs: pd.DataFrame,
    tolerance: float,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
) -> pd.DataFrame:
    """:func:`to_target` for runs that are labelled already."""
    if not (tolerance >= 0 and feasibility >= 0):
        raise InputError(f"tolerances must not be negative, got {tolerance} and {feasibility}")
    usable = ~runs["failed"] & (runs["status"] != "diverged")
    cell = [runs["instance"], runs["seed"]]
    found = runs["cost"].where(usable & (runs["feasibility"] <= feasibility))
    best = runs["optimal_cost"].fillna(found.groupby(cell).transform("min"))
    gap = 1.0 if absolute else (runs["initial_cost"] - best).clip(lower=0)
    targets = (best + tolerance * gap + 4 * EPS * best.abs()).where(usable)
    work = _first_hits(results, targets.set_axis(runs["record_id"]), feasibility)

    names = ["problem", "instance", "seed", "repeat", "method", "scheme", "solver", "hardware"]
    table = runs[[*names, "status", "run_id", "record_id"]].join(work, on="record_id")
    table["solved"] = table["seconds"].notna()
    table[MEASURES] = table[MEASURES].astype(float).fillna(np.inf)
    table.loc[table["solver"] == DIRECT_SOLVER, ["evaluations", "iterations"]] = np.nan
    return table.drop(columns="record_id")


def _first_hits(results: Results, targets: pd.Series, feasibility: float) -> pd.DataFrame:
    columns = ["iteration", "seconds", "cost", "feasibility", "evaluations", "hessian_evaluations"]
    hits = []
    for chunk in results.chunks("history", columns):
        target = targets.reindex(chunk["record_id"]).to_numpy()
        there = chunk[(chunk["cost"] <= target) & (chunk["feasibility"] <= feasibility)]
        hits.append(there.drop_duplicates("record_id"))
    first = pd.concat(hits) if hits else pd.DataFrame(columns=[*columns, "record_id"])
    first["evaluations"] += first["hessian_evaluations"]
    first = first.rename(columns={"iteration": "iterations"}).astype({"record_id": str})
    return first.set_index("record_id")[MEASURES]


def work_matrix(work: pd.DataFrame | Store, measure: str) -> pd.DataFrame:
    """A row per instance and seed, a column per method, and the median over repeats inside.

    A method that was not run is not unsolved. So methods that cover under half as many rows as
    the widest are left out, and then the rows that a remaining method lacks.
    """
    work = work if isinstance(work, pd.DataFrame) else to_target(work)
    measure = choose("measure", measure, MEASURES)
    rows = ["instance", "seed", *hardware_key(work, [measure])]
    work = work.dropna(subset=measure)
    if work.empty:
        return pd.DataFrame()
    matrix = work.groupby([*rows, "method"], sort=False)[measure].median().unstack("method")
    coverage = matrix.count()
    methods = in_order(coverage.index[2 * coverage > coverage.max()])
    result = matrix[methods].dropna()
    result.attrs["left_out"] = in_order(set(matrix.columns) - set(methods))
    result.attrs["incomplete"] = len(matrix) - len(result)
    # An iteration count of 0 has no ratio. Reaching the target at the start counts as one.
    return result if measure == "seconds" else result.clip(lower=1)


def performance_profile(work: pd.DataFrame | Store, measure: str = "seconds") -> pd.DataFrame:
    """Dolan and Moré: the fraction of problems solved within ``ratio`` of the best method.

    ``work`` is a store, or the result of :func:`to_target` for another target or a subset.
    """
    matrix = work_matrix(work, measure)
    return _steps(matrix.div(matrix.min(axis=1), axis=0), "ratio", 1.0, matrix)


def data_profile(work: pd.DataFrame | Store, measure: str = "evaluations") -> pd.DataFrame:
    """Moré and Wild: the fraction of problems solved within a ``budget``.

    An evaluation here yields the gradient, so it is worth one of their simplex gradients.
    """
    matrix = work_matrix(work, measure)
    finite = matrix.to_numpy()[np.isfinite(matrix.to_numpy())]
    return _steps(matrix, "budget", finite.min() if finite.size else 1.0, matrix)


def _steps(values: pd.DataFrame, name: str, first: float, source: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for method in values.columns if len(values) else []:
        solved = np.sort(values[method][np.isfinite(values[method])].to_numpy())
        points = np.unique([first, *solved])
        fractions = np.searchsorted(solved, points, side="right") / len(values)
        rows += [(method, *row) for row in zip(points, fractions, strict=True)]
    return _noted(pd.DataFrame(rows, columns=["method", name, "solved"]), source)


def ranking(work: pd.DataFrame | Store, measure: str = "seconds") -> pd.DataFrame:
    """Each method against the leader, which solves the most and then needs the least.

    ``ratio`` is the median of method / leader over instances and seeds, with a 95% bootstrap
    interval. A problem that only one of the two solved counts as an infinite ratio, or zero.
    """
    matrix = work_matrix(work, measure)
    columns = ["method", "problems", "solved", "ratio", "low", "high", "verdict"]
    if matrix.empty:
        return _noted(pd.DataFrame(columns=columns), matrix)
    logs = np.log(matrix)
    solved = np.isfinite(logs).sum()
    excess = logs.sub(logs.min(axis=1), axis=0).where(np.isfinite(logs)).mean().fillna(np.inf)
    leader = min(matrix.columns, key=lambda method: (-solved[method], excess[method]))
    rows = []
    for method in matrix.columns:
        pairs = (logs[method] - logs[leader]).dropna().to_numpy()
        ratio, low, high = bootstrap_median(pairs)
        if not solved[method]:
            verdict = "solved nothing"
        elif method == leader:
            verdict = "leader"
        elif len(pairs) < FEWEST_PAIRS:
            verdict = "too few pairs to separate"
        elif low > 1:
            verdict = "slower"
        else:
            verdict = "faster, but solves fewer" if high < 1 else "cannot separate"
            if high < 1 and solved[method] == solved[leader]:
                verdict = "usually faster, slower on average"
        rows.append((method, len(matrix), int(solved[method]), ratio, low, high, verdict))
    rows.sort(key=lambda row: (row[0] != leader, -row[2], row[3]))
    return _noted(pd.DataFrame(rows, columns=columns), matrix)


def _noted(frame: pd.DataFrame, matrix: pd.DataFrame) -> pd.DataFrame:
    notes = []
    if left_out := matrix.attrs.get("left_out"):
        notes.append(f"Not run on enough of these problems to compare: {', '.join(left_out)}.")
    if incomplete := matrix.attrs.get("incomplete"):
        same = " on the same hardware" if "hardware" in matrix.index.names else ""
        notes.append(f"{incomplete} problems are left out, as not every method ran them{same}.")
    frame.attrs = {"notes": notes}
    return frame
