"""Which method needs the least work, and which others the data cannot tell from it."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.intervals import Estimates, with_prior
from symbench.results.analysis.question import USUAL_MEASURE, Only, Question
from symbench.results.analysis.rivals import AREA_PRODUCTS, rivals
from symbench.results.analysis.scores import WorkMatrix, penalty_notes
from symbench.results.analysis.sentences import (
    LEADER,
    NO_PROBLEMS,
    NOTHING,
    SLOWER,
    TIED,
    TOO_FEW,
    explanation,
    headline,
    sample_notes,
)
from symbench.results.analysis.sources import work_of
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import MODEL_ERRORS
from symbench.results.analysis.uncounted import uncounted_sentences
from symbench.results.analysis.work import Work
from symbench.results.store.frames import first_rows
from symbench.results.store.schema import UNFINISHED
from symbench.wording import rounded, some

COLUMN_MEANINGS = {
    "method": "The method's name",
    "problems": "The problems that all the methods were run on",
    "solved": "Those on which the method reached the last target",
    "ratio": "The geometric mean of its work over the leader's",
    "low": "The lower end of the ratio's 95% interval, which holds for the whole table at once",
    "high": "Its upper end",
    "verdict": "Whether it leads, is clearly slower than the leader, is clearly slower only than "
    "another method that is named, or cannot be told from the leader",
    "targets_reached": "The share of all targets that it reached",
    "more_seeds": "The further seeds that would probably decide a tie",
    "penalties": "The share of the ratio that rests on penalties for missed targets. If it is "
    "large, read the column solved and not the ratio",
    "won": "The instances on which it needs less work than the leader",
    "lost": "Those on which it needs more",
    "area": f"The area under its runtime distribution, from 1 to {AREA_PRODUCTS:,} products, "
    "whatever the measure. More is better. Unlike the ratio, it can be cited without the rivals",
    "setting": "For a tuned method, the setting that was chosen",
    "tried": "The number of settings that it was chosen from",
}
_COLUMNS = [name for name in COLUMN_MEANINGS if name not in ("setting", "tried")]
_SAME_WORK = 1e-9
"""A mean log ratio that is nearer to 0 than this is rounding, and neither a win nor a loss."""
_SAME_AREA = 0.005
"""One run in a few hundred can change an area by this much, so a smaller lead gets no note."""
_LEAST_ERROR, _BLOWN_UP = 1e-12, 10.0
"""Relative errors of a reduced model are rounding below the first, and all alike past the
second."""
_ERROR_SPREAD, _CLEARLY_WORSE = 0.15, 1.25
"""The typical scatter of the log ratio of two such errors, and the least ratio worth a note."""


class Verdict(pd.DataFrame):
    """A table that a notebook shows with its sentences and notes. A part of it is a plain table."""

    def _repr_html_(self) -> str:
        above, below = (" ".join(self.attrs.get(key, ())) for key in ("sentences", "notes"))
        table = super()._repr_html_() or f"<pre>{html.escape(repr(self))}</pre>"
        return f"<p><b>{html.escape(above)}</b></p>{table}<p>{html.escape(below)}</p>"


def ranking(
    work: Source,
    measure: str = USUAL_MEASURE,
    *,
    only: Only = None,
    tuned: bool = False,
    **question: Any,
) -> pd.DataFrame:
    """Set each method against the leader, which needs the least work over a ladder of targets.

    Parameters
    ----------
    work
        A store's path, loaded results, a selection of the rows of their ``runs``, or a result of
        :func:`to_target` for other targets.
    measure
        "seconds", "products", "evaluations" or "iterations". With ``against``, the default is
        "products".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether each method's swept settings give way to one tuned method. Its setting is chosen on
        half of the seeds and judged on the other half, in turn.
    **question
        The other keywords of the question, such as ``tolerance``, ``over="instances"`` or
        ``against="reference"``.

    Returns
    -------
    pandas.DataFrame
        A row per method. ``ratio`` is the geometric mean of method / leader over problems and
        targets, and ``penalties`` is the share of it that rests on missed targets. The 95%
        intervals hold for all pairs of methods at once, so also for whichever happens to lead.
        ``won`` and ``lost`` count the instances on which the method needs less, or more, than the
        leader. ``area`` is the area under its runtime distribution from 1 to 1,000 products, which
        depends on no rival where the minima are known. ``attrs["sentences"]`` gives the verdict in
        words, and ``attrs["notes"]`` says what was left out. With ``tuned``, a row also has the
        ``setting`` that was chosen, and the number that were ``tried``.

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
    asked = Question.of(only=only, tuned=tuned, **question)
    measure = asked.measure(measure)
    runs, study = work_of(work, asked, measure, "products")
    return rank(WorkMatrix.of(rivals(runs, measure, complete=True), measure), study)


