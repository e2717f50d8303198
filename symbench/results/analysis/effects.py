"""What changing a component or an option does to the work, by kind of problem."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import choose
from symbench.results.analysis.contrasts import (
    COMPONENTS,
    Contrast,
    Traits,
    contrasts,
    factor_name,
    has_factors,
    traits_of,
)
from symbench.results.analysis.intervals import FEWEST_PAIRS, paired, pairs_to_settle
from symbench.results.analysis.ranking import NOTHING, SLOWER, TIED, TOO_FEW
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix, penalty_notes
from symbench.results.analysis.seeds import problems_per_seed, seeds_for
from symbench.results.analysis.selection import Only
from symbench.results.analysis.sources import WorkSource, as_work
from symbench.results.analysis.work import MEASURES
from symbench.wording import listed

FASTER = "faster"

_COLUMNS = (
    "problem factor level baseline ratio low high verdict problems interacts_with more_seeds "
    "penalties"
)
_INTERACTION_SHARE = 0.2
"""Of the error rate. The effects themselves get the rest."""


@dataclass(frozen=True)
class _Effect:
    """A contrast, measured on one kind of problem."""

    names: tuple[str, str, str, str]
    logs: Array
    """The log ratio on each problem, averaged over the other factors."""
    changes: list[tuple[str, Array]]
    """How that differs between two levels of another factor."""
    penalties: float
    per_seed: int
    widening: float = 1.0


def effects(
    store: WorkSource, measure: str = "seconds", *, only: Only = None, tuned: bool = False
) -> pd.DataFrame:
    """Measure what each metric, retraction, solver and swept option does to the work.

    Runs are paired by problem and by all other factors. The 95% holds for the whole table at once.

    Parameters
    ----------
    store
        A store's path, loaded results, a selection of the rows of their ``runs``, or a result of
        :func:`to_target`. Without that, the work is taken over the ladder of :func:`ranking`.
    measure
        "seconds", "products", "evaluations" or "iterations".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to compare tuned methods, as in :func:`ranking`.

    Returns
    -------
    pandas.DataFrame
        A row per kind of problem, factor and level, with the ``ratio`` of its work to the
        baseline's. ``interacts_with`` names the factors on whose level the ratio is shown to
        depend, and ``penalties`` is the share of it that rests on missed targets.
        ``attrs["notes"]`` says what was left out.

    Raises
    ------
    InputError
        If the measure is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> sorted(set(sb.effects("results/demo", "evaluations")["factor"]))
    ['metric', 'retraction']
    """
    measure = choose("measure", measure, MEASURES)
    work = as_work(store, measure, only, ladder=True, tuned=tuned)
    traits = traits_of(work)
    codes, methods = pd.factorize(work["method"])
    takes_part = np.array([has_factors(traits[method]) for method in methods], bool)
    work = rivals(work.where(takes_part[codes]), measure, complete=False)

    found: list[_Effect] = []
    unpaired, notes = dict.fromkeys(methods), list(work.notes)
    codes, kinds = pd.factorize(work["problem"])
    for code, kind in enumerate(kinds if takes_part.sum() > 1 else []):
        own = work.where(codes == code)
        matrix, per_seed = WorkMatrix.of(own, measure), problems_per_seed(own)
        reached = np.isfinite(matrix.values).sum(axis=0) > 0
        for contrast in contrasts(tuple(traits[method] for method in matrix.methods)):
            if effect := _measured(kind, contrast, matrix, reached, per_seed):
                found.append(effect)
                for place in np.ravel(list(contrast.pairs.values())):
                    unpaired.pop(matrix.methods[place], None)
        if not reached.all():
            failing = listed(np.array(matrix.methods)[~reached])
            notes.append(f"On {kind}, no ratio includes {failing}, which reached no target.")
    if found and unpaired:
        notes.append(f"No other method differs from these in just one factor: {listed(unpaired)}.")

    family = sum(len(own.logs) >= FEWEST_PAIRS for own in found) / (1 - _INTERACTION_SHARE)
    changes = sum(len(logs) >= FEWEST_PAIRS for own in found for _, logs in own.changes)
    rows = [_row(effect, family, changes / _INTERACTION_SHARE) for effect in found]
    frame = pd.DataFrame(rows, columns=_COLUMNS.split())
    frame.attrs["notes"] = [*notes, *penalty_notes(frame["penalties"])]
    return frame


def _measured(
    kind: str, contrast: Contrast, matrix: WorkMatrix, reached: Array, per_seed: int
) -> _Effect | None:
    """Measure a contrast on one kind.

    None if the pairs were never rivals. A pair counts if both have ``reached`` some target.
    """
    names = kind, contrast.factor, contrast.level, contrast.baseline
    pairs = {shared: pair for shared, pair in contrast.pairs.items() if reached[list(pair)].all()}
    if not pairs:
        return _Effect(names, np.empty(0), [], math.nan, per_seed)
    logs = {shared: matrix.log_ratios(*pair) for shared, pair in pairs.items()}
    if not (logs := {shared: own for shared, own in logs.items() if not np.isnan(own).all()}):
        return None
    penalties = _mean(matrix.penalised(*pairs[shared]) for shared in logs).mean()
    widening = matrix.widening(place for shared in logs for place in pairs[shared])
    return _Effect(names, _mean(logs.values()), list(_changes(logs)), penalties, per_seed, widening)


def _changes(logs: dict[Traits, Array]) -> Iterator[tuple[str, Array]]:
    """For any two levels of another factor, how the log ratios differ with all else alike."""
    present = {name for shared in logs for name, _ in shared}
    for factor in [*COMPONENTS, *sorted(present - COMPONENTS.keys())]:
        by_level: dict[object, dict[Traits, Array]] = {}
        for shared, own in logs.items():
            if factor in (levels := dict(shared)):
                by_level.setdefault(levels[factor], {})[shared - {(factor, levels[factor])}] = own
        for first, second in combinations(by_level.values(), 2):
            if alike := [first[rest] - second[rest] for rest in first if rest in second]:
                yield factor_name(factor), _mean(alike)


def _mean(columns: Iterable[Array]) -> Array:
    """Average the columns, for each problem that has a value in any of them."""
    values = np.array(list(columns))
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    return values.sum(axis=0, where=present)[counts > 0] / counts[counts > 0]


def _row(effect: _Effect, family: float, family_of_changes: float) -> tuple[object, ...]:
    interval, more = paired(effect.logs, family, effect.widening), math.nan
    if not len(effect.logs):
        verdict = NOTHING
    elif interval.low > 1 or interval.high < 1:
        verdict = SLOWER if interval.low > 1 else FASTER
    else:
        verdict = TOO_FEW if len(effect.logs) < FEWEST_PAIRS else TIED
        more = seeds_for(pairs_to_settle(effect.logs, family, effect.widening), effect.per_seed)
    changes = [
        (factor, paired(logs, family_of_changes, effect.widening))
        for factor, logs in effect.changes
    ]
    interacting = {factor: 0 for factor, change in changes if change.low > 1 or change.high < 1}
    counts = len(effect.logs), ", ".join(interacting), more, effect.penalties
    return *effect.names, *interval, verdict, *counts
