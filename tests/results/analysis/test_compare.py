import numpy as np
import pytest

import symbench as sb
from tests.stores import record, store


def timings(directory, noise_seed, slowdown=1.0, **columns):
    """Times with 5% noise, of which only SRE's are slowed down."""
    rng, costs = np.random.default_rng(noise_seed), np.linspace(1, 0, 20)
    runs = [
        record(scheme, seed, factor * np.exp(0.05 * rng.standard_normal()), costs, **columns)
        for scheme, factor in (("SRC", 1), ("SRE", slowdown))
        for seed in range(3)
    ]
    return store(directory, runs)


def regressions(old, new):
    changes = sb.compare(old, new)
    return (
        changes.loc[changes["verdict"] == "regression", ["method", "measure"]].to_numpy().tolist()
    )


def test_quiet_on_noise_and_loud_on_a_slowdown(tmp_path):
    old = timings(tmp_path / "old", 0)
    assert regressions(old, timings(tmp_path / "same", 1)) == []
    assert regressions(old, timings(tmp_path / "slow", 2, 1.5)) == [
        ["SRE", "seconds_per_iteration"]
    ]


def test_other_hardware_is_a_warning_and_no_regression(tmp_path):
    with pytest.warns(sb.SymbenchWarning, match="hardware differs"):
        assert not regressions(
            timings(tmp_path / "a", 0), timings(tmp_path / "b", 1, 3, hardware="B")
        )


def test_time_that_was_lost_to_other_work_is_no_change_of_whole_runs(tmp_path):
    def verdict(old, new):
        return sb.compare(old, new).set_index(["method", "measure"])["verdict"]["SRE", "seconds"]

    quick, slow = timings(tmp_path / "quick", 0), timings(tmp_path / "slow", 1, 9)
    disturbed = timings(tmp_path / "disturbed", 1, 9, descheduled=True)
    assert (verdict(quick, slow), verdict(slow, quick)) == ("regression", "improvement")
    assert verdict(quick, disturbed) == verdict(disturbed, quick) == "descheduled"
    assert verdict(timings(tmp_path / "b", 0, descheduled=True), slow) == "regression"


def test_a_note_counts_the_runs_that_were_repeated_exactly(tmp_path):
    old = store(tmp_path / "old", [record(seed=seed, evaluations=3) for seed in range(3)])
    new = store(tmp_path / "new", [record(seed=n, evaluations=3 + n // 2) for n in range(3)])
    assert sb.compare(old, new).attrs["notes"] == [
        "The number of evaluations is unchanged in 2 of 3 runs."
    ]


def test_lost_accuracy_and_new_failures(tmp_path):
    old = timings(tmp_path / "old", 0, eigenvalue_error=1e-16)
    assert regressions(old, timings(tmp_path / "noise", 0, eigenvalue_error=1e-14)) == []
    worse = timings(tmp_path / "worse", 0, eigenvalue_error=1e-9)
    assert ["SRE", "eigenvalue_error"] in regressions(old, worse)
    failing = timings(tmp_path / "failing", 0, status="error")
    assert ["SRE", "failed or diverged"] in regressions(old, failing)
    with pytest.raises(ValueError, match="no run in common"):
        sb.compare(old, store(tmp_path / "empty", []))


@pytest.mark.parametrize(
    "slowdown, core, flagged", [(1.5, 1.5, False), (1, 0.5, False), (3, 2, True)]
)
def test_a_slower_core_is_not_slower_code(tmp_path, slowdown, core, flagged):
    old = timings(tmp_path / "old", 0, reference_seconds=1.0)
    new = timings(tmp_path / "new", 0, slowdown, reference_seconds=core)
    assert (["SRE", "seconds_per_iteration"] in regressions(old, new)) == flagged


def test_cheaper_steps_do_not_hide_many_more(tmp_path):
    def solved_in(steps, seconds_each):
        run = record(seconds=steps * seconds_each, costs=np.logspace(0, -8, steps + 1))
        return store(tmp_path / str(steps), [run])

    def verdicts(old, new):
        return sb.compare(old, new).set_index("measure")["verdict"]

    old, new = solved_in(104, 4), solved_in(766, 1)
    assert verdicts(old, new)["evaluations_to_target"] == "regression"
    assert "improvement" not in set(verdicts(old, new))
    assert verdicts(new, old)["evaluations_to_target"] == "improvement"
    assert set(verdicts(old, solved_in(115, 4))) == {"no clear change"}


@pytest.mark.long
@pytest.mark.parametrize("where", ["first step", "every other step", "building"])
@pytest.mark.parametrize("steps", [2, 40])
def test_a_slowdown_is_seen_wherever_the_time_goes(tmp_path, where, steps):
    def runs(name, extra):
        made = [record(seed=seed, costs=np.linspace(1, 0, steps + 1)) for seed in range(4)]
        slow = {"first step": np.arange(steps) == 0, "every other step": np.arange(steps) % 2}
        pauses = np.append(0, slow.get(where, np.zeros(steps)))
        for own in made:
            own.history["seconds"] += np.cumsum(pauses) * extra / max(pauses.sum(), 1)
            own.row["seconds"] = own.history["seconds"][-1]
            own.row["setup_seconds"] = 0.01 + extra * (where == "building")
        return store(tmp_path / name, made)

    measure = "setup_seconds" if where == "building" else "seconds"
    assert measure in dict(map(reversed, regressions(runs("old", 0), runs("new", 4))))


def test_a_crash_is_no_speed_up(tmp_path):
    old, new = timings(tmp_path / "old", 0), timings(tmp_path / "new", 0, 0.01, status="diverged")
    changes = sb.compare(old, new)
    assert set(changes["measure"]) == {"failed or diverged"}
    assert changes.attrs["notes"][0].startswith("6 runs are left out")
