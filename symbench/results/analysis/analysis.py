"""The one way into the analysis. Every table, figure, page and pack starts from an Analysis."""

import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.by_measure import with_measure
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.outside import study_for
from symbench.results.analysis.question import USUAL_MEASURE, Question
from symbench.results.analysis.rivals import Coverage
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import TargetCrossings, target_ladder
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import Work
from symbench.results.analysis.work_table import from_table, is_table_of_work
from symbench.results.store.frames import objects
from symbench.results.store.reading import place_of


class Analysis:
    """The runs that a question is about, and their work. Histories are read when first needed.

    The source may also be a table of work from ``to_target``, which has no ``study``.
    """

    def __init__(self, source: Source | Study, question: Question, *, warn: bool = True) -> None:
        """With ``warn``, runs that are stale or have lost their history are named in a warning."""
        self.question, self._source = question, source
        self._table: Work | None = None
        self._matrices: dict[str, WorkMatrix] = {}
        self._work: dict[bool, Work] = {}
        """The untuned work, by whether it is only of the reference's runs from one machine."""
        self._instance: str | None = None
        if isinstance(source, pd.DataFrame) and is_table_of_work(source):
            self._table = from_table(source, question)
            self.question = self._table.question
            return
        self._chosen = source if isinstance(source, Study) else study_for(source, question)
        """Unlike ``study``, this has the user's runs on problems that outside results lack."""
        self._histories = _Histories(self._chosen, warn)
        if warn and (warning := self.study.stale_warning()):
            warnings.warn(warning, SymbenchWarning, stacklevel=3)

    @property
    def has_study(self) -> bool:
        return self._table is None

    @property
    def is_of_reference(self) -> bool:
        """Whether the store itself is the reference, in which no method is the user's."""
        return self.has_study and place_of(self.study.results).is_reference

    @cached_property
    def study(self) -> Study:
        """The chosen runs. Raises InputError if the source was a table of work."""
        if not self.has_study:
            return Study.of(self._source)
        return self._chosen.where(self._chosen.runs["is_shared"])

    @cached_property
    def measures(self) -> list[str]:
        """The measures of work by which these runs can be compared, the usual one first."""
        has_times = not self.study.why_no_times()
        usable = [name for name, measure in MEASURES.items() if has_times or not measure.is_timing]
        return list(dict.fromkeys([self.question.measure(USUAL_MEASURE), *usable]))

    def of_kind(self, problem: str | None) -> "Analysis":
        if problem is None:
            return self
        self.study.of_kind(problem)  # It raises if the runs on show have no such kind.
        kind = Analysis(self._chosen.of_kind(problem), self.question, warn=False)
        kind._histories.warns = self._histories.warns
        return kind

    def naming(self, methods: Collection[str]) -> "Analysis":
        """The same, with these methods of the reference even where it has newer rows of them."""
        other = self.asking(self.question)
        other._chosen = self._chosen.naming(methods)
        vars(other).pop("study", None)
        return other

    def on_instance(self, instance: str) -> "Analysis":
        """The same, with work on one instance only. Settings are still chosen on all of them."""
        other = self.asking(self.question)
        other._instance = instance
        return other

    def asking(self, question: Question, keeps: Array | None = None) -> "Analysis":
        """Another question about these runs, or about those that ``keeps`` marks in ``study``.

        The two analyses share what they have read.
        """
        other = copy(self)
        other.question, other._matrices, other._work = question, {}, {}
        if keeps is not None:
            vars(other).pop("study", None)
            other._chosen = self._chosen.like(self.study.runs[keeps])
        return other

    def read_ahead(self, tolerances: Collection[float], earlier: "Analysis | None" = None) -> None:
        """Read every measure at once, for several tolerances. Reuse what ``earlier`` has read."""
        self._histories.read_ahead(tolerances, earlier._histories if earlier else None)

    def crossings(self, measures: Iterable[str] = MEASURES) -> TargetCrossings:
        return self._histories.crossings(self.question, set(measures))

    def untuned_work(self, measure: str) -> Work:
        """Each run's work to each target, in this measure and any that its ranking needs."""
        measures = {measure, self.question.tuning_measure([measure])}
        if self._table is not None:
            self._table.require(measures)
            return self._table
        self.study.require_comparable(measures)
        study = self._chosen.timed_together() if MEASURES[measure].is_timing else self._chosen
        key = study is not self._chosen
        measures.add("products")  # For the area.
        if key not in self._work or not measures <= self._work[key].needed.keys():
            self._work[key] = self.crossings(measures).of(self._rivals(study), self.question)
        return self._work[key]

    def _rivals(self, study: Study) -> Study:
        study = study.among_rivals()
        if not self.question.by:
            return study
        with suppress(InputError):  # Reading the histories has shown that other runs have it.
            return with_measure(study, self.question.by)[0]
        every = pd.Series(True, study.runs.index)
        return study.without(every, f"no {self.question.by} along the way")

    def work(self, measure: str) -> Work:
        """The work of the methods, which are tuned if the question asks for that."""
        return self._tuned(self.untuned_work(measure), measure)

    def _tuned(self, work: Work, measure: str) -> Work:
        work = tuned_work(work, measure)
        return work.where(work.is_in("instance", [self._instance])) if self._instance else work

    def matrix(self, measure: str) -> WorkMatrix:
        """The work of the methods that can be ranked together, on the problems that all ran."""
        if measure not in self._matrices:
            self._matrices[measure] = WorkMatrix.of(self.work(measure), measure)
        return self._matrices[measure]

    def pair(self, first: str, second: str, measure: str) -> WorkMatrix:
        """The work of two methods by themselves, on all the problems that both ran."""
        work = self.untuned_work(measure)
        work = work.where(work.is_in(self._name_column, [first, second]))
        return WorkMatrix.of(self._tuned(work, measure), measure, Coverage.COMMON_PROBLEMS)

    def methods(self, measure: str) -> list[str]:
        """The names of all methods that a ranking could show."""
        return self.untuned_work(measure).distinct(self._name_column)

    @property
    def _name_column(self) -> str:
        return "base_method" if self.question.tuned else "method"

    def tuned_study(self, shown: Iterable[str]) -> Study:
        """The runs of the tuned methods, with their ``setting``, if the question asks for those."""
        study = self.study
        if not self.question.tuned:
            return study
        work = self.work(self.question.tuning_measure(shown))
        work = work.where(work["is_shared"] == 1)
        runs = study.runs.loc[work["place"]]
        names = {
            name: objects(work[name], runs.index) for name in ("method", "settings", "setting")
        }
        return replace(
            study, runs=runs.assign(**names), methods=study.base_methods, notes=work.notes
        )


