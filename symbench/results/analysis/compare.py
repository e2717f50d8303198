"""Changes in speed, work and accuracy between two stores."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchWarning
from symbench.results.analysis.budgets import ALLOWANCES, budget_names
from symbench.results.analysis.caveats import declared_note
from symbench.results.analysis.intervals import ROUNDING_SPREAD, ROUNDING_WEIGHT, from_sums
from symbench.results.analysis.measures import MEASURES, SLOWDOWN
from symbench.results.analysis.notes import left_out_note
from symbench.results.analysis.question import ABOUT_TARGETS, Only, Question
from symbench.results.analysis.scores import TIMES_MOST_SPENT
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.targets import TargetCrossings, target_ladder
from symbench.results.analysis.work import MOST_DESCHEDULED, Work
from symbench.results.store.frames import first_rows, group_numbers, with_usual_texts
from symbench.wording import counted

ALL_INSTANCES, ALL_METHODS = "(all instances)", "(all methods)"
_COLUMNS = "instance budget method measure pairs old new ratio low high verdict"
_KEYS = ["instance", "budget", "method"]
_RUN_APART_FROM_BUDGET = ["instance", "method", "seed", "repeat"]
_OF_BOTH = (
    "run_id has_finished hardware host_workers reference_seconds seconds setup_seconds "
    "descheduled evaluations"
)
_OF_NEW = [*_RUN_APART_FROM_BUDGET, "distinct_seed", "budget_rank", *ALLOWANCES.values()]
_THINNED = "A thinned history does not show the time of single steps, so those are not compared."
_CORRECTED = "A ratio of times is corrected for the speed that the core had during each run."
_NOT_TIMED = "failed or diverged in either store, so only the status is compared"
_ERRORS = [
    "cost_error",
    "point_error",
    "eigenvalue_error",
    "state_error",
    "test_error",
    "feasibility",
]
_UNCLEAR, _OUTWEIGHED = "no clear change", "cheaper steps, but more work"
_FEWEST_STEPS = 5
"""Fewer have no lower quartile to speak of."""
_TIME_SPREAD, _ERROR_SPREAD = 0.1, 1.0
"""How far the logarithms of a time, and of an error, typically differ between stores."""
_WHOLE_RUN_NOISE = 3
"""A run's whole time has no quartile to steady it, so it scatters this many times as much."""
_SHORT_SETUP = 0.05
"""Seconds added to both set-up times before their ratio is taken. First calls take about this."""
_ERROR_THRESHOLD = 2.0
_ROUNDING = 1e-12
"""Added to both errors before their ratio is taken, so that noise near zero is no change."""


