"""The report on a store of 10,000 runs and 10 million history rows: served, and as a file."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import chromium
from benchmarks.measure import Goals, in_new_process
from symbench.fingerprints.core import core_fingerprint
from symbench.results.store.record import Record
from symbench.results.store.writer import StoreWriter

STEPS = 1000
RETRACTIONS = {"Cayley": "cayley", "QGeo": "quasi-geodesic", "SR": "sr"}
METRICS = {"C": "canonical", "E": "euclidean", "W": "weighted"}
METHODS = [
    *itertools.product(RETRACTIONS, METRICS, ["bb", "cg"]),
    ("SR", "E", "lbfgs"),
    ("SR", "W", "lbfgs"),
]
VIEWS = [
    "problem=kind3", "n=400", "solver=cg", "scheme=SRE&scheme=SRC&scheme=CayleyE", "target=1e-9",
    "measure=evaluations", "problem=kind8&target=1e-3&measure=iterations", "",
]  # fmt: skip
_VERDICT = "document.querySelector('#ranking:not(.waiting) table') && !verdictPart.isBusy"
_WHOLE = "document.body.ariaBusy === 'false'"


def add_runs(store: Path, seeds: range, kinds: int = 10) -> None:
    """20 methods on ten sizes of each kind. Noise keeps the histories from compressing."""
    writer, rng, steps = StoreWriter(store), np.random.default_rng(seeds.start), np.arange(STEPS)
    common = {"suite": "large", "k": 5, "repeat": 0, "status": "max_iterations", "hardware": "A"}
    common |= {"parameters": "{}", "options": "{}", "fingerprint": core_fingerprint()}
    grid = itertools.product(range(kinds), range(100, 1100, 100), seeds, enumerate(METHODS))
    for kind, n, seed, (place, (retraction, metric, solver)) in grid:
        noise = rng.lognormal(0, 0.2, (4, STEPS))
        error = np.exp(-steps * rng.lognormal(-3.5 - 0.03 * place, 0.3)) * noise[0]
        history = {"iteration": steps, "seconds": np.cumsum(1e-6 * n * noise[1])}
        history |= {"cost": 1 + (1 + seed) * error / error[0], "gradient_norm": np.sqrt(error)}
        history |= {"feasibility": 1e-14 * noise[2], "step": noise[3]}
        history |= {
            "evaluations": np.cumsum(1 + (noise[3] > 1.2)),
            "hessian_evaluations": 0 * steps,
        }
        row: dict[str, Any] = {name: history[name][-1].item() for name in history} | common
        row |= {"problem": f"kind{kind}", "instance": f"kind{kind} n={n} k=5", "n": n, "seed": seed}
        row |= {"scheme": retraction + metric, "solver": solver, "iterations": STEPS - 1}
        row |= {"retraction": RETRACTIONS[retraction], "metric": METRICS[metric]}
        row |= {"initial_cost": 2.0 + seed, "optimal_cost": 1.0 if kind % 2 else None}
        row |= {"seconds_per_iteration": 1e-6 * n, "run_id": rng.bytes(8).hex()}
        writer.add(Record(row, history=history))
    writer.flush()


def seconds_until(driver: Any, condition: str, since: float) -> float:
    while not driver.execute_script(f"return Boolean({condition})"):
        time.sleep(0.02)
    return time.perf_counter() - since


def served(goals: Goals, store: Path, driver: Any) -> None:
    began = time.perf_counter()
    command = [sys.executable, "-m", "symbench", "serve", str(store)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = next(iter(server.stdout or [])).strip()
            goals.note("serve: seconds to the address", time.perf_counter() - began)
            driver.get(address)
            goals.at_most(
                "serve: seconds to the verdict", seconds_until(driver, _VERDICT, began), 5
            )
            goals.note("serve: seconds to the whole page", seconds_until(driver, _WHOLE, began))
            filters(goals, driver)
            for seed in range(5, 8):
                add_runs(store, range(seed, seed + 1), kinds=1)
                shown = f"byId('count').textContent === '{10_000 + 200 * (seed - 4):,} runs.'"
                delay = seconds_until(driver, f"{shown} && {_WHOLE}", time.perf_counter())
            goals.note("serve: seconds to show 200 new runs", delay)
            status = Path(f"/proc/{server.pid}/status").read_text()
            peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
            goals.at_most("serve: peak MB", peak, 500)
        finally:
            server.terminate()


def filters(goals: Goals, driver: Any) -> None:
    verdicts, wholes = [], []
    for view in VIEWS:
        began = time.perf_counter()
        driver.execute_script(f"history.pushState(null, '', '#{view}'); showView()")
        verdicts.append(seconds_until(driver, _VERDICT, began))
        wholes.append(seconds_until(driver, _WHOLE, began))
    goals.at_most("a filter: most seconds to the verdict", max(verdicts), 1)
    goals.note("a filter: most seconds to the whole page", max(wholes))


def main(folder: Path) -> None:
    goals, store = Goals(), folder / "large"
    add_runs(store, range(5))
    with chromium.start(folder) as driver:
        served(goals, store, driver)
        seconds, peak = in_new_process(f"sb.write_report({str(store)!r})")
        goals.at_most("report: seconds", seconds, 60)
        goals.at_most("report: peak MB", peak, 2000)
        goals.note("report: MB of the file", (store / "report.html").stat().st_size / 1e6)
        began = time.perf_counter()
        driver.get((store / "report.html").as_uri())
        goals.note("report: seconds to the whole page", seconds_until(driver, _WHOLE, began))
    goals.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
