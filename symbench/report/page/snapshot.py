"""A store as it stood at one moment, read once for all the views of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.by_measure import checkpointed_measures, with_measure
from symbench.results.analysis.outside import outside_results
from symbench.results.analysis.question import Only, Question
from symbench.results.analysis.ranking import find_baseline
from symbench.results.analysis.selection import NONE, chosen, requested
from symbench.results.analysis.study import Source, Study
from symbench.results.store.frames import for_each_distinct
from symbench.results.store.identity import suffix
from symbench.results.store.packs import Place
from symbench.results.store.reading import (
    as_results,
    current_runs,
    place_of,
    plans_of,
    reloaded,
    versions_of,
)
from symbench.results.store.record import method_name
from symbench.wording import counted

FACETS = ("problem", "n", "k", "scheme", "solver", "label")
"""The columns that a reader filters by. The first three choose instances, the others methods."""
_TOLERANCES = [float(f"1e-{decade}") for decade in range(2, 13)]
"""The stops of the slider. Past the last, rounding in the cost decides who reaches a target."""

Selection = dict[str, list[str]]
"""The values that a facet may have. One that is absent may have any."""


def _planned_name(scheme: str | None, solver: str | None, label: str | None) -> str | None:
    """A planned method's name, without any settings. A plan before format 4 does not tell it."""
    return method_name(scheme, solver) + suffix((), label) if scheme and solver else None


def _facet_text(value: object) -> str:
    return "" if value is None else str(value)


