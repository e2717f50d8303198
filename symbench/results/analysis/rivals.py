"""Which runs may be set against each other, and within which budget.

Rivals are runs of different methods in one *contest*: on one problem, and for times on one kind of
hardware. A method's runs in one contest are repeats.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.analysis.budgets import ALLOWANCES, describe, read_stops
from symbench.results.analysis.study import is_timing, left_out_note, tally
from symbench.results.analysis.work import MEASURES, Work, first_rows, groups
from symbench.results.store.schema import UNFINISHED
from symbench.wording import counted, listed


def rivals(work: Work, measure: str, *, complete: bool, keeps_narrow: bool = False) -> Work:
    """The work that can be compared in a measure, with notes on all that was changed or left out.

    Each row gains numbers for its problem, in ``problem_number``, and for its ``contest``. With
    ``complete``, every method that is left has run in every contest that is left. With
    ``keeps_narrow`` too, that is achieved by leaving out contests alone, and no method.
    """
    work = _measured(work, measure)
    problem = groups(work["instance"], work["distinct_seed"])
    kinds_of_hardware = len(set(work["hardware"])) if is_timing(measure) else 1
    contest = groups(problem, work["hardware"]) if kinds_of_hardware > 1 else problem
    work = work.assign(problem_number=problem, contest=contest)
    if complete and len(work):
        work = _complete(
            work, " on the same hardware" if kinds_of_hardware > 1 else "", keeps_narrow
        )
    if kinds_of_hardware > 1:
        work = work.noting(
            f"The runs come from {kinds_of_hardware} kinds of hardware. A time is only set against "
            "times from the same kind."
        )
    if pd.notna(work["stops"]).any():
        work = _within_common_budget(_longest_runs(work))
    return work.noting(*_caveats(work, measure))


def _measured(work: Work, measure: str) -> Work:
    """Leave out the runs that have no count in this measure, as a direct method has no steps."""
    lacking = np.isnan(work[measure])
    if not lacking.any():
        return work
    methods = ", ".join(dict.fromkeys(work["method"][lacking]))
    return work.where(~lacking).noting(f"These have no count of {measure}: {methods}.")


def _complete(work: Work, where: str, keeps_narrow: bool) -> Work:
    """Keep a set of methods and contests such that every method has run in every contest.

    A method that was not run on a problem has not failed it. So leave out the methods that cover
    at most half as much as the widest one, and then the contests that a remaining method lacks.
    """
    row, (column, methods) = groups(work["contest"], work["target"]), pd.factorize(work["method"])
    present = np.zeros((row.max() + 1, len(methods)), bool)
    present[row, column] = True
    coverage = present.sum(axis=0)
    is_wide = (2 * coverage > coverage.max()) | keeps_narrow
    is_whole = present[:, is_wide].sum(axis=1) == is_wide.sum()
    kept = work.where(is_wide[column] & is_whole[row])
    if not is_wide.all():
        narrow = ", ".join(methods[~is_wide])
        kept = kept.noting(f"Not run on enough of these problems to compare: {narrow}.")
    if lost := len(set(work["problem_number"])) - len(set(kept["problem_number"])):
        problems = counted(lost, "problem", "is/are")
        kept = kept.noting(f"{problems} left out, as not every method ran there{where}.")
    return kept


def _longest_runs(work: Work) -> Work:
    """In each contest, keep each method's largest budget under which it has finished a run."""
    entry, rank = groups(work["contest"], work["method"]), work["budget_rank"]
    order = np.lexsort((rank, _is_unfinished(work), entry))
    is_kept = rank == rank[order[first_rows(entry[order])]][entry]
    if is_kept.all():
        return work
    reason = "the method's longest finished run on that problem stands in"
    return work.where(is_kept).noting(left_out_note(work.methods_of_runs(~is_kept), reason))


def _within_common_budget(work: Work) -> Work:
    """End each run where the smallest budget in its contest would have ended it."""
    contest, has_finished = work["contest"], ~_is_unfinished(work)
    stop, status = np.full((len(work), len(MEASURES)), np.inf), work["status"].copy()
    for name, column in ALLOWANCES.items():
        allowed = np.where(has_finished, work[column], np.nan)  # A crash sets no limit.
        smallest = np.full(contest.max() + 1, np.inf)
        np.fmin.at(smallest, contest, allowed)
        limit = smallest[contest]
        for row in np.flatnonzero(allowed > limit):
            own = read_stops(work["stops"][row]).get((name, limit[row]))
            if own and own[0] < stop[row, 0]:
                stop[row], status[row] = own, name
        is_limited = np.isin(contest, contest[allowed > limit])
        work = work.noting(*_limit_notes(work.where(is_limited & (allowed == limit)), name))

    # A run that missed a target has infinite work, and one that has no such count has NaN.
    is_late = (np.column_stack([work[name] for name in MEASURES]) > stop).any(axis=1)
    columns = {"solved": np.where(is_late, 0, work["solved"]), "status": status}
    columns["final_gap"] = np.where(np.isinf(stop[:, 0]), work["final_gap"], np.nan)
    for name, spent in zip(MEASURES, stop.T, strict=True):
        columns[name] = np.where(is_late & ~np.isnan(work[name]), np.inf, work[name])
        columns[f"spent_{name}"] = np.minimum(work[f"spent_{name}"], spent)
    return work.assign(**columns)


def _limit_notes(limiting: Work, name: str) -> Iterator[str]:
    """Say whose value of a budget's option has limited its rivals, and on how many problems."""
    allowed = limiting[ALLOWANCES[name]]
    for value in np.unique(allowed):
        own = limiting.where(allowed == value)
        yield (
            f"The budgets differ on {counted(len(set(own['problem_number'])), 'problem')}. There "
            f"all methods are judged within {describe([(name, value)])}, the budget of "
            f"{listed(dict.fromkeys(own['method']))}."
        )


def _caveats(work: Work, measure: str) -> Iterator[str]:
    """Notes on the runs that count, though their work is not simply what was measured."""
    if counts := Counter(work.methods_of_runs(_is_unfinished(work))):
        yield (
            f"{counted(counts.total(), 'run')} failed or diverged, and so reached no target: "
            f"{tally(counts)}."
        )
    if is_timing(measure) and (count := len(work.methods_of_runs(work["descheduled"] == 1))):
        yield (
            f"{counted(count, 'run')} had to share the CPU with other work, so the times may be "
            "too long. In the table of runs, their column descheduled is true."
        )
    if is_timing(measure) and pd.notna(work["interpreter"]).any():
        yield from _interpreter_notes(work.where(~_is_unfinished(work)).first_of_each("run_id"))


def _interpreter_notes(runs: Work) -> Iterator[str]:
    methods: dict[str, dict[str, None]] = {}
    for interpreter, method in zip(runs["interpreter"], runs["method"], strict=True):
        name = interpreter if isinstance(interpreter, str) else "Python"
        methods.setdefault(name, {})[method] = None
    if len(methods) > 1:
        each = "; ".join(f"{name} ran {listed(own)}" for name, own in methods.items())
        yield f"The times also compare interpreters, each with its own BLAS: {each}."


def _is_unfinished(work: Work) -> Array:
    codes, statuses = pd.factorize(work["status"], use_na_sentinel=False)
    return np.array([status in UNFINISHED for status in statuses], bool)[codes]
