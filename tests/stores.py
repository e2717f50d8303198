"""Stores made up by hand, so that the right answers can be worked out on paper."""

import json

import numpy as np

import symbench as sb
from symbench.fingerprints.core import core_fingerprint
from symbench.results.store.plans import plan_table, renew_plan
from symbench.results.store.record import Record
from symbench.results.store.writer import StoreWriter

CORE = core_fingerprint()


def record(scheme="SRE", seed=0, seconds=1.0, costs=(1.0, 0.0), defect=0.0, **columns):
    """A run that passes through ``costs`` at an even pace. The minimum is 0."""
    steps = np.arange(len(costs))
    row = {"suite": "made-up", "problem": "toy", "instance": "toy", "n": 2, "k": 1, "repeat": 0}
    row |= {"scheme": scheme, "seed": seed, "solver": "bb", "status": "converged", "hardware": "A"}
    row |= {"seconds": seconds, "iterations": len(costs) - 1, "cost": costs[-1]}
    row |= {"initial_cost": costs[0], "optimal_cost": 0.0, "feasibility": defect}
    row |= {"parameters": "{}", "options": "{}", "fingerprint": CORE, **columns}
    row.setdefault("gradient_norm", float(seed))  # It tells the seeds' problems apart.
    row.setdefault("evaluations", 2 * len(costs) - 1)
    row.setdefault("hessian_evaluations", 0)
    row["run_id"] = json.dumps(
        [row[n] for n in ("instance", "scheme", "seed", "repeat", "options")]
        + [value for value in (row["solver"], row.get("label")) if value not in ("bb", None)]
    )
    history = {"iteration": steps, "seconds": seconds * steps / steps[-1], "cost": costs}
    history |= {"feasibility": defect * (steps > 0), "gradient_norm": costs}
    history |= {"evaluations": 2 * steps + 1, "hessian_evaluations": 0 * steps}
    return Record(row, history=history if row["status"] not in ("error", "killed") else {})


def store(directory, records):
    writer = StoreWriter(directory)
    for item in records:
        writer.add(item)
    writer.flush()
    return sb.load(directory)


def write_plan(directory, suite, rows):
    renew_plan(directory, suite, plan_table({"suite": suite} | row for row in rows))
