"""Judging the figures of two commits."""

from dataclasses import dataclass
from statistics import median, median_low

from scipy.stats import mannwhitneyu

from .measuring import Figure, Figures
from .nearby import MISSED

INSTRUCTIONS, EVALUATIONS = "track_instructions", "track_nearby_evaluations"
_MORE_INSTRUCTIONS = 1.02
"""Counts of instructions repeat to a tenth of this."""
_MORE_EVALUATIONS = 1.05
"""Less is no regression even if every start agrees. asv's dashboard has the same threshold."""
_BY_CHANCE = 1e-4
"""The level of the rank test. Rounding then fails a suite of 100 runs at most once in 100 times."""
TARGET_LOST = "target no longer reached"


@dataclass(frozen=True)
class Change:
    figure: Figure
    measure: str
    old: float
    new: float
    regression: str = ""
    """What has got worse. Empty if nothing has."""

    @property
    def is_missed_by_both(self) -> bool:
        return self.old == self.new == MISSED


def count_changes(old: Figures, new: Figures) -> list[Change]:
    """Judge the instructions and the evaluations that both commits have."""
    changes = []
    for figure, before, after in _pairs(old, new):
        if figure.benchmark.endswith(EVALUATIONS):
            counts = median_low(before), median_low(after)
            changes.append(Change(figure, "evaluations", *counts, more_work(before, after)))
        elif figure.benchmark.endswith(INSTRUCTIONS):
            regression = ""
            if after[0] >= _MORE_INSTRUCTIONS * before[0]:
                regression = f"more instructions, mostly in the {_grown_part(figure, old, new)}"
            changes.append(Change(figure, "instructions", before[0], after[0], regression))
    return changes


def more_work(before: list[float], after: list[float]) -> str:
    """Name the regression in the evaluations from nearby starts. Empty if chance explains them."""
    if median_low(after) < _MORE_EVALUATIONS * median_low(before):
        return ""
    if mannwhitneyu(after, before, alternative="greater", method="asymptotic").pvalue > _BY_CHANCE:
        return ""
    return TARGET_LOST if median_low(after) == MISSED else "more work to the target"


def slowdowns(old: Figures, new: Figures, factor: float) -> list[Change]:
    """Find the times and the peaks of memory that have grown by more than a factor."""
    medians = [(figure, median(a), median(b)) for figure, a, b in _pairs(old, new)]
    return [
        Change(
            figure, figure.benchmark, a, b, "slower" if "time_" in figure.name else "more memory"
        )
        for figure, a, b in medians
        if b > factor * a > 0
    ]


def broken(old: Figures, new: Figures) -> list[Figure]:
    """Find the figures that fail now, or had a value and are skipped now, which asv lets pass.

    A part of a step may go, such as the Hessian. Its whole shows any failure.
    """
    failing = [figure for figure, values in new.items() if values is None]
    lost = [figure for figure, values in old.items() if values and not new.get(figure)]
    return sorted(f for f in {*failing, *lost} if f"{INSTRUCTIONS}_" not in f.benchmark)


def _pairs(old: Figures, new: Figures) -> list[tuple[Figure, list[float], list[float]]]:
    found = [(figure, old.get(figure), after) for figure, after in new.items()]
    return [(figure, before, after) for figure, before, after in found if before and after]


def _grown_part(whole: Figure, old: Figures, new: Figures) -> str:
    """Name the part of a step that has gained the most instructions."""
    prefix = f"{whole.benchmark}_"
    growth = {
        part.benchmark.removeprefix(prefix): sum(values or []) - sum(old.get(part) or [])
        for part, values in new.items()
        if part.benchmark.startswith(prefix) and part._replace(benchmark=whole.benchmark) == whole
    }
    return max(growth, key=lambda name: growth[name], default="step")
