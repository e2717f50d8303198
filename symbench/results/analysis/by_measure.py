"""Another measure than the cost along each run, and targets on it: ``--by``.

The gradient norm is in the history. Every other measure comes from the run's checkpoints, or for a
direct method from its one point.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from symbench.arrays import EPS, Array
from symbench.errors import InputError, choose
from symbench.results.analysis.measures import MEASURES, is_timing
from symbench.results.analysis.question import Question
from symbench.results.analysis.study import Study
from symbench.results.store.reading import Batch, own_measures
from symbench.results.store.record import DIRECT_SOLVER, decode_measures
from symbench.results.store.schema import ASSESSMENT_COLUMNS

IN_HISTORY = "gradient_norm"
VALUE = "value"
"""The column of a batch that holds the measure, whatever its name."""
_BUILT_IN = [name for name in ASSESSMENT_COLUMNS if name != "eigenvalues" and not is_timing(name)]
_SHARE_OF_DECADES = 0.9
"""Where no run reaches the tolerance, the last target lies this share of the way from the start to
the lowest value found, in the logarithm. The lowest value itself is partly one run's luck."""


def checkpointed_measures(study: Study) -> list[str]:
    """The measures that some of a study's runs have along the way."""
    return _measures_of(study.runs[study.runs["has_checkpoints"].eq(True)])


def with_measure(study: Study, name: str) -> tuple[Study, str]:
    """The runs that have a measure along the way, and its usual spelling."""
    name = choose("measure to set targets on", name, [IN_HISTORY, *_measures_of(study.runs)])
    if name == IN_HISTORY:
        return study, name
    instances = study.runs.loc[_final_values(study.runs, name).notna(), "instance"].unique()
    study = study.without(~study.runs["instance"].isin(instances), f"the problem has no {name}")
    runs = study.runs
    has_steps = (runs["solver"] != DIRECT_SOLVER) & ~runs["has_failed"]
    is_lacking = has_steps & runs["has_checkpoints"].ne(True)
    if has_steps.any() and is_lacking.equals(has_steps):
        raise InputError(
            f"these runs have {name} only at their ends. To have it along the way, run the suite "
            "again with checkpoints = true."
        )
    return study.without(is_lacking, "no checkpoints", is_important=True), name


def batches_by(
    study: Study, runs: pd.DataFrame, name: str, columns: Sequence[str]
) -> Iterator[Batch]:
    """Yield some runs' rows, with these columns of the history and the measure's VALUE."""
    is_along = runs["has_checkpoints"].eq(True) | (name == IN_HISTORY)
    dataset = "history" if name == IN_HISTORY else "checkpoints"
    source = name if name in (IN_HISTORY, *_BUILT_IN) else "measures"
    wanted = list(dict.fromkeys([*columns, source]))
    for batch in study.batches(dataset, wanted, runs.loc[is_along, "record_id"]):
        values = batch.columns[source]
        if source == "measures":
            values = np.array([decode_measures(text or "{}").get(name) for text in values], float)
        yield batch._replace(columns=batch.columns | {VALUE: values})
    # A direct method has no checkpoints. Its row in runs serves as a history of one row.
    ends = runs[~is_along & (runs["solver"] == DIRECT_SOLVER)]
    if len(ends):
        in_runs: dict[str, str] = {}
        for measure in MEASURES.values():
            in_runs.update(zip(measure.in_history, measure.in_runs, strict=True))
        rows = {column: ends[in_runs.get(column, column)].to_numpy(float) for column in columns}
        rows[VALUE], places = _final_values(ends, name).to_numpy(), np.arange(len(ends))
        yield Batch(ends["record_id"].tolist(), places, places + 1, rows)


def scales_and_exponents(study: Study, question: Question, name: str) -> tuple[Array, Array]:
    """Each run's scale s and exponent a. The target t stands for the measure's value s·tᵃ.

    s is the value at the start. a is 1, unless no run on the problem falls to the tolerance, and 0
    if none falls at all. All the store's runs count, so that a selection moves no target.
    """
    if question.absolute:
        return np.ones(len(study.runs)), np.ones(len(study.runs))
    runs = study.all_runs[study.all_runs["instance"].isin(study.runs["instance"].unique())]
    runs = runs[(runs["code_age"] == 0) | runs.index.isin(study.newest_code().runs.index)]
    first, lowest, highest = _extremes(replace(study, runs=runs), name)
    problem = [runs["instance"], runs["distinct_seed"]]
    # A direct method has no start. It takes that of its rivals, or else the highest value found.
    first = first.where(np.isfinite(first) & (runs["solver"] != DIRECT_SOLVER))
    start = first.fillna(first.groupby(problem).transform("max"))
    start = start.fillna(highest.groupby(problem).transform("max"))
    if (lowest < 0).any():
        raise InputError(
            f"{name} has negative values, so it has no decades to fall by. Set absolute targets."
        )
    with np.errstate(all="ignore"):
        fall = np.log((lowest / start).groupby(problem).transform("min"))
        exponent = (_SHARE_OF_DECADES * fall / np.log(question.tolerance or EPS)).clip(0, 1)
    return start[study.runs.index].to_numpy(), exponent[study.runs.index].fillna(1).to_numpy()


def _extremes(study: Study, name: str) -> list[pd.Series]:
    """Each run's first value, and its lowest and highest finite ones."""
    runs, found = study.runs[~study.runs["has_failed"]], {}
    for batch in batches_by(study, runs, name, []):
        for record, start, end in zip(batch.records, batch.starts, batch.ends, strict=True):
            values = batch.columns[VALUE][start:end]
            finite = values[np.isfinite(values)]
            lowest, highest = (finite.min(), finite.max()) if len(finite) else (np.nan, np.nan)
            found[record] = values[0], lowest, highest
    table = pd.DataFrame.from_dict(found, "index", float, range(3)).reindex(study.runs["record_id"])
    return [column.set_axis(study.runs.index) for _, column in table.items()]


def _measures_of(runs: pd.DataFrame) -> list[str]:
    return [*(name for name in _BUILT_IN if runs[name].notna().any()), *own_measures(runs)]


def _final_values(runs: pd.DataFrame, name: str) -> pd.Series:
    if name in _BUILT_IN:
        return runs[name]
    return own_measures(runs).reindex(index=runs.index, columns=[name])[name]
