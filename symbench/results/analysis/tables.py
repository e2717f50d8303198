"""Tables of medians and quartiles over seeds and repeats."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from symbench.errors import InputError, choose
from symbench.results.analysis.budgets import budget_names
from symbench.results.analysis.selection import Only, of_kind
from symbench.results.analysis.sources import ladder_work, tuning_measure
from symbench.results.analysis.study import Source, Study, is_timing
from symbench.results.analysis.tuning import tuned_study

_ACCURACIES = ["eigenvalue_error", "state_error", "point_error"]
_OVERVIEW = ["iterations", "seconds", "cost", "gradient_norm", "feasibility"]


def table(
    store: Source,
    measures: str | Sequence[str] | None = None,
    *,
    problem: str | None = None,
    wide: bool = False,
    only: Only = None,
    tuned: bool | str = False,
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
    study = Study.of(store, of_kind(problem), only)
    given = store if isinstance(store, pd.DataFrame) else study.results.runs
    numbers = given.select_dtypes("number").set_axis(given["record_id"])
    names = [measures] if isinstance(measures, str) else list(measures or [])
    names = list(dict.fromkeys(choose("measure", name, numbers.columns) for name in names))
    if tuned:
        measure = tuning_measure(tuned, names)
        study = tuned_study(study, ladder_work(study), measure)
    # The values are the caller's, who may have added a column or changed a unit.
    numbers = numbers.loc[~numbers.index.duplicated(), names or numbers.columns]
    values = numbers.loc[study.runs["record_id"]].set_axis(study.runs.index)
    study = replace(study, runs=study.runs.assign(**values))
    if not wide:
        return summarise(study, names) if names else overview(study)
    if len(names) != 1:
        raise InputError(f"a wide table shows exactly one measure, got {names}")
    long = summarise(study, names)
    rows = list(long.columns[: long.columns.get_loc("method")])
    medians = long.pivot(index=rows, columns="method", values=names[0])
    medians = medians[[name for name in study.methods if name in medians]]
    medians = medians.rename_axis(columns=None).reset_index()
    frame = long[rows].drop_duplicates().merge(medians, on=rows)
    frame.attrs = long.attrs | {"measure": names[0]}
    return frame


def overview(study: Study) -> pd.DataFrame:
    measures = _OVERVIEW + [name for name in _ACCURACIES if study.runs[name].notna().any()]
    return summarise(study, measures, spread=False)


def summarise(study: Study, measures: list[str], *, spread: bool = True) -> pd.DataFrame:
    """Make a row for each instance and method.

    The columns ``runs`` and ``status`` count all its runs. The measures are those of the finished
    runs alone.
    """
    study = study.newest_code(on_each_instance=True)
    runs, notes = study.runs, [*study.finished().notes]
    keys = [runs["instance"]]
    if any(map(is_timing, measures)) and runs["hardware"].nunique() > 1:
        keys.append(runs["hardware"])
    if ((budgets := budget_names(runs)) != "").any():
        keys.append(budgets.rename("budget"))
        notes.append("The budgets differ, so compare only the rows that have the same one.")
    keys.append(runs["method"])
    statuses = runs["status"].groupby(keys, sort=False)
    values = runs[measures].where(runs["has_finished"], axis=0).groupby(keys, sort=False)
    columns = {"runs": statuses.size(), "status": statuses.agg(_tally)}
    if "setting" in runs:
        columns = {"setting": runs["setting"].groupby(keys, sort=False).first()} | columns
    for name in measures:
        columns[name] = values[name].median()
        if spread:
            columns[f"{name}_q1"] = values[name].quantile(0.25)
            columns[f"{name}_q3"] = values[name].quantile(0.75)
    frame = pd.DataFrame(columns).reset_index()
    frame.attrs = {"notes": notes}
    return frame


def _tally(statuses: pd.Series) -> str:
    counts = Counter(statuses).most_common()
    return counts[0][0] if len(counts) == 1 else ", ".join(f"{n} {name}" for name, n in counts)
