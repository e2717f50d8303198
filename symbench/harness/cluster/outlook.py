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
_UNLIKE = 2.0
"""A run that has outlasted this multiple of its case's mean is expected to use its whole budget."""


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
        seconds, runs, spent = self._seconds.copy(), self._runs.copy(), 0.0
        for flight in flights:
            so_far = flight.activity.get("seconds") or 0.0
            key, spent = flight.batch.runs[0].case.key, spent + so_far
            usual = self._seconds[key] / max(self._runs[key], 1)
            # The finished runs may say nothing of this one, as a direct method's do not.
            if so_far > _UNLIKE * usual and (left := running(flight).seconds_left) is not None:
                seconds[key] += so_far + left
                runs[key] += 1
        each = {key: seconds[key] / count for key, count in runs.items()}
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
