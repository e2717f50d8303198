"""The results that ship in the wheel."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import symbench as sb
from symbench.results.store.packs import REFERENCE_FILE

SIX = ["CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE"]
PEERS = ["spopt_CayleyE", "Manopt_cg", "Manopt_tr"]
SOLVERS = ["cg", "lbfgs", "trust-region"]


def test_it_is_small_whole_and_free_of_code():
    assert REFERENCE_FILE.stat().st_size < 4_000_000
    names = zipfile.ZipFile(REFERENCE_FILE).namelist()
    assert {Path(name).suffix for name in names} == {".parquet", ".json"}
    counts = sb.load("reference").runs.groupby(["suite", "method"]).size()
    others = [f"{scheme} {solver}" for scheme in ("SRE", "SRW") for solver in SOLVERS]
    assert set(counts["standard"][[*SIX, "SRW", *others, *PEERS]]) == {150}
    assert set(counts["standard-large"][[*SIX, "SRW"]]) == {40}
    newer = ["auto [0.5]", "SRW [0.5]"]
    assert set(counts["standard"][[*newer, *(f"SRW {name} [0.5]" for name in SOLVERS)]]) == {150}
    assert set(counts["standard-large"][newer]) == {40}
    assert (counts["standard"]["SRG"], counts["standard-large"]["SRG"]) == (30, 8)
    assert sb.status("reference")[["stale", "missing"]].sum().tolist() == [0, 0]


def test_the_files_of_a_release_never_change():
    with zipfile.ZipFile(REFERENCE_FILE) as archive:
        sums = [archive.getinfo(f"store/{name}/part.parquet").CRC for name in ("runs", "history")]
    assert sums == [3925262670, 1211860907]


def shown(store, measure="products", only=(), **question):
    only = {"problem": "huber", "solver": "bb", **dict(only)}
    return set(sb.ranking(store, measure, only=only, **question)["method"])


def test_a_ranking_shows_the_newest_rows_that_it_can_compare():
    reference, only = sb.load("reference"), {"suite": "standard", "scheme": ["SRE", "SRW"]}
    assert shown(reference, only=only) == {"SRE", "SRW [0.5]"}
    assert shown(reference, "seconds", only) == {"SRE", "SRW"}  # 0.5 had another machine.
    assert shown(reference, only={"method": ["SRW", "SRW [0.5]"]}) == {"SRW", "SRW [0.5]"}
    assert shown(reference, "seconds", {"label": "0.5"}) == {"SRW [0.5]", "auto [0.5]"}


@pytest.mark.long
def test_older_rows_show_if_they_are_named_or_a_pack_was_made_with_them(tmp_path):
    overrides, only = {"schemes": "SRC"}, {"problem": "huber"}
    mine = sb.run("standard-quick", tmp_path / "mine", only=only, overrides=overrides, workers=1)
    newer = {"SRW [0.5]", "auto [0.5]"}
    now = shown(mine, against="reference")
    assert now > newer and "SRE [0.4]" in now and "SRW [0.4]" not in now
    assert shown(mine, against="reference", baseline="SRW [0.4]") == now | {"SRW [0.4]"}

    pack = tmp_path / "pack"
    shutil.unpack_archive(sb.pack(mine, tmp_path / "mine.zip", against="reference"), pack)
    assert shown(pack, against="reference") == now
    manifest = json.loads((pack / "pack.json").read_text())
    (pack / "pack.json").write_text(json.dumps(manifest | {"symbench": "0.4.0"}))
    assert shown(pack, against="reference") == now - newer | {"SRW [0.4]"}


@pytest.mark.long
def test_todays_code_cannot_be_told_from_it(lab):
    """If this fails after a change to a solver, ``make reference`` brings them together again."""
    run = ["run", "standard-quick", "--no-table", "--out", "now"]
    lab.symbench(*run, "--set", f"schemes={','.join(SIX)},SRW,SRG,auto")
    lab.symbench(*run, "--set", "schemes=SRE,SRW", "--set", f"solvers={','.join(SOLVERS)}")
    work = sb.to_target(lab.folder / "now", ladder=True, against="reference")
    newest = {name.partition(" [")[0]: name for name in work["method"].unique() if "[" in name}

    def verdict(ours, theirs):
        ranks = sb.ranking(work[work["method"].isin([ours, newest[theirs]])], "products")
        assert ranks["problems"].tolist() == [10, 10]
        return ranks.iloc[1]

    methods = set(sb.load(lab.folder / "now").runs["method"]) - {"SRG"}
    assert len(methods) == 14
    for method in methods:
        second = verdict(method, method)
        assert second["verdict"] == "cannot separate" and second["ratio"] < 1.1, method
    assert verdict("SRE", "Manopt_cg")["ratio"] > 1.1


@pytest.mark.long
def test_each_command_takes_it(lab):
    lab.symbench(
        *("run", "standard-quick", "--set", "schemes=SRE", "--only", "offset-target,low-rank"),
        *("--workers", 1, "--out", "mine"),
    )
    against = ["mine", "--against", "reference"]
    ranked = lab.symbench("rank", *against, "--format", "json")
    assert {"SRE", "SRE [0.4]", "Manopt_tr [0.4]"} <= {
        r["method"] for r in json.loads(ranked.out())
    }
    assert "by products" in ranked.err()
    assert "weighted" in lab.symbench("effects", *against).out()
    assert "SRG [0.5]" in lab.symbench("table", *against).out()
    lab.symbench(
        "figure", "mine", "versus", *against[1:], "--pair", "SRE,SRW [0.4]", "--out", "f.svg"
    )
    assert "SRW [0.4]" in (lab.folder / "f.svg").read_text()
    assert (
        "did you mean"
        in lab.symbench("rank", "mine", "--against", "referense", code=2).err().lower()
    )
    assert set(sb.load(lab.folder / "mine").runs["method"]) == {"SRE"}
