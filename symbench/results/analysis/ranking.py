"""Which method needs the least work, and which others the data cannot tell from it."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import choose
from symbench.results.analysis.intervals import FEWEST_PAIRS, Interval, paired, pairs_to_settle
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix, penalty_notes
from symbench.results.analysis.seeds import problems_per_seed, seeds_for
from symbench.results.analysis.selection import Only
from symbench.results.analysis.sources import WorkSource, as_work
from symbench.results.analysis.work import MEASURES, Work
from symbench.results.store.schema import UNFINISHED

LEADER, SLOWER, TIED = "leader", "slower", "cannot separate"
TOO_FEW, NOTHING = "too few pairs to separate", "solved nothing"
_COLUMNS = "method problems solved ratio low high verdict targets_reached more_seeds penalties"


def ranking(
    work: WorkSource, measure: str = "seconds", *, only: Only = None, tuned: bool = False
) -> pd.DataFrame:
    """Set each method against the leader, which needs the least work over a ladder of targets.

    Parameters
    ----------
    work
        A store's path, loaded results, a selection of the rows of their ``runs``, or a result of
        :func:`to_target` for other targets.
    measure
        "seconds", "products", "evaluations" or "iterations".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether each method's swept settings give way to one tuned method. Its setting is chosen on
        half of the seeds and judged on the other half, in turn.

    Returns
    -------
    pandas.DataFrame
        A row per method. ``ratio`` is the geometric mean of method / leader over problems and
        targets, and ``penalties`` is the share of it that rests on missed targets. The 95%
        intervals hold for all pairs of methods at once, so also for whichever happens to lead.
        ``attrs["notes"]`` says what was left out, and whose budget limited the others. With
        ``tuned``, a row also has the ``setting`` that was chosen, and the number that were
        ``tried``.

    Raises
    ------
    InputError
        If the measure is unknown, the store or the selection is unusable, or there is only one
        seed to tune on.

    Examples
    --------
    >>> sb.ranking("results/demo", "evaluations")["verdict"][0]
    'leader'
    """
    measure = choose("measure", measure, MEASURES)
    work = as_work(work, measure, only, ladder=True, tuned=tuned)
    return rank(rivals(work, measure, complete=True), measure)


def rank(work: Work, measure: str) -> pd.DataFrame:
    """The :func:`ranking` of a result of ``rivals``."""
    rows = _rows(WorkMatrix.of(work, measure), problems_per_seed(work))
    frame = pd.DataFrame(rows, columns=_COLUMNS.split())
    if "tried" in work.columns:
        each = work.first_of_each("method")
        for place, name in enumerate(("setting", "tried"), 1):
            values = dict(zip(each["method"], each[name], strict=True))
            frame.insert(place, name, [values[method] for method, *_ in rows])
    unsolved = [method for method, _, solved, *_ in rows if not solved]
    notes = [*work.notes, *penalty_notes(frame["penalties"]), *_why_unsolved(work, unsolved)]
    frame.attrs["notes"] = notes
    return frame


def _rows(matrix: WorkMatrix, per_seed: int) -> list[tuple[Any, ...]]:
    if not matrix.values.size:
        return []
    solved = matrix.solved()
    share = np.isfinite(matrix.values).mean(axis=0)
    order = matrix.order()
    leader, family = order[0], math.comb(len(order), 2)

    def against(method: int, other: int) -> Interval:
        return paired(matrix.log_ratios(method, other), family, matrix.widening((method, other)))

    rows = []
    for place, method in enumerate(order):
        interval, more = against(method, leader), math.nan
        if share[method] == 0:
            interval, verdict = Interval(math.nan, math.nan, math.nan), NOTHING
        elif method == leader:
            interval, verdict = Interval(1.0, 1.0, 1.0), LEADER
        elif interval.low > 1:
            verdict = SLOWER
        elif better := [other for other in order[1:place] if against(method, other).low > 1]:
            verdict = f"{SLOWER} than {matrix.methods[better[0]]}"
        else:
            logs, widening = matrix.log_ratios(method, leader), matrix.widening((method, leader))
            verdict = TOO_FEW if len(logs) < FEWEST_PAIRS else TIED
            more = seeds_for(pairs_to_settle(logs, family, widening), per_seed)
        counts = len(solved), int(solved[:, method].sum())
        has_ratio = method != leader and not math.isnan(interval.ratio)
        penalties = matrix.penalised(method, leader).mean() if has_ratio else math.nan
        name = matrix.methods[method]
        rows.append((name, *counts, *interval, verdict, share[method], more, penalties))
    return rows


def _why_unsolved(work: Work, methods: list[str]) -> list[str]:
    """For each method, the commonest way in which its runs ended."""
    if not methods:
        return []
    runs = work.first_of_each("run_id")
    names, statuses, gaps = runs["method"], runs["status"], runs["final_gap"]
    notes = []
    for method in methods:
        own = names == method
        status = _commonest(statuses[own])
        alike = own & (statuses == status)
        text = f"{method} solved nothing: {alike.sum()} of its {own.sum()} runs ended as {status}"
        if status in UNFINISHED:
            error = _commonest(runs["error"][alike])
            notes.append(f"{text} ({error})." if error else f"{text}.")
        elif not (runs["is_feasible"][alike] == 1).any():
            notes.append(f"{text}, off the manifold.")
        elif len(left := gaps[alike & ~np.isnan(gaps)]):
            notes.append(
                f"{text}, typically with {np.median(left):.1e} of the first gap in cost left."
            )
        else:
            notes.append(f"{text}.")
    return notes


def _commonest(texts: Iterable[str | None]) -> str:
    counts = Counter(text for text in texts if text)
    return max(sorted(counts), key=counts.__getitem__, default="")
