import numpy as np
import pytest

import symbench as sb
from symbench.results.analysis.intervals import bootstrap_median, geometric_mean
from tests.stores import record, store


def steps(profile, method):
    return profile[profile["method"] == method].iloc[:, 1:].to_numpy().tolist()


@pytest.fixture
def four_problems(tmp_path):
    """SRE takes 1, 4, 3 seconds and then crashes. SRC takes 2, 1, leaves the manifold, stalls."""
    runs = [record("SRE", seed, seconds) for seed, seconds in enumerate([1, 4, 3])]
    runs += [record("SRE", 3, status="killed"), record("SRC", 0, 2), record("SRC", 1, 1)]
    runs += [record("SRC", 2, 0.1, defect=1e-3), record("SRC", 3, costs=(1, 0.5))]
    return store(tmp_path, runs)


def test_performance_profile_by_hand(four_problems):
    profile = sb.performance_profile(four_problems)
    assert steps(profile, "SRE") == [[1, 0.5], [4, 0.75]]
    assert steps(profile, "SRC") == [[1, 0.25], [2, 0.5]]


def test_data_profile_by_hand(four_problems):
    assert steps(sb.data_profile(four_problems, "seconds"), "SRE") == [
        [1, 0.25],
        [3, 0.5],
        [4, 0.75],
    ]
    assert steps(sb.data_profile(four_problems), "SRC") == [[3, 0.5]]


def test_the_first_iterate_on_target_counts(tmp_path):
    results = store(tmp_path, [record(seconds=8, costs=(100, 5, 0.5, 2, 0))])
    columns = ["seconds", "evaluations", "iterations"]
    assert sb.to_target(results, 0.01).loc[0, columns].tolist() == [4, 5, 2]
    assert sb.to_target(results, 0.01, absolute=True).loc[0, columns].tolist() == [8, 9, 4]


def test_an_infeasible_run_does_not_set_an_unknown_minimum(tmp_path):
    runs = [
        record("SRE", costs=(9, 5), optimal_cost=None),
        record("SRC", costs=(9, 6), optimal_cost=None),
    ]
    runs.append(record("QGeoE", costs=(9, 1), optimal_cost=None, defect=0.1))
    solved = sb.to_target(store(tmp_path, runs)).set_index("method")["solved"]
    assert solved.to_dict() == {"QGeoE": False, "SRC": False, "SRE": True}


def test_ranking_is_paired_and_admits_ties(tmp_path):
    runs = []
    for seed in range(8):
        scale = 10.0**seed  # Without pairing, this spread would hide everything.
        runs += [record("SRE", seed, scale), record("SRC", seed, 2 * scale)]
        runs += [record("QGeoE", seed, scale * (0.9 if seed % 2 else 1.2))]
        runs += [record("QGeoC", seed, scale / 9, status="converged" if seed < 1 else "error")]
    work = sb.to_target(store(tmp_path, runs))
    ranks = sb.ranking(work).set_index("method")
    assert ranks["verdict"].to_dict() == {
        "SRE": "leader",
        "QGeoE": "cannot separate",
        "SRC": "slower",
        "QGeoC": "slower",
    }
    assert ranks.loc["SRC", ["ratio", "low", "high"]].tolist() == pytest.approx([2, 2, 2])
    assert ranks.loc["QGeoC", ["solved", "ratio"]].tolist() == [1, np.inf]
    few = sb.ranking(work[work["seed"] > 4]).set_index("method")
    assert few.loc["SRC", "verdict"] == "too few pairs to separate"


def test_times_on_different_hardware_are_not_ranked(tmp_path):
    results = store(tmp_path, [record("SRE"), record("SRC", hardware="B")])
    assert sb.ranking(results).empty
    assert "same hardware" in sb.ranking(results).attrs["notes"][0]
    assert len(sb.ranking(results, "evaluations")) == 2


def test_intervals_by_hand():
    # The median of 7 draws from 1..7 is at most 1 with probability 0.010, and 2 with 0.108.
    assert bootstrap_median(np.log(np.arange(1, 8))) == pytest.approx((4, 2, 6))
    # The variance is (4·0.01 + 2·0.01) / 5, and t at 5 degrees of freedom is 2.5706.
    margin = 2.5706 * np.sqrt(0.012 / 2)
    found = geometric_mean(np.array([0.1, 0.3]), 0.1)
    assert np.log(found) == pytest.approx([0.2, 0.2 - margin, 0.2 + margin], abs=1e-5)
