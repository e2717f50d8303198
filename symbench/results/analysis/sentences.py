"""A ranking in plain sentences, which say no more than the intervals allow.

A sentence with a weight is part of the verdict. The others only explain it.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol

from symbench.results.analysis.intervals import Sample
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import DECISIVE, ESSENTIAL, MINOR, Note
from symbench.results.analysis.question import OVER_INSTANCES, OVER_SEEDS, Question
from symbench.results.analysis.standings import Standing
from symbench.results.analysis.verdicts import (
    FASTER,
    NO_VERDICT,
    NOTHING,
    SLOWER,
    TIED,
    TOO_FEW,
    UNDECIDED,
)
from symbench.wording import counted, listed, rounded, some

NO_PROBLEMS = "There is no problem yet that all the methods have been run on."
SCOPES = {
    OVER_SEEDS: "for new seeds of these instances",
    OVER_INSTANCES: "for other instances like these",
}
"""What a verdict holds for."""
NO_MORE_OUTSIDE_SEEDS = "Outside results are frozen, so you would have to run those methods too."

_NOTABLE_WINS = 1 / 3
"""A method that is called slower, and yet wins on this share of the instances, gets a sentence."""
_FEW_NAMES = 3
"""A verdict counts more methods than this, and does not name them."""
_OUTCOMES = {
    FASTER: "is/are faster",
    SLOWER: "is/are slower",
    TIED: "is/are tied",
    UNDECIDED: "is/are undecided",
    NOTHING: "solves/solve nothing",
    NO_VERDICT: "has/have no verdict",
}


class Comparison(Protocol):
    """A row of a ranking, or of the effects."""

    @property
    def ratio(self) -> float: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def verdict(self) -> str: ...
    @property
    def more_seeds(self) -> float: ...


def league_sentences(rows: list[Standing], measure: str, question: Question) -> list[str]:
    """The headline, and then who comes next. A method leads only if it is ahead of every other."""
    first, *rest = rows
    problems = counted(first.problems, "problem")
    if first.verdict == NOTHING:
        return ["No method reached the target."]
    if not rest:
        return [f"{first.method} is the only method, and solves {first.solved} of {problems}."]
    if not first.sample.is_reliable:
        return [_no_verdict(problems, question)]

    basis = f"on {problems}, by {_measure_phrase(measure, question)}, {SCOPES[first.sample.over]}"
    tied = [row for row in rest if row.plain_verdict == TIED]
    undecided = [row for row in rest if row.plain_verdict == UNDECIDED]
    if undecided:
        sentences = [f"The study is too small to name a leader {basis}."]
        text = f"The data cannot separate {first.method} from {_names(undecided)}."
        sentences.append(Note(f"{text} {advice(undecided, first.sample)}", DECISIVE))
    elif tied:
        sentences = [f"{len(tied) + 1} methods are tied for the lead {basis}."]
        sentences.append(f"They are {some(row.method for row in [first, *tied])}.")
    else:
        sentences = [f"{first.method} leads {basis}.", f"It solves {first.solved} of them."]
    if not any(row.solved for row in rows):
        text = "No method solves a problem, so this is about the looser targets only."
        sentences.append(Note(text, DECISIVE))
    slower = [row for row in rest if row.verdict == SLOWER]
    if slower:
        sentences.append(Note(f"{_stated(slower[0], measure)}.", MINOR))
    for verdict in dict.fromkeys(row.verdict for row in rest):
        if verdict.startswith(f"{SLOWER} than "):
            names = some(row.method for row in rest if row.verdict == verdict)
            sentences.append(
                f"These cannot be told from {first.method}, but are {verdict}: {names}."
            )
    return [*sentences, *_splits(slower)]


def baseline_sentences(rows: list[Standing], measure: str, question: Question) -> list[str]:
    """Count the verdicts of methods that were each set against the baseline."""
    baseline = rows[0].rival
    rest = [row for row in rows if row.method != baseline]
    if not rest:
        return [f"No other method can be compared with {baseline}."]
    counts = Counter(row.plain_verdict for row in rest)
    if counts[NO_VERDICT] == len(rest):
        return [_no_verdict(baseline, question)]
    parts = []
    for verdict, words in _OUTCOMES.items():
        if counts[verdict]:
            verbs, _, outcome = words.partition(" ")
            parts.append(f"{counted(counts[verdict], 'method', verbs)} {outcome}")
    scopes = listed(dict.fromkeys(SCOPES[row.sample.over] for row in rest), "or")
    sentences: list[str] = [
        f"Against {baseline}, by {_measure_phrase(measure, question)}, {listed(parts)}.",
        Note(f"Each pair is compared alone, {scopes}.", MINOR),
    ]
    if undecided := [row for row in rest if row.plain_verdict == UNDECIDED]:
        text = f"The study is too small to tell {baseline} from {_names(undecided)}."
        sentences.append(Note(f"{text} {advice(undecided, undecided[0].sample)}", DECISIVE))
    return [*sentences, *_splits([row for row in rest if row.verdict == SLOWER])]


def own_sentence(
    pairs: dict[str, Standing], measure: str, question: Question, ending: str = ""
) -> Note:
    """The user's method against some rivals, which are given under the roles that they have."""
    method, clauses = next(iter(pairs.values())).method, []
    for role, row in pairs.items():
        if row.verdict == NOTHING:
            return Note(f"{method} reached no target.", DECISIVE)
        clauses.append(_against(row, f"{row.rival}, {role}", measure, question))
    return Note(f"{method} {', and '.join(clauses)}{ending}.", DECISIVE)


