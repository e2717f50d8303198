"""From each run's work to one number per problem and method, on which statistics can be done.

The report does this for thousands of views, so the arithmetic is NumPy's and not pandas'.
"""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import choose
from symbench.results.analysis.labels import hardware_key, in_order
from symbench.results.analysis.targets import MEASURES, to_target
from symbench.results.store.reading import Store

_OVER_FASTEST, MISSED = 10.0, 2.0
"""A missed target is charged this many times the least work that reached it, or the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
_SHORTEST = 1e-6
"""Seconds. A black box whose start is on target has taken none."""


def as_work(work: pd.DataFrame | Store, *, ladder: bool) -> pd.DataFrame:
    """A store's work, or a table of it. One that symbench 0.1 made lacks the newer columns."""
    if not isinstance(work, pd.DataFrame):
        return to_target(work, ladder=ladder)
    usual: dict[str, Any] = {"target": 0.0, "known_minimum": True, "descheduled": False}
    usual |= {"error": None, "is_feasible": True, "final_gap": np.nan}
    usual |= {f"spent_{name}": np.nan for name in MEASURES}
    usual["distinct_seed"] = work["seed"]
    lacking = {name: value for name, value in usual.items() if name not in work}
    return work.assign(**lacking) if lacking else work


def numbers(column: pd.Series) -> Array:
    """Also of a column with pandas' NA, which is neither true nor false."""
    return column.to_numpy(float, na_value=np.nan)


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
    def of(cls, work: pd.DataFrame, measure: str, *, complete: bool = True) -> "WorkMatrix":
        """A method that was not run is not unsolved.

        So with ``complete``, methods that cover under half as many rows as the widest are left
        out, and then the rows that a remaining method lacks.
        """
        measure = choose("measure", measure, MEASURES)
        notes, work = _counted(work, measure)
        hardware = hardware_key(work, [measure])
        problem = _groups(work["instance"], work["distinct_seed"])
        case = _groups(problem, work["hardware"]) if hardware else problem
        row, (column, methods) = _groups(case, work["target"]), _columns(work["method"])
        first = np.unique(row, return_index=True)[1]
        values = _medians(numbers(work[measure]), row, column, (len(first), len(methods)))
        if measure != "seconds":
            values = np.maximum(values, 1)  # A count of 0 has no ratio.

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
        if measure == "seconds" and (lost := kept & (numbers(work["descheduled"]) == 1)).any():
            disturbed = work["run_id"][lost].nunique()
            notes.append(f"{disturbed} runs lost the CPU while they were timed: see descheduled.")
        spent, known = np.full(len(first), np.nan), np.zeros(len(first), bool)
        missed = kept & (numbers(work["solved"]) != 1)
        np.fmax.at(spent, row[missed], numbers(work[f"spent_{measure}"])[missed])
        known[row[kept & (numbers(work["known_minimum"]) == 1)]] = True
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
        return _means(np.log(np.maximum(charged, _SHORTEST)), self.problem[fair])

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


def _counted(work: pd.DataFrame, measure: str) -> tuple[list[str], pd.DataFrame]:
    """The rows that have the measure, and a note on the methods that never do."""
    has_count = ~np.isnan(numbers(work[measure]))
    if has_count.all():
        return [], work
    counted = work[has_count]
    lacking = in_order(set(work["method"].unique()) - set(counted["method"].unique()))
    return [f"These have no count of {measure}: {', '.join(lacking)}."] if lacking else [], counted


def _groups(first: Any, second: Any) -> Array:
    """A number from 0 up for each different pair."""
    codes, kinds = pd.factorize(second, use_na_sentinel=False)
    return pd.factorize(pd.factorize(first, use_na_sentinel=False)[0] * len(kinds) + codes)[0]


def _columns(methods: pd.Series) -> tuple[Array, list[str]]:
    """The place of each among the methods in reading order, and those."""
    codes, found = pd.factorize(methods)
    names = found.tolist()
    ordered = in_order(names)
    return np.array([ordered.index(name) for name in names], int)[codes], ordered


def _medians(values: Array, row: Array, column: Array, shape: tuple[int, int]) -> Array:
    cell = row * shape[1] + column
    ordered = values[np.lexsort((values, cell))]
    cells, counts = np.unique(cell, return_counts=True)
    first = np.cumsum(counts) - counts
    medians = np.full(shape, np.nan)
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
