"""The rule for what may be compared, as properties of stores whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.fingerprints.core import core_fingerprint
from symbench.report.brief import brief_texts
from symbench.report.page import encoding, views
from symbench.report.page.snapshot import Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.results.analysis.question import Question
from tests.results.analysis.messy import INSTANCES, METHODS, Maker, clean_runs, debris
from tests.stores import record, store, write_plan

pytestmark = pytest.mark.filterwarnings("ignore:.*are stale")
MEASURES = ["seconds", "evaluations", "iterations"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return store(tmp_path_factory.mktemp("clean"), clean_runs())


@pytest.fixture(scope="module", params=range(3))
def messy(request, tmp_path_factory):
    runs = [*debris(np.random.default_rng(request.param)), *clean_runs()]
    return store(tmp_path_factory.mktemp("messy"), runs)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.reset_index(drop=True), second.reset_index(drop=True))


def notes(frame):
    return " ".join(frame.attrs["notes"])


def test_the_truth_is_found(clean):
    ranks = sb.ranking(clean, "iterations").set_index("method")
    assert list(ranks.index) == sorted(METHODS, key=lambda name: METHODS[name].steps)
    for name, row in ranks[ranks["penalties"] == 0].iterrows():
        assert row["low"] < METHODS[name].steps / 2 < row["high"]
    assert ranks["penalties"].gt(0).tolist() == 5 * [False] + [True]
    assert ranks["penalties"].iloc[-1] == pytest.approx(1 - ranks["targets_reached"].iloc[-1])


@pytest.mark.long
@pytest.mark.parametrize("measure", MEASURES)
def test_debris_changes_no_ranking_and_is_counted(clean, messy, measure):
    ranks = sb.ranking(messy, measure)
    assert_same(ranks, sb.ranking(clean, measure))
    assert_same(sb.data_profile(messy, measure), sb.data_profile(clean, measure))
    for words in ("6 runs are left out (stale", "24 runs are left out (the method's", ": QGeoE."):
        assert words in notes(ranks)


def test_debris_changes_no_median(clean, messy):
    table = sb.table(messy, ["seconds", "iterations"])
    whole = table[(table["budget"] == "max_iterations=400")].drop(columns="budget")
    keys = ["instance", "hardware", "method"]
    expected = sb.table(clean, ["seconds", "iterations"])
    assert_same(whole.sort_values(keys), expected.sort_values(keys))
    assert table.loc[table["status"] == "error", "iterations"].isna().all()
    assert "6 runs are left out (failed or diverged)" in notes(table)


@pytest.mark.parametrize("status", ["error", "killed", "diverged"])
def test_an_unfinished_run_enters_no_median(tmp_path, status):
    runs = [record(seconds=10), *(record(seed=seed, status=status) for seed in (1, 2))]
    table = sb.table(store(tmp_path, runs), "seconds")
    assert table[["runs", "seconds", "seconds_q1"]].to_numpy().tolist() == [[3, 10, 10]]
    assert "2 of SRE" in notes(table)
    assert "2 runs failed or diverged" in notes(sb.ranking(tmp_path))


@pytest.mark.long
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "budget",
    [
        {"max_iterations": 40},
        {"max_evaluations": 50},
        {"time_limit": 0.7},
        {"gradient_tolerance": 1e-3},
        {"max_iterations": 60, "time_limit": 0.5},
    ],
    ids=str,
)
def test_unequal_budgets_give_the_ranking_of_the_smaller_one(tmp_path, budget, measure):
    short, *others = METHODS.values()
    runs = short.runs(budget=budget)
    equal = store(tmp_path / "equal", runs + [r for m in others for r in m.runs(budget=budget)])
    mixed = store(tmp_path / "mixed", runs + [run for method in others for run in method.runs()])
    for analysis in (sb.ranking, sb.effects, sb.performance_profile):
        found = analysis(mixed, measure)
        assert_same(found, analysis(equal, measure))
        *never_reached, (name, value) = budget.items()
        assert f"within {name}={value}, the budget of CayleyE." in notes(found)
        assert not any(name in notes(found) for name, _ in never_reached)
    work = sb.to_target(mixed, ladder=True)
    assert "budget" not in notes(sb.ranking(work[work["method"] != "CayleyE"], measure))


@pytest.mark.long
def test_renaming_changes_no_number(messy):
    names = {name: f"{-place} (a=1) [b] #1" for place, name in enumerate(set(messy.runs["method"]))}
    back = {new: old for old, new in names.items()}
    renamed = messy.runs.assign(method=messy.runs["method"].map(names))
    for analysis in (sb.ranking, sb.table):
        found = analysis(renamed, "evaluations")
        assert_same(found.assign(method=found["method"].map(back)), analysis(messy, "evaluations"))
    work = sb.to_target(messy, ladder=True)
    found = sb.effects(work.assign(method=work["method"].map(names)))
    keys = ["problem", "factor", "level", "baseline"]
    assert_same(found.sort_values(keys), sb.effects(work).sort_values(keys))
    with pytest.raises(sb.InputError, match="one name of its own"):
        sb.table(messy.runs.assign(method="same"))


@pytest.mark.long
@pytest.mark.parametrize("selection", [{}, {"problem": ["bowl"]}, {"scheme": ["QGeoE", "SRE"]}])
def test_the_page_and_the_functions_agree(messy, selection):
    snapshot = Snapshot(messy, Question())
    for measure in MEASURES:
        view = Verdicts(snapshot, selection).at(1e-6, measure)
        assert view["ranking"] == encoding.table(sb.ranking(messy, measure, only=selection))
        assert view["effects"] == encoding.table(sb.effects(messy, measure, only=selection))
    shown = dict(views.instances(snapshot, ["bowl n=10"]))["bowl n=10"]["overview"]
    table = sb.table(messy, only={"instance": "bowl n=10"})
    assert shown == encoding.table(table.drop(columns="instance"))


def test_the_table_and_the_ranking_agree(messy):
    """Every run here ends at its first cost under 1e-9, which is an absolute target."""
    only = {"max_iterations": 400, "seed": 0, "instance": "ridge n=10", "label": None}
    steps = sb.table(messy, "iterations", only=only).set_index("method")["iterations"]
    ranks = sb.ranking(sb.to_target(messy, 1e-9, absolute=True, only=only), "iterations")
    assert dict(zip(ranks["method"], ranks["ratio"], strict=True)) == pytest.approx(
        (steps / steps.min()).to_dict()
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "only, query",
    [
        ({"momentum": 0.9}, "option_momentum == 0.9"),
        ({"option_momentum": [0.9, None]}, "option_momentum != 0.5"),
        (
            {"n": np.int64(20), "schemes": ("sre", "MineE")},
            "parameter_n == 20 and scheme != 'CayleyE'",
        ),
        ({"*": ["ball", "ridge"]}, "solver == 'ball' and problem == 'ridge'"),
        ({"label": ["v2", "none"], "seed": range(2)}, "label != 'v1' and seed < 2"),
        ({"method": ["SRE", "MineE [v1]"]}, "method in ['SRE', 'MineE [v1]']"),
    ],
    ids=str,
)
def test_only_and_a_selection_of_rows_are_the_same(clean, only, query):
    rows = clean.runs.query(query)
    assert sb.table(clean, "iterations", only=only)["runs"].sum() == len(rows) < len(clean.runs)
    assert_same(sb.ranking(clean, only=only), ranks := sb.ranking(rows))
    assert_same(sb.ranking(sb.to_target(clean, ladder=True), only=only), ranks)


def test_every_analysis_takes_a_selection_of_rows(clean):
    only = {"label": ["v2", "none"], "seed": range(2)}
    rows = clean.runs.query("label != 'v1' and seed < 2")
    for analysis in (sb.table, sb.to_target, sb.effects, sb.data_profile, sb.verify):
        assert_same(analysis(clean, only=only), analysis(rows))
    assert_same(sb.compare(clean, clean, only=only), sb.compare(rows, rows))
    legend = sb.figure(rows, "data-profile").legends[0]
    assert {text.get_text() for text in legend.get_texts()} == set(rows["method"])


def test_a_table_shows_the_callers_own_columns(clean):
    rows = clean.runs.assign(double=2 * clean.runs["iterations"])
    table = sb.table(rows, ["iterations", "double"])
    assert table["double"].tolist() == (2 * table["iterations"]).tolist()


@pytest.mark.parametrize(
    "only, message",
    [
        ({"momentun": 1}, "Did you mean 'momentum'"),
        ({"momentum": 0.7}, "unknown momentum 0.7"),
        ({"momentum": 0.9, "label": "v1"}, "leaves no run"),
        ({"scheme": []}, "no value for scheme"),
        ("SRE", "maps keys to values"),
    ],
)
def test_a_bad_selection_is_named(clean, only, message):
    with pytest.raises(sb.InputError, match=message):
        sb.ranking(clean, only=only)


@pytest.mark.parametrize(
    "analysis",
    [sb.table, sb.to_target, sb.ranking, sb.effects, sb.data_profile, sb.figure, sb.write_report],
)
def test_any_other_table_is_told_what_it_needs(clean, analysis):
    for table in (pd.DataFrame({"method": ["a"]}), pd.read_parquet(clean.directory / "runs")):
        with pytest.raises(sb.InputError, match="record_id"):
            analysis(table)


def test_effects_setting_by_setting(clean):
    found = sb.effects(clean, "iterations", only={"problem": "bowl"})
    truth = {
        ("retraction", "sr", "cayley"): 2,
        ("retraction", "mine [v2]", "cayley"): 5 / 4,
        ("solver", "ball (momentum=0.5)", "bb"): 2,
        ("solver", "ball (momentum=0.9)", "bb"): 1 / 4,
        ("momentum", "0.9", "0.5"): 1 / 8,
    }
    rows = found.set_index(["factor", "level", "baseline"])
    assert set(rows.index) == {*truth, ("retraction", "mine [v1]", "cayley")}
    assert all(rows.loc[key, "low"] < ratio < rows.loc[key, "high"] for key, ratio in truth.items())


def test_an_option_that_all_methods_sweep_is_paired(tmp_path):
    runs = [
        run
        for rho, factor in ((0.1, 3), (0.5, 1))
        for scheme, retraction, steps in (("CayleyE", "cayley", 2), ("SRE", "sr", 4))
        for run in Maker(scheme, retraction, steps * factor, own={"rho": rho}).runs(range(8))
    ]
    found = sb.effects(store(tmp_path, runs), "iterations", only={"problem": "bowl"})
    assert found[["level", "baseline"]].to_numpy().tolist() == [["sr", "cayley"], ["0.1", "0.5"]]
    assert found["ratio"].tolist() == pytest.approx([2, 3], rel=0.15)


def test_a_method_that_reached_no_target_has_no_ratio(tmp_path):
    runs = [*METHODS["CayleyE"].runs(), *METHODS["SRE"].runs(status="error")]
    found = sb.effects(store(tmp_path, runs))
    assert found["ratio"].isna().all()
    assert found["verdict"].tolist() == 2 * ["solved nothing"]
    assert "On bowl, no ratio includes SRE" in notes(found)


def test_effects_compare_no_times_across_hardware(tmp_path):
    results = store(tmp_path, [*METHODS["CayleyE"].runs(), *METHODS["SRE"].runs(hardware="B")])
    assert sb.effects(results, "seconds").empty
    assert len(sb.effects(results, "evaluations")) == 2


def test_options_that_no_name_shows_are_noted(tmp_path):
    slow, fast = METHODS["SRE ball (momentum=0.5)"], METHODS["SRE ball (momentum=0.9)"]
    runs = [*slow.runs(instances=INSTANCES[:1]), *fast.runs(instances=INSTANCES[1:])]
    ranks = sb.ranking(store(tmp_path, runs))
    assert ranks["method"].tolist() == ["SRE ball"]
    assert "Not every run had the same momentum." in notes(ranks)


def test_runs_on_an_edited_problem_are_no_rivals(tmp_path):
    def run(scheme, start, plugin):
        return record(scheme, costs=(start, 0), fingerprint=f"{core_fingerprint()}+{plugin}")

    results = store(tmp_path / "problem", [run("SRC", 5, "old"), run("SRE", 7, "new")])
    assert sb.ranking(results).empty
    assert sb.table(results)["instance"].tolist() == ["toy", "toy (earlier code)"]
    same = store(tmp_path / "method", [run("SRC", 5, "old"), run("SRE", 5, "new")])
    assert len(sb.ranking(same)) == 2


def test_an_edit_to_one_kind_makes_no_version_of_a_method(tmp_path):
    own = {"problem": "own", "instance": "own", "fingerprint": f"{core_fingerprint()}+old"}
    store(tmp_path, [record(), record(**own)])
    assert set(sb.load(tmp_path).runs["method"]) == {"SRE"}


def test_things_that_would_read_alike_are_numbered(tmp_path):
    files = [json.dumps({"matrix": {"name": "A.mtx", "digest": digest}}) for digest in "ab"]
    runs = [record(seed=seed, parameters=text) for seed, text in enumerate(files)]
    runs.append(record(solver="black-box", parameters=files[0]))
    assert sb.table(store(tmp_path, runs))[["instance", "method"]].to_numpy().tolist() == [
        ["toy #1", "SRE #1"],
        ["toy #1", "SRE #2"],
        ["toy #2", "SRE #1"],
    ]


def test_a_ranking_says_that_its_study_is_unfinished(tmp_path):
    runs = [record(scheme, seed) for scheme in ("SRE", "SRC") for seed in range(4)]
    plan = [{"run_id": run.row["run_id"], "fingerprint": run.row["fingerprint"]} for run in runs]
    for name, stored in (("part", runs[:3] + runs[4:7]), ("whole", runs)):
        store(tmp_path / name, stored)
        write_plan(tmp_path / name, "made-up", plan)
    shown = brief_texts(sb.ranking(tmp_path / "part"))[1]
    assert "The study is unfinished: it lacks 2 of its 8 runs." in shown
    selection = sb.load(tmp_path / "whole").runs.query("seed < 3")
    for source in (tmp_path / "whole", selection):
        assert "unfinished" not in " ".join(sb.ranking(source).attrs["notes"])


def test_a_figure_finds_a_method_without_its_label(tmp_path):
    runs = [record("SRE", seed, label="v1") for seed in range(3)]
    runs += [record("SRC", seed) for seed in range(3)]
    figure = sb.figure(store(tmp_path, runs), "versus", pair=["SRE", "SRC"])
    assert "SRE [v1]" in figure.axes[0].get_ylabel()
