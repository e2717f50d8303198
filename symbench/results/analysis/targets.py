"""The work that each run needs to reach a target accuracy, or each of a ladder of them."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import EPS, Array
from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.seeds import distinct_seeds
from symbench.results.analysis.work import Work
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
_HISTORY = ["iteration", "seconds", "cost", "feasibility", "evaluations", "hessian_evaluations"]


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
    return Hits(results, labelled(results, problem), targets, absolute, feasibility).frame()


def rungs(tolerance: float, absolute: bool = False) -> Array:
    """Targets from a loose one down to ``tolerance``, evenly spaced on a logarithmic scale."""
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be finite and not negative, got {tolerance}")
    tightest = tolerance or EPS
    loosest = tightest * _LOOSEST / TOLERANCE if absolute else max(_LOOSEST, tightest)
    return np.unique([*np.geomspace(loosest, tightest, _RUNGS)[:-1], tolerance])[::-1]


def best_costs(runs: pd.DataFrame, feasibility: float = FEASIBILITY) -> pd.Series:
    """For each run, its problem's known minimum, or else the lowest cost that a run ended at."""
    found = runs["cost"].where(_usable(runs) & (runs["feasibility"] <= feasibility))
    lowest = found.groupby([runs["instance"], distinct_seeds(runs)]).transform("min")
    return runs["optimal_cost"].fillna(lowest)


class Hits:
    """When each run first reaches each of some falling targets, from one pass over the histories.

    ``best`` may give another f* than the runs' own. With the ``earlier`` hits of the same store and
    targets, only the runs that are new, or whose f* has moved, are read.
    """

    def __init__(
        self,
        results: Results,
        runs: pd.DataFrame,
        targets: Array,
        absolute: bool = False,
        feasibility: float = FEASIBILITY,
        best: pd.Series | None = None,
        earlier: "Hits | None" = None,
    ) -> None:
        self._targets, self._records = targets.tolist(), runs["record_id"].tolist()
        self._lowest = (best_costs(runs, feasibility) if best is None else best).to_numpy(float)
        lowest = self._lowest[:, None]
        gap = 1.0 if absolute else np.maximum(runs[["initial_cost"]].to_numpy(float) - lowest, 0)
        levels = lowest + targets * gap + 4 * EPS * np.abs(lowest)
        levels[~_usable(runs)] = np.nan

        self._work = np.full((*levels.shape, len(MEASURES)), np.inf)
        self._seen = np.zeros(len(runs), bool)
        if earlier is not None:
            self._take_over(earlier)
        failed = runs["failed"].to_numpy(bool)
        row_of = {self._records[row]: row for row in np.flatnonzero(~self._seen & ~failed)}
        for record, history in results._series("history", _HISTORY, row_of):
            row = row_of[record]
            self._seen[row] = True
            _enter_hits(self._work[row], history, levels[row], feasibility)

        self._table = _described(runs, lowest, gap, feasibility)
        self._work += _uncounted(self._table)[:, None, :]
        self._whole = self._seen | failed
        self.warning = ""
        if lost := int((~self._whole).sum()):
            self.warning = (
                f"{lost:,} runs in {results.directory} have lost their history, and are left "
                "out. Run the suite again to redo them"
            )

    def frame(self) -> pd.DataFrame:
        """A row for each run and target. It warns of the runs that are left out."""
        if self.warning:
            warnings.warn(self.warning, SymbenchWarning, stacklevel=3)
        rows, added = self._spread(self._targets, self._whole)
        return self._table.iloc[rows].reset_index(drop=True).assign(**added)

    def work(self, targets: Array, chosen: Array) -> Work:
        """The rows of :meth:`frame` for some of its targets and the ``chosen`` runs."""
        rows, added = self._spread(targets.tolist(), self._whole & chosen)
        return Work(self._plain.take(rows).columns | added)

    @cached_property
    def _plain(self) -> Work:
        return Work.of(self._table)

    def _spread(self, targets: list[float], chosen: Array) -> tuple[Array, dict[str, Array]]:
        """The run of each row, and the columns that differ between a run's rows."""
        runs, places = np.flatnonzero(chosen), [self._targets.index(own) for own in targets]
        work = self._work[np.ix_(runs, places)].reshape(-1, len(MEASURES))
        added = {"target": np.tile(targets, len(runs)), **dict(zip(MEASURES, work.T, strict=True))}
        return runs.repeat(len(targets)), added | {"solved": np.isfinite(added["seconds"])}

    def _take_over(self, earlier: "Hits") -> None:
        before = pd.Index(earlier._records).get_indexer(self._records)
        rows = np.flatnonzero(before >= 0)
        rows = rows[earlier._lowest[before[rows]] == self._lowest[rows]]
        self._work[rows], self._seen[rows] = (
            earlier._work[before[rows]],
            earlier._seen[before[rows]],
        )


def _usable(runs: pd.DataFrame) -> pd.Series:
    return ~runs["failed"] & (runs["status"] != "diverged")


def _enter_hits(work: Array, history: dict[str, Array], levels: Array, feasibility: float) -> None:
    """Fill a row for each level with the measures at the first feasible iterate under it."""
    counts = (history["feasibility"] <= feasibility) & ~np.isnan(history["cost"])
    lowest = np.minimum.accumulate(np.where(counts, history["cost"], np.inf))
    first = (-lowest).searchsorted(-levels)
    reached = first < len(lowest)
    at = first[reached]
    evaluations = history["evaluations"][at] + history["hessian_evaluations"][at]
    work[reached] = np.array([history["seconds"][at], evaluations, history["iteration"][at]]).T


def _described(
    runs: pd.DataFrame, lowest: Array, gap: Array | float, feasibility: float
) -> pd.DataFrame:
    """The columns of the work that are the same for all of a run's targets."""
    table = runs[_NAMES.split()].assign(distinct_seed=distinct_seeds(runs))
    with np.errstate(all="ignore"):
        table["final_gap"] = ((runs[["cost"]].to_numpy(float) - lowest) / gap)[:, 0]
    table["is_feasible"] = runs["feasibility"] <= feasibility
    table["known_minimum"] = runs["optimal_cost"].notna()
    spent = [runs["seconds"], runs["evaluations"] + runs["hessian_evaluations"], runs["iterations"]]
    for name, values in zip(MEASURES, spent, strict=True):
        table[f"spent_{name}"] = values.astype(float)
    return table


def _uncounted(table: pd.DataFrame) -> Array:
    """By run and measure, NaN for a count that was never taken, which is not a low one. Else 0."""
    is_box = (table["solver"] == BLACK_BOX) & table["spent_seconds"].notna()
    is_direct = table["solver"] == DIRECT_SOLVER
    evaluations = is_direct | (is_box & (table["spent_evaluations"] == 0))
    iterations = is_direct | (is_box & table["spent_iterations"].isna())
    return np.where(np.column_stack([np.zeros(len(table)), evaluations, iterations]), np.nan, 0.0)
