"""Targets, and one pass over a store's histories that finds when each run reaches them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.arrays import EPS, Array
from symbench.errors import InputError
from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis.budgets import (
    ALLOWANCES,
    Limit,
    differing_limits,
    find_stops,
    past_limit,
)
from symbench.results.analysis.by_measure import (
    IN_HISTORY,
    VALUE,
    batches_by,
    scales_and_exponents,
    with_measure,
)
from symbench.results.analysis.measures import MEASURES, Measure
from symbench.results.analysis.question import TOLERANCE, Question
from symbench.results.analysis.study import Study
from symbench.results.analysis.work import COLUMNS, Work
from symbench.results.store.frames import objects
from symbench.results.store.reading import Batch, place_of
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER
from symbench.wording import some

_LOOSEST, _TARGET_COUNT = 0.1, 11
"""A ladder starts where nine tenths of the gap are closed. To 1e-6, it has two targets a decade."""
_NEARLY_ZERO = 1e-12
"""A lowest cost under this share of the first gap is taken for a minimum of 0, if none is known."""


def target_ladder(question: Question) -> Array:
    """Targets from a loose one down to the tolerance, evenly spaced on a logarithmic scale."""
    tightest = question.tolerance or EPS
    loosest = tightest * _LOOSEST / TOLERANCE if question.absolute else max(_LOOSEST, tightest)
    # Rounding lets ladders share a target that they have in common.
    looser = [
        float(f"{target:.14g}") for target in np.geomspace(loosest, tightest, _TARGET_COUNT)[:-1]
    ]
    return np.unique([*looser, question.tolerance])[::-1]


def cost_terms(initial: Array, lowest: Array, absolute: bool = False) -> Array:
    """For each run, the base b, scale s and exponent a with which the target t means b + s·tᵃ."""
    base = lowest + 4 * EPS * np.abs(lowest)  # Any lower cost differs only by rounding.
    ones = np.ones(len(lowest))
    return np.column_stack([base, ones if absolute else np.maximum(initial - lowest, 0), ones])


def first_rows_on_target(
    terms: Array,
    targets: Array,
    batch: Batch,
    feasibility: float = FEASIBILITY,
    unprojected: bool = False,
) -> Array:
    """By run and target, the first row that is on the manifold and reaches it, or the run's end."""
    base, scale, exponent = terms.T[:, :, None]
    values = batch.columns.get(VALUE, batch.columns["cost"])
    defects = batch.columns["feasibility"]
    if unprojected and "raw_feasibility" in batch.columns:
        defects = np.fmax(defects, batch.columns["raw_feasibility"])
    feasible_values = np.where(defects <= feasibility, values, np.nan)
    return first_rows_under(base + scale * targets**exponent, feasible_values, batch)


def work_until(first: Array, so_far: Array, batch: Batch) -> Array:
    """The work at the rows from :func:`first_rows_on_target`. Infinite for a missed target."""
    is_reached = first < batch.ends[:, None]
    return np.where(is_reached, so_far[np.minimum(first, batch.ends[-1] - 1)], np.inf)


def first_rows_under(levels: Array, values: Array, batch: Batch) -> Array:
    """By run and level, the batch's first row whose value is no higher, or else the run's end."""
    # The best value so far never rises, so it can be searched by bisection. searchsorted needs
    # rising values, so everything is negated.
    negated = np.where(np.isnan(values), -np.inf, -values)
    first = []
    for start, end, wanted in zip(batch.starts.tolist(), batch.ends.tolist(), -levels, strict=True):
        best_so_far = np.maximum.accumulate(negated[start:end])
        first.append(best_so_far.searchsorted(wanted))
    return np.array(first) + batch.starts[:, None]


