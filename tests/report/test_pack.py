"""Writing a pack of real runs, and using it as a stranger on another machine would."""

import base64
import gzip
import hashlib
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
import warnings
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import symbench as sb
from symbench.harness.suite import portable
from symbench.harness.suite.plan import planned
from symbench.report.pack import copying
from symbench.report.pack.privacy import Anonymiser
from symbench.results.store import packs
from tests.results.store.write_sample import PACKED_PLUGIN, PACKED_SUITE
from tests.stores import record, store

pytestmark = pytest.mark.xdist_group("pack")

PLUGIN = """
import symbench as sb
from helpers.steps import shortened

@sb.register_retraction("mine", symbol="Mine", options={"damping": 0.1})
def mine(X, Z, damping):
    return sb.retract(X, shortened(Z, damping), "cayley")

@sb.register_method("broken")
def broken(task):
    open(__file__ + ".missing")
"""
HELPER = "def shortened(Z, damping):\n    return Z / (1 + {} * damping * (Z * Z).sum())\n"
SUITE = """
include = "../common/base.toml"
plugins = "mine.py"
schemes = ["SRC", "MineE", "broken"]
seeds = [0, 1]
options = {{ max_iterations = 20 }}
problems = [{{ kind = "matrix", matrix = "{}", k = 2 }}]
"""


def write_study(home):
    for folder in ("study/helpers", "common", "my data"):
        (home / folder).mkdir(parents=True)
    np.savetxt(home / "my data/A.txt", np.diag(np.arange(1.0, 9)) + 0.1)
    (home / "common/base.toml").write_text('problems = [{ kind = "spsd", n = [10, 12], k = 3 }]')
    (home / "study/suite.toml").write_text(SUITE.format(home / "my data/A.txt"))
    (home / "study/mine.py").write_text(PLUGIN)
    (home / "study/helpers/steps.py").write_text(HELPER.format(1))
    return home / "study"


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """A pack of two versions of a plug-in, whose own folders are gone. study.zip is beside it."""
    root = tmp_path_factory.mktemp("pack")
    with chdir(write_study(root / "home" / "someone")):
        sb.run(Path("suite.toml").absolute(), "results", workers=1, progress=False)
        Path("helpers/steps.py").write_text(HELPER.format(30))
        sb.run(
            "suite.toml", "results", workers=1, progress=False, label="v2", only={"scheme": "MineE"}
        )
        Path("mine.py").write_text("An edit after the last run")
        with pytest.warns(sb.SymbenchWarning, match="stale"):
            sb.pack("results", root / "study.zip")
        shutil.copytree("results", root / "original")
    shutil.rmtree(root / "home")
    shutil.unpack_archive(root / "study.zip", root / "unpacked")
    return root / "unpacked"


def code_block(folder, language):
    return re.search(rf"```{language}\n(.*?)```", (folder / "README.md").read_text(), re.S)[1]


def outcomes(results):
    return results.runs.set_index("run_id")[["status", "evaluations", "cost"]].to_dict("index")


def repeated(lab, folder):
    """The outcomes of the one run command in an unpacked pack's README."""
    _, run, _ = code_block(folder, "sh").splitlines()
    lab.symbench(*shlex.split(run)[1:], "--workers", 1, cwd=folder)
    return outcomes(sb.load(folder / "rerun"))


def test_it_ranks_as_its_store_does(unpacked):
    tabled = pd.read_csv(unpacked / "tables/ranking.csv")
    assert set(tabled["measure"]) == {"seconds", "evaluations", "iterations", "products"}
    for measure, rows in tabled.groupby("measure"):
        found = sb.ranking(unpacked.with_name("study.zip"), measure)
        pd.testing.assert_frame_equal(found, sb.ranking(unpacked.with_name("original"), measure))
        np.testing.assert_allclose(rows["ratio"], found["ratio"], 1e-12)


