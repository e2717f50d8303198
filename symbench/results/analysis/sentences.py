"""A ranking and the effects in plain sentences, which say no more than the intervals allow."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from symbench.results.analysis.contrasts import COMPONENTS
from symbench.results.analysis.intervals import Sample
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.question import OVER_INSTANCES, OVER_SEEDS
from symbench.wording import counted, listed, rounded, some

LEADER, FASTER, SLOWER, TIED = "leader", "faster", "slower", "cannot separate"
TOO_FEW, NOTHING = "too few pairs to separate", "solved nothing"
NO_PROBLEMS = "There is no problem yet that all the methods have been run on."
SCOPES = {
    OVER_SEEDS: "for new seeds of these instances",
    OVER_INSTANCES: "for other instances like these",
}
"""What a verdict holds for."""

_NAMES = {
    "canonical": "canonical-like",
    "euclidean": "Euclidean",
    "gauss-newton": "Gauss–Newton",
    "cayley": "Cayley",
    "sr": "SR",
}
_NOTABLE_WINS = 1 / 3
"""A method that is called slower, and yet wins on this share of the instances, gets a sentence."""
_FAR_BEHIND = 2.0
"""A tied method with a larger ratio is tied for want of data, and a sentence says so."""
_NO_MORE_OUTSIDE_SEEDS = "Outside results are frozen, so you would have to run those methods too."

Row = dict[str, Any]
Facts = Mapping[str, Any]
"""What a ranking's table does not show. See ``ranking.rank``."""


def headline(ranks: pd.DataFrame, measure: str, sample: Sample, targets: str) -> str:
    """The verdict in one sentence. A method leads only if it is separated from every other."""
    first, *rest = _records(ranks)
    if first["verdict"] != LEADER:
        return "No method reached the target."
    problems = counted(first["problems"], "problem")
    if not rest:
        return f"{first['method']} is the only method, and solves {first['solved']} of {problems}."
    if not sample.is_reliable:
        return f"There is no verdict on {problems}, by time{targets}: too many runs shared the CPU."
    tied = _tied(rest)
    who = f"{len(tied) + 1} methods are tied for the lead" if tied else f"{first['method']} leads"
    return f"{who} on {problems}, by {MEASURES[measure].word}{targets}, {SCOPES[sample.over]}."


def explanation(ranks: pd.DataFrame, measure: str, facts: Facts) -> list[str]:
    """What follows the headline: who is tied, who comes next, and whether more seeds would help."""
    first, *rest = _records(ranks)
    if not rest or first["verdict"] != LEADER:
        return []
    leader, tied = first["method"], _tied(rest)
    if not facts["is_reliable"]:
        return list(_own_place([first, *rest], facts["outside"]))
    if tied:
        sentences = [f"The data cannot separate {some(row['method'] for row in [first, *tied])}."]
    else:
        sentences = [f"It solves {first['solved']} of them."]
    if tied and tied[-1]["ratio"] > _FAR_BEHIND:
        last = tied[-1]
        sentences.append(
            f"A tie need not be close: {last['method']} {_needs(last, measure)} as {leader} here. "
            "More problems, or a ranking of fewer methods, would give narrower intervals."
        )
    if slower := [row for row in rest if row["verdict"] == SLOWER]:
        nearest = slower[0]
        sentences.append(
            f"{nearest['method']} {_needs(nearest, measure)} as {leader} ({_range(nearest)})."
        )
    sentences += _own_place([first, *rest], facts["outside"])
    sentences += _splits(leader, slower, facts)
    if facts["has_asked_intervals"]:
        sentences += _advice(leader, tied, facts)
    return sentences


def _own_place(rows: list[Row], outside: list[str]) -> Iterator[str]:
    """Say where the best of a study's own methods stands among outside ones."""
    own = [row["method"] for row in rows if outside and row["method"] not in outside]
    for place, row in enumerate(rows, 1):
        if row["method"] in own:
            which = "the method" if len(own) == 1 else "the best method"
            yield f"{row['method']}, {which} from this store, is number {place} of {len(rows)}."
            if pd.notna(row["area"]):
                yield f"Its area, the figure to cite without its rivals, is {row['area']:.3f}."
            return


