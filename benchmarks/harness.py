"""The harness's overhead, its scaling, and the speed of reading a large store."""

import asyncio
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from distributed import Client, LocalCluster

import symbench as sb
from benchmarks.measure import Goals, in_new_process, median_seconds, separate_cluster, timed

TINY = 'schemes = ["SRE"]\nrepeats = {}\n[[problems]]\nkind = "sum-gate"\n'
HEAVY = """
schemes = ["SRC"]
repeats = 32
options = { max_iterations = 500, gradient_tolerance = 0 }
[[problems]]
kind = "random-target"
n = 100
"""


def run(folder: Path, name: str, suite: str, workers: int) -> tuple[float, float]:
    path = folder / f"{name}.toml"
    path.write_text(suite)
    store = str(folder / name)
    # Leave out the loading of the finished store, whose size is the store's and not the client's.
    return in_new_process(
        "import symbench.harness.cluster.run as harness; harness.load = id; "
        f"sb.run({str(path)!r}, {store!r}, workers={workers}, progress=False)"
    )


def feeding(goals: Goals, folder: Path) -> None:
    """CPU time per task in the client and in the scheduler, with one tiny run to a task."""
    suite, file, tasks = folder / "single.toml", folder / "scheduler.json", 1000
    suite.write_text(
        f'schemes = "SRE"\nseeds = {list(range(tasks))}\n[[problems]]\nkind = "sum-gate"'
    )
    with separate_cluster(file, workers=2) as scheduler:
        processes = {"client": psutil.Process(), "scheduler": psutil.Process(scheduler.pid)}
        sb.run(suite, folder / "warm", scheduler=file, only={"seed": 0}, progress=False)
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        seconds, _ = timed(lambda: sb.run(suite, folder / "single", scheduler=file, progress=False))
        for name, process in processes.items():
            used = sum(process.cpu_times()[:2]) - before[name]
            goals.note(f"a task of its own: ms of CPU in the {name}", 1e3 * used / tasks)
    goals.at_most("a task of its own: ms of wall time", 1e3 * seconds / tasks, 15)


def sleeping(runs: int, **parameters: float) -> dict[str, Any]:
    return {
        "plugins": [str(Path(__file__).with_name("sleeping.py"))],
        "schemes": "SRE",
        "seeds": list(range(runs)),
        "problems": [{"kind": "sleeping", **parameters}],
    }


def busy_share(runs: pd.DataFrame, workers: int) -> float:
    """From when the last worker began its first run, until the last run began."""
    start, end = runs.groupby("worker")["began"].min().max(), runs["began"].max()
    asleep = runs["ended"].clip(start, end) - runs["began"].clip(start, end)
    return float(asleep.sum() / (workers * (end - start)))


def many_workers(goals: Goals, folder: Path, workers: int = 96) -> None:
    began, suite = time.time(), sleeping(40 * workers)
    runs = sb.run(suite, folder / "many", workers=workers, progress=False).runs
    note = f"all had started after {runs.groupby('worker')['began'].min().max() - began:.0f} s"
    goals.at_least(f"{workers} workers, runs of 2 s: busy", busy_share(runs, workers), 0.9, note)


def slow_scheduler(goals: Goals, folder: Path, workers: int = 8, delay: float = 3.0) -> None:
    listen: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **listen) as cluster,
        Client(cluster) as client,
    ):
        handlers = cluster.scheduler.stream_handlers
        take_in = handlers["update-graph"]

        async def take_in_late(**message: Any) -> None:
            await asyncio.sleep(delay)
            await take_in(**message)

        handlers["update-graph"] = take_in_late
        suite = sleeping(50 * workers, shortest=0.1, longest=2.0)
        runs = sb.run(suite, folder / "slow", client=client, progress=False).runs
    name = f"{workers} workers, {delay:g} s for each submission: busy"
    goals.at_least(name, busy_share(runs, workers), 0.9)


def main(folder: Path) -> None:
    goals = Goals()
    peaks = {}
    for runs in (1000, 2000, 10_000):
        seconds, peaks[runs] = run(folder, f"tiny{runs}", TINY.format(runs), 2)
        if runs > 1000:
            goals.at_most(f"{runs} tiny runs: ms of wall time each", 1e3 * seconds / runs, 15)
    note = f"{peaks[1000]:.0f} MB, {peaks[10_000]:.0f} MB"
    goals.at_most("client memory: 10000 runs / 1000 runs", peaks[10_000] / peaks[1000], 1.2, note)
    seconds = median_seconds(lambda: sb.load(folder / "tiny10000").runs, 3)
    goals.at_most("10000 runs: seconds to load the runs table", seconds, 2)
    if (os.cpu_count() or 1) > 1:
        one, two = (run(folder, f"heavy{workers}", HEAVY, workers)[0] for workers in (1, 2))
        goals.at_least(
            "two workers: times as fast as one", one / two, 1.8, f"{one:.0f} s, {two:.0f} s"
        )
    feeding(goals, folder)
    many_workers(goals, folder)
    slow_scheduler(goals, folder)
    goals.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
