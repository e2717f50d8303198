"""The notes that go beside a result. Tables, rankings and figures all word them alike."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from symbench.errors import setting
from symbench.results.analysis.work import Work
from symbench.wording import counted, listed, some

THIN_TARGETS = tuple(float(f"{10 ** (-tenths / 10):.14g}") for tenths in range(1, 161))
"""The targets whose work a thinned history holds exactly: each tenth of a decade, down to 1e-16."""


def thinned_note(work: Work) -> str:
    """Say if thinned histories lack the rows at which some of the work's targets were reached."""
    if "thinned" not in work.columns or work.question.by:
        return ""
    is_thin = work["thinned"] == 1
    if (
        not work.question.absolute
        and np.isclose(work.targets[:, None], THIN_TARGETS, 1e-12, 0).any(axis=1).all()
    ):
        # Only runs from elsewhere can have moved an unknown minimum since the thinning.
        is_mixed = bool(work.question.against) or not is_thin.all()
        is_thin &= (work["known_minimum"] != 1) & is_mixed
    if not is_thin.any():
        return ""
    return (
        f"The histories of {some(work.distinct('method', is_thin))} are thinned, so their work "
        "here may be that to a target up to a tenth of a decade lower. It is exact where the "
        "minimum is known and the tolerance is a power of ten, as a share of the first gap."
    )


def left_out_note(methods: Iterable[str], reason: str) -> str:
    """A sentence that counts runs, given as the method of each."""
    counts = Counter(methods)
    return f"{counted(counts.total(), 'run', 'is/are')} left out ({reason}): {tally(counts)}."


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} of {method}" for method, count in counts.items())


def unseen_note(methods: Sequence[str], measure: str) -> str:
    return (
        f"These have no count of {measure}: {', '.join(methods)}. They work with the problem's "
        "matrix or data where symbench cannot see it, and declare no work. Compare them by seconds."
    )


def declared_note(methods: Sequence[str]) -> str:
    """Empty if there are no such methods."""
    if not methods:
        return ""
    return f"The counts of {listed(methods)} rest on declared work, which symbench cannot check."


def descheduled_note(count: int, total: int) -> str:
    """Empty if no run was descheduled."""
    if not count:
        return ""
    return (
        f"{count:,} of {counted(total, 'run')} had to share the CPU with other work, so their "
        "times may be too long. In the table of runs, their column descheduled is true."
    )


def ended_off_manifold_note(methods: Sequence[str], distances: Sequence[float]) -> str:
    """Count the runs with the status off_manifold, given each one's method and feasibility."""
    if not len(methods):
        return ""
    return (
        f"{counted(len(methods), 'run')} ended off the manifold, by up to {max(distances):.2g}: "
        f"{tally(Counter(methods))}. A point off the manifold reaches no target."
    )


def projection_note(methods: Iterable[str], distances: Iterable[float], unprojected: bool) -> str:
    """Name the methods whose own points were infeasible, given each run's method and distance."""
    largest: dict[str, float] = {}
    for method, distance in zip(methods, distances, strict=True):
        largest[method] = max(distance, largest.get(method, 0))
    each = ", ".join(f"{method} (up to {distance:.2g})" for method, distance in largest.items())
    if unprojected:
        return f"These leave the manifold: {each}. Only their own feasible points reach a target."
    return (
        f"These leave the manifold: {each}. Their points are judged after a projection onto it, "
        f"which is not charged. With {setting('unprojected')}, only feasible points count."
    )


def own_feasibility_note(methods: Sequence[str]) -> str:
    """The note for a table or a figure that shows feasibility. Empty if no methods are given."""
    if not methods:
        return ""
    return (
        f"The feasibility of {listed(methods)} is that of the method's own points, which leave the "
        "manifold. The cost and the gradient are those of their projections onto it."
    )