def rank(matrix: WorkMatrix, study: Study | None) -> pd.DataFrame:
    """The :func:`ranking` of methods that have all run on the same problems."""
    work, order = matrix.work, matrix.order()
    if not len(order):
        frame = Verdict(columns=_COLUMNS)
        frame.attrs = {"notes": list(work.notes), "sentences": [NO_PROBLEMS]}
        return frame
    leader, family = np.full(len(order), order[0]), math.comb(len(order), 2)
    estimates, share = _against(matrix, order, leader), matrix.share_reached[order]
    is_leader = np.arange(len(order)) == 0
    interval = [
        np.where(share == 0, np.nan, np.where(is_leader, 1, end))
        for end in estimates.intervals(family)
    ]
    verdicts = np.where(estimates.has_enough, TIED, TOO_FEW).astype(object)
    verdicts = np.select(
        [share == 0, is_leader, interval[1] > 1], [NOTHING, LEADER, SLOWER], verdicts
    )
    for place in np.flatnonzero(verdicts == TIED):
        verdicts[place] = _slower_than(matrix, order[place], order[1:place], family) or TIED
    is_tied, solved = np.isin(verdicts, [TIED, TOO_FEW]), matrix.solved()
    with np.errstate(invalid="ignore"):
        penalties = matrix.penalised(order, leader).sum(axis=0) / estimates.problems
    is_won, methods = estimates.by_instance < -_SAME_WORK, [matrix.methods[m] for m in order]
    values = [
        *(methods, len(solved), solved.sum(axis=0)[order], *interval, verdicts.tolist(), share),
        np.where(is_tied, estimates.more_seeds(family), np.nan) if is_tied.any() else np.nan,
        np.where(is_leader | np.isnan(interval[0]), np.nan, penalties),
        is_won.sum(axis=0),
        (estimates.by_instance > _SAME_WORK).sum(axis=0),
        matrix.areas()[order],
    ]
    columns: dict[str, Any] = dict(zip(_COLUMNS, values, strict=True))
    frame = Verdict({"method": methods, **_settings(work, methods), **columns})

    kinds, is_close = matrix.instance_kinds(), is_tied & estimates.is_too_close(family)
    unsolved = [m for m, count in zip(methods, columns["solved"], strict=True) if not count]
    facts = {
        "instances": len(kinds),
        "outside": work.outside_methods(),
        "is_reliable": matrix.sample.is_reliable,
        "has_asked_intervals": matrix.sample.over == matrix.sample.asked,
        "too_close": [methods[place] for place in np.flatnonzero(is_close)],
        "kinds_won": {
            m: list(dict.fromkeys(kinds[won])) for m, won in zip(methods, is_won.T, strict=True)
        },
    }
    frame.attrs = {
        "sentences": [
            headline(frame, matrix.measure, matrix.sample, work.question.targets_phrase),
            *uncounted_sentences(work, matrix.measure, study),
            *explanation(frame, matrix.measure, facts),
        ],
        "notes": [
            *work.notes,
            *sample_notes(matrix.sample),
            *penalty_notes(columns["penalties"]),
            *_larger_area(frame, matrix.measure),
            *_why_unsolved(work, unsolved),
            *_worse_models(work, methods[0]),
        ],
    }
    return frame


