"""A problem's parameters: from a suite's values to checked grid axes, and back to a label."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING
from functools import partial
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from symbench.arrays import Operator, real_operator, rounding_of
from symbench.errors import InputError, choose, unknown
from symbench.files import digest, read_numbered
from symbench.files.triplets import Numbering, counted_from_zero, first_index
from symbench.harness.suite.file import Settings, as_list, explain, option_names
from symbench.harness.suite.syntax import CommaNumber
from symbench.problems.base import DataFile, Problem, defaults
from symbench.problems.reduction import (
    ParameterTable,
    model_parameters,
    parameter_table,
    table_names,
)

_FILE_KEYS = ("path", "variable", "decimal", "header", "index", "triplets")


class ParameterReader:
    """Converts parameter values. A file that a suite names many times is read once."""

    def __init__(self) -> None:
        self._files: dict[str, DataFile] = {}
        self.paths: set[Path] = set()
        """The files that have been read."""
        # By the id of a file of triplets, since files with equal numbers may count differently.
        self._numberings: dict[int, Numbering] = {}
        self._from_zero: dict[int, DataFile] = {}

    def axes(
        self, kind: type[Problem], given: Mapping[str, Any], folder: Path
    ) -> dict[str, list[Any]]:
        """The values of every parameter, defaults included."""
        known, types = defaults(kind), get_type_hints(kind)
        for name in given:
            if name in option_names() and name not in known:
                raise InputError(f"{name!r} is an option: write options = {{ {name} = ... }}")
            if name not in known:
                raise unknown("key", name, [*known, *Settings.model_fields])
        axes = {}
        for name, default in known.items():
            if name not in given and default is MISSING:
                raise InputError(f"{name} is required")
            if isinstance(default, np.ndarray):
                raise InputError(f"{name} has an array for its default. Make that a list.")
            if name not in given:
                axes[name] = [default]
                continue
            value = given[name]
            if isinstance(value, CommaNumber):
                value = value.resolve(name, partial(self._try, kind, given, folder, name))
            if name in table_names(kind):
                tables = as_list(value) or [value]
                axes[name] = [self._table(kind, name, table, folder) for table in tables]
            else:
                axes[name] = self._axis(name, value, types[name], folder)
        return axes

    def with_one_numbering(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Make all of one problem's triplet files count their indices from the same number.

        A file in which neither 0 nor n occurs does not show where it starts, so the others decide.
        """
        files = [file for file in _files_in(parameters.values()) if id(file) in self._numberings]
        model = [self._numberings[id(file)] for file in files]
        return {name: self._renumbered(value, model) for name, value in parameters.items()}

    def _renumbered(self, value: Any, model: list[Numbering]) -> Any:
        """A parameter's value, with its triplet files counted as those in ``model`` are."""
        if model and type(value) is tuple:
            return tuple(self._renumbered(item, model) for item in value)
        if model and isinstance(value, ParameterTable):
            return ParameterTable({n: self._renumbered(item, model) for n, item in value.items()})
        numbering = self._numberings.get(id(value))
        if numbering is None or numbering.lowest == 0:
            return value
        try:
            if first_index(numbering, model) == 1:
                return value
        except InputError as error:
            raise InputError(f"{value.name}: {error}") from None
        if id(value) not in self._from_zero:
            matrix = counted_from_zero(value.matrix, numbering)
            self._from_zero[id(value)] = _data_file(value.name, matrix, matrix)
        return self._from_zero[id(value)]

    def _axis(self, name: str, given: object, annotation: Any, folder: Path) -> list[Any]:
        """The converted values that a suite gives for one parameter. Each makes an instance."""
        values = as_list(given)
        if not values:
            raise InputError(f"{name} is an empty list")
        if get_origin(annotation) in (tuple, list) and not isinstance(values[0], list):
            values = [values]  # The parameter is a list itself. Its axis is a list of lists.
        return [self.convert(name, value, annotation, folder) for value in values]

    def _table(self, kind: type[Problem], name: str, given: object, folder: Path) -> ParameterTable:
        """Convert the values in ``train`` or ``test`` as those of the parameters that they name."""
        table, types = parameter_table(name, given, model_parameters(kind)), get_type_hints(kind)
        for key, values in table.items():
            table[key] = tuple(self._axis(f"{name}.{key}", values, types[key], folder))
        return table

    def _try(
        self,
        kind: type[Problem],
        given: Mapping[str, object],
        folder: Path,
        name: str,
        value: object,
    ) -> None:
        """Raise InputError if the parameter ``name`` cannot have this value.

        The kind's own checks decide, so it is made once, with the first value of every other
        parameter.
        """
        plain = {n: value for n, value in given.items() if not isinstance(value, CommaNumber)}
        axes = self.axes(kind, plain | {name: value}, folder)
        kind(**self.with_one_numbering({key: values[0] for key, values in axes.items()}))

    def convert(self, name: str, value: Any, kind: Any, folder: Path) -> Any:
        """Check a suite's value against the parameter's type ``kind``, and convert it to that."""
        if get_origin(kind) is tuple and DataFile in get_args(kind):
            return tuple(self._file(name, item, folder) for item in as_list(value))
        options = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
        if DataFile in options:
            return self._file(name, value, folder)
        if get_origin(kind) is Literal and all(isinstance(a, str) for a in get_args(kind)):
            return choose(name, value, get_args(kind))
        words = [
            choice
            for option in options
            if get_origin(option) is Literal
            for choice in get_args(option)
        ]
        if isinstance(value, str) and words and str not in options:
            return choose(name, value, words)
        if isinstance(value, bool) and bool not in options:
            raise InputError(f"{name} should not be true or false")
        try:
            return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
        except ValidationError as failure:
            raise InputError(f"{name} {explain(failure)}") from None
        except PydanticUserError:
            raise InputError(f"{name} has the type {kind}, which a suite cannot give") from None

    def _file(self, name: str, value: Any, folder: Path) -> DataFile:
        """A parameter's data, from an array, a path, or a table with a path and options."""
        if getattr(value, "ndim", 0):  # An array, a sparse matrix or a table.
            matrix = real_operator(value, name).copy()
            if hasattr(value, "coordinates"):
                matrix.coordinates = value.coordinates
            return _data_file(f"array-{digest(matrix)[:6]}", matrix, value)
        table = dict(value) if isinstance(value, dict) else {"path": value}
        for key in table:
            if key not in _FILE_KEYS:
                raise unknown(f"key of {name}", key, _FILE_KEYS)
        if not isinstance(location := table.pop("path", None), str | os.PathLike):
            raise InputError(f"{name} must be a path, or a table with a path, got {value!r}")
        path = folder / Path(location).expanduser()
        key = repr([path.resolve(), sorted(table.items())])
        if key not in self._files:
            matrix, numbering = read_numbered(path, **table)
            label = f"{path.name}:{table['variable']}" if "variable" in table else path.name
            self._files[key] = _data_file(label, matrix, matrix)
            self.paths.add(path.resolve())
            if numbering:
                self._numberings[id(self._files[key])] = numbering
        return self._files[key]


