"""Tuned methods, on made-up runs whose truth is known."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from tests.stores import record, store


def swept(times, seeds=4):
    """Runs of SRE for each rho, whose seconds are ``times[rho](seed)``, and of SRC in 2 s."""
    for seed in range(seeds):
        yield record("SRC", seed, 2.0, metric="canonical", retraction="sr")
        for rho, seconds in times.items():
            names = {"metric": "euclidean", "retraction": "sr"}
            yield record("SRE", seed, seconds(seed), options=json.dumps({"rho": rho}), **names)


def test_each_half_of_the_seeds_is_judged_with_the_choice_of_the_other(tmp_path):
    times = {1: lambda seed: 8.0 if seed % 2 else 1.0, 2: lambda seed: 1.0 if seed % 2 else 8.0}
    results = store(tmp_path, swept(times | {3: lambda seed: 9.0}))
    ranks = sb.ranking(results, tuned=True)
    assert ranks[["method", "tried"]].to_numpy().tolist() == [["SRC", 1], ["SRE", 3]]
    assert (ranks["ratio"][1], ranks["setting"][1]) == (pytest.approx(4), "rho=2 or rho=1")
    assert "3 settings of SRE; 1 setting of SRC" in " ".join(ranks.attrs["notes"])


def test_every_output_has_the_same_tuned_method(tmp_path):
    results = store(tmp_path, swept({1: lambda seed: 6.0, 2: lambda seed: 0.5}))
    assert sb.ranking(results, tuned=True)["setting"].tolist() == ["rho=2", ""]
    assert sb.effects(results, tuned=True)["ratio"].tolist() == pytest.approx([0.25])
    table = sb.table(results, "seconds", tuned=True)
    rows = table[["method", "setting", "runs", "seconds"]].to_numpy().tolist()
    assert rows == [["SRC", "", 4, 2.0], ["SRE", "rho=2", 4, 0.5]]
    assert sb.table(results, "seconds", tuned=True, wide=True)["SRE"].tolist() == [0.5]
    profile = sb.performance_profile(results, tuned=True)
    assert profile.groupby("method")["ratio"].max().to_dict() == {"SRC": 4, "SRE": 1}


def test_one_seed_is_not_enough(tmp_path):
    results = store(tmp_path, swept({1: lambda seed: 1.0, 2: lambda seed: 2.0}, seeds=1))
    for function in (sb.ranking, sb.effects, sb.table):
        with pytest.raises(sb.InputError, match="at least two seeds"):
            function(results, tuned=True)
    assert (
        "nothing to tune"
        in sb.ranking(results, only={"scheme": "SRC"}, tuned=True).attrs["notes"][0]
    )


def test_a_setting_that_crashes_at_once_is_not_chosen(tmp_path):
    runs = list(swept({1: lambda seed: 3.0}))
    runs += [record("SRE", s, 0.01, status="error", options='{"rho": 9}') for s in range(4)]
    assert sb.ranking(store(tmp_path, runs), tuned=True)["setting"].tolist() == ["", "rho=1"]


def noise_only(rng, instances, seeds, settings=20):
    """A method with many settings, and its copy with one. All differ by noise alone."""
    methods = [("copy", "copy"), *((f"mine {own}", "mine") for own in range(settings))]
    rows = [(f"i{i}", s, *m) for i, s, m in product(range(instances), range(seeds), methods)]
    work = pd.DataFrame(rows, columns=["instance", "seed", "method", "base_method"])
    work["seconds"] = np.exp(0.3 * rng.standard_t(5, len(work)))
    return work.assign(problem="toy", hardware="A", solved=True, run_id=work.index)


@pytest.mark.long
@pytest.mark.parametrize("instances, seeds", [(30, 2), (4, 5)])
def test_twenty_equal_settings_do_not_beat_their_copy(rng, instances, seeds):
    """Of 100 stores, 10 or more would show a win with a chance of 3% if its rate were 5%."""
    honest = naive = 0
    for _ in range(100):
        work = noise_only(rng, instances, seeds)
        verdicts = sb.ranking(work, tuned=True).set_index("method")["verdict"]
        honest += verdicts["copy"] == "slower"
        best = np.log(work["seconds"]).groupby(work["method"]).mean().drop("copy").idxmin()
        picked = sb.ranking(work[work["method"].isin([best, "copy"])]).set_index("method")
        naive += picked["verdict"]["copy"] == "slower"
    assert honest < 10 < naive