def compare(
    old: Source, new: Source, *, threshold: float = SLOWDOWN, only: Only = None, **question: Any
) -> pd.DataFrame:
    """Pair the runs of two stores, and give new / old for each instance, method and measure.

    Parameters
    ----------
    old, new
        Each a store's path, loaded results, or a selection of the rows of their ``runs``.
    threshold
        The smallest ratio of times or of work that counts as a change.
    only
        The runs to keep in both, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    **question
        The keywords of the question that set the targets, such as ``tolerance``.

    Returns
    -------
    pandas.DataFrame
        A row per comparison. Its verdict is "regression" if the whole 95% interval of a time,
        or of the work to reach a target, is above ``threshold``, an error's is above 2, or a
        run newly fails or diverges. Times from different hardware get no verdict. Nor do
        whole times whose slower side was mostly descheduled.

    Raises
    ------
    InputError
        If the stores have no run in common, or one of them or the selection is unusable.

    Examples
    --------
    >>> "regression" in set(sb.compare("results/demo", "results/demo")["verdict"])
    False
    """
    if not threshold >= 1:
        raise InputError(f"threshold is a ratio of at least 1, got {threshold}")
    asked = Question.of(only=only, **question)
    asked.refuse_all_but(["only", *set(ABOUT_TARGETS) - {"by"}], "compare")
    # No Analysis, which would warn of stale runs: old code is what is being compared.
    first, second = (
        Study.of(store).selected(asked.only).newest_code(on_each_instance=True).applicable()
        for store in (old, new)
    )
    pairs = _paired(first, second, asked)
    noise = _add_slowdowns(pairs)
    timed = pairs[pairs["finished_both"]]
    # Two tests for each row: of the step and of the work, and of the whole run and of its set-up.
    family = 2 * (len(timed[_KEYS].drop_duplicates()) + timed["method"].nunique())
    tests = _Tests(threshold, noise, family)

    # First the rows for each method on each instance, in the order of the runs.
    each = pd.concat([*tests.speed(timed), *_errors(pairs)])
    places = pd.MultiIndex.from_frame(pairs[_KEYS].drop_duplicates())
    each = each.iloc[
        np.argsort(places.get_indexer(pd.MultiIndex.from_frame(each[_KEYS])), kind="stable")
    ]
    # Then those for set-ups, which all methods share, and for each method over all instances.
    builds = timed.drop_duplicates(["instance", "seed"]).assign(budget="", method=ALL_METHODS)
    longest = pairs.sort_values("budget_rank").drop_duplicates(_RUN_APART_FROM_BUDGET).sort_index()
    is_wide = longest.groupby("method")["instance"].transform("nunique") > 1
    together = longest[is_wide & longest["finished_both"]].assign(instance=ALL_INSTANCES, budget="")
    overall = pd.concat(tests.speed(together))
    overall = overall.iloc[np.argsort(group_numbers(overall[["method"]]), kind="stable")]
    setups = tests.times(builds, "setup_seconds", _WHOLE_RUN_NOISE)
    frame = pd.concat([each, setups, overall], ignore_index=True)[_COLUMNS.split()]
    frame = with_usual_texts(frame, [*_KEYS, "measure", "verdict"])
    frame = frame if frame["budget"].ne("").any() else frame.drop(columns="budget")
    unfinished = pairs.loc[~pairs["finished_both"], "method"]
    frame.attrs["notes"] = [
        *(f"In the old store, {note}" for note in first.notes),
        *(f"In the new store, {note}" for note in second.notes),
        *([_THINNED] if first.runs["thinned"].any() or second.runs["thinned"].any() else []),
        *([left_out_note(unfinished, _NOT_TIMED)] if len(unfinished) else []),
        *filter(None, [declared_note(Work.without_targets(pd.concat([first.runs, second.runs])))]),
        *_repeat_and_correction_notes(timed),
    ]
    return frame


def _repeat_and_correction_notes(pairs: pd.DataFrame) -> Iterator[str]:
    """Count the runs with unchanged evaluations, and say if ratios of times were corrected."""
    if len(pairs):
        same = (pairs["evaluations"] == pairs["evaluations_old"]).sum()
        yield f"The number of evaluations is unchanged in {same:,} of {counted(len(pairs), 'run')}."
    if (pairs["seconds_slowdown"] - pairs["seconds_raw_slowdown"]).abs().gt(0).any():
        yield _CORRECTED


def _paired(first: Study, second: Study, question: Question) -> pd.DataFrame:
    """A row for each run that both stores have, with the old store's columns ending in _old."""
    columns = [*_OF_BOTH.split(), *_ERRORS]
    before = first.runs[columns].assign(place=first.runs.index, step_time=_step_times(first))
    after = second.runs[[*columns, *_OF_NEW]].assign(
        place=second.runs.index, step_time=_step_times(second)
    )
    pairs = after.merge(before, on="run_id", suffixes=("", "_old"))
    if pairs.empty:
        raise InputError("the two stores have no run in common. Run the same suite into both.")
    if alone := len(before) + len(after) - 2 * len(pairs):
        _warn(f"{alone:,} runs are in only one of the stores, and are not compared")
    pairs["finished_both"] = pairs["has_finished"] & pairs["has_finished_old"]
    pairs["same_hardware"] = (pairs["hardware"] == pairs["hardware_old"]) | ~pairs["finished_both"]
    if not pairs["same_hardware"].all():
        old, new = pairs.loc[~pairs["same_hardware"], ["hardware_old", "hardware"]].iloc[0]
        _warn(f"the hardware differs ({old}; {new}), so those times get no verdict")
    if abs(pairs["host_workers"] - pairs["host_workers_old"]).ge(1).mean() > 0.5:
        _warn("the stores were made with different numbers of workers per host, which shifts times")
    pairs["work_old"], pairs["work"] = _work(first, second, pairs, question)
    problem = group_numbers(pairs[["instance", "distinct_seed"]])
    return pairs.assign(budget=budget_names(pairs), problem=problem)


