"""What a run is, as data: its instance and its method. Names are made from that, and never parsed.

Two runs have the same name only if they have the same identity.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.registry import Entry
from symbench.results.store.frames import first_rows, for_each_distinct, group_numbers, objects
from symbench.results.store.record import (
    BLACK_BOX,
    DIRECT_SOLVER,
    method_name,
    value_key,
    without_file_names,
)
from symbench.results.store.versions import Versions
from symbench.solvers.options import BUDGET
from symbench.wording import natural_order

Value = str | float | bool | None
Settings = tuple[tuple[str, Value], ...]
"""Options or parameters, each with its value."""

_FIRST = [
    "CayleyC",
    "CayleyE",
    "QGeoC",
    "QGeoE",
    "SRC",
    "SRE",
    "CayleyW",
    "QGeoW",
    "SRW",
    "CayleyG",
    "QGeoG",
    "SRG",
]
"""These schemes come first in every table and legend."""
_METHOD_PARTS = ["scheme", "metric", "retraction", "solver"]
Id = TypeVar("Id", "InstanceId", "MethodId")


@dataclass(frozen=True)
class InstanceId:
    """A kind of problem with all its parameters. With a seed, it is one problem."""

    kind: str
    text: str
    """The ``instance`` in its newest row, which shows the sizes and what is not a default."""
    parameters: str
    """The parameters in the instance's newest row, as JSON."""
    age: int
    """1 if the problem has been edited since."""
    key: str = ""
    """The ``instance_id``."""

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
    is_outside: bool = False
    """Whether it comes from someone else's results."""
    line: object = None
    """Tells it from the methods of other stores, whatever their labels."""

    @property
    def base(self) -> "MethodId":
        """What all the settings of a swept method have in common."""
        return replace(self, settings=())

    def keeping(self, options: set[str]) -> "MethodId":
        """This method with only some of its settings."""
        return replace(self, settings=tuple(pair for pair in self.settings if pair[0] in options))

    @property
    def variant(self) -> str:
        """What tells it from the other methods of its scheme and solver."""
        return format_settings(self.settings) + suffix((), self.label) + _earlier(self.age)

    def __str__(self) -> str:
        name = method_name(self.scheme, self.solver)
        return name + suffix(self.settings, self.label) + _earlier(self.age)


@dataclass(frozen=True)
class Identities:
    instance: pd.Series
    """The name of each run's instance."""
    method: pd.Series
    instances: dict[str, InstanceId]
    """The instances by name, in reading order."""
    methods: dict[str, MethodId]


def identify(runs: pd.DataFrame, versions: Versions) -> Identities:
    """Name the instance and the method of each of a store's ``runs``, which come oldest first."""
    instance_of_run, instances = _instances(runs, versions)
    method_of_run, methods = _methods(runs, instance_of_run, versions)
    instance_names, method_names = unique_names(instances), unique_names(methods)
    by_instance = sorted(instance_names.items(), key=lambda item: natural_order(item[1]))
    by_method = sorted(
        method_names.items(), key=lambda item: reading_order(item[0].scheme, item[1])
    )

    def column(ids: list[Id], names: dict[Id, str], places: Array) -> pd.Series:
        return objects(np.array([names[each] for each in ids], object)[places], runs.index)

    return Identities(
        column(instances, instance_names, instance_of_run),
        column(methods, method_names, method_of_run),
        {name: instance for instance, name in by_instance},
        {name: method for method, name in by_method},
    )


def built_in_parts(
    scheme: str, metric: str | None, retraction: str | None, solver: str
) -> list[Entry[Any] | None]:
    """The components of a row's method, with None for each that is not symbench's own."""
    # These are slow to load, and most readers of a store do without.
    from symbench.manifold.metrics import METRICS
    from symbench.manifold.retractions import RETRACTIONS
    from symbench.solvers.methods import METHODS
    from symbench.solvers.search import SOLVERS

    if solver in (DIRECT_SOLVER, BLACK_BOX):
        return [METHODS.built_in().get(scheme)] if solver == BLACK_BOX else []
    named = (metric, METRICS), (retraction, RETRACTIONS), (solver, SOLVERS)
    return [registry.built_in().get(name) for name, registry in named if name]


