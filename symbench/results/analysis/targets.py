"""The work that each run needs to reach a target accuracy, or each of a ladder of them."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import EPS, Array
from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.budgets import ALLOWANCES, differing_limits, find_stops
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.selection import Only, of_kind
from symbench.results.analysis.study import FEASIBILITY, Source, Study
from symbench.results.analysis.work import MEASURES, Work
from symbench.results.store.identity import varying_columns
from symbench.results.store.reading import series_of
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER
from symbench.results.store.schema import FAILURES

_LOOSEST, _RUNGS = 0.1, 11
"""A ladder starts where nine tenths of the gap are closed. To 1e-6, it has two targets a decade."""
_NAMES = (
    "problem instance seed repeat method scheme solver hardware status run_id metric retraction "
    "variant descheduled error distinct_seed label settings budget_rank interpreter base_method"
)
_TO_SELECT_BY = ["suite", "n", "k", "parameters", "options"]
_HISTORY = [
    "iteration",
    "seconds",
    "cost",
    "feasibility",
    "evaluations",
    "hessian_evaluations",
    "products",
]


def to_target(
    store: Source,
    tolerance: float = TOLERANCE,
    *,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    problem: str | None = None,
    ladder: bool = False,
    only: Only = None,
) -> pd.DataFrame:
    """For each run, the work until an iterate on the manifold has f ≤ f* + tolerance·(f₀ − f*).

    f* is the known minimum, or else the lowest feasible final cost of any run on that problem.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    tolerance
        The share of the first gap in cost that may remain.
    absolute
        Whether the target is f* + tolerance instead.
    feasibility
        The largest ‖XᵀJX − J‖ of an iterate that counts.
    problem
        The one kind of problem to keep.
    ladder
        Whether a run gets a row for each of eleven targets, down to ``tolerance``.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.

    Returns
    -------
    pandas.DataFrame
        A table with the ``seconds``, ``evaluations`` (of the cost and the Hessian),
        ``iterations`` and ``products`` of each run under its own budget. They are infinite for
        a run that did not get there, failed or diverged. Any selection of its rows can go to
        :func:`ranking`, :func:`effects` or a profile.

    Raises
    ------
    InputError
        If a tolerance is negative, or the store or the selection is unusable.

    Examples
    --------
    >>> work = sb.to_target("results/demo", tolerance=1e-9, ladder=True)
    >>> ranks = sb.ranking(work[work["problem"] == "spsd"])
    """
    if not (tolerance >= 0 and feasibility >= 0):
        raise InputError(f"tolerances must not be negative, got {tolerance} and {feasibility}")
    targets = target_ladder(tolerance, absolute) if ladder else np.array([tolerance])
    study = among_rivals(Study.of(store, of_kind(problem), only))
    return TargetCrossings(study, targets, absolute, feasibility).frame()


def among_rivals(study: Study) -> Study:
    """The runs that enter a result over several instances, with what should be noted of them."""
    study = study.newest_code()
    return study.noting(study.unnamed_options_note())


def target_ladder(tolerance: float, absolute: bool = False) -> Array:
    """Targets from a loose one down to ``tolerance``, evenly spaced on a logarithmic scale."""
    if not 0 <= tolerance < np.inf:
        raise InputError(f"the tolerance must be finite and not negative, got {tolerance}")
    tightest = tolerance or EPS
    loosest = tightest * _LOOSEST / TOLERANCE if absolute else max(_LOOSEST, tightest)
    return np.unique([*np.geomspace(loosest, tightest, _RUNGS)[:-1], tolerance])[::-1]


class TargetCrossings:
    """When each run first reaches each of some falling targets, from one pass over the histories.

    ``best`` may give another f* than the runs' own. With the ``earlier`` crossings of the same
    store and targets, a run is read only if it is new, or its f* or its rivals' budgets have
    changed.
    """

    def __init__(
        self,
        study: Study,
        targets: Array,
        absolute: bool = False,
        feasibility: float = FEASIBILITY,
        best: pd.Series | None = None,
        earlier: "TargetCrossings | None" = None,
    ) -> None:
        self._study, self._targets, runs = study, targets.tolist(), study.runs
        lowest = (study.best_costs(feasibility) if best is None else best).to_numpy(float)[:, None]
        gap = 1.0 if absolute else np.maximum(runs[["initial_cost"]].to_numpy(float) - lowest, 0)
        levels = lowest + targets * gap + 4 * EPS * np.abs(lowest)
        levels[~runs["has_finished"].to_numpy(bool)] = np.nan
        by_instance = differing_limits(runs)
        limits = [tuple(by_instance.get(instance, ())) for instance in runs["instance"]]
        records = runs["record_id"].tolist()

        self._work = np.full((*levels.shape, len(MEASURES)), np.inf)
        self._stops = np.array(["[]" if own else None for own in limits], object)
        self._questions = list(zip(records, lowest[:, 0].tolist(), limits, strict=True))
        self._seen = np.zeros(len(runs), bool)
        if earlier is not None:
            self._take_over(earlier)
        failed, is_box = runs["has_failed"].to_numpy(bool), (runs["solver"] == BLACK_BOX).to_numpy()
        row_of = {records[row]: row for row in np.flatnonzero(~self._seen & ~failed)}
        columns = [*_HISTORY, "gradient_norm"] if by_instance else _HISTORY
        for record, history in series_of(study.results, "history", columns, row_of):
            row, work = row_of[record], _work_so_far(history)
            self._seen[row] = True
            first = _first_rows_under(levels[row], history, feasibility)
            self._work[row, first < len(work)] = work[first[first < len(work)]]
            if limits[row]:
                self._stops[row] = find_stops(
                    work, history["gradient_norm"], limits[row], may_overrun=not is_box[row]
                )

        self._table = _described(runs, lowest, gap, feasibility).assign(stops=self._stops)
        self._work += _uncounted(self._table)[:, None, :]
        self._whole = self._seen | failed
        self.warning = ""
        if lost := int((~self._whole).sum()):
            self.warning = (
                f"{lost:,} runs in {study.results.directory} have lost their history, and are left "
                "out. Run the suite again to redo them"
            )

    def frame(self) -> pd.DataFrame:
        """A row for each run and target. It warns of the runs that are left out."""
        if self.warning:
            warnings.warn(self.warning, SymbenchWarning, stacklevel=3)
        runs = self._study.runs
        table = self._table.join([runs[_TO_SELECT_BY], varying_columns(runs)])
        rows, added = self._spread(self._targets, self._whole)
        frame = table.iloc[rows].reset_index(drop=True).assign(**added)
        frame.attrs = {"notes": list(self._study.notes)}
        return frame

    def work(self, targets: Array, part: Study) -> Work:
        """The rows of :meth:`frame` for some of its targets and a ``part`` of its runs."""
        is_chosen = self._study.runs.index.isin(part.runs.index)
        rows, added = self._spread(targets.tolist(), self._whole & is_chosen)
        return Work(self._plain.take(rows).columns | added, part.notes)

    @cached_property
    def _plain(self) -> Work:
        return Work.of(self._table)

    def _spread(self, targets: list[float], chosen: Array) -> tuple[Array, dict[str, Array]]:
        """The run of each row, and the columns that differ between a run's rows."""
        runs, places = np.flatnonzero(chosen), [self._targets.index(own) for own in targets]
        work = self._work[np.ix_(runs, places)].reshape(-1, len(MEASURES))
        added = {"target": np.tile(targets, len(runs)), **dict(zip(MEASURES, work.T, strict=True))}
        return runs.repeat(len(targets)), added | {"solved": np.isfinite(added["seconds"])}

    def _take_over(self, earlier: "TargetCrossings") -> None:
        places = {question: place for place, question in enumerate(earlier._questions)}
        before = np.array([places.get(question, -1) for question in self._questions], int)
        rows, before = np.flatnonzero(before >= 0), before[before >= 0]
        self._work[rows], self._stops[rows] = earlier._work[before], earlier._stops[before]
        self._seen[rows] = earlier._seen[before]


