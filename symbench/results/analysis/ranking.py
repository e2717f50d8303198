"""``ranking``: every method against the leader, or against a baseline."""

import html
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.results.analysis import sentences
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.authors import authors_methods, nearest_rival
from symbench.results.analysis.intervals import with_prior
from symbench.results.analysis.notes import DECISIVE, IMPORTANT, MINOR, Note
from symbench.results.analysis.question import USUAL_MEASURE, Only, Question
from symbench.results.analysis.rivals import BUDGETS_DIFFER, Coverage, rivals
from symbench.results.analysis.scores import medians, penalty_notes
from symbench.results.analysis.selection import choose_method
from symbench.results.analysis.standings import COLUMN_MEANINGS, Standing, head_to_head, league
from symbench.results.analysis.study import Source
from symbench.results.analysis.uncounted import uncounted_sentences
from symbench.results.analysis.verdicts import BASELINE, LEADER, NOTHING, UNDECIDED
from symbench.results.analysis.work import MODEL_ERRORS, Work
from symbench.results.store.schema import UNFINISHED
from symbench.wording import rounded, some

_TUNED_COLUMNS = ("setting", "tried")
_LEAST_ERROR, _BLOWN_UP = 1e-12, 10.0
"""Relative errors of a reduced model are rounding below the first, and all alike past the
second."""
_ERROR_SPREAD, _CLEARLY_WORSE = 0.15, 1.25
"""The typical scatter of the log ratio of two such errors, and the least ratio worth a note."""


