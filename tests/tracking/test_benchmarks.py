"""A suite as asv benchmarks."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import symbench as sb
from symbench.tracking.counting import count_instructions, per_step
from symbench.tracking.jobs import read_jobs
from symbench.tracking.nearby import MISSED, STARTS

PLUGIN = """import symbench as sb

@sb.register_retraction("busy", symbol="Busy", options={{"turns": {turns}}})
def busy(X, Z, turns):
    for _ in range(turns):
        pass
    return sb.retract(X, Z)
"""
SUITE = """plugins = ["plugin.py"]
schemes = "BusyE"
problems = [{ kind = "nearest", n = 6, k = 2 }]
"""


def test_counts_are_shared_out_over_steps_and_parts():
    marks = [(2, [None, "cost", "solver", "cost"]), (None, [None]), (0, [None])]
    assert per_step(marks, [900, 4, 6, 8, 70, 80, 90]) == [{"cost": 6, "solver": 3}, None, {}]
    with pytest.raises(RuntimeError, match="getppid"):
        per_step(marks, [1] * 8)


def test_evaluations_are_those_of_a_stored_run(demo):
    only = {"problem": "nearest", "seed": 0}
    evaluations = sb.asv_benchmarks("demo", only=only)["track_evaluations"]
    for run in sb.to_target(demo, only=only).itertuples():
        assert evaluations(run.instance, run.method) == run.evaluations


def one_figure(name, problem, **settings):
    benchmark = sb.asv_benchmarks({"schemes": "SRE", "problems": [problem], **settings})[name]
    return benchmark(*(names[0] for names in benchmark.params))


def test_a_target_past_the_budget_is_missed():
    problem = {"kind": "spsd", "n": 10, "k": 2}
    needed = int(one_figure("track_evaluations", problem))
    assert one_figure("track_evaluations", problem, options={"max_evaluations": needed}) == needed
    short = {"max_evaluations": needed - 1}
    assert one_figure("track_evaluations", problem, options=short) == MISSED


def test_stopping_early_does_not_raise_an_unknown_minimum(forget_components):
    @sb.register_problem("unknown-minimum")
    class Unknown(sb.Problem):
        n: int = 3
        k: int = 1

        def build(self, seed):
            target = np.random.default_rng(seed).standard_normal((6, 2))
            return sb.Instance(sb.TargetCost(target), sb.identity_point(3, 1))

    problem = {"kind": "unknown-minimum"}
    assert one_figure("track_evaluations", problem) < 1000
    assert one_figure("track_evaluations", problem, options={"max_iterations": 2}) == MISSED


def test_nearby_starts_begin_with_the_instances_own():
    problem = {"kind": "nearest", "n": 6, "k": 2}
    counts = one_figure("track_nearby_evaluations", problem)["samples"]
    assert (len(counts), counts[0]) == (STARTS, one_figure("track_evaluations", problem))


def test_swept_options_name_a_method_and_other_pairs_are_skipped():
    problems = [
        {"kind": "sum-gate", "schemes": "SRC", "options": {"rho": [0.5, 2]}},
        {"kind": "nearest", "n": 6, "k": 2, "schemes": "SRE"},
    ]
    step = sb.asv_benchmarks({"problems": problems})["time_step"]
    (nearest, gate), methods = step.params
    assert methods == ["SRE", "SRC (rho=0.5)", "SRC (rho=2.0)"]
    with pytest.raises(NotImplementedError):
        step.setup(nearest, "SRC (rho=2.0)")
    step(gate, "SRC (rho=2.0)")
    assert step.timer() > 0


@pytest.mark.long
def test_asv_measures_the_working_tree_of_a_new_study(lab, monkeypatch):
    monkeypatch.setenv("HOME", str(lab.folder))
    lab.symbench("new", "study")
    study = lab.folder / "study"
    (study / "suite.toml").write_text(SUITE)
    (study / "plugin.py").write_text(PLUGIN.format(turns=0))
    for words in (["machine", "--yes"], ["run", "--python=same", "--quick", "-b", "evaluations"]):
        command = [sys.executable, "-m", "asv", *words]
        done = subprocess.run(command, cwd=study, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"nearest n=6 k=2 +\d+", done.stdout)


def test_the_benchmarks_of_a_commit_share_one_count(tmp_path, monkeypatch):
    calls = []

    def count(jobs):
        calls.append(jobs)
        return [{"cost": 3.0, "solver": 4.0}]

    monkeypatch.setattr("symbench.tracking.benchmarks.count_instructions", count)
    monkeypatch.chdir(tmp_path)
    suite = {"schemes": "SRE", "problems": [{"kind": "nearest", "n": 6, "k": 2}]}
    whole = sb.asv_benchmarks(suite)["track_instructions"]
    part = sb.asv_benchmarks(suite)["track_instructions_cost"]
    whole.setup_cache()
    assert (whole("nearest n=6 k=2", "SRE"), part("nearest n=6 k=2", "SRE")) == (7, 3)
    assert len(calls) == 1


@pytest.mark.asv
@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs Valgrind")
def test_further_instructions_show_in_their_part(tmp_path, forget_components):
    (tmp_path / "plugin.py").write_text(PLUGIN.format(turns=0))
    (tmp_path / "suite.toml").write_text(SUITE + "options = { turns = [0, 10_000] }")
    idle, busy = count_instructions(list(read_jobs(tmp_path / "suite.toml", None, None).values()))
    assert 10 < (busy["retraction"] - idle["retraction"]) / 10_000 < 1000  # For a turn of the loop.
    assert busy["gradient"] == pytest.approx(idle["gradient"], rel=0.02)
