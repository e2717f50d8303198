"""Work against the value of a swept option, or of a problem's parameter."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from symbench.arrays import Array
from symbench.results.analysis.intervals import Estimates
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.sentences import scope_note
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import Work
from symbench.results.store.identity import MethodId, Value


class Point(NamedTuple):
    """A method's geometric mean work over some problems, with its interval."""

    low: float
    mean: float
    high: float
    has_missed: bool
    """Whether a target was missed, so that the mean includes a penalty."""


@dataclass(frozen=True)
class Sweep:
    """The work of each method at each value of one option or parameter."""

    curves: dict[MethodId, dict[Value, Point]] = field(default_factory=dict)
    """A curve's key is its method without the option."""
    references: dict[MethodId, Point] = field(default_factory=dict)
    """The methods that sweep nothing."""
    notes: list[str] = field(default_factory=list)


def swept_options(work: Work, methods: Mapping[str, MethodId]) -> list[str]:
    """The options that have several values among the methods that have work."""
    values: dict[str, set[Value]] = {}
    for method in work.distinct("method"):
        for name, value in methods[method].settings:
            values.setdefault(name, set()).add(value)
    return [name for name, found in values.items() if len(found) > 1]


def over_option(work: Work, methods: Mapping[str, MethodId], option: str, measure: str) -> Sweep:
    """The work against one option's value, with a curve for each method.

    If the question is tuned, any other options are tuned anew at each value.
    """
    if work.question.tuned and swept_options(work, methods) != [option]:
        kept = {name: method.keeping({option}) for name, method in methods.items()}
        bases = {name: str(method) for name, method in kept.items()}
        work = tuned_work(work.renamed("base_method", "method", bases), measure)
        methods = {str(method): method for method in kept.values()}
    shown = [n for n, m in methods.items() if option in dict(m.settings) or not m.settings]
    matrix = WorkMatrix.of(work.where(work.is_in("method", shown)), measure)
    found = Sweep(notes=list(matrix.work.notes))
    if not matrix.methods:
        return found

    # Problems differ in size far more than methods do. So each problem's own mean is taken out
    # first, and the variance is corrected for that (Cousineau 2005, Morey 2008).
    logs, count = matrix.problem_scores, len(matrix.methods)
    centred = logs - logs.mean(axis=1, keepdims=True) + (logs.mean() if len(logs) else 0)
    points = _points(matrix, centred, math.sqrt(count / max(count - 1, 1)))
    for name, point in zip(matrix.methods, points, strict=True):
        settings = dict(methods[name].settings)
        if option in settings:
            curve = methods[name].keeping(settings.keys() - {option})
            found.curves.setdefault(curve, {})[settings[option]] = point
        else:
            found.references[methods[name]] = point
    found.notes.extend(_notes([matrix], points))
    return found


def over_parameter(
    work: Work, methods: Mapping[str, MethodId], values: Mapping[str, Value], measure: str
) -> Sweep:
    """Measure each method's curve over some instances, given with their ``values``."""
    whole = WorkMatrix.of(work.where(work.is_in("instance", values)), measure)
    found, matrices, every_point = Sweep(notes=list(whole.work.notes)), [], []
    for value in dict.fromkeys(values.values()):
        has_value = whole.work.is_in("instance", [name for name in values if values[name] == value])
        if not has_value.any():
            continue
        # Leaving out the targets that no method reached would make a hard instance look easy.
        matrix = whole.part(has_value, counts_all_targets=True)
        points = _points(matrix, matrix.problem_scores, 1.0)
        for name, point in zip(matrix.methods, points, strict=True):
            found.curves.setdefault(methods[name], {})[value] = point
        matrices.append(matrix)
        every_point += points
    found.notes.extend(_notes(matrices, every_point))
    return found


def _points(matrix: WorkMatrix, logs: Array, widening: float) -> list[Point]:
    """Each method's geometric mean with its interval, from ``logs`` by problem and method."""
    each = np.arange(len(matrix.methods))
    mean, low, high = Estimates(
        logs, matrix.sample, widening * matrix.widening(each, each)
    ).intervals(1)
    has_missed = matrix.penalised(each, each).sum(axis=0) > 0
    return list(map(Point, low, mean, high, has_missed))


def _notes(matrices: Iterable[WorkMatrix], points: list[Point]) -> list[str]:
    if all(math.isnan(point.low) for point in points):
        notes = ["There are too few problems, or their times are too disturbed, for intervals."]
    else:
        notes = list(dict.fromkeys(scope_note(matrix.sample) for matrix in matrices))
    if any(point.has_missed for point in points):
        notes.append("A cross marks a missed target, which is charged a penalty as in the ranking.")
    return notes
