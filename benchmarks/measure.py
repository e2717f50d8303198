"""Timing and printing that the ratio benchmarks share."""

import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

from symbench.arrays import Array

_START_SECONDS = 5


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    value = function()
    return perf_counter() - start, value


def median_seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    function()
    return statistics.median(timed(function)[0] for _ in range(repeats))


def in_new_process(code: str) -> tuple[float, float]:
    """Wall seconds from start to exit, and the peak resident MB of that process alone."""
    program = f"import symbench as sb; {code}; import symbench.harness.worker.provenance as p"
    command = [sys.executable, "-c", f"{program}; print(p.peak_memory())"]
    seconds, output = timed(lambda: subprocess.check_output(command))
    return seconds, int(output) / 1e6


def fastest_product(A: Array, X: Array, *, symmetric: bool) -> float:
    """Seconds for AᵀX in the fastest order and memory layout of a single NumPy product."""
    forms = [A.T, A] if symmetric else [A.T]
    blocks = [X, X.copy(order="F")]
    return min(
        median_seconds(lambda a=a, b=b: a @ b, 15)  # type: ignore[misc]
        for M in forms
        for Y in blocks
        for a, b in ((M, Y), (Y.T, M.T))
    )


@contextmanager
def separate_cluster(file: Path, workers: int) -> Iterator[subprocess.Popen[bytes]]:
    """`dask scheduler` and `dask worker` on 127.0.0.1. Yields the scheduler's process."""
    listen: list[Any] = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    roles = ["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--nworkers", str(workers)]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *listen], stderr=subprocess.DEVNULL)
        for role in roles
    ]
    try:
        sleep(_START_SECONDS)
        yield processes[0]
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


class Goals:
    """Prints each figure beside its goal, and ends with exit code 1 if one is missed."""

    def __init__(self) -> None:
        self._missed = 0

    def at_most(self, name: str, value: float, goal: float, note: str = "") -> None:
        self._print(name, value, f"≤ {goal:.4g}", value <= goal, note)

    def at_least(self, name: str, value: float, goal: float, note: str = "") -> None:
        self._print(name, value, f"≥ {goal:g}", value >= goal, note)

    def note(self, name: str, value: float, note: str = "") -> None:
        print(f"{name:<58}{value:>10.3g}{'':21}{note}", flush=True)

    def _print(self, name: str, value: float, goal: str, met: bool, note: str) -> None:
        self._missed += not met
        print(f"{name:<58}{value:>10.3g}  {goal:<12}{'met' if met else 'MISSED':<8}{note}")
        sys.stdout.flush()

    def exit(self) -> None:
        sys.exit(1 if self._missed else 0)