def test_the_readme_gets_the_ratios_where_there_is_only_pandas(unpacked, tmp_path):
    for pattern in ("numpy*", "pandas*", "dateutil", "six.py", "pytz"):
        for path in Path(pd.__file__).parents[1].glob(pattern):
            (tmp_path / path.name).symlink_to(path)
    code = code_block(unpacked, "python")
    assert len(code.splitlines()) <= 10
    check = (
        "import importlib.util as u; assert not u.find_spec('symbench'); print(ratios.to_json())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", code + check], cwd=unpacked, env={"PYTHONPATH": tmp_path}
    )
    expected = sb.ranking(unpacked, "seconds").dropna(subset="ratio")
    ratios = pd.Series(json.loads(printed.splitlines()[-1]))
    assert len(expected) == 3 and expected["penalties"].max() > 0
    np.testing.assert_allclose(ratios[expected["method"]], expected["ratio"], 1e-8)


def test_polars_reads_the_tables_and_the_readme_explains_each_column(unpacked):
    import polars as pl

    runs, work, ranks = (
        pl.read_csv(unpacked / f"tables/{n}.csv") for n in ("runs", "work", "ranking")
    )
    assert len(runs) == 24 and runs["parameter_k"].dtype == pl.Int64
    assert set(runs["option_damping"]) == {0.1, None}
    assert set(work["method"]) <= set(runs["method"]) and set(work["instance"]) == set(
        runs["instance"]
    )
    means = work.filter(measure="seconds").group_by("method", "instance", "seed")
    means = means.agg(pl.col("charged").log().mean()).group_by("method").agg(pl.mean("charged"))
    both = ranks.filter(measure="seconds").drop_nulls("ratio").join(means, on="method")
    np.testing.assert_allclose((both["charged"] - both["charged"].min()).exp(), both["ratio"])
    readme = (unpacked / "README.md").read_text()
    for column in [*runs.columns, *work.columns, *ranks.columns]:
        assert (
            f"| `{re.sub('^(option|parameter)_.*', lambda m: m[1] + '_NAME', column)}` |" in readme
        )


@pytest.mark.long
def test_its_commands_repeat_every_run_in_the_unpacked_folder(unpacked, lab):
    shutil.copytree(unpacked, folder := lab.folder / "copy")
    assert sb.status(folder / "store")["stale"].sum() == 0
    *runs, rank = (shlex.split(line)[1:] for line in code_block(folder, "sh").splitlines()[1:])
    assert len(runs) == 2
    lab.symbench(*runs[0], "--workers", 1, cwd=folder, code=1)  # One method fails.
    lab.symbench(*runs[1], "--workers", 1, cwd=folder)
    assert "MineE [v2]" in lab.symbench(*rank, cwd=folder).out()
    again, first = (sb.load(folder / name).runs.set_index("run_id") for name in ("rerun", "store"))
    columns = ["method", "instance", "cost", "products", "fingerprint"]
    pd.testing.assert_frame_equal(again.loc[first.index, columns], first[columns])


def test_it_holds_no_name_of_a_user_a_host_or_a_folder(unpacked):
    original = sb.load(unpacked.with_name("original")).runs
    assert original["traceback"].str.contains("home/someone/study").any()
    assert "mine.py" in sb.load(unpacked).runs["traceback"].dropna().iloc[0]
    texts = []
    for path in filter(Path.is_file, unpacked.rglob("*")):
        is_table = path.suffix == ".parquet"
        text = pd.read_parquet(path).to_csv() if is_table else path.read_text()
        # A host's name may be short enough to occur by chance in a script, or in base64.
        texts += [str(path.relative_to(unpacked)), re.sub("(?s)<script.*?</script>", "", text)]
    page = (unpacked / "report.html").read_text()
    for part in re.findall(r'"(H4sI[^"]*)"', page):
        texts.append(gzip.decompress(base64.b64decode(part)).decode())
    assert any("host-1" in text and "Provenance" in text for text in texts)
    for secret in ("someone", str(unpacked.parent), "my data", sys.prefix, socket.gethostname()):
        assert not [
            text[:80] for text in texts if re.search(rf"(?<!\w){re.escape(secret)}(?!\w)", text)
        ]


