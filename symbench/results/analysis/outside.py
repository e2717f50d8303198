"""The runs that a question is about: the user's, and with ``against`` those of other people.

Each side names its own methods, and the outside ones then get their source as a label. So they
neither replace a method of the user's nor change its name.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.errors import InputError
from symbench.results.analysis import releases
from symbench.results.analysis.budgets import budget_columns
from symbench.results.analysis.notes import DECISIVE, IMPORTANT, Note
from symbench.results.analysis.question import Question
from symbench.results.analysis.study import Source, Study, base_name, outside_mark
from symbench.results.store.frames import group_numbers
from symbench.results.store.identity import MethodId, reading_order, unique_names
from symbench.results.store.namesakes import stored_id
from symbench.results.store.packs import REFERENCE, REFERENCE_FILE, Place
from symbench.results.store.reading import Results, current_runs, place_of, plans_of
from symbench.results.store.starts import START_COLUMNS, UNKNOWN, start_numbers
from symbench.wording import counted, free_name, some

_PROBLEM = ["instance", "seed"]


def study_for(source: Source, question: Question) -> Study:
    """The runs that a question selects, also those that are not ``is_shared``."""
    study = Study.of(source)
    if not isinstance(source, pd.DataFrame):  # A selection of rows is incomplete on purpose.
        study = study.noting(_missing_runs_note(study.results))
    for results in outside_results(question):
        study = _joined(study, results)
    manifest = place_of(study.results).manifest
    if manifest and manifest.against and not question.against:
        flags = " ".join(f"--against {name}" for name in manifest.against)
        text = f"To see all the methods of this pack's own tables, add {flags}."
        study = study.noting(Note(text, DECISIVE))
    study = study.naming(releases.named_in(question))
    study = study.where(~releases.is_later_than_pack(study.runs, manifest) | study.runs["is_named"])
    return study.selected(question.only)


def _missing_runs_note(results: Results) -> str:
    """Say if a suite is unfinished. Its kinds run in turn, so what is there is no fair sample."""
    planned = plans_of(results)["run_id"].drop_duplicates()
    is_missing = ~planned.isin(current_runs(results)["run_id"])
    if not is_missing.any():
        return ""
    text = f"The study is unfinished: it lacks {is_missing.sum():,} of its {len(planned):,} runs."
    return Note(text, IMPORTANT + float(is_missing.mean()))


def outside_results(question: Question) -> list[Results]:
    """Open what ``against`` names. No histories are read yet."""
    return [Results(REFERENCE_FILE if name == REFERENCE else name) for name in question.against]


def origin(place: Place) -> str:
    """Where outside results are from, for a sentence."""
    if place.is_reference:
        return "symbench's reference results"
    return f"the {'pack' if place.is_pack else 'store'} {place.given.name}"


def _joined(study: Study, results: Results) -> Study:
    """Add the methods of other results, and mark the problems that both sides have run."""
    other, place = Study.of(results), place_of(results)
    taken = {method.label for method in study.methods.values()}
    # Each release of the reference marks its methods, as another source's name does.
    sources = other.runs["release"].fillna(place.name)
    marks = sources.map({source: free_name(source, taken) for source in sources.unique()})
    same, has_namesakes = _same_problems(study.runs[study.runs["is_shared"]], other.runs)
    if same.empty:
        suites = some(other.runs["suite"].dropna().unique().tolist() or ["no suite"])
        raise InputError(
            f"your runs and {origin(place)} have no problem in common. Those are of {suites}, with "
            f"the seeds {some(map(str, sorted(other.runs['seed'].unique()) or ['none']))}. Run "
            "your method on some of the same."
        )
    theirs, their_methods = _marked(other, marks)
    theirs = theirs.rename(columns={"instance": "their_instance"})
    theirs = theirs.merge(same, on=["their_instance", "seed"]).drop(columns="their_instance")
    methods = study.methods | their_methods
    methods = dict(sorted(methods.items(), key=lambda pair: reading_order(pair[1].scheme, pair[0])))

    is_shared = _problems(study.runs).isin(_problems(same))
    parts = [
        study.runs.assign(is_chosen=study.runs["is_own"] | is_shared, is_shared=is_shared),
        study.all_runs.drop(study.runs.index).assign(is_chosen=False),
        theirs.assign(is_chosen=True),
    ]
    every = _as_one(pd.concat(parts, ignore_index=True), list(study.instances), list(methods))
    is_chosen = every.pop("is_chosen")
    names = sorted(theirs["outside"].unique())
    note = f"The methods marked [{'] or ['.join(names)}] come from {origin(place)}."
    problems = study.runs.loc[study.runs["is_shared"], ["instance", "distinct_seed"]]
    if lost := len(problems[~is_shared[study.runs["is_shared"]]].drop_duplicates()):
        cause = "has other problems under their names" if has_namesakes else "lacks them"
        note += f" {counted(lost, 'problem', 'is/are')} left out, as that source {cause}."
        note = Note(note, lost / len(problems.drop_duplicates()))
    outside = study.outside | dict.fromkeys(names, results)
    joined = replace(study, all_runs=every, runs=every[is_chosen], methods=methods, outside=outside)
    return joined.noting(note)


def _problems(runs: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(runs[_PROBLEM])


def _same_problems(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Match the problems of two sets of runs.

    Returns a table of each ``instance`` and ``seed`` that both have, with ``their_instance``. Also
    returns whether any problem was turned down because it has the same id but another starting
    cost, as when two plug-ins use one name.
    """
    sides = [
        runs.groupby([*_PROBLEM, "instance_id"], as_index=False)[START_COLUMNS].first()
        for runs in (ours, theirs)
    ]
    both = pd.concat(sides, ignore_index=True)
    both["instance_id"] = both["instance_id"].map(stored_id)
    both["start"] = start_numbers(both, group_numbers(both[["instance_id", "seed"]]))
    first, second = both[: len(sides[0])], both[len(sides[0]) :]
    pairs = first.merge(second, on=["instance_id", "seed"], suffixes=("", "_2"))
    is_unknown = (pairs[["start", "start_2"]] == UNKNOWN).any(axis=1)
    same = pairs[is_unknown | (pairs["start"] == pairs["start_2"])]
    same = same.rename(columns={"instance_2": "their_instance"})
    same = same[[*_PROBLEM, "their_instance"]].drop_duplicates(["their_instance", "seed"])
    return same, not _problems(pairs).isin(_problems(same)).all()


