import os
import signal

import psutil
import pytest

import symbench as sb
from tests.processes import wait_for

REMOTE = ("run", "suite.toml", "--scheduler", "scheduler.json")


@pytest.mark.long
@pytest.mark.parametrize(
    "fault, limit, status, message",
    [
        ("raise", "timeout=60", "error", "ZeroDivisionError: planted (faulty.py, line"),
        ("hang", "timeout=2", "killed", "timeout: still running after 2 s"),
        ("crash", "timeout=60", "killed", "Segmentation fault"),
        ("exit", "timeout=60", "killed", "exited with code 3"),
        ("memory", "memory_limit=400MB", "killed", "out of memory"),
    ],
)
def test_a_bad_run_is_one_row_and_costs_no_other(lab, study, fault, limit, status, message):
    settings = ["--set", f"fault={fault}", "--set", limit]
    process = lab.symbench("run", "suite.toml", "--workers", 1, *settings, code=1)
    runs = study.assert_undisturbed(but=[2])
    assert runs.loc[2, "status"] == status
    assert message in runs.loc[2, "error"]
    assert message in process.err()
    wait_for(lambda: not lab.alive(), 10)


@pytest.mark.long
def test_runs_sent_in_advance_do_not_wait_behind_a_long_one(lab, study):
    study.hold()
    seeds = [*range(3, 60), 2, *range(60, 90)]
    client = lab.begin("run", "suite.toml", "--workers", 2, "--set", f"seeds={seeds}")
    study.held(), study.wait_for_rows(len(seeds) - 1)
    study.release()
    lab.finish(client)
    assert sorted(sb.load(study.store, superseded=True).runs["seed"]) == sorted(seeds)


@pytest.mark.long
def test_a_run_killed_from_outside_is_retried(lab, study):
    study.hold()
    client = lab.begin("run", "suite.toml", "--workers", 1)
    os.kill(study.held()[0], signal.SIGKILL)
    study.release()
    lab.finish(client)
    study.assert_undisturbed()


@pytest.mark.long
def test_a_killed_workers_run_moves_to_another(lab, study):
    lab.scheduler()
    lab.worker(), lab.worker()
    study.hold()
    client = lab.begin(*REMOTE)
    child, worker, _ = study.held()
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: child not in [process.pid for process in lab.alive()], 10)
    study.release()
    lab.finish(client)
    study.assert_undisturbed()
    assert not lab.alive("symbench.harness.worker.child")


@pytest.mark.long
@pytest.mark.parametrize("allowed_failures", [3, 0])
def test_a_run_that_keeps_killing_workers_is_given_up(lab, study, allowed_failures):
    # With none allowed, each death makes Dask give up the tasks that wait on the worker too.
    lab.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": str(allowed_failures)})
    lab.worker(nanny=True)
    lab.symbench(*REMOTE, "--set", "fault=worker", "--wait", 60, code=1)
    runs = study.assert_undisturbed(but=[2])
    assert runs.loc[2, "status"] == "killed"
    assert "on each of 3 tries" in runs.loc[2, "error"]


@pytest.mark.long
def test_a_lost_scheduler_loses_nothing(lab, study):
    scheduler = lab.scheduler()
    lab.worker("--nthreads", 1)  # So that the runs go in order.
    study.hold()
    client = lab.begin(*REMOTE)
    study.held(), study.wait_for_rows(2)
    scheduler.kill()
    assert "connection to the Dask scheduler is lost" in lab.finish(client, 1).err()
    assert sb.load(study.store).runs["status"].tolist() == ["max_iterations"] * 2
    wait_for(lambda: not lab.alive("symbench.harness.worker.child"), 30)
    study.release()
    assert "3 to do" in lab.symbench("run", "suite.toml").err()
    study.assert_undisturbed()


@pytest.mark.long
def test_a_killed_clients_run_stops_on_the_cluster(lab, study):
    lab.scheduler()
    worker = lab.worker()
    study.hold()
    client = lab.begin(*REMOTE)
    study.held()
    client.kill()
    wait_for(lambda: not psutil.Process(worker.pid).children(), 15)
    study.release()
    lab.symbench(*REMOTE)
    study.assert_undisturbed()
