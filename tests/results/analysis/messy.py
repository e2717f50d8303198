"""Seeded stores of a researcher's own study, in which the right answers are known."""

import json
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from symbench.fingerprints.core import core_fingerprint
from tests.stores import record

FULL = {"max_iterations": 400, "gradient_tolerance": 1e-9, "time_limit": None}
INSTANCES = [("bowl", 10), ("bowl", 20), ("ridge", 10)]


@dataclass(frozen=True)
class Maker:
    """A method that closes the gap by a factor e in ``steps`` steps, give or take a third."""

    scheme: str
    retraction: str
    steps: float
    solver: str = "bb"
    label: str | None = None
    own: dict = field(default_factory=dict)

    def run(self, problem, n, seed, budget=None, **columns):
        """It stops as ``minimize`` does, and is the same run under any budget until then."""
        options = FULL | self.own | (budget or {})
        rng = np.random.default_rng([seed, n, len(problem), int(100 * self.steps)])
        steps = np.arange(2000)
        costs = (2 + seed) * np.exp(-steps / (self.steps * rng.uniform(0.7, 1.3)))
        seconds = steps / 64 * (3 if columns.get("hardware") == "B" else 1)
        spent = {
            "converged": costs <= options["gradient_tolerance"],
            "max_iterations": steps >= options["max_iterations"],
            "max_evaluations": 2 * steps + 1 >= options.get("max_evaluations", np.inf),
            "time_limit": seconds >= (options["time_limit"] or np.inf),
        }
        last, status = min((own.argmax(), name) for name, own in spent.items() if own.any())
        row = {"problem": problem, "instance": f"{problem} n={n}", "n": n, "status": status}
        row |= {"parameters": json.dumps({"n": n}), "options": json.dumps(options)}
        row |= {"metric": "euclidean", "retraction": self.retraction, "solver": self.solver}
        row |= {"label": self.label, **columns}
        return record(self.scheme, seed, seconds[last], costs[: last + 1], **row)

    def runs(self, seeds=range(4), budget=None, instances=INSTANCES, **columns):
        return [self.run(*own, seed, budget, **columns) for own, seed in product(instances, seeds)]


METHODS = {
    "CayleyE": Maker("CayleyE", "cayley", 4),
    "SRE": Maker("SRE", "sr", 8),
    "SRE ball (momentum=0.5)": Maker("SRE", "sr", 16, "ball", own={"momentum": 0.5}),
    "SRE ball (momentum=0.9)": Maker("SRE", "sr", 2, "ball", own={"momentum": 0.9}),
    "MineE [v1]": Maker("MineE", "mine", 40, label="v1"),
    "MineE [v2]": Maker("MineE", "mine", 5, label="v2"),
}


def clean_runs():
    """Every method on every problem. Each problem's runs share one of two kinds of hardware."""
    return [
        run
        for method in METHODS.values()
        for seeds, hardware in (([0, 1, 2], "A"), ([3], "B"))
        for run in method.runs(seeds, hardware=hardware)
    ]


def debris(rng):
    """Runs that must change no result: shorter ones, earlier code's, crashes and a stranger's."""

    def some(count):
        return [METHODS[name] for name in rng.choice(list(METHODS), count, replace=False)]

    runs = []
    for method in some(3):
        runs += method.runs([0, 1], {"max_iterations": int(rng.integers(2, 50))})
    for method in some(2):
        runs += method.runs([2], {"max_iterations": 900}, status="error", seconds_per_iteration=0)
    earlier = Maker("SRE", "sr", 0.5)
    runs += earlier.runs([7, 8], fingerprint=f"old-{core_fingerprint()}")
    runs += Maker("QGeoE", "quasi-geodesic", 1).runs([0], {"max_iterations": 3}, INSTANCES[:1])
    return [runs[place] for place in rng.permutation(len(runs))]
