"""Timing a run once, and making one careful time out of several."""

import gc
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter, process_time
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.harness.worker.assessing import KeptPoints
from symbench.harness.worker.contention import Contention
from symbench.harness.worker.environment import times_once
from symbench.harness.worker.journal import Journal
from symbench.solvers.recorder import NO_ITERATION, TIME_COLUMNS, Outcome, Watcher

_MOST_TIMINGS = 5
_EXTRA_SECONDS = 0.6
"""The most that a run's further timings may take. A longer run averages out its own noise."""
_RETRIES = 2
"""Timings beyond those, for a short run that has lost the CPU in each."""
_KEPT_OFF = 0.1
"""A run that other work kept off the CPU for more of its time than this was descheduled."""


@dataclass(frozen=True)
class Timing:
    steps: Array
    """The seconds up to each row of the history from the one before, and then those after the
    last row, which a solver that stalls has spent."""
    parts: Array
    """For each of the steps, its TIME_COLUMNS."""
    row: dict[str, Any]
    on_cpu: float
    """CPU time over wall time, while the run's clock ran. With several threads it can pass 1."""
    kept_off: float
    """The share of that time for which other work kept the run off the CPU."""
    reference: float
    wall_seconds: float


def timed(
    solve: Callable[[Watcher], Outcome],
    journal: Journal | None,
    points: KeptPoints | None = None,
    process_ids: Iterable[int] = (),
) -> tuple[Outcome, Timing]:
    """Do a run and time it. Its steps are noted in the ``journal``, and kept among ``points``.

    ``process_ids`` are those of the interpreter, if the method runs in one.
    """
    gc.collect(1)  # The run is not charged for earlier runs' garbage.
    contention = Contention(process_ids)
    watcher, began = _TimingWatcher(journal, points), perf_counter()
    outcome = solve(watcher)
    wall_seconds = perf_counter() - began
    watcher.sampler.sample()
    row = dict(outcome.row)
    steps = np.diff(outcome.history["seconds"], prepend=0.0, append=row["seconds"])
    totals = [[row.get(name, 0.0) for name in TIME_COLUMNS]]
    parts = np.diff(outcome.part_seconds, axis=0, prepend=0.0, append=totals)
    on_cpu = watcher.cpu / watcher.wall if outcome.on_cpu is None else outcome.on_cpu
    seconds = row["seconds"]
    kept_off = contention.kept_off((1 - on_cpu) * seconds) / seconds
    reference = watcher.sampler.lower_quartile()
    return outcome, Timing(steps, parts, row, on_cpu, kept_off, reference, wall_seconds)


class _TimingWatcher(Watcher):
    """Adds up the CPU time and the wall time while a run's clock runs, and follows its steps."""

    parts = ("solver",)

    def __init__(self, journal: Journal | None, points: KeptPoints | None) -> None:
        self._journal, self._points, self.sampler = journal, points, SpeedSampler()
        self.cpu = self.wall = 0.0
        self.sampler.sample()

    def begin(self, part: str) -> None:
        self._began = process_time(), perf_counter()

    def end(self, part: str) -> None:
        cpu, wall = process_time(), perf_counter()
        self.cpu += cpu - self._began[0]
        self.wall += wall - self._began[1]

    def point(self, iteration: int, X: Array) -> None:
        if self._points:
            self._points.add(iteration, X)

    def row(self, row: np.void) -> None:
        if self._journal and row["iteration"] != NO_ITERATION:
            self._journal.add(row)
        self.sampler.sample_if_due()


class Timings:
    """A run's first outcome, and the timings of the repetitions that went exactly alike."""

    def __init__(self, solved: Outcome, timing: Timing) -> None:
        self._solved, self._timings = solved, [timing]
        self._repeatable = solved.row["status"] != "time_limit" and not times_once()

    @property
    def wanted(self) -> int:
        """How many more timings are worth taking."""
        # Judging a black box's points, off its clock, can take far longer than the run itself.
        seconds = min(
            max(timing.row["seconds"], timing.wall_seconds / 2) for timing in self._timings
        )
        total = min(1 + math.floor(_EXTRA_SECONDS / seconds), _MOST_TIMINGS)
        if total > 1 and self._descheduled:
            total += _RETRIES
        return max(total - len(self._timings), 0) if self._repeatable else 0

    def add(self, solved: Outcome, timing: Timing) -> None:
        if np.array_equal(solved.history["cost"], self._solved.history["cost"], equal_nan=True):
            self._timings.append(timing)
        else:
            self.give_up()

    def give_up(self) -> None:
        """Stop timing this run again.

        The run is not repeatable, as one that draws random numbers is not.
        """
        self._repeatable = False

    def combined(self) -> tuple[dict[str, Any], Array]:
        """The row's times, and the history's.

        Other work only adds time. So each step, with its parts, is taken from its quickest timing.
        """
        all_steps = np.array([timing.steps for timing in self._timings])
        all_parts = np.array([timing.parts for timing in self._timings])
        quickest = all_steps.argmin(axis=0), np.arange(all_steps.shape[1])
        steps, parts = all_steps[quickest], all_parts[quickest]
        totals = zip(TIME_COLUMNS, parts.sum(axis=0).tolist(), strict=True)
        row: dict[str, Any] = {name: total for name, total in totals if name in self._solved.row}
        seconds = float(steps.sum())
        row |= {"seconds": seconds, "timings": len(self._timings), "descheduled": self._descheduled}
        row["cpu_seconds"] = min(timing.row["seconds"] * timing.on_cpu for timing in self._timings)
        row["reference_seconds"] = min(timing.reference for timing in self._timings)
        if self._solved.row["iterations"]:
            row["seconds_per_iteration"] = float(steps[1:-1].mean())
        return row, np.cumsum(steps[:-1])

    @property
    def _descheduled(self) -> bool:
        return min(timing.kept_off for timing in self._timings) > _KEPT_OFF


class SpeedSampler:
    """Times a fixed scrap of work now and then during a run, to tell how fast the core is.

    On a shared machine that changes by half from one moment to the next.
    """

    _MATRIX = np.random.default_rng(0).random((40, 40))
    _INTERVAL = 0.01

    def __init__(self) -> None:
        self._samples: list[float] = []
        self._due = 0.0

    def sample_if_due(self) -> None:
        if perf_counter() >= self._due:
            self.sample()

    def sample(self) -> None:
        self._samples.append(min(self._reference_work() for _ in range(3)))
        self._due = perf_counter() + self._INTERVAL

    def lower_quartile(self) -> float:
        return sorted(self._samples)[len(self._samples) // 4]

    def _reference_work(self) -> float:
        M, start = self._MATRIX, perf_counter()
        for _ in range(4):
            np.vdot(M, np.concatenate([M[20:], -M[:20]]) @ M + M.T)
        return perf_counter() - start