def _splits(leader: str, slower: list[Row], facts: Facts) -> Iterator[str]:
    """Name the methods that are slower on the whole, but quicker on many of the instances."""
    instances = facts["instances"]
    notable = [row for row in slower if row["won"] >= _NOTABLE_WINS * instances]
    if not notable:
        return
    best, *others = notable
    kinds = facts["kinds_won"][best["method"]]
    yield (
        f"{best['method']} is slower on the whole, yet beats {leader} on {best['won']} of the "
        f"{counted(instances, 'instance')}. Their kinds are {listed(kinds)}."
    )
    if others:
        wins = some(f"{row['method']} on {row['won']}" for row in others)
        won = dict.fromkeys(kind for row in others for kind in facts["kinds_won"][row["method"]])
        text = f"Other slower methods beat it on many instances too: {wins}."
        if set(won) == set(kinds):
            yield f"{text} Those are of the same kinds."
        else:
            yield f"{text} Their kinds are {listed(won)}."


def _advice(leader: str, tied: list[Row], facts: Facts) -> Iterator[str]:
    if within_reach := _by_more_seeds(tied):
        seeds, method = (within_reach[0][name] for name in ("more_seeds", "method"))
        gain = "decide between" if within_reach[0]["verdict"] == TIED else "give an interval for"
        yield f"About {counted(seeds, 'more seed')} would {gain} {leader} and {method}."
        if leader in facts["outside"] or method in facts["outside"]:
            yield _NO_MORE_OUTSIDE_SEEDS
    beyond = [row["method"] for row in tied if pd.isna(row["more_seeds"])]
    if close := [method for method in beyond if method in facts["too_close"]]:
        yield f"The difference between {leader} and {some(close, 'or')} is too close to matter."
    if others := [method for method in beyond if method not in close]:
        yield (
            f"More seeds will not decide between {leader} and {some(others, 'or')}: that needs "
            "other instances."
        )


def sample_notes(sample: Sample) -> list[str]:
    """Say if the intervals are not those that were asked for."""
    if not sample.is_reliable:
        return [
            f"Most runs of {some(sample.descheduled)} were descheduled. So the times get no "
            "interval, and no method is called slower. Rank by products, or run again on a quiet "
            "machine."
        ]
    if sample.over != sample.asked and len(sample.instance) > 1:
        return [
            "With one seed, nothing shows how the work varies from seed to seed. So the intervals "
            f"are over instances, and hold {SCOPES[OVER_INSTANCES]}. A second seed gives those for "
            "the instances that were run."
        ]
    return []


def findings(effects: pd.DataFrame, measure: str, *, largest_first: bool = False) -> list[str]:
    """A sentence for each effect that is established, and some on those that are not."""
    rows = [row for row in _records(effects) if row["verdict"] != NOTHING]
    established = [row for row in rows if row["verdict"] in (FASTER, SLOWER)]
    if largest_first:
        established.sort(key=lambda row: min(row["ratio"], 1 / row["ratio"]))
    sentences = [_finding(row, measure) for row in established]
    if undecided := len(rows) - len(sentences):
        noun = "other comparison" if sentences else "comparison"
        text = f"By {MEASURES[measure].word}, {counted(undecided, noun, 'is/are')} undecided."
        if count := sum(row["verdict"] == TOO_FEW for row in rows):
            text += f" {counted(count, 'comparison', 'has/have')} too few problems for an interval."
        if within_reach := _by_more_seeds([row for row in rows if row["verdict"] != TOO_FEW]):
            seeds = within_reach[len(within_reach) // 2]["more_seeds"]
            decided = sum(row["more_seeds"] <= seeds for row in within_reach)
            which = "it" if undecided == 1 else f"{decided} of them"
            text += f" About {counted(seeds, 'more seed')} would decide {which}."
            if effects.attrs.get("outside"):
                text += f" {_NO_MORE_OUTSIDE_SEEDS}"
        if count := effects.attrs.get("too_close"):
            text += f" {counted(count, 'difference', 'is/are')} too close to matter."
        if count := effects.attrs.get("beyond_seeds"):
            text += f" {counted(count, 'comparison', 'needs/need')} other instances."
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
    if MEASURES[measure].is_timing:
        return f"takes {rounded(row['ratio'])} times as long"
    return f"needs {rounded(row['ratio'])} times as many {MEASURES[measure].word}"


def _range(row: Row) -> str:
    return f"{rounded(row['low'])} to {rounded(row['high'])}"
