import errno
import json
import shutil
import threading
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import symbench as sb
from symbench.fingerprints.core import core_fingerprint
from symbench.results.store.files import set_damage_aside
from symbench.results.store.schema import FORMAT_VERSION, RUNS, SCHEMAS
from symbench.results.store.writer import StoreWriter
from tests.stores import record, store, write_plan


@pytest.mark.long
def test_a_reader_never_sees_a_partial_or_doubled_row(tmp_path):
    writer, records = StoreWriter(tmp_path), [record(seed=seed) for seed in range(600)]

    def write():
        for count, item in enumerate(records, 1):
            writer.add(item)
            if count % 3 == 0:
                writer.flush()

    thread = threading.Thread(target=write)
    thread.start()
    seen = []
    while thread.is_alive() or seen[-1] < 600:
        runs, history = (pd.read_parquet(tmp_path / name) for name in ("runs", "history"))
        assert runs["seed"].is_unique
        assert {path.suffix for path in (tmp_path / "runs").iterdir()} == {".parquet"}
        assert set(runs["record_id"]) <= set(history["record_id"])
        seen.append(len(runs))
    assert seen == sorted(seen)
    assert len(list((tmp_path / "runs").iterdir())) == 3


def test_which_row_is_current(tmp_path):
    failed = {"status": "killed"}
    results = store(
        tmp_path,
        [
            *(record(seed=0, **failed), record(seed=0, seconds=2)),
            *(record(seed=1, seconds=3), record(seed=1, **failed)),
            *(record(seed=2, fingerprint="older"), record(seed=2, seconds=4, **failed)),
        ],
    )
    assert results.runs["seconds"].tolist() == [2, 3, 4]
    assert results.history["seconds"].tolist() == [0, 2, 0, 3]
    assert len(sb.load(tmp_path, superseded=True).runs) == 6


@pytest.mark.parametrize("dataset", ["runs", "history"])
def test_a_damaged_file_is_named_and_the_rest_is_read(tmp_path, dataset):
    store(tmp_path, [record(seed=0)])
    (part,) = (tmp_path / dataset).glob("part-*")
    store(tmp_path, [record(seed=1)])
    part.write_bytes(part.read_bytes()[:100])
    with pytest.warns(sb.SymbenchWarning, match=part.name):
        assert sb.load(tmp_path).history["run_id"].nunique() == 1


def test_a_copy_of_a_file_adds_no_rows(tmp_path):
    first = store(tmp_path / "store", [record(seed=0), record("SRC", seed=0, seconds=2)])
    runs, history, ranks = first.runs, first.history, sb.ranking(first)
    for path in list(tmp_path.glob("store/*/part-*")):
        shutil.copy(path, path.with_stem(f"{path.stem} (conflicted copy)"))
    for found in (sb.load(tmp_path / "store"), sb.merge([tmp_path / "store"], tmp_path / "merged")):
        assert found.runs["record_id"].equals(runs["record_id"]) and found.history.equals(history)
        pd.testing.assert_frame_equal(sb.ranking(found), ranks)


def test_a_row_that_offers_more_is_current_while_it_is_whole(tmp_path):
    saved = record(seconds=1)
    saved.arrays = {"point": np.eye(2)}
    assert store(tmp_path, [saved, record(seconds=2)]).runs["seconds"].tolist() == [1]
    shutil.rmtree(tmp_path / "arrays")
    assert sb.load(tmp_path).runs["seconds"].tolist() == [2]


def test_a_newer_format_and_a_missing_store_are_refused(tmp_path):
    with pytest.raises(ValueError, match="no symbench store"):
        sb.load(tmp_path)
    store(tmp_path, [])
    newer = RUNS.with_metadata({"symbench.format": "99"}).empty_table()
    pq.write_table(newer, tmp_path / "runs" / "new.parquet")
    with pytest.raises(ValueError, match=r"new\.parquet has store format 99"):
        sb.load(tmp_path)


