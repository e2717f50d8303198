"""The paragraph on how a verdict was made, for the methods section of a paper."""

import json
import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from symbench.results.analysis.budgets import ALLOWANCES, describe
from symbench.results.analysis.study import FEASIBILITY, Study
from symbench.results.analysis.targets import target_ladder
from symbench.results.store.identity import opened
from symbench.wording import counted, listed, printable

_MEASURES = {
    "seconds": "wall-clock time",
    "evaluations": "evaluations of the cost and products with its Hessian",
    "iterations": "steps",
    "products": "arithmetic with the problem's matrices, in units of one evaluation of the cost",
}
_LIBRARIES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy"}
_MOST_NAMED = 12
"""A longer list is cut short."""


@dataclass(frozen=True)
class MethodsSection:
    """What can be said of some runs, whatever the target and the measure."""

    runs_text: str
    run_commands: list[str]
    rank_command: list[str]

    @classmethod
    def of(cls, study: Study, plans: pd.DataFrame, selection: list[str]) -> "MethodsSection":
        """Describe a study's runs.

        ``selection`` has the words of --only that choose the study's runs.
        """
        runs, store = study.runs, _shown_path(study.results.directory)
        text = f"{_software(runs)} {_problems(runs)} {_budgets(runs)}" if len(runs) else ""
        commands = [f"{own} --out {shlex.quote(store)}" for own in _run_commands(runs, plans)]
        only = [word for own in selection for word in ("--only", own)]
        return cls(text, commands, ["symbench", "rank", store, *only])

    def written(self, tolerance: float, measure: str, tuned: bool) -> dict[str, str]:
        """The paragraph, and the commands that repeat the study."""
        targets = target_ladder(tolerance)
        text = (
            f"{self.runs_text} A run reaches a target t at its first iterate X with "
            f"f(X) − f* ≤ t (f(X₀) − f*) and ‖XᵀJX − J‖ ≤ {FEASIBILITY:g}, where f* is the known "
            f"minimum, or else the lowest cost found. We measured {_MEASURES[measure]} to each of "
            f"{counted(len(targets), 'target')} from {targets[0]:g} to {targets[-1]:g}. A missed "
            "target was charged ten times the least work that reached it, or twice the most that "
            "any run spent on it, whichever is more. Ratios are geometric means over problems and "
            "targets, with 95% intervals from Student's t and Bonferroni's correction."
        )
        if tuned:
            text += (
                " Each method's setting was chosen on half of the seeds and judged on the other "
                "half, in turn, and the intervals were widened by a fifth to allow for that."
            )
        rank = [*self.rank_command, "--measure", measure, "--tolerance", f"{tolerance:g}"]
        commands = [*self.run_commands, shlex.join([*rank, "--tuned"] if tuned else rank)]
        return {"text": printable(text), "commands": "\n".join(commands)}


def _shown_path(directory: os.PathLike[str]) -> str:
    """The store's path from the working folder, or only its name if it lies elsewhere."""
    path, here = os.path.abspath(directory), os.getcwd() + os.sep
    return path.removeprefix(here) if path.startswith(here) else os.path.basename(path)


def _software(runs: pd.DataFrame) -> str:
    versions = [opened(text) for text in runs["versions"].dropna().unique()]

    def of(name: str) -> str:
        return " or ".join(dict.fromkeys(str(own[name]) for own in versions if name in own))

    own = f"symbench {of('symbench')}".strip()
    if commits := list(runs["commit"].dropna().unique()):
        own += f" (commit {_some(commits)})"
    others = [f"{shown} {of(name)}" for name, shown in _LIBRARIES.items() if of(name)]
    others += list(runs["interpreter"].dropna().unique())
    machines = runs[["cpu", "blas", "threads"]].dropna().drop_duplicates().to_numpy(object)
    hardware = [f"{cpu} with {blas} on {counted(n, 'thread')}" for cpu, blas, n in machines]
    where = _some(hardware or runs["hardware"].unique())
    return f"The runs were made with {listed([own, *others])}. The hardware was {where}."


def _problems(runs: pd.DataFrame) -> str:
    problems = len(runs[["instance", "distinct_seed"]].drop_duplicates())
    seeds, repeats = sorted(runs["seed"].unique()), runs["repeat"].nunique()
    sizes = [_span(name, runs[name].dropna()) for name in ("n", "k") if runs[name].notna().any()]
    text = (
        f"We ran {counted(runs['method'].nunique(), 'method')}, counting each setting, on "
        f"{counted(problems, 'problem')}: {counted(runs['instance'].nunique(), 'instance')} of "
        f"{_some(runs['problem'].unique())}, with "
        f"{listed([*sizes, ('seed ' if len(seeds) == 1 else 'seeds ') + _seeds(seeds)])}."
    )
    return f"{text} Runs were made up to {repeats} times." if repeats > 1 else text


def _span(name: str, values: pd.Series) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{name} = {low}" if low == high else f"{name} from {low} to {high}"


def _seeds(seeds: list[int]) -> str:
    is_range = len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1
    return f"{seeds[0]} to {seeds[-1]}" if is_range else _some(map(str, seeds))


def _budgets(runs: pd.DataFrame) -> str:
    limits = []
    for name, column in ALLOWANCES.items():
        allowed = sorted(runs[column].dropna().unique())
        if any(own < float("inf") for own in allowed):
            values = [describe([(name, own)]).removeprefix(f"{name}=") for own in allowed]
            limits.append(f"{name} = {' or '.join(values).replace('None', 'unlimited')}")
    return f"The budget was {listed(limits)}." if limits else ""


def _run_commands(runs: pd.DataFrame, plans: pd.DataFrame) -> list[str]:
    """The stored command of each run. Where there is none, its suite's name stands in."""
    planned = plans[plans["run_id"].isin(runs["run_id"])].dropna(subset="command")
    others = runs.loc[~runs["run_id"].isin(planned["run_id"]), "suite"].dropna().unique()
    guessed = [
        f"# No command is stored for the suite {json.dumps(suite)}. It may have been:\n"
        f"symbench run {shlex.quote(suite)}"
        for suite in others
    ]
    return [*planned.sort_values("time", kind="stable")["command"].unique(), *guessed]


def _some(names: Iterable[str]) -> str:
    names = list(names)
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 0 else names)
