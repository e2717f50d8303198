"""A study in the background, joined, stopped and resumed through its store alone."""

import json
import os
import pickle
import pty
import resource
import shutil
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PureWindowsPath

import pandas as pd
import pytest

import symbench as sb
from symbench.harness.cluster import payloads
from symbench.harness.cluster.interruption import Interruption
from symbench.harness.cluster.presence import present
from symbench.results.store.clients import (
    KILLED,
    SILENT_SECONDS,
    living_clients,
    new_client,
    read_clients,
)
from tests.processes import HUNG_SECONDS, wait_for

RUN = "run", "suite.toml", "--workers", 1, "--no-table"
MINE = """
import argparse
import symbench as sb

argparse.ArgumentParser().parse_args()

@sb.register_method("mine")
def mine(task):
    argparse.ArgumentParser().parse_args()
    print("a method may print")
    return task.start
"""


def stored(study):
    return pd.read_parquet(study.store / "runs")


def test_clients_that_join_at_once_get_different_numbers(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        numbers = list(pool.map(lambda _: new_client(tmp_path).number, range(40)))
    assert sorted(numbers) == list(range(1, 41))


@pytest.mark.parametrize(
    "facts, silence, ending",
    [
        ({}, 10 * SILENT_SECONDS, None),  # It is suspended, but there.
        ({"process": 2**22 + 1}, 0, KILLED),
        ({"process_began": 1.0}, 2 * SILENT_SECONDS, KILLED),  # Its number is another's now.
        ({"machine": "another", "process": 2**22 + 1}, SILENT_SECONDS / 2, None),
        ({"machine": "another"}, 2 * SILENT_SECONDS, KILLED),
    ],
)
def test_whether_a_client_is_alive(tmp_path, facts, silence, ending):
    path = new_client(tmp_path, **facts).folder / "state.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"last_seen": time.time() - silence}))
    assert read_clients(tmp_path)[0].ending == ending


@pytest.mark.long
def test_a_detached_study_is_joined_stopped_and_resumed_without_its_files(lab, study):
    study.hold()
    said = lab.symbench(*RUN, "--detach", fresh=True).err()
    assert "5 to do" in said and "symbench stop results/suite" in said
    study.held()
    assert " runs suite on " in lab.symbench("status", study.store).out()

    for name in ("suite.toml", "faulty.py"):
        (lab.folder / name).unlink()
    (lab.folder / "mine.py").write_text(MINE)
    joining = "--plugin", "mine.py", "--set", "schemes=SRE,mine", "--set", "fault=hold"
    said = lab.symbench("run", study.store, *joining, "--workers", 1, "--detach", fresh=True).err()
    assert "faulty.py (sources/" in said and "Another client" in said
    wait_for(lambda: len(study.notes("holding")) == 2)
    assert sb.status(study.store)["runs"].sum() == 10

    assert lab.symbench("stop", study.store).err().count("was stopped by") == 2
    wait_for(lambda: not lab.alive())
    (lab.folder / "mine.py").unlink()
    story = lab.symbench("status", study.store).out()
    assert story.endswith(f"To resume: symbench run {study.store} --workers 1\n")

    study.release()
    lab.symbench("run", study.store, "--workers", 1)
    assert stored(study)["run_id"].is_unique
    assert stored(study)["scheme"].value_counts().to_dict() == {"SRE": 5, "mine": 5}
    assert "To resume" not in lab.symbench("status", study.store).out()
    assert "is done" in lab.symbench("run", study.store).err()


@pytest.mark.long
def test_a_killed_clients_runs_go_to_the_one_that_waits(lab, study):
    study.hold()
    first = lab.begin(*RUN)
    study.held()
    second = lab.begin(*RUN)
    wait_for(lambda: "Another client" in second.err())
    first.kill()
    study.release()
    lab.finish(second)
    assert len(study.assert_undisturbed()) == len(stored(study))
    assert [client.ending for client in read_clients(study.store)] == [KILLED, "finished"]


@pytest.mark.long
def test_two_methods_run_at_once_and_keep_their_plans(lab, study):
    study.hold()
    first = lab.begin(*RUN)
    study.held()
    lab.symbench(*RUN, "--set", "schemes=SRC", "--only", "seed=0,1")
    first.kill()
    wait_for(lambda: not living_clients(study.store))
    lab.symbench(*RUN, "--set", "schemes=SRC", "--only", "seed=0,1")
    assert sb.status(study.store)["runs"].sum() == 7


@pytest.mark.long
def test_a_store_resumes_with_the_code_that_was_planned_and_an_edit_still_shows(lab, study):
    study.hold()
    first = lab.begin(*RUN)
    study.held()
    first.kill()
    study.release()
    with (lab.folder / "faulty.py").open("a") as file:
        file.write("raise RuntimeError('an edit')\n")
    lab.symbench("run", study.store, "--workers", 1)
    assert len(study.assert_undisturbed()) == len(stored(study))
    assert sb.status(study.store)["stale"].sum() == 5


@pytest.mark.long
def test_a_refusal_is_reported_as_without_detach(lab, study):
    unknown = lab.symbench(*RUN, "--detach", "--set", "schemes=SRX", code=2, fresh=True)
    assert "unknown scheme" in unknown.err()
    nowhere = "run", "suite.toml", "--detach", "--scheduler", "absent.json"
    assert "scheduler file" in lab.symbench(*nowhere, code=2, fresh=True).err()
    assert "failed: cannot use the scheduler file" in lab.symbench("status", study.store).out()


def test_a_pack_is_not_resumed(lab):
    pack = shutil.copy(f"{os.path.dirname(__file__)}/../../results/store/format-5.zip", lab.folder)
    shutil.unpack_archive(pack, lab.folder / "study")
    for name in (pack, "study", "study/store", "reference"):
        assert "README.md has the commands" in lab.symbench("run", name, code=2).err()


@pytest.mark.long
def test_a_store_that_a_group_may_write_stays_so_under_any_umask(lab, study):
    study.store.mkdir(parents=True)
    study.store.chmod(0o770)
    lab.symbench(*RUN, "--set", "save=true", prefix=("sh", "-c", 'umask 077; exec "$@"', "-"))
    for path in study.store.rglob("*"):
        assert stat.S_IMODE(path.stat().st_mode) == (0o770 if path.is_dir() else 0o660), path


@pytest.mark.long
def test_a_terminal_that_goes_away_ends_nothing(lab, study):
    (lab.folder / "mine.py").write_text(MINE)
    study.hold()
    ours, theirs = pty.openpty()
    words = [*map(str, RUN), "--plugin", "mine.py", "--set", "schemes=SRE,mine"]
    client = subprocess.Popen(
        [sys.executable, "-m", "symbench", *words],
        cwd=lab.folder,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
    )
    try:
        wait_for(lambda: os.read(ours, 2**16) and study.notes("holding"))
        os.close(ours), os.close(theirs)
        study.release()
        assert client.wait(HUNG_SECONDS) == 0
    finally:
        client.kill()
    assert len(stored(study)) == 10 and stored(study)["error"].isna().all()


@pytest.mark.long
def test_a_soft_limit_on_cpu_time_ends_the_client_in_order(lab, study):
    study.hold()
    client = lab.begin(*RUN)
    study.held()
    client.send_signal(signal.SIGXCPU)
    lab.finish(client, 130)
    assert "limit on CPU time" in read_clients(study.store)[0].ending


def test_a_client_ends_before_a_hard_limit_on_cpu_time(tmp_path, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: 2 * [1.05 * time.process_time()])
    interruption = Interruption()
    with pytest.raises(KeyboardInterrupt, match="CPU time"), present(tmp_path, interruption):
        wait_for(interruption.raise_if_received)


def test_a_windows_path_is_sent_as_one_that_a_worker_can_make():
    sent = payloads._dumps({"file": PureWindowsPath(r"C:\Users\ann\mine.m")})
    assert pickle.loads(sent) == {"file": Path("/C/Users/ann/mine.m")} and b"Windows" not in sent
