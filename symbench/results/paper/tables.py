"""The paper's tables in their own layout, with each published row under ours."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import choose
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.question import Only, Question
from symbench.results.analysis.study import Source, Study
from symbench.results.paper import published
from symbench.results.paper.published import as_in_paper, on_one_hardware, paper_runs

Rows = Iterator[dict[str, object]]


def paper_table(store: Source, name: str, *, only: Only = None) -> pd.DataFrame:
    """Set our results beside one of the paper's tables.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    name
        "eigenvalues", "step-cost", "wave", "sine-gordon", "schroedinger", "vlasov" or "deim".
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.

    Returns
    -------
    pandas.DataFrame
        Each published row under ours. Ours are medians over the runs at the paper's settings,
        and are empty where there are none.

    Raises
    ------
    InputError
        If the name is unknown, or the store or the selection is unusable.

    Examples
    --------
    >>> sorted(set(sb.paper_table("results/demo", "eigenvalues")["source"]))
    ['ours', 'paper']
    """
    return build_table(
        paper_runs(Analysis(store, Question(only)).study), choose("table", name, TABLES)
    )


def build_table(study: Study, name: str) -> pd.DataFrame:
    """Build one of the paper's tables. ``study`` is a result of ``paper_runs``."""
    frame = pd.DataFrame(TABLES[name](study.runs))
    ours = frame[frame["source"] == "ours"].select_dtypes(float)
    frame.attrs["filled"] = float(ours.notna().to_numpy().mean())
    missing = [] if frame.attrs["filled"] else ["The store has no run at this table's settings."]
    frame.attrs["notes"] = [*missing, *study.notes]
    return frame


def _median(runs: pd.DataFrame, scheme: str, column: str) -> float:
    values = runs.loc[runs["scheme"] == scheme, column].dropna()
    return float(values.median()) if len(values) else np.nan


def _both(keys: dict[str, Any], columns: list[str], ours: Any, paper: Any) -> Rows:
    """Yield our row of a table, and then the paper's. ``keys`` are their first columns."""
    for source, values in (("ours", ours), ("paper", paper)):
        yield {**keys, "source": source, **dict(zip(columns, map(float, values), strict=True))}


def _eigenvalues(runs: pd.DataFrame) -> Rows:
    runs, exact = as_in_paper(runs, "spsd"), [0, 0, 3, 4, 5]
    columns = [*(f"d{j} - {d}" for j, d in enumerate(exact, 1)), "l1 error", "cost error"]
    for scheme, (offsets, *errors) in published.EIGENVALUES.items():
        found = runs.loc[runs["scheme"] == scheme, "eigenvalues"].dropna().tolist()
        ours = [*(np.median(found, axis=0) - exact if found else [np.nan] * 5)]
        ours += [_median(runs, scheme, name) for name in ("eigenvalue_error", "cost_error")]
        yield from _both({"scheme": scheme}, columns, ours, [*1e-15 * np.array(offsets), *errors])


def step_runs(runs: pd.DataFrame, k: int | None) -> pd.DataFrame:
    """The runs behind the time-per-step table. A step's time does not need the full budget."""
    timed = on_one_hardware(as_in_paper(runs, "spsd", steps=1, k=None))
    return timed if k is None else timed[timed["k"] == k]


def _step_cost(runs: pd.DataFrame) -> Rows:
    retractions = ["Cayley", "QGeo", "SR"]
    for (k, metric), paper in published.STEP_SECONDS.items():
        timed = step_runs(runs, k)
        ours = [_median(timed, name + metric, "seconds_per_iteration") for name in retractions]
        yield from _both({"k": k, "metric": metric}, retractions, ours, paper)


def _errors(runs: pd.DataFrame, bases: list[str]) -> dict[str, float]:
    return {
        f"{published.BASES[basis]} {label}": _median(runs, basis, column)
        for basis in bases
        for label, column in (("RE_x", "state_error"), ("RE_H", "own_energy_error"))
    }


def _reduction(kind: str, runs: pd.DataFrame) -> Rows:
    for k, paper in published.REDUCTION[kind].items():
        bases = list(published.BASES)[: len(paper) // 2]
        found = as_in_paper(runs, kind, k=k)
        ours = _errors(found, bases)
        timed = on_one_hardware(
            found[found["scheme"].isin(bases)].dropna(subset="accelerating_factor")
        )
        ours["a.a.f."] = timed["full_seconds"].mean() / timed["reduced_seconds"].mean()
        yield from _both({"k": k}, list(ours), ours.values(), paper)


def _deim(runs: pd.DataFrame) -> Rows:
    plain = published.REDUCTION["vlasov"][6][:-1]
    for deim, paper in (("psd", plain), ("structure-preserving", published.STRUCTURE_PRESERVING)):
        ours = _errors(as_in_paper(runs, "vlasov", deim=deim), list(published.BASES))
        yield from _both({"DEIM": deim}, list(ours), ours.values(), paper)


TABLES: dict[str, Callable[[pd.DataFrame], Rows]] = {
    "eigenvalues": _eigenvalues,
    "step-cost": _step_cost,
    **{kind: partial(_reduction, kind) for kind in published.REDUCTION},
    "deim": _deim,
}
