"""Methods in .m files, under Octave."""

import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import symbench as sb
from symbench.harness.matlab import interpreter as interpreters
from symbench.harness.matlab.interpreter import BUSY_FILE, resident_bytes
from symbench.harness.plugins import loading
from symbench.solvers.methods import METHODS, run_method
from symbench.solvers.options import Options
from tests import dense
from tests.processes import wait_for
from tests.report.test_pack import outcomes, repeated

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
A, START = dense.reference_matrix(), sb.identity_point(10, 2)
SUITE = """plugins = ["mine.m"]
schemes = ["SRE", "mine"]
options = { max_evaluations = 20 }
problems = [{ kind = "nearest", n = 6, k = 2 }]
"""


def source(body, name="mine"):
    return f"function X = {name}(task)\nX = task.start;\n{body}\nend\n"


def call(name="mine", cost=None, **options):
    return run_method(name, cost or sb.TraceCost(A), START, 7, options)


def evaluations(name="mine", **options):
    return call(name, **options).row["evaluations"]


@pytest.fixture
def load(tmp_path):
    """Write files, and load the named ones as plug-ins until the test ends."""
    with ExitStack() as stack:

        def load(files, *plugins):
            for name, text in files.items():
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(text)
            stack.enter_context(loading.loaded(tmp_path / name for name in plugins or ["mine.m"]))

        yield load


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / f"it's no. {number} é" for number in range(99))

    def run(body, cost=None, helper=None, **options):
        (folder := next(folders)).mkdir()
        (folder / "mine.m").write_text(source(body))
        if helper:
            (folder / "helper.m").write_text(source(helper, "helper"))
        with loading.loaded([folder / "mine.m"]):
            return call("mine", cost, **options)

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


FAULTS = {
    "X = X(:);": r"the result must have the size \[20 4\], got \[80 1\]",
    "task.cost(1i * X);": r"must be real, got complex entries \(mine.m, line 5\)",
    "task.record({X});": "must be a matrix, got a cell",
    "X = helper(task);": r"out of bound.*\(helper.m, line 3\)",
    "X = broken(task);": r"parse error near line 3 of file /.*/broken.m",
    "X = input('?');": r"input waits for a user.*line 9",
    "keyboard;": "keyboard waits for a user",
    "pause;": "pause waits for a user",
    "pause(Inf);": "pause waits for a user",
    "clear all;": "'X' undefined",
    "exit(3);": "exited with code 3",
}


def test_a_fault_is_named_and_harms_no_later_run(load):
    cases = "\n".join(f"case {seed}, {body}" for seed, body in enumerate(FAULTS, 10))
    files = {"helper.m": source("X = X(99, 99);", "helper"), "broken.m": source("X = (;", "broken")}
    load(files | {"mine.m": source(f"switch task.seed\n{cases}\notherwise, task.cost(X);\nend")})
    for seed, (body, message) in enumerate(FAULTS.items(), 10):
        with pytest.raises(sb.SymbenchError, match=message) as caught:
            run_method("mine", sb.TraceCost(A), START, seed)
        if "helper" in body:
            assert 'mine.m", line 7, in mine' in caught.value.__notes__[0]
        assert evaluations() == 1


def test_untidy_habits_are_harmless_and_keep_the_interpreter(load):
    body = """global g; assert(isempty(g) && numel(dir()) == 2); g = 1; save('saved.mat', 'g');
    cd /; disp(X); task.cost(X); fclose('all'); clear -x X task
    clear functions; task.cost(2 * X); task.cost(X);"""
    load({"mine.m": source(body)})
    before = METHODS["mine"].component.interpreter(Options())
    assert evaluations() == 3
    assert evaluations(max_evaluations=2) == 2
    with pytest.raises(ZeroDivisionError):
        call(cost=lambda X: (1 / int(X[0, 0] - 2), X))
    assert evaluations() == 3
    assert METHODS["mine"].component.interpreter(Options()) is before


def test_methods_and_their_variants_share_no_interpreter(load, monkeypatch):
    rule = "classdef Rule\nproperties\nn = {};\nend\nend\n"
    body = """% symbench: path = "{}_lib"
    % symbench: options = {{ more = 0 }}
    persistent more; if isempty(more), more = task.options.more; end
    rule = Rule(); for i = 1:rule.n + more, task.cost(X); end"""
    files = {f"{name}.m": source(body.format(name), name) for name in ("stock", "fork")}
    libraries = {"stock_lib/Rule.m": rule.format(3), "fork_lib/Rule.m": rule.format(7)}
    load(files | libraries, *files)
    monkeypatch.setattr(interpreters, "resident_bytes", lambda process_ids: 2**30)
    monkeypatch.setenv(interpreters.IDLE_BYTES, str(2**30))  # Room for one beside that in use.
    assert [evaluations("stock"), evaluations("fork"), evaluations("fork", more=1)] == [3, 7, 8]
    assert len(interpreters._kept) == 2


