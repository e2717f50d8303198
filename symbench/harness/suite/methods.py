"""The methods that a suite asks for on a kind: schemes, solvers, black boxes and their options."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

from symbench.errors import InputError, setting, unknown
from symbench.harness.plugins import loading
from symbench.harness.suite.file import Settings, as_list, option_names
from symbench.harness.suite.origins import Origins
from symbench.harness.suite.parameters import as_stored, identity
from symbench.harness.suite.specs import Origin, PlannedMethod
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.problems.base import PROBLEMS, Problem
from symbench.problems.target import DIRECT_METHOD
from symbench.registry import Entry, Registry, choose_component
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER, method_key, short_hash
from symbench.solvers.methods import METHODS
from symbench.solvers.options import (
    BUDGET,
    OPTION_NAMES,
    Adaptive,
    declared_by,
    make_options,
    values_of,
)
from symbench.solvers.schemes import (
    AUTO,
    Scheme,
    all_schemes,
    find_scheme,
    is_auto,
    yields_to_plugins,
)
from symbench.solvers.search import SOLVERS

MAX_RUNS = 1_000_000
"""Planning and resuming go through every run, which takes about a minute for this many."""

_PAPER_COMPONENTS = {"canonical", "euclidean", "cayley", "quasi-geodesic", "sr"}
_LATER_DIRECT = (DIRECT_METHOD, "greedy")
"""Direct methods that are newer than the first release, so that a plug-in may have the name."""
_Names = tuple[str, str | None, str | None, str]
"""Those of a method's scheme, metric, retraction and solver."""


class _Variant(NamedTuple):
    """One combination of the options that a method's parts use."""

    options: dict[str, Any]
    changed: dict[str, Any]
    """The options that differ from their defaults."""
    pinned: tuple[str, ...]


