"""A suite as asv benchmarks."""

import json
import math
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from symbench.errors import InputError
from symbench.harness.suite.file import SuiteSource
from symbench.problems.base import Instance
from symbench.results.store.record import short_hash

from .checkout import Checkout
from .convergence import evaluations_to_target, lowest_cost
from .counting import ValgrindError, count_instructions
from .jobs import Key, read_jobs, shared_axes
from .nearby import as_samples, nearby_starts
from .steps import PARTS, TrackedRun

_VERSION = "3"
"""Raise it when a benchmark comes to measure something else. asv then drops its old results."""
_TIMEOUT_SECONDS = 3600
"""The first benchmark of a sort works out the figures for all instances and methods."""
_SHARED = Path("shared-by-benchmarks")
"""In asv's current folder. It holds the figures that are worked out once for a commit."""


def asv_benchmarks(
    suite: SuiteSource, *, only: Mapping[str, Any] | None = None, tolerance: float = 1e-6
) -> dict[str, Callable[..., Any]]:
    """Turn a suite into benchmarks for airspeed velocity (asv).

    Each instance, at its first seed, is measured with each iterative method: the time of a step,
    its instructions in all and by part, and the evaluations to a target, from its start and from
    starts that differ by rounding. A missed target counts as 10⁹ evaluations. The instructions
    need Valgrind, and are skipped if it is missing or cannot run this Python.

    Parameters
    ----------
    suite
        A built-in name, a path or a dict. A relative path starts from the folder of asv.conf.json,
        and the suite and its plug-ins are then read from each commit that asv measures.
    only
        The runs to keep, as for :func:`run`.
    tolerance
        The share of the first gap in cost that may remain at the target.

    Returns
    -------
    dict
        The benchmarks by name. Put them in a module that asv reads, with
        ``globals().update(sb.asv_benchmarks("suite.toml"))``.

    Raises
    ------
    InputError
        If the suite is unusable or has no iterative method, or if it would run code that is not
        from the commit that asv measures.

    Examples
    --------
    In ``benchmarks/study.py`` of an asv project:

    >>> globals().update(sb.asv_benchmarks("suite.toml"))  # doctest: +SKIP
    """
    if not tolerance >= 0:
        raise InputError(f"tolerance must not be negative, got {tolerance}")
    tracker = _Tracker(suite, only, tolerance)
    timing = {"timer": tracker.timer, "number": 1, "rounds": 3, "repeat": 7, "warmup_time": 0.02}
    found = [
        tracker.benchmark("time_step", "Time per step", tracker.time_step, **timing),
        tracker.benchmark(
            "track_evaluations",
            "Evaluations to the target",
            tracker.evaluations,
            unit="evaluations",
        ),
        tracker.benchmark(
            "track_nearby_evaluations",
            "Evaluations from nearby starts",
            tracker.nearby_evaluations,
            unit="evaluations",
        ),
    ]
    for part in (None, *dict.fromkeys(PARTS.values())):
        name = "track_instructions" + (f"_{part}" if part else "")
        title = f"Instructions: {part}" if part else "Instructions per step"
        found.append(tracker.benchmark(name, title, tracker.counter(part), unit="instructions"))
    return {function.__name__: function for function in found}


class _Tracker:
    """Makes the benchmarks of one suite."""

    def __init__(
        self, suite: SuiteSource, only: Mapping[str, object] | None, tolerance: float
    ) -> None:
        self._tolerance, self._seconds = tolerance, 0.0
        self._name = short_hash(str(suite), only, tolerance)
        self._checkout = Checkout.current()
        self._jobs = read_jobs(suite, only, self._checkout)
        self._check_code()
        self._axes = shared_axes(self._jobs, self._name, self._checkout)
        self._built = cache(lambda key: self._jobs[key].build())

    def _check_code(self, *_: str) -> None:
        if self._checkout:
            benchmarks = map(os.path.basename, sys.argv[2:3])  # asv's runner gets their folder.
            exempt = ["symbench", __name__.partition(".")[0], *benchmarks]
            self._checkout.require_code_of_commit(next(iter(self._jobs.values())).plugins, exempt)

    def benchmark(
        self, name: str, title: str, measure: Callable[[Key], object], **attributes: object
    ) -> Callable[..., object]:
        def function(instance: str, method: str) -> object:
            return measure((instance, method))

        function.__name__ = name
        vars(function).update(
            params=self._axes,
            param_names=["instance", "method"],
            setup=self._setup,
            pretty_name=title,
            pretty_source=title,
            version=_VERSION,
            timeout=_TIMEOUT_SECONDS,
            **attributes,
        )
        if name.startswith("track"):
            # A run may import further modules, so the check is repeated after it.
            vars(function).update(setup_cache=_share_a_folder, teardown=self._check_code)
        return function

    def _setup(self, instance: str, method: str) -> None:
        if (instance, method) not in self._jobs:
            raise NotImplementedError(f"this commit does not run {method} on {instance}")

    def timer(self) -> float:
        return self._seconds

    def time_step(self, key: Key) -> None:
        self._seconds += self._jobs[key].step_seconds(self._built(key))

    def counter(self, part: str | None) -> Callable[[Key], float]:
        def instructions(key: Key) -> float:
            if not self._jobs[key].is_python:
                return math.nan
            jobs = [job for job in self._jobs.values() if job.is_python]
            every = self._remembered("instructions", lambda: _instructions_if_possible(jobs))
            if (parts := every[[(job.instance, job.method) for job in jobs].index(key)]) is None:
                raise RuntimeError(f"{key[1]} fails on {key[0]}")
            return parts.get(part, math.nan) if part else sum(parts.values()) or math.nan

        return instructions

    def evaluations(self, key: Key) -> float:
        return self._counts(key, [self._built(key)])[0]

    def nearby_evaluations(self, key: Key) -> object:
        instance = self._built(key)
        counts = self._counts(
            key, [replace(instance, start=X) for X in nearby_starts(instance.start)]
        )
        return math.nan if math.isnan(counts[0]) else as_samples(counts)

    def _counts(self, key: Key, instances: list[Instance]) -> list[float]:
        """Count the evaluations to the target from each start. NaN if the method does not apply."""
        job, lowest = self._jobs[key], instances[0].optimal_cost
        if lowest is None:
            rivals = [rival for rival in self._jobs.values() if rival.instance == job.instance]
            name = short_hash(job.instance)
            lowest = self._remembered(name, lambda: lowest_cost(rivals, instances[0]))
        return [evaluations_to_target(job, each, lowest, self._tolerance) for each in instances]

    def _remembered(self, what: str, compute: Callable[[], Any]) -> Any:
        """Compute a value once for each commit.

        Each figure is asked for by a process of its own, so they share their work in a file.
        """
        if not _SHARED.is_dir():
            return compute()
        path = _SHARED / f"{what}-{self._name}.json"
        if not path.exists():
            path.write_text(json.dumps(compute()))
        return json.loads(path.read_text())


def _instructions_if_possible(jobs: list[TrackedRun]) -> list[dict[str, float] | None]:
    try:
        return count_instructions(jobs)
    except ValgrindError as error:
        traceback.print_exception(error, limit=0)  # The gate finds it in asv's output.
        return [{} for _ in jobs]


def _share_a_folder() -> None:
    """Give the benchmarks of a commit one folder.

    asv runs the benchmarks with one setup_cache in one folder, which is new for each commit.
    """
    _SHARED.mkdir(exist_ok=True)
