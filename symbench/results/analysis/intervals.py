"""Confidence intervals for ratios, from paired logarithms.

The 95% holds for a whole ``family`` of intervals at once, by Bonferroni's rule.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from symbench.arrays import Array

ERROR_RATE = 0.05
FEWEST_PAIRS = 3
"""Two pairs say next to nothing of their own spread."""

_BIAS = 0.01
"""Even copies of one method differ by this much throughout a store, which no sample size cures."""
_NEGLIGIBLE = math.log(1.05)
"""A question is also settled once the difference is known to be smaller than this."""
_POWER = 0.84
"""Standard errors beyond the critical value that give four chances in five of passing it."""
_LARGEST_LOG = 700.0


class Interval(NamedTuple):
    ratio: float
    low: float
    high: float


def paired(logs: Array, family: float = 1, widening: float = 1) -> Interval:
    """The geometric mean ratio, by Student's t. Too few pairs give no interval.

    The standard error is multiplied by ``widening``, for pairs that are not quite independent.
    """
    if len(logs) < FEWEST_PAIRS:
        return Interval(math.exp(np.mean(logs)) if len(logs) else math.nan, math.nan, math.nan)
    mean, spread = _mean_and_spread(logs)
    error = math.hypot(widening * spread / math.sqrt(len(logs)), _BIAS)
    return _around(mean, _critical(len(logs) - 1, family) * error)


def pairs_to_settle(logs: Array, family: float = 1, widening: float = 1) -> float:
    """About how many more pairs would separate the two, if those so far are typical."""
    if len(logs) < FEWEST_PAIRS:
        return FEWEST_PAIRS - len(logs)
    totals, critical = _larger_samples(len(logs), family)
    mean, spread = _mean_and_spread(logs)
    errors = np.hypot(widening * spread / np.sqrt(totals), _BIAS)
    enough = (critical + _POWER) * errors <= max(abs(mean), _NEGLIGIBLE)
    return float(totals[enough.argmax()] - len(logs)) if enough.any() else math.inf


def with_prior(logs: Array, typical_spread: float, family: float = 1, weight: int = 4) -> Interval:
    """The geometric mean ratio from as little as one pair.

    The variance starts from ``typical_spread``, which counts as ``weight`` pairs.
    """
    mean, freedom = float(np.mean(logs)), weight + len(logs) - 1
    variance = (weight * typical_spread**2 + np.square(logs - mean).sum()) / freedom
    return _around(mean, _critical(freedom, family) * math.sqrt(variance / len(logs)))


def _mean_and_spread(logs: Array) -> tuple[float, float]:
    """The mean and the standard deviation. On a few values, NumPy's own take ten times as long."""
    values = logs.tolist()
    mean = math.fsum(values) / len(values)
    return mean, math.dist(values, [mean] * len(values)) / math.sqrt(len(values) - 1)


@lru_cache
def _larger_samples(pairs: int, family: float) -> tuple[Array, Array]:
    """Sample sizes up to a million, and the critical value at each."""
    totals = np.unique(np.geomspace(pairs + 1, 1e6, 200).round())
    return totals, _critical(totals - 1, family)


def _critical(freedom: Any, family: float) -> Any:
    return stdtrit(freedom, 1 - ERROR_RATE / 2 / max(family, 1))


def _around(mean: float, margin: float) -> Interval:
    return Interval(*(math.exp(min(x, _LARGEST_LOG)) for x in (mean, mean - margin, mean + margin)))
