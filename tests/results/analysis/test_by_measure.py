"""Targets on another measure than the cost, on made-up runs."""

import numpy as np
import pyarrow.parquet as pq
import pytest

import symbench as sb
from symbench.report.page.snapshot import Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.results.analysis.question import Question
from symbench.results.store.record import Checkpoint
from tests.stores import record, store

COSTS = {"SRE": [1, 0.5, 0.2, 0.1, 1e-9], "SRG": [1, 1e-9, 1e-10, 1e-11, 1e-12]}
ERRORS = {"SRE": [1, 0.9, 0.1, 0.011, 0.01], "SRG": [1, 0.5, np.inf, 0.5, 3]}


def run(scheme, seed, unit=1.0, name="state_error", **columns):
    metric = {"SRE": "euclidean", "SRG": "gauss-newton"}[scheme]
    made = record(scheme, seed, costs=COSTS[scheme], metric=metric, retraction="sr", **columns)
    made.checkpoints = [Checkpoint(row, {name: unit * e}) for row, e in enumerate(ERRORS[scheme])]
    made.measures = made.checkpoints[-1].measures
    return made


def study(folder, *others, **how):
    return store(folder, [*(run(s, seed, **how) for s in COSTS for seed in range(3)), *others])


@pytest.mark.parametrize(
    "name, unit", [("state_error", 1), ("test_error", 1e-12), ("seconds_lost", 1e9)]
)
def test_the_ladder_spans_nine_tenths_of_the_decades(tmp_path, name, unit):
    work = sb.to_target(
        study(tmp_path, unit=unit, name=name), ladder=True, by=name, only={"seed": 0}
    )
    # The targets run from 10^-0.3 to 10^-1.8 of the start, in steps of 0.15 decades.
    assert work.groupby("method")["iterations"].agg(list).to_dict() == {
        "SRE": [2] * 5 + [3] * 6,
        "SRG": [1] + [np.inf] * 10,
    }


def test_a_lower_cost_can_be_a_worse_model(tmp_path):
    results = study(tmp_path)
    by_cost, by_model = (
        sb.ranking(results, "iterations"),
        sb.ranking(results, "iterations", by="state_error"),
    )
    assert (by_cost["method"][0], by_model["method"][0]) == ("SRG", "SRE")
    assert "SRG ends with 300 times the state_error of SRE" in " ".join(by_cost.attrs["notes"])
    assert "--by state_error" in " ".join(by_cost.attrs["notes"])
    assert "by steps to targets on state_error" in by_model.attrs["sentences"][0]
    assert sb.effects(results, "iterations", by="state_error")["verdict"].tolist() == ["slower"]
    assert "lower cost" not in " ".join(sb.ranking(results, only={"scheme": "SRE"}).attrs["notes"])
    page = Verdicts(Snapshot(results, Question()), {}).at(1e-6, "iterations", by="state_error")
    assert page["headline"] == by_model.attrs["sentences"][0]
    assert "--by state_error" in page["methods"]["commands"]


def test_a_measure_that_only_gets_worse_solves_nothing(tmp_path):
    runs = [run("SRE", seed) for seed in range(3)]
    for made in runs:
        made.checkpoints = [Checkpoint(row, {"state_error": 1.0 + row}) for row in range(5)]
    ranks = sb.ranking(store(tmp_path, runs), by="state_error")
    assert (ranks["solved"][0], ranks["verdict"][0]) == (0, "solved nothing")
    assert "no run brings state_error below" in " ".join(ranks.attrs["notes"])


def test_a_selection_moves_no_target_and_absolute_ones_are_values(tmp_path):
    results = study(tmp_path)
    assert not sb.to_target(results, by="state_error", only={"scheme": "SRG"})["solved"].any()
    work = sb.to_target(results, 0.5, absolute=True, by="state_error")
    assert work.groupby("method")["iterations"].max().to_dict() == {"SRE": 2, "SRG": 1}


def test_the_gradient_norm_needs_no_checkpoints(tmp_path):
    results = store(tmp_path, [record(costs=[1e3, 10, 1, 1e-3, 1e-6])])
    assert sb.to_target(results, 1e-3, by="gradient_norm")["iterations"].tolist() == [2]


def test_who_takes_part(tmp_path):
    direct = [
        record("svd-like", seed, 0.01, solver="direct", state_error=0.01) for seed in range(3)
    ]
    without = [record("CayleyE", seed, state_error=1e-3) for seed in range(3)]
    late = [run("SRE", seed, solver="cg", status="diverged") for seed in range(3)]
    ranks = sb.ranking(
        study(tmp_path, *direct, *without, *late, record("SRC", instance="other")), by="state_error"
    )
    assert ranks["method"].tolist() == ["svd-like", "SRE", "SRE cg", "SRG"]
    notes = " ".join(ranks.attrs["notes"])
    assert "(no checkpoints): 3 of CayleyE" in notes and "the problem has no state_error" in notes
    with pytest.raises(sb.InputError, match="Did you mean 'state_error'"):
        sb.ranking(tmp_path, by="state_eror")


def test_the_figure_shows_the_cost_beside_the_measure(tmp_path):
    figure = sb.figure(study(tmp_path), by="state_error", only={"seed": 0})
    assert [axis.get_ylabel() for axis in figure.axes] == ["cost", "state error"]
    np.testing.assert_array_equal(figure.axes[1].lines[1].get_ydata(), [1, 0.5, np.nan, 0.5, 3])
    assert "blew up: SRG" in " ".join(figure.notes)


def test_a_plug_ins_test_error_from_before_its_column(tmp_path):
    old = record()
    store(tmp_path, [old])
    (path,) = (tmp_path / "runs").glob("part-*")
    table = pq.read_table(path).drop_columns(["test_error", "measures"])
    pq.write_table(table.append_column("measures", [['{"test_error": 0.25, "b": 1}']]), path)
    assert sb.load(tmp_path).runs[["test_error", "b"]].to_numpy().tolist() == [[0.25, 1]]
