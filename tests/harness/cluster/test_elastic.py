"""Workers that come, go, freeze and break."""

import asyncio
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import symbench as sb
from symbench.harness.cluster.batches import Losses
from symbench.results.store.clients import living_clients
from tests.processes import wait_for

pytestmark = pytest.mark.long

REMOTE = ("run", "suite.toml", "--scheduler", "scheduler.json")
IMPATIENT = (
    "import symbench.harness.cluster.workers as w, symbench.cli as cli; "
    "w.SILENT_SECONDS = 6; cli.main()"
)


def address_of(worker):
    return worker.err().partition("Start worker at:")[2].split()[0]


def connected(lab):
    return Client(scheduler_file=str(lab.folder / "scheduler.json"), set_as_default=False)


def test_an_adaptive_cluster_grows_from_nothing(study):
    listen = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **listen) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        overrides = {"seeds": range(24), "pause": 0.3}
        runs = sb.run(
            study.folder / "suite.toml", study.store, client=client, overrides=overrides
        ).runs
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
    assert (len(runs), runs["worker"].nunique()) == (24, 2)


def test_a_frozen_worker_is_named_and_its_run_goes_elsewhere(lab, study):
    lab.scheduler()
    pair = {worker.pid: worker for worker in (lab.worker(), lab.worker())}
    study.hold()
    client = lab.start("-c", IMPATIENT, *REMOTE)
    frozen = pair[study.held()[1]]
    with connected(lab) as own:
        pinned = own.run_on_scheduler(
            lambda dask_scheduler: [
                bool(t.worker_restrictions) for t in dask_scheduler.tasks.values()
            ]
        )
    assert set(pinned) == {False}
    frozen.send_signal(signal.SIGSTOP)
    study.release()
    assert f"{address_of(frozen)}, which is frozen" in lab.finish(client).err()
    assert study.assert_undisturbed().loc[2, "worker"] != address_of(frozen)


def test_a_paused_worker_is_named_and_gets_no_run(lab, study):
    lab.scheduler()
    eager = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.001"}
    paused = lab.worker("--memory-limit", "2GB", env=eager)
    wait_for(lambda: "Pausing worker" in paused.err())
    client = lab.begin(*REMOTE)
    wait_for(lambda: f"{address_of(paused)}, which is paused" in client.err())
    healthy = lab.worker()
    lab.finish(client)
    assert set(study.assert_undisturbed()["worker"]) == {address_of(healthy)}


def test_an_unreachable_worker_is_named_and_holds_up_no_other(lab, study):
    lab.scheduler()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        contact = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        lab.worker("--contact-address", contact, listen=["--listen-address", "tcp://127.0.0.1:0"])
        lab.worker()
        client = lab.finish(lab.begin(*REMOTE))
    assert contact in client.err()
    assert contact not in set(study.assert_undisturbed()["worker"])


@pytest.mark.parametrize("module", ["threadpoolctl", "hypothesis"])
def test_a_worker_that_lacks_a_dependency_is_named(lab, study, module):
    """symbench itself needs the first, and the plug-in the second."""
    with open(lab.folder / "faulty.py", "a") as plugin:
        plugin.write("import hypothesis\n")
    (lab.folder / "shadow").mkdir()
    (lab.folder / "shadow" / f"{module}.py").write_text(f"raise ImportError('no {module} here')")
    lab.scheduler()
    broken = lab.worker(env={"PYTHONPATH": str(lab.folder / "shadow")})
    client = lab.begin(*REMOTE, "--wait", 60)
    wait_for(lambda: f"no {module} here" in client.err())
    assert address_of(broken) in client.err()
    assert "has no workers" not in client.err()
    lab.worker()
    lab.finish(client)
    study.assert_undisturbed()


def test_a_run_that_outlasts_every_worker_says_so(lab, study):
    lab.scheduler()
    study.hold()
    client = lab.begin(*REMOTE, "--wait", 60, "--set", "seeds=0,2")
    wait_for(lambda: "no workers" in client.err())
    # Not by --lifetime-restart: a heartbeat at the wrong moment makes Dask close the nanny too.
    for _ in range(10):
        worker = lab.worker("--lifetime", "15s")
        wait_for(lambda worker=worker: (worker.poll(), client.poll()) != (None, None))
        if client.poll() is not None:
            break
    lab.finish(client, 1)
    runs = sb.load(study.store).runs.set_index("seed")
    assert runs["status"].to_dict() == {0: "max_iterations", 2: "killed"}
    assert "does not fit a worker's lifetime" in runs.loc[2, "error"]


def test_a_late_start_on_an_old_worker_is_forgiven():
    losses = Losses()
    for _ in range(5):
        losses = losses.after_expiry(10, 60)
    assert losses.after_expiry(58, 60).verdict is None
    assert "lifetime" in losses.after_expiry(58, 60).after_expiry(58, 60).verdict


def test_the_users_lifetime_setting_spares_local_workers(lab, study):
    short = {"DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION": "1s"}
    lab.symbench("run", "suite.toml", "--workers", 1, "--set", "pause=0.4", env=short)
    study.assert_undisturbed()


def test_a_running_run_shows_its_step_and_a_killed_one_keeps_its_history(lab, study):
    study.hold()
    client = lab.begin(
        "run", "suite.toml", "--workers", 1, "--set", "after=12", "--set", "timeout=8"
    )
    study.held()
    wait_for(lambda: "SRE, seed 2, step " in lab.symbench("status", study.store).out())
    lab.finish(client, 1)
    results = sb.load(study.store)
    row = results.runs.set_index("seed").loc[2]
    history = results.history[results.history["run_id"] == row["run_id"]]
    assert (row["status"], row["cost"]) == ("killed", history["cost"].iloc[-1])
    assert history["iteration"].tolist() == list(range(row["iterations"] + 1))
    assert row["iterations"] > 3
    assert "step" not in lab.symbench("status", study.store).out()


