"""Finding a bug in one's own plug-in."""

import subprocess
import sys

import numpy as np
import pytest

import symbench as sb
from symbench.harness.worker.assessing import make_record
from symbench.report.page.provenance import details
from symbench.solvers.recorder import Outcome
from tests.processes import HUNG_SECONDS

HELPER = """import numpy as np

def look_up(name):
    return {"a": 1}[name]

def misshapen_solve(X, Z):
    return np.linalg.solve(X, Z)
"""
PLUGIN = """import helper
import symbench as sb

sb.register_retraction("key", symbol="Key")(lambda X, Z: helper.look_up("b"))
sb.register_retraction("solve", symbol="Solve")(lambda X, Z: helper.misshapen_solve(X, Z))

@sb.register_retraction("stop", symbol="Stop")
def stop(X, Z):
    breakpoint()
    return sb.retract(X, Z)

@sb.register_solver("stepless")
def stepless(search, current):
    yield search.step(current, -0.01 * current.gradient)
"""
SUITE = """plugins = ["plugin.py"]
options = { max_iterations = 1 }
problems = [
  { kind = "nearest", n = 8, k = 2, schemes = ["SRE", "KeyE", "SolveE", "StopE"] },
  { kind = "nearest", n = 8, k = 2, schemes = "SRC", solvers = "stepless" },
]
"""


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, text in (("helper.py", HELPER), ("plugin.py", PLUGIN), ("suite.toml", SUITE)):
        (tmp_path / name).write_text(text)


def test_a_failed_run_names_the_innermost_line_and_keeps_the_rest(lab):
    log = lab.begin("run", "suite.toml", "-v")
    assert log.wait(HUNG_SECONDS) == 1
    assert "sending symbench-0" in log.err() and "in look_up" in log.err()
    runs = sb.load(lab.folder / "results" / "suite").runs
    errors, traces = (
        dict(zip(runs["scheme"], runs[c], strict=True)) for c in ("error", "traceback")
    )
    assert errors["KeyE"] == "KeyError: 'b' (helper.py, line 4)"
    assert errors["SolveE"].startswith("every trial step was rejected: LinAlgError")
    assert errors["SolveE"].endswith("(helper.py, line 7)")
    assert "symbench debug" in errors["StopE"]
    assert errors["SRC"].endswith("(plugin.py, line 14)")
    assert 'plugin.py", line 4' in traces["KeyE"] and 'return {"a": 1}[name]' in traces["KeyE"]
    assert any("in misshapen_solve" in own["error"] for own in details(runs).values())


def test_check_shows_the_traceback(lab):
    (lab.folder / "plugin.py").write_text(PLUGIN.partition("\n@")[0])
    assert "in look_up" in lab.symbench("check", "plugin.py", code=1).out()


@pytest.mark.long
@pytest.mark.parametrize(
    "scheme, typed, code, shown",
    [
        ("SRE", "", 0, "status: max_iterations"),
        ("KeyE", "p name * 3", 1, "'bbb'"),
        ("SolveE", "p X.shape, __name__", 1, "((16, 4), 'helper')"),
        ("StopE", "p Z.shape\ncontinue", 0, "(16, 4)"),
    ],
)
def test_debug_stops_in_the_users_code(tmp_path, scheme, typed, code, shown):
    command = [sys.executable, "-m", "symbench", "debug", "suite.toml", "--only", scheme]
    done = subprocess.run(command, input=typed + "\n", cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, shown in done.stdout) == (code, True), done.stdout + done.stderr
    assert not (tmp_path / "results").exists()


def test_only_verbose_shows_the_traceback_of_bad_input(lab):
    assert "nowhere" in lab.symbench("debug", "nowhere", code=2).err()
    for words in (["-v", "table", "nowhere"], ["table", "nowhere", "-v"]):
        process = lab.begin(*words)
        assert (process.wait(HUNG_SECONDS), "Traceback" in process.err()) == (2, True)


def judged(assess):
    X = sb.identity_point(2, 1)
    return make_record(
        sb.Instance(None, X, assess=assess),
        Outcome(X, {"status": "stalled"}, {}, np.empty(0)),
        True,
    )


@pytest.mark.parametrize(
    "assessment, message",
    [
        (sb.Assessment(curves={"time": np.ones((3, 1))}), "'time' must be one-dimensional"),
        (sb.Assessment(curves={"time": 3.0}), "'time' must be one-dimensional"),
        (sb.Assessment(curves={"state_eror": [1.0]}), "Did you mean 'state_error'"),
        (sb.Assessment(curves={"time": [1], "state_error": [1, 2]}), "one length"),
        (sb.Assessment({"eigenvalues": [[1.0], [2.0]]}), "'eigenvalues' must be one-dim"),
        (sb.Assessment({"size": np.ones(2)}), "'size' must be a real number"),
        (sb.Assessment([1.0]), "measures must be a dict"),
        (sb.Assessment(arrays={"modes": [1j]}), "'modes' must be real"),
        (sb.Assessment(arrays={"modes": [[1], [1, 2]]}), "'modes' is not a matrix"),
        (sb.Assessment(arrays={"file": [1.0]}), "under the name 'file'"),
        ({"size": 1.0}, "must return an Assessment"),
    ],
)
def test_what_the_store_cannot_hold_is_the_runs_error(assessment, message):
    with pytest.raises(sb.InputError, match=message):
        judged(lambda X: assessment)


def test_an_assessment_may_edit_the_point_and_reuse_its_arrays():
    buffer = np.ones(2)

    def assess(X):
        X[...] = 7
        return sb.Assessment({"size": np.array(2.0)}, {"own": buffer}, {"time": buffer})

    record = judged(assess)
    buffer[...] = 0
    assert sb.feasibility(record.arrays["point"]) == 0
    assert (record.measures["size"], record.arrays["own"][0], record.curves["time"][0]) == (2, 1, 1)


@pytest.mark.long
@pytest.mark.parametrize(
    "words, call",
    [("debug suite.toml", "sys.exit"), ("debug suite.toml", "exit"), ("check p.py", "sys.exit")],
)
def test_a_method_that_exits_is_a_failure_with_its_line(tmp_path, words, call):
    (tmp_path / "p.py").write_text(
        f"import sys, symbench as sb\nsb.register_method('exits')(lambda task: {call}(0))\n"
    )
    (tmp_path / "suite.toml").write_text(
        'plugins = ["p.py"]\nschemes = ["exits"]\nproblems = [{ kind = "sum-gate" }]\n'
    )
    command = [sys.executable, "-m", "symbench", *words.split()]
    done = subprocess.run(command, input="", cwd=tmp_path, capture_output=True, text=True)
    said = done.stdout + done.stderr
    assert done.returncode == 1, said
    assert "SystemExit: 0" in said and "line 2" in said and "unexpected" not in said
