"""A ranking and the effects in plain sentences, which say no more than the intervals allow."""

from typing import Any

import pandas as pd

from symbench.results.analysis.contrasts import COMPONENTS
from symbench.results.analysis.effects import FASTER
from symbench.results.analysis.ranking import LEADER, NOTHING, SLOWER, TIED, TOO_FEW
from symbench.wording import counted, listed

_NAMES = {"canonical": "canonical-like", "euclidean": "Euclidean", "cayley": "Cayley", "sr": "SR"}
WORK_NAMES = {
    "seconds": "time",
    "evaluations": "evaluations",
    "iterations": "steps",
    "products": "products",
}

Row = dict[str, Any]


def headline(ranks: pd.DataFrame, measure: str = "seconds") -> str:
    """The verdict in one sentence. A method leads only if it is separated from every other."""
    if ranks.empty:
        return "There is no problem yet that all the methods have been run on."
    first, *rest = _records(ranks)
    if first["verdict"] != LEADER:
        return "No method reached the target."
    problems = counted(first["problems"], "problem")
    if not rest:
        return f"{first['method']} is the only method, and solves {first['solved']} of {problems}."
    tied = _tied(rest)
    who = f"{len(tied) + 1} methods are tied for the lead" if tied else f"{first['method']} leads"
    return f"{who} on {problems}, by {WORK_NAMES[measure]}."


def explanation(ranks: pd.DataFrame, measure: str = "seconds") -> list[str]:
    """What follows the headline: who is tied, who comes next, and whether more seeds would help."""
    first, *rest = _records(ranks) or [{}]
    if not rest or first["verdict"] != LEADER:
        return []
    leader, tied = first["method"], _tied(rest)
    if tied:
        sentences = [f"The data cannot separate {listed(r['method'] for r in [first, *tied])}."]
    else:
        sentences = [f"It solves {first['solved']} of them."]
    if slower := [row for row in rest if row["verdict"] == SLOWER]:
        nearest = slower[0]
        sentences.append(
            f"{nearest['method']} {_needs(nearest, measure)} as {leader} ({_range(nearest)})."
        )
    if within_reach := _by_more_seeds(tied):
        soonest = within_reach[0]
        seeds = counted(soonest["more_seeds"], "more seed")
        sentences.append(f"About {seeds} would decide between {leader} and {soonest['method']}.")
    elif tied:
        sentences.append("More seeds will not decide the tie, but more instances may.")
    return sentences


def findings(effects: pd.DataFrame, measure: str, *, largest_first: bool = False) -> list[str]:
    """A sentence for each effect that is established, and one on those that are not."""
    rows = [row for row in _records(effects) if row["verdict"] != NOTHING]
    established = [row for row in rows if row["verdict"] in (FASTER, SLOWER)]
    if largest_first:
        established.sort(key=lambda row: min(row["ratio"], 1 / row["ratio"]))
    sentences = [_finding(row, measure) for row in established]
    if undecided := len(rows) - len(sentences):
        noun = "other comparison" if sentences else "comparison"
        text = f"By {WORK_NAMES[measure]}, {counted(undecided, noun, 'is/are')} undecided."
        if within_reach := _by_more_seeds(rows):
            seeds = within_reach[len(within_reach) // 2]["more_seeds"]
            decided = sum(row["more_seeds"] <= seeds for row in within_reach)
            which = "it" if undecided == 1 else f"{decided} of them"
            text += f" About {counted(seeds, 'more seed')} would decide {which}."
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


def _tied(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] in (TIED, TOO_FEW)]


def _by_more_seeds(rows: list[Row]) -> list[Row]:
    """The questions that more seeds would settle, the cheapest first."""
    return sorted((r for r in rows if pd.notna(r["more_seeds"])), key=lambda r: r["more_seeds"])


def _needs(row: Row, measure: str) -> str:
    if measure == "seconds":
        return f"takes {_digits(row['ratio'])} times as long"
    return f"needs {_digits(row['ratio'])} times as many {WORK_NAMES[measure]}"


def _range(row: Row) -> str:
    return f"{_digits(row['low'])} to {_digits(row['high'])}"


def _digits(ratio: float) -> str:
    """Write a ratio with two significant digits, or three if it is between 1 and 2."""
    return f"{float(f'{ratio:.{3 if 1 <= ratio < 2 else 2}g}'):g}"
