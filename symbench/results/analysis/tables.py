"""Tables of medians and quartiles over seeds and repeats."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from symbench.errors import InputError, choose
from symbench.results.analysis.labels import hardware_key, in_order, labelled
from symbench.results.store.reading import Store, as_results

_ACCURACIES = ["eigenvalue_error", "state_error", "point_error"]
_OVERVIEW = ["iterations", "seconds", "cost", "gradient_norm", "feasibility"]


def table(
    store: Store,
    measures: str | Sequence[str] | None = None,
    *,
    problem: str | None = None,
    wide: bool = False,
) -> pd.DataFrame:
    """A row per instance and method.

    With no ``measures`` it holds the medians of the usual ones. Each named measure gives its
    median and quartiles. ``wide`` turns one measure's medians into a column per method. Times
    from different hardware get separate rows.
    """
    runs = labelled(as_results(store), problem)
    names = [measures] if isinstance(measures, str) else list(measures or [])
    numeric = runs.select_dtypes("number").columns
    names = list(dict.fromkeys(choose("measure", name, numeric) for name in names))
    if not wide:
        return summarise(runs, names) if names else overview(runs)
    if len(names) != 1:
        raise InputError(f"a wide table shows exactly one measure, got {names}")
    long, rows = summarise(runs, names), ["instance", *hardware_key(runs, names)]
    medians = long.pivot(index=rows, columns="method", values=names[0])
    medians = medians[in_order(medians.columns)].rename_axis(columns=None).reset_index()
    return long[rows].drop_duplicates().merge(medians, on=rows)


def overview(runs: pd.DataFrame) -> pd.DataFrame:
    measures = _OVERVIEW + [name for name in _ACCURACIES if runs[name].notna().any()]
    return summarise(runs, measures, spread=False)


def summarise(runs: pd.DataFrame, measures: list[str], *, spread: bool = True) -> pd.DataFrame:
    groups = runs.groupby(["instance", *hardware_key(runs, measures), "method"], sort=False)
    columns = {"runs": groups.size(), "status": groups["status"].agg(_tally)}
    for name in measures:
        columns[name] = groups[name].median()
        if spread:
            columns[f"{name}_q1"] = groups[name].quantile(0.25)
            columns[f"{name}_q3"] = groups[name].quantile(0.75)
    return pd.DataFrame(columns).reset_index()


def _tally(statuses: pd.Series) -> str:
    counts = Counter(statuses).most_common()
    return counts[0][0] if len(counts) == 1 else ", ".join(f"{n} {name}" for name, n in counts)