def test_no_name_of_the_server_hides_a_method_or_its_helper(load):
    helper = "function n = request()\nn = 2;\nend\n"
    main = source("for i = 1:request(), task.cost(X); end", "checked")
    load({"checked.M": main, "request.M": helper}, "checked.M")
    assert evaluations("checked") == 2


def test_a_method_finds_its_data_as_they_were_when_it_was_loaded(load, tmp_path):
    body = """here = fileparts(mfilename('fullpath'));
    for i = 1:load(fullfile(here, 'data', 'tuned.txt')), task.cost(X); end
    n = 10; save('-ascii', fullfile(here, 'data', 'tuned.txt'), 'n');"""
    load({"mine.m": source(body), "data/tuned.txt": "5"})
    assert [evaluations(), evaluations(), evaluations()] == [5, 5, 5]
    assert float((tmp_path / "data/tuned.txt").read_text()) == 10  # The first call was in place.


def test_memory_counts_behind_a_launcher_and_only_during_a_call(load, tmp_path):
    launcher = tmp_path / "my-octave"
    body = f"""% symbench: interpreter = "{launcher}"
    persistent hoard; hoard = ones(2.5e7, 1); task.cost(X);"""
    load({"mine.m": source(body), launcher.name: '#!/bin/sh\noctave-cli "$@"\nexit $?\n'})
    launcher.chmod(0o700)
    interpreter = METHODS["mine"].component.interpreter(Options())
    busy, process_ids = interpreter.folder / BUSY_FILE, set()

    def cost(X):
        process_ids.update(map(int, busy.read_text().split()) if busy.exists() else [])
        return sb.TraceCost(A)(X)

    call(cost=cost)
    assert resident_bytes(process_ids) > 2e8 and not busy.exists()
    interpreters.close_swollen()
    wait_for(lambda: not resident_bytes(process_ids))


@pytest.mark.parametrize("handler", ["", "while true, end"])
def test_the_budget_ends_a_method_that_catches_errors(run, handler):
    body = f"while true\ntry\ntask.cost(X);\ncatch\n{handler}\nend\nend"
    row = run(body, max_evaluations=4).row
    assert (row["status"], row["evaluations"]) == ("max_evaluations", 4)


@pytest.mark.long
def test_the_example_is_checked_run_and_ranked(lab):
    lab.symbench("new", "study", "--matlab")
    assert "WRONG" not in lab.symbench("check", "study/descent.m").out()
    lab.symbench("run", "study/suite.toml", "--only", "n=10", "--workers", 1)
    ranking = sb.ranking(lab.folder / "results" / "my-study")
    assert len(ranking) == 3
    assert any("Python ran SRE; Octave" in note for note in ranking.attrs["notes"])


@pytest.mark.long
def test_a_pack_repeats_a_method_with_its_toolbox(lab):
    files = {
        "study/suite.toml": SUITE,
        "study/mine.m": source('% symbench: path = ["../lib/**"]\nX = helper(task);'),
        "lib/deep/helper.m": source("task.cost(X); task.cost(-X);", "helper"),
    }
    for name, text in files.items():
        (lab.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (lab.folder / name).write_text(text)
    lab.symbench("run", "suite.toml", "--workers", 1, "--out", "../first", cwd=lab.folder / "study")
    shutil.unpack_archive(sb.pack(lab.folder / "first", lab.folder / "m.zip"), lab.folder / "m")
    for name in ("study", "lib"):
        shutil.rmtree(lab.folder / name)
    assert repeated(lab, lab.folder / "m") == outcomes(sb.load(lab.folder / "first"))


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


def test_sigterm_to_check_ends_the_interpreter(lab):
    body = f"fclose(fopen('{lab.folder}/begun', 'w')); pause(600);"
    (lab.folder / "mine.m").write_text(source(body))
    client = lab.begin("check", "mine.m")
    wait_for((lab.folder / "begun").exists)
    assert lab.alive("symbench_serve")
    client.send_signal(signal.SIGTERM)
    wait_for(lambda: not lab.alive("symbench_serve"), 20)


@pytest.mark.long
@pytest.mark.parametrize("end", ["timeout", "memory", "kill"])
def test_no_interpreter_is_left_behind(lab, end):
    hoard = "hoard = ones(1e8, 1);" if end == "memory" else ""
    body = f"fclose(fopen('{lab.folder}/begun', 'w')); {hoard} while true, end"
    (lab.folder / "mine.m").write_text(source(body))
    limit = {"timeout": "timeout = 3", "memory": 'memory_limit = "600MB"'}.get(end, "")
    (lab.folder / "suite.toml").write_text(f"{limit}\n{SUITE}")
    client = lab.begin("run", "suite.toml", "--only", "mine")
    wait_for((lab.folder / "begun").exists)
    folders = [Path(p.environ()["SYMBENCH_SCRATCH"]) for p in lab.alive("symbench_serve")]
    if limit:
        assert end in lab.finish(client, 1).err()
    else:
        client.send_signal(signal.SIGKILL)
    wait_for(lambda: not lab.alive("symbench_serve") and not any(map(Path.exists, folders)), 20)
