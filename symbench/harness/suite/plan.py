"""Expanding a suite into runs. Everything that can be checked is, before any worker starts."""

import math
import os
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

from symbench.arrays import check_sizes
from symbench.errors import InputError, SymbenchError, SymbenchWarning, describe_error
from symbench.fingerprints.core import core_fingerprint
from symbench.harness.plugins import loading
from symbench.harness.plugins.kinds import Plugin
from symbench.harness.suite.commands import Invocation, spelled_value
from symbench.harness.suite.file import (
    Block,
    Settings,
    Suite,
    SuiteSource,
    option_names,
    read_suite,
    validated,
)
from symbench.harness.suite.methods import MethodGrid, require_few
from symbench.harness.suite.origins import Origins
from symbench.harness.suite.parameters import (
    ParameterReader,
    as_stored,
    identity,
    instance_label,
    shown_parameters,
)
from symbench.harness.suite.selection import Selection, override
from symbench.harness.suite.specs import Case, PlannedMethod, Run, interleaved
from symbench.harness.suite.syntax import CommaNumber
from symbench.problems.base import PROBLEMS, defaults
from symbench.results.store.plans import title
from symbench.results.store.record import instance_key, short_hash
from symbench.solvers.options import make_options

_LABEL_LENGTH = 60
"""It stands beside a method's name in every legend."""


@dataclass(frozen=True)
class Resumed:
    """What a plan needs in addition if it was made from the files in a store.

    Such a plan is added to the store's plans, where any other would replace its suite's last one.
    """

    columns: Mapping[str, str | None]
    """For its rows, in place of those that would name a temporary folder."""
    run_ids: set[str] | None = None
    """The only runs that it has, if later plans have taken over the others."""


@dataclass(frozen=True)
class Plan:
    """A suite's cases, longest first. Runs are generated on demand, never all held."""

    name: str
    cases: list[Case]
    plugins: list[Plugin]
    core: str
    """The fingerprint of symbench's numerical code."""
    invocation: Invocation
    suite_files: list[Path]
    data_files: set[Path]
    resumed: Resumed | None = None

    @property
    def label(self) -> str | None:
        return self.invocation.label

    @property
    def title(self) -> str:
        return title(self.name, self.label)

    def instances(self) -> Iterator[tuple[Case, int, Iterator[Run]]]:
        ids = self.resumed.run_ids if self.resumed else None
        for case in self.cases:
            for seed, methods in case.seeds():
                runs = interleaved(case, seed, methods)
                yield case, seed, (run for run in runs if ids is None or run.id in ids)

    def runs(self) -> Iterator[Run]:
        return (run for _, _, runs in self.instances() for run in runs)

    def methods(self) -> list[PlannedMethod]:
        """The methods of every case. One that runs on several cases is listed for each."""
        return [method for case in self.cases for _, grid in case.grids for method in grid]

    @cached_property
    def size(self) -> int:
        if self.resumed:
            return sum(1 for _ in self.runs())
        return sum(count_runs(case) for case in self.cases)


def count_runs(case: Case) -> int:
    return sum(method.settings.repeats for _, methods in case.seeds() for method in methods)


@contextmanager
def planned(
    suite: SuiteSource,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    label: str | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
) -> Iterator[Plan]:
    """Plan a suite. Its plug-ins, and any further ones, stay loaded until the block ends."""
    if label is not None and not (
        isinstance(label, str) and label.strip() and len(label) <= _LABEL_LENGTH
    ):
        raise InputError(f"a label is a text of 1 to {_LABEL_LENGTH} characters, got {label!r}")
    contents, plugins, overrides = read_suite(suite), list(plugins), overrides or {}
    with loading.loaded([*contents.plugins, *(Path(plugin).expanduser() for plugin in plugins)]):
        plan = _Planner(contents, Invocation(suite, only, overrides, label, plugins)).plan()
        _warn_of_overridden(contents, overrides)
        yield plan


def _warn_of_overridden(suite: Suite, overrides: Mapping[str, Any]) -> None:
    parameters = {name for b in suite.blocks for name in defaults(PROBLEMS[b.kind].component)}
    for lost in suite.overridden:
        if lost.key not in {key.removeprefix("options.") for key in overrides}:
            # --set refuses a bare name that is both a parameter and an option.
            prefix = "options." if lost.key in parameters and lost.key in option_names() else ""
            flag = shlex.quote(f"{prefix}{lost.key}={spelled_value(lost.value)}")
            message = (
                f"{lost.path} sets {lost.key}, but the included suite {lost.include} sets its own, "
                f"which wins. To change it there too, run with --set {flag}"
            )
            warnings.warn(message, SymbenchWarning, stacklevel=5)


@contextmanager
def _located(where: str) -> Iterator[None]:
    """Turn any error of the block into an InputError that starts with ``where`` in the suite."""
    try:
        yield
    except SymbenchError as error:
        raise InputError(f"{where}: {error}") from None
    except Exception as error:  # A plug-in's own checks may raise anything.
        raise InputError(f"{where}: {describe_error(error)}") from error


