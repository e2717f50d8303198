"""Setting methods against one of them: the rows of a ranking, before they become a table."""

import math
from dataclasses import dataclass, replace

import numpy as np

from symbench.arrays import Array
from symbench.results.analysis.intervals import Estimates, Sample
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.verdicts import (
    FASTER,
    LEADER,
    NO_VERDICT,
    NOTHING,
    SLOWER,
    UNSEPARATED,
    plain_verdict,
    verdict_of,
)

COLUMN_MEANINGS = {
    "method": "The method's name",
    "setting": "For a tuned method, the setting that was chosen",
    "tried": "The number of settings that it was chosen from",
    "problems": "The problems on which it is compared",
    "solved": "Those on which it reached the last target",
    "ratio": "The geometric mean of its work over that of the leader, or of the baseline",
    "low": "The lower end of the ratio's 95% interval",
    "high": "Its upper end",
    "verdict": "Whether the interval shows it to be slower or faster. In `slower than X`, it "
    "cannot be told from the leader, but is clearly slower than the method X",
    "targets_reached": "The share of all targets that it reached",
    "more_seeds": "The further seeds that would probably show a difference, or show that it is "
    "under 5%",
    "penalties": "The share of the targets behind the ratio that either method missed, so that "
    "a penalty stands in for the work. If it is large, "
    "read the column solved and not the ratio",
    "won": "The instances on which it needs less work than the leader, or the baseline",
    "lost": "Those on which it needs more",
    "area": "The area under its runtime distribution, from 1 to 1,000 products, on all the "
    "problems that it ran. More is better",
}
"""The columns of a ranking, in order. Each is a field of Standing, which ``against`` fills."""

_SAME_WORK = 1e-9
"""A mean log ratio that is nearer to 0 than this is rounding, and neither a win nor a loss."""


@dataclass(frozen=True)
class Standing:
    """One method against another. COLUMN_MEANINGS explains the fields before ``rival``."""

    method: str
    setting: str | None
    tried: int
    problems: int
    solved: int
    ratio: float
    low: float
    high: float
    verdict: str
    targets_reached: float
    more_seeds: float
    penalties: float
    won: int
    lost: int
    area: float
    rival: str
    """The method that the ratio is against."""
    kinds_won: list[str]
    instances: int
    sample: Sample

    @property
    def plain_verdict(self) -> str:
        return plain_verdict(self.verdict, self.low, self.high)


def league(matrix: WorkMatrix) -> list[Standing]:
    """Every method against the leader, which comes first. The 95% holds for all pairs at once."""
    order = matrix.order()
    if not len(order):
        return []
    family = math.comb(len(order), 2)
    rows = against(matrix, order, order[0], family)
    for place, row in enumerate(rows):
        if row.verdict == UNSEPARATED and (
            better := _first_better(matrix, order[place], order[1:place], family)
        ):
            rows[place] = replace(row, verdict=f"{SLOWER} than {better}", more_seeds=math.nan)
    return rows


def head_to_head(matrix: WorkMatrix, method: str, rival: str) -> Standing | None:
    """One method of a pair's matrix against the other. None if they share no problem."""
    if not {method, rival} <= set(matrix.methods):
        return None
    return against(matrix, np.array([matrix.methods.index(method)]), matrix.methods.index(rival))[0]


def against(matrix: WorkMatrix, methods: Array, rival: int, family: int = 1) -> list[Standing]:
    """Set some methods against one rival, each given by its index in the matrix.

    ``family`` is the number of intervals for which the 95% must hold at once. If the rival is among
    the methods, its row is the leader's.
    """
    rivals = np.full(len(methods), rival)
    estimates = _estimates(matrix, methods, rivals)
    ratios, lows, highs = estimates.intervals(family)
    more_seeds = estimates.more_seeds(family)
    with np.errstate(invalid="ignore"):
        penalties = matrix.penalised(methods, rivals).sum(axis=0) / estimates.problems
    reached, solved, areas = matrix.share_reached, matrix.solved(), matrix.areas()
    kinds, settings, sample = matrix.instance_kinds(), matrix.settings(), matrix.sample

    rows = []
    # The estimates are indexed by ``at``, and all that comes from the matrix by ``place``.
    for at, place in enumerate(methods):
        interval = ratios[at], lows[at], highs[at]
        verdict = verdict_of(lows[at], highs[at], estimates.has_enough[at], sample.is_reliable)
        if reached[place] == 0:
            interval, verdict = (math.nan,) * 3, NOTHING
        elif reached[rival] == 0:
            interval, verdict = (math.nan,) * 3, FASTER
        elif place == rival:
            has_verdict = sample.is_reliable or len(matrix.methods) == 1
            interval, verdict = (1.0,) * 3, LEADER if has_verdict else NO_VERDICT
        is_won = estimates.log_by_instance[:, at] < -_SAME_WORK
        is_open = verdict not in (LEADER, FASTER, SLOWER, NOTHING)
        rows.append(
            Standing(
                method=matrix.methods[place],
                setting=settings[place][0],
                tried=settings[place][1],
                problems=len(solved),
                solved=int(solved[:, place].sum()),
                ratio=interval[0],
                low=interval[1],
                high=interval[2],
                verdict=verdict,
                targets_reached=reached[place],
                more_seeds=more_seeds[at] if is_open else math.nan,
                penalties=math.nan if place == rival or math.isnan(interval[0]) else penalties[at],
                won=int(is_won.sum()),
                lost=int((estimates.log_by_instance[:, at] > _SAME_WORK).sum()),
                area=areas[place],
                rival=matrix.methods[rival],
                kinds_won=list(dict.fromkeys(kinds[is_won])),
                instances=len(kinds),
                sample=sample,
            )
        )
    return rows


def _estimates(matrix: WorkMatrix, methods: Array, others: Array) -> Estimates:
    logs = matrix.log_ratios(methods, others)
    return Estimates(logs, matrix.sample, matrix.widening(methods, others))


def _first_better(matrix: WorkMatrix, method: int, others: Array, family: int) -> str | None:
    """The first of the others that is clearly quicker than a method."""
    if not len(others):
        return None
    lows = _estimates(matrix, np.full(len(others), method), others).intervals(family).low
    better = others[lows > 1]
    return matrix.methods[better[0]] if len(better) else None
