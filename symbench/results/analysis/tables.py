"""Tables of medians and quartiles over seeds and repeats."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, choose
from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.budgets import budget_names
from symbench.results.analysis.measures import is_timing
from symbench.results.analysis.notes import IMPORTANT, Note
from symbench.results.analysis.question import ABOUT_RUNS, ABOUT_TARGETS, Only, Question
from symbench.results.analysis.study import Source, Study
from symbench.results.store.frames import first_rows, group_numbers, with_usual_texts

_ACCURACIES = ["eigenvalue_error", "state_error", "test_error", "point_error"]
_OVERVIEW = ["iterations", "seconds", "cost", "gradient_norm", "feasibility"]
_COMPACT = ["iterations", "products", "seconds", "cost", "gradient_norm", "feasibility"]
_OWN_COLUMNS = ("budget", "setting", "runs")
"""A table has these of its own, and the runs do not. A plug-in's measure may have such a name."""


def table(
    store: Source,
    measures: str | Sequence[str] | None = None,
    *,
    problem: str | None = None,
    wide: bool = False,
    only: Only = None,
    tuned: bool | str = False,
    compact: bool = False,
    **question: Any,
) -> pd.DataFrame:
    """Give the medians of the finished runs of each instance and method.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    measures
        Numeric columns of the runs, each of which gives its median and quartiles. By default,
        the medians of the usual ones.
    problem
        The one kind of problem to keep.
    wide
        Whether to turn one measure's medians into a column per method.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to show tuned methods, as in :func:`ranking`. It may name the measure of work that
        chooses the settings. Otherwise that is the first among ``measures``, or else "seconds".
    compact
        Whether to give just a line of medians for each method, as a paper does. By default, those
        are of the steps, products, time, cost, gradient norm and feasibility. The methods that
        converged come first, by their time, and then the others, by their cost. With
        ``measures``, the first of those gives the order.
    **question
        The other keywords of the question. Those that set targets need ``tuned``.

    Returns
    -------
    pandas.DataFrame
        A row per instance and method. Where budgets differ, or the hardware does for a time, a
        column ``budget`` or ``hardware`` keeps the runs apart. ``attrs["notes"]`` says what was
        left out.

    Raises
    ------
    InputError
        If a measure is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> table = sb.table("results/demo", ["seconds", "iterations"], problem="spsd")
    """
    asked = Question.of(only=only, tuned=tuned, **question)
    asked.refuse_all_but([*ABOUT_RUNS, "tuned", *(ABOUT_TARGETS if tuned else ())], "this table")
    analysis = Analysis(store, asked).of_kind(problem)
    study = analysis.study
    # The values are the caller's, who may have added a column or changed a unit.
    numbers = study.loaded_runs(store if isinstance(store, pd.DataFrame) else None)
    numbers = numbers.select_dtypes("number")
    names = [measures] if isinstance(measures, str) else list(measures or [])
    names = list(dict.fromkeys(choose("measure", name, numbers.columns) for name in names))
    if wide and (compact or len(names) != 1):
        raise InputError(f"a wide table shows exactly one measure and is not compact, got {names}")
    study.require_comparable(names)
    study = analysis.tuned_study(names)
    shown = names or (_comparable(study, _COMPACT) if compact else _overview_measures(study))
    numbers = numbers.loc[~numbers.index.duplicated(), numbers.columns.intersection(shown)]
    values = numbers.loc[study.runs["record_id"]].set_axis(study.runs.index)
    values = pd.DataFrame(
        {name: (values if name in values else study.runs)[name] for name in shown}
    )
    frame = _summary(study, values, spread=bool(names) and not (compact or wide))
    if compact:
        value_columns = list(frame.columns[frame.columns.get_loc("status") + 1 :])
        return _compact(frame, value_columns, sorts_by_first=bool(names))
    return _widened(frame, study, names[0]) if wide else frame


def overview(study: Study) -> pd.DataFrame:
    """The medians of the usual measures."""
    return _summary(study, study.runs[_overview_measures(study)], spread=False)