def _normalised(block: Block) -> Block:
    """Spell a block's kind as it is registered, and move settings out of its parameters.

    A key such as ``checkpoints`` is a setting, unless the kind has a parameter of that name.
    """
    kind, parameters, settings = PROBLEMS[block.kind], dict(block.parameters), block.settings
    own_parameters = defaults(kind.component)
    for name in parameters.keys() & Settings.model_fields.keys():
        if name not in own_parameters:
            setting = validated(Settings, {name: parameters.pop(name)})
            settings = settings.overridden_by(setting)
    return replace(block, kind=kind.name, parameters=parameters, settings=settings)


def _with_commas_resolved(settings: Settings) -> Settings:
    """Decide for each option such as 0,1 whether it is a decimal or a list."""
    entries = [entry for registry in loading.REGISTRIES for entry in registry]
    declared = {name: usual for entry in entries for name, usual in entry.options.items()}

    def check(name: str, value: Any) -> None:
        make_options({name: value}, declared)

    options = {
        name: option.resolve(name, partial(check, name))
        if isinstance(option, CommaNumber)
        else option
        for name, option in settings.options.items()
    }
    return settings.model_copy(update={"options": options})


class _Planner:
    def __init__(self, suite: Suite, invocation: Invocation) -> None:
        self._suite, self._invocation, blocks = suite, invocation, []
        for block in suite.blocks:
            with _located(block.where):
                blocks.append(_normalised(block))
        self._blocks = override(blocks, invocation.overrides)
        self._only = Selection(invocation.only or {}, (block.kind for block in blocks))
        self._reader = ParameterReader()
        self._origins = Origins()
        direct = {name for b in blocks for name in PROBLEMS[b.kind].component.direct_methods}
        self._grid = MethodGrid(self._origins, direct, invocation.label)

    def _counted_blocks(self) -> list[tuple[Block, dict[str, list[Any]], list[int]]]:
        """The selected blocks, each with the values of its parameters and its seeds.

        This counts their runs without making them, and raises InputError if there are too many.
        """
        blocks, size = [], 0
        for block in self._only.keep("problem", self._blocks, lambda block: block.kind):
            kind = PROBLEMS[block.kind].component
            if self._only.rules_out(defaults(kind)):
                continue
            with _located(f"{block.where} ({block.kind})"):
                settings = _with_commas_resolved(block.settings)
                axes = self._reader.axes(kind, block.parameters, block.folder)
                axes = {n: self._only.keep(f"parameter_{n}", values) for n, values in axes.items()}
                seeds = self._only.keep("seed", dict.fromkeys(settings.seeds))
                methods = self._grid.count(PROBLEMS[block.kind], settings)
            runs_each = math.prod(map(len, [*axes.values(), seeds])) * settings.repeats
            # Which methods a selection keeps is known only once all of them are made.
            size += methods if self._only.narrows_methods() else methods * runs_each
            if runs_each or self._only.narrows_methods():
                blocks.append((replace(block, settings=settings), axes, seeds))
        require_few(size)
        return blocks

    def plan(self) -> Plan:
        grids, size = [], 0
        for block, axes, seeds in self._counted_blocks():
            with _located(f"{block.where} ({block.kind})"):
                methods = self._grid.methods(PROBLEMS[block.kind], block.settings)
                methods = self._only.keep_methods(methods)
            size += math.prod(map(len, [*axes.values(), seeds, methods])) * block.settings.repeats
            if seeds and methods:
                grids.append((block, axes, seeds, methods))
        self._only.check_all_matched()
        require_few(size)
        if not size:
            raise InputError("the selection leaves no run")

        cases: dict[str, Case] = {}
        for block, axes, seeds, methods in grids:
            with _located(f"{block.where} ({block.kind})"):
                for case in self._cases(block, axes):
                    cases.setdefault(case.key, case).grids.append((seeds, methods))
        ordered = sorted(cases.values(), key=Case.work, reverse=True)
        return Plan(
            name=self._suite.name,
            cases=ordered,
            plugins=self._origins.plugins,
            core=core_fingerprint(),
            invocation=self._invocation,
            suite_files=self._suite.files,
            data_files=self._reader.paths,
        )

    def _cases(self, block: Block, axes: dict[str, list[Any]]) -> Iterator[Case]:
        """Yield a case for each combination of the parameters' values in ``axes``."""
        entry, threads = PROBLEMS[block.kind], block.settings.threads
        usual, origin = defaults(entry.component), self._origins.of(entry)
        for values in product(*axes.values()):
            parameters = self._reader.with_one_numbering(dict(zip(axes, values, strict=True)))
            problem = entry.component(**parameters)
            check_sizes(*problem.size())
            # Leaving defaults out keeps run ids stable when a kind gains a parameter.
            changed = {name: value for name, value in parameters.items() if value != usual[name]}
            key = short_hash(entry.name, identity(changed), threads)
            shown = shown_parameters(problem)
            label, stored = instance_label(entry.name, shown), as_stored(shown)
            yield Case(
                entry.name, problem, label, key, instance_key(entry.name, stored), threads, origin
            )
