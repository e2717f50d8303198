"""Work against the value of a swept option."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from symbench.results.analysis.intervals import Interval, paired
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import Work
from symbench.results.store.identity import MethodId, Value


@dataclass(frozen=True)
class Sweep:
    """The work of each method at each value of one option, as a geometric mean over problems."""

    curves: dict[MethodId, dict[Value, Interval]]
    """A curve's key is its method without this option."""
    references: dict[MethodId, Interval]
    """The methods that sweep nothing."""
    notes: list[str]


def swept_options(work: Work, methods: Mapping[str, MethodId]) -> list[str]:
    """The options that have several values among the methods that have work."""
    values: dict[str, set[Value]] = {}
    for method in dict.fromkeys(work["method"]):
        for name, value in methods[method].settings:
            values.setdefault(name, set()).add(value)
    return [name for name, own in values.items() if len(own) > 1]


def sweep(
    work: Work, methods: Mapping[str, MethodId], option: str, measure: str, tuned: bool
) -> Sweep:
    """Measure one option's curves. With ``tuned``, the other options are tuned at each value."""
    if tuned:
        kept = {name: _keeping(own, {option}) for name, own in methods.items()}
        bases = np.array([str(kept[name]) for name in work["method"]], object)
        work = tuned_work(work.assign(base_method=bases), measure)
        methods = {str(own): own for own in kept.values()}
    shown = [n for n, own in methods.items() if option in dict(own.settings) or not own.settings]
    work = rivals(work.where(np.isin(work["method"], shown)), measure, complete=True)
    matrix = WorkMatrix.of(work, measure)

    found = Sweep({}, {}, list(work.notes))
    for name, interval in zip(matrix.methods, _intervals(matrix), strict=True):
        settings = dict(methods[name].settings)
        if option in settings:
            curve = _keeping(methods[name], settings.keys() - {option})
            found.curves.setdefault(curve, {})[settings[option]] = interval
        else:
            found.references[methods[name]] = interval
    if not np.isfinite(matrix.values[np.isfinite(matrix.values).any(axis=1)]).all():
        found.notes.append("A missed target is charged a penalty, as in the ranking.")
    return found


def _keeping(method: MethodId, options: set[str]) -> MethodId:
    return replace(method, settings=tuple(own for own in method.settings if own[0] in options))


def _intervals(matrix: WorkMatrix) -> list[Interval]:
    """For each method, its mean work with a 95% interval for comparing it with the others.

    Problems differ in size far more than methods do. So each problem's own mean is taken out first,
    and the variance is corrected for that (Cousineau 2005, Morey 2008).
    """
    logs, count = matrix.problem_scores(), len(matrix.methods)
    if not len(logs):
        return [Interval(math.nan, math.nan, math.nan)] * count
    centred = logs - logs.mean(axis=1, keepdims=True) + logs.mean()
    correction = math.sqrt(count / max(count - 1, 1))
    return [
        paired(own, widening=correction * matrix.widening([method]))
        for method, own in enumerate(centred.T)
    ]
