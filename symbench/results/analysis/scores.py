"""From each run's work to one number per problem and method, on which statistics can be done."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.intervals import Sample
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import Note
from symbench.results.analysis.rivals import Coverage, rivals
from symbench.results.analysis.work import Work
from symbench.results.store.frames import first_rows
from symbench.results.store.identity import reading_order

_OVER_FASTEST, MISSED = 10.0, 2.0
"""A missed target is charged this many times the least work that reached it, or the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
TUNED_WIDENING = 1.2
"""Each half of the seeds chooses the setting for the other, so a lucky setting helps in both. Among
equal settings that correlates the halves by up to 0.36, and this is about the root of 1.36."""


@dataclass(frozen=True)
class WorkMatrix:
    """The work by contest, target and method, with the median over repeats."""

    work: Work
    measure: str
    methods: list[str]
    values: Array
    """Infinite where the target was missed, and NaN where the method was not run."""
    spent: Array
    """By contest and target, the most that a run which missed it spent."""
    first_runs: Array
    """A run of each contest."""
    is_tuned: Array
    """Whether each method's setting was chosen from several."""
    keeps_all: bool = False
    """Whether every target counts, also one that no method reached."""

    @classmethod
    def of(
        cls, work: Work, measure: str, coverage: Coverage = Coverage.WIDE_METHODS
    ) -> "WorkMatrix":
        """Arrange as much of the work as can be compared."""
        return cls._arranged(rivals(work, measure, coverage), measure)

    def part(self, is_kept: Array, *, keeps_all: bool = False) -> "WorkMatrix":
        """The matrix of some of the runs, such as those on one kind of problem."""
        return replace(self._arranged(self.work.where(is_kept), self.measure), keeps_all=keeps_all)

    @classmethod
    def _arranged(cls, work: Work, measure: str) -> "WorkMatrix":
        contest, (column, methods) = work.numbers("contest"), _columns(work)
        first, needed = first_rows(contest), work.needed[measure]
        values = medians(needed, contest * len(methods) + column, len(first) * len(methods))
        values = values.reshape(len(first), len(methods), len(work.targets)).transpose(0, 2, 1)
        spent = np.full(values.shape[:2], np.nan)
        runs, targets = np.nonzero(np.isinf(needed))
        np.fmax.at(
            spent.reshape(-1),
            contest[runs] * spent.shape[1] + targets,
            work[f"spent_{measure}"][runs],
        )
        is_tuned = np.zeros(len(methods), bool)
        if "tried" in work.columns:
            is_tuned[column] = work["tried"] > 1
        values = np.maximum(values, MEASURES[measure].least, order="C")
        return cls(work, measure, methods, values, spent, first, is_tuned)

    def at_last_target(self) -> "WorkMatrix":
        values, spent, work = self.values[:, -1:], self.spent[:, -1:], self.work.at_last_target()
        return replace(self, work=work, values=values, spent=spent)

    @cached_property
    def rows(self) -> Array:
        """The values, with a row for each contest and target that has any."""
        rows = self.values.reshape(-1, len(self.methods) or 1)
        return rows[~np.isnan(rows).all(axis=1)]

    @cached_property
    def share_reached(self) -> Array:
        """For each method, the share of all targets that it reached."""
        return np.isfinite(self.rows).sum(axis=0) / max(len(self.rows), 1)

    def order(self) -> Array:
        """The places of the methods, from the one with the least work."""
        if not self.methods:
            return np.empty(0, int)
        share = self.share_reached
        return np.lexsort((-share, self.problem_scores.sum(axis=0), share == 0))

    def widening(self, methods: Array, others: Array) -> Array:
        """The factors on the standard errors of comparisons between pairs of methods."""
        return np.where(self.is_tuned[methods] | self.is_tuned[others], TUNED_WIDENING, 1.0)

    def solved(self) -> Array:
        """A row per problem: whether each method reached all its targets."""
        return _sums(np.isinf(self.values).sum(axis=1), self._problem) == 0

    def areas(self) -> Array:
        """The area under each method's runtime distribution. NaN if it has no count of products."""
        areas = np.full(len(self.methods), np.nan)
        areas[_columns(self.work)[0]] = self.work["area"]
        return areas

    def settings(self) -> list[tuple[str | None, int]]:
        """For each method, the setting that tuning chose, and the number that were tried."""
        if "tried" not in self.work.columns:
            return [(None, 1)] * len(self.methods)
        each = self.work.take(first_rows(self.work.numbers("method")))
        found = dict(
            zip(each["method"], zip(each["setting"], each["tried"], strict=True), strict=True)
        )
        return [found[method] for method in self.methods]

    def problem_work(self) -> Array:
        """A row per problem: each method's geometric mean work, infinite if it missed a target."""
        return np.exp(_means(np.log(self.values), self._problem))

    def of_problems(self, name: str) -> Array:
        """A column of the runs, with a value for each row of :meth:`problem_work`."""
        return self.work.take(self.first_runs[first_rows(self._problem)])[name]

    @cached_property
    def problem_scores(self) -> Array:
        """A row per problem that counts: each method's mean logarithm of work, with penalties."""
        return _means(self._logs, self._fair_problem)

    @cached_property
    def charged(self) -> Array:
        """The values with a penalty for each missed target, and NaN for one that does not count."""
        charged, has_miss = self.values.copy(), np.nonzero(np.isinf(self.values).sum(axis=2))
        values = self.values[has_miss]
        reached = np.isfinite(values)
        least = np.where(reached.any(axis=1), values.min(axis=1, where=reached, initial=np.inf), 0)
        most = values.max(axis=1, where=reached, initial=MEASURES[self.measure].least)
        charge = np.maximum(_OVER_FASTEST * least, MISSED * np.fmax(most, self.spent[has_miss]))
        charged[has_miss] = np.where(np.isinf(values), charge[:, None], values)
        charged[~self._is_fair] = np.nan
        return charged

    def log_ratios(self, methods: Array, others: Array) -> Array:
        """By problem that counts and by pair, the mean log of the method's work over the other's.

        It is NaN for a problem on which the two were not rivals.
        """
        if self._is_regular:
            return self.problem_scores[:, methods] - self.problem_scores[:, others]
        return _means(self._logs[:, :, methods] - self._logs[:, :, others], self._fair_problem)

    def penalised(self, methods: Array, others: Array) -> Array:
        """The share of each of the :meth:`log_ratios` in which either had a penalty."""
        if not np.isinf(self.values).any():
            return 0 * self.log_ratios(methods, others)
        is_missed, is_present = np.isinf(self.values[self._has_fair_target]), ~np.isnan(self._logs)
        is_pair = is_present[:, :, methods] & is_present[:, :, others]
        either = (is_missed[:, :, methods] | is_missed[:, :, others]) & is_pair
        with np.errstate(invalid="ignore"):
            counts = (_sums(part.sum(axis=1), self._fair_problem) for part in (either, is_pair))
            return np.divide(*counts)

    @cached_property
    def sample(self) -> Sample:
        """How the problems that count were drawn."""
        work, runs = self.work, self._fair_runs
        instance = work.numbers("instance")
        seeds, problems = (
            np.bincount(instance[first_rows(work.numbers("instance", name))])
            for name in ("seed", "distinct_seed")
        )
        is_declared = work["ignores_seed"][runs] == 1
        only_repeats = (problems == 1)[instance[runs]] & (is_declared | (seeds > 1)[instance[runs]])
        return Sample(
            pd.factorize(instance[runs])[0],
            only_repeats,
            int(seeds.max(initial=0)),
            work.question.over,
            work.with_spoiled_times() if MEASURES[self.measure].is_timing else (),
        )

    def instance_kinds(self) -> Array:
        """The kind of each of the sample's instances."""
        return self.work.take(self._fair_runs[first_rows(self.sample.instance)])["problem"]

    @cached_property
    def _problem(self) -> Array:
        """A number for each contest's problem, which is the same on every kind of hardware."""
        return pd.factorize(self.work["problem_number"][self.first_runs])[0]

    @cached_property
    def _has_fair_target(self) -> Array:
        return self._is_fair.sum(axis=1) > 0

    @cached_property
    def _fair_problem(self) -> Array:
        return pd.factorize(self._problem[self._has_fair_target])[0]

    @cached_property
    def _fair_runs(self) -> Array:
        """A run on each problem that counts."""
        return self.first_runs[self._has_fair_target][first_rows(self._fair_problem)]

    @cached_property
    def _logs(self) -> Array:
        """The logarithms of the charged work, in the contests that count."""
        return np.log(
            self.charged if self._has_fair_target.all() else self.charged[self._has_fair_target]
        )

    @cached_property
    def _is_regular(self) -> bool:
        """Whether each method has either all of a problem's values or none."""
        if not np.isnan(self.values).any():
            return True
        counts = _sums((~np.isnan(self._logs)).sum(axis=1), self._fair_problem)
        whole = _sums(self._is_fair[self._has_fair_target].sum(axis=1)[:, None], self._fair_problem)
        return bool(((counts == 0) | (counts == whole)).all())

    @cached_property
    def _is_fair(self) -> Array:
        """Mark the targets that count, leaving out those that no method reached or luck has set.

        With no known minimum, the method that ends lowest sets the targets. Where it alone reaches
        one, that counts only if it does so on more than one problem.
        """
        if self.keeps_all:
            return (~np.isnan(self.values)).sum(axis=2) > 0
        reached = np.isfinite(self.values)
        count = reached.sum(axis=2)
        is_unknown = self.work["known_minimum"] != 1
        is_alone = (count == 1) & is_unknown[self.first_runs, None] & (len(self.methods) > 1)
        contests, targets = np.nonzero(is_alone)
        methods, is_fair = np.nonzero(reached[contests, targets])[1], count > 0
        for method in np.unique(methods):
            if len(set(self._problem[contests[methods == method]])) == 1:
                is_fair[contests[methods == method], targets[methods == method]] = False
        return is_fair


