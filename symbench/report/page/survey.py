"""A store as it stood at one moment, read once for all the views of it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from symbench.arrays import Array
from symbench.results.analysis.labels import labelled, stale_warning
from symbench.results.analysis.targets import Hits, rungs
from symbench.results.analysis.work import Work
from symbench.results.store.reading import Results

FACETS = ("problem", "n", "k", "scheme", "solver", "label")
"""The columns that a reader filters by. The first three choose instances, the others methods."""
_TOLERANCES = [float(f"1e-{decade}") for decade in range(2, 13)]
"""The stops of the slider. Past the last, rounding in the cost decides who reaches a target."""

Selection = dict[str, list[str]]
"""The values that a facet may have. One that is absent may have any."""


@dataclass(frozen=True)
class Counts:
    done: int
    failed: int
    missing: int


class Survey:
    def __init__(self, results: Results, tolerance: float, earlier: "Survey | None" = None) -> None:
        self.results, self.tolerance = results, tolerance
        self.tolerances = sorted({*_TOLERANCES, tolerance}, reverse=True)
        targets = np.unique(np.concatenate([rungs(own) for own in self.tolerances]))[::-1]
        self.runs = labelled(results, warn_of_stale=False)
        before = earlier.hits if earlier else None
        self.hits: Hits = Hits(results, self.runs, targets, earlier=before)
        facets = self.runs[list(FACETS)].astype({"n": "Int64", "k": "Int64"})
        self.facets = facets.astype("string").fillna("")

    @property
    def directory(self) -> Path:
        return self.results.directory

    def renewed(self) -> "Survey":
        """The store as it is now. Only the histories of new runs are read."""
        return Survey(self.results._reloaded(), self.tolerance, self)

    def chosen(self, selection: Selection) -> Array:
        """For each run, whether it passes the filters."""
        chosen = np.ones(len(self.runs), bool)
        for name, values in selection.items():
            chosen &= self.facets[name].isin(values).to_numpy(bool)
        return chosen

    def work(self, chosen: Array, tolerance: float) -> Work:
        """The chosen runs' rows of ``to_target(store, tolerance, ladder=True)``."""
        return self.hits.work(rungs(tolerance), chosen)

    @cached_property
    def counts(self) -> Counts:
        planned = set(self.results.read("plans", ["run_id"])["run_id"].tolist())
        failed = int(self.runs["failed"].sum())
        missing = len(planned - set(self.runs["run_id"].tolist()))
        return Counts(len(self.runs) - failed, failed, missing)

    @cached_property
    def warnings(self) -> list[str]:
        """What the command line would warn of, apart from damaged files."""
        return [text for text in (stale_warning(self.results), self.hits.warning) if text]

    def cautions(self) -> list[str]:
        """Whatever a reader should know before trusting the verdict."""
        cautions = [*self.warnings, *self.results.damaged]
        if missing := self.counts.missing:
            cautions.append(f"The store is partial: {missing:,} planned runs have no result yet")
        if failed := self.counts.failed:
            cautions.append(f"{failed:,} runs failed. They count as unsolved, and are listed below")
        if (kinds := self.runs["hardware"].nunique()) > 1:
            cautions.append(
                f"The runs come from {kinds} kinds of hardware, whose times are kept apart"
            )
        return cautions
