"""A step of SRW on the large traces, against another commit: ``python -m benchmarks.weighted OLD``.

The two commits take turns on each instance, each in a process of its own.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Goals
from symbench.harness.suite.plan import planned

TRACES = ("conditioned", "degenerate", "squeezed", "brockett", "lattice", "long-range")
GOAL = 0.75
_MEASURE = """
import json, sys, numpy, symbench
from symbench.problems.base import PROBLEMS
instance = PROBLEMS[sys.argv[1]].component(**json.loads(sys.argv[2])).build(0)
result = symbench.minimize(instance.cost, instance.start, scheme="SRW", max_iterations=15)
print(numpy.median(numpy.diff(result.history["seconds"])))
"""


def step_seconds(source: Path, kind: str, parameters: dict) -> float:
    """``python -c`` imports symbench from the working folder."""
    command = [sys.executable, "-c", _MEASURE, kind, json.dumps(parameters)]
    return float(subprocess.check_output(command, cwd=source))


def main(old: str) -> None:
    goals, ratios = Goals(), []
    with tempfile.TemporaryDirectory() as folder, planned("standard-large") as plan:
        archive = subprocess.check_output(["git", "archive", old])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for case in plan.cases:
            problem = case.label.split()[0], vars(case.problem)
            if problem[0] not in TRACES:
                continue
            before, now = (step_seconds(source, *problem) for source in (Path(folder), Path.cwd()))
            ratios.append(now / before)
            goals.note(case.label, ratios[-1], f"{1e3 * now:.1f} ms")
    goals.at_most(f"a step of SRW over one at {old}", statistics.geometric_mean(ratios), GOAL)
    goals.exit()


if __name__ == "__main__":
    main(sys.argv[1])
