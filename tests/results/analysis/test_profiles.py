import numpy as np
import pytest

import symbench as sb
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


def test_a_start_on_target_counts_as_solved(tmp_path):
    results = store(tmp_path, [record(scheme, costs=(0, 0)) for scheme in ("SRE", "SRC")])
    assert steps(sb.performance_profile(results), "SRE") == [[1, 1]]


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


def test_times_on_different_hardware_are_not_ranked(tmp_path):
    results = store(tmp_path, [record("SRE"), record("SRC", hardware="B")])
    assert sb.ranking(results).empty
    assert "same hardware" in sb.ranking(results).attrs["notes"][0]
    assert len(sb.ranking(results, "evaluations")) == 2


def test_a_ladder_by_hand(tmp_path):
    results = store(tmp_path, [record(seconds=4, costs=(1, 0.05, 2e-3, 0.5, 2e-6))])
    work = sb.to_target(results, ladder=True)
    assert work["target"].tolist() == pytest.approx(np.logspace(-1, -6, 11))
    assert work["iterations"].tolist() == [1, 2, 2, 2, 4, 4, 4, 4, 4, 4, np.inf]
    assert np.array(steps(sb.data_profile(work, "seconds"), "SRE")) == pytest.approx(
        np.array([[1, 1 / 11], [2, 4 / 11], [4, 10 / 11]])
    )


def test_a_run_without_its_history_is_missing_and_not_unsolved(tmp_path):
    store(tmp_path, [record("SRC")])
    (part,) = (tmp_path / "history").glob("part-*")
    part.unlink()
    results = store(tmp_path, [record("SRE")])
    with pytest.warns(sb.SymbenchWarning, match="1 runs .* lost their history"):
        assert sb.to_target(results)["method"].tolist() == ["SRE"]
    assert sb.status(results)[["done", "missing"]].to_numpy().tolist() == [[1, 1]]
