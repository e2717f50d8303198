"""The top of the page: what the chosen runs say at one target, in one measure."""

from dataclasses import replace

import pandas as pd

from symbench.errors import InputError
from symbench.report import brief, charts
from symbench.report.page import encoding
from symbench.report.page.encoding import Data
from symbench.report.page.methods_section import MethodsSection
from symbench.report.page.snapshot import Selection, Snapshot
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.effects import effects_of
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import DECISIVE, weight_of
from symbench.results.analysis.ranking import rank
from symbench.results.analysis.rivals import Coverage
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.sweeps import swept_options
from symbench.results.analysis.tuning import TooFewSeeds
from symbench.wording import is_command, printable

_STEADY_MEASURE = "evaluations"
"""The count whose effects are shown beside those on a time, since noise can blur the latter."""
_PROFILES = ("runtime-distribution", "performance-profile", "data-profile")
"""``charts.PROFILES``, in the order in which the page shows them."""


class Verdicts:
    """The verdicts of one selection of a snapshot's runs."""

    def __init__(self, snapshot: Snapshot, selection: Selection) -> None:
        question = replace(snapshot.question, only=snapshot.only(selection) or None)
        self._analysis = snapshot.analysis.asking(question, snapshot.chosen(selection))
        self._section = MethodsSection(self._analysis)
        self._most_notes = max(brief.MOST_NOTES - len(snapshot.cautions()), 1)
        self._latest = self._analysis.asking(question)
        """Only this analysis is kept for reuse, since each holds the work of every run."""
        self._effects: dict[tuple[object, ...], pd.DataFrame] = {}
        self._sweeps: dict[tuple[object, ...], list[Data]] = {}

    def at(
        self, tolerance: float, measure: str, tuned: bool = False, by: str | None = None
    ) -> Data:
        """The sentences, the tables and the charts."""
        analysis = self._asking(tolerance, tuned, by)
        try:
            analysis.work(measure)
        except TooFewSeeds as error:
            return {"headline": str(error)[0].upper() + str(error)[1:]}
        try:
            ranks = rank(analysis, measure)
        except InputError:  # The filters leave the baseline out, or this measure does.
            analysis = analysis.asking(replace(analysis.question, baseline=None))
            ranks = rank(analysis, measure)
        effects, matrix = self._effects_of(analysis, measure), analysis.matrix(measure)
        counted = []
        if MEASURES[measure].is_timing:
            counted = _largest_first(self._effects_of(analysis, _STEADY_MEASURE))
        every_run = WorkMatrix.of(analysis.work(measure), measure, Coverage.ALL_RUNS)
        runner_up_and_leader = list(reversed(ranks["method"].tolist()[:2]))
        pair = ranks.attrs.get("pair") or runner_up_and_leader
        return {
            **self._first_screen(ranks),
            "baseline": analysis.question.baseline,
            "ranking": encoding.table(ranks),
            "findings": _largest_first(effects),
            "counted": counted,
            "effects": encoding.table(effects),
            "plain_effects": brief.plain_verdicts(effects),
            "profiles": [c for n in _PROFILES for c in encoding.drawn(charts.profile, matrix, n)],
            "versus": encoding.head_to_head(every_run) | {"pair": pair},
            "methods": self._section.written(analysis, measure),
            "sweeps": self._sweep_charts(analysis, measure),
        }

    def _asking(self, tolerance: float, tuned: bool, by: str | None) -> Analysis:
        """The analysis for these positions of the page's controls."""
        question, analysis = self._analysis.question, self._latest
        # The question's own value may name the measure to tune by.
        how = (question.tuned or True) if tuned else False
        question = replace(question, tolerance=tolerance, by=by, tuned=how)
        if analysis.question != question:
            analysis = self._latest = self._analysis.asking(question)
        return analysis

    def _effects_of(self, analysis: Analysis, measure: str) -> pd.DataFrame:
        question = analysis.question
        key = question.tolerance, question.tuned, question.by, measure
        if key not in self._effects:
            self._effects[key] = effects_of(analysis, measure)
        return self._effects[key]

    def _first_screen(self, ranks: pd.DataFrame) -> Data:
        shown, notes = brief.brief_texts(ranks, most_notes=self._most_notes)
        headline, *explanation = map(printable, shown)
        return {
            "headline": headline,
            "explanation": [{"text": text, "is_command": is_command(text)} for text in explanation],
            "notes": list(map(printable, notes)),
            "further": [printable(text) for text in ranks.attrs["sentences"] if text not in shown],
            "plain_verdicts": brief.plain_verdicts(ranks),
            "authors": list(map(printable, ranks.attrs.get("authors", []))),
        }

    def _sweep_charts(self, analysis: Analysis, measure: str) -> list[Data]:
        """The chart of the work against each swept option, or nothing if none is swept."""
        work, study, question = analysis.untuned_work(measure), analysis.study, analysis.question
        options = swept_options(work, study.methods)
        # With only one swept option, tuning makes no difference to its chart.
        key = question.tolerance, question.by, measure, len(options) > 1 and question.tuned
        if options and key not in self._sweeps:
            self._sweeps[key] = encoding.drawn(charts.option_sweep, work, study, options, measure)
        return self._sweeps.get(key, [])


def _largest_first(effects: pd.DataFrame) -> list[str]:
    """The established effects by their size, and then what is said of the others."""
    sentences = effects.attrs["sentences"]
    established = [text for text in sentences if 0 < weight_of(text) < DECISIVE]
    others = [text for text in sentences if text not in established]
    return list(map(printable, [*sorted(established, key=weight_of, reverse=True), *others]))
