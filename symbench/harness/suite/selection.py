"""--set and --only: overriding a suite's values, and narrowing its axes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from symbench.errors import InputError, unknown
from symbench.harness.suite.file import Block, Settings, as_list, option_names, validated
from symbench.problems.base import PROBLEMS, DataFile, defaults
from symbench.solvers.search import SOLVERS

T = TypeVar("T")
AXES = ("problem", "scheme", "metric", "retraction", "solver", "seed")
ANY_AXIS = "*"


def override(blocks: list[Block], overrides: Mapping[str, Any]) -> list[Block]:
    """Apply KEY or KIND.KEY, where KEY is a setting, an option or a problem's parameter."""
    for key, value in overrides.items():
        scope, _, name = key.replace("options.", "").rpartition(".")
        kind = PROBLEMS[scope].name if scope else None
        changed = [
            _override(block, name, value) if kind in (None, block.kind) else None
            for block in blocks
        ]
        if kind and all(block.kind != kind for block in blocks):
            raise InputError(f"cannot set {key}: the suite has no problem of kind {kind!r}")
        if not any(changed):
            parameters = [p for block in blocks for p in defaults(PROBLEMS[block.kind].component)]
            raise unknown(
                "key to set", name, [*parameters, *Settings.model_fields, *option_names()]
            )
        blocks = [new or old for new, old in zip(changed, blocks, strict=True)]
    return blocks


def _override(block: Block, name: str, value: Any) -> Block | None:
    kind = PROBLEMS[block.kind].component
    if name in defaults(kind):
        if "DataFile" in str(get_type_hints(kind)[name]):
            value = [_from_working_directory(item) for item in as_list(value)]
        return replace(block, parameters=block.parameters | {name: value})
    if name in option_names():
        name, value = "options", {name: value}
    if name in Settings.model_fields:
        return replace(block, settings=block.settings.under(validated(Settings, {name: value})))
    return None


def _from_working_directory(file: Any) -> Any:
    if isinstance(file, dict) and "path" in file:
        return file | {"path": _from_working_directory(file["path"])}
    return str(Path(file).expanduser().absolute()) if isinstance(file, str | Path) else file


class Selection:
    """Values to keep, by axis. Several values of one axis are alternatives; axes all apply."""

    def __init__(self, only: Mapping[str, Any], kinds: Iterable[str]) -> None:
        kinds = set(kinds)
        known = [*AXES, *(name for kind in kinds for name in defaults(PROBLEMS[kind].component))]
        self._wanted: dict[str, set[Any]] = {}
        self._offered: dict[str, dict[Any, str]] = {}
        for key, values in only.items():
            key = {"kind": "problem", **{f"{axis}s": axis for axis in AXES}}.get(key, key)
            if key not in [*known, ANY_AXIS]:
                raise unknown("key to select by", key, known)
            for value in as_list(values):
                axis = _axis_of(value) if key == ANY_AXIS else key
                self._wanted.setdefault(axis, set()).add(_comparable(value))

    def keep(
        self, axis: str, items: Iterable[T], name: Callable[[T], Any] = lambda x: x
    ) -> list[T]:
        if axis not in self._wanted:
            return list(items)
        names = [(item, name(item)) for item in items]
        self._offered.setdefault(axis, {}).update(
            {_comparable(n): str(n) for _, n in names if n is not None}
        )
        return [item for item, n in names if _comparable(n) in self._wanted[axis]]

    def needs(self, parameters: Iterable[str]) -> bool:
        """Whether it selects by a parameter that is not among these."""
        return bool(set(self._wanted) - {*AXES, *parameters})

    def check_all_matched(self) -> None:
        for axis, offered in self._offered.items():
            if unmatched := self._wanted[axis] - set(offered):
                raise unknown(f"{axis} in this suite", min(unmatched, key=str), offered.values())


def _axis_of(value: Any) -> str:
    """A bare word selects a problem kind, a solver or a scheme."""
    for axis, registry in (("problem", PROBLEMS), ("solver", SOLVERS)):
        if _comparable(value) in [entry.name.lower() for entry in registry]:
            return axis
    return "scheme"


def _comparable(value: Any) -> Any:
    value = value.name if isinstance(value, DataFile) else value
    if isinstance(value, str):
        return value.lower()
    return value if isinstance(value, int | float) else repr(value)
