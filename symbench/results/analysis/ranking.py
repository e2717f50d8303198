"""Which method needs the least work, and which others the data cannot tell from it."""

import math

import numpy as np
import pandas as pd

from symbench.results.analysis.intervals import FEWEST_PAIRS, Interval, paired, pairs_to_settle
from symbench.results.analysis.scores import WorkMatrix, as_work
from symbench.results.analysis.seeds import problems_per_seed, seeds_for
from symbench.results.store.reading import Store
from symbench.results.store.schema import FAILURES

LEADER, SLOWER, TIED = "leader", "slower", "cannot separate"
TOO_FEW, NOTHING = "too few pairs to separate", "solved nothing"
_COLUMNS = "method problems solved ratio low high verdict targets_reached more_seeds"


def ranking(work: pd.DataFrame | Store, measure: str = "seconds") -> pd.DataFrame:
    """Each method against the leader, which needs the least work over a ladder of targets.

    ``work`` is a store, or the result of :func:`to_target` for other targets or a subset.
    ``ratio`` is the geometric mean of method / leader over problems and targets. The 95% intervals
    hold for all pairs of methods at once, so also for whichever happens to lead.
    """
    work = as_work(work, ladder=True)
    matrix = WorkMatrix.of(work, measure)
    frame = pd.DataFrame(_rows(matrix, problems_per_seed(work)), columns=_COLUMNS.split())
    unsolved = frame.loc[frame["solved"] == 0, "method"]
    frame.attrs["notes"] = [
        *matrix.notes,
        *(_why_unsolved(work[work["method"] == m]) for m in unsolved),
    ]
    return frame


def _rows(matrix: WorkMatrix, per_seed: int) -> list[tuple[object, ...]]:
    if matrix.values.empty:
        return []
    reached, scores = np.isfinite(matrix.values), matrix.scores()
    solved = reached.groupby(level=["instance", "distinct_seed"]).all()
    order = pd.DataFrame({"none": ~reached.any(), "score": scores.mean(), "share": -reached.mean()})
    order = order.sort_values(["none", "score", "share"], kind="stable")
    leader, family = order.index[0], math.comb(len(order), 2)
    rows: list[tuple[object, ...]] = []
    for method in order.index:
        logs = (scores[method] - scores[leader]).to_numpy()
        interval, more = paired(logs, family), math.nan
        if order.loc[method, "none"]:
            interval, verdict = Interval(math.nan, math.nan, math.nan), NOTHING
        elif method == leader:
            interval, verdict = Interval(1.0, 1.0, 1.0), LEADER
        elif interval.low > 1:
            verdict = SLOWER
        elif better := [
            m
            for m in order.index
            if paired((scores[method] - scores[m]).to_numpy(), family).low > 1
        ]:
            verdict = f"{SLOWER} than {better[0]}"
        else:
            verdict = TOO_FEW if len(logs) < FEWEST_PAIRS else TIED
            more = seeds_for(pairs_to_settle(logs, family), per_seed)
        counts = len(solved), int(solved[method].sum())
        rows.append((method, *counts, *interval, verdict, reached[method].mean(), more))
    return rows


def _why_unsolved(work: pd.DataFrame) -> str:
    """The commonest way in which a method's runs ended."""
    runs = work.drop_duplicates("run_id")
    alike = runs[runs["status"] == runs["status"].mode().iloc[0]]
    status = alike["status"].iloc[0]
    text = f"{runs['method'].iloc[0]} solved nothing: "
    text += f"{len(alike)} of its {len(runs)} runs ended as {status}"
    if status in (*FAILURES, "diverged"):
        errors = alike["error"].dropna()
        return f"{text} ({errors.mode().iloc[0]})." if len(errors) else f"{text}."
    if not alike["is_feasible"].any():
        return f"{text}, off the manifold."
    return (
        f"{text}, typically with {alike['final_gap'].median():.1e} of the first gap in cost left."
    )