def test_measures_are_strict_json_and_old_rows_still_load(tmp_path):
    run = record()
    run.measures = {"size": 1.0, "rate": np.nan, "up": np.inf, "down": -np.inf}
    results = store(tmp_path, [run])
    assert json.loads(results.runs["measures"][0], parse_constant=pytest.fail)["rate"] is None
    old = results.read("runs").assign(
        measures=json.dumps(run.measures), run_id="old", record_id="old"
    )
    writer = StoreWriter(tmp_path)
    writer.add_table("runs", pa.Table.from_pandas(old, RUNS))
    writer.flush()
    loaded = sb.load(tmp_path).runs[list(run.measures)]
    np.testing.assert_array_equal(loaded, 2 * [list(run.measures.values())])


def test_merge_takes_each_record_once(tmp_path):
    saved = record(seed=2, hardware="B")
    saved.arrays = {"point": np.eye(2)}
    store(tmp_path / "a", [record(seed=0), record(seed=1), record(seed=2, status="killed")])
    store(tmp_path / "b", [record(seed=1), saved])
    for _ in range(2):
        merged = sb.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "both")
        assert sorted(merged.runs["seed"]) == [0, 1, 2]
        assert len(pd.read_parquet(tmp_path / "both" / "runs")) == 5
        assert len(pd.read_parquet(tmp_path / "both" / "history")) == 8
    np.testing.assert_array_equal(merged.array(saved.row["run_id"]), np.eye(2))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_whole(version):
    folder = Path(__file__).with_name(f"format-{version}")
    results = sb.load(folder)
    for name in ("runs", "history", "curves"):
        stored, loaded = pd.read_parquet(folder / name), getattr(results, name)
        assert len(stored) > 0
        pd.testing.assert_frame_equal(loaded[stored.columns], stored)
    assert sb.feasibility(results.array(results.runs["run_id"][0])) < 1e-12
    assert sb.status(results)["missing"].tolist() == [0, 0]


def test_a_store_of_format_1_can_be_extended(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "old")
    before = pd.read_parquet(folder / "runs")
    assert len(store(folder, [record(reach="symbench")]).runs) == len(before) + 1
    after = pd.read_parquet(folder / "runs")
    assert list(after) == RUNS.names
    assert after["reach"].dropna().tolist() == ["symbench"]
    old = after.loc[after["reach"].isna(), before.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(old, before, check_dtype=False)


@pytest.mark.long
def test_merge_gives_one_verdict_in_any_order(tmp_path):
    """A plug-in was edited between a and b, and put back for c."""
    for name, plugin in zip("abc", ["old", "new", "old"], strict=True):
        run = record(fingerprint=f"{core_fingerprint()}+{plugin}")
        plan = {key: run.row[key] for key in ("run_id", "suite", "problem", "fingerprint")}
        write_plan(store(tmp_path / name, [run]).directory, "made-up", [plan])
    for order in ["ab", "ba", *map("".join, permutations("abc"))]:
        merged = sb.merge([tmp_path / name for name in order], tmp_path / order)
        assert merged.runs["fingerprint"][0][-3:] == ("old" if "c" in order else "new")
        assert sb.status(merged)[["done", "stale"]].to_numpy().tolist() == [[1, 0]]


@pytest.mark.parametrize("faults", [1, 99])
def test_a_read_error_is_not_damage(tmp_path, monkeypatch, faults):
    store(tmp_path, [record()])
    read, left = Path.read_bytes, iter(range(faults))

    def unreliably(path):
        if path.name.startswith("part-") and next(left, None) is not None:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", unreliably)
    if faults == 1:
        assert set_damage_aside(tmp_path) == []
    else:
        with pytest.raises(sb.StoreError, match=r"cannot read .*Stale file handle"):
            set_damage_aside(tmp_path)
    monkeypatch.undo()
    assert len(sb.load(tmp_path).runs) == 1


def test_the_sample_of_the_present_format_has_every_column():
    """If this fails, follow "Add a column" in CONTRIBUTING.md."""
    for name, schema in SCHEMAS.items():
        stored = pd.read_parquet(Path(__file__).with_name(f"format-{FORMAT_VERSION}") / name)
        assert list(stored) == schema.names