class _Histories:
    """When a study's runs reach the targets. Each pass over the histories is kept."""

    def __init__(self, study: Study, warns: bool) -> None:
        self.warns = warns
        self._study = study
        self._tolerances: Collection[float] = ()
        self._read: dict[object, TargetCrossings] = {}
        self._earlier: dict[object, TargetCrossings] = {}

    def read_ahead(self, tolerances: Collection[float], earlier: "_Histories | None") -> None:
        self._tolerances = tolerances
        self._earlier = dict(earlier._read) if earlier else {}

    def crossings(self, question: Question, measures: set[str]) -> TargetCrossings:
        # Targets on the cost are found for all tolerances at once. Others depend on the tolerance.
        key = (question.by.lower(), question.tolerance) if question.by else None
        known = self._read.get(key)
        if known and measures <= known.work.needed.keys():
            return known
        tolerances = {question.tolerance, *(() if question.by else self._tolerances)}
        ladders = [target_ladder(replace(question, tolerance=each)) for each in tolerances]
        self._read[key] = crossings = TargetCrossings(
            self._study.applicable(),
            question,
            np.unique(np.concatenate(ladders))[::-1],
            MEASURES if self._tolerances else measures,
            earlier=self._earlier.pop(key, None),
        )
        if self.warns and crossings.warning:
            warnings.warn(crossings.warning, SymbenchWarning, stacklevel=5)
        return crossings