def _marked(study: Study, marks: pd.Series) -> tuple[pd.DataFrame, dict[str, MethodId]]:
    """A study's runs and methods, with each run's mark in its label and its ids."""
    methods = {}
    for before, mark in marks.groupby(study.runs["method"], sort=False).first().items():
        method = study.methods[str(before)]
        # In the reference, a label only says what the mark says.
        own_label = None if place_of(study.results).is_reference else method.label
        label = ", ".join(filter(None, [own_label, mark]))
        methods[before] = replace(method, label=label, is_outside=True)
    endings = marks.map({mark: outside_mark(mark) for mark in marks.unique()})
    names = unique_names(list(methods.values()))
    described = pd.DataFrame(
        [(names[m], m.label, m.variant, base_name(names[m], m)) for m in methods.values()],
        index=list(methods),
        columns=["method", "label", "variant", "base_method"],
        dtype=object,
    )
    runs = study.runs.assign(
        **described.loc[study.runs["method"]].set_axis(study.runs.index),
        **{key: study.runs[key] + endings for key in ("run_id", "record_id")},
        is_own=False,
        outside=marks.astype(object),
        is_stale=False,
    )
    return runs, {names[method]: method for method in methods.values()}


def _as_one(runs: pd.DataFrame, instances: list[str], methods: list[str]) -> pd.DataFrame:
    """Sort the runs of several stores together, and recompute the columns that compare runs."""
    runs = runs.assign(
        distinct_seed=runs.groupby(_PROBLEM)["distinct_seed"].transform("min"),
        instance=runs["instance"].astype(object),
        **budget_columns(runs),
    )
    method = pd.Index(methods, object).get_indexer(runs["method"])
    instance = pd.Index(instances, object).get_indexer(runs["instance"])
    return runs.take(np.lexsort((method, instance))).reset_index(drop=True)
