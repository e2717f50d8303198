"""The top of the page: what the chosen runs say at one target, in one measure."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.report import charts
from symbench.report.charts import ProblemWork
from symbench.report.page import encoding
from symbench.report.page.encoding import Data
from symbench.report.page.methods_section import MethodsSection
from symbench.report.page.snapshot import Selection, Snapshot
from symbench.results.analysis.effects import effects_of
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.ranking import rank
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.sentences import findings
from symbench.results.analysis.study import Study
from symbench.results.analysis.sweeps import swept_options
from symbench.results.analysis.tuning import TooFewSeeds, tuned_work
from symbench.results.analysis.work import Work
from symbench.wording import is_command, printable

_STEADY_MEASURE = "evaluations"
"""The count whose effects are shown beside those on a time, since noise can blur the latter."""


class Verdicts:
    """The verdicts of one selection of a snapshot's runs."""

    def __init__(self, snapshot: Snapshot, selection: Selection) -> None:
        self._question = snapshot.question
        self._study = snapshot.study.where(snapshot.chosen(selection)).among_rivals()
        self._crossings = snapshot.crossings
        self._drawn: dict[tuple[object, ...], list[Data]] = {}
        self._section = MethodsSection(self._study, snapshot.only(selection))

    def at(
        self,
        tolerance: float,
        measures: Iterable[str],
        tuned: bool = False,
        by: str | None = None,
        opponents: Collection[str] = (),
    ) -> dict[str, Data]:
        """For each measure: the sentences, the tables and the charts.

        Each method is set head to head against the leader, and against these ``opponents``.
        """
        question = replace(
            self._question,
            tolerance=tolerance,
            by=by,
            tuned=tuned and (self._question.tuned or True),
        )
        swept = self._crossings(question).of(self._study, question)
        views, found = {}, dict[str, pd.DataFrame]()
        # Times come last, so that their view can reuse the effects on a count.
        for measure in sorted(measures, key=lambda name: MEASURES[name].is_timing):
            work, refusal = _tuned(swept, measure)
            found[measure] = effects_of(work, measure)
            matrix = WorkMatrix.of(rivals(work, measure, complete=True), measure)
            view = views[measure] = _view(matrix, self._study, found[measure], opponents)
            if MEASURES[measure].is_timing:
                is_known = _STEADY_MEASURE in found and not tuned
                steady = found[_STEADY_MEASURE] if is_known else effects_of(work, _STEADY_MEASURE)
                view["counted"] = _largest_first(steady, _STEADY_MEASURE)
            view["headline"] = refusal or view["headline"]
            view["methods"] = self._section.written(matrix)
            view["sweeps"] = [] if refusal else self._sweeps(swept, measure)
        return views

    def _sweeps(self, work: Work, measure: str) -> list[Data]:
        """The charts of the swept options. With only one, tuning makes no difference to them."""
        options, question = swept_options(work, self._study.methods), work.question
        key = question.tolerance, question.by, measure, len(options) > 1 and question.tuned
        if options and key not in self._drawn:
            self._drawn[key] = encoding.drawn(
                charts.option_sweep, work, self._study, options, measure
            )
        return self._drawn.get(key, [])


def _tuned(work: Work, measure: str) -> tuple[Work, str]:
    """The tuned methods' work, or no work and a sentence that says why."""
    try:
        return tuned_work(work, measure), ""
    except TooFewSeeds as error:
        return work.where(np.zeros(len(work), bool)), str(error)[0].upper() + str(error)[1:]


def _view(
    matrix: WorkMatrix, study: Study, effects: pd.DataFrame, opponents: Collection[str]
) -> Data:
    ranks = rank(matrix, study)
    order = [matrix.methods[place] for place in matrix.order()]
    headline, *explanation = map(printable, ranks.attrs["sentences"])
    names = "runtime-distribution", "performance-profile", "data-profile"
    return {
        "headline": headline,
        "explanation": [{"text": text, "is_command": is_command(text)} for text in explanation],
        "findings": _largest_first(effects, matrix.measure),
        "counted": [],
        "effects": encoding.table(effects),
        "ranking": encoding.table(ranks),
        "profiles": [
            chart for name in names for chart in encoding.drawn(charts.profile, matrix, name)
        ],
        "versus": {"order": order}
        | encoding.head_to_head(
            ProblemWork.of(matrix), [m for m in order if m == order[0] or m in opponents]
        ),
    }


def _largest_first(table: pd.DataFrame, measure: str) -> list[str]:
    return [printable(sentence) for sentence in findings(table, measure, largest_first=True)]
