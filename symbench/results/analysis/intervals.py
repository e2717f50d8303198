"""Confidence intervals for ratios, from paired logarithms. docs/statistics.md explains them.

The 95% holds for a whole ``family`` of intervals at once, by Bonferroni's rule.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from symbench.arrays import Array
from symbench.results.analysis.question import OVER_INSTANCES, OVER_SEEDS

ERROR_RATE = 0.05
FEWEST_PAIRS = 3
"""Two problems, or two instances, say next to nothing of their own spread."""
ROUNDING_SPREAD, ROUNDING_WEIGHT = 0.15, 30
"""The standard deviation of a log ratio of work on one problem, once the last bits of the
arithmetic differ. It is known as well as if from this many problems."""
MOST_MORE_SEEDS = 10
"""Nobody is advised to run more than this many times the seeds in hand."""

_MANY_INSTANCES = 10
"""If one erratic instance makes most of the variance, Satterthwaite's rule leaves hardly a degree
of freedom. With this many, the interval over instances is safe, and limits that over seeds."""
_BIAS = 0.01
"""Even copies of one method differ by this much throughout a store, which no sample size cures."""
_NEGLIGIBLE = math.log(1.05)
"""A question is also settled once the difference is known to be smaller than this."""
_POWER = 0.84
"""Standard errors beyond the critical value that give four chances in five of passing it."""
_LARGEST_LOG = 700.0
"""The exponential of a much larger number overflows."""


class Interval(NamedTuple):
    """A ratio with its ends. The three may be arrays, with a value for each of several ratios."""

    ratio: Any
    low: Any
    high: Any


@dataclass(frozen=True)
class Sample:
    """How the problems of a result were drawn. Each array has a value for each problem."""

    instance: Array
    """A number from 0 up."""
    ignores_seed: Array
    """Whether further seeds would only repeat the problem."""
    seeds: int
    """The most that any instance was run with."""
    asked: str
    """What the question wants its intervals to be over."""
    spoiled: tuple[str, ...] = ()
    """The methods whose times other work on the machine has spoiled."""

    @property
    def is_reliable(self) -> bool:
        """Whether there may be intervals at all."""
        return not self.spoiled

    @cached_property
    def over(self) -> str:
        """What the intervals are over. One seed cannot show how the work varies with the seed."""
        shows_scatter = np.bincount(self.instance).max(initial=0) > 1
        has_seeds = shows_scatter or (self.seeds > 1 and self.ignores_seed.all())
        return self.asked if has_seeds else OVER_INSTANCES

    @cached_property
    def is_seeded(self) -> Array:
        """A row per instance: whether another seed would add a problem."""
        return (np.bincount(self.instance, self.ignores_seed) == 0)[:, None]

    def sums(self, values: Array) -> Array:
        """Add up the rows of each instance's problems."""
        order, starts = self._grouping
        return np.add.reduceat(values[order], starts) if len(values) else values

    @cached_property
    def _grouping(self) -> tuple[Array, Array]:
        order = np.argsort(self.instance, kind="stable")
        return order, np.flatnonzero(np.diff(self.instance[order], prepend=-1))


