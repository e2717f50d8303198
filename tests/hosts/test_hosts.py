"""Workers on three hosts, of which one is cut off. ``make test-hosts`` makes the hosts."""

import subprocess

import pandas as pd
import pytest

from tests.processes import wait_for

pytestmark = pytest.mark.hosts
ADDRESSES = {f"host{number}": f"10.77.0.{number}" for number in (2, 3, 4)}
REMOTE = ("run", "suite.toml", "--scheduler", "scheduler.json")


def unplug(host):
    """Packets vanish, as at a broken switch. Neither end sees its connections close."""
    subprocess.run(["ip", "link", "set", host, "nomaster"], check=True)


def plug_in(host):
    subprocess.run(["ip", "link", "set", host, "master", "switch"], check=True)


@pytest.fixture
def hosts(lab, request, monkeypatch):
    """Each worker's host, by its process. The parameter is how long Dask keeps a silent link."""
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", request.param)
    lab.scheduler(host="10.77.0.1", fresh=True)
    yield {
        lab.worker(listen=("--host", address), prefix=("ip", "netns", "exec", host)).pid: host
        for host, address in ADDRESSES.items()
    }
    for host in ADDRESSES:
        plug_in(host)


def host_of(runs):
    return runs["worker"].str.extract(r"//([\d.]+):")[0]


@pytest.mark.parametrize("hosts", ["20s", "300s"], indirect=True)
def test_the_run_of_a_host_that_stays_cut_off_goes_elsewhere(lab, study, hosts):
    study.hold()
    client = lab.begin(*REMOTE)
    lost = hosts[study.held()[1]]
    unplug(lost)
    study.release()
    assert f"worker tcp://{ADDRESSES[lost]}:" in lab.finish(client).err()
    assert host_of(study.assert_undisturbed())[2] != ADDRESSES[lost]


@pytest.mark.parametrize("hosts", ["300s"], indirect=True)
def test_a_host_that_comes_back_works_again_and_no_run_is_stored_twice(lab, study, hosts):
    study.hold()
    client = lab.begin(*REMOTE, "--set", f"seeds={list(range(200))}", "--set", "pause=1.6")
    lost = hosts[study.held()[1]]
    unplug(lost)
    study.release()
    wait_for(lambda: "which is frozen" in client.err(), 90)
    plug_in(lost)
    healed = pd.Timestamp.now("UTC")
    assert client.wait(300) == 0, client.err()
    stored = pd.read_parquet(study.store / "runs")
    assert sorted(stored["seed"]) == list(range(200))
    assert set(stored["status"]) == {"max_iterations"}
    assert set(host_of(stored[stored["time"] > healed])) == set(ADDRESSES.values())
