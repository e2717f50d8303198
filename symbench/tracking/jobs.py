"""The runs that are tracked: those of the commit's suite, under names that all commits share."""

import json
import math
import os
import sys
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

from symbench.errors import InputError
from symbench.harness.suite.file import SuiteSource
from symbench.harness.suite.plan import planned
from symbench.harness.suite.specs import PlannedMethod
from symbench.results.store.record import DIRECT_SOLVER

from .checkout import AXES_FOLDER, Checkout, study_folder
from .names import method_names
from .steps import TrackedRun

Key = tuple[str, str]
"""The names of an instance and a method."""


def read_jobs(
    suite: SuiteSource, only: Mapping[str, Any] | None, checkout: Checkout | None
) -> dict[Key, TrackedRun]:
    """Plan a suite as the commit has it, or else as the working tree does."""
    folder = study_folder()
    if checkout:
        is_file = isinstance(suite, str | os.PathLike) and (folder / suite).is_file()
        if isinstance(suite, str | os.PathLike) and os.path.isabs(suite):
            suite = checkout.counterpart(Path(suite).resolve())
        is_inside = checkout.is_in_working_tree(folder)
        folder = checkout.counterpart(folder) if is_inside else checkout.folder
        if not folder.is_dir() or (is_file and not (folder / str(suite)).is_file()):
            commit = os.environ.get("ASV_COMMIT", "")[:8]
            missing = suite if is_file else f"folder {folder.name}"
            raise InputError(f"commit {commit} has no {missing}, so nothing is measured")
    with chdir(folder):
        jobs = _planned_jobs(suite, only)
    if not jobs:
        raise InputError("the suite has only direct methods, which take no steps")
    return jobs


def shared_axes(
    jobs: Mapping[Key, object], name: str, checkout: Checkout | None
) -> list[list[str]]:
    """List the instances and the methods, in the same way for each commit of one call of asv.

    asv discovers the benchmarks at one commit, and then asks every commit for them by their
    place in these lists. So discovery writes them down, with those that earlier calls found.
    """
    keys = set(jobs)
    if checkout:
        path = Path(os.environ.get(AXES_FOLDER, checkout.environment.parent), f"symbench-{name}")
        known = set(map(tuple, json.loads(path.read_text()))) if path.exists() else set()
        if sys.argv[1:2] == ["discover"]:
            known |= keys
            path.write_text(json.dumps(sorted(known)))
        if not known & keys:
            raise InputError("this commit runs none of the benchmarks, so nothing is measured")
        keys = known
    return [list(dict.fromkeys(names)) for names in zip(*sorted(keys), strict=True)]


def _planned_jobs(suite: SuiteSource, only: Mapping[str, Any] | None) -> dict[Key, TrackedRun]:
    jobs: dict[Key, TrackedRun] = {}
    with planned(suite, only) as plan:
        firsts = [next(case.seeds()) for case in plan.cases]
        ordered = [sorted(methods, key=_budget, reverse=True) for _, methods in firsts]
        rows = zip(plan.cases, firsts, ordered, method_names(ordered), strict=True)
        for case, (seed, _), methods, names in rows:
            for method, name in zip(methods, names, strict=True):
                if method.solver == DIRECT_SOLVER or (case.label, name) in jobs:
                    continue
                jobs[case.label, name] = TrackedRun(
                    instance=case.label,
                    method=name,
                    kind=case.kind,
                    parameters=case.problem.parameters(),
                    seed=seed,
                    scheme=method.scheme,
                    solver=method.solver,
                    options=method.options,
                    plugins=plan.plugins,
                    is_python=not any(plugin.interpreter for plugin in method.origin.plugins),
                )
    return dict(sorted(jobs.items()))


def _budget(method: PlannedMethod) -> list[float]:
    """A sorting key. A method with several budgets is tracked with the largest."""
    limits = [method.options.get(n) for n in ("max_iterations", "max_evaluations", "time_limit")]
    allowances = [math.inf if limit is None else limit for limit in limits]
    return [*allowances, -method.options.get("gradient_tolerance", 0)]