@pytest.mark.parametrize(
    "text, expected",
    [
        ('File "/home/ann/My Study/mine.py", line 3', 'File "mine.py", line 3'),
        (r"cannot open 'C:\Users\ann\A.mtx'", "cannot open 'A.mtx'"),
        (
            "no folder /home/ann, nor ~/x/y.m or /opt/a/b.so:/opt/c.so",
            "no folder user, nor y.m or b.so:c.so",
        ),
        (
            "ann lost node7.example.org (node7) at tcp://10.1.2.3:45",
            "user lost host-1 (host-1) at an address",
        ),
        ("/mnt/c/Users/Given Family/OneDrive - A University/A.txt not found", "A.txt not found"),
        ("../../home/ann/toolbox/a.m", "a.m"),
        ("x = a/b/c + (d)/e/f / 2, see https://example.org/a/b", None),
        ("the root of the annual node70", None),
    ],
)
def test_what_a_message_loses(text, expected):
    known = {
        "host": ["node7.example.org"],
        "worker": "w",
        "error": "/home/ann/x",
        "traceback": None,
    }
    cleaned = Anonymiser(pd.DataFrame(known)).table(pa.table({"error": [text]}))
    assert cleaned["error"].to_pylist() == [expected or text]


def test_a_file_past_the_limit_is_named_by_its_hash_and_paths_in_flags_are_moved(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(write_study(tmp_path))
    np.savetxt(large := tmp_path / "B.txt", np.eye(40))
    monkeypatch.setattr(portable, "MAX_CARRIED_BYTES", large.stat().st_size - 1)
    with planned("suite.toml", overrides={"matrix.matrix": [large, "../my data/A.txt"]}) as plan:
        recipe, contents = portable.recipe_of(plan)
    kept = {hashlib.sha256(content).hexdigest() for content in contents}
    lacking = {name: hashed for name, hashed in recipe.files.items() if hashed not in kept}
    assert list(lacking.values()) == [hashlib.sha256(large.read_bytes()).hexdigest()]
    assert len(kept) == 5 and not any(".." in name or name[0] == "/" for name in recipe.files)
    assert f"/{next(iter(lacking))}" in recipe.command and str(tmp_path) not in recipe.command


@pytest.mark.long
@pytest.mark.parametrize("format_", [1, 4])
def test_a_store_without_recipes_is_packed_whole_with_a_warning(tmp_path, format_):
    sample = sb.load(Path(__file__).parents[1] / "results" / "store" / f"format-{format_}")
    with pytest.warns(sb.SymbenchWarning) as caught:
        results = sb.load(sb.pack(sample, tmp_path / "old.zip"))
    assert any("cannot repeat" in str(warning.message) for warning in caught)
    for dataset in ("history", "curves", "checkpoints"):
        pd.testing.assert_frame_equal(getattr(results, dataset), getattr(sample, dataset))
    assert results.runs["method"].tolist() == sample.runs["method"].tolist()
    for run_id in sample.runs.loc[sample.runs["saved"], "run_id"]:
        np.testing.assert_array_equal(results.array(run_id), sample.array(run_id))
    assert "report.html" in zipfile.ZipFile(tmp_path / "old.zip").namelist()
    assert os.listdir(tmp_path) == ["old.zip"]


@pytest.mark.long
def test_the_readme_has_the_notes_of_every_ranking_in_its_tables(tmp_path):
    runs = [record(scheme, seed, descheduled=True) for scheme in ("SRE", "SRC") for seed in (0, 1)]
    for run in runs:
        run.row["products"], run.history["products"] = 3.0, np.array([1.0, 3.0])
    with pytest.warns(sb.SymbenchWarning, match="cannot repeat"):
        path = sb.pack(store(tmp_path / "store", runs), tmp_path / "study.zip")
    readme = zipfile.ZipFile(path).read("README.md").decode()
    assert "By seconds: Most runs of SRC and SRE had to share" in readme


@pytest.fixture
def quiet():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def test_no_name_decides_a_ranking_and_none_is_live_text(tmp_path, quiet):
    runs = [
        record(
            seed=seed,
            seconds=seconds,
            options=json.dumps({"table": f"/{folder}/rate.txt"}),
            **names,
        )
        for names in [{"suite": "=1+1", "label": "<b>new</b>"}]
        for folder, seconds in (("slow", 3), ("fast", 1))
        for seed in range(3)
    ]
    for number, run in enumerate(runs):
        run.row["run_id"] = str(number)
    path = sb.pack(store(tmp_path / "store", runs), tmp_path / "study.zip")
    assert sb.ranking(path)["ratio"].round(9).tolist() == [1, 3]
    assert len(sb.ranking(sb.merge([path, tmp_path / "store"], tmp_path / "both"))) == 2
    with zipfile.ZipFile(path) as archive:
        table, readme = pd.read_csv(archive.open("tables/runs.csv")), archive.read("README.md")
    assert set(table["suite"]) == {"'=1+1"} and not table["options"].str.contains("slow").any()
    assert b"<b>" not in readme and rb"\<b\>new" in readme
    assert not [warning for warning in quiet if "mentions" in str(warning.message)]


def test_what_cannot_be_taken_out_is_named_by_its_file(tmp_path, quiet):
    theirs = store(tmp_path / "theirs", [record("SRC", host="their-laptop")]).directory
    ours = store(tmp_path / "ours", [record(label="/scratch/ann/v2")])
    with zipfile.ZipFile(sb.pack(ours, tmp_path / "study.zip", against=theirs)) as archive:
        table = archive.read("tables/runs.csv")
    assert b"SRC [theirs]" in table and b"their-laptop" not in table
    (message,) = [str(warning.message) for warning in quiet if "mentions" in str(warning.message)]
    assert all(
        word in message for word in ("/scratch/ann/v2", "report.html", "store/runs/", ".csv")
    )


@pytest.mark.parametrize("fault", ["loses steps", "is unreadable"])
def test_a_pack_that_differs_from_its_store_is_not_written(tmp_path, monkeypatch, quiet, fault):
    results = store(tmp_path / "store", [record(costs=np.geomspace(1, 1e-9, 30))])
    if fault == "loses steps":
        ends = {results.runs["record_id"][0]: np.array([0, 29])}
        monkeypatch.setattr(copying, "needed_rows", lambda study: ends)
    else:
        monkeypatch.setattr(packs, "_DECODED_EXPANSION", 0)
    (tmp_path / "study.zip").write_text("an earlier pack")
    with pytest.raises(sb.StoreError, match="no pack was written"):
        sb.pack(results, tmp_path / "study.zip", thin=True)
    assert (tmp_path / "study.zip").read_text() == "an earlier pack"


@pytest.mark.parametrize("quotes", ["'", '"', "'''", '"""'])
def test_a_path_is_moved_in_any_quotes(tmp_path, quotes):
    np.savetxt(tmp_path / "A.txt", np.eye(4))
    problem = f"kind = 'matrix'\nmatrix = {quotes}{tmp_path / 'A.txt'}{quotes} # It's A."
    (tmp_path / "suite.toml").write_text(f"[[problems]]\n{problem}\n")
    with planned(tmp_path / "suite.toml") as plan:
        _, contents = portable.recipe_of(plan)
    assert tomllib.loads(contents[0].decode())["problems"][0]["matrix"] == "A.txt"


@pytest.mark.long
def test_a_pack_repeats_namesakes_with_the_code_that_made_them(lab, monkeypatch, quiet):
    monkeypatch.chdir(lab.folder)
    Path("suite.toml").write_text(PACKED_SUITE)
    for name, other in (("north", "cayley"), ("south", "quasi-geodesic")):
        Path("mine.py").write_text(PACKED_PLUGIN.replace("cayley", other))
        sb.run("suite.toml", name, workers=1, progress=False)
    Path("mine.py").write_text(PACKED_PLUGIN.replace("cayley", "sr"))
    sb.run("suite.toml", "south", accept_stale=True, workers=1, progress=False)
    merged = sb.merge(["north", "south"], "all")
    assert sb.status(merged)["stale"].sum() == 6
    shutil.unpack_archive(sb.pack(merged, "study.zip"), "study")
    for line in code_block(Path("study"), "sh").splitlines()[1:-1]:
        lab.symbench(*shlex.split(line)[1:], cwd=lab.folder / "study")
    assert outcomes(sb.load("study/rerun")) == outcomes(merged)

    Path("mine.py").write_text(PACKED_PLUGIN)
    assert "0 to do" in lab.symbench("run", "suite.toml", "--out", "all").err()