class MethodGrid:
    """Expands a suite's settings to methods.

    ``direct`` are the direct methods of all the suite's kinds, which it may name for any.
    """

    def __init__(self, origins: Origins, direct: Iterable[str], label: str | None) -> None:
        self._origins, self._direct = origins, sorted(direct)
        self._label = label

    def count(self, kind: Entry[type[Problem]], settings: Settings) -> int:
        """How many methods there are, without making them."""
        axes = _option_axes(kind, settings)
        schemes, boxes, direct = self._named(settings)
        total = sum(name in kind.component.direct_methods for name in direct)
        total += sum(_combinations(axes, [box], BUDGET) for box in boxes if _suits(box, kind))
        require_few(len(settings.solvers) * len(schemes))
        for solver, scheme in product([SOLVERS[name] for name in settings.solvers], schemes):
            total += _combinations(axes, _parts(scheme, solver), OPTION_NAMES)
        return total

    def methods(self, kind: Entry[type[Problem]], settings: Settings) -> list[PlannedMethod]:
        axes = _option_axes(kind, settings)
        schemes, boxes, direct = self._named(settings)
        methods = []
        for name in direct:
            if name in kind.component.direct_methods:
                origin, names = self._origins.of(), (name, None, None, DIRECT_SOLVER)
                methods.append(self._planned(names, _Variant({}, {}, ()), origin, settings))
        for box in boxes:
            if _suits(box, kind):
                origin, names = self._origins.of(box), (box.name, None, None, BLACK_BOX)
                for variant in self._variants(kind, axes, [box], BUDGET):
                    methods.append(self._planned(names, variant, origin, settings))
        for solver, scheme in product([SOLVERS[name] for name in settings.solvers], schemes):
            parts = _parts(scheme, solver)
            every_name: _Names = (AUTO, None, None, solver.name)
            if scheme:
                every_name = scheme.name, scheme.metric.name, scheme.retraction.name, solver.name
            origin = self._origins.of(*parts)
            for variant in self._variants(kind, axes, parts, OPTION_NAMES):
                methods.append(self._planned(every_name, variant, origin, settings))
        if not methods:
            raise InputError(f"none of the schemes {settings.schemes} applies to this kind")
        return methods

    def _planned(
        self,
        names: _Names,
        variant: _Variant,
        origin: Origin,
        settings: Settings,
    ) -> PlannedMethod:
        scheme, metric, retraction, solver = names
        parts = [metric, retraction] if metric else [scheme]
        if solver not in (DIRECT_SOLVER, BLACK_BOX):
            parts.append(solver)
        # Leaving defaults out keeps run ids stable when there are new options.
        options = [] if solver == DIRECT_SOLVER else [identity(variant.changed)]
        key = short_hash(*parts, *options, *([] if self._label is None else [self._label]))
        chosen = {name: value for name, value in variant.changed.items() if name not in BUDGET}
        method_id = method_key(names, self._label, as_stored(chosen))
        return PlannedMethod(
            *names, variant.options, key, method_id, origin, settings, variant.pinned
        )

    def _variants(
        self,
        kind: Entry[type[Problem]],
        axes: dict[str, list[object]],
        parts: list[Entry[Any]],
        built_in: Iterable[str],
    ) -> Iterator[_Variant]:
        declared = declared_by(parts)
        usual = values_of(make_options({}, declared))
        usual = {name: usual[name] for name in [*built_in, *declared]}
        axes = {name: values for name, values in axes.items() if name in usual}
        suited = {name: kind.component.options.get(name, value) for name, value in usual.items()}
        for values in product(*axes.values()):
            every = values_of(make_options(dict(zip(axes, values, strict=True)), declared))
            options = {name: every[name] for name in usual}
            changed = {name: value for name, value in options.items() if value != usual[name]}
            pinned = tuple(
                name
                for name, value in options.items()
                if isinstance(suited[name], Adaptive)
                and not isinstance(value, Adaptive)
                and value == suited[name]
            )
            yield _Variant(options, changed, pinned)

    def _named(self, settings: Settings) -> tuple[list[Scheme | None], list[Entry[Any]], list[str]]:
        """The schemes, the black boxes and the direct methods that are asked for. None is auto."""
        if settings.schemes is None:
            metrics = [METRICS[name] for name in settings.metrics or _default_grid(METRICS)]
            retractions = [
                RETRACTIONS[n] for n in settings.retractions or _default_grid(RETRACTIONS)
            ]
            require_few(len(metrics) * len(retractions))
            return (
                [find_scheme(r.symbol + m.symbol) for r, m in product(retractions, metrics)],
                [],
                [],
            )
        spellings = self._spellings()
        names = [choose_component("scheme", name, spellings) for name in settings.schemes]
        return (
            [None if is_auto(n) else find_scheme(n) for n in names if spellings[n] == "scheme"],
            [METHODS[name] for name in names if spellings[name] == "black box"],
            [name for name in names if spellings[name] == "direct"],
        )

    def _spellings(self) -> dict[str, str]:
        """What each name under ``schemes`` stands for. Later built-ins give way (see Registry)."""
        schemes, spellings = all_schemes(), dict[str, str]()
        hidden = {name for name in _LATER_DIRECT for box in METHODS if name in box.words}
        for sort, names in (
            ("scheme", [scheme.name for scheme in schemes if not yields_to_plugins(scheme)]),
            ("direct", [name for name in self._direct if name not in hidden]),
        ):
            spellings |= dict.fromkeys(names, sort)
        taken = {name.lower() for name in spellings}
        for box in METHODS:
            if box.name.lower() in taken and not box.built_in:
                raise InputError(
                    f"the method name {box.name!r} is taken by a scheme or a direct method"
                )
        later = [(box.name, "black box") for box in sorted(METHODS, key=lambda box: box.built_in)]
        for name, sort in [
            *later,
            *((scheme.name, "scheme") for scheme in schemes),
            (AUTO, "scheme"),
        ]:
            if name.lower() not in taken:
                spellings[name] = sort
                taken.add(name.lower())
        return spellings


def _parts(scheme: Scheme | None, solver: Entry[Any]) -> list[Entry[Any]]:
    return [scheme.metric, scheme.retraction, solver] if scheme else [solver]


def _option_axes(kind: Entry[type[Problem]], settings: Settings) -> dict[str, list[object]]:
    given = {**kind.component.options, **settings.options}
    axes = {name: as_list(value) for name, value in given.items()}
    for name, values in axes.items():
        if name not in (known := option_names()):
            raise unknown("option", name, known)
        if not values:
            raise InputError(f"{name} is an empty list")
    return axes


def _combinations(
    axes: dict[str, list[object]], parts: list[Entry[Any]], built_in: Iterable[str]
) -> int:
    used = {*built_in, *declared_by(parts)}
    return math.prod(len(values) for name, values in axes.items() if name in used)


def _suits(box: Entry[Any], kind: Entry[type[Problem]]) -> bool:
    return box.kinds is None or kind.name in [PROBLEMS[name].name for name in box.kinds]


def _default_grid(registry: Registry[Any]) -> list[str]:
    """The paper's components and those of plug-in files. No other built-in one ever joins them."""
    return [
        entry.name
        for entry in registry
        if (entry.built_in and entry.name in _PAPER_COMPONENTS) or loading.from_file(entry)
    ]


def require_few(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the suite expands to {runs:,} runs, past the limit of {MAX_RUNS:,}. Split it, or "
            f"narrow it with {setting('only')}."
        )
