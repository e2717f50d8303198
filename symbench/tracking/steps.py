"""A few steps of one method on one instance. Run as a script, it marks their parts for Valgrind.

Callgrind is told to write out its count at each call of getppid, which nothing else here makes.
"""

import gc
import json
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from symbench.harness.plugins import loading
from symbench.problems.base import PROBLEMS, Instance
from symbench.results.store.record import BLACK_BOX
from symbench.solvers.methods import Task, run_method
from symbench.solvers.minimize import minimize
from symbench.solvers.search import Meter, Search

_TIMED_STEPS = 4
_COUNTED_STEPS = 2
"""A long and a short Barzilai–Borwein step. Each takes a dozen marks, and a mark takes 15 ms."""
PARTS = {
    "values": "cost",
    "gradients": "gradient",
    "geometry": "gradient",
    "retractions": "retraction",
    "hessians": "hessian",
    "clock": "solver",
}
"""The part of a step for which each meter stands."""

_installed: set[str] = set()


@dataclass(frozen=True)
class TrackedRun:
    instance: str
    method: str
    kind: str
    parameters: dict[str, object]
    seed: int
    scheme: str
    solver: str
    options: dict[str, Any]
    plugins: list[loading.Plugin]
    is_python: bool
    """Otherwise its instructions are another process's, and are not counted."""

    def load_plugins(self) -> None:
        for plugin in self.plugins:
            if plugin.key not in _installed:
                loading.install(plugin)
                _installed.add(plugin.key)

    def build(self) -> Instance:
        self.load_plugins()
        problem = PROBLEMS[self.kind].component(**self.parameters)
        if problem.shared_key(self.seed) is None:
            return problem.build(self.seed)
        return problem.build_from(problem.share(self.seed), self.seed)

    def solve(
        self,
        instance: Instance,
        steps: int | None = None,
        watch: Callable[[Any], None] | None = None,
    ) -> dict[str, Any]:
        """The history of the whole run, or of at most that many ``steps``."""
        options = self.options
        if steps:
            limits = {"max_evaluations": None, "time_limit": None, "gradient_tolerance": 0}
            options = options | limits | {"max_iterations": steps}
        if self.solver == BLACK_BOX:
            watch = watch or (lambda row: None)
            outcome = run_method(
                self.scheme, instance.cost, instance.start, self.seed, options, watch
            )
            return outcome.history
        options = options | {"scheme": self.scheme, "solver": self.solver, "callback": watch}
        return minimize(instance.cost, instance.start, **options).history

    def step_seconds(self, instance: Instance) -> float:
        """Time the mean step on the solver's own clock, without the set-up and the diagnostics."""
        seconds = np.diff(self.solve(instance, _TIMED_STEPS)["seconds"])
        if not len(seconds):
            raise NotImplementedError(f"{self.method} takes no step on {self.instance}")
        return float(seconds.mean())


class _Marker:
    """Marks each change from one part of a step to another, and notes the part that has ended."""

    def __init__(self) -> None:
        self.ended: list[str | None] = []
        self._running: list[str | None] = [None]
        self._parts: dict[int, str] = {}
        self._owner: Any = None
        for kind in (Search, Task):
            self._around(kind, "__init__", self._set_owner, lambda: None)
        self._around(Task, "_add", lambda task: self._enter(None), self._leave)
        self._around(Meter, "__enter__", lambda own: self._enter(self._parts.get(id(own))), None)
        self._around(Meter, "__exit__", lambda meter: self._leave(), None)

    def follow(self, job: TrackedRun, instance: Instance) -> int:
        """Take the job's steps, and return how many there were."""
        gc.collect()
        try:
            return len(job.solve(instance, _COUNTED_STEPS, self._begin)["cost"]) - 1
        finally:
            self._switch([None])
            self._parts = {}

    def _set_owner(self, owner: Search | Task) -> None:
        self._owner = owner

    def _begin(self, row: object) -> None:
        """Mark the end of the set-up.

        The start point has been dealt with, and the steps follow.
        """
        if self._parts:
            return
        meters = {name.lstrip("_"): own for name, own in vars(self._owner).items()}
        self._parts = {id(meters[name]): part for name, part in PARTS.items() if name in meters}
        if isinstance(self._owner, Task):
            self._running[0] = PARTS["clock"]  # A black box is always on its clock.

    def _enter(self, part: str | None) -> None:
        self._switch([*self._running, part])

    def _leave(self) -> None:
        self._switch(self._running[:-1])

    def _switch(self, running: list[str | None]) -> None:
        if running[-1] != self._running[-1]:
            os.getppid()
            self.ended.append(self._running[-1])
        self._running = running

    @staticmethod
    def _around(
        kind: type, name: str, before: Callable[[Any], None], after: Callable[[], None] | None
    ) -> None:
        method = getattr(kind, name)

        def marked(own: Any, *arguments: Any) -> Any:
            before(own)
            try:
                return method(own, *arguments)
            finally:
                if after:
                    after()

        setattr(kind, name, marked)


def _start_counting() -> None:
    """Switch Valgrind's counting on.

    Counting the imports too would be slow, and would make each later mark slow as well.
    """
    command = ["vgdb", f"--pid={os.getpid()}", "--max-invoke-ms=0", "instrumentation", "on"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as order:
        while order.poll() is None:  # Valgrind listens only while its program is running.
            pass
        if order.returncode:
            sys.exit(f"vgdb cannot reach Valgrind: {order.communicate()[1].decode()}")


def _mark_steps(folder: Path) -> None:
    """For each job, write its number of steps and the part before each of its marks."""
    jobs, instances = pickle.loads((folder / "jobs").read_bytes())
    jobs, built = [TrackedRun(**fields) for fields in jobs], {}
    for job in jobs:
        job.load_plugins()
        if job.instance not in built:
            blob = instances[job.instance]
            built[job.instance] = Instance(*pickle.loads(blob)) if blob else job.build()
        with suppress(Exception):  # First calls load modules and fill caches.
            job.solve(built[job.instance], 1)
    gc.freeze()
    gc.disable()
    _start_counting()
    marker, found = _Marker(), []
    for job in jobs:
        first, steps = len(marker.ended), None
        with suppress(Exception):  # The timed benchmark of this job shows the error.
            steps = marker.follow(job, built[job.instance])
        found.append((steps, marker.ended[first:]))
    (folder / "marks").write_text(json.dumps(found))


if __name__ == "__main__":
    _mark_steps(Path(sys.argv[1]))
