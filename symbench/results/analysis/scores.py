"""From each run's work to one number per problem and method, on which statistics can be done."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import choose
from symbench.results.analysis.labels import hardware_key, in_order
from symbench.results.analysis.targets import MEASURES, to_target
from symbench.results.store.reading import Store

_OVER_FASTEST, MISSED = 10.0, 2.0
"""A missed target is charged this many times the least work that reached it, or the most that any
run spent on it, whichever is more. The truth is unknown, but above what the run spent."""
_SHORTEST = 1e-6
"""Seconds. A black box whose start is on target has taken none."""


def _without_nullable_type(column: pd.Series) -> pd.Series:
    """pandas' NA is neither true nor false, so NumPy cannot compare with it."""
    plain = getattr(column.dtype, "numpy_dtype", None)
    if plain is None or plain.kind not in "fiub":
        return column
    return column.astype(float if column.hasnans else plain)


def as_work(work: pd.DataFrame | Store, *, ladder: bool) -> pd.DataFrame:
    """A store's work, or a table of it. One that symbench 0.1 made lacks the newer columns."""
    if not isinstance(work, pd.DataFrame):
        return to_target(work, ladder=ladder)
    work = work.apply(_without_nullable_type)
    usual: dict[str, Any] = {"target": 0.0, "known_minimum": True, "descheduled": False}
    usual |= {"error": None, "is_feasible": True, "final_gap": np.nan}
    usual |= {f"spent_{name}": np.nan for name in MEASURES}
    return work.assign(
        **{n: v for n, v in {**usual, "distinct_seed": work["seed"]}.items() if n not in work}
    )


@dataclass(frozen=True)
class WorkMatrix:
    """A row per problem and target, a column per method, and the median over repeats inside."""

    values: pd.DataFrame
    """Infinite where the target was missed."""
    spent: pd.Series
    """The most that a run which missed the row's target spent."""
    known: pd.Series
    """Whether the row's minimum is known."""
    notes: list[str]

    @classmethod
    def of(cls, work: pd.DataFrame, measure: str, *, complete: bool = True) -> "WorkMatrix":
        """A method that was not run is not unsolved.

        So with ``complete``, methods that cover under half as many rows as the widest are left
        out, and then the rows that a remaining method lacks.
        """
        measure = choose("measure", measure, MEASURES)
        keys = ["instance", "distinct_seed", *hardware_key(work, [measure]), "target"]
        notes, every = [], set(work["method"])
        work = work.dropna(subset=measure)
        if uncounted := in_order(every - set(work["method"])):
            notes.append(f"These have no count of {measure}: {', '.join(uncounted)}.")
        values = work.groupby([*keys, "method"], sort=False)[measure].median().unstack("method")
        if complete and len(values):
            coverage = values.count()
            methods = in_order(coverage.index[2 * coverage > coverage.max()])
            if left_out := in_order(set(values.columns) - set(methods)):
                notes.append(
                    f"Not run on enough of these problems to compare: {', '.join(left_out)}."
                )
            whole = values[methods].dropna()
            if incomplete := _problems(values) - _problems(whole):
                same = " on the same hardware" if "hardware" in keys else ""
                notes.append(
                    f"{incomplete} problems are left out, as not every method ran them{same}."
                )
            values = whole
        work = work[work["method"].isin(values.columns)]
        if measure != "seconds":
            values = values.clip(lower=1)  # A count of 0 has no ratio.
        elif disturbed := work.loc[work["descheduled"].eq(True), "run_id"].nunique():
            notes.append(f"{disturbed} runs lost the CPU while they were timed: see descheduled.")
        rows = work.assign(spent=work[f"spent_{measure}"].mask(work["solved"])).groupby(keys)
        spent, known = rows["spent"].max(), rows["known_minimum"].any()
        return cls(values, spent.reindex(values.index), known.reindex(values.index), notes)

    def fair(self) -> pd.DataFrame:
        """The values without the targets that say nothing, or that luck has set.

        With no known minimum, the method that ends lowest sets the targets. Where it alone reaches
        one, that counts only if it does so on more than one problem.
        """
        reached = np.isfinite(self.values)
        alone = reached[(reached.sum(axis=1) == 1) & ~self.known.astype(bool)]
        lucky = [method for method in alone if _problems(alone[alone[method]]) == 1]
        luck = alone.index[alone[lucky].any(axis=1)] if reached.shape[1] > 1 else alone.index[:0]
        return self.values[reached.any(axis=1)].drop(luck)

    def scores(self) -> pd.DataFrame:
        """A row per problem: the mean over its targets of the logarithm of each method's work."""
        values = self.fair()
        finite = values.where(np.isfinite(values))
        most = np.fmax(finite.max(axis=1), self.spent.reindex(values.index))
        charge = np.maximum(_OVER_FASTEST * finite.min(axis=1), MISSED * most)
        logs = np.log(values.mask(np.isinf(values), charge, axis=0).clip(lower=_SHORTEST))
        # One problem on two kinds of hardware is still one problem.
        return logs.groupby(level=["instance", "distinct_seed"], sort=False).mean()


def _problems(values: pd.DataFrame) -> int:
    return len(values.index.droplevel("target").unique())