def _files_in(values: Iterable[object]) -> Iterator[DataFile]:
    for value in values:
        if isinstance(value, DataFile):
            yield value
        elif isinstance(value, ParameterTable):
            yield from _files_in(value.values())
        elif isinstance(value, tuple):
            yield from _files_in(value)


def _data_file(name: str, matrix: Operator, source: object) -> DataFile:
    plain = np.asarray(matrix) if isinstance(matrix, np.ndarray) else matrix
    return DataFile(name, digest(plain), plain, rounding_of(source))


def identity(values: object) -> str:
    """A canonical text for hashing, with files by content."""
    return json.dumps(values, sort_keys=True, default=lambda v: getattr(v, "digest", repr(v)))


def describe(values: Mapping[str, Any]) -> str:
    """JSON for the runs table. An infinite limit, which JSON cannot hold, becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, DataFile):
            return {"name": value.name, "digest": value.digest}
        return repr(value)

    finite = {name: None if v == float("inf") else v for name, v in values.items()}
    return json.dumps(finite, default=plain, ensure_ascii=False)


def as_stored(values: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters or options as a reader of the store gets them."""
    return json.loads(describe(values))


def shown_parameters(problem: Problem) -> dict[str, Any]:
    """The parameters that name an instance: the sizes, and whatever differs from the default."""
    usual = defaults(type(problem))
    shown = {n: v for n, v in problem.parameters().items() if n in ("n", "k") or v != usual[n]}
    sizes_first = {name: shown[name] for name in ("n", "k") if name in shown}
    return sizes_first | shown


def instance_label(kind: str, shown: Mapping[str, Any]) -> str:
    """Name an instance, as in "spsd n=100 k=5"."""
    return " ".join([kind, *(f"{name}={_short(value)}" for name, value in shown.items())])


def _short(value: object) -> str:
    if isinstance(value, ParameterTable):
        return ";".join(f"{name}:{_short(values)}" for name, values in value.items())
    if isinstance(value, tuple | list):
        return ",".join(map(_short, value))
    if isinstance(value, DataFile):
        return value.name
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0")
