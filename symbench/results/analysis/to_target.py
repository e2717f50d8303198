"""``to_target``: each run's work, as a table that the user can filter."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.question import ABOUT_RUNS, ABOUT_TARGETS, TOLERANCE, Only, Question
from symbench.results.analysis.study import Source
from symbench.results.analysis.targets import TargetCrossings, target_ladder
from symbench.results.analysis.work_table import as_table


def to_target(
    store: Source,
    tolerance: float = TOLERANCE,
    *,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    problem: str | None = None,
    ladder: bool = False,
    only: Only = None,
    **question: Any,
) -> pd.DataFrame:
    """For each run, the work until an iterate on the manifold has f ≤ f* + tolerance·(f₀ − f*).

    f* is the known minimum, or else the lowest feasible final cost of any run on that problem.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    tolerance
        The share of the first gap in cost that may remain.
    absolute
        Whether the target is f* + tolerance instead.
    feasibility
        The largest ‖XᵀJX − J‖ of an iterate that counts.
    problem
        The one kind of problem to keep.
    ladder
        Whether a run gets a row for each of eleven targets, down to ``tolerance``.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    **question
        The other keywords of the question that concern targets, such as ``unprojected``.

    Returns
    -------
    pandas.DataFrame
        A table with the ``seconds``, ``evaluations`` (of the cost and the Hessian),
        ``iterations`` and ``products`` of each run under its own budget. They are infinite for
        a run that did not get there, failed or diverged, and NaN where they were not counted. Any
        selection of its rows can go to :func:`ranking`, :func:`effects` or a profile.

    Raises
    ------
    InputError
        If a tolerance is out of range, or the store or the selection is unusable.

    Examples
    --------
    >>> work = sb.to_target("results/demo", tolerance=1e-9, ladder=True)
    >>> ranks = sb.ranking(work[work["problem"] == "spsd"])
    """
    asked = Question.of(tolerance=tolerance, absolute=absolute, only=only, **question)
    asked.refuse_all_but([*ABOUT_RUNS, *ABOUT_TARGETS], "to_target")
    if not feasibility >= 0:
        raise InputError(f"feasibility must not be negative, got {feasibility}")
    study = Analysis(store, asked).study.of_kind(problem).among_rivals()
    targets = target_ladder(asked) if ladder else np.array([tolerance], float)
    crossings = TargetCrossings(study, asked, targets, feasibility=feasibility)
    if crossings.warning:
        warnings.warn(crossings.warning, SymbenchWarning, stacklevel=2)
    return as_table(crossings.work, study)
