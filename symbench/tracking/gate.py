"""Comparing two commits of a study, for ``symbench regressions``.

Counts come first. Times then show what counts cannot, such as cache misses. A shared machine's
speed drifts by more than the slowdowns of interest, so a quick pass only names suspects, and longer
passes over those must each confirm them.
"""

import re
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from symbench.errors import InputError
from symbench.harness.cluster.interruption import ending_like_ctrl_c

from .counting import ValgrindError
from .git import commit_hash, export, repository_of
from .measuring import Measured, measure
from .nearby import MISSED
from .verdicts import (
    EVALUATIONS,
    INSTRUCTIONS,
    TARGET_LOST,
    Change,
    broken,
    count_changes,
    slowdowns,
)

_TIMES = r"(^|\.)(time|peakmem)_"
_PASSES = [(1.2, 2), (1.3, 5), (1.3, 7)]
"""The factor and the number of interleaved rounds of each timed pass."""

Say = Callable[[str], None]


def compare_commits(old: str, new: str, counts_only: bool, say: Say) -> list[Change]:
    """Measure two commits of the study in the current folder. Raises if they cannot be compared."""
    repository = _repository_of_study()
    commits = commit_hash(repository, old), commit_hash(repository, new)
    if commits[0] == commits[1]:
        raise InputError(
            f"{old} and {new} are the same commit, so there is nothing to compare. Name the commit "
            "before the change, such as HEAD~1, or in CI the branch's last commit before the push"
        )
    with ending_like_ctrl_c(), tempfile.TemporaryDirectory(prefix="symbench-") as folder:
        for commit in commits:
            export(repository, commit, Path(folder, commit))
        return _compare_exports(
            Path(folder, commits[0]), Path(folder, commits[1]), counts_only, say
        )


def _repository_of_study() -> Path:
    if not find_spec("asv"):
        raise InputError("this needs asv. Install it with: pip install 'symbench[asv]'")
    if not any(Path().glob("asv.conf.json*")):
        raise InputError("there is no asv.conf.json here. Run this in a folder from symbench new")
    if not (repository := repository_of(Path())):
        raise InputError("this folder is in no git repository, so it has no commits to compare")
    return repository


def _compare_exports(old: Path, new: Path, counts_only: bool, say: Say) -> list[Change]:
    say("Counting, which can take minutes...")
    measured = measure(old, new, [INSTRUCTIONS, EVALUATIONS])
    changes = judged_counts(measured, say)
    if faults := measured.messages(ValgrindError):
        say(f"No instructions are counted, so times stand in for them. {faults[0]}")
    if any(change.regression for change in changes):
        return changes
    if faults or not counts_only:
        return changes + _confirmed_slowdowns(old, new, say)
    if all(change.is_missed_by_both for change in changes):
        raise InputError("nothing was compared, since no run reaches its target in either commit")
    return changes


def judged_counts(measured: Measured, say: Say) -> list[Change]:
    changes = count_changes(measured.old, measured.new)
    if not changes:
        raise measured.error("nothing was compared")
    # A solver that has stopped taking steps has no instructions either.
    _require_unbroken(measured, {c.figure.case for c in changes if c.regression == TARGET_LOST})
    if unmatched := sum(bool(new) and not measured.old.get(f) for f, new in measured.new.items()):
        say(f"{unmatched} figures are new: the old commit lacks them, or fails on them.")
    if missed := sum(change.is_missed_by_both for change in changes):
        say(
            f"{missed} runs miss the target in both commits, so their work is not compared. Raise "
            "the suite's budget, or the tolerance of asv_benchmarks."
        )
    return changes


def change_table(changes: list[Change]) -> pd.DataFrame:
    """Make a row for each figure, with the regressions first."""

    def spelled(change: Change, value: float) -> str:
        if change.measure == "evaluations" and value == MISSED:
            return "missed"
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    def row(change: Change) -> dict[str, str]:
        old, new = spelled(change, change.old), spelled(change, change.new)
        has_ratio = change.old > 0 and "missed" not in (old, new)
        return {
            "case": change.figure.case,
            "environment": change.figure.environment,
            "measure": change.measure,
            "old": old,
            "new": new,
            "change": f"{change.new / change.old - 1:+.1%}" if has_ratio else "",
            "verdict": change.regression or "ok",
        }

    table = pd.DataFrame(map(row, sorted(changes, key=lambda c: (not c.regression, c.figure.case))))
    return table if table["environment"].nunique() > 1 else table.drop(columns="environment")


def _require_unbroken(measured: Measured, may_be_skipped: set[str]) -> None:
    failures = [
        figure.name
        for figure in broken(measured.old, measured.new)
        if measured.new.get(figure) is None or figure.case not in may_be_skipped
    ]
    if failures:
        raise measured.error(
            f"{len(failures)} benchmarks fail on the new commit or are no longer run, such as "
            f"{failures[0]}"
        )


def _confirmed_slowdowns(old: Path, new: Path, say: Say) -> list[Change]:
    patterns, suspects = [_TIMES], []
    for number, (factor, rounds) in enumerate(_PASSES, 1):
        say(f"Timed pass {number} of at most {len(_PASSES)}...")
        measured = measure(old, new, patterns, rounds)
        if not any(measured.old.values()):
            raise measured.error("no time was compared")
        _require_unbroken(measured, set())
        if not (suspects := slowdowns(measured.old, measured.new, factor)):
            break
        patterns = [f"^{re.escape(suspect.figure.name)}$" for suspect in suspects]
    return suspects
