"""Expanding a suite into runs. Everything that can be checked is, before any worker starts."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from operator import attrgetter
from typing import Any

from symbench.arrays import check_sizes
from symbench.errors import InputError, SymbenchError, choose, setting
from symbench.fingerprints.reach import NumericalCode
from symbench.harness.plugins import loading
from symbench.harness.plugins.loading import Plugin
from symbench.harness.suite.file import Block, Settings, Suite, as_list, read_suite
from symbench.harness.suite.origins import Origins
from symbench.harness.suite.parameters import ParameterReader, identity, label
from symbench.harness.suite.selection import Selection, override
from symbench.harness.suite.specs import Case, Method, Run, interleaved, short_hash
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.problems.base import PROBLEMS, Problem, defaults
from symbench.registry import Registry
from symbench.results.store.record import DIRECT_SOLVER
from symbench.solvers.options import Adaptive, Options, make_options
from symbench.solvers.schemes import Scheme, all_schemes, find_scheme
from symbench.solvers.search import SOLVERS

MAX_RUNS = 1_000_000
"""Planning and resuming go through every run, which takes about a minute for this many."""

_PAPER_COMPONENTS = {"canonical", "euclidean", "cayley", "quasi-geodesic", "sr"}


@dataclass(frozen=True)
class Plan:
    """A suite's cases, longest first. Runs are generated on demand, never all held."""

    name: str
    cases: list[Case]
    plugins: list[Plugin]
    code: NumericalCode

    def instances(self) -> Iterator[tuple[Case, int, Iterator[Run]]]:
        for case in self.cases:
            for seed, methods in case.seeds():
                yield case, seed, interleaved(case, seed, methods)

    def runs(self) -> Iterator[Run]:
        return (run for _, _, runs in self.instances() for run in runs)

    @cached_property
    def size(self) -> int:
        return sum(count_runs(case) for case in self.cases)


def count_runs(case: Case) -> int:
    return sum(method.settings.repeats for _, methods in case.seeds() for method in methods)


