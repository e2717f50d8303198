"""The dispatcher on generated sequences of events."""

import random
from collections import Counter

import pytest

from symbench.harness.cluster import events
from symbench.harness.cluster.batches import Losses
from symbench.harness.cluster.workers import Worker
from symbench.harness.suite.plan import planned
from symbench.harness.worker.dask_internals import WorkerReport
from symbench.harness.worker.messages import Facts
from tests.harness.cluster.simulation import Simulation

SMALL, LARGE = {"kind": "spsd", "n": 10}, {"kind": "spsd", "n": 2000}
SHARING = {"kind": "wave", "k": [2, 3]}


def plan_of(problems, seeds, repeats=1, schemes=("SRE", "SRC", "CayleyE")):
    suite = {"schemes": list(schemes), "seeds": list(range(seeds)), "repeats": repeats}
    with planned(suite | {"problems": problems}) as plan:
        return plan


def mixed_seconds(run):
    return random.Random(f"{run.seed}{run.method.scheme}").choice([0.01, 0.3, 1, 4, 50])


def simulated(plan, workers, seed=0, seconds_of=mixed_seconds, **traits):
    simulation = Simulation(plan, seed, seconds_of, **traits)
    for _ in range(workers):
        simulation.join()
    return simulation


def statuses(simulation):
    return Counter(store.record.row["status"] for store in simulation.stored)


@pytest.mark.parametrize("seed", range(40))
def test_every_run_is_stored_once_whatever_happens(seed):
    draw = random.Random(seed)
    plan = plan_of([SMALL, LARGE, SHARING], draw.randint(1, 8), draw.choice([1, 2, 20]))
    simulation = simulated(
        plan,
        draw.choice([1, 2, 5, 30]),
        seed,
        latency=draw.choice([0, 0.1, 20]),
        intake_seconds=draw.choice([0, 3, 40]),
        reply_seconds=draw.choice([0, 2]),
        repeat_chance=0.2,
    )

    def strike():
        host = draw.choice([*simulation.hosts.values(), None])
        if host and draw.random() < 0.5:
            simulation.kill(host)
        elif host:
            host.frozen_until = simulation.now + draw.choice([5, 100, 1000])

    for _ in range(draw.randint(0, 30)):
        simulation.later(draw.uniform(0, 200), strike)
    for traits in draw.sample([{"is_broken": True}, {"memory": 2**24}, {}] * 2, 3):
        simulation.later(draw.uniform(0, 60), lambda traits=traits: simulation.join(**traits))
    assert simulation.run() == Counter(run.id for run in plan.runs())
    assert not simulation.dispatcher.tasks


@pytest.mark.long
def test_a_thousand_workers_with_deaths():
    plan = plan_of([SMALL], 2000)
    simulation = simulated(plan, 1000, latency=0.01, repeat_chance=0.05)
    for second, host in enumerate(list(simulation.hosts.values())[:50]):
        simulation.later(second, simulation.kill, host)
    assert simulation.run() == Counter(run.id for run in plan.runs())
    assert statuses(simulation) == {"converged": 6000}
    assert all(own.allowed is None for submits in simulation.submissions for own in submits)


@pytest.mark.parametrize("intake_seconds", [0, 3, 10])
@pytest.mark.parametrize("seconds", [0.5, 20])
def test_slowness_cancels_nothing_and_idles_no_one(intake_seconds, seconds):
    plan = plan_of([SMALL], round(8 * 200 / seconds), schemes=["SRE"])
    simulation = simulated(plan, 8, seconds_of=lambda _: seconds, intake_seconds=intake_seconds)
    simulation.run()
    assert simulation.cancelled == 0
    assert sum(map(len, simulation.submissions)) == plan.size
    assert simulation.busy_seconds > 0.75 * 8 * simulation.now


@pytest.mark.parametrize("workers", [1, 3, 10])
@pytest.mark.parametrize("reply_seconds", [0, 0.9])
@pytest.mark.parametrize("seeds", [[2], range(1, 12)])
def test_only_the_runs_that_kill_workers_are_given_up(workers, reply_seconds, seeds):
    def kills(run):
        return run.seed in seeds and run.method.scheme == "SRC"

    plan = plan_of([SMALL], 12)
    traits = {"seconds_of": lambda _: 0.2, "kills": kills, "reply_seconds": reply_seconds}
    simulation = simulated(plan, workers, **traits)
    simulation.run()
    killed = [store for store in simulation.stored if store.record.row["status"] == "killed"]
    assert {store.run.id for store in killed} == {run.id for run in plan.runs() if kills(run)}
    assert all("on each of 3 tries" in store.record.row["error"] for store in killed)


def test_a_dropped_worker_is_named_once_as_soon_as_its_task_starts_elsewhere():
    dispatcher = simulated(plan_of([SMALL], 1, schemes=["SRE"]), 0).dispatcher

    def said(event):
        return [told.text for told in dispatcher.handle(event, 0) if isinstance(told, events.Say)]

    silent = {"a": WorkerReport("a", 0.0, False, True, {})}
    (submit,), _ = dispatcher.fill_window(0)
    said(events.WorkersListed(silent, 0)), said(events.Started(submit.key, "a", "first"))
    said(events.WorkersListed(silent, 20))
    again = events.Started(submit.key, "b", "second")
    assert said(again) == ["Dask has dropped worker a, after 20 s of silence."]
    assert said(events.WorkersListed({}, 1)) == []


def test_large_instances_go_to_the_large_worker_while_small_workers_stay_busy():
    simulation = simulated(plan_of([LARGE, SMALL], 20), 1, seconds_of=lambda _: 1.0)
    (large,) = simulation.hosts
    for _ in range(4):
        simulation.join(memory=2**24)
    simulation.run()
    sizes = [(store.run.case.problem.n, store.record.row["worker"]) for store in simulation.stored]
    assert {worker for n, worker in sizes if n == 2000} == {large}
    assert simulation.now < 1.1 * 60


@pytest.mark.parametrize(
    "seconds_left, ends_at, expected",
    [
        (3600, 45, "its worker died, on each of 3 tries"),
        (3600, 3590, "does not fit"),
        (3600, 3650, "does not fit"),
        (None, 10, "its worker died, on each of 3 tries"),
        (None, 45, "crashed or met its walltime"),
    ],
)
def test_only_a_worker_at_its_walltime_has_expired(seconds_left, ends_at, expected):
    facts = Facts(1, "core", seconds_left=seconds_left, is_in_job=True)
    worker, losses = Worker("address", None, 0.0, facts=facts), Losses()
    while not losses.verdict:
        losses = worker.count_loss(losses, "its worker died", 1.0, ends_at)
    assert expected in losses.verdict