def swept_by_family(
    by_instance: Iterable[Iterable[tuple[str, str, str | None]]],
) -> dict[tuple[str, str], set[str]]:
    """By scheme and solver, the options that have several values on some instance.

    Each instance gives the scheme, the solver and the stored ``options`` of each of its methods.
    """
    swept: dict[tuple[str, str], set[str]] = defaultdict(set)
    for methods in by_instance:
        entries = defaultdict(list)
        for scheme, solver, options in methods:
            entries[scheme, solver].append(parse_settings(options))
        for family, found in entries.items():
            swept[family] |= set(_varying(found)) - set(BUDGET)
    return swept


def settings_among(options: str | None, swept: set[str]) -> Settings:
    return tuple((name, value) for name, value in parse_settings(options).items() if name in swept)


def family_names(instances: Mapping[str, InstanceId], sizes: set[str]) -> dict[str, str]:
    """For each instance, a name that it shares with those that differ from it only in ``sizes``."""
    of_kind = defaultdict(list)
    for instance in instances.values():
        of_kind[instance.kind].append(parse_settings(instance.parameters))
    named = {kind: {*_varying(entries), "n"} - sizes for kind, entries in of_kind.items()}
    families = {}
    for name, instance in instances.items():
        kind, values = instance.kind, json.loads(instance.parameters or "{}")
        shown = [
            pair for pair in parse_settings(instance.parameters).items() if pair[0] in named[kind]
        ]
        rest = {key: value for key, value in values.items() if key not in sizes}
        text = " ".join([kind, *(format_settings([pair]) for pair in shown)])
        families[name] = InstanceId(kind, text, json.dumps(rest), instance.age)
    names = unique_names(list(families.values()))
    return {name: names[family] for name, family in families.items()}


def varying_columns(runs: pd.DataFrame, *, constant_too: bool = False) -> pd.DataFrame:
    """A column option_NAME or parameter_NAME for each that has several values in ``runs``."""
    columns = {}
    for prefix, source in (("option", "options"), ("parameter", "parameters")):
        codes, texts = pd.factorize(runs[source].fillna("{}"))
        entries = [parse_settings(text) for text in texts]
        every = dict.fromkeys(name for entry in entries for name in entry)
        for name in every if constant_too else _varying(entries):
            values = pd.Series([entry.get(name) for entry in entries])
            columns[f"{prefix}_{name}"] = values.take(codes).set_axis(runs.index)
    return pd.DataFrame(columns, index=runs.index)


@lru_cache(maxsize=4096)
def parse_settings(text: str | None) -> Mapping[str, Value]:
    """Parse the JSON in a row's ``options`` or ``parameters``, with one plain value for each name.

    A data file becomes its name, and a list stays JSON text, so that every value can be hashed.
    """

    def plain(value: Any) -> Value:
        if isinstance(value, dict) and "digest" in value:
            return str(value["name"])
        return json.dumps(value) if isinstance(value, list | dict) else value

    return {name: plain(value) for name, value in json.loads(text or "{}").items()}


def reading_order(scheme: str | None, name: str) -> tuple[int, list[tuple[str, float]]]:
    """A key that sorts the built-in schemes first, and then the other methods by name."""
    place = _FIRST.index(scheme) if scheme in _FIRST else len(_FIRST)
    return place, natural_order(name)


def format_settings(settings: Iterable[tuple[str, Value]]) -> str:
    """Write names with their values, as in "rho=2, memory=10"."""
    return ", ".join(f"{name}={value}" for name, value in settings)


def suffix(settings: Settings, label: str | None) -> str:
    """What follows a method's or a component's name, as in " (rho=2) [v1]"."""
    return (f" ({format_settings(settings)})" if settings else "") + (
        f" [{label}]" if label else ""
    )


