"""A note or a sentence beside a result, with a weight by which a short view chooses among them."""

from collections import Counter
from collections.abc import Iterable

from symbench.wording import counted

DECISIVE, IMPORTANT, MINOR = 1.0, 0.3, 0.1
"""Weights for what has no share of the result to go by."""
ESSENTIAL = 10.0
"""The weight of what even the shortest view must show."""
_LEAST_SHOWN = 0.05
"""What concerns a smaller share of a result is within its interval."""


class Note(str):
    """A text whose ``weight`` is about the share of the result that it could change.

    A plain str has the weight 0. It only informs, and a short view leaves it out.
    """

    weight: float

    def __new__(cls, text: str, weight: float = 0.0) -> "Note":
        note = super().__new__(cls, text)
        note.weight = weight
        return note


def weight_of(text: str) -> float:
    return text.weight if isinstance(text, Note) else 0.0


def most_important(texts: Iterable[str], count: int) -> list[str]:
    """At most this many of the texts that could change a verdict, the most important first."""
    weighty = [text for text in texts if weight_of(text) >= _LEAST_SHOWN]
    return sorted(weighty, key=weight_of, reverse=True)[:count]


def left_out_note(methods: Iterable[str], reason: str, weight: float = 0.0) -> Note:
    """A sentence that counts runs, given as the method of each."""
    counts = Counter(methods)
    runs = counted(counts.total(), "run", "is/are")
    return Note(f"{runs} left out ({reason}): {tally(counts)}.", weight)


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} of {method}" for method, count in counts.items())