def _against(row: Standing, rival: str, measure: str, question: Question) -> str:
    """The clause that sets a method against a rival, with the interval and the verdict."""
    if row.verdict == NO_VERDICT:
        return f"has no verdict against {rival}"
    if math.isnan(row.ratio):
        return f"is ahead of {rival}, which reached no target"
    result = row.plain_verdict
    if not math.isnan(row.low):
        result = f"{interval(row)}, {result}"
    return f"{needs(row, measure)}{question.targets_phrase} as {rival} ({result})"


def advice(undecided: Sequence[Comparison], sample: Sample) -> str:
    """Say what would decide some comparisons. Each of them is counted once."""
    if sample.over != sample.asked and not sample.ignores_seed.all():
        return "A second seed, or more instances, would help."
    with_seeds = [row for row in undecided if not math.isnan(row.more_seeds)]
    if not with_seeds:
        return "That needs more instances."
    seeds = counted(max(row.more_seeds for row in with_seeds), "more seed")
    gain = "give an interval for" if any(row.verdict == TOO_FEW for row in with_seeds) else "decide"
    if len(with_seeds) == len(undecided):
        return f"About {seeds} would {gain} that."
    rest = len(undecided) - len(with_seeds)
    need = "needs" if rest == 1 else "need"
    return f"About {seeds} would {gain} {len(with_seeds)}, and {rest} {need} more instances."


def sample_notes(sample: Sample) -> list[str]:
    """Say if the intervals are not those that were asked for."""
    if not sample.is_reliable:
        text = (
            f"Most runs of {some(sample.spoiled)} had to share the CPU, so their times get no "
            "verdict. Rank by products, or run again on a quiet machine."
        )
        return [Note(text, ESSENTIAL)]
    if sample.over != sample.asked and len(sample.instance) > 1:
        return [
            "With one seed, nothing shows how the work varies from seed to seed. So the intervals "
            f"are over instances, and hold {SCOPES[OVER_INSTANCES]}. A second seed gives those for "
            "the instances that were run."
        ]
    return []


def scope_note(sample: Sample) -> str:
    """One note on what a sample's intervals hold for, or on why it has none."""
    notes = sample_notes(sample)
    return notes[0] if notes else f"The intervals hold {SCOPES[sample.over]}."


def needs(row: Comparison, measure: str) -> str:
    """The middle of a sentence on a ratio, such as "takes 1.4 times as long"."""
    if MEASURES[measure].is_timing:
        return f"takes {rounded(row.ratio)} times as long"
    return f"needs {rounded(row.ratio)} times as many {MEASURES[measure].word}"


def interval(row: Comparison) -> str:
    return f"{rounded(row.low, apart_from=1)} to {rounded(row.high, apart_from=1)}"


def _stated(row: Standing, measure: str) -> str:
    return f"{row.method} {needs(row, measure)} as {row.rival} ({interval(row)})"


def _measure_phrase(measure: str, question: Question) -> str:
    return MEASURES[measure].word + question.targets_phrase


def _no_verdict(subject: str, question: Question) -> str:
    by = _measure_phrase("seconds", question)
    return f"There is no verdict on {subject}, by {by}: too many runs shared the CPU."


def _names(rows: list[Standing]) -> str:
    if len(rows) > _FEW_NAMES:
        return f"{len(rows)} other methods"
    return listed((row.method for row in rows), "or")


def _splits(slower: list[Standing]) -> Iterator[str]:
    """Name the methods that are slower on the whole, but quicker on many of the instances."""
    notable = [row for row in slower if row.won >= _NOTABLE_WINS * row.instances]
    if not notable:
        return
    best, *others = notable
    yield Note(
        f"{best.method} is slower on the whole, yet beats {best.rival} on {best.won} of the "
        f"{counted(best.instances, 'instance')}. Their kinds are {listed(best.kinds_won)}.",
        MINOR,
    )
    if others:
        wins = some(f"{row.method} on {row.won}" for row in others)
        kinds = dict.fromkeys(kind for row in others for kind in row.kinds_won)
        text = f"Other slower methods beat it on many instances too: {wins}."
        if set(kinds) == set(best.kinds_won):
            yield f"{text} Those are of the same kinds."
        else:
            yield f"{text} Their kinds are {listed(kinds)}."
