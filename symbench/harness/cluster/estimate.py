"""What is running, and how long the rest will take."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable

from symbench.harness.cluster.batches import Batch
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Case, PlannedMethod, Run
from symbench.harness.worker.messages import Activity
from symbench.results.store.live import Running
from symbench.results.store.record import DIRECT_SOLVER, method_name

_LEAST_SECONDS = 0.003
"""What the harness itself spends on a run."""
_UNLIKE = 2.0
"""A run that has outlasted this multiple of its group's mean may well use its whole budget."""


_Group = tuple[str, bool]
"""A case's key, and whether these are its direct methods, whose times are unlike the rest."""
_Active = tuple[str, Batch, Activity]
"""A worker's name, its batch, and the activity in its last heartbeat."""


class Estimate:
    """Estimates the time that a suite has left.

    A group's runs should take as long as its finished ones, or in proportion to their work.
    """

    def __init__(self, plan: Plan, done: Container[str]) -> None:
        self._work = {case.key: case.work() for case in plan.cases}
        self._left = Counter(
            _group(r.case, r.method) for r in plan.runs() if not done or r.id not in done
        )
        self._seconds: defaultdict[_Group, float] = defaultdict(float)
        self._runs: Counter[_Group] = Counter()

    @property
    def runs_left(self) -> int:
        return self._left.total()

    def add(self, run: Run, seconds: float) -> None:
        group = _group(run.case, run.method)
        self._left[group] -= 1
        self._runs[group] += 1
        self._seconds[group] += seconds

    def seconds_left(self, active: Iterable[_Active], workers: int) -> float | None:
        seconds, runs, spent = self._seconds.copy(), self._runs.copy(), 0.0
        for worker, batch, activity in active:
            if so_far := activity["seconds"]:
                run, spent = batch.runs[activity["place"]], spent + so_far
                group = _group(run.case, run.method)
                is_unlike = so_far * self._runs[group] >= _UNLIKE * self._seconds[group]
                if (
                    is_unlike
                    and (left := running(worker, batch, activity).seconds_left) is not None
                ):
                    seconds[group] += so_far + left
                    runs[group] += 1
        each = {group: seconds[group] / count for group, count in runs.items()}
        paces = {is_direct: self._pace(each, is_direct) for is_direct in (False, True)}
        is_blind = not paces[False] and any(not is_direct for _, is_direct in +self._left)
        if is_blind or not each or not workers:
            return None
        total = sum(
            left * each.get((key, is_direct), paces[is_direct] * self._work[key] + _LEAST_SECONDS)
            for (key, is_direct), left in self._left.items()
        )
        return max(total - spent, 0.0) / max(min(workers, self.runs_left), 1)

    def _pace(self, each: dict[_Group, float], is_direct: bool) -> float:
        """Seconds for a unit of work."""
        known = {key: seconds for (key, direct), seconds in each.items() if direct == is_direct}
        return sum(known.values()) / max(sum(self._work[key] for key in known), 1.0)


def _group(case: Case, method: PlannedMethod) -> _Group:
    return case.key, method.solver == DIRECT_SOLVER


def running(worker: str, batch: Batch, activity: Activity) -> Running:
    run, step, left = batch.runs[activity["place"]], activity["step"], math.inf
    method = run.method
    if step > 0 and "max_iterations" in method.options:
        options, seconds = method.options, activity["seconds"]
        share_spent = max(
            step / max(options["max_iterations"], 1),
            activity["evaluations"] / (options["max_evaluations"] or math.inf),
        )
        left = min(seconds / share_spent, options["time_limit"]) - seconds
    name = method_name(method.scheme, method.solver)
    return Running(
        worker,
        run.case.label,
        "its shared data" if batch.computes_shared else name,
        run.seed,
        step if step >= 0 else None,
        max(left, 0.0) if math.isfinite(left) else None,
        run.id,
    )