class NoCount(InputError):
    """The baseline's work was not counted in the measure that was asked for."""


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
    baseline: str | None = None,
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
    baseline
        A method to set each other one against, on all the problems that the two share. No third
        method changes such a ratio, so it is the figure to cite.
    **question
        The other keywords of the question, such as ``tolerance``, ``over="instances"`` or
        ``against="reference"``.

    Returns
    -------
    pandas.DataFrame
        A row per method. ``ratio`` is the geometric mean of method / leader over problems and
        targets, and ``penalties`` is the share of those targets that were missed. The 95%
        intervals hold for all pairs of methods at once, so also for whichever happens to lead.
        ``won`` and ``lost`` count the instances on which the method needs less, or more, than the
        leader. With a ``baseline``, that takes the leader's place, and each row is what its pair
        gives alone. ``attrs["sentences"]`` gives the verdict in words, and ``attrs["notes"]`` says
        what was left out. With ``tuned``, a row also has the ``setting`` that was chosen, and the
        number that were ``tried``.

    Raises
    ------
    InputError
        If the measure or the baseline is unknown, the store or the selection is unusable, or there
        is only one seed to tune on.

    Examples
    --------
    >>> sb.ranking("results/demo", "evaluations")["verdict"][0]
    'leader'
    """
    analysis = Analysis(work, Question.of(only=only, tuned=tuned, baseline=baseline, **question))
    return rank(analysis, analysis.question.measure(measure))


def rank(analysis: Analysis, measure: str) -> pd.DataFrame:
    """The :func:`ranking` that an analysis's question asks for.

    ``attrs["authors"]`` lists the user's own methods, and ``attrs["pair"]`` has the best of them
    and its nearest rival.
    """
    work = analysis.work(measure)
    if analysis.question.baseline is None:
        matrix = analysis.matrix(measure)
        rows, compared, describe = league(matrix), matrix.work, sentences.league_sentences
    else:
        rows, compared = _against_baseline(analysis, measure)
        describe = sentences.baseline_sentences
    columns = [
        name for name in COLUMN_MEANINGS if work.question.tuned or name not in _TUNED_COLUMNS
    ]
    frame = Verdict([[getattr(row, name) for name in columns] for row in rows], columns=columns)
    if not rows:
        frame.attrs = {"sentences": [sentences.NO_PROBLEMS], "notes": list(compared.notes)}
        return frame

    authors = [] if analysis.is_of_reference else authors_methods(work)
    own_pairs = _own_pairs(analysis, measure, authors)
    pair = next(([row.method, row.rival] for row in own_pairs.values()), [])
    if not any(row.sample.is_reliable for row in rows):
        own_pairs = {}
    headline, *explanation = describe(rows, measure, work.question)
    # In a league, the other methods move a ratio and widen its interval.
    is_league = len(rows) > 2 and not work.question.baseline
    ending = ". Cite this, since the other methods move the table's ratios" if is_league else ""
    if own_pairs and work.outside_methods():
        explanation.insert(0, Note(headline, DECISIVE))
        headline = sentences.own_sentence(own_pairs, measure, work.question, ending)
    elif own_pairs and len(rows) > 2:  # With two methods, the headline has said it.
        explanation.insert(0, sentences.own_sentence(own_pairs, measure, work.question, ending))
    frame.attrs = {
        "sentences": [
            headline,
            *uncounted_sentences(compared, measure, analysis),
            *explanation,
            *_note_on_outside_seeds(rows, compared),
        ],
        "notes": [
            *compared.notes,
            *dict.fromkeys(note for row in rows for note in sentences.sample_notes(row.sample)),
            *penalty_notes(frame["penalties"].to_numpy(float)),
            *_why_unsolved(compared, [row for row in rows if not row.solved]),
            *_worse_models(compared, rows[0].method),
        ],
        "authors": authors,
        "pair": pair,
    }
    return frame


def find_baseline(analysis: Analysis, measure: str) -> str:
    """The method that the question names as its baseline."""
    return choose_method("baseline", str(analysis.question.baseline), analysis.methods(measure))


def _against_baseline(analysis: Analysis, measure: str) -> tuple[list[Standing], Work]:
    """The rows in order of their ratios, and the runs behind them, with their notes."""
    baseline = find_baseline(analysis, measure)
    work = analysis.work(measure)
    alone = head_to_head(analysis.pair(baseline, baseline, measure), baseline, baseline)
    # The caveats come from all the runs together, or each pair would repeat them. Without
    # ``stops``, no method's budget cuts another's runs here: each pair settles that itself.
    compared = rivals(work.assign(stops=np.full(len(work), None)), measure, Coverage.ALL_RUNS)
    if alone is None:
        raise NoCount(f"the baseline {baseline} has no count of {measure}. Rank by seconds.")
    rows, unpaired, notes = [], [], []
    for method in compared.distinct("method"):
        if method == baseline:
            continue
        matrix = analysis.pair(method, baseline, measure)
        if row := head_to_head(matrix, method, baseline):
            rows.append(row)
            notes += [note for note in matrix.work.notes if note.startswith(BUDGETS_DIFFER)]
        else:
            unpaired.append(method)
    if unpaired:
        notes.append(Note(f"These share no problem with {baseline}: {some(unpaired)}.", MINOR))
    if alone.verdict == LEADER:
        alone = replace(alone, verdict=BASELINE)
    rows.insert(0, alone)
    rows.sort(key=lambda row: (row.verdict == NOTHING, 0 if math.isnan(row.ratio) else row.ratio))
    return rows, compared.noting(*dict.fromkeys(notes))


def _own_pairs(analysis: Analysis, measure: str, authors: list[str]) -> dict[str, Standing]:
    """Compare the user's best method with its nearest rival, and with the best rival.

    The keys are the words for each rival's role in a sentence, such as "the leader".
    """
    if not authors:
        return {}
    matrix = analysis.matrix(measure)
    ranked = [matrix.methods[place] for place in matrix.order()]
    if not (candidates := [method for method in ranked if method not in authors]):
        return {}
    own = next((method for method in ranked if method in authors), authors[0])
    nearest, best = nearest_rival(analysis.work(measure), own, candidates), candidates[0]
    is_leader = best == ranked[0] and matrix.sample.is_reliable
    roles = {"its nearest rival": nearest, "the leader" if is_leader else "the best rival": best}
    if nearest == best:
        roles = {" and ".join(roles): best}
    pairs = {}
    for role, rival in roles.items():
        if rival and (row := head_to_head(analysis.pair(own, rival, measure), own, rival)):
            pairs[role] = row
    return pairs


def _note_on_outside_seeds(rows: list[Standing], work: Work) -> Iterator[str]:
    """If more seeds are advised for an outside method, say that the user must run it."""
    outside = set(work.outside_methods())
    for row in rows:
        is_advised = row.plain_verdict == UNDECIDED and not math.isnan(row.more_seeds)
        if is_advised and outside & {row.method, row.rival}:
            yield sentences.NO_MORE_OUTSIDE_SEEDS
            return


def _worse_models(work: Work, leader: str) -> Iterator[str]:
    """Say if the leader by the cost ends with a reduced model that is clearly not the best."""
    for name in [] if work.question.by else MODEL_ERRORS:
        if np.isnan(work[name]).all():
            continue
        methods, logs = _median_log_errors(work, name)
        excess = logs[:, [methods.index(leader)]] - logs
        pairs = (~np.isnan(excess)).sum(axis=0)
        if not pairs.any():
            continue
        means = np.where(pairs > 0, np.nansum(excess, axis=0) / pairs.clip(1), -np.inf)
        best, of_best = methods[means.argmax()], excess[:, means.argmax()]
        ratio, low, _ = with_prior(of_best[~np.isnan(of_best)], _ERROR_SPREAD, (pairs > 0).sum())
        if low > 1 and ratio > _CLEARLY_WORSE:
            yield Note(
                f"A lower cost is not a better model here: {leader} ends with "
                f"{rounded(ratio)} times the {name} of {best}. To rank by the model, use "
                f"--by {name}.",
                IMPORTANT,
            )


def _median_log_errors(work: Work, name: str) -> tuple[list[str], Array]:
    """The methods, and the median logarithm of the error ``name`` by problem and method."""
    methods, problem = work.distinct("method"), work.numbers("problem_number")
    logs = np.log(np.clip(work[name], _LEAST_ERROR, _BLOWN_UP))
    cell = problem * len(methods) + work.numbers("method")
    cells = (problem.max() + 1) * len(methods)
    return methods, medians(logs[:, None], cell, cells).reshape(-1, len(methods))


def _why_unsolved(work: Work, unsolved: list[Standing]) -> Iterator[str]:
    """For each method that solves no problem, the commonest way in which its runs ended."""
    for row in unsolved:
        runs = work.where(work.is_in("method", [row.method]))
        status = _commonest(runs["status"])
        alike = runs.where(runs.is_in("status", [status]))
        what = NOTHING if row.verdict == NOTHING else "never reached the last target"
        text = f"{row.method} {what}: {len(alike)} of its {len(runs)} runs ended as {status}"
        gaps = alike["final_gap"][~np.isnan(alike["final_gap"])]
        if status in UNFINISHED:
            error = _commonest(alike["error"])
            text += f" ({error})" if error else ""
        elif not (alike["is_feasible"] == 1).any():
            text += ", off the manifold"
        elif len(gaps):
            text += f", typically with {np.median(gaps):.1e} of the first gap in cost left"
        yield Note(f"{text}.", MINOR if row.verdict == NOTHING else 0)


def _commonest(texts: Iterable[str | None]) -> str:
    """The most frequent text, or the first in the alphabet of several. Empty if there is none."""
    counts = Counter(text for text in texts if text)
    return max(sorted(counts), key=counts.__getitem__, default="")
