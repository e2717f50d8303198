"""A ranking and the effects in plain sentences, which say no more than the intervals allow."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from symbench.results.analysis.effects import FASTER
from symbench.results.analysis.ranking import LEADER, SLOWER, TIED, TOO_FEW

_NAMES = {"canonical": "canonical-like", "euclidean": "Euclidean", "cayley": "Cayley", "sr": "SR"}
_WORK = {"seconds": "time", "evaluations": "evaluations", "iterations": "steps"}


def headline(ranks: pd.DataFrame, measure: str = "seconds") -> str:
    """A leader is named only if it is separated from every other method."""
    if ranks.empty:
        return "There is no problem yet that all the methods have been run on."
    first, rest = ranks.iloc[0], ranks.iloc[1:]
    if first["verdict"] != LEADER:
        return "No method reached the target."
    problems = _count(first["problems"], "problem")
    if rest.empty:
        return f"{first['method']} is the only method. It solves {first['solved']} of {problems}."
    level = rest[rest["verdict"].isin([TIED, TOO_FEW])]
    if level.empty:
        text = f"{first['method']} leads, and solves {first['solved']} of {problems}."
    else:
        group = _listed([first["method"], *level["method"]])
        text = f"On {problems}, the data cannot separate {group}."
    if len(slower := rest[rest["verdict"] == SLOWER]):
        nearest = slower.iloc[0]
        text += (
            f" The nearest that is clearly behind {first['method']}, {nearest['method']}, "
            f"{_needs(nearest, measure)} ({_range(nearest)})."
        )
    if level["more_seeds"].notna().any():
        soonest = level.loc[level["more_seeds"].idxmin()]
        text += (
            f" Roughly {_count(soonest['more_seeds'], 'more seed')} would settle "
            f"{first['method']} against {soonest['method']}."
        )
    elif len(level):
        text += " More seeds will not settle it, but more instances may."
    return text


def findings(effects: pd.DataFrame, measure: str) -> list[str]:
    """A sentence for each effect that is established, and one on those that are not."""
    sentences = []
    for row in effects[effects["verdict"].isin([FASTER, SLOWER])].to_dict("records"):
        level, baseline = (_NAMES.get(row[name], row[name]) for name in ("level", "baseline"))
        text = (
            f"On {row['problem']}, the {level} {row['factor']} {_needs(row, measure)} as the "
            f"{baseline} one ({_range(row)})."
        )
        if row["interacts_with"]:
            text += f" How much depends on the {_listed(row['interacts_with'].split(', '))}."
        sentences.append(text)
    if undecided := len(effects) - len(sentences):
        other = "other " if sentences else ""
        text = (
            f"{_count(undecided, f'{other}comparison')} of {_WORK[measure]} cannot be decided yet."
        )
        if effects["more_seeds"].notna().any():
            seeds = _count(effects["more_seeds"].quantile(0.5, "higher"), "more seed")
            text += f" Roughly {seeds} would settle half of those that seeds can."
        sentences.append(text)
    return sentences


def _needs(row: Any, measure: str) -> str:
    if measure == "seconds":
        return f"takes {_digits(row['ratio'])} times as long"
    return f"needs {_digits(row['ratio'])} times as many {_WORK[measure]}"


def _range(row: Any) -> str:
    return f"{_digits(row['low'])} to {_digits(row['high'])}"


def _digits(ratio: float) -> str:
    """Two that count, and for a ratio near 1 those are after the point."""
    return f"{float(f'{ratio:.{3 if 1 <= ratio < 2 else 2}g}'):g}"


def _count(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.0f} {noun}s"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