@contextmanager
def planned(
    suite: str | os.PathLike[str],
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Iterator[Plan]:
    """Plan a suite. Its plug-ins stay loaded until the block ends."""
    contents = read_suite(suite)
    with loading.loaded(contents.plugins):
        yield _Planner(contents, only or {}, overrides or {}).plan()


@contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except SymbenchError as error:
        raise InputError(f"{where}: {error}") from None
    except Exception as error:  # A plug-in's own checks may raise anything.
        raise InputError(f"{where}: {type(error).__name__}: {error}") from error


class _Planner:
    def __init__(self, suite: Suite, only: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self._name, blocks = suite.name, []
        for block in suite.blocks:
            with _located(block.where):
                blocks.append(replace(block, kind=PROBLEMS[block.kind].name))
        self._blocks = override(blocks, overrides)
        self._only = Selection(only, (block.kind for block in blocks))
        self._reader = ParameterReader()
        self._origins = Origins()
        self._direct = {name for b in blocks for name in PROBLEMS[b.kind].component.direct_methods}

    def plan(self) -> Plan:
        grids, size = [], 0
        for block in self._only.keep("problem", self._blocks, lambda block: block.kind):
            kind, settings = PROBLEMS[block.kind].component, block.settings
            if self._only.needs(defaults(kind)):
                continue
            with _located(f"{block.where} ({block.kind})"):
                axes = self._reader.axes(kind, block.parameters, block.folder)
                axes = {name: self._only.keep(name, values) for name, values in axes.items()}
                seeds = self._only.keep("seed", dict.fromkeys(settings.seeds))
                methods = self._methods(kind, settings)
            size += math.prod(map(len, [*axes.values(), seeds, methods])) * settings.repeats
            grids += [(block, axes, seeds, methods)] if seeds and methods else []
        self._only.check_all_matched()
        _require_few(size)
        if not size:
            raise InputError("the selection leaves no run")

        cases: dict[str, Case] = {}
        for block, axes, seeds, methods in grids:
            with _located(f"{block.where} ({block.kind})"):
                for case in self._cases(block, axes):
                    cases.setdefault(case.key, case).grids.append((seeds, methods))
        ordered = sorted(cases.values(), key=Case.work, reverse=True)
        return Plan(self._name, ordered, self._origins.plugins, self._origins.code)

    def _cases(self, block: Block, axes: dict[str, list[Any]]) -> Iterator[Case]:
        entry, threads = PROBLEMS[block.kind], block.settings.threads
        usual, origin = defaults(entry.component), self._origins.of_problem(entry)
        for values in product(*axes.values()):
            parameters = dict(zip(axes, values, strict=True))
            problem = entry.component(**parameters)
            check_sizes(*problem.size())
            # Leaving defaults out keeps run ids stable when a kind gains a parameter.
            changed = {name: value for name, value in parameters.items() if value != usual[name]}
            key = short_hash(entry.name, identity(changed), threads)
            yield Case(entry.name, problem, label(entry.name, problem), key, threads, origin)

    def _methods(self, kind: type[Problem], settings: Settings) -> list[Method]:
        schemes, direct = self._schemes(settings)
        origin = self._origins.of_direct_method()
        methods = [
            Method(name, None, None, DIRECT_SOLVER, {}, short_hash(name), origin, settings)
            for name in direct
            if name in kind.direct_methods
        ]
        axes = {
            name: as_list(value) for name, value in {**kind.options, **settings.options}.items()
        }
        if empty := [name for name, values in axes.items() if not values]:
            raise InputError(f"{empty[0]} is an empty list")
        _require_few(math.prod(map(len, axes.values())) * len(schemes) * len(settings.solvers))
        solvers, usual = [SOLVERS[name] for name in settings.solvers], asdict(Options())
        adaptive = {n: v for n, v in {**usual, **kind.options}.items() if isinstance(v, Adaptive)}
        for values in product(*axes.values()):
            options = asdict(make_options(dict(zip(axes, values, strict=True))))
            changed = identity({n: value for n, value in options.items() if value != usual[n]})
            pinned = tuple(
                name
                for name, value in adaptive.items()
                if options[name] == value and not isinstance(options[name], Adaptive)
            )
            for solver, scheme in product(solvers, schemes):
                names = scheme.metric.name, scheme.retraction.name, solver.name
                origin = self._origins.of_method(scheme.metric, scheme.retraction, solver)
                key = short_hash(*names, changed)
                methods.append(Method(scheme.name, *names, options, key, origin, settings, pinned))
        if not methods:
            raise InputError(f"none of the schemes {settings.schemes} applies to this kind")
        for axis in ("scheme", "metric", "retraction", "solver"):
            methods = self._only.keep(axis, methods, attrgetter(axis))
        return methods

    def _schemes(self, settings: Settings) -> tuple[list[Scheme], list[str]]:
        """The schemes and the direct methods asked for."""
        if settings.schemes is not None:
            known = [*(scheme.name for scheme in all_schemes()), *sorted(self._direct)]
            names = [choose("scheme", name, known) for name in settings.schemes]
            direct = [name for name in names if name in self._direct]
            return [find_scheme(name) for name in names if name not in direct], direct
        metrics = [METRICS[name] for name in settings.metrics or _default_grid(METRICS)]
        retractions = [
            RETRACTIONS[name] for name in settings.retractions or _default_grid(RETRACTIONS)
        ]
        return [find_scheme(r.symbol + m.symbol) for r, m in product(retractions, metrics)], []


def _default_grid(registry: Registry[Any]) -> list[str]:
    """The paper's components and those of plug-in files. No other built-in one ever joins them."""
    return [
        entry.name
        for entry in registry
        if (entry.built_in and entry.name in _PAPER_COMPONENTS) or loading.from_file(entry)
    ]


def _require_few(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the suite expands to {runs:,} runs, past the limit of {MAX_RUNS:,}. Split it, or "
            f"narrow it with {setting('only')}."
        )
