"""What an interval and a verdict answer, on generated studies whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.results.analysis.intervals import Estimates, Sample
from tests.stores import record, store


def study(logs, kinds=None, **columns):
    """The work of B and of A, whose log ratio is ``logs[instance, seed]``."""
    instance, seed = (index.ravel() for index in np.indices(logs.shape))
    names = np.array(kinds or ["toy"] * len(logs))[instance]
    rows = pd.DataFrame({"problem": names, "instance": instance.astype(str), "seed": seed})
    size = 10.0 ** (2 + instance % 4)
    work = pd.concat(
        [
            rows.assign(method="A", seconds=size),
            rows.assign(method="B", seconds=size * np.exp(logs.ravel())),
        ],
        ignore_index=True,
    )
    return work.assign(hardware="A", solved=True, run_id=work.index, **columns)


def words(frame):
    return " ".join([*frame.attrs["sentences"], *frame.attrs["notes"]])


@pytest.mark.parametrize("seeds", [2, 3, 10])
@pytest.mark.parametrize("instances", [4, 12, 50])
def test_both_intervals_cover(rng, instances, seeds):
    """Instances differ by a factor of e, and so does their scatter. All draws have heavy tails."""
    studies, shape = 4000, (instances, 1, 4000)
    truths = 0.3 + rng.standard_t(3, shape)
    scatter = 0.1 * np.exp(rng.normal(size=shape))
    logs = (truths + scatter * rng.standard_t(3, (instances, seeds, studies))).reshape(-1, studies)
    instance = np.arange(instances).repeat(seeds)
    widths = {}
    for over, truth in (("seeds", truths.mean(axis=0)[0]), ("instances", 0.3)):
        sample = Sample(instance, np.zeros(len(instance), bool), seeds, over)
        _, low, high = np.log(Estimates(logs, sample).intervals(1))
        # Sampling alone moves the share of 4000 studies by 0.0035.
        assert np.mean((low < truth) & (truth < high)) > 0.95 - 3 * 0.0035
        widths[over] = np.median(high - low)
    assert widths["seeds"] < widths["instances"] / 2


def test_the_two_intervals_by_hand():
    logs = np.array([[0.0, 0.2], [1.0, 1.2], [2.0, 2.2]])
    over_seeds, over_instances = (sb.ranking(study(logs), over=o) for o in ("seeds", "instances"))
    # Each instance's variance is 0.02, with 1 degree of freedom. t at 3 is 3.1824, and at 2 4.3027.
    margins = 3.1824 * np.hypot(np.sqrt(0.02 / 6), 0.01), 4.3027 * np.hypot(np.sqrt(1 / 3), 0.01)
    for ranks, margin in zip((over_seeds, over_instances), margins, strict=True):
        found = np.log(ranks.loc[1, ["ratio", "low", "high"]].astype(float))
        assert found.tolist() == pytest.approx([1.1, 1.1 - margin, 1.1 + margin], abs=1e-4)
    assert "A leads on 6 problems, by time, for new seeds of these instances" in words(over_seeds)
    assert "for other instances like these" in words(over_instances)
    assert "needs more instances" in words(over_instances)


def test_seeds_do_not_shrink_the_interval_over_instances(rng):
    truths = rng.normal(0.2, 1, (20, 1))
    ranks = [
        sb.ranking(study(truths + rng.normal(0, 0.05, (20, m))), over="instances") for m in (2, 50)
    ]
    few, many = (np.log(each["high"][1] / each["low"][1]) for each in ranks)
    assert many == pytest.approx(few, rel=0.05)


def test_one_seed_gives_the_interval_over_instances(rng):
    work = study(rng.normal(1, 0.3, (8, 1)))
    ranks = sb.ranking(work)
    pd.testing.assert_frame_equal(ranks, sb.ranking(work, over="instances"))
    assert "With one seed" in words(ranks) and "for other instances" in ranks.attrs["sentences"][0]


def test_an_instance_that_ignores_its_seed_still_varies_with_rounding():
    """410 products against 535 on each of three instances, as two BLAS kernels can give."""
    work = study(np.full((3, 4), np.log(535 / 410)), distinct_seed=0)
    work.loc[work["instance"] == "0", "seconds"] = 100.0
    assert sb.ranking(work)["verdict"][1] == "cannot separate"
    assert sb.ranking(study(np.full((3, 4), 1.0), distinct_seed=0))["verdict"][1] == "slower"


def test_advice_is_never_more_than_ten_times_the_seeds(rng):
    noise = np.tile([0.4, -0.4, 0], (12, 1))
    close, reachable = (sb.ranking(study(noise + difference)) for difference in (0.001, 0.1))
    assert np.isnan(close["more_seeds"][1]) and "tied" in words(close)
    assert 1 < reachable["more_seeds"][1] <= 30
    wild = sb.ranking(study(5 * noise + 0.001))
    assert np.isnan(wild["more_seeds"][1]) and "needs more instances" in words(wild)


def test_a_slower_method_that_often_wins_is_named():
    logs = np.array([[-0.3] * 3] * 2 + [[2.0] * 3] * 3 + [[0.0] * 3])
    ranks = sb.ranking(study(logs, ["easy", "flat", "hard", "hard", "hard", "even"]))
    assert ranks.loc[1, ["verdict", "won", "lost"]].tolist() == ["slower", 2, 3]
    assert "yet beats A on 2 of the 6 instances. Their kinds are easy and flat" in words(ranks)
    assert "kinds are easy and flat" in ranks._repr_html_()
    assert "yet beats" not in words(sb.ranking(study(logs[1:])))


def test_more_seeds_are_not_promised_of_frozen_results():
    work = study(0.9 * np.random.default_rng(0).normal(size=(10, 3)) + 0.3)
    assert "would decide" in words(sb.ranking(work)) and "frozen" not in words(sb.ranking(work))
    against = sb.ranking(work.assign(is_own=work["method"] == "B"), "seconds")
    assert "would decide that. Outside results are frozen" in words(against)


def test_too_few_problems_are_promised_an_interval_and_no_decision(tmp_path):
    def runs(scheme, metric):
        return [record(scheme, seed, 1 + seed, metric=metric, retraction="sr") for seed in (0, 1)]

    results = store(tmp_path, runs("SRE", "euclidean") + runs("SRC", "canonical"))
    assert "1 more seed would give an interval" in words(sb.effects(results))
    assert "would decide" not in words(sb.effects(results)) + words(sb.ranking(results))


def test_only_a_narrow_interval_is_a_tie(rng):
    wide = sb.ranking(study(np.array([[-2.0], [5.0], [1.0]])))
    narrow = sb.ranking(study(np.tile([0.1, -0.1, 0.01], (6, 1))))
    assert wide["verdict"][1] == narrow["verdict"][1] == "cannot separate"
    assert "too small" in words(wide) and "tied" not in words(wide)
    assert "tied" in words(narrow) and "more seed" not in words(narrow)
    assert sb.format_table(wide, "latex").count("boldmath B") == 0
    assert sb.format_table(narrow, "latex").count("boldmath B") == 1


def test_a_table_of_work_ranks_with_a_run_that_was_never_timed(tmp_path):
    runs = [record(scheme, seed, descheduled=False) for scheme in ("SRE", "SRC") for seed in (0, 1)]
    results = store(tmp_path, [*runs, record("SRW", status="not applicable", descheduled=None)])
    assert sb.ranking(sb.to_target(results, ladder=True)).equals(sb.ranking(results))


def test_mostly_descheduled_times_call_nobody_slower(tmp_path):
    def runs(lost_cpu):
        for scheme, metric, seconds in (("SRE", "euclidean", 1), ("SRC", "canonical", 3)):
            for seed in range(6):
                names = {"metric": metric, "retraction": "sr"}
                yield record(scheme, seed, seconds, descheduled=seed < lost_cpu, **names)

    few, most = store(tmp_path / "few", runs(2)), store(tmp_path / "most", runs(4))
    assert sb.ranking(few)["verdict"][1] == "slower"
    assert {*sb.ranking(most)["verdict"], *sb.effects(most)["verdict"]} == {"no verdict"}
    assert "textbf" not in sb.format_table(sb.ranking(most), "latex")
    assert "8 of 12 runs had to share the CPU" in " ".join(sb.table(most).attrs["notes"])


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_hollow_target_is_noted(tmp_path, unit):
    costs = unit * np.array([6e16, 19.0])
    results = store(tmp_path, [record(costs=costs, optimal_cost=10 * unit)])
    assert "counts as solved while its cost is above the minimum" in words(sb.ranking(results))
    assert "counts as solved" not in words(sb.ranking(results, tolerance=1e-20))
    missed = sb.ranking(results, tolerance=1e-9 * unit, absolute=True)
    assert "with 1.5e-16 of the first gap" in words(missed)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda runs: sb.ranking(runs, tolerance=1), "is met at the start"),
        (lambda runs: sb.write_report(runs, tolerance=2.5), "is met at the start"),
        (lambda runs: sb.ranking(runs, over="instance"), "Did you mean 'instances'"),
        (lambda runs: sb.effects(runs, absolut=True), "Did you mean 'absolute'"),
        (lambda runs: sb.ranking(sb.to_target(runs), tolerance=0.1), "no use for .*tolerance"),
        (lambda runs: sb.table(runs, absolute=True), "no use for .*absolute"),
        (lambda runs: sb.figure(runs, tolerance=0.1), "convergence has no use for .*tolerance"),
        (lambda runs: sb.figure(runs, "versus", over="instances"), "no use for .*over"),
        (lambda runs: sb.figure(runs, "scaling", x="products"), "cannot show products"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(tmp_path, call, message):
    with pytest.raises(sb.InputError, match=message):
        call(store(tmp_path, [record()]))


def test_absolute_targets_reach_every_analysis(tmp_path):
    costs = {"SRE": (1e9, 1, 1, 1, 0), "SRC": (1e9, 1e9, 0, 0, 0)}
    metrics = {"SRE": "euclidean", "SRC": "canonical"}
    runs = [
        record(name, seed, costs=costs[name], metric=metrics[name], retraction="sr")
        for name in costs
        for seed in range(3)
    ]
    results = store(tmp_path, runs)
    for absolute, ratio in ((False, 0.5), (True, 2)):
        assert sb.effects(results, "iterations", absolute=absolute)["ratio"][0] == pytest.approx(
            ratio
        )
        profile = sb.performance_profile(results, "iterations", absolute=absolute)
        assert profile.groupby("method")["ratio"].max()["SRE"] == max(ratio, 1)
        figure = sb.figure(results, "versus", x="iterations", absolute=absolute, pair=list(costs))
        assert figure.axes[0].lines[-1].get_ydata() == pytest.approx(ratio)


def test_work_against_a_parameter(tmp_path):
    def run(scheme, n, seed):
        has_missed = (scheme, n) == ("SRC", 40)
        columns = {"instance": f"toy n={n}", "parameters": json.dumps({"n": n}), "n": n}
        return record(scheme, seed, n * 1.1**seed, costs=(1, 0.5 * has_missed), **columns)

    runs = [run(s, n, seed) for s in ("SRE", "SRC") for n in (10, 20, 40) for seed in range(3)]
    figure = sb.figure(store(tmp_path, runs), "sweep", option="n")
    lines = {
        (line.get_color(), line.get_marker()): line.get_xydata() for line in figure.axes[0].lines
    }
    assert lines["#000000", "^"] == pytest.approx(np.array([[10, 11], [20, 22], [40, 44]]))
    assert lines["#009E73", "x"] == pytest.approx(np.array([[40, 440]]))
    assert "A cross marks a missed target" in " ".join(figure.notes)
    with pytest.raises(sb.InputError, match="Name a parameter instead: n"):
        sb.figure(tmp_path, "sweep")


def test_settings_are_listed_by_their_values(tmp_path):
    values = [-2.0, -0.5, 1e-05, 0.05, 0.4, 0.5, 2.0, 10.0]
    runs = [record(options=json.dumps({"shift": value})) for value in values[::-1]]
    assert sb.table(store(tmp_path, runs))["method"].tolist() == [
        f"SRE (shift={v})" for v in values
    ]


@pytest.mark.long
@pytest.mark.parametrize("name", ["work", "pace", "has_failed", "distinct_seed", "runs", "budget"])
def test_a_measure_may_have_any_name(tmp_path, name):
    runs = [record(seed=seed, costs=range(9, -1, -1)) for seed in range(3)]
    for run in runs:
        run.measures = {name: 7.5}
    results = store(tmp_path, runs)
    table = sb.table(results, name)
    assert (table["runs"][0], table.iloc[0, -3]) == (3, 7.5)
    assert set(sb.compare(results, results)["verdict"]) == {"no clear change"}
    assert sb.ranking(results)["solved"].tolist() == [3]
