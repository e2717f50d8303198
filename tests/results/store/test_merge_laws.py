"""A merge is a union. The stores are drawn at random, from few names, so that many collide."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import symbench as sb
from symbench.report.pack.copying import copy_store
from symbench.results.analysis.study import Study
from symbench.results.store.record import Checkpoint
from tests.stores import CORE, record, store, write_plan

pytestmark = pytest.mark.filterwarnings("ignore::symbench.SymbenchWarning")
NAMES = "abc"
STARTS = {"p": 5.0, "q": 5.0, "r": 7.0}
"""The versions of a problem's plug-in. The first two make the same problem."""


def run_a_suite(folder, rng):
    method, kind = rng.choice(["m1", "m2", "m3", "m4"]), rng.choice(list(STARTS))
    has_arrays, has_checkpoints = rng.random(2) < 0.3
    runs = []
    for scheme, own in (("SRE", ""), ("landing", method)):
        code = "+".join(filter(None, [CORE, own, kind]))
        for seed in rng.choice(3, 2, replace=False):
            run = record(
                scheme,
                int(seed),
                seconds=rng.uniform(1, 2),
                costs=STARTS[kind] * np.geomspace(1, 1e-7, 200),
                status="error" if rng.random() < 0.1 else "converged",
                host=rng.choice(["east", "west"]),
                fingerprint=code,
                method_fingerprint=own,
            )
            if run.history and has_arrays:
                run.arrays = {"point": rng.random(2)}
            if run.history and has_checkpoints:
                run.checkpoints = [Checkpoint(0, {"state_error": 1.0})]
            runs.append(run)
    keys = ("run_id", "problem", "scheme", "solver", "fingerprint")
    write_plan(folder, "made-up", [{key: run.row[key] for key in keys} for run in runs])
    store(folder, runs)


def drawn_stores(folder, rng):
    for number, name in enumerate(NAMES):
        if number and rng.random() < 0.4:  # It continues another's work.
            shutil.copytree(folder / rng.choice(list(NAMES[:number])), folder / name)
        for _ in range(rng.integers(1, 3)):
            run_a_suite(folder / name, rng)
    return [folder / name for name in NAMES]


def contents(results):
    runs = results.runs.sort_values("record_id")
    columns = ["record_id", "run_id", "method", "method_id", "instance", "instance_id", "saved"]
    return {
        "runs": runs[columns].to_numpy().tolist(),
        "records": set(sb.load(results.directory, superseded=True).runs["record_id"]),
        "steps": results.history.groupby("run_id").size().to_dict(),
        "checkpoints": sorted(results.checkpoints["run_id"]),
        "status": sb.status(results).to_csv(),
        "ranking": sb.ranking(results).to_csv(),
    }


def packed(path, folder, thin=False):
    copy_store(sb.load(path), folder / path.name, thin)
    return folder / path.name


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_order_grouping_repetition_and_packing_change_nothing(tmp_path, seed):
    a, b, c = drawn_stores(tmp_path, np.random.default_rng(seed))
    outs = (tmp_path / f"out{number}" for number in range(99))

    def merge(*stores):
        return sb.merge(stores, next(outs)).directory

    def in_turn(*stores):
        out = next(outs)
        return [sb.merge([each], out).directory for each in stores][-1]

    expected = contents(sb.load(every := merge(a, b, c)))
    whole = [packed(path, tmp_path / "whole") for path in (a, b, c)]
    thin = [packed(path, tmp_path / "thin", thin=True) for path in (a, b, c)]
    for name, found in {
        "order": merge(c, a, b),
        "grouping": merge(merge(c, a), b),
        "overlap": merge(merge(a, b), merge(c, b), a, a),
        "one by one": in_turn(b, c, a, b),
        "packs": merge(*whole),
        "a pack of all": packed(every, tmp_path / "whole"),
        "thin packs first": in_turn(*thin, c, b, a),
        "thin packs last": in_turn(a, b, c, *thin),
    }.items():
        assert contents(sb.load(found)) == expected, name


@pytest.mark.parametrize("seed", range(3))
def test_a_merge_offers_all_that_its_parts_did(tmp_path, seed):
    parts = [sb.load(path) for path in drawn_stores(tmp_path, np.random.default_rng(seed))]
    merged = sb.merge([part.directory for part in parts], tmp_path / "all")
    assert merged.runs["run_id"].is_unique
    assert (merged.runs.groupby("method")["method_fingerprint"].nunique() == 1).all()
    assert (Study.of(merged).runs.groupby("instance")["initial_cost"].nunique() == 1).all()

    every = sb.load(merged.directory, superseded=True).runs.set_index("record_id")
    now = merged.runs.set_index(["run_id", "fingerprint"])
    compared = 0
    for row in (row for part in parts for row in part.runs.itertuples()):
        if (key := (every.loc[row.record_id, "run_id"], row.fingerprint)) in now.index:
            compared += 1
            assert now.loc[key, "has_checkpoints"] >= row.has_checkpoints
            assert row.status == "error" or now.loc[key, "status"] == row.status
            assert not row.saved or merged.array(key[0]).shape == (2,)
    assert compared >= len(merged.runs)


def test_merges_at_the_same_time_lose_nothing(tmp_path, rng):
    stores = drawn_stores(tmp_path, rng)
    with ThreadPoolExecutor(len(stores)) as pool:
        list(pool.map(lambda path: sb.merge([path], tmp_path / "at once"), stores))
    expected = contents(sb.merge(stores, tmp_path / "together"))
    assert contents(sb.load(tmp_path / "at once")) == expected


def test_thin_packs_of_an_unknown_minimum_say_so_once_merged(tmp_path):
    for name, end in (("SRE", 0.5), ("SRC", 0.1)):
        run = record(name, costs=end + np.geomspace(1, 1e-9, 50), optimal_cost=None)
        thin = packed(store(tmp_path / name, [run]).directory, tmp_path / "thin", thin=True)
        assert "thinned" not in str(sb.ranking(thin).attrs["notes"])
        merged = sb.merge([thin], tmp_path / "both")
    assert "thinned" in str(sb.ranking(merged).attrs["notes"])
