"""Methods in .m files, under Octave."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import symbench as sb
from symbench.harness.matlab.interpreter import interpreter_for
from symbench.harness.plugins import loading
from symbench.solvers.methods import run_method
from tests import dense
from tests.processes import wait_for

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
A, START = dense.reference_matrix(), sb.identity_point(10, 2)
SUITE = """plugins = ["mine.m"]
schemes = ["SRE", "mine"]
options = { max_evaluations = 20 }
problems = [{ kind = "nearest", n = 6, k = 2 }]
"""


def source(body, name="mine"):
    return f"function X = {name}(task)\nX = task.start;\n{body}\nend\n"


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / f"it's no. {number} é" for number in range(99))

    def run(body, cost=None, helper=None, **options):
        (folder := next(folders)).mkdir()
        (folder / "mine.m").write_text(source(body))
        if helper:
            (folder / "helper.m").write_text(source(helper, "helper"))
        with loading.loaded([folder / "mine.m"]):
            return run_method("mine", cost or sb.TraceCost(A), START, 7, options)

    return run


@pytest.mark.parametrize("cost", [sb.TraceCost(A), lambda X: (np.vdot(X, A @ X), 2 * A @ X)])
def test_it_goes_as_the_same_method_in_python(run, cost, tmp_path):
    def twin(task):
        X = task.start
        while True:
            G = task.cost(X)[1]
            X = X - task.options.rate * G * np.vdot(G, G) / np.vdot(G, task.hessian(X, G))
            task.cost.value(X)
            task.record(X)

    body = """% symbench: options = { rate = 0.5 }
    while true
      [~, G] = task.cost(X);
      X = X - task.options.rate * G * (G(:)' * G(:)) / sum(sum(G .* task.hessian(X, G)));
      f = task.cost(X);
      task.record(X);
    end"""
    ours = run(body, cost, rate=0.05, max_iterations=4)
    sb.register_method("twin", options={"rate": 0.5})(twin)
    theirs = run_method("twin", cost, START, options={"rate": 0.05, "max_iterations": 4})
    loading.METHODS.forget(loading.METHODS["twin"].module)
    for name in ours.history.keys() - {"seconds", "feasibility"}:
        np.testing.assert_allclose(ours.history[name], theirs.history[name], rtol=1e-6)
    assert ours.row["status"] == "max_iterations"
    assert ours.row["interpreter"].startswith("Octave")


def test_options_and_the_seed_arrive(run):
    body = """% symbench: options = { word = "a", flag = false, count = 1 }
    o = task.options;
    assert(strcmp(o.word, 'it''s é') && islogical(o.flag) && o.flag && o.count == 1e-300);
    assert(task.seed == 7 && isinf(o.time_limit) && isinf(o.max_evaluations));
    X = X * (1 + rand());"""
    first, second = (run(body, word="it's é", flag=True, count=1e-300) for _ in range(2))
    assert first.row["raw_feasibility"] == second.row["raw_feasibility"] > 0


def test_the_clock_has_the_method_and_the_cost_and_not_the_judging(run, skip_time):
    def slow(X):
        skip_time()
        return sb.TraceCost(A)(X)

    row = run("pause(0.2); task.cost(X); for i = 1:4, task.record(X); end", slow).row
    assert row["cost_seconds"] >= 3600
    assert 0.2 <= row["seconds"] - row["cost_seconds"] < 3600


@pytest.mark.parametrize(
    "body, message",
    [
        ("X = X(:);", r"the result must have the size \[20 4\], got \[80 1\]"),
        ("task.cost(1i * X);", r"must be real, got complex entries \(mine.m, line 3\)"),
        ("task.record({X});", "must be a matrix, got a cell"),
        ("X = helper(task);", r"out of bound.*\(helper.m, line 3\)"),
        ("X = (;", r"parse error near line 3 of file /.*é/mine.m"),
        ("exit(3);", "exited with code 3"),
        ("X = input('?');", r"input waits for a user.*line 3"),
        ("keyboard;", "keyboard waits for a user"),
        ("clear all;", "'X' undefined"),
    ],
)
def test_a_fault_is_named_and_harms_no_later_run(run, body, message):
    with pytest.raises(sb.SymbenchError, match=message) as caught:
        run(body, helper="X = X(99, 99);")
    if "helper" in body:
        assert 'mine.m", line 3, in mine' in caught.value.__notes__[0]
    assert run("X = helper(task);", helper="task.cost(X);").row["evaluations"] == 1


def test_untidy_habits_are_harmless_and_keep_the_interpreter(run):
    before = interpreter_for("octave")
    untidy = "global g; g = 1; cd /; disp(X); task.cost(X); fclose('all'); clear -x X task"
    assert run(f"{untidy}\nclear functions; task.cost(X);").row["evaluations"] == 2
    run("global g; assert(isempty(g) && ~strcmp(pwd(), '/'));")
    assert run("while true, task.cost(X); end", max_evaluations=3).row["evaluations"] == 3
    with pytest.raises(ZeroDivisionError):
        run("task.cost(2 * X);", lambda X: (1 / int(X[0, 0] - 2), X))
    assert interpreter_for("octave") is before


@pytest.mark.parametrize("handler", ["", "while true, end"])
def test_the_budget_ends_a_method_that_catches_errors(run, handler):
    body = f"while true\ntry\ntask.cost(X);\ncatch\n{handler}\nend\nend"
    row = run(body, max_evaluations=4).row
    assert (row["status"], row["evaluations"]) == ("max_evaluations", 4)


def test_the_example_is_checked_run_and_ranked(lab):
    lab.symbench("new", "study", "--matlab")
    assert "WRONG" not in lab.symbench("check", "study/descent.m").out()
    lab.symbench("run", "study/suite.toml", "--only", "n=10", "--workers", 1)
    ranking = sb.ranking(lab.folder / "results" / "my-study")
    assert len(ranking) == 3
    assert any("Python ran SRE; Octave" in note for note in ranking.attrs["notes"])


def test_files_travel_and_an_edit_makes_their_runs_stale(lab):
    (lab.folder / "suite.toml").write_text(SUITE)
    (lab.folder / "mine.m").write_text(source("X = helper(task);"))
    helper = lab.folder / "helper.m"
    helper.write_text(source("task.cost(X);", "helper"))
    lab.scheduler()
    client = lab.begin("run", "suite.toml", "--scheduler", "scheduler.json", "--wait", 60)
    wait_for(lambda: "no workers" in client.err())
    helper.write_text(source("error('This was not planned.');", "helper"))
    lab.worker()
    lab.finish(client)
    store = lab.folder / "results" / "suite"
    assert sb.status(store)[["done", "stale"]].to_numpy().tolist() == [[1, 1]]


@pytest.mark.parametrize("end", ["timeout", "memory", "interrupt", "kill"])
def test_no_interpreter_is_left_behind(lab, end):
    hoard = "hoard = ones(1e8, 1);" if end == "memory" else ""
    body = f"fclose(fopen('{lab.folder}/begun', 'w')); {hoard} while true, end"
    (lab.folder / "mine.m").write_text(source(body))
    limit = {"timeout": "timeout = 8", "memory": 'memory_limit = "600MB"'}.get(end, "")
    (lab.folder / "suite.toml").write_text(f"{limit}\n{SUITE}")
    client = lab.begin("run", "suite.toml", "--only", "mine")
    wait_for((lab.folder / "begun").exists)
    folders = [Path(own.environ()["SYMBENCH_SCRATCH"]) for own in lab.alive("symbench_serve")]
    if limit:
        assert end in lab.finish(client, 1).err()
    else:
        client.send_signal(signal.SIGINT if end == "interrupt" else signal.SIGKILL)
    wait_for(lambda: not lab.alive("symbench_serve") and not any(map(Path.exists, folders)), 20)
