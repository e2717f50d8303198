"""The table that ``to_target`` returns, and the way back from any selection of its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.errors import InputError
from symbench.results.analysis.caveats import thinned_note
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.question import ABOUT_TARGETS, Question
from symbench.results.analysis.selection import chosen
from symbench.results.analysis.study import Study
from symbench.results.analysis.work import COLUMNS, Work
from symbench.results.store.frames import first_rows, group_numbers, with_usual_texts
from symbench.results.store.identity import varying_columns
from symbench.wording import listed

_TO_SELECT_BY = ["suite", "n", "k", "parameters", "options"]
_NEEDED = ("problem", "instance", "seed", "method", "hardware", "run_id")
_STAND_INS = {"distinct_seed": "seed", "base_method": "method", "label": "variant"}
"""A table of an earlier release, or of the user's own, may have only the second of each pair."""
_INTERNAL = ("place", "is_shared")


def is_table_of_work(table: pd.DataFrame) -> bool:
    """Whether a table is to be taken for one of work, and not for rows of a store's runs."""
    return "record_id" not in table


def as_table(work: Work, study: Study) -> pd.DataFrame:
    """A row for each run and target."""
    runs = study.runs.loc[work["place"]]
    names = [name for name in COLUMNS if name not in _INTERNAL]
    table = pd.DataFrame({name: work[name] for name in names}, runs.index)
    table.insert(names.index("status") + 1, "run_id", runs["run_id"])
    table = table.astype({name: bool for name in names if isinstance(COLUMNS[name], bool)})
    table = table.join([runs[_TO_SELECT_BY], varying_columns(runs)])
    table = with_usual_texts(table, [*work.texts, "run_id", "suite", "parameters", "options"])
    table = table.iloc[np.arange(len(runs)).repeat(len(work.targets))].reset_index(drop=True)
    table = table.assign(
        target=np.tile(work.targets, len(runs)),
        **{name: needed.ravel() for name, needed in work.needed.items()},
        solved=np.isfinite(work.needed["seconds"]).ravel(),
    )
    given = work.question.given()
    table.attrs = {
        "notes": [*work.notes, *filter(None, [thinned_note(work)])],
        "targets": {name: given[name] for name in ABOUT_TARGETS if name in given},
    }
    return table


def from_table(table: pd.DataFrame, question: Question) -> Work:
    """Undo :func:`as_table`, for any selection of its rows, or for a table of the user's own."""
    if lacking := [name for name in _NEEDED if name not in table]:
        raise InputError(
            "this needs a store, rows of sb.load(store).runs with their column record_id, or a "
            f"result of to_target with its columns {listed(_NEEDED)}. The table lacks "
            f"{listed(lacking)}."
        )
    usable = ["only", "tuned", "over", "baseline"]
    question.refuse_all_but(usable, "a table of work, whose targets are set,")
    question = replace(question, **table.attrs.get("targets", {}))
    if "is_own" in table and table["is_own"].eq(False).any():
        question = replace(question, against=("outside results",))
    notes, table = table.attrs.get("notes", ()), table[chosen(table, question.only)]

    given = table["target"].to_numpy(float) if "target" in table else np.zeros(len(table))
    negated_targets, column = np.unique(-given, return_inverse=True)
    # A table that was put together from several may have one run twice.
    run = group_numbers(table[list(_NEEDED)])
    turn = pd.Series(run).groupby([run, column]).cumcount()
    row = group_numbers(pd.DataFrame({"run": run, "turn": turn}))
    runs, needed = table.iloc[first_rows(row)], {}
    for name in MEASURES.keys() & set(table):
        needed[name] = np.full((len(runs), len(negated_targets)), np.nan)
        needed[name][row, column] = table[name].to_numpy(float, na_value=np.nan)

    for name, stand_in in _STAND_INS.items():
        if name not in runs and stand_in in runs:
            runs = runs.assign(**{name: runs[stand_in]})
    return Work.of(runs, 0.0 - negated_targets, needed, question).noting(*notes)
