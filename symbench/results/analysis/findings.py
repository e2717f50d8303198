"""A row of the effects, and the effects in plain sentences."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from symbench.results.analysis.contrasts import COMPONENTS
from symbench.results.analysis.intervals import Sample
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import DECISIVE, Note
from symbench.results.analysis.sentences import NO_MORE_OUTSIDE_SEEDS, advice, interval, needs
from symbench.results.analysis.verdicts import (
    FASTER,
    NO_VERDICT,
    NOTHING,
    SLOWER,
    TIED,
    UNDECIDED,
    plain_verdict,
)
from symbench.wording import counted, listed

_NAMES = {
    "canonical": "canonical-like",
    "euclidean": "Euclidean",
    "gauss-newton": "Gauss–Newton",
    "cayley": "Cayley",
    "sr": "SR",
}


class Effect(NamedTuple):
    """One level of a factor against its baseline. The defaults are for a pair that has no ratio."""

    problem: str
    factor: str
    level: str
    baseline: str
    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    verdict: str = NOTHING
    problems: int = 0
    interacts_with: str = ""
    more_seeds: float = math.nan
    penalties: float = math.nan


def findings(
    rows: list[Effect], measure: str, samples: Mapping[str, Sample], has_outside: bool
) -> list[str]:
    """A sentence for each established effect, weighted by its size, and then one on the others."""
    established = [row for row in rows if row.verdict in (FASTER, SLOWER)]
    sentences: list[str] = []
    for row in established:
        share_saved = 1 - min(row.ratio, 1 / row.ratio)
        sentences.append(Note(_finding(row, measure), share_saved))

    verdicts = [plain_verdict(row.verdict, row.low, row.high) for row in rows]
    undecided = [row for row, verdict in zip(rows, verdicts, strict=True) if verdict == UNDECIDED]
    noun = "other comparison" if established else "comparison"
    parts = []
    if count := verdicts.count(TIED):
        parts.append(f"{counted(count, noun, 'is/are')} tied")
    if count := verdicts.count(NO_VERDICT):
        parts.append(f"{counted(count, noun, 'has/have')} no verdict")
    if undecided:
        parts.append(f"the study is too small for {counted(len(undecided), noun)}")
    if not parts:
        return sentences
    text = f"By {MEASURES[measure].word}, {listed(parts)}."
    if undecided:
        # A kind that ignores the seed has no scatter either, but no seed would help it.
        each = [samples[row.problem] for row in undecided]
        sample = next(
            (one for one in each if one.over == one.asked or one.ignores_seed.all()), each[0]
        )
        text += f" {advice(undecided, sample)}"
    sentences.append(Note(text, DECISIVE))
    if has_outside and any(not math.isnan(row.more_seeds) for row in undecided):
        sentences.append(NO_MORE_OUTSIDE_SEEDS)
    return sentences


def _finding(row: Effect, measure: str) -> str:
    if row.factor in COMPONENTS:
        level = f"the {_NAMES.get(row.level, row.level)} {row.factor}"
        baseline = f"the {_NAMES.get(row.baseline, row.baseline)} one"
    else:
        level, baseline = f"{row.factor}={row.level}", f"{row.factor}={row.baseline}"
    text = f"On {row.problem}, {level} {needs(row, measure)} as {baseline} ({interval(row)})."
    if row.interacts_with:
        text += f" How much depends on the {listed(row.interacts_with.split(', '))}."
    return text
