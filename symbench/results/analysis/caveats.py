"""What a reader should know about the runs behind a result. Every table and figure asks here.

To add a caveat, write a function of the runs, and put it in ``_CAVEATS``.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from symbench.arrays import Array
from symbench.errors import setting
from symbench.manifold.points import FEASIBILITY, OFF_MANIFOLD
from symbench.results.analysis.measures import MEASURES, is_timing
from symbench.results.analysis.notes import DECISIVE, IMPORTANT, MINOR, Note, tally
from symbench.results.analysis.work import Work
from symbench.results.store.schema import UNFINISHED
from symbench.wording import counted, listed, rounded, some

ANY, TARGETS, TIMES, COUNTS, POINTS = "any", "targets", "times", "counts", "points"
"""What a result shows: anything at all, the work to targets, times, counts, or values at points."""
THIN_TARGETS = tuple(float(f"{10 ** (-tenths / 10):.14g}") for tenths in range(1, 161))
"""The targets whose work a thinned history holds exactly: each tenth of a decade, down to 1e-16."""
_LOOSE = 0.01
"""A last target that lies this share of the minimum above it is worth a note."""
_COUNT_COLUMNS = {name for m in MEASURES.values() if not m.is_timing for name in m.in_runs}
_POINT_COLUMNS = {"feasibility", "cost", "cost_error"}


def caveats(runs: Work, columns: Iterable[str]) -> list[str]:
    """The notes for a result that shows these measures or columns of some runs."""
    columns = set(columns)
    shows = {
        ANY: True,
        TARGETS: len(runs.targets) > 0,
        TIMES: any(map(is_timing, columns)),
        COUNTS: bool(columns & _COUNT_COLUMNS),
        POINTS: bool(columns & _POINT_COLUMNS),
    }
    notes = [caveat(runs) for what, caveat in _CAVEATS if shows[what] and len(runs)]
    return [note for note in notes if note]


def _largest_share(runs: Work, is_concerned: Array) -> float:
    """The largest share of one method's runs that are concerned."""
    method = runs.numbers("method")
    return float((np.bincount(method, is_concerned) / np.bincount(method)).max())


def _unfinished(runs: Work) -> str:
    is_unfinished = runs.is_in("status", UNFINISHED)
    if not is_unfinished.any():
        return ""
    counts = Counter(runs["method"][is_unfinished])
    text = f"{counted(counts.total(), 'run')} failed or diverged, and so reached no target"
    return Note(f"{text}: {tally(counts)}.", IMPORTANT + _largest_share(runs, is_unfinished))


def _ended_off_manifold(runs: Work) -> str:
    off = runs.where(runs.is_in("status", [OFF_MANIFOLD]))
    if not len(off):
        return ""
    text = f"{counted(len(off), 'run')} ended off the manifold, by up to"
    return Note(
        f"{text} {off['feasibility'].max():.2g}: {tally(Counter(off['method']))}.", DECISIVE
    )


def _projected(runs: Work) -> str:
    is_off = runs["raw_feasibility"] > FEASIBILITY
    if not is_off.any():
        return ""
    largest: dict[str, float] = {}
    for method, distance in zip(
        runs["method"][is_off], runs["raw_feasibility"][is_off], strict=True
    ):
        largest[method] = max(distance, largest.get(method, 0))
    each = ", ".join(f"{method} (up to {distance:.2g})" for method, distance in largest.items())
    if runs.question.unprojected:
        return f"These leave the manifold: {each}. Only their own feasible points reach a target."
    return Note(
        f"These leave the manifold: {each}. Their points are judged after a projection onto it, "
        f"which is not charged. With {setting('unprojected')}, only feasible points count.",
        MINOR,
    )


def own_feasibility_note(methods: Sequence[str]) -> str:
    """For a table or a figure that shows feasibility. Empty if no methods are given."""
    if not methods:
        return ""
    return Note(
        f"The feasibility of {listed(methods)} is that of the method's own points, which leave the "
        "manifold. The cost and the gradient are those of their projections onto it.",
        MINOR,
    )


def _own_feasibility(runs: Work) -> str:
    return own_feasibility_note(runs.distinct("method", runs["raw_feasibility"] > FEASIBILITY))


