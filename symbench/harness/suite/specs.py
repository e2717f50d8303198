"""Run specifications: what a plan consists of, and what a worker is sent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from symbench.harness.plugins.kinds import Plugin
from symbench.harness.suite.file import Settings
from symbench.harness.suite.parameters import describe
from symbench.problems.base import Problem
from symbench.results.store.record import short_hash

_STEP_OVERHEAD = 3e6
"""Operations that take as long as the Python in a step, which is all of a small problem's time."""


@dataclass(frozen=True)
class Origin:
    """The code behind some components."""

    modules: tuple[str, ...]
    """The module that registers each."""
    plugins: tuple[Plugin, ...]

    @property
    def digests(self) -> set[str]:
        return {digest for plugin in self.plugins for digest in plugin.digests}


@dataclass(frozen=True)
class PlannedMethod:
    """A way to solve an instance. Direct and black-box methods have no metric or retraction."""

    scheme: str
    metric: str | None
    retraction: str | None
    solver: str
    options: dict[str, Any]
    key: str
    """Identifies the method with its budget, whatever its spelling."""
    id: str
    """The ``method_id``, which leaves the budget out."""
    origin: Origin
    settings: Settings
    """For repeats, limits and saving, none of which changes the numbers."""
    pinned: tuple[str, ...] = ()
    """Options given at their default values. That keeps the key, but makes them absolute."""


@dataclass
class Case:
    """One point of a problem's grid, with the methods that each seed gets."""

    kind: str
    problem: Problem
    label: str
    key: str
    """Identifies the instance with its number of threads."""
    id: str
    """The ``instance_id``, which leaves the threads out."""
    threads: int
    origin: Origin
    grids: list[tuple[list[int], list[PlannedMethod]]] = field(default_factory=list)

    def seeds(self) -> Iterator[tuple[int, list[PlannedMethod]]]:
        """Each seed once, with each of its methods once."""
        grids = [(set(seeds), methods) for seeds, methods in self.grids]
        for seed in dict.fromkeys(seed for seeds, _ in self.grids for seed in seeds):
            offered = [method for seeds, methods in grids if seed in seeds for method in methods]
            # If a method is listed twice, the last one wins below: that with the most repeats.
            offered.sort(key=lambda method: method.settings.repeats)
            yield seed, list({method.key: method for method in offered}.values())

    def work(self) -> float:
        """Estimate the operations of its longest run, so that long cases can start first."""
        budgets = (method.options for _, methods in self.grids for method in methods)
        steps = (
            min(budget.get("max_iterations", 1), budget.get("max_evaluations") or math.inf)
            for budget in budgets
        )
        return float((self.problem.work() + _STEP_OVERHEAD) * max(steps))


@dataclass(frozen=True)
class Run:
    case: Case
    seed: int
    method: PlannedMethod
    repeat: int

    @property
    def id(self) -> str:
        return short_hash(self.case.key, self.seed, self.method.key, self.repeat)

    def names(self) -> dict[str, Any]:
        """The columns of the store that say which instance and method this is."""
        case, method = self.case, self.method
        n, k = map(int, case.problem.size())
        parts = {
            name: getattr(method, name) for name in ("scheme", "metric", "retraction", "solver")
        }
        texts = {
            "parameters": describe(case.problem.parameters()),
            "options": describe(method.options),
        }
        return {"problem": case.kind, "instance": case.label, "n": n, "k": k, **parts, **texts}

    def fingerprint(self, core: str) -> str:
        """The hashes of its plug-ins, after that of symbench's numerical code."""
        digests = self.case.origin.digests | self.method.origin.digests
        return "+".join([core, *sorted(digests), *self.method.pinned])


def interleaved(case: Case, seed: int, methods: list[PlannedMethod]) -> Iterator[Run]:
    """Yield an instance's runs in a fair order.

    Every method runs once before any is repeated. Each round starts one method later, so that a
    drift in the machine's speed affects all methods alike.
    """
    for repeat in range(max(method.settings.repeats for method in methods)):
        turn = (repeat + seed) % len(methods)
        for method in methods[turn:] + methods[:turn]:
            if repeat < method.settings.repeats:
                yield Run(case, seed, method, repeat)
