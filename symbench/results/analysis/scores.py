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

_TIMES_LEAST_WORK, TIMES_MOST_SPENT = 10.0, 2.0
"""A missed target is charged ten times the least work that reached it, or twice the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
TUNED_WIDENING = 1.2
"""Each half of the seeds chooses the setting for the other, so a lucky setting helps in both. Among
equal settings that correlates the halves by up to 0.36, and this is about the root of 1.36."""


@dataclass(frozen=True)
class WorkMatrix:
    """The work by contest, target and method, with the median over repeats.

    A contest is one problem, and for times one problem on one kind of hardware (see ``rivals``).
    """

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
    counts_all_targets: bool = False
    """Whether every target counts, also one that no method reached."""

    @classmethod
    def of(
        cls, work: Work, measure: str, coverage: Coverage = Coverage.WIDE_METHODS
    ) -> "WorkMatrix":
        """Arrange as much of the work as can be compared."""
        return cls._arranged(rivals(work, measure, coverage), measure)

    def part(self, is_kept: Array, *, counts_all_targets: bool = False) -> "WorkMatrix":
        """The matrix of some of the runs, such as those on one kind of problem."""
        return replace(
            self._arranged(self.work.where(is_kept), self.measure),
            counts_all_targets=counts_all_targets,
        )

    @classmethod
    def _arranged(cls, work: Work, measure: str) -> "WorkMatrix":
        """Build the matrix from runs that ``rivals`` has numbered by contest."""
        contest = work.numbers("contest")
        column, methods = _columns(work)
        first, needed = first_rows(contest), work.needed[measure]
        contests, targets = len(first), len(work.targets)

        # Repeats share a cell, which is one method in one contest.
        cell = contest * len(methods) + column
        values = medians(needed, cell, contests * len(methods))
        values = values.reshape(contests, len(methods), targets).transpose(0, 2, 1)
        values = np.maximum(values, MEASURES[measure].least, order="C")

        spent = np.full((contests, targets), np.nan)
        missing_runs, missed_targets = np.nonzero(np.isinf(needed))
        flat_places = contest[missing_runs] * targets + missed_targets  # Quicker than two indices.
        np.fmax.at(spent.reshape(-1), flat_places, work[f"spent_{measure}"][missing_runs])

        is_tuned = np.zeros(len(methods), bool)
        if "tried" in work.columns:
            is_tuned[column] = work["tried"] > 1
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
        """The indices of the methods, from the one with the least work."""
        if not self.methods:
            return np.empty(0, int)
        reached_nothing = self.share_reached == 0
        total_score = self.problem_scores.sum(axis=0)
        # The last key decides first. The share of targets reached only breaks ties.
        return np.lexsort((-self.share_reached, total_score, reached_nothing))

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
        each = self.work.one_per_method()
        rows = zip(each["method"], each["setting"], each["tried"], strict=True)
        found = {method: (setting, tried) for method, setting, tried in rows}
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
        return _means(self._logs, self._counted_problem)

    @cached_property
    def charged(self) -> Array:
        """The values with a penalty for each missed target, and NaN for one that does not count."""
        charged = self.values.copy()
        # Work only on the contests and targets that some method missed.
        has_miss = np.nonzero(np.isinf(self.values).sum(axis=2))
        values = self.values[has_miss]
        reached = np.isfinite(values)
        least = np.where(reached.any(axis=1), values.min(axis=1, where=reached, initial=np.inf), 0)
        most = values.max(axis=1, where=reached, initial=MEASURES[self.measure].least)
        most_spent = np.fmax(most, self.spent[has_miss])
        penalty = np.maximum(_TIMES_LEAST_WORK * least, TIMES_MOST_SPENT * most_spent)
        charged[has_miss] = np.where(np.isinf(values), penalty[:, None], values)
        charged[~self._is_counted] = np.nan
        return charged

    def log_ratios(self, methods: Array, others: Array) -> Array:
        """Compare pairs of methods, which are given by their indices, on each problem that counts.

        The result has a row per problem. Its column i is the mean logarithm of the work of
        ``methods[i]`` over that of ``others[i]``, or NaN if the two were not rivals there.
        """
        if self._has_no_partial_problem:
            # A shortcut: here the mean of the differences is the difference of the means.
            return self.problem_scores[:, methods] - self.problem_scores[:, others]
        return _means(self._logs[:, :, methods] - self._logs[:, :, others], self._counted_problem)

    def penalised(self, methods: Array, others: Array) -> Array:
        """The share of each of the :meth:`log_ratios` in which either had a penalty."""
        if not np.isinf(self.values).any():
            return 0 * self.log_ratios(methods, others)
        is_missed, is_present = (
            np.isinf(self.values[self._has_counted_target]),
            ~np.isnan(self._logs),
        )
        is_pair = is_present[:, :, methods] & is_present[:, :, others]
        either = (is_missed[:, :, methods] | is_missed[:, :, others]) & is_pair
        with np.errstate(invalid="ignore"):
            counts = (_sums(part.sum(axis=1), self._counted_problem) for part in (either, is_pair))
            return np.divide(*counts)

    @cached_property
    def sample(self) -> Sample:
        """How the problems that count were drawn."""
        work, runs = self.work, self._counted_runs
        instance = work.numbers("instance")
        seeds, problems = (
            np.bincount(instance[first_rows(work.numbers("instance", name))])
            for name in ("seed", "distinct_seed")
        )
        # An instance ignores its seed if it has one problem, and its kind says so or several
        # seeds have given that problem.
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
        return self.work.take(self._counted_runs[first_rows(self.sample.instance)])["problem"]

    @cached_property
    def _problem(self) -> Array:
        """A number for each contest's problem, which is the same on every kind of hardware."""
        return pd.factorize(self.work["problem_number"][self.first_runs])[0]

    @cached_property
    def _has_counted_target(self) -> Array:
        return self._is_counted.sum(axis=1) > 0

    @cached_property
    def _counted_problem(self) -> Array:
        return pd.factorize(self._problem[self._has_counted_target])[0]

    @cached_property
    def _counted_runs(self) -> Array:
        """A run on each problem that counts."""
        return self.first_runs[self._has_counted_target][first_rows(self._counted_problem)]

    @cached_property
    def _logs(self) -> Array:
        """The logarithms of the charged work, in the contests that count."""
        return np.log(
            self.charged
            if self._has_counted_target.all()
            else self.charged[self._has_counted_target]
        )

    @cached_property
    def _has_no_partial_problem(self) -> bool:
        """Whether each method has either all of a problem's values or none."""
        if not np.isnan(self.values).any():
            return True
        counts = _sums((~np.isnan(self._logs)).sum(axis=1), self._counted_problem)
        whole = _sums(
            self._is_counted[self._has_counted_target].sum(axis=1)[:, None], self._counted_problem
        )
        return bool(((counts == 0) | (counts == whole)).all())

    @cached_property
    def _is_counted(self) -> Array:
        """Mark the targets that count, leaving out those that no method reached or luck has set.

        With no known minimum, the method that ends lowest sets the targets. Where it alone reaches
        one, that counts only if it does so on more than one problem.
        """
        if self.counts_all_targets:
            return (~np.isnan(self.values)).sum(axis=2) > 0
        reached = np.isfinite(self.values)
        count = reached.sum(axis=2)
        is_unknown = self.work["known_minimum"] != 1
        is_alone = (count == 1) & is_unknown[self.first_runs, None] & (len(self.methods) > 1)
        contests, targets = np.nonzero(is_alone)
        lone_method = np.nonzero(reached[contests, targets])[1]
        is_counted = count > 0
        for method in np.unique(lone_method):
            is_its_own = lone_method == method
            if len(set(self._problem[contests[is_its_own]])) == 1:
                is_counted[contests[is_its_own], targets[is_its_own]] = False
        return is_counted


def penalty_notes(shares: Array) -> list[str]:
    """A note on the column ``penalties``, if any target in a ratio was missed."""
    if not (shares > 0).any():
        return []
    largest = float(np.nanmax(shares))
    text = (
        f"Up to {max(largest, 0.01):.0%} of the targets in a ratio were missed. Their work is "
        "unknown, so a penalty stands in for it."
    )
    return [Note(text, largest)]


def _columns(work: Work) -> tuple[Array, list[str]]:
    """For each run, the column of its method in the matrix, and the methods in that order."""
    numbers = work.numbers("method")
    each = work.take(first_rows(numbers))
    keys = list(map(reading_order, each["scheme"], map(str, each["method"])))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[numbers], each["method"][order].tolist()


def medians(values: Array, cell: Array, cells: int) -> Array:
    """For each cell, the median of the rows of values that fall in it. NaN is no value."""
    found = np.full((cells, values.shape[1]), np.nan)
    found[cell] = values  # Right for every cell with one row.
    # Cells with equally many rows form one array, and are sorted together. NaN sorts last.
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
    if groups.max(initial=-1) + 1 == len(groups):  # Each row is a group of its own.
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
