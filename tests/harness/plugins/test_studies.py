"""A researcher's own methods, in files, scripts and notebooks."""

import base64
import os
import sys

import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel

import symbench as sb
from symbench.harness.plugins.loading import loaded
from symbench.harness.suite.plan import planned

PLUGIN = """
import symbench as sb
from tools import steps

@sb.register_retraction("Mine")
def mine(X, Z):
    import far
    return sb.retract(X, Z, steps.NAME + far.NOTHING)

@sb.register_solver("fixed", options={"length": 0.01})
def fixed(search, current):
    while current := search.step(current, -search.options.length * current.gradient):
        yield current, search.options.length

@sb.register_method("exact", kinds=["spsd"])
def exact(task):
    return sb.symplectic_eigh(task.cost.matrix, task.start.shape[1] // 2)[1]

@sb.register_method("idle", options={"fail": False})
def idle(task):
    task.record(task.start)
    return 1 / 0 if task.options.fail else task.start
"""
SPSD = {"kind": "spsd", "n": 10, "k": 3}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A plug-in with a package beside it, and a module on the path."""
    for name, text in {
        "study/mine.py": PLUGIN,
        "study/tools/__init__.py": "",
        "study/tools/steps.py": "NAME = 'sr'",
        "path/far.py": "NOTHING = ''",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / "path")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def suite(**keys):
    return {"plugins": "study/mine.py", "problems": [SPSD], **keys}


def test_an_option_multiplies_only_the_runs_that_use_it(files):
    options = {"length": [0.1, 0.2, 0.3], "fail": [False, True], "rho": [1, 2]}
    keys = {"schemes": ["SRE", "idle", "exact"], "solvers": ["bb", "fixed"], "options": options}
    with planned(
        suite(**keys, problems=[SPSD, {"kind": "sum-gate", "schemes": ["exact", "idle"]}])
    ) as plan:
        counts = pd.Series(
            [f"{r.case.kind} {r.method.scheme} {r.method.solver}" for r in plan.runs()]
        )
    assert counts.value_counts().to_dict() == {
        "spsd SRE fixed": 6,
        "spsd SRE bb": 2,
        "spsd idle black-box": 2,
        "spsd exact black-box": 1,
        "sum-gate idle black-box": 2,
    }
    with (
        pytest.raises(sb.InputError, match="Did you mean 'length'"),
        planned(suite(options={"lenght": 1})),
    ):
        pass


def test_only_takes_options(files):
    def kept(**only):
        keys = {"schemes": "SRE", "solvers": ["bb", "fixed"], "options": {"length": [0.1, 0.2]}}
        with planned(suite(**keys), only) as plan:
            return {(run.method.solver, run.method.options.get("length")) for run in plan.runs()}

    assert kept(length=0.2) == kept(option_length=[0.2]) == {("fixed", 0.2)}
    assert kept(length=[0.2, "none"], rho=0.5) == {("fixed", 0.2), ("bb", None)}
    with pytest.raises(sb.InputError, match=r"unknown length in this suite 0\.3"):
        kept(length=0.3)


@pytest.mark.long
@pytest.mark.parametrize("label", [None, "v1"])
def test_an_edit_and_a_partial_rerun_pool_nothing(files, label):
    def run(**only):
        problems = [SPSD, {"kind": "nearest", "n": 4, "k": 1}]
        keys = {"schemes": "MineE", "seeds": [0, 1], "problems": problems}
        results = sb.run(suite(**keys), "out", only=only, label=label, workers=1, progress=False)
        return sb.status(results)["stale"].sum(), sorted(results.runs["method"])

    name = f"MineE [{label}]" if label else "MineE"
    assert run() == (0, 4 * [name])
    (files / "study/tools/steps.py").write_text("NAME = 'cayley'")
    assert run(problem="spsd", seed=0) == (3, [name, *3 * [f"{name} (earlier code)"]])
    with pytest.warns(sb.SymbenchWarning, match="3 of the 4 runs"):
        table, ranks = sb.table("out"), sb.ranking("out")
    assert table["method"].tolist() == [f"{name} (earlier code)", name]
    assert table["runs"].tolist() == [2, 1]
    assert ranks[["method", "problems"]].to_numpy().tolist() == [[name, 1]]
    assert ranks.attrs["notes"][0].startswith("3 runs are left out (stale")
    (files / "study/tools/steps.py").write_text("NAME = 'sr'")
    assert run() == run(seed=1) == (0, 4 * [name])


@pytest.mark.long
def test_black_boxes_in_a_ranking(files):
    keys = {"schemes": ["SRE", "exact", "idle"], "options": {"fail": [False, True]}}
    results = sb.run(suite(**keys), workers=1, progress=False)
    assert results.runs.set_index("scheme").loc["exact", ["iterations"]].isna().all()
    by_time, by_steps = sb.ranking(results), sb.ranking(results, "iterations")
    assert by_time.set_index("method").loc["exact", "solved"] == 1
    assert by_steps["method"][0] == "SRE"
    notes = " ".join(by_steps.attrs["notes"])
    assert "no count of iterations: exact" in notes
    assert "ended as converged, typically with 1.0e+00 of the first gap" in notes
    assert "ended as error (ZeroDivisionError" in notes
    assert "exact" in sb.write_report(results).read_text()
    wrong = sb.check("study/mine.py").query("result != 'ok'")
    assert wrong["component"].tolist() == ["method idle"]


@pytest.mark.long
def test_helpers_travel_and_count_and_labels_keep_versions(files, lab):
    def run(label=None):
        sb.run(
            suite(schemes="MineE"), "out", scheduler="scheduler.json", label=label, progress=False
        )
        return len(pd.read_parquet("out/runs")), sb.status("out")["stale"].sum()

    def edit(name, text):
        (files / name).write_text(text)
        return sb.status("out")["stale"].sum()

    lab.scheduler(), lab.worker()
    assert run() == (1, 0)
    assert edit("path/far.py", "NOTHING = 0 * 'a'") == 1
    assert edit("path/far.py", "NOTHING = ''") == 0
    assert edit("study/tools/steps.py", "NAME = 'cayley'") == 1
    assert run() == (2, 0)
    edit("study/tools/steps.py", "NAME = 'sr'")
    assert run() == (2, 0)
    first = pd.read_parquet("out/runs").sort_values("time")["record_id"].iloc[0]
    assert sb.load("out").runs["record_id"].tolist() == [first]

    assert run("v1") == (3, 0)
    edit("study/tools/steps.py", "NAME = 'cayley'")
    assert run("v2") == (4, 0)
    versions = ["MineE", "MineE [v1]", "MineE [v2]"]
    assert sb.table("out")["method"].tolist() == sorted(sb.ranking("out")["method"]) == versions
    assert [text.get_text() for text in sb.figure("out").legends[0].get_texts()] == versions
    assert set(sb.load("out").runs["status"]) <= {"converged", "max_iterations"}


def test_loading_leaves_the_callers_modules_as_they_were(files):
    import far

    with loaded([files / "study" / "mine.py"]):
        assert __import__("far") is not far
    assert sys.modules.pop("far") is far
    assert "tools" not in sys.modules


NOTEBOOK = """
import numpy as np
import symbench as sb
SPREAD = {}

