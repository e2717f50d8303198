"""--set and --only: overriding a suite's values, and narrowing its axes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from symbench.errors import InputError, unknown
from symbench.harness.plugins.loading import REGISTRIES
from symbench.harness.suite.file import Block, Settings, as_list, option_names, validated
from symbench.harness.suite.specs import PlannedMethod
from symbench.problems.base import PROBLEMS, DataFile, defaults
from symbench.results.analysis.selection import (
    ANY_AXIS,
    NONE,
    SUITE_AXES,
    Only,
    comparable,
    requested,
)
from symbench.solvers.methods import METHODS
from symbench.solvers.search import SOLVERS

T = TypeVar("T")

_METHOD_AXES = ("scheme", "metric", "retraction", "solver")
_LATER_SETTINGS = ("checkpoints",)
"""Keys that are newer than the first release. They give way to a plug-in's parameter."""


def override(blocks: list[Block], overrides: Mapping[str, object]) -> list[Block]:
    """Apply [KIND.][options.]KEY, where KEY is a setting, an option or a problem's parameter."""
    for key, value in overrides.items():
        *prefixes, name = key.split(".")
        scope = ".".join(prefix for prefix in prefixes if prefix != "options")
        kind = PROBLEMS[scope].name if scope else None
        kinds = [block.kind for block in blocks if kind in (None, block.kind)]
        if not kinds:
            raise InputError(f"cannot set {key}: the suite has no problem of kind {kind!r}")
        if "options" in prefixes:
            if name not in option_names():
                raise unknown("option to set", name, option_names())
            name, value, change = "options", {name: value}, _with_setting
        else:
            _require_known(name, kinds)
            if not scope and name not in _unused_options(blocks, overrides):
                _require_one_meaning(name, kinds)
            change = _with_named
            if name in _LATER_SETTINGS:
                kinds = _kinds_that_take(name, kinds) or kinds
        blocks = [change(block, name, value) if block.kind in kinds else block for block in blocks]
    return blocks


def _require_known(name: str, kinds: list[str]) -> None:
    parameters = [p for kind in dict.fromkeys(kinds) for p in defaults(PROBLEMS[kind].component)]
    if name not in (known := [*parameters, *Settings.model_fields, *option_names()]):
        raise unknown("key to set", name, known)


def _unused_options(blocks: list[Block], overrides: Mapping[str, object]) -> set[str]:
    """The options that belong only to built-in black-box methods that the suite does not run.

    A parameter may have such a name without making --set ambiguous.
    """
    lists = [block.settings.schemes for block in blocks]
    lists += [as_list(value) for key, value in overrides.items() if key.endswith("schemes")]
    named = {str(name).strip().lower() for names in lists for name in names or ()}
    idle = [box for box in METHODS if box.built_in and box.name.lower() not in named]
    others = [entry for registry in REGISTRIES for entry in registry if entry not in idle]
    taken = {name for entry in others for name in entry.options}
    return {name for box in idle for name in box.options} - taken


def _require_one_meaning(name: str, kinds: list[str]) -> None:
    if name in option_names() and (takers := _kinds_that_take(name, kinds)):
        kind = takers[0]
        raise InputError(
            f"cannot set {name}: it is both an option and a parameter of {kind}. Write "
            f"options.{name} for the option, or {kind}.{name} for the parameter."
        )


def _kinds_that_take(name: str, kinds: list[str]) -> list[str]:
    return [kind for kind in dict.fromkeys(kinds) if name in defaults(PROBLEMS[kind].component)]


def _with_named(block: Block, name: str, value: object) -> Block:
    """Set the block's parameter of this name, or else the option, or else the setting."""
    kind = PROBLEMS[block.kind].component
    if name in defaults(kind):
        if "DataFile" in str(get_type_hints(kind)[name]):
            value = [_from_working_directory(item) for item in as_list(value)]
        return replace(block, parameters=block.parameters | {name: value})
    if name in option_names():
        return _with_setting(block, "options", {name: value})
    return _with_setting(block, name, value) if name in Settings.model_fields else block