def _instances(runs: pd.DataFrame, versions: Versions) -> tuple[Array, list[InstanceId]]:
    """Find the different instances, and for each run the index of its own.

    Runs with one ``instance_id`` can still be of different instances: if the default of a parameter
    was edited, which the id leaves out, or if the kind's code was.
    """
    seen: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def variant(key: str, parameters: str | None) -> int:
        """Number the conflicting sets of parameters that one id has. A new parameter is none."""
        values = _keys_of(without_file_names(json.loads(parameters or "{}")))
        for place, earlier in enumerate(seen[key]):
            if all(earlier.get(name, value) == value for name, value in values.items()):
                earlier |= values
                return place
        seen[key].append(values)
        return len(seen[key]) - 1

    keys = runs[["instance_id"]]
    keys = keys.assign(variant=for_each_distinct(runs[["instance_id", "parameters"]], variant, int))
    ages = versions.instance_ages(runs, group_numbers(keys))
    places = group_numbers(keys.assign(age=ages))
    newest = runs[["problem", "instance", "parameters"]].assign(age=ages, key=keys["instance_id"])
    newest = newest.iloc[_last_rows(places)]
    return places, [InstanceId(*row) for row in newest.itertuples(index=False)]


def _methods(
    runs: pd.DataFrame, instances: Array, versions: Versions
) -> tuple[Array, list[MethodId]]:
    """Find the different methods, and for each run the index of its own.

    Each ``method_id`` is a method, in each version of its code. Its name shows only the options
    that are swept, and not those that merely differ between instances, as a kind's defaults do.
    """
    rows = runs[["method_id", "source", *_METHOD_PARTS, "label", "options"]]
    rows = rows.assign(age=versions.method_ages(runs))
    places = group_numbers(rows[["method_id", "source", "age"]])
    newest = list(rows.iloc[_last_rows(places)].itertuples())
    on_instance = pd.DataFrame({"instance": instances, "place": places}).drop_duplicates()
    # Each set of methods that have run on one instance. Most instances have the same set.
    together = {frozenset(group) for _, group in on_instance.groupby("instance")["place"]}
    swept = swept_by_family(
        [(newest[place].scheme, newest[place].solver, newest[place].options) for place in group]
        for group in together
    )

    spellings: dict[object, Settings] = {}

    def method(row: Any) -> MethodId:
        settings = settings_among(row.options, swept[row.scheme, row.solver])
        # A pack hides paths in options. A value and its hidden form get one spelling.
        settings = spellings.setdefault(json.dumps(_keys_of(dict(settings))), settings)
        label = ", ".join(filter(None, [row.label, row.source])) or None
        parts = row.scheme, row.solver, row.metric, row.retraction
        return MethodId(*parts, settings, label, row.age, line=value_key(row.source))

    return places, list(map(method, newest))


def _keys_of(value: Any) -> Any:
    """Options or parameters with each text replaced by its ``value_key``, for comparing them."""
    if isinstance(value, dict):
        return {name: _keys_of(item) for name, item in value.items()}
    return list(map(_keys_of, value)) if isinstance(value, list) else value_key(value)


def _last_rows(numbers: Array) -> Array:
    """Where each of the numbers from 0 up occurs last."""
    return len(numbers) - 1 - first_rows(numbers[::-1])


def _varying(entries: Iterable[Mapping[str, Value]]) -> list[str]:
    """The names that have more than one value among these dicts."""
    values = defaultdict(set)
    for entry in entries:
        for name, value in entry.items():
            values[name].add(value_key(value))
    return [name for name, found in values.items() if len(found) > 1]


def unique_names(ids: list[Id]) -> dict[Id, str]:
    """Give each identity a name of its own.

    Identities that would read alike, such as two files of one name, are numbered.
    """
    names = {each: str(each) for each in dict.fromkeys(ids)}
    total, seen = Counter(names.values()), Counter[str]()
    for each, name in names.items():
        if total[name] > 1:
            seen[name] += 1
            names[each] = f"{name} #{seen[name]}"
    return names


def _earlier(age: int) -> str:
    """What follows the name of a method or an instance whose code has been edited since."""
    if age == 0:
        return ""
    return " (earlier code)" if age == 1 else f" (earlier code {age})"
