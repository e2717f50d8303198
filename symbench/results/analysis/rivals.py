"""Which runs may be set against each other, and within which budget.

Rivals are runs of different methods in one *contest*: on one problem, and for times on one kind of
hardware. A method's runs in one contest are repeats.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from symbench.arrays import Array
from symbench.manifold.points import OFF_MANIFOLD
from symbench.results.analysis.budgets import (
    ALLOWANCES,
    describe,
    has_run_into,
    past_limit,
    read_stops,
)
from symbench.results.analysis.caveats import (
    declared_note,
    descheduled_note,
    ended_off_manifold_note,
    left_out_note,
    projection_note,
    tally,
    thinned_note,
    unseen_note,
)
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.work import Work
from symbench.results.store.frames import first_rows
from symbench.results.store.record import DIRECT_SOLVER
from symbench.results.store.schema import UNFINISHED
from symbench.wording import counted, listed, rounded

AREA_PRODUCTS = 1000
"""The end of the range of products that a ranking's area covers. It is the budget of the standard
sets. Papers cite areas, so it must never change."""
_HOLLOW = 0.01
"""A last target that lies this share of the minimum above it is worth a note."""


def rivals(work: Work, measure: str, *, complete: bool, keeps_narrow: bool = False) -> Work:
    """The work that can be compared in a measure, with notes on all that was changed or left out.

    Each run gains numbers for its problem, in ``problem_number``, and for its ``contest``, and its
    ``area`` if its products are at hand. With ``complete``, every method that is left has run in
    every contest that is left. With ``keeps_narrow`` too, that is achieved by leaving out contests
    alone, and no method.
    """
    if "products" in work.needed:  # Now, before a rival's budget cuts any run short.
        work = work.assign(area=_areas(work.needed["products"]))
    budgets_differ = not work.is_in("stops", [None]).all()
    if not budgets_differ:  # Then no other measure is needed, and each would be copied many times.
        work = replace(work, needed={measure: work.needed[measure]})
    work = _measured(work, measure)
    kinds_of_hardware = len(work.distinct("hardware")) if MEASURES[measure].is_timing else 1
    work = work.assign(problem_number=work.numbers("instance", "distinct_seed"))
    apart = ["hardware"] if kinds_of_hardware > 1 else []
    work = work.assign(contest=work.numbers("problem_number", *apart))
    if complete and len(work):
        work = _complete(work, measure, " on the same hardware" if apart else "", keeps_narrow)
    if apart:
        work = work.noting(
            f"The runs come from {kinds_of_hardware} kinds of hardware. A time is only set against "
            "times from the same kind."
        )
    if budgets_differ and len(work):
        work = _within_common_budget(_longest_runs(work))
    return work.noting(*filter(None, _caveats(work, measure)))


def _areas(products: Array) -> Array:
    """Each run's share of its targets reached, averaged over log(products) up to AREA_PRODUCTS."""
    shares = 1 - np.log(np.clip(products, 1, AREA_PRODUCTS)) / np.log(AREA_PRODUCTS)
    with np.errstate(invalid="ignore"):
        return np.nansum(shares, axis=1) / (~np.isnan(shares)).sum(axis=1)


def _measured(work: Work, measure: str) -> Work:
    """Leave out the runs that have no count in this measure, as a direct method has no steps."""
    is_unknown = np.isnan(work.needed[measure])
    if not is_unknown.any():
        return work
    lacking = np.asarray(is_unknown.all(axis=1))
    is_unseen = lacking & (work["unseen_work"] == 1) & ~work.is_in("solver", [DIRECT_SOLVER])
    unseen = work.distinct("method", is_unseen)
    others = [method for method in work.distinct("method", lacking) if method not in unseen]
    notes = [f"These have no count of {measure}: {', '.join(others)}."] if others else []
    return work.where(~lacking).noting(*notes, *([unseen_note(unseen, measure)] if unseen else []))