def _with_setting(block: Block, name: str, value: object) -> Block:
    return replace(block, settings=block.settings.overridden_by(validated(Settings, {name: value})))


def _from_working_directory(file: object) -> object:
    if isinstance(file, dict) and "path" in file:
        return file | {"path": _from_working_directory(file["path"])}
    return str(Path(file).expanduser().absolute()) if isinstance(file, str | Path) else file


class Selection:
    """Values to keep, by axis. Several values of one axis are alternatives; axes all apply."""

    def __init__(self, only: Only, kinds: Iterable[str]) -> None:
        parameters = [name for kind in set(kinds) for name in defaults(PROBLEMS[kind].component)]
        # Each key is held as an axis, or as parameter_NAME or option_NAME.
        keys = {name: f"option_{name}" for name in option_names()}
        keys |= {name: f"parameter_{name}" for name in parameters}
        keys |= {axis: axis for axis in SUITE_AXES}
        prefixed = [*(f"option_{name}" for name in option_names()), *keys.values()]
        self._wanted: dict[str, set[object]] = {}
        self._offered: dict[str, dict[object, str]] = {}
        for key, value in requested(only):
            if key not in [*keys, *prefixed, ANY_AXIS]:
                raise unknown("key to select by", key, keys)
            axis = _axis_of(value) if key == ANY_AXIS else keys.get(key, key)
            self._wanted.setdefault(axis, set()).add(_comparable(value))

    def keep_methods(self, methods: list[PlannedMethod]) -> list[PlannedMethod]:
        """Keep the selected methods.

        A method that lacks an option has the value "none" for it.
        """
        for axis in _METHOD_AXES:
            methods = self.keep(axis, methods, attrgetter(axis))
        for name in option_names():
            methods = self.keep(f"option_{name}", methods, partial(_option, name))
        return methods

    def narrows_methods(self) -> bool:
        return any(axis in _METHOD_AXES or axis.startswith("option_") for axis in self._wanted)

    def keep(
        self, axis: str, items: Iterable[T], name: Callable[[T], Any] = lambda x: x
    ) -> list[T]:
        """The items whose ``name`` is among the values selected for an axis, if any are.

        It notes all the names that it sees, for :meth:`check_all_matched`.
        """
        if axis not in self._wanted:
            return list(items)
        names = [(item, name(item)) for item in items]
        self._offered.setdefault(axis, {}).update(
            {_comparable(n): NONE if n is None else str(n) for _, n in names}
        )
        return [item for item, n in names if _comparable(n) in self._wanted[axis]]

    def rules_out(self, parameters: Iterable[str]) -> bool:
        """Whether the selection needs a parameter that a kind with these ones lacks."""
        has = {f"parameter_{name}" for name in parameters}
        for axis, values in self._wanted.items():
            if axis.startswith("parameter_") and axis not in has and NONE not in values:
                return True
        return False

    def check_all_matched(self) -> None:
        """Raise InputError for a selected value that the suite does not have."""
        for axis, offered in self._offered.items():
            if unmatched := self._wanted[axis] - {*offered, NONE}:
                name = axis.partition("_")[2] or axis
                raise unknown(f"{name} in this suite", min(unmatched, key=str), offered.values())


def _option(name: str, method: PlannedMethod) -> object:
    return method.options.get(name)


def _axis_of(value: object) -> str:
    """Tell which axis a word belongs to.

    A bare word selects a problem kind, a solver or a scheme.
    """
    for axis, registry in (("problem", PROBLEMS), ("solver", SOLVERS)):
        if _comparable(value) in [entry.name.lower() for entry in registry]:
            return axis
    return "scheme"


def _comparable(value: object) -> object:
    return comparable(value.name if isinstance(value, DataFile) else value)