def _step_times(study: Study) -> pd.Series:
    """Each run's seconds per iteration, from the lower quartile of its time per evaluation.

    Other work on a machine only ever adds time, so that is far steadier than the mean.
    """
    records, evaluations = study.runs["record_id"], MEASURES["evaluations"]
    whole = records[~study.runs["thinned"]]
    step_times: dict[str, float] = {}
    for batch in study.batches("history", ["seconds", *evaluations.in_history], whole):
        work = evaluations.so_far(batch.columns)
        each = np.diff(batch.columns["seconds"]) / np.maximum(np.diff(work), 1)
        for record, start, end in zip(
            batch.records, batch.starts.tolist(), batch.ends.tolist(), strict=True
        ):
            steps = end - 1 - start
            if steps >= _FEWEST_STEPS:
                evaluations_per_step = max((work[end - 1] - work[start]) / steps, 1)
                step_times[record] = _lower_quartile(each[start : end - 1]) * evaluations_per_step
    return records.map(step_times).astype(float)


def _lower_quartile(values: Array) -> float:
    """The same as np.quantile, whose overhead would tell on a million short runs."""
    ordered = np.sort(values)
    below, quarters = divmod(len(values) - 1, 4)
    return ordered[below] + (ordered[below + 1] - ordered[below]) * quarters / 4


def _work(first: Study, second: Study, pairs: pd.DataFrame, question: Question) -> list[Array]:
    """Each pair's evaluations in both stores, to the tightest target that it reaches in either."""
    best = [study.best_costs().set_axis(study.runs["run_id"]) for study in (first, second)]
    lowest, targets = pd.concat(best, axis=1).min(axis=1), target_ladder(question)
    needed, spent = [], []
    for study, places in ((first, pairs["place_old"]), (second, pairs["place"])):
        best_costs = study.runs["run_id"].map(lowest)
        crossings = TargetCrossings(study, question, targets, ["evaluations"], best=best_costs)
        if crossings.warning:
            _warn(crossings.warning)
        work = crossings.work
        needed.append(
            pd.DataFrame(work.needed["evaluations"], work["place"]).reindex(places).to_numpy()
        )
        spent.append(study.runs.loc[places].pipe(MEASURES["evaluations"].spent))
    is_reached = np.isfinite(needed[0]) | np.isfinite(needed[1])
    tightest = len(targets) - 1 - is_reached[:, ::-1].argmax(axis=1)
    old, new = (each[np.arange(len(pairs)), tightest] for each in needed)
    is_known = is_reached.any(axis=1) & ~np.isnan(old + new)
    result = []
    for ours, theirs, total in ((old, new, spent[0]), (new, old, spent[1])):
        penalty = TIMES_MOST_SPENT * np.fmax(total, theirs)  # For the side that missed the target.
        charged = np.where(np.isinf(ours), penalty, ours)
        result.append(np.where(is_known, charged, np.nan))
    return result


def _add_slowdowns(pairs: pd.DataFrame) -> float:
    """Add columns with each pair's log ratios of times, and return the typical scatter of those.

    A ``_slowdown`` is corrected for the change in the core's speed, and a ``_raw_slowdown`` is not.
    """
    with np.errstate(all="ignore"):
        drift = np.log(pairs["reference_seconds"] / pairs["reference_seconds_old"]).fillna(0)
        for name, floor in (("step_time", 0), ("seconds", 0), ("setup_seconds", _SHORT_SETUP)):
            raw = np.log((pairs[name] + floor) / (pairs[f"{name}_old"] + floor))
            raw = pairs[f"{name}_raw_slowdown"] = raw.where(np.isfinite(raw))
            pairs[f"{name}_slowdown"] = raw - drift.where(pairs["same_hardware"], 0)
    timed = pairs[pairs["finished_both"]].dropna(subset="step_time_slowdown")
    groups = timed.groupby(["instance", "method"])["step_time_slowdown"]
    scatter = np.square(timed["step_time_slowdown"] - groups.transform("mean")).sum()
    return max(_TIME_SPREAD, math.sqrt(scatter / max(len(timed) - groups.ngroups, 1)))