def _compact(summary: pd.DataFrame, measures: list[str], sorts_by_first: bool) -> pd.DataFrame:
    """Drop the rows without values, and put the best of each group of rows first."""
    rows = summary.dropna(subset=measures, how="all")
    keys = {"group": group_numbers(rows[rows.columns[: rows.columns.get_loc("method")]])}
    if sorts_by_first:
        keys["first measure"] = rows[measures[0]]
    else:
        # Converged runs tie on the cost, so they come first and are sorted by their work.
        keys["cost"] = rows["cost"].mask(rows["status"] == "converged", -np.inf)
        keys["work"] = rows["seconds" if "seconds" in rows else "products"]
    order = pd.DataFrame(keys, rows.index).sort_values(list(keys), kind="stable").index
    return rows.loc[order].drop(columns=["runs", "status"]).reset_index(drop=True)


def _overview_measures(study: Study) -> list[str]:
    accuracies = [name for name in _ACCURACIES if study.runs[name].notna().any()]
    return _comparable(study, _OVERVIEW) + accuracies


def _comparable(study: Study, measures: list[str]) -> list[str]:
    """Put products in place of seconds, if outside methods were timed on other hardware."""
    if not study.why_no_times():
        return measures
    return list(dict.fromkeys("products" if is_timing(name) else name for name in measures))


def _summary(study: Study, values: pd.DataFrame, *, spread: bool) -> pd.DataFrame:
    """Make a row for each instance and method, from ``values`` that are indexed as its runs are.

    The columns ``runs`` and ``status`` count all its runs. The measures are those of the finished
    runs alone.
    """
    study = study.newest_code(on_each_instance=True)
    runs, finished = study.runs, study.finished()
    keys, notes = runs[["instance"]], list(finished.with_caveats(values).notes)
    if any(map(is_timing, values)) and runs["hardware"].nunique() > 1:
        keys = keys.assign(hardware=runs["hardware"])
    if ((budgets := budget_names(runs)) != "").any():
        keys = keys.assign(budget=budgets)
        note = "The budgets differ, so compare only the rows that have the same one."
        notes.append(Note(note, IMPORTANT))
    keys = keys.assign(method=runs["method"])
    row = group_numbers(keys)
    if "setting" in runs:
        keys = keys.assign(setting=runs["setting"])
    frame = with_usual_texts(keys.iloc[first_rows(row)], list(keys)).reset_index(drop=True)
    frame = frame.assign(runs=np.bincount(row), status=_tallies(runs["status"], row))

    values = values.loc[runs.index].where(runs["has_finished"], axis=0)
    if "feasibility" in values:
        # For a method that leaves the manifold, show its own point, and not the projection.
        values["feasibility"] = values["feasibility"].mask(
            runs["has_finished"] & (runs["raw_feasibility"] > FEASIBILITY), runs["raw_feasibility"]
        )
    for name, column in values.items():
        grouped = column.groupby(row)
        if name in _OWN_COLUMNS:
            name = f"{name}_measured"
        frame[name] = grouped.median()
        if spread:
            frame[f"{name}_q1"] = grouped.quantile(0.25)
            frame[f"{name}_q3"] = grouped.quantile(0.75)
    frame.attrs = {"notes": notes}
    return frame


def _tallies(statuses: pd.Series, row: Any) -> list[str]:
    """For each row of a table, its runs' one status, or else how many had each."""
    counts: dict[int, list[tuple[int, str]]] = {}
    for (place, status), count in statuses.groupby([row, statuses], sort=False).size().items():
        counts.setdefault(place, []).append((count, status))
    ordered = (sorted(found, key=lambda pair: -pair[0]) for found in counts.values())
    return [
        found[0][1] if len(found) == 1 else ", ".join(f"{n} {status}" for n, status in found)
        for found in ordered
    ]


def _widened(long: pd.DataFrame, study: Study, measure: str) -> pd.DataFrame:
    """Turn a summary of one measure into a column for each method."""
    rows = list(long.columns[: long.columns.get_loc("method")])
    medians = long.pivot(index=rows, columns="method", values=long.columns[-1])
    medians = medians[[name for name in study.methods if name in medians]]
    medians = medians.rename_axis(columns=None).reset_index()
    frame = long[rows].drop_duplicates().merge(medians, on=rows)
    frame.attrs = long.attrs | {"measure": measure}
    return frame