@pytest.mark.parametrize("fault", ["crash", "hold"])
def test_one_run_of_a_batch_neither_blames_nor_delays_the_others(lab, study, fault):
    with open(lab.folder / "faulty.py", "a") as plugin:
        plugin.write(
            "@sb.register_retraction('Bad')\n"
            f"def bad(X, Z): misbehave({fault!r}); return sb.retract(X, Z)\n"
        )
    study.hold()
    grid = ["--set", "schemes=SRC,BadE,SRE,QGeoE", "--set", "seeds=0"]
    client = lab.begin("run", "suite.toml", "--workers", 2, *grid)
    wait_for(lambda: (study.store / "history").exists())
    study.wait_for_rows(3)
    study.release()
    lab.finish(client, int(fault == "crash"))
    runs = pd.read_parquet(study.store / "runs").set_index("scheme")["status"]
    assert runs.drop("BadE").tolist() == ["max_iterations"] * 3
    assert runs["BadE"] == ("killed" if fault == "crash" else "max_iterations")


def test_advice_to_python_names_arguments(lab, study):
    async def asynchronously():
        file = str(lab.folder / "scheduler.json")
        async with Client(scheduler_file=file, asynchronous=True, set_as_default=False) as client:
            sb.run("demo", study.store, client=client)

    lab.scheduler()
    with pytest.raises(sb.InputError, match="this one is asynchronous"):
        asyncio.run(asynchronously())
    with pytest.raises(sb.InputError, match="raise the argument wait"):
        sb.run("demo", study.store, scheduler=lab.folder / "scheduler.json", wait=0)


def test_the_repeats_of_one_instance_spread_over_the_workers(study):
    overrides = {"seeds": [0], "repeats": 16, "pause": 0.0, "schemes": ["SRE", "SRC"]}
    runs = sb.run(study.folder / "suite.toml", study.store, workers=2, overrides=overrides).runs
    assert runs["worker"].nunique() == 2
    assert (runs.groupby("repeat")["worker"].nunique() == 1).all()


def delay_submissions(dask_scheduler):
    take_in = dask_scheduler.stream_handlers["update-graph"]
    dask_scheduler.submitted = []

    async def late(**message):
        dask_scheduler.submitted.append(len(message["keys"]))
        await asyncio.sleep(3)
        await take_in(**message)

    dask_scheduler.stream_handlers["update-graph"] = late


def test_a_slow_scheduler_gets_plain_tasks_in_one_message_and_is_named(study):
    listen = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **listen) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        delay_submissions(cluster.scheduler)
        study.hold()
        running = thread.submit(sb.run, study.folder / "suite.toml", study.store, client=client)
        try:
            study.held()
            tasks = list(cluster.scheduler.tasks.values())
            assert tasks
            assert not any(own.worker_restrictions or own.resource_restrictions for own in tasks)
            assert "the scheduler is slow" in living_clients(study.store)[0].progress.summary()
        finally:
            study.release()
        running.result()
        assert cluster.scheduler.submitted == [5]
    study.assert_undisturbed()


def test_a_worker_that_one_client_sets_aside_still_serves_another(lab, study):
    (lab.folder / "needy.py").write_text(
        "import os\nassert 'UNFIT' not in os.environ\nimport symbench as sb\n"
        "sb.register_retraction('Needy')(lambda X, Z: sb.retract(X, Z))\n"
    )
    (lab.folder / "needy.toml").write_text(
        'plugins = "needy.py"\nschemes = "NeedyE"\n[[problems]]\nkind = "sum-gate"'
    )
    lab.scheduler()
    unfit = lab.worker(env={"UNFIT": "1"})
    needy = lab.begin("run", "needy.toml", *REMOTE[2:], "--wait", 60)
    wait_for(lambda: f"{address_of(unfit)}, which is broken" in needy.err())
    assert "Not using" not in lab.symbench(*REMOTE).err()
    assert set(study.assert_undisturbed()["worker"]) == {address_of(unfit)}
    lab.worker()
    lab.finish(needy)


def test_a_late_worker_without_symbench_is_named_and_left_running(lab, study):
    (lab.folder / "shadow").mkdir()
    (lab.folder / "shadow" / "symbench.py").write_text("raise ImportError('not installed')")
    lab.scheduler()
    client = lab.begin(*REMOTE, "--wait", 60)
    wait_for(lambda: "no workers" in client.err())
    bare = lab.worker(env={"PYTHONPATH": str(lab.folder / "shadow")})
    wait_for(lambda: f"{address_of(bare)}, which cannot load symbench" in client.err())
    lab.worker()
    lab.finish(client)
    study.assert_undisturbed()
    assert bare.poll() is None


def test_each_worker_builds_a_large_instance_once(study):
    schemes = ["SRE", "SRC", "CayleyE"]
    overrides = {"seeds": [0, 1], "n": 400, "pause": 1.6, "schemes": schemes, "max_iterations": 1}
    sb.run(study.folder / "suite.toml", study.store, workers=2, overrides=overrides, progress=False)
    for seed in (0, 1):
        builders = [pid for pid, *_ in study.notes(f"built-{seed}")]
        assert len(builders) == len(set(builders)) > 0


def test_no_run_waits_behind_a_long_one_on_a_worker_with_many_threads(lab, study):
    lab.scheduler()
    lab.worker("--nthreads", 4), lab.worker("--nthreads", 4)
    study.hold()
    client = lab.begin(*REMOTE, "--set", f"seeds={list(range(2, 12))}")
    study.held(), study.wait_for_rows(9)
    study.release()
    lab.finish(client)
    assert len(pd.read_parquet(study.store / "runs")) == 10
