"""From each run's work to one number per problem and method, on which statistics can be done."""

from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import choose
from symbench.results.analysis.labels import in_order, is_timing
from symbench.results.analysis.targets import MEASURES, to_target
from symbench.results.analysis.work import Work
from symbench.results.store.reading import Store

_OVER_FASTEST, MISSED = 10.0, 2.0
"""A missed target is charged this many times the least work that reached it, or the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
_SHORTEST = 1e-6
"""Seconds. A black box whose start is on target has taken none."""


WorkSource: TypeAlias = pd.DataFrame | Store | Work


def as_work(source: WorkSource, *, ladder: bool) -> Work:
    """A store's work, or a table of it. One that symbench 0.1 made lacks the newer columns."""
    if isinstance(source, Work):
        return source
    frame = source if isinstance(source, pd.DataFrame) else to_target(source, ladder=ladder)
    usual: dict[str, Any] = {"target": 0.0, "known_minimum": True, "descheduled": False}
    usual |= {"error": None, "is_feasible": True, "final_gap": np.nan}
    usual |= {f"spent_{name}": np.nan for name in MEASURES}
    usual["distinct_seed"] = frame["seed"]
    return Work.of(frame.assign(**{n: value for n, value in usual.items() if n not in frame}))


@dataclass(frozen=True)
class WorkMatrix:
    """A row per problem and target, a column per method, and the median over repeats inside."""

    methods: list[str]
    values: Array
    """Infinite where the target was missed, and NaN where the method was not run."""
    problem: Array
    """A number for each row's problem. One problem on two kinds of hardware is still one."""
    spent: Array
    """The most that a run which missed the row's target spent."""
    known: Array
    """Whether the row's minimum is known."""
    notes: list[str]

    @classmethod
    def of(cls, work: Work, measure: str, *, complete: bool = True) -> "WorkMatrix":
        """A method that was not run is not unsolved.

        So with ``complete``, methods that cover under half as many rows as the widest are left
        out, and then the rows that a remaining method lacks.
        """
        measure = choose("measure", measure, MEASURES)
        notes, work = _counted(work, measure)
        hardware = is_timing(measure) and len(set(work["hardware"])) > 1
        problem = _groups(work["instance"], work["distinct_seed"])
        case = _groups(problem, work["hardware"]) if hardware else problem
        row, (column, methods) = _groups(case, work["target"]), _columns(work["method"])
        first = np.unique(row, return_index=True)[1]
        values = _medians(work[measure].astype(float), row, column, (len(first), len(methods)))
        values = np.maximum(values, _SHORTEST if measure == "seconds" else 1)  # 0 has no ratio.

        wide, whole = np.ones(len(methods), bool), np.ones(len(first), bool)
        if complete and values.size:
            coverage = (~np.isnan(values)).sum(axis=0)
            wide = 2 * coverage > coverage.max()
            whole[np.isnan(values[:, wide]).any(axis=1)] = False
        if left_out := ", ".join(compress(methods, ~wide)):
            notes.append(f"Not run on enough of these problems to compare: {left_out}.")
        if incomplete := len(set(case[first])) - len(set(case[first[whole]])):
            same = " on the same hardware" if hardware else ""
            notes.append(f"{incomplete} problems are left out, as not every method ran them{same}.")

        kept = wide[column]
        if measure == "seconds" and (lost := kept & (work["descheduled"] == 1)).any():
            disturbed = len(set(work["run_id"][lost]))
            notes.append(f"{disturbed} runs lost the CPU while they were timed: see descheduled.")
        spent, known = np.full(len(first), np.nan), np.zeros(len(first), bool)
        missed = kept & (work["solved"] != 1)
        np.fmax.at(spent, row[missed], work[f"spent_{measure}"][missed])
        known[row[kept & (work["known_minimum"] == 1)]] = True
        by_row = values[whole][:, wide], problem[first[whole]], spent[whole], known[whole]
        return cls(list(compress(methods, wide)), *by_row, notes)

    def solved(self) -> Array:
        """A row per problem: whether each method reached all its targets."""
        return _means(np.isfinite(self.values), self.problem) == 1

    def scores(self) -> Array:
        """A row per problem: the mean over its targets of the logarithm of each method's work."""
        fair = self._fair_rows()
        values = self.values[fair]
        reached = np.isfinite(values)
        least = values.min(axis=1, where=reached, initial=np.inf)
        most = np.fmax(values.max(axis=1, where=reached, initial=0), self.spent[fair])
        charge = np.maximum(_OVER_FASTEST * least, MISSED * most)
        charged = np.where(np.isinf(values), charge[:, None], values)
        return _means(np.log(charged), self.problem[fair])

    def _fair_rows(self) -> Array:
        """Not the targets that say nothing, or that luck has set.

        With no known minimum, the method that ends lowest sets the targets. Where it alone reaches
        one, that counts only if it does so on more than one problem.
        """
        reached = np.isfinite(self.values)
        fair = reached.sum(axis=1) > 0
        if len(self.methods) > 1:
            alone = (reached.sum(axis=1) == 1) & ~self.known
            for own in reached.T & alone:
                if len(set(self.problem[own])) == 1:
                    fair &= ~own
        return fair


def _counted(work: Work, measure: str) -> tuple[list[str], Work]:
    """The rows that have the measure, and a note on the methods that never do."""
    counted = work.where(~np.isnan(work[measure]))
    if counted is not work and (lacking := set(work["method"]) - set(counted["method"])):
        return [f"These have no count of {measure}: {', '.join(in_order(lacking))}."], counted
    return [], counted


def _groups(first: Array, second: Array) -> Array:
    """A number from 0 up for each different pair."""
    codes, kinds = pd.factorize(second)
    return pd.factorize(pd.factorize(first)[0] * (len(kinds) + 1) + codes)[0]


def _columns(methods: Array) -> tuple[Array, list[str]]:
    """The place of each among the methods in reading order, and those."""
    codes, names = pd.factorize(methods)
    ordered = in_order(names)
    return np.array([ordered.index(name) for name in names], int)[codes], ordered


def _medians(values: Array, row: Array, column: Array, shape: tuple[int, int]) -> Array:
    """For each cell of a matrix, the median of the values that fall in it."""
    cell, medians = row * shape[1] + column, np.full(shape, np.nan)
    medians.flat[cell] = values
    is_repeated = np.bincount(cell)[cell] > 1
    cell, values = cell[is_repeated], values[is_repeated]
    ordered = values[np.lexsort((values, cell))]
    cells, counts = np.unique(cell, return_counts=True)
    first = np.cumsum(counts) - counts
    medians.flat[cells] = (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2
    return medians


def _means(values: Array, groups: Array) -> Array:
    """A row per group, with the mean of each column's values that are not NaN."""
    codes, kinds = pd.factorize(groups)
    sums, counts = np.zeros((2, len(kinds), values.shape[1]))
    present = ~np.isnan(values)
    np.add.at(sums, codes, np.where(present, values, 0.0))
    np.add.at(counts, codes, present.astype(float))
    return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
