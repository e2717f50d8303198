"""The work that a run needs to reach its target, by the rule of the rankings."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from symbench.errors import NotApplicableError
from symbench.harness.worker.solving import solve
from symbench.manifold.points import FEASIBILITY
from symbench.problems.base import Instance
from symbench.results.analysis.budgets import allowances_of, past_limit
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.targets import cost_terms, first_rows_on_target, work_until
from symbench.results.store.reading import Batch
from symbench.results.store.schema import UNFINISHED
from symbench.solvers.recorder import Outcome

from .nearby import MISSED
from .steps import TrackedRun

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
    if outcome.row["status"] in UNFINISHED:
        return MISSED
    # A history lacks the counts that its method never makes.
    history = dict.fromkeys(MEASURES["evaluations"].in_history, np.zeros(1)) | outcome.history
    batch = Batch([job.method], np.array([0]), np.array([len(history["cost"])]), history)
    terms = cost_terms(history["cost"][:1], np.array([lowest]))
    first = first_rows_on_target(terms, np.array([tolerance]), batch)
    needed = {name: work_until(first, m.so_far(history), batch) for name, m in MEASURES.items()}
    allowances = {name: np.array([most]) for name, most in allowances_of(job.options).items()}
    if past_limit(needed, allowances).item():
        return MISSED
    return min(float(needed["evaluations"].item()), MISSED)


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
