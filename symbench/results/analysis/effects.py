"""What changing the metric, the retraction or the solver does to the work, by kind of problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import choose
from symbench.results.analysis.intervals import FEWEST_PAIRS, paired, pairs_to_settle
from symbench.results.analysis.ranking import SLOWER, TIED, TOO_FEW
from symbench.results.analysis.scores import WorkMatrix, WorkSource, as_work
from symbench.results.analysis.seeds import problems_per_seed, seeds_for
from symbench.results.analysis.targets import MEASURES
from symbench.results.analysis.work import Work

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

_Columns = dict[tuple[str, ...], Array]
"""A value per problem, under the levels of the three factors and the variant."""


@dataclass(frozen=True)
class _Contrast:
    """A level against its baseline, with everything else alike."""

    names: tuple[str, str, str, str]
    logs: Array
    """The log ratio on each problem, averaged over the other factors."""
    changes: list[tuple[str, Array]]
    """How that differs between two levels of another factor."""
    per_seed: int


def effects(store: WorkSource, measure: str = "seconds") -> pd.DataFrame:
    """A row per problem kind, factor and level, with the ``ratio`` of its work to the baseline's.

    Runs are paired by problem, and by the other two factors. The work is taken over a ladder of
    targets, as in :func:`ranking`, or over those in a result of :func:`to_target`.
    ``interacts_with`` names the factors on whose level the ratio is shown to depend. The 95% holds
    for the whole table at once.
    """
    work = as_work(store, ladder=True)
    choose("measure", measure, MEASURES)
    has_factors = np.all([pd.notna(work[factor]) for factor in FACTORS], axis=0)
    codes, kinds = pd.factorize(work["problem"])
    contrasts = [
        contrast
        for code, kind in enumerate(kinds)
        for contrast in _contrasts(kind, work.where(has_factors & (codes == code)), measure)
    ]
    family = sum(len(c.logs) >= FEWEST_PAIRS for c in contrasts) / (1 - _INTERACTION_SHARE)
    changes = sum(len(logs) >= FEWEST_PAIRS for c in contrasts for _, logs in c.changes)
    rows = [_row(contrast, family, changes / _INTERACTION_SHARE) for contrast in contrasts]
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def _contrasts(kind: str, work: Work, measure: str) -> Iterator[_Contrast]:
    matrix, per_seed = WorkMatrix.of(work, measure, complete=False), problems_per_seed(work)
    if not (scores := matrix.scores()).size:
        return
    each = work.first_of_each("method")
    levels = zip(*(each[name] for name in (*FACTORS, "variant")), strict=True)
    names = dict(zip(each["method"], levels, strict=True))
    columns = {names[method]: own for method, own in zip(matrix.methods, scores.T, strict=True)}
    for axis, (factor, usual) in enumerate(FACTORS.items()):
        present = {key[axis] for key in columns}
        baseline, *others = [name for name in usual if name in present] + sorted(present - {*usual})
        for level in others:
            if logs := _differences(columns, axis, level, baseline):
                changes = list(_changes(logs))
                yield _Contrast((kind, factor, level, baseline), _mean(logs), changes, per_seed)


def _differences(columns: _Columns, axis: int, level: str, baseline: str) -> _Columns:
    """Each column with the level, less the one that has the baseline and is otherwise alike."""
    differences = {}
    for key, values in columns.items():
        partner = (*key[:axis], baseline, *key[axis + 1 :])
        if key[axis] == level and partner in columns:
            differences[key] = values - columns[partner]
    return {key: values for key, values in differences.items() if not np.isnan(values).all()}


def _changes(logs: _Columns) -> Iterator[tuple[str, Array]]:
    for axis, factor in enumerate(FACTORS):
        for first, second in combinations(dict.fromkeys(key[axis] for key in logs), 2):
            if change := _differences(logs, axis, first, second):
                yield factor, _mean(change)


def _mean(columns: _Columns) -> Array:
    """For each problem that has a value in any column."""
    values = np.array(list(columns.values()))
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    return values.sum(axis=0, where=present)[counts > 0] / counts[counts > 0]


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