class _Tests:
    """Compares times and work. Each method gives rows of the table, for every group of pairs."""

    def __init__(self, threshold: float, noise: float, family: int) -> None:
        self._threshold, self._noise, self._family = threshold, noise, family

    def speed(self, pairs: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """Yield the rows for the time of a step, that of a run, and the work to a target.

        A quicker step is no improvement if the run needs so many more that it is slower overall.
        """
        reached = pairs.dropna(subset="work")
        logs = np.log(reached["work"] / reached["work_old"])
        problems = group_numbers(reached[[*_KEYS, "problem"]])
        # Repeats have the same counts, so each problem enters once, with their mean.
        is_repeat = pd.Series(problems, logs.index).duplicated()
        logs = logs.groupby(problems).transform("mean").where(~is_repeat)
        test = self._threshold, ROUNDING_SPREAD, self._family, ROUNDING_WEIGHT
        work, group = _changes(reached, _KEYS, "work", logs, *test)
        is_slower_overall = (
            reached["step_time_slowdown"].groupby(group).mean() + np.log(work["ratio"]) > 0
        )
        slower_overall = pd.MultiIndex.from_frame(work.loc[is_slower_overall, _KEYS])
        for times in (
            self.times(pairs, "step_time", 1),
            self.times(pairs, "seconds", _WHOLE_RUN_NOISE),
        ):
            is_outweighed = pd.MultiIndex.from_frame(times[_KEYS]).isin(slower_overall)
            times.loc[is_outweighed & (times["verdict"] == "improvement"), "verdict"] = _OUTWEIGHED
            yield times
        yield work.assign(measure="evaluations_to_target")

    def times(self, pairs: pd.DataFrame, name: str, noisier: float) -> pd.DataFrame:
        """The rows for the time ``name``, which scatters ``noisier`` times as much as a step's."""
        pairs = pairs.dropna(subset=f"{name}_slowdown")
        test = self._threshold, noisier * self._noise, self._family
        rows, group = _changes(
            pairs, [*_KEYS, "same_hardware"], name, pairs[f"{name}_slowdown"], *test
        )
        raw = pairs[f"{name}_raw_slowdown"].groupby(group).mean()
        # The correction for the core's speed alone proves nothing.
        verdict = rows["verdict"].where(raw * np.log(rows["ratio"]) > 0, _UNCLEAR)
        if name != "step_time":  # A lower quartile of the steps leaves out those that lost the CPU.
            for column, claim in (
                ("descheduled", "regression"),
                ("descheduled_old", "improvement"),
            ):
                is_spoiled = pairs[column].groupby(group).mean() > MOST_DESCHEDULED
                verdict = verdict.mask(is_spoiled & (verdict == claim), "descheduled")
        return rows.assign(
            measure="seconds_per_iteration" if name == "step_time" else name,
            verdict=verdict.where(rows["same_hardware"], "other hardware"),
        )


def _errors(pairs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the rows for runs that newly fail or newly finish, and then those for each error."""
    group = group_numbers(pairs[_KEYS])
    old, new = ~pairs["has_finished_old"], ~pairs["has_finished"]  # Whether each side failed.
    marks = {"pairs": 1, "old": old, "new": new, "worse": new & ~old, "changed": old != new}
    counts = pd.DataFrame(marks).groupby(group).sum()
    rows = pairs[_KEYS].iloc[first_rows(group)].reset_index(drop=True).join(counts)
    verdict = np.where(rows["worse"], "regression", "improvement")
    yield rows.assign(measure="failed or diverged", verdict=verdict)[rows["changed"] > 0]
    for name in _ERRORS:
        old, new = pairs[f"{name}_old"], pairs[name]
        both = pairs["finished_both"] & np.isfinite(old) & np.isfinite(new)
        logs = np.log((new[both] + _ROUNDING) / (old[both] + _ROUNDING))
        chosen = pairs.loc[both, [*_KEYS, name, f"{name}_old"]]
        yield _changes(chosen, _KEYS, name, logs, _ERROR_THRESHOLD, _ERROR_SPREAD)[0]


def _changes(
    pairs: pd.DataFrame, keys: list[str], name: str, logs: pd.Series, threshold: float, *prior: Any
) -> tuple[pd.DataFrame, Array]:
    """Judge the log ratios ``logs`` of the column ``name``, in groups that agree in ``keys``.

    Returns a row for each group, and each pair's group. ``prior`` has the last arguments of
    ``from_sums``, which say how much such ratios typically scatter.
    """
    group = group_numbers(pairs[keys])
    count, mean, variance = (
        logs.groupby(group).agg(how).to_numpy(float) for how in ("count", "mean", "var")
    )
    ratio, low, high = from_sums(count, mean, np.nan_to_num(variance) * (count - 1), *prior)
    rows = pairs[keys].iloc[first_rows(group)].reset_index(drop=True)
    old, new = (pairs[column].groupby(group).median() for column in (f"{name}_old", name))
    verdict = np.select(
        [low > threshold, high < 1 / threshold], ["regression", "improvement"], _UNCLEAR
    )
    values = {"old": old, "new": new, "ratio": ratio, "low": low, "high": high, "verdict": verdict}
    return rows.assign(measure=name, pairs=count.astype(int), **values), group


def _warn(message: str) -> None:
    warnings.warn(message, SymbenchWarning, stacklevel=3)
