"""A ranking or the effects on one screen: the verdict, a few columns, and the main notes."""

import math
from collections.abc import Callable

import pandas as pd

from symbench.results.analysis.notes import DECISIVE, ESSENTIAL, most_important, weight_of
from symbench.results.analysis.verdicts import plain_verdict

MOST_NOTES = 3
MOST_LINES = 12
"""Beside the rows. With a dozen methods, the whole answer then fits a terminal of 24 lines."""
OWN_MARK = "*"
_RANKING = ["method", "setting", "solved", "ratio", "low", "high", "verdict"]
_EFFECTS = ["problem", "level", "baseline", "ratio", "low", "high", "verdict"]
_NAMED_FACTORS = ("metric", "retraction", "solver")
"""A level of any other factor is a bare value, which needs the option's name."""


def is_ranking(frame: pd.DataFrame) -> bool:
    return {"method", "solved", "problems", "low", "high", "verdict"} <= set(frame.columns)


def is_effects(frame: pd.DataFrame) -> bool:
    return {"problem", "factor", "verdict"} <= set(frame.columns)


def plain_verdicts(frame: pd.DataFrame) -> list[str]:
    rows = zip(frame["verdict"], frame["low"], frame["high"], strict=True)
    return [plain_verdict(*row) for row in rows]


def solved_of_problems(ranks: pd.DataFrame) -> pd.Series:
    return ranks["solved"].astype(str) + "/" + ranks["problems"].astype(str)


def brief_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a reader needs. In a ranking, the user's own methods are marked."""
    frame = frame.assign(verdict=plain_verdicts(frame))
    if is_effects(frame):
        is_named = frame["factor"].isin(_NAMED_FACTORS)
        levels = frame["level"].where(is_named, frame["factor"] + "=" + frame["level"])
        return frame.assign(level=levels)[_EFFECTS]
    is_own = frame["method"].isin(frame.attrs.get("authors", []))
    names = frame["method"].mask(is_own & ~is_own.all(), frame["method"] + f" {OWN_MARK}")
    frame = frame.assign(method=names, solved=solved_of_problems(frame))
    return frame[[name for name in _RANKING if name in frame]]


def brief_texts(
    frame: pd.DataFrame,
    room: float = math.inf,
    lines_of: Callable[[str], int] = len,
    most_notes: int = MOST_NOTES,
) -> tuple[list[str], list[str]]:
    """The sentences and notes to show: the most important ones that fit in ``room`` lines."""
    sentences, notes = frame.attrs.get("sentences", []), frame.attrs.get("notes", [])
    kept = {*sentences[:1], *(text for text in sentences if weight_of(text) >= ESSENTIAL)}
    room -= sum(map(lines_of, kept))
    # Beside the first, two sentences are enough for a verdict, unless more are decisive.
    decisive = sum(DECISIVE <= weight_of(text) < ESSENTIAL for text in sentences[1:])
    further = most_important((text for text in sentences if text not in kept), max(decisive, 2))
    notes = most_important(notes, most_notes)
    for text in sorted([*further, *notes], key=weight_of, reverse=True):
        if lines_of(text) <= room:
            kept.add(text)
            room -= lines_of(text)
    return [text for text in sentences if text in kept], [note for note in notes if note in kept]
