"""The gate's verdicts on given figures, and its errors."""

import numpy as np
import pytest

import symbench as sb
from symbench.tracking.gate import change_table, judged_counts
from symbench.tracking.measuring import Figure, Measured
from symbench.tracking.nearby import MISSED, STARTS
from symbench.tracking.verdicts import TARGET_LOST, more_work, slowdowns
from tests.tracking.studies import git


def figures(**values):
    return {Figure(f"study.track_{name}", ("'a'", "'SRE'")): v for name, v in values.items()}


def verdicts(old, new, log=""):
    changes = judged_counts(Measured(figures(**old), figures(**new), log), print)
    return change_table(changes)["verdict"].tolist()


def test_chance_is_no_regression_and_half_as_much_again_is(rng):
    for before, after in 200 * np.exp(0.1 * rng.standard_normal((50, 2, STARTS))):
        assert not more_work(list(before), list(after))
        assert more_work(list(before), list(1.5 * after)) == "more work to the target"


def test_counts_that_do_not_vary_show_a_small_loss():
    assert not more_work([100] * STARTS, [104] * STARTS)
    assert more_work([100] * STARTS, [106] * STARTS)


def test_a_target_at_the_edge_of_the_budget_may_come_and_go():
    assert not more_work([190] * 9 + [MISSED] * 7, [190] * 6 + [MISSED] * 10)
    assert more_work([190] * STARTS, [MISSED] * STARTS) == TARGET_LOST


def test_the_part_that_gained_the_most_instructions_is_named():
    old = {"instructions": [1000], "instructions_cost": [1], "instructions_retraction": [999]}
    new = {"instructions": [1030], "instructions_cost": [9], "instructions_retraction": [1021]}
    assert verdicts(old, new) == ["more instructions, mostly in the retraction"]
    assert verdicts(old, new | {"instructions": [1010]}) == ["ok"]


def test_a_solver_that_takes_no_step_has_lost_its_target():
    old = {"instructions": [1000], "nearby_evaluations": [50] * STARTS}
    new = {"instructions": [], "nearby_evaluations": [MISSED] * STARTS}
    assert verdicts(old, new) == [TARGET_LOST]


@pytest.mark.parametrize("instructions", [None, []])
def test_a_figure_that_fails_or_goes_is_an_error_and_one_that_is_mended_is_not(instructions):
    whole = {"instructions": [1000], "nearby_evaluations": [50] * STARTS}
    lacking = whole | {"instructions": instructions}
    with pytest.raises(sb.InputError, match=r"fail on the new commit.*KeyError: 'rho'"):
        verdicts(whole, lacking, "   Traceback:\n   KeyError: 'rho'\n")
    assert verdicts(lacking, whole) == ["ok"]


def test_nothing_measured_is_an_error():
    with pytest.raises(sb.InputError, match="nothing was compared"):
        verdicts({"instructions": []}, {"instructions": []})


def test_a_time_is_judged_by_its_median():
    step = Figure("study.time_step")
    assert not slowdowns({step: [1, 1, 1]}, {step: [1, 1, 9]}, 1.2)
    assert slowdowns({step: [1, 1, 9]}, {step: [2, 2, 2]}, 1.2)[0].regression == "slower"


def test_the_command_names_what_its_folder_lacks(lab):
    assert "no asv.conf.json" in lab.symbench("regressions", "A", "B", code=2).err()
    (lab.folder / "asv.conf.json").touch()
    assert "no git repository" in lab.symbench("regressions", "A", "B", code=2).err()
    git(lab.folder, "init")
    assert "no commit 'A'" in lab.symbench("regressions", "A", "B", code=2).err()
