"""On a real SLURM. ``make test-slurm`` starts one."""

import signal
import subprocess

import pandas as pd
import pytest

from tests.processes import wait_for

pytestmark = pytest.mark.slurm
LOOPBACK = ["scheduler_options.host=127.0.0.1", 'worker_extra_args=["--host", "127.0.0.1"]']


def on_slurm(*options):
    words = [word for option in (*LOOPBACK, *options) for word in ("--cluster-option", option)]
    return ["run", "suite.toml", "--cluster", "slurm", "--jobs", 2, *words]


def queued():
    return subprocess.check_output(["squeue", "--noheader"], text=True).splitlines()


def test_a_suite_outlasts_three_walltimes(lab, study):
    """Each job can do about twenty of these runs, or thirty if SLURM is late in ending it."""
    grid = ["--set", f"seeds={list(range(170))}", "--set", "pause=3"]
    client = lab.begin(*on_slurm("walltime=00:01:00"), *grid)
    assert client.wait(900) == 0, client.err()
    stored = pd.read_parquet(study.store / "runs")
    assert sorted(stored["seed"]) == list(range(170))
    assert set(stored["status"]) == {"max_iterations"}
    assert (stored["time"].max() - stored["time"].min()).total_seconds() > 180
    assert stored["worker"].nunique() >= 6
    assert stored["worker"].str.startswith("tls://").all()
    wait_for(lambda: not queued(), 20)
    assert not list(study.store.rglob(".dask-jobqueue*"))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_it_waits_in_the_queue_and_cancels_when_interrupted(lab, study, how):
    held = on_slurm('job_extra_directives=["--hold"]')
    client = lab.begin(*held, "--wait", 1)
    wait_for(lambda: "2 of 2 jobs wait in the slurm queue" in client.err())
    assert len(queued()) == 2
    client.send_signal(how)
    lab.finish(client, 130)
    assert not queued()


@pytest.mark.parametrize(
    "option, message",
    [
        ("queue=nowhere", "invalid partition"),
        ("python=/no/such/python", "/no/such/python: No such file"),
        ("wall_time=1", "wall_time"),
    ],
)
def test_jobs_that_cannot_start_are_reported(lab, study, option, message):
    assert message in lab.symbench(*on_slurm(option), code=2).err()
    assert not queued()