def _against(matrix: WorkMatrix, methods: Array, others: Array) -> Estimates:
    logs = matrix.log_ratios(methods, others)
    return Estimates(logs, matrix.sample, matrix.widening(methods, others))


def _slower_than(matrix: WorkMatrix, method: int, others: Array, family: int) -> str:
    """The verdict that names the first of the others that is clearly quicker. Empty if none is."""
    if not len(others):
        return ""
    better = others[
        _against(matrix, np.full(len(others), method), others).intervals(family).low > 1
    ]
    return f"{SLOWER} than {matrix.methods[better[0]]}" if len(better) else ""


def _settings(work: Work, methods: list[str]) -> dict[str, list[object]]:
    """The columns that only tuned methods have."""
    if "tried" not in work.columns:
        return {}
    each = work.take(first_rows(work.numbers("method")))
    places = [each["method"].tolist().index(method) for method in methods]
    return {name: each[name][places].tolist() for name in ("setting", "tried")}


def _larger_area(ranks: pd.DataFrame, measure: str) -> Iterator[str]:
    """Say if a method has a larger area than the leader of a ranking by products."""
    areas, methods = ranks["area"].to_numpy(float), ranks["method"].to_numpy()
    ahead = methods[areas > areas[0] + _SAME_AREA]
    if measure == "products" and len(ahead):
        yield (
            f"By the area, {methods[0]} is behind {some(ahead)}. The area ignores work past "
            f"{AREA_PRODUCTS:,} products, whereas the ratio charges penalties, which change with "
            "who else is ranked."
        )


def _worse_models(work: Work, leader: str) -> Iterator[str]:
    """Say if the leader by the cost ends with a reduced model that is clearly not the best."""
    for name in [] if work.question.by else [n for n in MODEL_ERRORS if n in work.columns]:
        runs = pd.DataFrame({"problem": work["problem_number"], "method": work["method"]})
        runs["log"] = np.log(np.clip(work[name], _LEAST_ERROR, _BLOWN_UP))
        logs = runs.groupby(["problem", "method"])["log"].median().unstack()
        excess = logs.rsub(logs[leader], axis=0).dropna(axis=1, how="all")
        if excess.empty:
            continue
        best = excess.mean().idxmax()
        ratio, low, _ = with_prior(excess[best].dropna().to_numpy(), _ERROR_SPREAD, excess.shape[1])
        if low > 1 and ratio > _CLEARLY_WORSE:
            yield (
                f"A lower cost is not a better model here: {leader} ends with "
                f"{rounded(ratio)} times the {name} of {best}. To rank by the model, use "
                f"--by {name}."
            )


def _why_unsolved(work: Work, methods: list[str]) -> Iterator[str]:
    """For each method, the commonest way in which its runs ended."""
    for method in methods:
        runs = work.where(work.is_in("method", [method]))
        status = _commonest(runs["status"])
        alike = runs.where(runs.is_in("status", [status]))
        text = f"{method} solved nothing: {len(alike)} of its {len(runs)} runs ended as {status}"
        gaps = alike["final_gap"][~np.isnan(alike["final_gap"])]
        if status in UNFINISHED:
            error = _commonest(alike["error"])
            yield f"{text} ({error})." if error else f"{text}."
        elif not (alike["is_feasible"] == 1).any():
            yield f"{text}, off the manifold."
        elif len(gaps):
            yield f"{text}, typically with {np.median(gaps):.1e} of the first gap in cost left."
        else:
            yield f"{text}."


def _commonest(texts: Iterable[str | None]) -> str:
    counts = Counter(text for text in texts if text)
    return max(sorted(counts), key=counts.__getitem__, default="")