def _work_so_far(history: dict[str, Array]) -> Array:
    """A column for each of the measures."""
    evaluations = history["evaluations"] + history["hessian_evaluations"]
    return np.array(
        [history["seconds"], evaluations, history["iteration"], history["products"]], float
    ).T


def _first_rows_under(levels: Array, history: dict[str, Array], feasibility: float) -> Array:
    """For each level the first feasible iterate under it, or the history's length if none is."""
    counts = (history["feasibility"] <= feasibility) & ~np.isnan(history["cost"])
    lowest = np.minimum.accumulate(np.where(counts, history["cost"], np.inf))
    return (-lowest).searchsorted(-levels)


def _described(
    runs: pd.DataFrame, lowest: Array, gap: Array | float, feasibility: float
) -> pd.DataFrame:
    """The columns of the work that are the same for all of a run's targets."""
    table = runs[[*_NAMES.split(), *ALLOWANCES.values()]].copy()
    with np.errstate(all="ignore"):
        table["final_gap"] = ((runs[["cost"]].to_numpy(float) - lowest) / gap)[:, 0]
    table["is_feasible"] = runs["feasibility"] <= feasibility
    table["known_minimum"] = runs["optimal_cost"].notna()
    spent = [runs["seconds"], runs["evaluations"] + runs["hessian_evaluations"], runs["iterations"]]
    for name, values in zip(MEASURES, [*spent, runs["products"]], strict=True):
        table[f"spent_{name}"] = values.astype(float)
    return table


def _uncounted(table: pd.DataFrame) -> Array:
    """By run and measure, NaN for a count that was never taken, which is not a low one. Else 0."""
    is_box = (table["solver"] == BLACK_BOX) & table["spent_seconds"].notna()
    is_direct = table["solver"] == DIRECT_SOLVER
    evaluations = is_direct | (is_box & (table["spent_evaluations"] == 0))
    iterations = is_direct | (is_box & table["spent_iterations"].isna())
    # A run that failed at once has no count either, but it has missed its targets.
    is_lacking = table["spent_products"].isna()
    is_never_counted = is_lacking.groupby(table["method"]).transform("all")
    products = is_lacking & (is_never_counted | ~table["status"].isin(FAILURES))
    lacking = np.column_stack([np.zeros(len(table)), evaluations, iterations, products])
    return np.where(lacking, np.nan, 0.0)
