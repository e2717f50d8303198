from types import SimpleNamespace

import pytest

from symbench.harness.cluster.outlook import Outlook
from symbench.harness.suite.plan import planned

SUITE = {
    "schemes": ["arpack", "SRE", "SRC"],
    "options": {"max_iterations": 1000},
    "problems": [{"kind": "spsd", "n": 10}],
}


def flight(run, step, seconds):
    activity = {"place": 0, "step": step, "seconds": seconds}
    return SimpleNamespace(
        activity=activity, batch=SimpleNamespace(runs=[run], sharing=False), worker=None
    )


def test_a_quick_direct_method_does_not_hide_the_time_of_long_runs():
    with planned(SUITE) as plan:
        runs = {run.method.scheme: run for run in plan.runs()}
        outlook = Outlook(plan, set())
    outlook.add(runs["arpack"], 1.0)
    assert outlook.seconds_left([], 2) is None
    flights = [flight(runs[scheme], 100, 60.0) for scheme in ("SRE", "SRC")]
    assert outlook.seconds_left(flights, 2) == pytest.approx(540)

    outlook.add(runs["SRE"], 40.0)  # It converged early, as the other one then may.
    assert outlook.seconds_left([flight(runs["SRC"], 10, 6.0)], 2) == pytest.approx(40 - 6)
    assert outlook.seconds_left([flight(runs["SRC"], 100, 90.0)], 2) > 300
