"""From each run's work to one number per problem and method, on which statistics can be done."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.work import Work, first_rows, groups
from symbench.results.store.identity import reading_order

_OVER_FASTEST, MISSED = 10.0, 2.0
"""A missed target is charged this many times the least work that reached it, or the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
_SHORTEST = 1e-6
"""Seconds. A black box whose start is on target has taken none."""
TUNED_WIDENING = 1.2
"""Each half of the seeds chooses the setting for the other, so a lucky setting helps in both. Among
equal settings that correlates the halves by up to 0.36, and this is about the root of 1.36."""

PENALTY_NOTE = (
    "A missed target is charged a penalty in place of its unknown work. The share of a ratio that "
    "rests on penalties is in the column penalties, and is at most {:.0%}."
)


@dataclass(frozen=True)
class WorkMatrix:
    """A row per contest and target, a column per method, and the median over repeats inside."""

    methods: list[str]
    values: Array
    """Infinite where the target was missed, and NaN where the method was not run."""
    problem: Array
    """A number for each row's problem. One problem on two kinds of hardware is still one."""
    spent: Array
    """The most that a run which missed the row's target spent."""
    known: Array
    """Whether the row's minimum is known."""
    is_tuned: Array
    """Whether each method's setting was chosen from several."""

    @classmethod
    @lru_cache(maxsize=2)  # A ranking and its charts start from the same two.
    def of(cls, work: Work, measure: str) -> "WorkMatrix":
        """Arrange a result of ``rivals``."""
        row, (column, methods) = groups(work["contest"], work["target"]), _columns(work)
        first = first_rows(row)
        values = _medians(work[measure].astype(float), row, column, (len(first), len(methods)))
        values = np.maximum(values, _SHORTEST if measure == "seconds" else 1)  # 0 has no ratio.
        spent, known = np.full(len(first), np.nan), np.zeros(len(first), bool)
        missed = work["solved"] != 1
        np.fmax.at(spent, row[missed], work[f"spent_{measure}"][missed])
        known[row[work["known_minimum"] == 1]] = True
        is_tuned = np.zeros(len(methods), bool)
        if "tried" in work.columns:
            is_tuned[column] = work["tried"] > 1
        return cls(methods, values, work["problem_number"][first], spent, known, is_tuned)

    def order(self) -> Array:
        """The places of the methods, from the one with the least work."""
        share = np.isfinite(self.values).mean(axis=0)
        return np.lexsort((-share, self.scores(), share == 0))

    def widening(self, methods: Iterable[int]) -> float:
        """The factor on the standard error of a comparison among these methods."""
        return TUNED_WIDENING if self.is_tuned[list(methods)].any() else 1.0

    def solved(self) -> Array:
        """A row per problem: whether each method reached all its targets."""
        return _means(np.isfinite(self.values), self.problem) == 1

    def log_ratios(self, method: int, other: int) -> Array:
        """For each problem, the mean over its targets of log(method's work / other's work).

        It is NaN for a problem on which the two were not rivals.
        """
        return self._by_problem(self._logs[:, method] - self._logs[:, other])

    def penalised(self, method: int, other: int) -> Array:
        """For each problem, the share of :meth:`log_ratios` in which either had a penalty."""
        pair = self.values[:, [method, other]][self._fair_rows]
        return self._by_problem(np.where(np.isnan(pair.sum(axis=1)), np.nan, np.isinf(pair).any(1)))

    def scores(self) -> Array:
        """For each method, the sum over problems of the mean logarithm of its work."""
        return self.problem_scores().sum(axis=0)

    def problem_scores(self) -> Array:
        """A row per problem that counts: each method's mean logarithm of work, with penalties."""
        return _means(self._logs, self._fair_problems)

    def problem_work(self) -> Array:
        """A row per problem: each method's geometric mean work, infinite if it missed a target."""
        return np.exp(_means(np.log(self.values), self.problem))

    def _by_problem(self, values: Array) -> Array:
        present = ~np.isnan(values)
        counts = np.bincount(self._fair_problems, present)
        sums = np.bincount(self._fair_problems, np.where(present, values, 0.0))
        return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)

    @cached_property
    def _fair_problems(self) -> Array:
        return pd.factorize(self.problem[self._fair_rows])[0]

    @cached_property
    def _logs(self) -> Array:
        """The logarithms of the fair rows, with a penalty for each missed target."""
        values = self.values[self._fair_rows]
        reached = np.isfinite(values)
        least = values.min(axis=1, where=reached, initial=np.inf)
        most = np.fmax(values.max(axis=1, where=reached, initial=0), self.spent[self._fair_rows])
        charge = np.maximum(_OVER_FASTEST * least, MISSED * most)
        return np.log(np.where(np.isinf(values), charge[:, None], values))

    @cached_property
    def _fair_rows(self) -> Array:
        """Mark the targets that count, leaving out those that no method reached or luck has set.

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


def penalty_notes(shares: pd.Series) -> list[str]:
    """A note on the column ``penalties``, if any ratio rests on one."""
    return [PENALTY_NOTE.format(max(shares.max(), 0.01))] if (shares > 0).any() else []


def _columns(work: Work) -> tuple[Array, list[str]]:
    """The place of each row's method among the methods in reading order, and those."""
    codes, names = pd.factorize(work["method"])
    schemes = dict(zip(names, work["scheme"][first_rows(codes)], strict=True))
    ordered = sorted(names, key=lambda name: reading_order(schemes[name], str(name)))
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
