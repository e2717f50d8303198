"""Which trials are made, in which order, and what becomes of a retraction that cannot do one."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from time import monotonic
from typing import Any

import pandas as pd
import psutil

from symbench.arrays import check_sizes, count
from symbench.errors import InputError
from symbench.harness.plugins import loading, probes
from symbench.harness.plugins.probes import Result
from symbench.harness.retractions.trials import (
    ERROR,
    INVERSE_TIME,
    OUT_OF_MEMORY,
    STEP,
    TIME,
    WALK,
    Trial,
    prepare_child,
)
from symbench.harness.worker.messages import Killed, Limits
from symbench.harness.worker.process import Child
from symbench.manifold.retractions import RETRACTIONS

BASELINE = "cayley"
"""Every time is set against this retraction's, so it is always timed."""
TOO_SLOW, SKIPPED = "too slow", "skipped"
COLUMNS = {
    **dict.fromkeys(("retraction", "probe"), "string"),
    **{"n": "int64", "k": "int64", "length": "float64", "point": "string", "sample": "int64"},
    **dict.fromkeys(("status", "error"), "string"),
    **dict.fromkeys(
        ("seconds", "feasibility", "tolerance", "distance", "inverse_error"), "float64"
    ),
    "hardware": "string",
}
Size = tuple[int, int]

_USUAL_N, _THIN_K = (10, 30, 100, 300, 1000, 3000, 10_000), 5
_USUAL_K, _SQUARE_N = (1, 2, 5, 10, 20, 50, 100, 200), 200
"""By default n grows at a small k, and k grows until X is square. No built-in call takes 1 s."""
_WALK_SIZE = (30, 5)
_TIMED_LENGTH = 0.3
"""A step that every retraction takes, and on which one that iterates has some work to do."""

_MOST_TURNS, _SECONDS_FOR_TURNS = 15, 0.4
"""At one size, a retraction gets further turns until it has had either of these."""
_SECONDS_FOR_STEPS = 8.0
"""After this time, a retraction's other steps are skipped. A built-in one takes a tenth of it."""
_SLOW_SECONDS, _TIMEOUT_SECONDS = 0.5, 8.0
"""After a call that takes over _SLOW_SECONDS, larger sizes are skipped. A trial that takes over
_TIMEOUT_SECONDS is ended."""
_SLOW_RATIO = 30
"""Neither limit is less than this many times the baseline's, so that large sizes can be timed."""
_MEMORY_SHARE = 0.5
"""Of the memory that is free at the start. A trial that takes more is ended."""


def sizes_to_time(n: Iterable[int] | int | None, k: Iterable[int] | int | None) -> list[Size]:
    """Every pair with k ≤ n, the smallest first. Raises InputError if there is none."""
    rows, columns = _as_sizes(n, "n"), _as_sizes(k, "k")
    if not rows and not columns:
        return sorted({*product(_USUAL_N, [_THIN_K]), *product([_SQUARE_N], _USUAL_K)})
    rows = rows or [max(_SQUARE_N, *columns)]
    columns = columns or [min(_THIN_K, *rows)]
    check_sizes(max(rows), max(columns))
    return sorted({(n, k) for n, k in product(rows, columns) if k <= n})


def _as_sizes(given: Any, name: str) -> list[int]:
    if given is None:
        return []
    sizes = [count(size, name) for size in (given if isinstance(given, Iterable) else [given])]
    if not sizes:
        raise InputError(f"{name} must have at least one size")
    return sizes


def measure(
    names: list[str], sizes: list[Size], track: Callable[[list[Any]], Iterable[Any]]
) -> pd.DataFrame:
    """A row for each trial, or each step of a walk. ``track`` follows the parts of the work."""
    timed = list(dict.fromkeys([BASELINE, *names]))
    with closing(_Runner(timed)) as runner:
        parts = [partial(_time_in_turn, runner, timed, size) for size in sizes]
        parts += [partial(_steps_and_walks, runner, name) for name in names]
        for part in track(parts):
            part()
    table = pd.DataFrame(runner.rows, columns=list(COLUMNS))
    return table.assign(hardware=runner.hardware).astype(COLUMNS)


