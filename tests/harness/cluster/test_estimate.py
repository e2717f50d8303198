from types import SimpleNamespace

import pytest

from symbench.harness.cluster.estimate import Estimate
from symbench.harness.suite.plan import planned

SUITE = {
    "schemes": ["arpack", "SRE", "SRC"],
    "options": {"max_iterations": 1000},
    "problems": [{"kind": "spsd", "n": 10}],
}


def running(run, step, seconds):
    activity = {"place": 0, "step": step, "evaluations": 2 * step, "seconds": seconds}
    return "a worker", SimpleNamespace(runs=[run], computes_shared=False), activity


def test_a_quick_direct_method_does_not_hide_the_time_of_long_runs():
    with planned(SUITE) as plan:
        runs = {run.method.scheme: run for run in plan.runs()}
        estimate = Estimate(plan, set())
    estimate.add(runs["arpack"], 1.0)
    assert estimate.seconds_left([], 2) is None
    active = [running(runs[scheme], 100, 60.0) for scheme in ("SRE", "SRC")]
    assert estimate.seconds_left(active, 2) == pytest.approx(540)

    estimate.add(runs["SRE"], 40.0)  # It converged early, as the other one then may.
    assert estimate.seconds_left([running(runs["SRC"], 10, 6.0)], 2) == pytest.approx(40 - 6)
    assert estimate.seconds_left([running(runs["SRC"], 100, 90.0)], 2) > 300


def test_the_time_left_is_that_to_the_first_limit():
    with planned(SUITE, {"scheme": "SRE"}, {"max_evaluations": 300}) as plan:
        estimate, run = Estimate(plan, set()), next(plan.runs())
    assert estimate.seconds_left([running(run, 100, 60.0)], 1) == pytest.approx(30)