@sb.register_problem("cell")
class Cell(sb.Problem):
    n: int = 3
    k: int = 1
    def build(self, seed):
        A = np.diag(np.tile(np.linspace(SPREAD, 1, self.n), 2)) + 0.1
        return sb.Instance(sb.TraceCost(A), sb.identity_point(self.n, self.k))

@sb.register_method("still")
def still(task):
    return task.start

problems = [dict(kind="cell", n=np.arange(3, 4))]
problems += [dict(kind="matrix", matrix=np.eye(4), schemes="SRC")]
results = sb.run(dict(schemes=["SRE", "still"], problems=problems), "out", workers=1)
results
"""


@pytest.mark.long
def test_in_a_real_kernel(tmp_path):
    def shown(code):
        messages = []
        reply = kernel.execute_interactive(code, timeout=120, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return next(m["content"]["data"] for m in messages if m["msg_type"] == "execute_result")

    def stored():
        return len(pd.read_parquet(tmp_path / "out" / "runs"))

    environment = os.environ | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
    manager, kernel = start_new_kernel(cwd=str(tmp_path), env=environment)
    try:
        assert "3 runs in out" in shown(NOTEBOOK.format(2))["text/html"]
        assert set(sb.load(tmp_path / "out").runs["status"]) == {"converged"}
        picture = shown("sb.figure(results, problem='cell')")["image/png"]
        assert base64.b64decode(picture).startswith(b"\x89PNG")
        shown(NOTEBOOK.format(2))
        assert stored() == 3
        shown(NOTEBOOK.format(3))
        assert stored() == 5
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
