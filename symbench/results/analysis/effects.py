"""What changing a component or an option does to the work, by kind of problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.contrasts import (
    COMPONENTS,
    Contrast,
    Traits,
    contrasts,
    factor_name,
    has_factors,
    traits_of,
)
from symbench.results.analysis.findings import Effect, findings
from symbench.results.analysis.intervals import Estimates
from symbench.results.analysis.notes import Note, weight_of
from symbench.results.analysis.question import USUAL_MEASURE, Only, Question
from symbench.results.analysis.ranking import Verdict
from symbench.results.analysis.rivals import Coverage
from symbench.results.analysis.scores import WorkMatrix, penalty_notes
from symbench.results.analysis.sentences import sample_notes, scope_note
from symbench.results.analysis.study import Source
from symbench.results.analysis.uncounted import uncounted_sentences
from symbench.results.analysis.verdicts import FASTER, SLOWER, verdict_of
from symbench.wording import listed

_INTERACTION_SHARE = 0.2
"""The share of the error rate that goes to interactions. The effects themselves get the rest."""


class _Averages(NamedTuple):
    """Groups of pairs, laid end to end so that all their averages take one pass.

    The i-th pair has the indices ``first[i]`` and ``second[i]``.
    """

    first: Array
    second: Array
    starts: Array
    """Where each average's pairs begin."""

    @classmethod
    def of(cls, groups: Sequence[Sequence[tuple[int, int]]]) -> "_Averages":
        pairs = np.array([pair for group in groups for pair in group], int).reshape(-1, 2)
        return cls(pairs[:, 0], pairs[:, 1], np.cumsum([0, *map(len, groups)])[:-1])

    def means(self, values: Array) -> Array:
        """``values`` have a row for each problem and a column for each pair. NaN is no value."""
        if not values.size:
            return np.empty((len(values), len(self.starts)))
        present = ~np.isnan(values)
        sums = np.add.reduceat(np.where(present, values, 0), self.starts, axis=1)
        with np.errstate(invalid="ignore"):
            return sums / np.add.reduceat(present, self.starts, axis=1, dtype=int)


@dataclass(frozen=True)
class _Design:
    """What can be measured among some methods."""

    contrasts: list[Contrast]
    measured: list[int]
    """The places of the contrasts that have a pair of which both reached some target."""
    effects: _Averages
    """The pairs of methods of each measured contrast."""
    changes: _Averages
    """Each effect's pairs of methods, matched across two levels of another factor."""
    changed: list[tuple[int, str]]
    """The effect and the other factor of each change."""


class _Kind:
    """The effects on one kind of problem."""

    def __init__(self, name: str, matrix: WorkMatrix, traits: dict[str, Traits]) -> None:
        self.name, self.matrix, self.has_reached = name, matrix, matrix.share_reached > 0
        methods = tuple(traits[method] for method in matrix.methods)
        self._design = design = _design(methods, tuple(self.has_reached))
        pairs, changes = design.effects, design.changes
        logs = matrix.log_ratios(pairs.first, pairs.second)
        widening = matrix.widening(pairs.first, pairs.second)
        widening = np.maximum.reduceat(widening, pairs.starts) if design.measured else widening
        self.effects = Estimates(pairs.means(logs), matrix.sample, widening)
        differences = changes.means(logs[:, changes.first] - logs[:, changes.second])
        widening = widening[[effect for effect, _ in design.changed]]
        self.changes = Estimates(differences, matrix.sample, widening)
        self._penalties = np.nansum(
            pairs.means(matrix.penalised(pairs.first, pairs.second)), axis=0
        )
        were_rivals = ~np.isnan(logs).all(axis=0)
        self.paired = {
            matrix.methods[m]
            for m in np.append(pairs.first[were_rivals], pairs.second[were_rivals])
        }

    def rows(self, family: float, family_of_changes: float) -> Iterator[Effect]:
        """Yield a row for each contrast. The arguments are the counts for Bonferroni's rule."""
        design, effects = self._design, self.effects
        ratio, low, high = effects.intervals(family)
        more_seeds, is_reliable = effects.more_seeds(family), self.matrix.sample.is_reliable
        _, least, most = self.changes.intervals(family_of_changes)
        shown = [design.changed[change] for change in np.flatnonzero((least > 1) | (most < 1))]
        for place, contrast in enumerate(design.contrasts):
            row = Effect(self.name, contrast.factor, contrast.level, contrast.baseline)
            if place not in design.measured:
                yield row
            elif problems := int(effects.problems[at := design.measured.index(place)]):
                verdict = verdict_of(low[at], high[at], effects.has_enough[at], is_reliable)
                factors = dict.fromkeys(name for effect, name in shown if effect == at)
                yield row._replace(
                    ratio=ratio[at],
                    low=low[at],
                    high=high[at],
                    verdict=verdict,
                    problems=problems,
                    interacts_with=", ".join(factors),
                    more_seeds=np.nan if verdict in (FASTER, SLOWER) else more_seeds[at],
                    penalties=self._penalties[at] / problems,
                )


