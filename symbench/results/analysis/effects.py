"""What changing the metric, the retraction or the solver does to the work, by kind of problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import pandas as pd

from symbench.arrays import Array
from symbench.errors import choose
from symbench.results.analysis.intervals import FEWEST_PAIRS, paired, pairs_to_settle
from symbench.results.analysis.ranking import SLOWER, TIED, TOO_FEW
from symbench.results.analysis.scores import WorkMatrix, as_work
from symbench.results.analysis.seeds import problems_per_seed, seeds_for
from symbench.results.analysis.targets import MEASURES
from symbench.results.store.reading import Store

FASTER = "faster"
FACTORS = {
    "metric": ["canonical", "euclidean", "weighted"],
    "retraction": ["cayley", "quasi-geodesic", "sr"],
    "solver": ["bb", "cg", "lbfgs", "trust-region"],
}
"""The baseline of a factor is the first of these that was run."""

_COLUMNS = "problem factor level baseline ratio low high verdict problems interacts_with more_seeds"
_INTERACTION_SHARE = 0.2
"""Of the error rate. The effects themselves get the rest."""


@dataclass(frozen=True)
class _Contrast:
    """A level against its baseline, with everything else alike."""

    names: tuple[str, str, str, str]
    logs: Array
    """The log ratio on each problem, averaged over the other factors."""
    changes: list[tuple[str, Array]]
    """How that differs between two levels of another factor."""
    per_seed: int


def effects(store: Store | pd.DataFrame, measure: str = "seconds") -> pd.DataFrame:
    """A row per problem kind, factor and level, with the ``ratio`` of its work to the baseline's.

    Runs are paired by problem, and by the other two factors. The work is taken over a ladder of
    targets, as in :func:`ranking`, or over those in a result of :func:`to_target`.
    ``interacts_with`` names the factors on whose level the ratio is shown to depend. The 95% holds
    for the whole table at once.
    """
    work = as_work(store, ladder=True).dropna(subset=list(FACTORS))
    choose("measure", measure, MEASURES)
    contrasts = [
        contrast
        for kind, part in work.groupby("problem", sort=False)
        for contrast in _contrasts(kind, part, measure)
    ]
    family = sum(len(c.logs) >= FEWEST_PAIRS for c in contrasts) / (1 - _INTERACTION_SHARE)
    changes = sum(len(logs) >= FEWEST_PAIRS for c in contrasts for _, logs in c.changes)
    rows = [_row(contrast, family, changes / _INTERACTION_SHARE) for contrast in contrasts]
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def _contrasts(kind: str, work: pd.DataFrame, measure: str) -> Iterator[_Contrast]:
    if work.empty or (scores := WorkMatrix.of(work, measure, complete=False).scores()).empty:
        return
    axes = [*FACTORS, "variant"]
    methods = work.drop_duplicates("method").set_index("method")[axes]
    scores.columns = pd.MultiIndex.from_frame(methods.loc[scores.columns])
    for factor, usual in FACTORS.items():
        present = set(scores.columns.get_level_values(factor))
        baseline, *levels = [name for name in usual if name in present] + sorted(present - {*usual})
        for level in levels:
            logs = scores.xs(level, axis=1, level=factor) - scores.xs(
                baseline, axis=1, level=factor
            )
            logs = logs.dropna(axis=1, how="all").dropna(how="all")
            if not logs.empty:
                changes = [c for other in FACTORS if other != factor for c in _changes(logs, other)]
                names = kind, factor, level, baseline
                yield _Contrast(
                    names, logs.mean(axis=1).to_numpy(), changes, problems_per_seed(work)
                )


def _changes(logs: pd.DataFrame, factor: str) -> Iterator[tuple[str, Array]]:
    for first, second in combinations(logs.columns.unique(factor), 2):
        change = logs.xs(first, axis=1, level=factor) - logs.xs(second, axis=1, level=factor)
        yield factor, change.mean(axis=1).dropna().to_numpy()


def _row(contrast: _Contrast, family: float, family_of_changes: float) -> tuple[object, ...]:
    interval, more = paired(contrast.logs, family), math.nan
    if interval.low > 1 or interval.high < 1:
        verdict = SLOWER if interval.low > 1 else FASTER
    else:
        verdict = TOO_FEW if len(contrast.logs) < FEWEST_PAIRS else TIED
        more = seeds_for(pairs_to_settle(contrast.logs, family), contrast.per_seed)
    changes = [(factor, paired(logs, family_of_changes)) for factor, logs in contrast.changes]
    interacting = {factor: 0 for factor, change in changes if change.low > 1 or change.high < 1}
    return *contrast.names, *interval, verdict, len(contrast.logs), ", ".join(interacting), more