class Estimates:
    """The means of several log ratios, with their standard errors.

    ``logs`` has a row for each problem of the sample and a column for each ratio, and is NaN where
    a ratio has no value. The errors are multiplied by ``widening``, for problems that are not quite
    independent.

    ``mean`` has the mean of each column, and ``log_by_instance`` a row of means for each instance.
    """

    def __init__(self, logs: Array, sample: Sample, widening: Array | float = 1.0) -> None:
        present = ~np.isnan(logs)
        self._sample, self._widening = sample, widening
        self._seeds = sample.sums(present.astype(float))
        self.problems = present.sum(axis=0)
        with np.errstate(all="ignore"):
            sums = sample.sums(np.where(present, logs, 0))
            self.mean = sums.sum(axis=0) / self.problems
            self.log_by_instance = sums / self._seeds
            squares = np.where(present, logs - self.log_by_instance[sample.instance], 0) ** 2
            self._scatter, self._scatter_freedom = self._within_instances(sample.sums(squares))
            over = self._over_seeds if sample.over == OVER_SEEDS else self._over_instances
            self._variance, self._freedom = over()
        units = self.problems if sample.over == OVER_SEEDS else (self._seeds > 0).sum(axis=0)
        self.has_enough = units >= FEWEST_PAIRS

    def intervals(self, family: float) -> Interval:
        """The geometric mean ratios, by Student's t. Too few problems give no interval."""
        margin = _critical(self._freedom, family) * self._error(self._variance)
        has_many = (self._seeds > 0).sum(axis=0) >= _MANY_INSTANCES
        if self._sample.over == OVER_SEEDS and has_many.any():
            with np.errstate(all="ignore"):
                variance, freedom = self._over_instances()
            widest = _critical(freedom, family) * self._error(np.fmax(variance, self._variance))
            margin = np.where(has_many, np.fmin(margin, widest), margin)
        return _around(
            self.mean, np.where(self.has_enough & self._sample.is_reliable, margin, np.nan)
        )

    def more_seeds(self, family: float) -> Array:
        """About how many further seeds would settle each ratio, if those so far are typical.

        It is NaN if no reasonable number would, or if the ratio is known to be negligible.
        """
        sample, seeded = self._sample, self._seeded_instances
        if sample.over != sample.asked or not sample.is_reliable:
            return np.full(len(self.mean), np.nan)
        # Try some numbers of further seeds, one to a row, and take the first that is enough.
        more = np.unique(np.geomspace(1, MOST_MORE_SEEDS * sample.seeds, 30).round())[:, None]
        with np.errstate(all="ignore"):
            variance, freedom = self._with_more_seeds(more)
            margin = (_critical(freedom, family) + _POWER) * self._error(variance)
            is_enough = margin <= np.maximum(np.abs(self.mean), _NEGLIGIBLE)
            needed = np.where(is_enough.any(axis=0), more[is_enough.argmax(axis=0), 0], np.nan)
            to_start = np.ceil((FEWEST_PAIRS - self.problems) / seeded)
        # With too few problems for an interval, advise just enough seeds to get one.
        without_interval = to_start if sample.over == OVER_SEEDS else np.nan
        needed = np.where(self.has_enough, needed, without_interval)
        return np.where((seeded > 0) & ~self._is_within(_NEGLIGIBLE, family), needed, np.nan)

    def _is_within(self, log_ratio: float, family: float) -> Array:
        """For each ratio, whether its whole interval is within this logarithm of 1."""
        _, low, high = self.intervals(family)
        return (low > math.exp(-log_ratio)) & (high < math.exp(log_ratio))

    @cached_property
    def _seeded_instances(self) -> Array:
        return ((self._seeds > 0) & self._sample.is_seeded).sum(axis=0)

    def _error(self, variance: Array) -> Array:
        """The standard error for the variance of a mean, with the bias that no sample removes."""
        return np.hypot(self._widening * np.sqrt(variance), _BIAS)

    def _within_instances(self, squares: Array) -> tuple[Array, Array]:
        """For each instance, the variance among its seeds, and the degrees of freedom of that.

        ``squares`` are its summed squared deviations. An instance with one problem has no variance
        of its own. It borrows the pooled one of the others if a new seed would change it, and is
        otherwise given that of rounding.
        """
        freedom = np.maximum(self._seeds - 1, 0)
        pooled = squares.sum(axis=0) / freedom.sum(axis=0)
        borrows = self._sample.is_seeded & (pooled > ROUNDING_SPREAD**2)
        variance = np.where(
            freedom > 0, squares / freedom, np.where(borrows, pooled, ROUNDING_SPREAD**2)
        )
        # All that borrow one variance share its degrees of freedom.
        sharing = np.maximum((self._seeds == 1).sum(axis=0), 1)
        borrowed = np.where(borrows, freedom.sum(axis=0), ROUNDING_WEIGHT) / sharing
        return np.where(self._seeds > 0, variance, 0), np.where(freedom > 0, freedom, borrowed)

    def _over_seeds(self) -> tuple[Array, Array]:
        """The variance of a stratified mean, with Welch and Satterthwaite's degrees of freedom."""
        parts = self._seeds * self._scatter / self.problems**2
        variance = parts.sum(axis=0)
        freedom = variance**2 / (parts**2 / self._scatter_freedom).sum(axis=0)
        return variance, np.where(variance > 0, freedom, self._scatter_freedom.sum(axis=0))

    def _over_instances(self) -> tuple[Array, Array]:
        """The variance with each instance as a cluster (Bell and McCaffrey 2002).

        With equally many seeds on each, it is that of Student's t on the instances' means.
        """
        weights = self._seeds / self.problems
        parts = (weights * (self.log_by_instance - self.mean)) ** 2 / (1 - weights)
        return np.nansum(parts, axis=0), np.maximum(1 / (weights**2).sum(axis=0) - 1, 1)

    def _with_more_seeds(self, more: Array) -> tuple[Array, Array]:
        """The variance and the degrees of freedom, with a row for each number of further seeds."""
        scatter, seeds = self._scatter * self._sample.is_seeded, self._sample.seeds
        if self._sample.over == OVER_INSTANCES:
            from_seeds = (self._seeds * scatter).sum(axis=0) / self.problems**2
            from_seeds = np.minimum(from_seeds, self._variance)
            return self._variance - from_seeds * more / (seeds + more), self._freedom
        total = self._variance * self.problems**2 + more * scatter.sum(axis=0)
        problems = self.problems + more * self._seeded_instances
        return total / problems**2, self._freedom * (1 + more / max(seeds - 1, 1))


def with_prior(logs: Array, typical_spread: float, family: float = 1, weight: int = 4) -> Interval:
    """The geometric mean ratio from as little as one pair.

    The variance starts from ``typical_spread``, which counts as ``weight`` pairs.
    """
    mean = float(np.mean(logs))
    squares = np.square(logs - mean).sum()
    return Interval(
        *map(float, from_sums(len(logs), mean, squares, typical_spread, family, weight))
    )


def from_sums(
    count: Any, mean: Any, squares: Any, typical_spread: float, family: float = 1, weight: int = 4
) -> Interval:
    """:func:`with_prior` from the logarithms' count, mean and sum of squared deviations."""
    freedom = weight + count - 1
    variance = (weight * typical_spread**2 + squares) / freedom
    return _around(mean, _critical(freedom, family) * np.sqrt(variance / count))


def _critical(freedom: Any, family: float) -> Any:
    """Student's two-sided critical value, for one of ``family`` simultaneous intervals."""
    return stdtrit(freedom, 1 - ERROR_RATE / 2 / max(family, 1))


def _around(mean: Any, margin: Any) -> Interval:
    """The ratio and its interval, from a mean logarithm and its margin of error."""
    ends = mean, mean - margin, mean + margin
    return Interval(*(np.exp(np.minimum(end, _LARGEST_LOG)) for end in ends))