def _loose_target(runs: Work) -> str:
    """Say if a run counts as solved at a cost that is still far from the minimum."""
    excess = runs.targets[-1] * runs["gap_over_minimum"]
    is_solved = np.any([np.isfinite(needed[:, -1]) for needed in runs.needed.values()], axis=0)
    is_loose = (excess > _LOOSE) & is_solved
    if not is_loose.any():
        return ""
    largest = excess[is_loose].max()
    amount = f"{largest:.0%} of it" if largest < 10 else f"{rounded(largest)} times the minimum"
    return Note(
        f"On {_problems(runs, is_loose)} of {listed(runs.distinct('problem', is_loose))}, the "
        "target is so loose that a run counts as solved while its cost is above the minimum by up "
        f"to {amount}. To ask for more, give a smaller --tolerance.",
        float(is_loose.mean()),
    )


def _never_falls(runs: Work) -> str:
    is_stuck = runs["never_falls"] == 1
    if not is_stuck.any():
        return ""
    return Note(
        f"On {_problems(runs, is_stuck)}, no run brings {runs.question.by} below its value at the "
        "start, so no target is reached there.",
        float(is_stuck.mean()),
    )


def _problems(runs: Work, is_concerned: Array) -> str:
    problems = runs.numbers("instance", "distinct_seed")[is_concerned]
    return counted(len(np.unique(problems)), "problem")


def thinned_note(runs: Work) -> str:
    """Say if thinned histories lack the rows at which some of the targets were reached."""
    question, is_thin = runs.question, runs["thinned"] == 1
    if question.by or not is_thin.any():
        return ""
    is_kept = np.isclose(runs.targets[:, None], THIN_TARGETS, 1e-12, 0).any(axis=1)
    if is_kept.all() and not question.absolute:
        # Only runs from elsewhere can have moved an unknown minimum since the thinning.
        is_mixed = bool(question.against) or not is_thin.all() or runs["is_merged"].any()
        is_thin &= (runs["known_minimum"] != 1) & is_mixed
    if not is_thin.any():
        return ""
    return (
        f"The histories of {some(runs.distinct('method', is_thin))} are thinned, so their work "
        "here may be that to a target up to a tenth of a decade lower. It is exact where the "
        "minimum is known and the tolerance is a power of ten, as a share of the first gap."
    )


def declared_note(runs: Work) -> str:
    if not (methods := runs.distinct("method", runs["declared_products"] > 0)):
        return ""
    text = f"The counts of {listed(methods)} rest on declared work, which symbench cannot check."
    return Note(text, IMPORTANT)


def _unseen(runs: Work) -> str:
    if not (methods := runs.distinct("method", runs.hides_work)):
        return ""
    text = f"The counts of {listed(methods)} leave out work that symbench cannot see."
    return Note(f"{text} Compare only the seconds.", DECISIVE)


def no_count_notes(lacking: Work, measure: str) -> list[str]:
    """The notes for runs that are left out because they have no count in a measure."""
    unseen = lacking.distinct("method", lacking.hides_work)
    others = [method for method in lacking.distinct("method") if method not in unseen]
    notes = [f"These have no count of {measure}: {', '.join(others)}."] if others else []
    if unseen:
        text = (
            f"These have no count of {measure}: {', '.join(unseen)}. They work with the problem's "
            "matrix or data where symbench cannot see it, and declare no work. Compare them by "
            "seconds."
        )
        notes.append(Note(text, DECISIVE))
    return notes


def _shared_cpu(runs: Work) -> str:
    has_shared = runs["descheduled"] == 1
    if not has_shared.any():
        return ""
    return Note(
        f"{has_shared.sum():,} of {counted(len(runs), 'run')} had to share the CPU with other "
        "work, so their times may be too long (column descheduled).",
        _largest_share(runs, has_shared),
    )


def _interpreters(runs: Work) -> str:
    runs = runs.where(~runs.is_in("status", UNFINISHED))
    if len(interpreters := runs.distinct("interpreter")) < 2:
        return ""
    parts = []
    for name in interpreters:
        methods = runs.distinct("method", runs.is_in("interpreter", [name]))
        parts.append(f"{name or 'Python'} ran {listed(methods)}")
    text = f"The times also compare interpreters, each with its own BLAS: {'; '.join(parts)}."
    return Note(text, IMPORTANT)


_CAVEATS: list[tuple[str, Callable[[Work], str]]] = [
    (TARGETS, _unfinished),
    (ANY, _ended_off_manifold),
    (TARGETS, _projected),
    (TARGETS, _loose_target),
    (TARGETS, _never_falls),
    (TARGETS, thinned_note),
    (TIMES, _shared_cpu),
    (TIMES, _interpreters),
    (COUNTS, declared_note),
    (COUNTS, _unseen),
    (POINTS, _own_feasibility),
]
"""What a result must show for a caveat to apply, and the function that words it, or returns ""."""
