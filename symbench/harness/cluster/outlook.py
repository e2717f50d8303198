"""What is running, and how long the rest will take."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable

from symbench.harness.cluster.dispatch import Flight
from symbench.harness.suite.plan import Plan, count_runs
from symbench.harness.suite.specs import Run
from symbench.results.store.live import Running
from symbench.results.store.record import UNNAMED_SOLVERS

_LEAST_SECONDS = 0.003
"""What the harness itself spends on a run."""


class Outlook:
    """A case's runs are expected to take as long as its finished ones, or in proportion to work."""

    def __init__(self, plan: Plan, done: Container[str]) -> None:
        self._work = {case.key: case.work() for case in plan.cases}
        self._left = Counter({case.key: count_runs(case) for case in plan.cases})
        if done:
            self._left.subtract(run.case.key for run in plan.runs() if run.id in done)
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._runs: Counter[str] = Counter()

    @property
    def runs_left(self) -> int:
        return self._left.total()

    def add(self, run: Run, seconds: float) -> None:
        self._left[run.case.key] -= 1
        self._runs[run.case.key] += 1
        self._seconds[run.case.key] += seconds

    def seconds_left(self, flights: Iterable[Flight], workers: int) -> float | None:
        each = {key: self._seconds[key] / runs for key, runs in self._runs.items()}
        spent = 0.0
        for flight in flights:
            if seconds := flight.activity.get("seconds"):
                key, spent = flight.batch.runs[0].case.key, spent + seconds
                if key not in self._runs and (left := running(flight).seconds_left) is not None:
                    each[key] = seconds + left
        if not each or not workers:
            return None
        pace = sum(each.values()) / max(sum(self._work[key] for key in each), 1.0)
        total = sum(
            left * each.get(key, pace * self._work[key] + _LEAST_SECONDS)
            for key, left in self._left.items()
        )
        return max(total - spent, 0.0) / max(min(workers, self.runs_left), 1)


def running(flight: Flight) -> Running:
    activity = flight.activity
    run, step, left = flight.batch.runs[activity["place"]], activity["step"], math.inf
    method = run.method
    if step > 0 and "max_iterations" in method.options:
        left = (method.options["max_iterations"] - step) * activity["seconds"] / step
        left = min(left, method.options["time_limit"] - activity["seconds"])
    name = method.scheme if method.solver in UNNAMED_SOLVERS else f"{method.scheme} {method.solver}"
    return Running(
        flight.worker.label if flight.worker else "",
        run.case.label,
        "its shared data" if flight.batch.sharing else name,
        run.seed,
        step if step >= 0 else None,
        max(left, 0.0) if math.isfinite(left) else None,
    )
