"""Which runs may be set against each other, and within which budget.

Rivals are runs of different methods in one *contest*: on one problem, and for times on one kind of
hardware. A method's runs in one contest are repeats.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from symbench.arrays import Array
from symbench.results.analysis.budgets import (
    ALLOWANCES,
    describe,
    has_run_into,
    past_limit,
    read_stops,
)
from symbench.results.analysis.caveats import caveats, no_count_notes
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import IMPORTANT, MINOR, Note, left_out_note
from symbench.results.analysis.work import Work
from symbench.results.store.frames import first_rows
from symbench.results.store.schema import UNFINISHED
from symbench.wording import counted, listed

AREA_PRODUCTS = 1000
"""The end of the range of products that a ranking's area covers. It is the budget of the standard
sets. Papers cite areas, so it must never change."""
BUDGETS_DIFFER = "The budgets differ."
"""How each note on a common budget begins."""


class Coverage(Enum):
    """What to do about methods that were not run on all the problems."""

    ALL_RUNS = auto()
    """Nothing. Each problem has its own rivals."""
    COMMON_PROBLEMS = auto()
    """Leave out the problems that any method lacks."""
    WIDE_METHODS = auto()
    """First leave out the methods that cover at most half as many problems as the widest one."""


def rivals(work: Work, measure: str, coverage: Coverage) -> Work:
    """The work that can be compared in a measure, with notes on all that was changed or left out.

    Each run gains numbers for its problem, in ``problem_number``, and for its ``contest``, and the
    ``area`` of its method.
    """
    work = work.assign(area=_areas(work))  # First, so that no rival can change it.
    work = work.where(work["is_shared"] != 0)
    budgets_differ = not work.is_in("stops", [None]).all()
    if not budgets_differ:  # Then no other measure is needed, and each would be copied many times.
        work = replace(work, needed={measure: work.needed[measure]})
    work = _measured(work, measure)
    kinds_of_hardware = len(work.distinct("hardware")) if MEASURES[measure].is_timing else 1
    work = work.assign(problem_number=work.numbers("instance", "distinct_seed"))
    apart = ["hardware"] if kinds_of_hardware > 1 else []
    work = work.assign(contest=work.numbers("problem_number", *apart))
    if coverage is not Coverage.ALL_RUNS and len(work):
        work = _complete(work, measure, " on the same hardware" if apart else "", coverage)
    if apart:
        work = work.noting(
            f"The runs come from {kinds_of_hardware} kinds of hardware. A time is only set against "
            "times from the same kind."
        )
    if budgets_differ and len(work):
        work = _within_common_budget(_longest_runs(work))
    return work.noting(*caveats(work, [measure]))


def _areas(work: Work) -> Array:
    """For each run, the area under its method's runtime distribution. NaN without products.

    That is the share of the targets reached, averaged over log(products) up to AREA_PRODUCTS.
    """
    if "products" not in work.needed:
        return np.full(len(work), np.nan)
    products = np.clip(work.needed["products"], 1, AREA_PRODUCTS)
    shares = 1 - np.log(products) / np.log(AREA_PRODUCTS)
    method, entry = work.numbers("method"), work.numbers("instance", "distinct_seed", "method")
    with np.errstate(invalid="ignore"):
        of_runs = np.nansum(shares, axis=1) / (~np.isnan(shares)).sum(axis=1)
        counts = ~np.isnan(of_runs) & _has_largest_budget(work, entry)
        # A problem counts once, however often it was run.
        weights = np.where(counts, 1 / np.bincount(entry, counts).clip(1)[entry], 0)
        areas = np.bincount(method, weights * np.nan_to_num(of_runs)) / np.bincount(method, weights)
    return areas[method]


def _measured(work: Work, measure: str) -> Work:
    """Leave out the runs that have no count in this measure, as a direct method has no steps."""
    lacks_count = np.asarray(np.isnan(work.needed[measure]).all(axis=1))
    if not lacks_count.any():
        return work
    return work.where(~lacks_count).noting(*no_count_notes(work.where(lacks_count), measure))


def _complete(work: Work, measure: str, where: str, coverage: Coverage) -> Work:
    """Keep a set of methods and contests such that every method has run in every contest.

    A method that was not run on a problem has not failed it, so one of the two must be left out.
    """
    contest, column, needed = work["contest"], work.numbers("method"), work.needed[measure]
    # Only a selection from a table of work can lack some of a run's targets.
    has_gaps = np.isnan(needed).any()
    present = np.zeros(
        (contest.max() + 1, column.max() + 1, needed.shape[1] if has_gaps else 1), bool
    )
    if has_gaps:
        np.logical_or.at(present, (contest, column), ~np.isnan(needed))
    else:
        present[contest, column] = True
    # A method is "wide" if it has run more than half as much as the one that has run most.
    covered = present.sum(axis=(0, 2))
    is_wide = (2 * covered > covered.max()) | (coverage is Coverage.COMMON_PROBLEMS)
    is_whole = np.asarray(present[:, is_wide].all(axis=1))[contest]
    if has_gaps:
        work = replace(work, needed=work.needed | {measure: np.where(is_whole, needed, np.nan)})
    is_kept = is_wide[column] & is_whole.any(axis=1)
    kept, problem = work.where(is_kept), work["problem_number"]
    if narrow := work.distinct("method", ~is_wide[column]):
        note = f"Not run on enough of these problems to compare: {', '.join(narrow)}."
        kept = kept.noting(Note(note, MINOR))
    if lost := problem.max() + 1 - len(np.unique(problem[is_kept])):
        problems = counted(lost, "problem", "is/are")
        note = f"{problems} left out, as not every method ran there{where}."
        kept = kept.noting(Note(note, lost / (problem.max() + 1)))
    return kept


def _has_largest_budget(work: Work, group: Array) -> Array:
    """Mark the runs that have the largest budget under which a run of their group has finished."""
    rank = work["budget_rank"]
    # Within each group, put the finished runs first, and of those the largest budget (rank 0).
    order = np.lexsort((rank, work.is_in("status", UNFINISHED), group))
    first_of_group = order[first_rows(group[order])]
    return np.asarray(rank == rank[first_of_group][group])


def _longest_runs(work: Work) -> Work:
    """Where a method has run a problem under several budgets, keep only the largest."""
    is_kept = _has_largest_budget(work, work.numbers("contest", "method"))
    if is_kept.all():
        return work
    reason = "the method's longest finished run on that problem stands in"
    return work.where(is_kept).noting(left_out_note(work["method"][~is_kept], reason))


def _within_common_budget(work: Work) -> Work:
    """End each run where the smallest limit that a rival ran into would have ended it."""
    contest, stops, status = work["contest"], work["stops"], work["status"]
    stop = {name: np.full(len(work), np.inf) for name in MEASURES}
    limits = {}
    for name, column in ALLOWANCES.items():
        allowed, is_limiting = work[column], has_run_into(work, name)
        # For each contest, find the smallest allowance that has ended a run there.
        smallest = np.full(contest.max() + 1, np.inf)
        np.fmin.at(smallest, contest[is_limiting], allowed[is_limiting])
        limit = smallest[contest]
        # A run that was allowed more is cut where that limit would have ended it.
        is_cut = (allowed > limit) & ~work.is_in("status", UNFINISHED)
        for row in np.flatnonzero(is_cut):
            spent = read_stops(stops[row]).get((name, limit[row]))
            if spent and spent["seconds"] < stop["seconds"][row]:
                status[row] = name
                for measure, amount in spent.items():
                    stop[measure][row] = amount
        limits[name] = np.where(is_cut, limit, np.inf)
        is_limiting &= (allowed == limit) & np.isin(contest, contest[is_cut])
        work = work.noting(*_limit_notes(work.where(is_limiting), name))

    # A target that was reached only after the cut counts as missed.
    is_late = past_limit(work.needed, limits)
    for name, needed in work.needed.items():
        is_late |= np.isfinite(needed) & (needed > stop[name][:, None])
    cut = {
        m: np.where(is_late & ~np.isnan(needed), np.inf, needed)
        for m, needed in work.needed.items()
    }
    return replace(work, needed=cut).assign(
        status=status,
        final_gap=np.where(np.isinf(stop["seconds"]), work["final_gap"], np.nan),
        **{f"spent_{name}": np.minimum(work[f"spent_{name}"], stop[name]) for name in MEASURES},
    )


def _limit_notes(limiting: Work, name: str) -> Iterator[str]:
    """Say whose value of a budget's option has limited its rivals, and on how many problems."""
    allowed = limiting[ALLOWANCES[name]]
    for value in np.unique(allowed):
        problems = len(np.unique(limiting["problem_number"][allowed == value]))
        yield Note(
            f"{BUDGETS_DIFFER} On {counted(problems, 'problem')} where it ended a run, all "
            f"methods are judged within {describe([(name, value)])}, the budget of "
            f"{listed(limiting.distinct('method', allowed == value))}.",
            IMPORTANT,
        )
