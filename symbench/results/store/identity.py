"""What a run is, as data: its instance and its method. Names are made from that, and never parsed.

Two runs have the same name only if they have the same identity.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

import pandas as pd

from symbench.results.store.record import method_name
from symbench.results.store.versions import Versions
from symbench.solvers.options import BUDGET
from symbench.wording import natural_order

Value = str | float | bool | None
Settings = tuple[tuple[str, Value], ...]
"""Options or parameters, each with its value."""

_FIRST = ["CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE", "CayleyW", "QGeoW", "SRW"]
"""These schemes come first in every table and legend."""


@dataclass(frozen=True)
class InstanceId:
    """A kind of problem with all its parameters. With a seed, it is one problem."""

    kind: str
    text: str
    """The stored ``instance``, which shows the sizes and the parameters that are not defaults."""
    parameters: str
    """All of them as JSON, with each file's digest."""
    age: int
    """1 if the problem has been edited since."""

    def __str__(self) -> str:
        return self.text + _earlier(self.age)


@dataclass(frozen=True)
class MethodId:
    """A way to solve problems. The budget is no part of it."""

    scheme: str
    solver: str
    metric: str | None = None
    retraction: str | None = None
    settings: Settings = ()
    """The options that are swept: those with several values on one instance."""
    label: str | None = None
    age: int = 0
    """How many later versions of its code have runs in the store."""

    @property
    def base(self) -> "MethodId":
        """What all the settings of a swept method have in common."""
        return replace(self, settings=())

    @property
    def variant(self) -> str:
        """What tells it from the other methods of its scheme and solver."""
        return spelled(self.settings) + suffix((), self.label) + _earlier(self.age)

    def __str__(self) -> str:
        name = method_name(self.scheme, self.solver)
        return name + suffix(self.settings, self.label) + _earlier(self.age)


@dataclass(frozen=True)
class Identities:
    instance: pd.Series
    """The name of each run's instance."""
    method: pd.Series
    instances: dict[str, InstanceId]
    """By name, in reading order."""
    methods: dict[str, MethodId]


def identify(runs: pd.DataFrame, versions: Versions) -> Identities:
    """Find and name the instance and the method of each of a store's ``runs``."""
    text = runs.astype(dict.fromkeys(_TEXTS, object))[_TEXTS]
    text = text.where(text.notna(), None)
    text["family"] = list(zip(text["scheme"], text["solver"], strict=True))
    instances = [
        InstanceId(*row)
        for row in zip(
            *(text[name] for name in ("problem", "instance", "parameters")),
            versions.instance_ages(runs),
            strict=True,
        )
    ]
    swept = _swept_options(text)
    methods = [
        MethodId(
            *(row.scheme, row.solver, row.metric, row.retraction),
            tuple((n, v) for n, v in opened(row.options).items() if n in swept[row.family]),
            *(row.label, age),
        )
        for row, age in zip(text.itertuples(), versions.method_ages(runs), strict=True)
    ]
    instance_names, method_names = _unique_names(instances), _unique_names(methods)
    by_instance = sorted(instance_names.items(), key=lambda item: natural_order(item[1]))
    by_method = sorted(
        method_names.items(), key=lambda item: reading_order(item[0].scheme, item[1])
    )
    return Identities(
        pd.Series([instance_names[own] for own in instances], runs.index, str),
        pd.Series([method_names[own] for own in methods], runs.index, str),
        {name: own for own, name in by_instance},
        {name: own for own, name in by_method},
    )


def family_names(instances: Mapping[str, InstanceId], sizes: set[str]) -> dict[str, str]:
    """For each instance, a name that it shares with those that differ from it only in ``sizes``."""
    of_kind = defaultdict(list)
    for own in instances.values():
        of_kind[own.kind].append(opened(own.parameters))
    named = {kind: {*_varying(entries), "n"} - sizes for kind, entries in of_kind.items()}
    families = {}
    for name, own in instances.items():
        shown = [(n, v) for n, v in opened(own.parameters).items() if n in named[own.kind]]
        rest = {n: v for n, v in json.loads(own.parameters or "{}").items() if n not in sizes}
        text = " ".join([own.kind, *(spelled([pair]) for pair in shown)])
        families[name] = InstanceId(own.kind, text, json.dumps(rest), own.age)
    names = _unique_names(list(families.values()))
    return {name: names[family] for name, family in families.items()}


def varying_columns(runs: pd.DataFrame) -> pd.DataFrame:
    """A column option_NAME or parameter_NAME for each that has several values in ``runs``."""
    columns = {}
    for prefix, source in (("option", "options"), ("parameter", "parameters")):
        codes, texts = pd.factorize(runs[source].fillna("{}"))
        entries = [opened(text) for text in texts]
        for name in _varying(entries):
            values = pd.Series([entry.get(name) for entry in entries])
            columns[f"{prefix}_{name}"] = values.take(codes).set_axis(runs.index)
    return pd.DataFrame(columns, index=runs.index)


@lru_cache(maxsize=4096)
def opened(text: str | None) -> Mapping[str, Value]:
    """The ``options`` or ``parameters`` of a row. A file is its name, and a list is JSON text."""

    def plain(value: Any) -> Value:
        if isinstance(value, dict) and "digest" in value:
            return str(value["name"])
        return json.dumps(value) if isinstance(value, list | dict) else value

    return {name: plain(value) for name, value in json.loads(text or "{}").items()}


def reading_order(scheme: str | None, name: str) -> tuple[int, list[tuple[str, int]]]:
    """A sorting key for the method of this scheme and name."""
    return _FIRST.index(scheme) if scheme in _FIRST else len(_FIRST), natural_order(name)


def spelled(settings: Iterable[tuple[str, Value]]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings)


def suffix(settings: Settings, label: str | None) -> str:
    """What follows a method's or a component's name, as in " (rho=2) [v1]"."""
    return (f" ({spelled(settings)})" if settings else "") + (f" [{label}]" if label else "")


_TEXTS = [
    "problem",
    "instance",
    "parameters",
    "scheme",
    "solver",
    "metric",
    "retraction",
    "options",
    "label",
]
Id = TypeVar("Id", InstanceId, MethodId)


def _swept_options(text: pd.DataFrame) -> dict[tuple[str, str], set[str]]:
    """For each scheme and solver, the options that have several values on any one instance.

    An option that only differs between instances, as a kind's defaults do, makes no new method.
    """
    entries = defaultdict(list)
    for row in text.drop_duplicates().itertuples():
        entries[row.family, row.instance, row.parameters].append(opened(row.options))
    swept: dict[tuple[str, str], set[str]] = defaultdict(set)
    for (family, *_), options in entries.items():
        swept[family] |= set(_varying(options)) - set(BUDGET)
    return swept


def _varying(entries: Iterable[Mapping[str, Value]]) -> list[str]:
    values = defaultdict(set)
    for entry in entries:
        for name, value in entry.items():
            values[name].add(value)
    return [name for name, own in values.items() if len(own) > 1]


def _unique_names(ids: list[Id]) -> dict[Id, str]:
    """Give each identity a name of its own.

    Identities that would read alike, such as two files of one name, are numbered.
    """
    names = {own: str(own) for own in dict.fromkeys(ids)}
    total, seen = Counter(names.values()), Counter[str]()
    for own, name in names.items():
        if total[name] > 1:
            seen[name] += 1
            names[own] = f"{name} #{seen[name]}"
    return names


def _earlier(age: int) -> str:
    return "" if not age else " (earlier code)" if age == 1 else f" (earlier code {age})"
