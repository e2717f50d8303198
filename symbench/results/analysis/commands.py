"""The command lines that repeat a study's runs and its rankings. They hold no absolute path."""

import json
import os
import shlex
from collections.abc import Collection, Iterator

import pandas as pd

from symbench.results.analysis.question import Only, Question
from symbench.results.analysis.selection import ANY_AXIS, NONE, requested
from symbench.results.analysis.study import Study
from symbench.results.store.plans import plans_behind
from symbench.results.store.reading import namesakes_of, place_of, plans_of
from symbench.wording import printable

RERUN = "rerun"
"""The store into which a pack's runs are repeated. Its own store has them all already."""
_SCHEME_KEYS = ("scheme", "metric", "retraction")
"""With or without an s, these keys of --set and --only choose the schemes."""


def is_pack(study: Study) -> bool:
    """Whether the commands are for the folder of an unpacked pack."""
    place = place_of(study.results)
    return place.is_pack and not place.is_reference


def store_to_rank(study: Study) -> str:
    return "." if is_pack(study) else _shown_path(place_of(study.results).given)


def store_to_fill(study: Study) -> str:
    return RERUN if place_of(study.results).is_pack else store_to_rank(study)


def rank_command(store: str, question: Question, measure: str | None = None) -> str:
    words = ["symbench", "rank", store]
    for word in only_words(question.only):
        words += ["--only", word]
    if measure:
        words += ["--measure", measure]
    return shlex.join([*words, *_flags(question)])


def only_words(only: Only) -> list[str]:
    """The values of --only for a selection."""
    values: dict[str, list[str]] = {}
    for key, value in requested(only):
        values.setdefault(key, []).append(NONE if value is None else str(value))
    words = [f"{key}={','.join(texts)}" for key, texts in values.items()]
    return [word.removeprefix(f"{ANY_AXIS}=") for word in words]


def run_commands(study: Study, runs: pd.DataFrame) -> list[str]:
    """The stored command of each run. Where there is none, its suite's name stands in."""
    planned = _plans_with_commands(study, runs)
    commands = list(map(printable, planned["command"].unique()))
    for suite in runs.loc[~runs["run_id"].isin(planned["run_id"]), "suite"].dropna().unique():
        remark = f"# No command is stored for the suite {json.dumps(suite)}. It may have been:"
        commands.append(f"{remark}\nsymbench run {shlex.quote(printable(suite))}")
    store = shlex.quote(store_to_fill(study))
    if not (is_pack(study) and namesakes_of(study.results).messages):
        return [f"{command} --out {store}" for command in commands]
    # In one store, each namesake would count as an edit of the one before.
    parts = [f"{RERUN}-{number}" for number in range(1, len(commands) + 1)]
    lines = [f"{command} --out {part}" for command, part in zip(commands, parts, strict=True)]
    return [*lines, f"symbench merge {' '.join(parts)} --out {store}"]


def run_command_with(study: Study, runs: pd.DataFrame, schemes: Collection[str]) -> str | None:
    """The latest command that made any of these runs, with further schemes, if one is stored."""
    planned = _plans_with_commands(study, runs)
    if planned.empty:
        return None
    command, plans = planned["command"].iloc[-1], plans_of(study.results)
    its_own = plans.loc[plans["command"] == command, "scheme"].dropna().tolist()
    every = list(dict.fromkeys([*(its_own or runs["scheme"]), *schemes]))
    words = _without_choice_of_schemes(shlex.split(command), every)
    return shlex.join(
        [*words, "--set", f"schemes={','.join(every)}", "--out", store_to_fill(study)]
    )


def _plans_with_commands(study: Study, runs: pd.DataFrame) -> pd.DataFrame:
    return plans_behind(study.results, runs).dropna(subset="command")


def _without_choice_of_schemes(words: list[str], schemes: list[str]) -> list[str]:
    kept: list[str] = []
    for word in words:
        key = word.partition("=")[0].lower()  # A bare word of --only is its own key.
        is_choice = key.removesuffix("s") in _SCHEME_KEYS or key in map(str.lower, schemes)
        if is_choice and kept[-1:] in (["--set"], ["--only"]):
            kept.pop()
        else:
            kept.append(word)
    return kept


def _flags(question: Question) -> Iterator[str]:
    """A question's words on the command line, apart from its selection."""
    for name, value in question.given().items():
        if name == "tuned" and value is not True:
            yield from ("--tuned-by", str(value))
        elif name == "against":
            for pack in value:
                yield from ("--against", _shown_path(pack))
        elif value is True:
            yield f"--{name}"
        elif name != "only":
            yield from (f"--{name}", str(value))


def _shown_path(directory: str | os.PathLike[str]) -> str:
    """A path from the working folder, or only its name if it lies elsewhere."""
    path, here = os.path.abspath(directory), os.getcwd() + os.sep
    return path.removeprefix(here) if path.startswith(here) else os.path.basename(path)
