"""Budgets: what each run was allowed, and where a rival's smaller budget would have ended it."""

import json
import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.store.identity import opened, spelled
from symbench.results.store.record import DIRECT_SOLVER
from symbench.solvers.options import BUDGET

Limit = tuple[str, float]
"""One option of a budget, and its allowance. A larger allowance always lets a run go on longer, so
that of the gradient tolerance is its negative."""

ALLOWANCES = {name: f"allowed_{name}" for name in BUDGET}
"""The column that holds each allowance. It is NaN for a direct method, which has no budget."""
_TOLERANCE = "gradient_tolerance"


def budget_columns(runs: pd.DataFrame) -> dict[str, Array]:
    """The allowances of each run, and ``budget_rank``, which is 0 for the largest budget."""
    codes, texts = pd.factorize(runs["options"].fillna("{}"))
    rows = [[_allowance(name, opened(text).get(name)) for name in BUDGET] for text in texts]
    allowances = np.array(rows, float).reshape(-1, len(BUDGET))
    rank = np.unique(-allowances, axis=0, return_inverse=True)[1].ravel()[codes]
    allowances = allowances[codes]
    allowances[(runs["solver"] == DIRECT_SOLVER).to_numpy(bool)] = np.nan
    return dict(zip(ALLOWANCES.values(), allowances.T, strict=True)) | {"budget_rank": rank}


def differing_limits(runs: pd.DataFrame) -> dict[str, list[Limit]]:
    """For each instance on which budgets differ, every value of the options in which they do."""
    limits: dict[str, list[Limit]] = {}
    for name, column in ALLOWANCES.items():
        values = runs[["instance", column]].dropna().drop_duplicates()
        for instance, value in values[values["instance"].duplicated(keep=False)].to_numpy():
            limits.setdefault(instance, []).append((name, value))
    return limits


def budget_names(runs: pd.DataFrame) -> pd.Series:
    """For each run, how its budget differs from others on its instance. Empty if none does."""
    names = pd.Series("", runs.index, str)
    for instance, limits in differing_limits(runs).items():
        options = list(dict(limits))
        own = runs.loc[runs["instance"] == instance, [ALLOWANCES[n] for n in options]].dropna()
        names[own.index] = [describe(zip(options, row, strict=True)) for row in own.to_numpy()]
    return names


def describe(limits: Iterable[Limit]) -> str:
    """Such as "max_iterations=40"."""
    return spelled(
        (name, None if math.isinf(allowance) else f"{abs(allowance):.12g}")
        for name, allowance in limits
    )


def find_stops(
    work: Array, gradient_norms: Array, limits: Iterable[Limit], *, may_overrun: bool
) -> str:
    """The work at which each limit would have ended a run, as JSON. Those it met are left out.

    ``work`` has each measure at each row of the history. A solver
    ``may_overrun`` a limit, since it finishes its step. A black box is ended at once.
    """
    seconds, evaluations, iterations, _ = work.T
    spent = dict(zip(BUDGET, (iterations, evaluations, -gradient_norms, seconds), strict=True))
    stops = []
    for name, allowance in limits:
        if len(rows := np.flatnonzero(spent[name] >= allowance)):
            overruns = name != _TOLERANCE and spent[name][rows[0]] > allowance
            row = max(rows[0] - (overruns and not may_overrun), 0)
            stops.append([name, allowance, *work[row].tolist()])
    return json.dumps(stops)


@lru_cache(maxsize=2**16)
def read_stops(text: str) -> dict[Limit, list[float]]:
    """The result of :func:`find_stops`, by limit."""
    return {(name, allowance): work for name, allowance, *work in json.loads(text)}


def _allowance(name: str, value: object) -> float:
    if not isinstance(value, int | float):
        return 0.0 if name == _TOLERANCE else math.inf
    return -value if name == _TOLERANCE else value
