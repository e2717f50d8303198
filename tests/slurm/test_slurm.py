"""On a real SLURM. ``make test-slurm`` starts one."""

import os
import pty
import pwd
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import symbench as sb
from symbench.results.store.clients import living_clients
from tests.processes import wait_for

pytestmark = pytest.mark.slurm
LOOPBACK = ["scheduler_options.host=127.0.0.1", 'worker_extra_args=["--host", "127.0.0.1"]']
MINE = """
import symbench as sb
sb.register_retraction("mine", symbol="Mine")(lambda X, Z: sb.retract(X, Z, "cayley"))
"""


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


def test_a_variable_does_not_beat_an_option(lab, study):
    lab.symbench(*on_slurm("queue=test"), env={"SBATCH_PARTITION": "nowhere"})
    study.assert_undisturbed()


@pytest.fixture
def shared():
    """A folder that root and the group of the user nobody may write in."""
    with tempfile.TemporaryDirectory() as name:
        os.chown(name, 0, pwd.getpwnam("nobody").pw_gid)
        os.chmod(name, 0o770)
        yield Path(name)


def test_two_users_share_a_detached_study_through_its_store(lab, study, shared, monkeypatch):
    def as_colleague(*words):
        other = pwd.getpwnam("nobody")
        prefix = ["setpriv", f"--reuid={other.pw_uid}", f"--regid={other.pw_gid}", "--clear-groups"]
        names = {"HOME": str(shared), "USER": "nobody", "LOGNAME": "nobody"}
        return lab.symbench(*words, prefix=prefix, cwd=shared, env=names)

    def count(scheme):
        return (pd.read_parquet(store / "runs")["scheme"] == scheme).sum()

    (store := shared / "store").mkdir()
    os.chown(store, 0, shared.stat().st_gid)
    store.chmod(0o770)
    (shared / "mine.py").write_text(MINE)
    (shared / "notes").touch()
    (shared / "notes").chmod(0o666)
    monkeypatch.setenv("NOTES", str(shared))
    where = on_slurm()[2:]

    grid = ["--set", f"seeds={list(range(40))}", "--set", "pause=2"]
    terminal, its_end = pty.openpty()
    words = map(str, ["run", "suite.toml", *where, *grid, "--out", store, "--detach"])
    assert not subprocess.call(
        ["setsid", "--ctty", "--wait", sys.executable, "-m", "symbench", *words],
        cwd=lab.folder,
        **dict.fromkeys(("stdin", "stdout", "stderr"), its_end),
    )
    os.close(its_end), os.close(terminal)
    wait_for(lambda: count("SRE"))

    joining = "--plugin", "mine.py", "--set", "schemes=SRE,MineE"
    as_colleague("run", store, *joining, *where, "--detach")
    wait_for(lambda: count("MineE"))
    assert {line.split()[3] for line in queued()} == {"root", "nobody"}
    keys = list(store.rglob(".dask-jobqueue*"))
    assert keys and not any(path.stat().st_mode & 0o077 for path in keys)

    as_colleague("stop", store)
    wait_for(lambda: not queued(), 20)
    assert count("SRE") < 40 and "stopped by nobody" in lab.symbench("status", store).out()
    for path in (shared / "mine.py", lab.folder / "suite.toml", lab.folder / "faulty.py"):
        path.unlink()
    as_colleague("run", store, *where, "--detach")
    wait_for(lambda: count("SRE") + count("MineE") >= 80 and not living_clients(store), 300)
    assert pd.read_parquet(store / "runs")["run_id"].is_unique
    assert sb.status(store)[["runs", "done"]].sum().tolist() == [80, 80]
    wait_for(lambda: not queued(), 20)
