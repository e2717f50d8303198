"""From what a user gives, which is a store, some of its runs or a table, to the runs' work."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis.caveats import thinned_note
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.outside import study_for
from symbench.results.analysis.question import (
    ABOUT_RUNS,
    ABOUT_TARGETS,
    TOLERANCE,
    Only,
    Question,
)
from symbench.results.analysis.selection import chosen
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import MODEL_ERRORS, TargetCrossings, target_ladder
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import Work
from symbench.results.store.frames import first_rows, group_numbers, objects, with_usual_texts
from symbench.results.store.identity import varying_columns
from symbench.wording import listed

_TO_SELECT_BY = ["suite", "n", "k", "parameters", "options"]
_FLAGS = "is_feasible known_minimum ignores_seed unseen_work descheduled thinned is_own"
_NEEDED = ("problem", "instance", "seed", "method", "hardware", "run_id")
_USUAL_TEXTS: dict[str, str | None] = {
    **dict.fromkeys(("scheme", "solver", "metric", "retraction", "label")),
    **dict.fromkeys(("error", "stops", "interpreter")),
    **{"status": "unknown", "settings": "{}"},
}
_USUAL_NUMBERS: dict[str, float] = {
    **{"known_minimum": 1, "is_feasible": 1, "descheduled": 0, "ignores_seed": 0, "unseen_work": 0},
    **dict.fromkeys(
        ("final_gap", "gap_over_minimum", "declared_products", "feasibility", "raw_feasibility"),
        np.nan,
    ),
    **{f"spent_{name}": np.nan for name in MEASURES},
}
"""Defaults for the columns that a table of work may lack, as one from an earlier release does."""


def to_target(
    store: Source,
    tolerance: float = TOLERANCE,
    *,
    absolute: bool = False,
    feasibility: float = FEASIBILITY,
    problem: str | None = None,
    ladder: bool = False,
    only: Only = None,
    **question: Any,
) -> pd.DataFrame:
    """For each run, the work until an iterate on the manifold has f ≤ f* + tolerance·(f₀ − f*).

    f* is the known minimum, or else the lowest feasible final cost of any run on that problem.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    tolerance
        The share of the first gap in cost that may remain.
    absolute
        Whether the target is f* + tolerance instead.
    feasibility
        The largest ‖XᵀJX − J‖ of an iterate that counts.
    problem
        The one kind of problem to keep.
    ladder
        Whether a run gets a row for each of eleven targets, down to ``tolerance``.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    **question
        The other keywords of the question that concern targets, such as ``unprojected``.

    Returns
    -------
    pandas.DataFrame
        A table with the ``seconds``, ``evaluations`` (of the cost and the Hessian),
        ``iterations`` and ``products`` of each run under its own budget. They are infinite for
        a run that did not get there, failed or diverged, and NaN where they were not counted. Any
        selection of its rows can go to :func:`ranking`, :func:`effects` or a profile.

    Raises
    ------
    InputError
        If a tolerance is out of range, or the store or the selection is unusable.

    Examples
    --------
    >>> work = sb.to_target("results/demo", tolerance=1e-9, ladder=True)
    >>> ranks = sb.ranking(work[work["problem"] == "spsd"])
    """
    asked = Question.of(tolerance=tolerance, absolute=absolute, only=only, **question)
    asked.refuse_all_but([*ABOUT_RUNS, *ABOUT_TARGETS], "to_target")
    if not feasibility >= 0:
        raise InputError(f"feasibility must not be negative, got {feasibility}")
    study = study_for(store, asked).of_kind(problem).among_rivals()
    targets = target_ladder(asked) if ladder else np.array([tolerance], float)
    return _as_table(
        _warned(TargetCrossings(study, asked, targets, feasibility=feasibility)), study
    )


def work_of(
    source: Source, question: Question, measure: str, *others: str, ladder: bool = True
) -> tuple[Work, Study | None]:
    """The work of the chosen runs in a measure and any others, tuned if asked, and their study.

    For a store, that is to a ``ladder`` of targets or to the last. A table brings its own targets.
    """
    if isinstance(source, pd.DataFrame) and "record_id" not in source:
        return tuned_work(_from_table(source, question, measure), measure), None
    # Settings are chosen on the whole ladder, so that a profile has the same as a ranking.
    study = study_for(source, question)
    work = ladder_work(study, question, [measure, *others])
    work = tuned_work(work, measure)
    return work if ladder else work.at_last_target(), study


def ladder_work(study: Study, question: Question, measures: Iterable[str]) -> Work:
    """The work of a study's runs, to each target of the question's ladder."""
    measures = {*measures, question.tuning_measure(measures)}
    study.require_comparable(measures)
    return _warned(
        TargetCrossings(study.among_rivals(), question, target_ladder(question), measures)
    )


def tuned_study(study: Study, question: Question, shown: Iterable[str]) -> Study:
    """The runs of the tuned methods, with their ``setting``, if the question asks for those."""
    if not question.tuned:
        return study
    measure = question.tuning_measure(shown)
    work = tuned_work(ladder_work(study, question, [measure]), measure)
    runs = study.runs.loc[work["place"]]
    tuned = {name: objects(work[name], runs.index) for name in ("method", "settings", "setting")}
    return replace(study, runs=runs.assign(**tuned), methods=study.base_methods, notes=work.notes)


def _warned(crossings: TargetCrossings) -> Work:
    if crossings.warning:
        warnings.warn(crossings.warning, SymbenchWarning, stacklevel=3)
    return crossings.work


def _as_table(work: Work, study: Study) -> pd.DataFrame:
    """A row for each run and target."""
    runs = study.runs.loc[work["place"]]
    names = [name for name in work.columns if name != "place"]
    table = pd.DataFrame({name: work[name] for name in names}, runs.index)
    table.insert(names.index("status") + 1, "run_id", runs["run_id"])
    table = table.astype(dict.fromkeys(table.columns.intersection(_FLAGS.split()), bool))
    table = table.join([runs[_TO_SELECT_BY], varying_columns(runs)])
    texts = [*work.texts, "run_id", "suite", "parameters", "options"]
    table = with_usual_texts(table, texts).iloc[np.arange(len(runs)).repeat(len(work.targets))]
    table = table.reset_index(drop=True).assign(
        target=np.tile(work.targets, len(runs)),
        **{name: needed.ravel() for name, needed in work.needed.items()},
        solved=np.isfinite(work.needed["seconds"]).ravel(),
    )
    given = work.question.given()
    table.attrs = {
        "notes": [*work.notes, *filter(None, [thinned_note(work)])],
        "targets": {n: given[n] for n in ABOUT_TARGETS if n in given},
    }
    return table


def _from_table(table: pd.DataFrame, question: Question, measure: str) -> Work:
    """Undo :func:`_as_table`, for any selection of its rows, or for a table of the user's own."""
    if lacking := [
        n for n in (*_NEEDED, measure, question.tuning_measure([measure])) if n not in table
    ]:
        raise InputError(
            "this needs a store, rows of sb.load(store).runs with their column record_id, or a "
            f"result of to_target with its columns {listed([*_NEEDED, measure])}. The table lacks "
            f"{listed(dict.fromkeys(lacking))}."
        )
    question.refuse_all_but(["only", "tuned", "over"], "a table of work, whose targets are set,")
    question = replace(question, **table.attrs.get("targets", {}))
    notes, table = table.attrs.get("notes", ()), table[chosen(table, question.only)]
    given = table["target"].to_numpy(float) if "target" in table else np.zeros(len(table))
    targets, column = np.unique(-given, return_inverse=True)
    # A table that was put together from several may have one run twice.
    run = group_numbers(table[list(_NEEDED)])
    turn = pd.Series(run).groupby([run, column]).cumcount()
    row = group_numbers(pd.DataFrame({"run": run, "turn": turn}))
    runs, needed = table.iloc[first_rows(row)], {}
    for name in MEASURES.keys() & set(table):
        needed[name] = np.full((len(runs), len(targets)), np.nan)
        needed[name][row, column] = table[name].to_numpy(float, na_value=np.nan)

    columns = {"distinct_seed": runs["seed"], "base_method": runs["method"]}
    columns["label"] = runs["variant"] if "variant" in runs else pd.Series(None, runs.index, object)
    columns |= {name: runs[name] for name in runs if name not in (*MEASURES, "run_id")}
    for name in (*_USUAL_TEXTS, "problem", "instance", "method", "base_method", "hardware"):
        usual = pd.Series(_USUAL_TEXTS.get(name), runs.index, object)
        columns[name] = columns.get(name, usual).astype(object)
    for name, value in _USUAL_NUMBERS.items():
        columns[name] = columns.get(name, pd.Series(value, runs.index)).astype("Float64")
    known = {name: column for name, column in columns.items() if _is_used(name)}
    return Work.of(pd.DataFrame(known), 0.0 - targets, needed, question).noting(*notes)


def _is_used(column: str) -> bool:
    """Whether an analysis reads a column. A user's own may hold anything."""
    others = ("distinct_seed", "base_method", "budget_rank", "is_own", *_NEEDED, *MODEL_ERRORS)
    return column in (*_USUAL_TEXTS, *_USUAL_NUMBERS, *others) or str(column).startswith("allowed_")
