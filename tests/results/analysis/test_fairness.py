"""Verdicts on methods of other shapes than the paper's, on made-up runs."""

import json

import numpy as np
import pytest

import symbench as sb
from symbench.report.page.snapshot import Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.results.analysis.question import Question
from symbench.results.store.record import Record
from tests.stores import record, store

FALLING = 10.0 ** -np.arange(8)
COUNTS = ["evaluations", "iterations", "products"]


def run(scheme, seed, history=(), **columns):
    """A run that gains a decade in each step, with 3, 5, 7, ... evaluations and products."""
    made = record(scheme, seed, costs=FALLING, products=15.0, seconds_per_iteration=0.1, **columns)
    made.history |= {"products": made.history["evaluations"] * 1.0, **dict(history)}
    return made


def with_rival(folder, history=(), **columns):
    runs = [run("mine", seed, history, solver="black-box", **columns) for seed in range(4)]
    return store(folder, [*runs, *(run("SRE", seed) for seed in range(4))])


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("measure", ["seconds", *COUNTS])
@pytest.mark.parametrize("budget", [{"max_evaluations": 8}, {"time_limit": 0.5}], ids=str)
def test_no_target_is_credited_past_the_budget(tmp_path, budget, measure):
    results = store(tmp_path, [run("SRE", 0, options=json.dumps(budget))])
    work = sb.to_target(results, ladder=True)
    assert work.loc[np.isfinite(work[measure]), "target"].min() == pytest.approx(1e-3)
    assert sb.ranking(results, measure)["targets_reached"][0] == pytest.approx(5 / 11)


@pytest.mark.parametrize("status, solved", [("converged", 4), ("max_iterations", 0)])
def test_only_a_limit_that_a_rival_ran_into_cuts(tmp_path, status, solved):
    many_steps = {"iteration": 100 * np.arange(8)}
    generous, tight = (json.dumps({"max_iterations": limit}) for limit in (10_000, 50))
    runs = [run("cheap", seed, many_steps, iterations=700, options=generous) for seed in range(4)]
    runs += [run("SRE", seed, options=tight, status=status) for seed in range(4)]
    ranks = sb.ranking(store(tmp_path, runs), "evaluations")
    assert ranks.set_index("method").loc["cheap", "solved"] == solved
    assert ("max_iterations=50" in notes(ranks)) == (not solved)


def test_unseen_work_is_compared_by_seconds_alone(tmp_path):
    results = with_rival(tmp_path, unseen_work=True)
    assert len(sb.ranking(results, "seconds")) == 2
    for measure in COUNTS:
        ranks, figure = sb.ranking(results, measure), sb.figure(results, x=measure)
        assert ranks["method"].tolist() == ["SRE"]
        assert [text.get_text() for text in figure.legends[0].get_texts()] == ["SRE"]
        for text in (notes(ranks), " ".join(figure.notes)):
            assert f"no count of {measure}: mine. They work with the problem's matrix" in text
    assert "mine leave out work that symbench cannot see" in notes(sb.table(results))


def test_a_row_of_format_3_shows_unseen_work_by_its_products(tmp_path):
    made = run("mine", 0, solver="black-box")
    made.row["products"] = np.nan
    results = store(tmp_path, [made, run("SRE", 0), record("old", 0)])
    assert results.runs["unseen_work"].tolist() == [True, False, None]


def test_declared_work_counts_and_is_named_everywhere(tmp_path):
    declared = 3.0 * (2 * np.arange(8) + 1)
    results = with_rival(tmp_path, {"declared_products": declared}, declared_products=45.0)
    ranks = sb.ranking(results, "evaluations")
    assert ranks["ratio"].tolist() == pytest.approx([1, 4])
    page = Verdicts(Snapshot(results, Question()), {}).at(1e-6, "products")
    figures = [sb.figure(results, name, x="products") for name in ("convergence", "versus")]
    tables = [ranks, sb.table(results), sb.data_profile(results), sb.compare(results, results)]
    texts = [*map(notes, tables), *(" ".join(f.notes) for f in figures), page["methods"]["text"]]
    assert all("mine rest on declared work" in text for text in texts)
    assert "declared" not in notes(sb.ranking(results, "seconds"))


def test_leaving_the_manifold_shows(tmp_path):
    raw = np.array([0, 0.28, 0.1, 1e-3, 1e-5, 1e-9, 1e-12, 1e-4])
    results = with_rival(tmp_path, {"raw_feasibility": raw}, raw_feasibility=1e-4)
    table = sb.table(results)
    assert table.set_index("method")["feasibility"].to_dict() == {"SRE": 0, "mine": 1e-4}
    figure = sb.figure(results)
    assert max(np.nanmax(line.get_ydata(), initial=0) for line in figure.axes[2].lines) == 0.28
    assert all("own points" in text for text in (notes(table), " ".join(figure.notes)))
    assert "leave the manifold: mine (up to 0.28)" in notes(sb.ranking(results))
    work = sb.to_target(results, 0.1, unprojected=True).groupby("method")["iterations"].max()
    assert work.to_dict() == {"SRE": 1, "mine": 5}
    assert sb.ranking(results, "iterations", unprojected=True)["verdict"][1] == "slower"


def test_a_method_that_is_not_applicable_has_not_failed(tmp_path):
    runs = [run(scheme, seed) for scheme in ("SRE", "SRW") for seed in range(4)]
    skipped = record("SRW", instance="other", status="not applicable").row
    runs += [run("SRE", 0, instance="other"), Record(skipped | {"seconds": None, "cost": None})]
    results = store(tmp_path, runs)
    ranks = sb.ranking(results)
    assert ranks["solved"].tolist() == [4, 4]
    assert "1 run is left out (not applicable to the cost): 1 of SRW" in notes(ranks)
    assert "failed" not in notes(ranks) + notes(sb.table(results))
    assert sb.status(results)[["done", "failed", "missing"]].sum().tolist() == [10, 0, 0]
    assert "lost their history" not in sb.write_report(results).read_text()
