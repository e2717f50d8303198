"""A ranking and the effects in plain sentences, which say no more than the intervals allow."""

from typing import Any

import pandas as pd

from symbench.results.analysis.contrasts import COMPONENTS
from symbench.results.analysis.effects import FASTER
from symbench.results.analysis.ranking import LEADER, NOTHING, SLOWER, TIED, TOO_FEW
from symbench.wording import counted, listed

_NAMES = {"canonical": "canonical-like", "euclidean": "Euclidean", "cayley": "Cayley", "sr": "SR"}
_WORK = {
    "seconds": "time",
    "evaluations": "evaluations",
    "iterations": "steps",
    "products": "products",
}

Row = dict[str, Any]


def headline(ranks: pd.DataFrame, measure: str = "seconds") -> str:
    """A leader is named only if it is separated from every other method."""
    if ranks.empty:
        return "There is no problem yet that all the methods have been run on."
    first, *rest = _records(ranks)
    if first["verdict"] != LEADER:
        return "No method reached the target."
    problems = counted(first["problems"], "problem")
    if not rest:
        return f"{first['method']} is the only method. It solves {first['solved']} of {problems}."
    level = [row for row in rest if row["verdict"] in (TIED, TOO_FEW)]
    if level:
        group = listed(row["method"] for row in [first, *level])
        text = f"On {problems}, the data cannot separate {group}."
    else:
        text = f"{first['method']} leads, and solves {first['solved']} of {problems}."
    if slower := [row for row in rest if row["verdict"] == SLOWER]:
        nearest = slower[0]
        text += (
            f" The nearest that is clearly behind {first['method']}, {nearest['method']}, "
            f"{_needs(nearest, measure)} ({_range(nearest)})."
        )
    if within_reach := _by_more_seeds(level):
        soonest = within_reach[0]
        text += (
            f" Roughly {counted(soonest['more_seeds'], 'more seed')} would settle "
            f"{first['method']} against {soonest['method']}."
        )
    elif level:
        text += " More seeds will not settle it, but more instances may."
    return text


def findings(effects: pd.DataFrame, measure: str) -> list[str]:
    """A sentence for each effect that is established, and one on those that are not."""
    rows = [row for row in _records(effects) if row["verdict"] != NOTHING]
    sentences = [_finding(row, measure) for row in rows if row["verdict"] in (FASTER, SLOWER)]
    if undecided := len(rows) - len(sentences):
        other = "other " if sentences else ""
        text = (
            f"{counted(undecided, f'{other}comparison')} of {_WORK[measure]} cannot be decided yet."
        )
        if within_reach := _by_more_seeds(rows):
            seeds = counted(within_reach[len(within_reach) // 2]["more_seeds"], "more seed")
            text += f" Roughly {seeds} would settle half of those that seeds can."
        sentences.append(text)
    return sentences


def _finding(row: Row, measure: str) -> str:
    level, baseline = (_NAMES.get(row[name], row[name]) for name in ("level", "baseline"))
    factor = row["factor"]
    if factor in COMPONENTS:
        level, baseline = f"the {level} {factor}", f"the {baseline} one"
    else:
        level, baseline = f"{factor}={row['level']}", f"{factor}={row['baseline']}"
    text = f"On {row['problem']}, {level} {_needs(row, measure)} as {baseline} ({_range(row)})."
    if row["interacts_with"]:
        text += f" How much depends on the {listed(row['interacts_with'].split(', '))}."
    return text


def _records(frame: pd.DataFrame) -> list[Row]:
    names = frame.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in frame.to_numpy(object)]


def _by_more_seeds(rows: list[Row]) -> list[Row]:
    """The questions that more seeds would settle, the cheapest first."""
    return sorted((r for r in rows if pd.notna(r["more_seeds"])), key=lambda r: r["more_seeds"])


def _needs(row: Row, measure: str) -> str:
    if measure == "seconds":
        return f"takes {_digits(row['ratio'])} times as long"
    return f"needs {_digits(row['ratio'])} times as many {_WORK[measure]}"


def _range(row: Row) -> str:
    return f"{_digits(row['low'])} to {_digits(row['high'])}"


def _digits(ratio: float) -> str:
    """Two that count, and for a ratio near 1 those are after the point."""
    return f"{float(f'{ratio:.{3 if 1 <= ratio < 2 else 2}g}'):g}"
