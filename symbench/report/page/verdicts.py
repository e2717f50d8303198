"""The top of the page: what the chosen runs say at one target, in one measure."""

import numpy as np
import pandas as pd

from symbench.report import charts
from symbench.report.page import encoding
from symbench.report.page.encoding import Data
from symbench.report.page.methods_section import MethodsSection
from symbench.report.page.snapshot import Selection, Snapshot
from symbench.report.versus import ProblemWork
from symbench.results.analysis.effects import effects
from symbench.results.analysis.ranking import rank
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.sentences import explanation, findings, headline
from symbench.results.analysis.sweeps import swept_options
from symbench.results.analysis.targets import among_rivals, target_ladder
from symbench.results.analysis.tuning import TooFewSeeds, tuned_work
from symbench.results.analysis.work import Work
from symbench.wording import printable


class Verdicts:
    """The verdicts of one selection of a snapshot's runs."""

    def __init__(self, snapshot: Snapshot, selection: Selection) -> None:
        self._snapshot = snapshot
        self._study = among_rivals(snapshot.study.where(snapshot.chosen(selection)))
        self._section = MethodsSection.of(
            self._study, snapshot.plans, snapshot.only_words(selection)
        )

    def at(self, tolerance: float, measures: list[str], tuned: bool = False) -> dict[str, Data]:
        """For each measure: the sentences, the tables and the charts."""
        swept = self._snapshot.crossings.work(target_ladder(tolerance), self._study)
        options = swept_options(swept, self._study.methods)
        views, found = {}, dict[str, pd.DataFrame]()
        # Seconds come last, so that their view can reuse the effects by evaluations.
        for measure in sorted(measures, key=lambda name: name == "seconds"):
            work, refusal = _tuned(swept, measure) if tuned else (swept, "")
            found[measure] = effects(work, measure)
            view = views[measure] = _view(work, measure, found[measure])
            if measure == "seconds":  # Counts can show an effect that the times blur.
                is_known = "evaluations" in found and not tuned
                by_count = found["evaluations"] if is_known else effects(work, "evaluations")
                view["counted"] = _largest_first(by_count, "evaluations")
            view["headline"] = refusal or view["headline"]
            view["methods"] = self._section.written(tolerance, measure, tuned)
            drawn = swept, self._study, options, measure, tuned
            view["sweeps"] = encoding.drawn(charts.sweep, *drawn) if options and not refusal else []
        return views


def _tuned(work: Work, measure: str) -> tuple[Work, str]:
    """The tuned methods' work, or no work and a sentence that says why."""
    try:
        return tuned_work(work, measure), ""
    except TooFewSeeds as error:
        return work.where(np.zeros(len(work), bool)), str(error)[0].upper() + str(error)[1:]


def _view(work: Work, measure: str, found: pd.DataFrame) -> Data:
    ladder = rivals(work, measure, complete=True)
    tightest, ranks = ladder.at_last_target(), rank(ladder, measure)
    problems = ProblemWork.of(ladder, measure)
    return {
        "headline": printable(headline(ranks, measure)),
        "explanation": printable(" ".join(explanation(ranks, measure))),
        "findings": _largest_first(found, measure),
        "counted": [],
        "effects": encoding.table(found),
        "ranking": encoding.table(ranks),
        "profiles": [
            *encoding.drawn(charts.profile, ladder, "runtime-distribution", measure),
            *encoding.drawn(charts.profile, tightest, "performance-profile", measure),
            *encoding.drawn(charts.profile, tightest, "data-profile", measure),
        ],
        "versus": encoding.problem_work(problems),
    }


def _largest_first(table: pd.DataFrame, measure: str) -> list[str]:
    return [printable(sentence) for sentence in findings(table, measure, largest_first=True)]
