import gc

import pytest

import symbench as sb
from symbench.report.page.snapshot import Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.results.analysis.question import Question
from symbench.results.analysis.work import Work
from tests.stores import record, store, write_plan

HOSTILE = '<script>alert("$x$")</script>'


def test_the_file_states_the_verdict_without_its_scripts(tmp_path):
    runs = [record(s, seed, t) for s, t in ((HOSTILE, 1), ("SRC", 3)) for seed in range(6)]
    html = sb.write_report(store(tmp_path, runs)).read_text()
    assert HOSTILE not in html
    assert "&lt;/script&gt; leads" in html
    assert "SRC takes 3 times as long" in html
    assert sb.write_report(tmp_path).read_text() == html


def test_further_targets_keep_no_more_work_in_memory(tmp_path):
    runs = [record(s, seed, t) for s, t in (("SRE", 1), ("SRC", 3)) for seed in range(6)]
    verdicts = Verdicts(Snapshot(store(tmp_path, runs), Question()), {})

    def kept_after(*tolerances):
        for tolerance in tolerances:
            verdicts.at(tolerance, "seconds")
        gc.collect()
        return sum(type(each) is Work for each in gc.get_objects())

    assert kept_after(1e-2) >= kept_after(1e-3, 1e-4, 1e-5) > 0


def test_an_empty_store(tmp_path):
    results = store(tmp_path, [])
    assert "There is no problem yet" in sb.write_report(results).read_text()
    for function in (sb.table, sb.ranking, sb.status, sb.performance_profile, sb.data_profile):
        assert function(results).empty
    assert set(sb.verify(results)["verdict"]) == {"not run"}


def test_a_store_of_failures(tmp_path):
    blank = dict.fromkeys(["hardware", "cost", "initial_cost", "iterations", "feasibility"])
    results = store(tmp_path, [record(status="killed", error="timeout", **blank)])
    assert "No method reached the target" in sb.write_report(results).read_text()


def test_a_partial_mixed_and_damaged_store_says_so(tmp_path):
    store(tmp_path, [record(), record(seed=1, hardware="B")])
    write_plan(tmp_path, "made-up", [{"run_id": "later", "suite": "made-up", "problem": "toy"}])
    (tmp_path / "runs" / "broken.parquet").write_text("not Parquet")
    with pytest.warns(sb.SymbenchWarning, match="broken.parquet"):
        html = sb.write_report(tmp_path).read_text()
    for words in ("broken.parquet", "1 planned run has no result", "2 kinds of hardware"):
        assert words in html
