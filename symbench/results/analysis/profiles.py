"""Profiles: the share of problems that each method solves within some work."""

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.scores import WorkMatrix, WorkSource, as_work


def performance_profile(work: WorkSource, measure: str = "seconds") -> pd.DataFrame:
    """Dolan and Moré: the fraction of problems solved within ``ratio`` of the best method.

    ``work`` is a store, or the result of :func:`to_target` for another target or a subset.
    """
    matrix = WorkMatrix.of(as_work(work, ladder=False), measure)
    with np.errstate(all="ignore"):  # A problem that no method solves has no ratios.
        ratios = matrix.values / matrix.values.min(axis=1, keepdims=True, initial=np.inf)
    return _steps(matrix, ratios, "ratio", 1.0)


def data_profile(work: WorkSource, measure: str = "evaluations") -> pd.DataFrame:
    """Moré and Wild: the fraction of problems solved within a ``budget``.

    An evaluation here yields the gradient, so it is worth one of their simplex gradients. For the
    work on a ladder of targets, this is COCO's runtime distribution.
    """
    matrix = WorkMatrix.of(as_work(work, ladder=False), measure)
    finite = matrix.values[np.isfinite(matrix.values)]
    return _steps(matrix, matrix.values, "budget", finite.min() if finite.size else 1.0)


def _steps(matrix: WorkMatrix, values: Array, name: str, first: float) -> pd.DataFrame:
    methods: list[str] = []
    corners, fractions = [np.empty(0)], [np.empty(0)]
    for method, own in zip(matrix.methods, values.T, strict=True) if len(values) else []:
        solved = np.sort(own[np.isfinite(own)])
        corners.append(np.unique(np.append(solved, first)))
        fractions.append(np.searchsorted(solved, corners[-1], side="right") / len(values))
        methods += [method] * len(corners[-1])
    frame = pd.DataFrame(
        {"method": methods, name: np.concatenate(corners), "solved": np.concatenate(fractions)}
    )
    frame.attrs["notes"] = matrix.notes
    return frame
