"""Profiles: the share of problems that each method solves within some work."""

from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.question import (
    ABOUT_RUNS,
    ABOUT_TARGETS,
    USUAL_MEASURE,
    Only,
    Question,
)
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.study import Source

RATIO, BUDGET = "ratio", "budget"
"""The axes of a performance profile and of a data profile."""


def performance_profile(
    work: Source,
    measure: str = USUAL_MEASURE,
    *,
    only: Only = None,
    tuned: bool = False,
    **question: Any,
) -> pd.DataFrame:
    """Compute Dolan and Moré's profile: the share of problems solved within a ratio of the best.

    Parameters
    ----------
    work
        A store's path, loaded results, or a selection of the rows of their ``runs``, which are
        taken at the last target. Or a result of :func:`to_target`.
    measure
        "seconds", "products", "evaluations" or "iterations".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to compare tuned methods, as in :func:`ranking`.
    **question
        The other keywords of the question, such as ``tolerance``.

    Returns
    -------
    pandas.DataFrame
        Each ``method``'s share ``solved``, at each ``ratio`` where that rises.

    Raises
    ------
    InputError
        If the measure is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> list(sb.performance_profile("results/demo", "evaluations"))
    ['method', 'ratio', 'solved']
    """
    return _table(work, measure, Question.of(only=only, tuned=tuned, **question), RATIO)


def data_profile(
    work: Source,
    measure: str = "evaluations",
    *,
    only: Only = None,
    tuned: bool = False,
    **question: Any,
) -> pd.DataFrame:
    """Compute Moré and Wild's profile: the share of problems solved within a budget.

    An evaluation here yields the gradient, so it is worth one of their simplex gradients. For the
    work on a ladder of targets, this is COCO's runtime distribution.

    Parameters
    ----------
    work
        A store's path, loaded results, or a selection of the rows of their ``runs``, which are
        taken at the last target. Or a result of :func:`to_target`.
    measure
        "seconds", "products", "evaluations" or "iterations".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to compare tuned methods, as in :func:`ranking`.
    **question
        The other keywords of the question, such as ``tolerance``.

    Returns
    -------
    pandas.DataFrame
        Each ``method``'s share ``solved``, at each ``budget`` where that rises.

    Raises
    ------
    InputError
        If the measure is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> list(sb.data_profile("results/demo"))
    ['method', 'budget', 'solved']
    """
    return _table(work, measure, Question.of(only=only, tuned=tuned, **question), BUDGET)


def profile_steps(matrix: WorkMatrix, axis: str) -> list[tuple[str, Array, Array]]:
    """For each method: where on the axis its share rises, and to what."""
    values, first = matrix.rows, 1.0
    if axis == RATIO:
        with np.errstate(all="ignore"):  # A problem that no method solves has no ratios.
            values = values / values.min(axis=1, keepdims=True, initial=np.inf)
    elif np.isfinite(values).any():
        first = values[np.isfinite(values)].min()
    steps = []
    for place, method in enumerate(matrix.methods):
        solved = np.sort(values[np.isfinite(values[:, place]), place])
        corners = np.unique(np.append(solved, first))
        steps.append((method, corners, solved.searchsorted(corners, side="right") / len(values)))
    return steps


def _table(source: Source, measure: str, question: Question, axis: str) -> pd.DataFrame:
    question.refuse_all_but([*ABOUT_RUNS, *ABOUT_TARGETS, "tuned"], "a profile")
    analysis = Analysis(source, question)
    matrix = analysis.matrix(analysis.question.measure(measure))
    if analysis.has_study:  # A table of work brings its own targets.
        matrix = matrix.at_last_target()
    rows = [
        (method, corner, share)
        for method, corners, shares in profile_steps(matrix, axis)
        for corner, share in zip(corners, shares, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["method", axis, "solved"])
    frame.attrs["notes"] = list(matrix.work.notes)
    return frame