def penalty_notes(shares: Array) -> list[str]:
    """A note on the column ``penalties``, if any ratio rests on one."""
    if not (shares > 0).any():
        return []
    largest = float(np.nanmax(shares))
    text = (
        f"Up to {max(largest, 0.01):.0%} of a ratio rests on missed targets, which are charged a "
        "penalty in place of their unknown work."
    )
    return [Note(text, largest)]


def _columns(work: Work) -> tuple[Array, list[str]]:
    """The place of each run's method among the methods in reading order, and those."""
    numbers = work.numbers("method")
    each = work.take(first_rows(numbers))
    keys = list(map(reading_order, each["scheme"], map(str, each["method"])))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[numbers], each["method"][order].tolist()


def medians(values: Array, cell: Array, cells: int) -> Array:
    """For each cell, the median of the rows of values that fall in it. NaN is no value."""
    found = np.full((cells, values.shape[1]), np.nan)
    found[cell] = values
    repeats = np.bincount(cell, minlength=cells)[cell]
    for count in np.unique(repeats[repeats > 1]):
        chosen = np.flatnonzero(repeats == count)
        rows = chosen[np.argsort(cell[chosen], kind="stable")].reshape(-1, count)
        ordered = np.sort(values[rows], axis=1)
        present = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
        lower, upper = (np.take_along_axis(ordered, at // 2, 1) for at in (present - 1, present))
        found[cell[rows[:, 0]]] = (lower + upper)[:, 0] / 2
    return found


def _sums(values: Array, groups: Array) -> Array:
    """Add up the rows of each group. The groups are numbered in the order of their appearance."""
    if groups.max(initial=-1) + 1 == len(groups):
        return values
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, values.astype(float))
    return sums


def _means(values: Array, groups: Array) -> Array:
    """Average values by contest, target and method over each group of contests. NaN is no value."""
    present = ~np.isnan(values)
    if present.all() and groups.max(initial=-1) + 1 == len(groups):
        return values.mean(axis=1)
    sums = _sums(np.where(present, values, 0).sum(axis=1), groups)
    with np.errstate(invalid="ignore"):
        return sums / _sums(present.sum(axis=1), groups)