class Snapshot:
    """A store at one moment, with when each run reached each target."""

    def __init__(
        self,
        source: Source,
        question: Question,
        earlier: "Snapshot | None" = None,
        *,
        is_live: bool = False,
    ) -> None:
        """A snapshot that ``is_live`` may be of runs of which none has arrived yet."""
        source = source if isinstance(source, pd.DataFrame) else as_results(source)
        self.study, self._asked = Study.of(source), question
        self._is_live, self._not_yet = is_live, ""
        outside_results(question)  # A misspelled --against must fail now, and not wait for runs.
        try:
            self.analysis = Analysis(source, question, warn=False)
            if question.by:
                question = replace(question, by=with_measure(self.analysis.study, question.by)[1])
        except InputError as error:
            may_get_runs = earlier or len(self._unrun) or not len(self.study.runs)
            if not (is_live and may_get_runs):
                raise
            question = replace(question, by=None)
            self.analysis = Analysis(self._runs_so_far(question, error), question, warn=False)
        self.analysis = self.analysis.asking(question)
        self.study, self.question = self.analysis.study, question
        self.results, self.runs = self.study.results, self.study.runs
        self.tolerances = sorted({*_TOLERANCES, question.tolerance}, reverse=True)
        self.analysis.read_ahead(self.tolerances, earlier.analysis if earlier else None)
        self.analysis.crossings()  # Now, so that the earlier snapshot can be freed.
        if question.baseline and not is_live:
            find_baseline(self.analysis, self.analysis.measures[0])
        facets = self.runs[list(FACETS)].astype({"n": "Int64", "k": "Int64"})
        texts = {name: for_each_distinct(facets[[name]], _facet_text) for name in FACETS}
        self.facets = pd.DataFrame(texts, self.runs.index, dtype=object)

    def _runs_so_far(self, question: Question, error: InputError) -> Study:
        """What a live page shows while its question fails for want of runs. It notes why."""
        self._not_yet = f"There is nothing to show yet: {str(error).rstrip('.')}"
        kept = np.zeros(len(self.study.runs), bool)
        selected = self._selection_with_plans(self.study.runs) if question.only else None
        if selected is not None:
            self._not_yet = "Not all that is selected has results yet"
            if not question.against:
                kept = selected[: len(kept)]
        return self.study.where(kept)

    @property
    def place(self) -> Place:
        return place_of(self.results)

    def renewed(self) -> "Snapshot":
        """The store as it is now. Only the histories of new runs are read."""
        return Snapshot(reloaded(self.results), self._asked, self, is_live=self._is_live)

    @cached_property
    def targeted(self) -> list[str | None]:
        """The measures on which a reader can set the targets. None stands for the cost."""
        return list(dict.fromkeys([None, self.question.by, *checkpointed_measures(self.study)]))

    def chosen(self, selection: Selection) -> Array:
        """For each run, whether it passes the filters."""
        passes = np.ones(len(self.runs), bool)
        for name, values in selection.items():
            passes &= self.facets[name].isin(values).to_numpy(bool)
        return passes

    def only(self, selection: Selection) -> Only:
        """The question's own selection together with the filters."""
        only: dict[str, list[object]] = {}
        for key, value in requested(self.question.only):
            only.setdefault(key, []).append(value)
        for name, texts in selection.items():
            only[name] = [text or NONE for text in texts]
        return only

    @cached_property
    def has_sweeps(self) -> bool:
        return self.runs["method"].nunique() > self.runs["base_method"].nunique()

    @cached_property
    def plans(self) -> pd.DataFrame:
        return plans_of(self.study.results)

    @cached_property
    def states(self) -> pd.Series:
        """By run id, whether each of the user's chosen runs is done, failed, stale or missing."""
        is_lost = self.runs.index.isin(self.analysis.crossings().lost)
        stored = current_runs(self.results)
        is_whole = ~stored["record_id"].isin(self.runs["record_id"][is_lost])
        states = versions_of(self.results).states(stored, is_whole)
        waiting = pd.Series("missing", self._chosen_unrun()["run_id"], object)
        return pd.concat([states.reindex(self.runs["run_id"]).dropna(), waiting])

    @cached_property
    def _unrun(self) -> pd.DataFrame:
        """The planned runs that have no row yet."""
        plans = self.plans.drop_duplicates("run_id", keep="last")
        return plans[~plans["run_id"].isin(self.study.all_runs["run_id"])]

    def _chosen_unrun(self) -> pd.DataFrame:
        """The planned runs that the selection will keep, as far as a plan can tell."""
        if not self._asked.only or self._unrun.empty:
            return self._unrun
        stored = self.study.all_runs.drop_duplicates(["instance", "method", "seed", "suite"])
        selected = self._selection_with_plans(stored)
        return self._unrun[:0] if selected is None else self._unrun[selected[len(stored) :]]

    def _selection_with_plans(self, stored: pd.DataFrame) -> Array | None:
        """Apply the selection to these stored runs, followed by the planned ones that have no row.

        Returns whether each is selected, or None if the selection cannot be applied to plans.
        """
        unrun = self._unrun
        names = for_each_distinct(unrun[["scheme", "solver", "label"]], _planned_name)
        stored = stored[["method", *unrun.columns.intersection(stored.columns)]]
        try:
            return chosen(
                pd.concat([stored, unrun.assign(method=names)], ignore_index=True), self._asked.only
            )
        except InputError:  # It is mistaken, or selects by something that only a finished run has.
            return None

    @cached_property
    def warnings(self) -> list[str]:
        """What the command line would warn of, apart from damaged files."""
        # A live page counts the stale runs beside the others, without those that are queued.
        stale = self.study.stale_warning(with_count=not self._is_live)
        return [text for text in (stale, self.analysis.crossings().warning) if text]

    def cautions(self) -> list[str]:
        """Whatever a reader should know before trusting the verdict."""
        cautions = [*filter(None, [self._not_yet]), *self.warnings, *self.results.damaged]
        if missing := int((self.states == "missing").sum()):
            cautions.append(
                f"The store is partial: {counted(missing, 'planned run', 'has/have')} no result yet"
            )
        if failed := int((self.states == "failed").sum()):
            cautions.append(f"{counted(failed, 'run')} failed. A failed run counts as unsolved")
        if not self.study.why_no_times() and (kinds := self.runs["hardware"].nunique()) > 1:
            cautions.append(
                f"The runs come from {kinds} kinds of hardware, whose times are kept apart"
            )
        return cautions