def _time_in_turn(runner: "_Runner", names: list[str], size: Size) -> None:
    """A machine's speed drifts, so only retractions that take turns see the same speed."""
    waiting = [Trial(name, TIME, *size, _TIMED_LENGTH) for name in names]
    waiting += [
        replace(t, probe=INVERSE_TIME) for t in waiting if RETRACTIONS[t.retraction].inverse
    ]
    spent = dict.fromkeys(waiting, 0.0)
    timeout, slow = None, _SLOW_SECONDS
    for turn in range(_MOST_TURNS):
        for trial in list(waiting):
            (result,) = runner.run(replace(trial, sample=turn), timeout)
            seconds = result.get("seconds", math.nan)
            if timeout is None:  # This was the baseline's first turn.
                timeout = max(_TIMEOUT_SECONDS, _SLOW_RATIO * runner.last_seconds)
                slow = max(slow, _SLOW_RATIO * seconds)
            if seconds > slow and turn == 0:
                runner.skip_from(trial, TOO_SLOW)
            spent[trial] += seconds
            if math.isnan(seconds) or spent[trial] > _SECONDS_FOR_TURNS:
                waiting.remove(trial)


def _steps_and_walks(runner: "_Runner", name: str) -> None:
    spent = 0.0
    for trial in _accuracy_trials(name):
        if spent < _SECONDS_FOR_STEPS:
            runner.run(trial, _TIMEOUT_SECONDS)
            spent += runner.last_seconds
        else:
            runner.add(trial, {"status": SKIPPED})


def _accuracy_trials(name: str) -> Iterator[Trial]:
    """One step of every sort comes first, so that a slow retraction gets a fair sample."""
    by_size = sorted(probes.lengths_and_sizes(), key=lambda sort: sort[1:])  # They share a point.
    for seed, point, (length, n, k) in product(range(probes.DIRECTIONS), probes.POINTS, by_size):
        yield Trial(name, STEP, n, k, length, point, seed)
    for point in probes.POINTS:
        yield Trial(name, WALK, *_WALK_SIZE, probes.WALK_LENGTH, point)


class _Runner:
    """Has trials carried out in a child process, which is replaced if a retraction ends it."""

    def __init__(self, names: list[str]) -> None:
        self.rows: list[dict[str, Any]] = []
        self.hardware = ""
        self.last_seconds = 0.0
        """The whole time of the last trial, or 0 if that was skipped or had to be ended."""
        entries = [RETRACTIONS[name] for name in names]
        plugins = [loading.origin(entry) for entry in entries if not entry.built_in]
        self._plugins = list({plugin.key: plugin for plugin in plugins}.values())
        self._memory = int(_MEMORY_SHARE * psutil.virtual_memory().available)
        self._child: Child | None = None
        self._limits: dict[Trial, str] = {}

    def run(self, trial: Trial, timeout: float | None) -> list[Result]:
        self.last_seconds = 0.0
        for limit, status in self._limits.items():
            if trial.is_as_hard_as(limit):
                return [self.add(trial, {"status": status})]
        child, began = self._child or self._start(), monotonic()
        reply = self._call(child, trial, timeout)
        if isinstance(reply, Killed):
            self.close()
            reply = [{"status": _status_after(reply), "error": reply.reason}]
            self.skip_from(trial)
        elif reply[0]["status"] == OUT_OF_MEMORY:
            self.skip_from(trial)
        else:
            self.last_seconds = monotonic() - began
        return [self.add(trial, result) for result in reply]

    def add(self, trial: Trial, result: Result) -> Result:
        self.rows.append(vars(trial) | result)
        return result

    def skip_from(self, trial: Trial, status: str = SKIPPED) -> None:
        """Give a status to all further trials that are as hard as this one, and make none."""
        self._limits[trial] = status

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child = None

    def _call(self, child: Child, function: Callable[[], Any], timeout: float | None) -> Any:
        reply = child.exchange((pickle.dumps(function), {}), timeout, self._memory, lambda: False)
        return pickle.loads(reply) if isinstance(reply, bytes) else reply

    def _start(self) -> Child:
        self._child = Child(Limits("retractions", threads=1, timeout=None, memory=None))
        reply = self._call(self._child, partial(prepare_child, self._plugins), None)
        self.hardware, error = reply if isinstance(reply, tuple) else ("", reply.reason)
        if error:
            raise InputError(f"the process that measures the retractions cannot start: {error}")
        return self._child


def _status_after(killed: Killed) -> str:
    if killed.reason.startswith("timeout"):
        return TOO_SLOW
    return OUT_OF_MEMORY if "memory" in killed.reason else ERROR