class TargetCrossings:
    """When each run first reaches each of some falling targets.

    Only the ``measures`` that are asked for are read, with any that a budget calls for. ``best``
    may give another f* than the runs' own. With the ``earlier`` crossings of the same store and
    question, a run is read only if it is new, or its f* or its rivals' budgets have changed.
    """

    def __init__(
        self,
        study: Study,
        question: Question,
        targets: Array,
        measures: Iterable[str] = MEASURES,
        *,
        feasibility: float = FEASIBILITY,
        best: pd.Series | None = None,
        earlier: "TargetCrossings | None" = None,
    ) -> None:
        if question.by:
            study, name = with_measure(study, question.by)
            question = replace(question, by=name)
        runs = self._runs = study.runs
        if (question.by == IN_HISTORY or feasibility != FEASIBILITY) and runs["thinned"].any():
            raise InputError(
                f"the histories of {some(study.methods_where(runs['thinned']))} are thinned. They "
                "hold the work to targets on the cost alone, at the usual feasibility."
            )
        self._question, self._targets, self._feasibility = question, targets, feasibility
        self._lowest = (study.best_costs(feasibility) if best is None else best).to_numpy(float)
        self._gap = np.maximum(runs["initial_cost"].to_numpy(float) - self._lowest, 0)
        self._never_falls = np.zeros(len(runs), bool)
        self._levels = self._level_terms(study)
        self._limits = differing_limits(runs)
        self._measures = self._measures_to_read(set(measures))
        self._needed = {m.name: np.full((len(runs), len(targets)), np.inf) for m in self._measures}
        self._stops = np.where(runs["instance"].isin(self._limits), "[]", np.array(None))
        self._farthest = np.full(len(runs), np.nan)
        """The largest feasibility of a method's own points, where they were projected."""
        self._is_read = np.zeros(len(runs), bool)
        if earlier is not None:
            self._reuse(earlier)
        has_failed = runs["has_failed"].to_numpy(bool)
        self._read(study, np.flatnonzero(~self._is_read & ~has_failed))

        is_whole = self._is_read | has_failed
        self.work = self._work().noting(*study.notes).where(is_whole)
        """The work to each target. Its column ``place`` is the index of the study's runs."""
        self.lost, self.warning = runs.index[~is_whole], ""
        if lost := len(self.lost):
            self.warning = (
                f"{lost:,} runs in {place_of(study.results).given} have lost their history, and "
                "are left out. Run the suite again to redo them"
            )

    def _level_terms(self, study: Study) -> Array:
        """For each run, the three terms of :func:`cost_terms`, or NaN if it can reach no target."""
        question = self._question
        if question.by:
            scale, exponent = scales_and_exponents(study, question, question.by)
            self._never_falls = exponent == 0
            exponent = np.where(self._never_falls, 1, exponent)  # Or the start would be on target.
            terms = np.column_stack([0 * exponent, (1 + 4 * EPS) * scale, exponent])
        else:
            initial = self._runs["initial_cost"].to_numpy(float)
            terms = cost_terms(initial, self._lowest, question.absolute)
        terms[~self._can_reach()] = np.nan
        return terms

    def _can_reach(self) -> Array:
        """For each run, whether it can reach a target at all.

        On the cost it must have finished. With checkpoints, it may have diverged afterwards.
        """
        if self._question.by in (None, IN_HISTORY):
            return self._runs["has_finished"].to_numpy(bool)
        return ~self._runs["has_failed"].to_numpy(bool)

    def _measures_to_read(self, asked: set[str]) -> list[Measure]:
        """The measures that are asked for, and any that are needed to apply a budget."""

        def is_overrun(measure: Measure) -> bool:
            allowed = self._runs[ALLOWANCES[measure.limit]] if measure.limit else np.inf
            return bool((measure.spent(self._runs) > allowed).any())

        return [m for m in MEASURES.values() if m.name in asked or self._limits or is_overrun(m)]

    def _read(self, study: Study, rows: Array) -> None:
        """Read these runs' histories, and note when each reaches each target."""
        row_of = dict(zip(self._runs["record_id"].to_numpy()[rows], rows.tolist(), strict=True))
        columns = {"cost", "feasibility", *(c for m in self._measures for c in m.in_history)}
        if self._runs["raw_feasibility"].notna().any():
            columns.add("raw_feasibility")
        if self._limits:
            columns.add("gradient_norm")
        if by := self._question.by:
            batches = batches_by(study, self._runs.iloc[rows], by, sorted(columns))
        else:
            batches = study.batches("history", sorted(columns), row_of)
        for batch in batches:
            rows = np.array([row_of[record] for record in batch.records])
            work = {measure.name: measure.so_far(batch.columns) for measure in self._measures}
            terms, unprojected = self._levels[rows], self._question.unprojected
            first = first_rows_on_target(
                terms, self._targets, batch, self._feasibility, unprojected
            )
            for name, so_far in work.items():
                self._needed[name][rows] = work_until(first, so_far, batch)
            self._is_read[rows] = True
            if "raw_feasibility" in columns or self._limits:
                self._read_each_run(batch, rows, work)

    def _read_each_run(self, batch: Batch, rows: Array, work: dict[str, Array]) -> None:
        """Find how far each run left the manifold, and where its rivals' budgets would end it."""
        instances, solvers = (self._runs[name].to_numpy()[rows] for name in ("instance", "solver"))
        spans = map(slice, batch.starts, batch.ends)
        for row, span, instance, solver in zip(rows, spans, instances, solvers, strict=True):
            if "raw_feasibility" in batch.columns:
                self._farthest[row] = np.fmax.reduce(batch.columns["raw_feasibility"][span])
            if limits := self._limits.get(instance):
                history = {name: so_far[span] for name, so_far in work.items()}
                norms = batch.columns["gradient_norm"][span]
                self._stops[row] = find_stops(history, norms, limits, solver != BLACK_BOX)

    def _work(self) -> Work:
        runs = self._runs
        is_late = past_limit(
            self._needed, {name: runs[c].to_numpy() for name, c in ALLOWANCES.items()}
        )
        needed = {}
        for measure in self._measures:
            needed[measure.name] = np.where(is_late, np.inf, self._needed[measure.name])
            needed[measure.name][_lacks_count(runs, measure)] = np.nan
        return Work.of(self._described(), self._targets, needed, self._question)

    def _described(self) -> pd.DataFrame:
        """The columns of the work that are the same for all of a run's targets."""
        runs, lowest, gap = self._runs, self._lowest, self._gap
        feasibility = runs["own_feasibility" if self._question.unprojected else "feasibility"]
        is_known = runs["optimal_cost"].notna()
        is_zero = np.abs(lowest) <= np.where(is_known, 0, _NEARLY_ZERO * gap)
        with np.errstate(all="ignore"):
            final_gap = (runs["cost"].to_numpy(float) - lowest) / gap
            over_minimum = (1 if self._question.absolute else gap) / np.abs(lowest)
        table = runs[runs.columns.intersection(COLUMNS)].assign(
            final_gap=final_gap,
            is_feasible=feasibility <= self._feasibility,
            known_minimum=is_known,
            **{f"spent_{name}": measure.spent(runs) for name, measure in MEASURES.items()},
            stops=objects(self._stops, runs.index),
            raw_feasibility=np.where(self._farthest > self._feasibility, self._farthest, np.nan),
            gap_over_minimum=np.where(is_zero, np.nan, over_minimum),
            never_falls=self._never_falls,
            place=runs.index.to_numpy(),
        )
        if not self._question.by:
            return table
        status = table["status"].mask(self._can_reach() & ~runs["has_finished"], "diverged later")
        # These targets allow for luck already, so none is set aside as a lucky run's.
        return table.assign(
            status=status, final_gap=np.nan, gap_over_minimum=np.nan, known_minimum=True
        )

    def _inputs(self) -> list[tuple[str, bytes, tuple[Limit, ...]]]:
        """For each run, all that its crossings depend on."""
        limits = (tuple(self._limits.get(instance, ())) for instance in self._runs["instance"])
        return list(zip(self._runs["record_id"], map(bytes, self._levels), limits, strict=True))

    def _reuse(self, earlier: "TargetCrossings") -> None:
        """Copy the results of the runs whose inputs are the same as in earlier crossings."""
        places = {inputs: place for place, inputs in enumerate(earlier._inputs())}
        before = np.array([places.get(inputs, -1) for inputs in self._inputs()], int)
        rows, before = np.flatnonzero(before >= 0), before[before >= 0]
        for name, needed in self._needed.items():
            needed[rows] = earlier._needed[name][before]
        self._stops[rows], self._farthest[rows] = earlier._stops[before], earlier._farthest[before]
        self._is_read[rows] = earlier._is_read[before]

    def of(self, part: Study, question: Question) -> Work:
        """The work of some of the runs, on the ladder of a question with any of the tolerances."""
        work = self.work.at(target_ladder(question))
        work = work.where(np.isin(work["place"], part.runs.index))
        return replace(work, question=replace(question, by=work.question.by), notes=part.notes)


def _lacks_count(runs: pd.DataFrame, measure: Measure) -> Array:
    """For each run, whether its work was never counted in this measure. That is not a low count."""
    if measure.is_timing:
        return np.zeros(len(runs), bool)
    spent, has_failed = measure.spent(runs), runs["has_failed"]
    is_direct, is_box = runs["solver"] == DIRECT_SOLVER, runs["solver"] == BLACK_BOX
    is_lacking = np.isnan(spent) | ((is_direct | is_box) & (spent == 0)) | runs["unseen_work"]
    if has_failed.any():
        # A failed run has missed its targets, unless its method would have had no count anyway.
        has_count = (~is_lacking & ~has_failed).groupby(runs["method"]).transform("any")
        has_result = (~has_failed).groupby(runs["method"]).transform("any")
        is_lacking = is_lacking.where(~has_failed, ~has_count & (has_result | is_direct))
    return is_lacking.to_numpy(bool)
