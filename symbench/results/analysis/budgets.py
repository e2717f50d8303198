"""Budgets: what each run was allowed, and where a rival's smaller budget would have ended it."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.work import Work
from symbench.results.store.frames import for_each_distinct, objects
from symbench.results.store.identity import format_settings, parse_settings
from symbench.results.store.record import DIRECT_SOLVER
from symbench.results.store.schema import UNFINISHED
from symbench.solvers.options import BUDGET

Limit = tuple[str, float]
"""One option of a budget, and its allowance. A larger allowance always lets a run go on longer, so
that of the gradient tolerance is its negative."""

ALLOWANCES = {name: f"allowed_{name}" for name in BUDGET}
"""The column that holds each allowance. It is NaN for a direct method, which has no budget."""
_TOLERANCE = "gradient_tolerance"
_LIMITED = {measure.limit: name for name, measure in MEASURES.items() if measure.limit}
"""The measure of work that each other option limits."""
_SLACK = 1 + 1e-9
"""Declared work is a sum of fractions, which rounding can carry just past a limit."""
_RELEASED_STOP = ("seconds", "evaluations", "iterations", "products")
"""In a table of work from release 0.3, a stop lists these in this order."""


def allowances_of(options: Mapping[str, object]) -> dict[str, float]:
    """What each option of the budget allows a run with these options."""
    return {name: _allowance(name, options.get(name)) for name in BUDGET}


def budget_columns(runs: pd.DataFrame) -> dict[str, Array]:
    """The allowances of each run, and ``budget_rank``, which is 0 for the largest budget."""
    codes, texts = pd.factorize(runs["options"].fillna("{}"))
    rows = [list(allowances_of(parse_settings(text)).values()) for text in texts]
    allowances = np.array(rows, float).reshape(-1, len(BUDGET))
    # np.unique sorts the budgets, option by option, and the minus puts the largest first.
    rank = np.unique(-allowances, axis=0, return_inverse=True)[1].ravel()[codes]
    allowances = allowances[codes]
    allowances[(runs["solver"] == DIRECT_SOLVER).to_numpy(bool)] = np.nan
    return dict(zip(ALLOWANCES.values(), allowances.T, strict=True)) | {"budget_rank": rank}


def differing_limits(runs: pd.DataFrame) -> dict[str, list[Limit]]:
    """For each instance on which budgets differ, every value of the options in which they do."""
    limits: dict[str, list[Limit]] = {}
    for name, column in ALLOWANCES.items():
        if runs[column].nunique() < 2:
            continue
        values = runs[["instance", column]].dropna().drop_duplicates()
        for instance, value in values[values["instance"].duplicated(keep=False)].to_numpy():
            limits.setdefault(instance, []).append((name, value))
    return limits


def budget_names(runs: pd.DataFrame) -> pd.Series:
    """For each run, how its budget differs from others on its instance. Empty if none does."""
    differing = {instance: dict(limits) for instance, limits in differing_limits(runs).items()}

    def name(instance: str, *allowances: float | None) -> str:
        limits = zip(ALLOWANCES, allowances, strict=True)
        options = differing.get(instance, ())
        return describe((n, value) for n, value in limits if n in options and value is not None)

    if not differing:
        return pd.Series("", runs.index, object)
    return objects(for_each_distinct(runs[["instance", *ALLOWANCES.values()]], name), runs.index)


def describe(limits: Iterable[Limit]) -> str:
    """Write limits as text, such as "max_iterations=40"."""
    return format_settings(
        (name, None if math.isinf(allowance) else f"{abs(allowance):.12g}")
        for name, allowance in limits
    )


def past_limit(needed: Mapping[str, Array], allowances: Mapping[str, Array]) -> Array:
    """By run and target, whether it was reached only past one of the run's allowances."""
    is_late = np.zeros(next(iter(needed.values())).shape, bool)
    for option, measure in _LIMITED.items():
        if measure in needed:
            is_late |= needed[measure] > _SLACK * allowances[option][:, None]
    return is_late


def has_run_into(work: Work, option: str) -> Array:
    """For each run, whether this option of its budget ended it. A crash has run into nothing."""
    if option == _TOLERANCE:
        return work.is_in("status", ["converged"])
    is_spent = work[f"spent_{_LIMITED[option]}"] >= work[ALLOWANCES[option]]
    return work.is_in("status", [option]) | (is_spent & ~work.is_in("status", UNFINISHED))


def find_stops(
    work: Mapping[str, Array], gradient_norms: Array, limits: Iterable[Limit], may_overrun: bool
) -> str:
    """As JSON, the work at which each limit would have ended a run, if the run got that far.

    ``work`` has each measure at each row of the history. A solver ``may_overrun`` a limit, since
    it finishes its step. A black box is ended at once.
    """
    stops = []
    for name, allowance in limits:
        spent = _spent_of(name, work, gradient_norms)
        rows_at_limit = np.flatnonzero(spent >= allowance)
        if not len(rows_at_limit):
            continue
        row = rows_at_limit[0]
        overruns = name != _TOLERANCE and spent[row] > allowance
        follows_gap = row > 0 and work["iterations"][row] - work["iterations"][row - 1] > 1
        if overruns and follows_gap:
            # A thinned history lacks that row. Each measure grows about evenly across the gap.
            stop = {m: np.interp(allowance, spent, so_far) for m, so_far in work.items()}
        else:
            if overruns and not may_overrun:
                row = max(row - 1, 0)
            stop = {measure: so_far[row] for measure, so_far in work.items()}
        stops.append([name, allowance, stop])
    return json.dumps(stops)


def rows_at_limits(
    work: Mapping[str, Array], gradient_norms: Array, limits: Iterable[Limit]
) -> list[int]:
    """The rows that :func:`find_stops` needs: the first at each limit, and the one before."""
    needed = []
    for name, allowance in limits:
        rows = np.flatnonzero(_spent_of(name, work, gradient_norms) >= allowance)
        if len(rows):
            needed += [rows[0], max(rows[0] - 1, 0)]
    return needed


def _spent_of(option: str, work: Mapping[str, Array], gradient_norms: Array) -> Array:
    """What an option of the budget limits, at each row, with the sign of its allowance."""
    return -gradient_norms if option == _TOLERANCE else work[_LIMITED[option]]


@lru_cache(maxsize=2**16)
def read_stops(text: str) -> dict[Limit, dict[str, float]]:
    """Parse the result of :func:`find_stops`: for each limit, the work in each measure."""
    stops = {}
    for name, allowance, *work in json.loads(text):
        is_released_form = len(work) > 1
        by_measure = dict(zip(_RELEASED_STOP, work, strict=True)) if is_released_form else work[0]
        stops[name, allowance] = by_measure
    return stops


def _allowance(name: str, value: object) -> float:
    """An option's value as an allowance (see Limit). A missing value means no limit."""
    if not isinstance(value, int | float):
        return 0.0 if name == _TOLERANCE else math.inf
    return -value if name == _TOLERANCE else value
