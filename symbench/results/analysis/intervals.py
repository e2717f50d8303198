"""Confidence intervals for ratios. Both work on paired logarithms."""

import math

import numpy as np
from scipy.special import stdtrit

from symbench.arrays import Array

Interval = tuple[float, float, float]
"""The estimate, and the ends of its 95% interval."""

RESAMPLES = 2000
_PRIOR_WEIGHT = 4


def bootstrap_median(logs: Array) -> Interval:
    """The median ratio, by the percentile bootstrap. Infinite ratios take part like any other."""
    if not len(logs):
        return math.nan, math.nan, math.nan
    rng = np.random.default_rng(0)
    medians = [_median(rng.choice(logs, (RESAMPLES // 20, len(logs)))) for _ in range(20)]
    low, high = np.quantile(np.concatenate(medians), [0.025, 0.975], method="nearest")
    return math.exp(_median(logs[None])[0]), math.exp(low), math.exp(high)


def _median(rows: Array) -> Array:
    with np.errstate(invalid="ignore"):
        medians = np.median(rows, axis=1)
    return np.where(np.isnan(medians), 0.0, medians)  # Halfway from 0 to ∞ is a tie.


def geometric_mean(logs: Array, typical_spread: float, family: int = 1) -> Interval:
    """The geometric mean ratio, by Student's t.

    One or two pairs say little of their own spread, so the variance starts from
    ``typical_spread``, with the weight of four pairs. The 95% holds for ``family`` such intervals
    at once, by Bonferroni's rule.
    """
    mean, freedom = float(np.mean(logs)), _PRIOR_WEIGHT + len(logs) - 1
    variance = (_PRIOR_WEIGHT * typical_spread**2 + np.square(logs - mean).sum()) / freedom
    margin = stdtrit(freedom, 1 - 0.025 / family) * math.sqrt(variance / len(logs))
    return math.exp(mean), math.exp(mean - margin), math.exp(min(mean + margin, 700.0))
