"""Rankings and effects, on made-up runs whose truth is known."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.results.analysis.intervals import Estimates, Sample, with_prior
from tests.stores import record, store

METRICS, RETRACTIONS = ["canonical", "euclidean"], ["cayley", "quasi-geodesic", "sr"]


def simulated(rng, problems, truth=lambda metric, retraction: 1.0, noise=0.1, kinds=("toy",)):
    """The work of six schemes, with heavy-tailed noise and problems of very different sizes."""
    rows = [
        (kind, kind, seed, m + r, m, r, 10.0**seed * truth(m, r))
        for kind, seed, m, r in product(kinds, range(problems), METRICS, RETRACTIONS)
    ]
    columns = ["problem", "instance", "seed", "method", "metric", "retraction", "seconds"]
    work = pd.DataFrame(rows, columns=columns)
    work["seconds"] *= np.exp(noise * rng.standard_t(5, len(work)))
    return work.assign(solver="bb", variant="", hardware="A", solved=True, run_id=work.index)


def on_one_instance(logs):
    sample = Sample(np.zeros(len(logs), int), np.zeros(len(logs), bool), len(logs), "seeds")
    return Estimates(np.reshape(logs, (len(logs), -1)), sample)


def test_intervals_by_hand():
    # The standard error is 0.1/√3, with 0.01 beside it. t at 2 degrees of freedom is 4.3027.
    margin = 4.3027 * np.hypot(0.1 / 3**0.5, 0.01)
    assert np.log(on_one_instance([0.1, 0.2, 0.3]).intervals(1)).ravel() == pytest.approx(
        [0.2, 0.2 - margin, 0.2 + margin], abs=1e-5
    )
    # The variance is (4·0.01 + 2·0.01) / 5, and t at 5 degrees of freedom is 2.5706.
    margin = 2.5706 * np.sqrt(0.012 / 2)
    found = with_prior(np.array([0.1, 0.3]), 0.1)
    assert np.log(found) == pytest.approx([0.2, 0.2 - margin, 0.2 + margin], abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("problems", [3, 12])
def test_all_intervals_cover_the_truth_at_once(rng, problems):
    """Of 100 stores, 10 or more would miss with a chance of 3% if the error rate were 5%."""
    truth = {m + r: 1 + 0.02 * i for i, (m, r) in enumerate(product(METRICS, RETRACTIONS))}
    misses = {"ranking": 0, "effects": 0}
    for _ in range(100):
        ranks = sb.ranking(simulated(rng, problems, lambda m, r: truth[m + r]))
        true = ranks["method"].map(truth) / truth[ranks["method"][0]]
        misses["ranking"] += not true.between(ranks["low"], ranks["high"]).all()
        found = sb.effects(simulated(rng, problems))
        misses["effects"] += (found["verdict"] != "cannot separate").any() or found[
            "interacts_with"
        ].any()
    assert max(misses.values()) < 10


def test_the_seeds_that_are_asked_for_usually_settle_it(rng):
    pilot = np.array([-0.1, 0.1, 0.3, 0.0, 0.2])
    total = 5 + int(on_one_instance(pilot).more_seeds(15)[0])
    settled = (
        on_one_instance(rng.normal(0.1, pilot.std(ddof=1), (total, 300))).intervals(15).low > 1
    )
    assert 0.7 < np.mean(settled) < 0.92


def test_effects_and_their_interaction(rng):
    def truth(metric, retraction):
        return {"canonical": 1, "euclidean": 0.1}[metric] * (8 if retraction == "sr" else 1)

    found = sb.effects(simulated(rng, 10, truth, noise=0.05)).set_index("level")
    assert found["ratio"].tolist() == pytest.approx([0.1, 1, 8], rel=0.08)
    assert found["verdict"].tolist() == ["faster", "cannot separate", "slower"]
    assert found["baseline"].tolist() == ["canonical", "cayley", "cayley"]
    assert not found["interacts_with"].any()

    work = simulated(rng, 10, lambda m, r: 8 if (m, r) == ("euclidean", "sr") else 1, noise=0.05)
    found = sb.effects(work)
    assert found["interacts_with"].tolist() == ["retraction", "", "metric"]
    assert "How much depends on the retraction" in found.attrs["sentences"][0]


def test_the_demo_states_its_large_effect(demo):
    sentences = sb.effects(demo, "evaluations").attrs["sentences"]
    assert sentences[0].startswith("On random-target, the Euclidean metric needs 0.1")


def test_a_ranking_is_paired_and_names_the_tied_group(tmp_path):
    runs = []
    for seed in range(8):
        scale = 10.0**seed  # Without pairing, this spread would hide everything.
        runs += [record("SRE", seed, scale), record("SRC", seed, 2 * scale)]
        runs += [record("QGeoE", seed, scale * (0.9 if seed % 2 else 1.2))]
        runs += [record("QGeoC", seed, scale, status="converged" if seed < 1 else "error")]
    work = sb.to_target(store(tmp_path, runs))
    ranks = sb.ranking(work)
    assert ranks["method"].tolist() == ["SRE", "QGeoE", "SRC", "QGeoC"]
    assert ranks["verdict"].tolist() == ["leader", "cannot separate", "slower", "slower"]
    assert (ranks["ratio"][2], ranks["solved"][3]) == (pytest.approx(2), 1)
    assert "too small to name a leader on 8 problems, by time" in ranks.attrs["sentences"][0]
    assert ranks.attrs["sentences"][1].startswith("The data cannot separate SRE from QGeoE.")
    assert "SRE leads" in sb.ranking(work[work["method"] != "QGeoE"]).attrs["sentences"][0]
    assert set(sb.ranking(work[work["seed"] > 5])["verdict"][1:3]) == {"too few pairs to separate"}


@pytest.mark.parametrize("ladder", [False, True])
def test_luck_on_one_problem_makes_no_leader(tmp_path, ladder):
    schemes = {"SRE": 1.0, "SRC": 1.02, "QGeoE": 1.1}
    runs = [record(s, seed, t) for s, t in schemes.items() for seed in range(5)]
    unknown = {"instance": "open", "optimal_cost": None}
    for scheme, end in zip(schemes, [5.2, 5.2, 5.0], strict=True):
        runs.append(record(scheme, 0, costs=(9, end), **unknown))
    assert sb.ranking(sb.to_target(store(tmp_path, runs), ladder=ladder))["method"][0] == "SRE"


def test_ending_lowest_on_every_problem_is_no_luck(tmp_path):
    runs = [
        record(scheme, seed, seconds, costs=(9, end), optimal_cost=None)
        for scheme, seconds, end in (("SRE", 1, 6), ("SRC", 1.1, 5))
        for seed in range(5)
    ]
    ranks = sb.ranking(store(tmp_path, runs))
    assert ranks[["method", "verdict"]].to_numpy().tolist() == [
        ["SRC", "leader"],
        ["SRE", "solved nothing"],
    ]


@pytest.mark.parametrize("status", ["converged", "time_limit"])
def test_seeds_that_change_nothing_are_repeats(tmp_path, status):
    runs = [
        record(scheme, seed, seconds, status=status, gradient_norm=seed * (status == "time_limit"))
        for scheme, seconds in (("SRE", 1), ("SRC", 2))
        for seed in range(9)
    ]
    ranks = sb.ranking(store(tmp_path, runs))
    assert ranks["problems"].tolist() == [1, 1]
    assert ranks["verdict"][1] == "too few pairs to separate"
    assert "needs more instances" in ranks.attrs["sentences"][-1]
