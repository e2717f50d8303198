"""What rankings, effects and profiles accept: a store, some of its runs, or a table of work."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from symbench.errors import InputError, choose
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.selection import Only, chosen
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import (
    TargetCrossings,
    among_rivals,
    target_ladder,
    to_target,
)
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import MEASURES, Work
from symbench.wording import listed

WorkSource: TypeAlias = Source | Work

_NEEDED = ("problem", "instance", "seed", "method", "hardware", "run_id", "solved")
_USUAL: dict[str, object] = {
    **{"target": 0.0, "known_minimum": True, "descheduled": False, "is_feasible": True},
    **dict.fromkeys(("scheme", "solver", "metric", "retraction", "error", "stops", "interpreter")),
    **dict.fromkeys(("final_gap", "products", *(f"spent_{name}" for name in MEASURES)), np.nan),
    **{"status": "unknown", "settings": "{}"},
}
"""For the columns that a table of work may lack, as one from an earlier release does."""


def as_work(source: WorkSource, measure: str, only: Only, *, ladder: bool, tuned: bool) -> Work:
    """The chosen runs' work. For a store, that is to a ``ladder`` of targets, or to the last."""
    if not tuned:
        return _read(source, measure, only, ladder)
    # Settings are chosen on the whole ladder, so that a profile has the same as a ranking.
    work = tuned_work(_read(source, measure, only, ladder=True), measure)
    is_store = not isinstance(source, pd.DataFrame | Work) or "record_id" in source.columns
    return work.at_last_target() if is_store and not ladder else work


def _read(source: WorkSource, measure: str, only: Only, ladder: bool) -> Work:
    if isinstance(source, Work):
        return source
    if not isinstance(source, pd.DataFrame) or "record_id" in source:
        return Work.of(to_target(source, ladder=ladder, only=only))
    if lacking := [name for name in (*_NEEDED, measure) if name not in source]:
        raise InputError(
            "this needs a store, rows of sb.load(store).runs with their column record_id, or a "
            f"result of to_target with its columns {listed([*_NEEDED, measure])}. The table lacks "
            f"{listed(lacking)}."
        )
    frame = source[chosen(source, only)]
    usual = _USUAL | {"distinct_seed": frame["seed"], "label": frame.get("variant")}
    usual["base_method"] = frame["method"]
    return Work.of(frame.assign(**{n: value for n, value in usual.items() if n not in frame}))


def ladder_work(study: Study, tolerance: float = TOLERANCE) -> Work:
    """The work of a study's runs, to each target of the ladder that ends at ``tolerance``."""
    return Work.of(TargetCrossings(among_rivals(study), target_ladder(tolerance)).frame())


def tuning_measure(tuned: bool | str, shown: Iterable[str | None]) -> str:
    """The measure that chooses settings: the one named, the first of those shown, or seconds."""
    if isinstance(tuned, str):
        return choose("measure to tune by", tuned, MEASURES)
    return next((name for name in shown if name in MEASURES), "seconds")
