import signal

import pandas as pd
import pytest

import symbench as sb
from tests.processes import wait_for

RUN = ("run", "suite.toml", "--workers", 1)


@pytest.mark.long
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_suite_continues(lab, study, how):
    study.hold()
    client = lab.begin(*RUN)
    study.held(), study.wait_for_rows(2)
    progress = sb.status(study.store).iloc[0]
    assert (progress["done"], progress["missing"], progress["running"]) == (2, 3, True)

    client.send_signal(how)
    lab.finish(client, -how if how == signal.SIGKILL else 130)
    wait_for(lambda: not lab.alive(), 10)
    assert not sb.status(study.store)["running"].any()
    study.release()
    assert "3 to do" in lab.symbench(*RUN).err()
    study.assert_undisturbed()
    assert len(pd.read_parquet(study.store / "runs")) == 5


@pytest.mark.long
def test_a_full_disk_keeps_the_store_whole(lab, study):
    limited = (
        "import resource, symbench.cli as cli; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)); cli.main()"
    )
    run = [*RUN, "--set", f"seeds={list(range(120))}"]
    client = lab.finish(lab.start("-c", limited, *run), 1)
    assert "cannot write" in client.err()
    stored = pd.read_parquet(study.store / "runs")
    assert 0 < len(stored) < 120
    assert set(stored["record_id"]) <= set(pd.read_parquet(study.store / "history")["record_id"])
    assert not list(study.store.rglob("*.tmp"))
    lab.symbench(*run)
    assert sorted(pd.read_parquet(study.store / "runs")["seed"]) == list(range(120))


def test_failed_runs_are_redone_and_finished_ones_kept(lab, study):
    study.hold()
    lab.symbench(*RUN, "--set", "timeout=2", code=1)
    study.release()
    assert "1 to do. 1 failed before" in lab.symbench(*RUN).err()
    study.assert_undisturbed()
    assert "0 to do" in lab.symbench(*RUN, "--set", "seeds=4,3", "--set", "schemes=sre").err()
    assert sb.load(study.store, superseded=True).runs["current"].value_counts()[False] == 1


@pytest.mark.long
def test_an_edited_plug_in_makes_only_its_own_runs_stale(lab, study):
    with open(lab.folder / "suite.toml", "a") as suite:
        suite.write('[[problems]]\nkind = "sum-gate"\nseeds = 7\n')
    lab.symbench(*RUN)
    plugin = lab.folder / "faulty.py"
    plugin.write_text(plugin.read_text() + "# A comment changes nothing.\n")
    assert sb.status(study.store)["stale"].tolist() == [0, 0]

    plugin.write_text(plugin.read_text() + "EDITED = True\n")
    assert sb.status(study.store)["stale"].tolist() == [5, 0]
    accepted = lab.symbench(*RUN, "--accept-stale").err()
    assert "0 to do. 5 are stale" in accepted
    assert "warning: 5 of the 6 runs" in accepted
    assert "5 to do. 5 are stale" in lab.symbench(*RUN).err()
    assert (len(sb.load(study.store).runs), len(pd.read_parquet(study.store / "runs"))) == (6, 11)
    assert not sb.status(study.store)["stale"].any()


@pytest.mark.long
def test_clients_share_a_store(lab, study):
    study.hold()
    first = lab.begin(*RUN)
    study.held()
    second = lab.begin(*RUN)
    lab.symbench("run", "target", "--only", "sum-gate", "--out", study.store)
    wait_for(lambda: "Another client" in second.err())
    study.release()
    lab.finish(first)
    lab.finish(second)
    stored = pd.read_parquet(study.store / "runs")
    assert stored["run_id"].is_unique
    assert stored["suite"].value_counts().to_dict() == {"target": 12, "suite": 5}


@pytest.mark.long
@pytest.mark.parametrize("dataset", ["runs", "history"])
def test_a_damaged_part_is_set_aside_and_its_runs_redone(lab, study, dataset):
    lab.symbench(*RUN)
    (part,) = (study.store / dataset).glob("part-*")
    part.write_bytes(damaged := part.read_bytes()[:200])
    with pytest.warns(sb.SymbenchWarning, match="damaged"):
        assert sb.status(study.store)["missing"].tolist() == [5]
    assert "5 to do" in lab.symbench(*RUN).err()
    assert (study.store / "damaged" / dataset / part.name).read_bytes() == damaged
    assert pd.read_parquet(study.store / dataset)["run_id"].nunique() == 5
    study.assert_undisturbed()
