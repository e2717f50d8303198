"""Profiles: the share of problems that each method solves within some work."""

import numpy as np
import pandas as pd

from symbench.results.analysis.scores import WorkMatrix, as_work
from symbench.results.store.reading import Store


def performance_profile(work: pd.DataFrame | Store, measure: str = "seconds") -> pd.DataFrame:
    """Dolan and Moré: the fraction of problems solved within ``ratio`` of the best method.

    ``work`` is a store, or the result of :func:`to_target` for another target or a subset.
    """
    matrix = WorkMatrix.of(as_work(work, ladder=False), measure)
    ratios = matrix.values.div(matrix.values.min(axis=1), axis=0)
    return _steps(ratios, "ratio", 1.0, matrix.notes)


def data_profile(work: pd.DataFrame | Store, measure: str = "evaluations") -> pd.DataFrame:
    """Moré and Wild: the fraction of problems solved within a ``budget``.

    An evaluation here yields the gradient, so it is worth one of their simplex gradients. For the
    work on a ladder of targets, this is COCO's runtime distribution.
    """
    matrix = WorkMatrix.of(as_work(work, ladder=False), measure)
    finite = matrix.values.to_numpy()[np.isfinite(matrix.values.to_numpy())]
    return _steps(matrix.values, "budget", finite.min() if finite.size else 1.0, matrix.notes)


def _steps(values: pd.DataFrame, name: str, first: float, notes: list[str]) -> pd.DataFrame:
    rows = []
    for method in values.columns if len(values) else []:
        solved = np.sort(values[method][np.isfinite(values[method])].to_numpy())
        points = np.unique([first, *solved])
        fractions = np.searchsorted(solved, points, side="right") / len(values)
        rows += [(method, *row) for row in zip(points, fractions, strict=True)]
    frame = pd.DataFrame(rows, columns=["method", name, "solved"])
    frame.attrs["notes"] = notes
    return frame