def _complete(work: Work, measure: str, where: str, keeps_narrow: bool) -> Work:
    """Keep a set of methods and contests such that every method has run in every contest.

    A method that was not run on a problem has not failed it. So leave out the methods that cover
    at most half as much as the widest one, and then the contests that a remaining method lacks.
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
    coverage = present.sum(axis=(0, 2))
    is_wide = (2 * coverage > coverage.max()) | keeps_narrow
    is_whole = np.asarray(present[:, is_wide].all(axis=1))[contest]
    if has_gaps:
        work = replace(work, needed=work.needed | {measure: np.where(is_whole, needed, np.nan)})
    is_kept = is_wide[column] & is_whole.any(axis=1)
    kept, problem = work.where(is_kept), work["problem_number"]
    if narrow := work.distinct("method", ~is_wide[column]):
        kept = kept.noting(f"Not run on enough of these problems to compare: {', '.join(narrow)}.")
    if lost := problem.max() + 1 - len(np.unique(problem[is_kept])):
        problems = counted(lost, "problem", "is/are")
        kept = kept.noting(f"{problems} left out, as not every method ran there{where}.")
    return kept


def _longest_runs(work: Work) -> Work:
    """In each contest, keep each method's largest budget under which it has finished a run."""
    entry, rank = work.numbers("contest", "method"), work["budget_rank"]
    order = np.lexsort((rank, work.is_in("status", UNFINISHED), entry))
    is_kept = rank == rank[order[first_rows(entry[order])]][entry]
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
        smallest = np.full(contest.max() + 1, np.inf)
        np.fmin.at(smallest, contest[is_limiting], allowed[is_limiting])
        limit = smallest[contest]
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
        yield (
            f"The budgets differ. On {counted(problems, 'problem')} where it ended a run, all "
            f"methods are judged within {describe([(name, value)])}, the budget of "
            f"{listed(limiting.distinct('method', allowed == value))}."
        )


def _caveats(work: Work, measure: str) -> Iterator[str]:
    """Notes on the runs that count, though their work is not simply what was measured."""
    is_unfinished = work.is_in("status", UNFINISHED)
    if is_unfinished.any():
        counts = Counter(work["method"][is_unfinished])
        yield (
            f"{counted(counts.total(), 'run')} failed or diverged, and so reached no target: "
            f"{tally(counts)}."
        )
    ended_off = work.where(work.is_in("status", [OFF_MANIFOLD]))
    yield ended_off_manifold_note(ended_off["method"].tolist(), ended_off["feasibility"].tolist())
    is_off = work["raw_feasibility"] > 0
    if is_off.any():
        off = work.where(is_off)
        yield projection_note(off["method"], off["raw_feasibility"], work.question.unprojected)
    yield _hollow_note(work, measure)
    yield thinned_note(work)
    if not MEASURES[measure].is_timing:
        yield declared_note(work.distinct("method", work["declared_products"] > 0))
        return
    yield descheduled_note(int((work["descheduled"] == 1).sum()), len(work))
    if not work.is_in("interpreter", [None]).all():
        yield _interpreter_note(work.where(~is_unfinished))


def _hollow_note(work: Work, measure: str) -> str:
    """Say if a run counts as solved at a cost that is still far from the minimum."""
    if not len(work):
        return ""
    excess = work.targets[-1] * work["gap_over_minimum"]
    is_hollow = (excess > _HOLLOW) & np.isfinite(work.needed[measure][:, -1])
    if not is_hollow.any():
        return ""
    problems = counted(len(np.unique(work["problem_number"][is_hollow])), "problem")
    largest = excess[is_hollow].max()
    amount = f"{largest:.0%} of it" if largest < 10 else f"{rounded(largest)} times the minimum"
    return (
        f"On {problems} of {listed(work.distinct('problem', is_hollow))}, the target is so loose "
        f"that a run counts as solved while its cost is above the minimum by up to {amount}. "
        "To ask for more, give a smaller --tolerance."
    )


def _interpreter_note(work: Work) -> str:
    methods = {
        name or "Python": work.distinct("method", work.is_in("interpreter", [name]))
        for name in work.distinct("interpreter")
    }
    each = "; ".join(f"{name} ran {listed(names)}" for name, names in methods.items())
    return f"The times also compare interpreters, each with its own BLAS: {each}." * (
        len(methods) > 1
    )
