"""The work that a run needs to reach its target, by the rule of the rankings."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from symbench.errors import NotApplicableError
from symbench.harness.worker.solving import solve
from symbench.manifold.points import FEASIBILITY
from symbench.problems.base import Instance
from symbench.results.analysis.budgets import is_past
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.targets import raised_by_rounding
from symbench.results.store.schema import UNFINISHED
from symbench.solvers.recorder import Outcome

from .nearby import MISSED
from .steps import TrackedRun

_LIMITED = {name: measure for name, measure in MEASURES.items() if measure.limit}
_POLISHING = "SRE", "lbfgs", {"max_iterations": 1000}
"""The built-in method that continues from a suite's best point, to estimate the minimum."""


def evaluations_to_target(
    job: TrackedRun, instance: Instance, lowest: float, tolerance: float
) -> float:
    """Solve, and count the evaluations until that share of the gap to ``lowest`` is left.

    NaN if the method does not apply to the cost.
    """
    try:
        outcome = job.solve(instance)
    except NotApplicableError:
        return math.nan
    cost, feasibility = outcome.history["cost"], outcome.history["feasibility"]
    level = raised_by_rounding(lowest) + tolerance * max(cost[0] - lowest, 0)
    rows = np.flatnonzero((cost <= level) & (feasibility <= FEASIBILITY))
    if not len(rows) or outcome.row["status"] in UNFINISHED:
        return MISSED
    # A history lacks the counts that its method never makes.
    history = dict.fromkeys(MEASURES["evaluations"].in_history, np.zeros(1)) | outcome.history
    needed = {name: measure.so_far(history)[rows[0]] for name, measure in _LIMITED.items()}
    for name, measure in _LIMITED.items():
        allowed = job.options.get(str(measure.limit))
        if allowed is not None and is_past(needed[name], allowed):
            return MISSED
    return float(needed["evaluations"])


def lowest_cost(rivals: list[TrackedRun], instance: Instance) -> float:
    """Estimate an unknown minimum: the rivals' best, after a built-in method has gone on from it.

    Their best alone would rise when they get worse, so that a solver which stops early would
    reach its own target sooner.
    """
    outcomes = []
    for job in rivals:
        with suppress(Exception):  # Its own benchmark fails with this.
            outcomes.append(job.solve(instance))
    best = min(filter(_has_result, outcomes), key=_final_cost, default=None)
    further = replace(instance, start=best.point) if best else instance
    with suppress(Exception):  # The cost may suit only the suite's own methods.
        outcomes.append(solve(further, *_POLISHING, rivals[0].seed))
    return min(map(_final_cost, filter(_has_result, outcomes)), default=math.nan)


def _has_result(outcome: Outcome) -> bool:
    return outcome.row["status"] not in UNFINISHED and outcome.row["feasibility"] <= FEASIBILITY


def _final_cost(outcome: Outcome) -> float:
    return float(outcome.row["cost"])