def effects(
    store: Source,
    measure: str = USUAL_MEASURE,
    *,
    only: Only = None,
    tuned: bool = False,
    **question: Any,
) -> pd.DataFrame:
    """Measure what each metric, retraction, solver and swept option does to the work.

    Runs are paired by problem and by all other factors. The 95% holds for the whole table at once.

    Parameters
    ----------
    store
        A store's path, loaded results, a selection of the rows of their ``runs``, or a result of
        :func:`to_target`. Without that, the work is taken over the ladder of :func:`ranking`.
    measure
        "seconds", "products", "evaluations" or "iterations". With ``against``, the default is
        "products".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to compare tuned methods, as in :func:`ranking`.
    **question
        The other keywords of the question, such as ``tolerance`` or ``over="instances"``.

    Returns
    -------
    pandas.DataFrame
        A row per kind of problem, factor and level, with the ``ratio`` of its work to the
        baseline's. ``interacts_with`` names the factors on whose level the ratio is shown to
        depend, and ``penalties`` is the share of the targets behind it that were missed.
        ``attrs["sentences"]`` gives the findings in words, and ``attrs["notes"]`` says what was
        left out.

    Raises
    ------
    InputError
        If the measure is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> sorted(set(sb.effects("results/demo", "evaluations")["factor"]))
    ['metric', 'retraction']
    """
    asked = Question.of(only=only, tuned=tuned, **question)
    asked.refuse_baseline("effects")
    analysis = Analysis(store, asked)
    measure = analysis.question.measure(measure)
    frame = effects_of(analysis, measure)
    frame.attrs["sentences"][:0] = uncounted_sentences(analysis.work(measure), measure, analysis)
    return frame


def effects_of(analysis: Analysis, measure: str) -> pd.DataFrame:
    """The :func:`effects` in an analysis's runs."""
    work = analysis.work(measure)
    traits = traits_of(work)
    taking_part = [method for method in traits if has_factors(traits[method])]
    whole = WorkMatrix.of(work.where(work.is_in("method", taking_part)), measure, Coverage.ALL_RUNS)
    work = whole.work
    names = work.distinct("problem") if len(taking_part) > 1 else []
    kinds = [_Kind(name, whole.part(work.is_in("problem", [name])), traits) for name in names]
    # Bonferroni's rule divides the error rate by the number of intervals. Dividing that number
    # by a share gives each sort of interval only that share of the error rate.
    family = sum(kind.effects.has_enough.sum() for kind in kinds) / (1 - _INTERACTION_SHARE)
    changes = sum(kind.changes.has_enough.sum() for kind in kinds) / _INTERACTION_SHARE
    rows = [row for kind in kinds for row in kind.rows(family, changes)]

    by = [f"The work is that{work.question.targets_phrase}."] if work.question.by else []
    penalties = penalty_notes(np.array([row.penalties for row in rows]))
    samples = {kind.name: kind.matrix.sample for kind in kinds}
    frame = Verdict(rows, columns=list(Effect._fields))
    frame.attrs = {
        "sentences": findings(rows, measure, samples, bool(work.outside_methods())),
        "notes": [*by, *work.notes, *_notes(kinds, list(traits) if rows else []), *penalties],
    }
    return frame


def _notes(kinds: list[_Kind], methods: list[str]) -> Iterator[str]:
    """Yield what the intervals hold for, and which methods enter no ratio."""
    by_note: dict[str, list[str]] = {}
    for kind in kinds:
        sample = kind.matrix.sample
        needs_remark = bool(sample_notes(sample)) and not sample.ignores_seed.all()
        if kind.effects.has_enough.any() or needs_remark:
            by_note.setdefault(scope_note(sample), []).append(kind.name)
    for note, names in by_note.items():
        yield note if len(by_note) == 1 else Note(f"On {listed(names)}: {note}", weight_of(note))
    for kind in kinds:
        if not kind.has_reached.all():
            failing = listed(np.array(kind.matrix.methods)[~kind.has_reached])
            yield f"On {kind.name}, no ratio includes {failing}, which reached no target."
    paired = {method for kind in kinds for method in kind.paired}
    paired |= {m for kind in kinds for m in np.array(kind.matrix.methods)[~kind.has_reached]}
    if unpaired := [method for method in methods if method not in paired]:
        yield f"No other method differs from these in just one factor: {listed(unpaired)}."


@lru_cache
def _design(methods: tuple[Traits, ...], has_reached: tuple[bool, ...]) -> _Design:
    """Work out which methods to pair for each effect and each interaction.

    An interaction is measured as the change of an effect between two levels of another factor. The
    result is cached, since most kinds of problem have the same methods.
    """
    found = contrasts(methods)
    measured: list[int] = []
    groups, changes, changed, count = [], [], [], 0
    for place, contrast in enumerate(found):
        pairs = {s: pair for s, pair in contrast.pairs.items() if all(has_reached[m] for m in pair)}
        if not pairs:
            continue
        for factor, alike in _changes({shared: count + at for at, shared in enumerate(pairs)}):
            changes.append(alike)
            changed.append((len(measured), factor))
        measured.append(place)
        groups.append(list(pairs.values()))
        count += len(pairs)
    return _Design(found, measured, _Averages.of(groups), _Averages.of(changes), changed)


def _changes(places: dict[Traits, int]) -> Iterator[tuple[str, list[tuple[int, int]]]]:
    """Yield each other factor, once for any two of its levels, with the pairs that test it.

    ``places`` gives the index of each of an effect's comparisons, under the traits that its two
    methods share. A pair is two comparisons whose traits differ in that factor alone.
    """
    present = {name for shared in places for name, _ in shared}
    for factor in [*COMPONENTS, *sorted(present - COMPONENTS.keys())]:
        by_level: dict[object, dict[Traits, int]] = {}
        for shared, place in places.items():
            if factor in (levels := dict(shared)):
                rest = shared - {(factor, levels[factor])}
                by_level.setdefault(levels[factor], {})[rest] = place
        for first, second in combinations(by_level.values(), 2):
            if alike := [(first[rest], second[rest]) for rest in first if rest in second]:
                yield factor_name(factor), alike
