"""--against. A ranking must be that of one store in which the outside methods have a label."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.report.pack.copying import copy_store
from tests.results.analysis.messy import INSTANCES, METHODS, Maker
from tests.stores import store

pytestmark = pytest.mark.filterwarnings("error::symbench.SymbenchWarning:tests")
THEIRS = [METHODS[name] for name in ("CayleyE", "SRE", "MineE [v1]")]
MINE = Maker("SRE", "sr", 5)


def runs_of(methods, *arguments, **keywords):
    runs = [run for method in methods for run in method.runs(*arguments, **keywords)]
    for run in runs:
        run.row["products"] = run.row["evaluations"]
        run.history["products"] = 1.0 * run.history["evaluations"]
    return runs


def packed(folder, runs, thin=False):
    with pytest.warns(sb.SymbenchWarning):  # Made-up runs have no suite.
        copy_store(store(folder.with_suffix(".store"), runs), folder, thin)
    return folder


def labelled(methods, name):
    return [replace(m, label=", ".join(filter(None, [m.label, name]))) for m in methods]


@pytest.mark.long
@pytest.mark.parametrize("budget", [None, {"max_iterations": 30}, {"gradient_tolerance": 1e-3}])
def test_it_ranks_as_one_store_with_labels_would(tmp_path, budget):
    theirs = packed(tmp_path / "old", runs_of(THEIRS, hardware="B", fingerprint="other code"))
    ours = store(tmp_path / "ours", runs_of([MINE], range(2, 9), budget, INSTANCES[1:]))
    before = sorted(ours.directory.rglob("*"))
    shared = runs_of([MINE], [2, 3], budget, INSTANCES[1:])
    shared += runs_of(labelled(THEIRS, "old"), [2, 3], None, INSTANCES[1:])
    together = store(tmp_path / "together", shared)
    for analysis in (sb.ranking, sb.effects, sb.performance_profile):
        found = analysis(ours, against=theirs)
        frames = [
            f.drop(columns="area", errors="ignore") for f in (found, analysis(together, "products"))
        ]
        pd.testing.assert_frame_equal(*frames)
        assert "10 problems are left out, as that source lacks them" in found.attrs["notes"][0]
    names = ["CayleyE [old]", "MineE [v1, old]", "SRE", "SRE [old]"]
    ranks = sb.ranking(ours, against=theirs)
    assert sorted(ranks["method"]) == names
    # The outside results lack some problems, which must not change our method's area.
    assert ranks.set_index("method")["area"]["SRE"] == sb.ranking(ours)["area"][0]
    assert re.match(r"SRE needs .* as SRE \[old\], its nearest rival", ranks.attrs["sentences"][0])
    from_table = sb.ranking(sb.to_target(ours, ladder=True, against=theirs))
    assert from_table.attrs["sentences"] == ranks.attrs["sentences"]
    found, expected = (
        sb.table(*given, "products", **more)
        for *given, more in [(ours, {"against": theirs}), (together, {})]
    )
    pd.testing.assert_frame_equal(found, expected)
    assert sorted(ours.directory.rglob("*")) == before and len(sb.ranking(ours)) == 1


def test_seconds_are_refused_only_from_other_hardware(tmp_path):
    ours = store(tmp_path / "ours", runs_of([MINE]))
    same = packed(tmp_path / "same", runs_of(THEIRS))
    other = packed(tmp_path / "other", runs_of(THEIRS, hardware="B"))
    assert "times as long" in sb.ranking(ours, "seconds", against=same).attrs["sentences"][0]
    for use in (
        lambda: sb.ranking(ours, "seconds", against=other),
        lambda: sb.ranking(ours, "products", tuned="seconds", against=other),
        lambda: sb.effects(ours, "seconds", against=[same, other]),
        lambda: sb.table(ours, "seconds", against=other),
        lambda: sb.figure(ours, "convergence", x="seconds", against=other),
        lambda: sb.figure(ours, "scaling", against=other),
    ):
        with pytest.raises(sb.InputError, match=r"\[other\] were timed on other hardware \(B\)"):
            use()
    assert "seconds" not in sb.table(ours, against=other)
    profile = sb.figure(ours, "performance-profile", against=other)
    assert profile.axes[0].get_xlabel().startswith("products")


def test_a_pack_names_the_flag_behind_its_own_tables(tmp_path):
    theirs, ours = packed(tmp_path / "old", runs_of(THEIRS)), tmp_path / "ours"
    with pytest.warns(sb.SymbenchWarning):
        copy_store(store(tmp_path / "store", runs_of([MINE])), ours, False, [str(theirs)])
    assert sb.ranking(ours).attrs["notes"][0].endswith("own tables, add --against old.")
    for frame in (sb.ranking(ours, against=theirs), sb.compare(ours, ours)):
        assert "own tables" not in str(frame.attrs["notes"])


def test_times_get_no_verdict_if_only_ours_were_descheduled(tmp_path):
    theirs, runs = packed(tmp_path / "old", runs_of(THEIRS)), runs_of([MINE])
    assert sb.ranking(store(tmp_path / "a", runs), "seconds", against=theirs)["low"].notna().all()
    for run in runs:
        run.row["descheduled"] = True
    ranks = sb.ranking(store(tmp_path / "b", runs), "seconds", against=theirs)
    assert ranks["low"][1:].isna().all() and "runs of SRE had to share" in str(ranks.attrs["notes"])
    assert re.match(r"There is no verdict on \d+ problems, by time", ranks.attrs["sentences"][0])
    assert not re.search("tie|separate|interval", str(ranks.attrs["sentences"]))


def test_a_store_against_its_own_pack_keeps_both_and_names_stay_apart(tmp_path):
    runs = runs_of([MINE, replace(MINE, label="v1", steps=9)])
    own_pack = packed(tmp_path / "v1", runs)
    ranks = sb.ranking(own_pack.with_suffix(".store"), against=own_pack).set_index("method")
    assert ranks["ratio"]["SRE [v1 2]"] == ranks["ratio"]["SRE"] == 1
    assert ranks["ratio"]["SRE [v1, v1 2]"] == ranks["ratio"]["SRE [v1]"] > 1.5


def test_another_problem_under_the_same_name_is_no_common_problem(tmp_path):
    theirs = runs_of(THEIRS)
    for run in theirs:
        run.row["initial_cost"] *= 1 + (run.row["problem"] == "ridge")
    theirs, ours = packed(tmp_path / "old", theirs), store(tmp_path / "ours", runs_of([MINE]))
    ranks = sb.ranking(ours, against=theirs)
    assert set(ranks["problems"]) == {8} and "other problems" in ranks.attrs["notes"][0]
    with pytest.raises(sb.InputError, match=r"no problem in common.*made-up.*seeds 0, 1, 2 and 3"):
        sb.ranking(store(tmp_path / "later", runs_of([MINE], [7])), against=theirs)


def noisy(runs, rng):
    """Make the costs go up as well as down, leave the manifold at times, and hide some minima."""
    for run in runs:
        cost = run.history["cost"] = run.history["cost"] * rng.lognormal(
            0, 1, len(run.history["cost"])
        )
        run.history["raw_feasibility"] = rng.choice([0, 1e-3], len(cost)) * rng.random(len(cost))
        run.row |= {"initial_cost": cost[0], "cost": cost[-1], "raw_feasibility": 0.0}
        if run.row["problem"] == "ridge":
            run.row["optimal_cost"] = None
    return runs


@pytest.mark.long
@pytest.mark.parametrize("budget", [None, {"max_evaluations": 150}, {"gradient_tolerance": 3e-5}])
def test_a_thin_pack_gives_the_same_rankings(tmp_path, rng, budget):
    slow = [replace(method, steps=3 * method.steps) for method in THEIRS]
    runs = noisy(runs_of(slow) + runs_of([replace(MINE, scheme="QGeoE")], budget=budget), rng)
    thin, whole = packed(tmp_path / "thin", runs, thin=True), sb.load(tmp_path / "thin.store")
    assert len(sb.load(thin).history) < len(whole.history) / 4
    for digits, measure in zip((2, 3, 6, 9), ("seconds", "products") * 2, strict=True):
        question = {"tolerance": 10.0**-digits, "unprojected": digits > 3}
        found, expected = (sb.ranking(source, measure, **question) for source in (thin, whole))
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
        assert found.attrs["notes"] == expected.attrs["notes"]


def test_a_thin_pack_says_where_it_is_not_exact(tmp_path):
    slow = [replace(method, steps=5 * method.steps) for method in THEIRS]
    thin, whole = packed(tmp_path / "old", runs_of(slow), thin=True), tmp_path / "old.store"
    for question in ({"tolerance": 3e-5}, {"tolerance": 1e-4, "absolute": True}):
        found, expected = (sb.ranking(source, "products", **question) for source in (thin, whole))
        assert "are thinned" in str(found.attrs["notes"])
        np.testing.assert_allclose(found["ratio"], expected["ratio"], 0.05)
    with pytest.raises(sb.InputError, match="thinned"):
        sb.ranking(thin, by="gradient_norm")
    # A budget that the pack has not met falls between its rows.
    ours = store(tmp_path / "ours", runs_of([MINE], budget={"max_evaluations": 101}))
    found, expected = (sb.ranking(ours, against=source) for source in (thin, whole))
    np.testing.assert_allclose(found["ratio"], expected["ratio"], 1e-9)


def test_the_stale_runs_are_counted_among_the_stores_own(tmp_path):
    theirs, runs = packed(tmp_path / "old", runs_of(THEIRS)), runs_of([MINE])
    for run in runs:
        run.row["fingerprint"] = "older"
    with pytest.warns(sb.SymbenchWarning, match=f"{len(runs)} of the {len(runs)} runs in"):
        sb.ranking(store(tmp_path / "ours", runs), against=theirs)
