"""CPU time and peak memory of the commands on large, made-up stores.

    python -m benchmarks.scale [--runs 100000] [--rows 200 1000] [--folder KEEP] [COMMAND ...]

The times are set against one plain pass over the same histories. The stores belong to real suites,
so that resuming finds nothing to do. At the usual size they take 2 GB, and five minutes in all.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from benchmarks.measure import Goals
from symbench.harness.cluster.pending import plan_rows
from symbench.harness.cluster.sink import Sink
from symbench.harness.suite.plan import planned
from symbench.harness.suite.specs import Run
from symbench.harness.worker import provenance
from symbench.results.store.plans import renew_plan
from symbench.results.store.record import Record
from symbench.results.store.writer import StoreWriter

_USUAL_RUNS, _USUAL_ROWS, _SEEDS = 100_000, (200, 1000), 50
_PASS_SECONDS = 9
"""The goals' seconds are those of a machine on which the plain pass takes this long."""
_TWENTY_METHODS = """
schemes = ["CayleyC", "CayleyE", "SRC", "SRE"]
options = { averaging = [0.0, 0.3, 0.5, 0.85, 0.95] }
"""
_TWO_HUNDRED_SETTINGS = f"""
schemes = "SRE"
options.averaging = {[step / 20 for step in range(20)]}
options.backtracking = {[step / 20 for step in range(1, 11)]}
"""


class Command(NamedTuple):
    words: str
    seconds: float
    megabytes: float | None = None


COMMANDS = {
    "status": Command("status large", 5),
    "resume": Command("run large.toml --out large --workers 1", 10),
    "rank": Command("rank large", 15, 800),
    "tuned": Command("rank large --tuned", 15, 800),
    "effects": Command("effects large", 15, 800),
    "figure": Command("figure large convergence --only n=20 --out figure.png", 6),
    "compare": Command("compare large large", 35, 1000),
    "merge": Command("merge large --out merged", 25),
    "report": Command("report large", 60, 1500),
    "report-demo": Command("report demo", 5),
    "report-sweep": Command("report sweep", 30),
}


def make_store(store: Path, methods: str, sizes: int, seeds: int, rows: tuple[int, int]) -> None:
    """Write a suite beside ``store``, and made-up results of all its runs."""
    suite, rng = store.with_suffix(".toml"), np.random.default_rng(0)
    problem = f'problems = [{{ kind = "spsd", k = 5, n = {list(range(20, 20 + sizes))} }}]'
    suite.write_text(f"seeds = {list(range(seeds))}\n{problem}\n{methods}")
    machine = provenance.machine(1)
    with planned(suite) as plan:
        sink = Sink(plan, StoreWriter(store))
        renew_plan(store, plan.title, plan_rows(plan, store))
        for number, run in enumerate(plan.runs(), 1):
            sink.add(run, _record(run, round(np.exp(rng.uniform(*np.log(rows)))), rng, machine))
            if number % 500 == 0:
                sink.flush()
        sink.flush()


def _record(run: Run, length: int, rng: np.random.Generator, machine: dict[str, Any]) -> Record:
    """A run that converges evenly. Noise keeps its history from compressing."""
    steps, (errors, times, defects, sizes) = np.arange(length), rng.lognormal(0, 0.2, (4, length))
    gaps = np.exp(-25 * steps / length) * errors / errors[0]
    calls, pace = np.cumsum(1 + (sizes > 1.2)), 1e-4 * (1 + int(run.method.key[:2], 16) / 256)
    history = {"seconds": np.cumsum(pace * times), "cost": 1 + (1 + run.seed) * gaps}
    history |= {"gradient_norm": np.sqrt(gaps), "feasibility": 1e-14 * defects}
    history |= {"evaluations": calls, "gradient_evaluations": steps + 1}
    history |= {"hessian_evaluations": 0 * steps, "products": calls.astype(float)}
    row = machine | {name: values[-1].item() for name, values in history.items()}
    row |= {"status": "converged", "iterations": length - 1, "descheduled": False}
    row |= {"initial_cost": 2.0 + run.seed, "optimal_cost": 1.0, "cost_error": row["cost"] - 1}
    row |= {"seconds_per_iteration": pace, "setup_seconds": 0.01, "reference_seconds": 3e-5}
    row |= {"worker": f"tcp://node{rng.integers(1000)}:4000", "host_workers": 32}
    measures = {"eigenvalues": rng.random(5).tolist(), "eigenvalue_error": 1e-10 * rng.random()}
    return Record(row, measures, history | {"iteration": steps, "step": sizes})


def plain_pass(store: Path) -> float:
    """The CPU seconds to find every run's work to eleven targets, with nothing else to heed."""
    began, targets = time.process_time(), np.geomspace(0.1, 1e-6, 11)
    measures, found = ["seconds", "evaluations", "iteration", "products"], []
    for path in (store / "history").glob("part-*"):
        columns = ["record_id", "cost", "feasibility", *measures]
        table = pq.read_table(
            path, columns=columns, read_dictionary=["record_id"], use_threads=False
        )
        records = table["record_id"].combine_chunks().indices.to_numpy()
        costs = np.where(table["feasibility"].to_numpy() <= 1e-8, table["cost"].to_numpy(), np.inf)
        work = np.array([table[name].to_numpy() for name in measures], np.float32).T
        ends = np.append(np.flatnonzero(np.diff(records)) + 1, len(records))
        for start, end in zip([0, *ends], ends, strict=False):
            levels = 1 + targets * (costs[start] - 1)
            first = (-np.minimum.accumulate(costs[start:end])).searchsorted(-levels)
            found.append(work[np.minimum(start + first, end - 1)])
    return time.process_time() - began


def used(words: str, folder: Path) -> tuple[float, float]:
    """A command's CPU seconds and peak MB."""
    command = [sys.executable, "-m", "symbench", *words.split()]
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=log)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            log.seek(0)
            sys.exit(f"symbench {words} failed: {log.read()}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folder: Path, runs: int, rows: tuple[int, int], names: list[str]) -> None:
    if not (folder / "large").exists():
        make_store(folder / "large", _TWENTY_METHODS, max(runs // 20 // _SEEDS, 1), _SEEDS, rows)
    if "report-sweep" in names and not (folder / "sweep").exists():
        make_store(folder / "sweep", _TWO_HUNDRED_SETTINGS, 5, 10, _USUAL_ROWS)
    if "report-demo" in names:
        used("run demo --out demo", folder)
    goals, plain = Goals(), plain_pass(folder / "large")
    goals.note("plain pass: CPU seconds", plain)
    for name in names:
        command, (seconds, megabytes) = COMMANDS[name], used(COMMANDS[name].words, folder)
        shutil.rmtree(folder / "merged", ignore_errors=True)
        note = f"{seconds:.1f} s, {megabytes:.0f} MB"
        if (runs, rows) != (_USUAL_RUNS, _USUAL_ROWS):
            goals.note(f"{name}: microseconds for each run", 1e6 * seconds / runs, note)
            continue
        goals.at_most(
            f"{name}: over the plain pass", seconds / plain, command.seconds / _PASS_SECONDS, note
        )
        if command.megabytes:
            goals.at_most(f"{name}: peak MB", megabytes, command.megabytes)
    goals.exit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(COMMANDS), metavar="COMMAND")
    parser.add_argument("--runs", type=int, default=_USUAL_RUNS)
    parser.add_argument("--rows", type=int, nargs=2, default=_USUAL_ROWS)
    parser.add_argument("--folder", type=Path, help="Keep the stores here, and use them again.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (home := given.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        main(home, given.runs, tuple(given.rows), given.names)
