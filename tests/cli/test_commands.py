import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

import symbench as sb
from symbench.cli.arguments import parse_cluster_options, parse_overrides, parse_selection
from tests.stores import record, store


@pytest.mark.long
def test_a_new_study_from_start_to_report(lab):
    lab.symbench("new", "study")
    assert "exists already" in lab.symbench("new", "study", code=2).err()
    assert "WRONG" not in lab.symbench("check", "study/plugin.py").out()
    run = ["run", "study/suite.toml", "--only", "oscillators", "--only", "seed=0"]
    assert "PolarC PolarE" in lab.symbench(*run, "--dry-run").out()
    assert not (lab.folder / "results").exists()
    assert lab.symbench(*run).out().count("converged") == 8
    lab.symbench("report", "results/my-study")
    assert "PolarE" in (lab.folder / "results" / "my-study" / "report.html").read_text()

    plugin = lab.folder / "study" / "plugin.py"
    plugin.write_text(plugin.read_text().replace("A = X + Z\n", "A = X - Z\n"))
    assert "WRONG   R(X, tZ) sets off along Z" in lab.symbench("check", plugin, code=1).out()


@pytest.mark.long
def test_every_analysis_takes_only(lab, demo):
    only = ["--only", "SRE,CayleyE", "--only", "n=50"]
    for command in ("table", "rank", "effects", "verify"):
        shown = lab.symbench(command, demo.directory, *only, "-f", "csv").out()
        assert "QGeoE," not in shown
        assert {"effects": "sr,cayley", "verify": "not run"}.get(command, "CayleyE,") in shown
    shown = lab.symbench("compare", demo.directory, demo.directory, "--all", *only).out()
    assert ("spsd n=50" in shown, "spsd n=100" in shown) == (True, False)
    lab.symbench("figure", demo.directory, *only, "--out", "one.svg")
    assert "QGeo" not in (lab.folder / "one.svg").read_text()
    lab.symbench("report", demo.directory, *only, "--out", "one.html")
    assert "<li>QGeoE</li>" not in (lab.folder / "one.html").read_text()
    assert (
        "Did you mean 'SRE'" in lab.symbench("rank", demo.directory, "--only", "SREE", code=2).err()
    )


def test_the_questions_flags(lab):
    runs = [
        record(seed=seed, costs=costs, options=json.dumps({"rho": rho}))
        for seed in range(4)
        for rho, costs in ((1, (1e9, 1, 1, 1, 0)), (2, (1e9, 1e9, 0, 0, 0)))
    ]
    store(lab.folder / "store", runs)
    rank = ["rank", "store", "--measure", "iterations", "--tuned", "--format", "json"]
    assert json.loads(lab.symbench(*rank).out())[0]["setting"] == "rho=1"
    assert json.loads(lab.symbench(*rank, "--absolute").out())[0]["setting"] == "rho=2"
    lab.symbench(
        "figure", "store", "--tuned-by", "iterations", "--name", "SRE=ours", "--out", "f.svg"
    )
    assert "ours" in (lab.folder / "f.svg").read_text()
    assert (
        "no use for --over" in lab.symbench("figure", "store", "--over", "instances", code=2).err()
    )


@pytest.mark.long
@pytest.mark.parametrize("command", ["rank", "list"])
def test_a_terminal_gets_the_verdict_first_and_no_wide_line(demo, command):
    ours, theirs = pty.openpty()
    words = [sys.executable, "-m", "symbench", command, *[demo.directory] * (command == "rank")]
    with subprocess.Popen(words, stdout=theirs, stderr=theirs, env=os.environ | {"COLUMNS": "72"}):
        os.close(theirs)
        text = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while piece := os.read(ours, 4096):
                text += piece
    os.close(ours)
    lines = text.decode().splitlines()
    assert max(map(len, lines)) <= 72
    assert (" on 18 problems" if command == "rank" else "Suites") in lines[0]


@pytest.mark.long
def test_exit_codes_for_findings(lab, demo):
    assert "does not hold" in lab.symbench("verify", demo.directory, code=1).out()
    lab.symbench("compare", demo.directory, demo.directory)
    for name, seconds in (("old", 1), ("new", 3)):
        store(lab.folder / name, [record(seconds=seconds, costs=range(9, -1, -1))])
    assert "regression" in lab.symbench("compare", "old", "new", code=1).out()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("run demmo", "Did you mean 'demo'"),
        ("run demo --set n", "KEY=VALUE"),
        ("run demo --workers 0", "workers must be"),
        ("run demo --workers 1 --scheduler tcp://127.0.0.1:1", "only one of"),
        ("run eigen --set n=1e6", "TiB of memory"),
        ("run demo --jobs 3", "need --cluster"),
        ("run demo --cluster slrum", "Did you mean 'slurm'"),
        ("serve nowhere", "no symbench store at nowhere"),
        ("table nowhere", "no symbench store at nowhere"),
        ("figure . --out x.bmp", "figure format"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(lab, arguments, message):
    process = lab.symbench(*arguments.split(), code=2)
    assert message in process.err()
    assert not process.out()
    assert not (lab.folder / "results").exists()


def test_key_value_words():
    words = ["n=1e3", "schemes=SRE,SRC", "seeds=[0, 1]", "k=1,2", "start=saddle", "save=true"]
    expected = [1000, ["SRE", "SRC"], [0, 1], [1, 2], "saddle", True]
    assert list(parse_overrides(words).values()) == expected
    assert parse_selection(["spsd", "k=1", "k=2"]) == {"*": ["spsd"], "k": [1, 2]}
    names = ["method=SRE (rho=1, averaging=0) [a,b],SRC", "label=1.10", "SRE (rho=2)"]
    assert parse_selection(names) == {
        "method": ["SRE (rho=1, averaging=0) [a,b]", "SRC"],
        "label": ["1.10"],
        "*": ["SRE (rho=2)"],
    }


@pytest.mark.parametrize(
    "code, unwanted",
    [
        ("import symbench.cli", ["numpy", "pandas", "dask", "matplotlib", "pydantic"]),
        (
            "import symbench as sb; sb.minimize, sb.symplectic_basis, sb.symplectic_eigh",
            ["pandas", "dask", "distributed", "matplotlib", "pyarrow"],
        ),
    ],
)
def test_imports_stay_light(lab, code, unwanted):
    loaded = lab.finish(lab.start("-c", f"{code}; import sys; print(*sys.modules)")).out().split()
    assert not set(unwanted) & set(loaded)


def test_version(lab):
    assert lab.symbench("--version").out() == f"symbench {sb.__version__}\n"


def test_cluster_options():
    words = ["walltime=01:00:00", "cores=4", "memory=8GB", "security=false", "queue=a,b"]
    words += ["scheduler-options.host=127.0.0.1", 'job_script_prologue=["module load x"]']
    expected = ["01:00:00", 4, "8GB", False, "a,b", {"host": "127.0.0.1"}, ["module load x"]]
    assert list(parse_cluster_options(words).values()) == expected
