"""Which seeds make new problems. Those that do not change an instance only repeat it."""

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.work import Work

_DIGITS = 40
"""Binary digits of the starting cost that agree, for one problem, on any hardware."""
_SEEDLESS = ["sum-gate", "wire-saw", "chain", "wave", "sine-gordon", "schroedinger"]
"""Built-in kinds that ignore the seed. Of any other, only a second seed can show it."""
_OUTCOME = ["cost", "gradient_norm", "iterations"]


def distinct_seeds(runs: pd.DataFrame) -> pd.Series:
    """For each run, the lowest seed that gives the same problem as its own.

    Two seeds do if they start from the same cost, and some method ends exactly alike on both. Where
    the clock ended the runs, the start alone decides.
    """
    fraction, exponent = np.frexp(runs["initial_cost"].astype(float))
    start = np.ldexp(np.round(fraction * 2.0**_DIGITS), exponent - _DIGITS)
    outcome = runs[_OUTCOME].astype(float).mask(runs["status"] == "time_limit").fillna(np.inf)
    keys = [runs["instance"], start, runs["method"], *(outcome[name] for name in _OUTCOME)]
    lowest = runs["seed"].groupby(keys).transform("min").fillna(runs["seed"])
    return lowest.groupby([runs["instance"], runs["seed"]]).transform("min").astype("int64")


def problems_per_seed(work: Work) -> int:
    """How many problems one more seed would add: the instances that are not known to ignore it."""
    codes, instances = pd.factorize(work["instance"])

    def count(name: str) -> Array:
        pairs = pd.unique(pd.factorize(work[name])[0] * len(instances) + codes)
        return np.bincount(pairs % max(len(instances), 1))

    repeats = (count("seed") > 1) & (count("distinct_seed") == 1)
    kinds = work.first_of_each("instance")["problem"]
    return sum(not (same or kind in _SEEDLESS) for same, kind in zip(repeats, kinds, strict=True))


def seeds_for(problems: float, per_seed: int) -> float:
    """The seeds that add this many problems, or NaN if no number of seeds would."""
    return float(np.ceil(problems / per_seed)) if per_seed and np.isfinite(problems) else np.nan
