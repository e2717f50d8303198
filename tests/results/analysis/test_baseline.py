"""--baseline, the user's own method, and what a terminal shows."""

import json
import os
import pty
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from tests.results.analysis.messy import Maker
from tests.stores import record, store


def alone(source, method, baseline, measure, **question):
    """The method's ratio and interval in a ranking of the two, on the problems that both ran."""
    work = sb.to_target(source, ladder=True, only={"method": [method, baseline]}, **question)
    both = work.groupby(["instance", "seed"])["method"].transform("nunique") == 2
    ranks = sb.ranking(work[both], measure).set_index("method")
    if ranks.index[0] == baseline:
        return ranks.loc[method, ["ratio", "low", "high"]].tolist()
    return (1 / ranks.loc[baseline, ["ratio", "high", "low"]]).tolist()


@pytest.mark.long
def test_each_row_is_its_pair_alone_in_the_reference():
    only = {"suite": "standard", "problem": ["brockett", "beam", "huber"]}
    reference = sb.load("reference")
    ranks = sb.ranking(reference, "products", baseline="Manopt_cg", only=only).set_index("method")
    runs = reference.runs.query("suite == 'standard' and problem in @only['problem']")
    assert ranks["problems"]["SRG [0.5]"] < ranks["problems"]["SRE"] / 2
    for method in ("SRG [0.5]", "Manopt_tr", "SRW cg [0.5]"):
        found = ranks.loc[method, ["ratio", "low", "high"]].tolist()
        assert found == pytest.approx(alone(runs, method, "Manopt_cg", "products"), rel=1e-12)


def test_no_third_method_moves_a_row_by_its_penalties_or_its_budget(tmp_path, rng):
    def runs(scheme, last, seconds, steps=40, **columns):
        for seed in range(5):
            costs = np.geomspace(1, last, steps + 1)
            yield record(scheme, seed, seconds * rng.lognormal(0, 0.1), costs, **columns)

    two = [*runs("SRE", 1e-3, 1), *runs("SRC", 1e-8, 5)]
    budget = {"options": json.dumps({"max_iterations": 5}), "status": "max_iterations"}
    third = [*runs("QGeoE", 1e-9, 0.01), *runs("CayleyE", 0.01, 1, 5, **budget)]
    small, large = store(tmp_path / "two", two), store(tmp_path / "four", two + third)
    expected = sb.ranking(small, baseline="SRE").set_index("method").loc["SRC"]
    ranks = sb.ranking(large, baseline="sre").set_index("method")
    pd.testing.assert_series_equal(ranks.loc["SRC"], expected)
    assert ranks["verdict"][["SRE", "QGeoE"]].tolist() == ["baseline", "faster"]
    assert ranks["ratio"].dropna().is_monotonic_increasing
    with pytest.raises(sb.InputError, match="unknown baseline 'SRX'"):
        sb.ranking(large, baseline="SRX")
    with pytest.raises(sb.InputError, match="no use for"):
        sb.effects(large, baseline="SRE")


@pytest.mark.filterwarnings("ignore::symbench.SymbenchWarning")
def test_a_packs_readme_gets_the_ratios_against_its_baseline(tmp_path, monkeypatch):
    makers = [Maker("SRE", "sr", 20), Maker("CayleyE", "cayley", 40), Maker("ExpE", "geodesic", 9)]
    results = store(tmp_path / "store", [run for maker in makers for run in maker.runs()])
    with zipfile.ZipFile(sb.pack(results, tmp_path / "p.zip", baseline="SRE")) as archive:
        archive.extractall(tmp_path / "p")
    monkeypatch.chdir(tmp_path / "p")
    readme, names = (tmp_path / "p" / "README.md").read_text(), {}
    exec(readme.split("```python\n")[1].split("```")[0], names)
    expected = sb.ranking(results, baseline="SRE").set_index("method")["ratio"]
    assert names["ratios"].to_dict() == pytest.approx(expected.drop("SRE").to_dict())
    assert "--baseline SRE" in readme


def test_tuning_does_not_bring_back_a_verdict_on_spoiled_times(tmp_path):
    runs = [record("SRC", seed, 300.0) for seed in range(6)]
    for rho in (1, 2):
        names = {"options": json.dumps({"rho": rho}), "descheduled": True}
        runs += [record("SRE", seed, 1.0 * rho, **names) for seed in range(6)]
    results = store(tmp_path, runs)
    for tuned in (False, True):
        assert set(sb.ranking(results, tuned=tuned)["verdict"]) == {"no verdict"}


def test_an_interval_has_the_digits_that_its_verdict_needs():
    frame = pd.DataFrame({"ratio": [1.17], "low": [1.00042], "high": [1.37]})
    assert "1.0004 to 1.37" in sb.format_table(frame)


def on_terminal(*words):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "symbench", *map(str, words)]
    environment = os.environ | {"COLUMNS": "80"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        chunks = []
        try:
            while chunk := os.read(ours, 4096):
                chunks.append(chunk)
        except OSError:  # The other end has closed.
            os.close(ours)
    return b"".join(chunks).decode().splitlines()


@pytest.mark.long
def test_a_terminal_gets_twelve_lines_beside_the_rows(tmp_path):
    parts = {"metric": "euclidean", "retraction": "mine"}
    runs = [record("MineE", seed, 2.0, defect=0, **parts) for seed in range(3)]
    runs += [
        record("SRE", seed, 1 + seed, status=s) for seed, s in enumerate(["diverged", "stalled"])
    ]
    runs += [record("SRC", seed, declared_products=1.0) for seed in range(3)]
    runs += [record("QGeoE", seed, status="off_manifold", defect=3) for seed in range(3)]
    runs += [record("QGeoC", 0), record("CayleyE", 0, unseen_work=True)]
    results = store(tmp_path, runs)
    ranks = sb.ranking(results, "evaluations")
    lines = on_terminal("rank", tmp_path, "--measure", "evaluations")
    assert len(ranks.attrs["notes"]) > 5
    assert len(lines) <= len(ranks) + 12 and max(map(len, lines)) <= 80
    assert any(line.startswith("MineE *") for line in lines)
    explained = " ".join(on_terminal("rank", tmp_path, "--measure", "evaluations", "--explain"))
    assert all(note in explained for note in ranks.attrs["notes"])
