"""The results that ship in the wheel."""

import json
import re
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
    assert (counts["standard"]["SRG"], counts["standard-large"]["SRG"]) == (30, 8)
    assert sb.status("reference")[["stale", "missing"]].sum().tolist() == [0, 0]


@pytest.mark.long
def test_todays_code_cannot_be_told_from_it(lab):
    """If this fails after a change to a solver, ``make reference`` brings them together again."""
    run = ["run", "standard-quick", "--no-table", "--out", "now"]
    lab.symbench(*run, "--set", f"schemes={','.join(SIX)},SRW,SRG")
    lab.symbench(*run, "--set", "schemes=SRE,SRW", "--set", f"solvers={','.join(SOLVERS)}")
    work = sb.to_target(lab.folder / "now", ladder=True, against="reference")
    (mark,) = set(re.findall(r" \[.*?\]", "".join(work["method"].unique())))

    def verdict(ours, theirs):
        ranks = sb.ranking(work[work["method"].isin([ours, theirs + mark])], "products")
        assert ranks["problems"].tolist() == [10, 10]
        return ranks.iloc[1]

    methods = set(sb.load(lab.folder / "now").runs["method"]) - {"SRG"}
    assert len(methods) == 13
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
    assert "SRG [0.4]" in lab.symbench("table", *against).out()
    lab.symbench(
        "figure", "mine", "versus", *against[1:], "--pair", "SRE,SRW [0.4]", "--out", "f.svg"
    )
    assert "SRW [0.4]" in (lab.folder / "f.svg").read_text()
    assert (
        "did you mean"
        in lab.symbench("rank", "mine", "--against", "referense", code=2).err().lower()
    )
    assert set(sb.load(lab.folder / "mine").runs["method"]) == {"SRE"}
