"""Reading suite files, with the suites they include."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ByteSize, ConfigDict, Field, ValidationError

from symbench.arrays import count
from symbench.errors import InputError, unknown
from symbench.files.text import decode, read_bytes
from symbench.harness.plugins.loading import REGISTRIES
from symbench.harness.suite.syntax import CommaNumber, parse_suite
from symbench.solvers.options import OPTION_NAMES
from symbench.toml import TOML_BYTES

SuiteSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A built-in name, a path, or what a file would hold."""

_DEEPEST_INCLUDE = 100
"""Each level takes a part of Python's stack."""
_MOST_REPEATED = 10_000
"""Files, tables and plug-ins that come again because a file is included once more. A few short
files that each include the next many times would otherwise make millions."""

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the suites inside the package, and a checkout beside it.
BUILT_IN = (_PACKAGE if (_PACKAGE / "suites").is_dir() else _PACKAGE.parent) / "suites"


def not_boolean(value: Any) -> Any:
    """Refuse true and false as numbers. pydantic would take true for 1."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def option_names() -> list[str]:
    """The built-in options, and those that the components loaded now declare."""
    declared = (name for registry in REGISTRIES for entry in registry for name in entry.options)
    return list(dict.fromkeys([*OPTION_NAMES, *declared]))


def as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim <= 1:
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


T = TypeVar("T")
Many = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1)]
Whole = Annotated[int, BeforeValidator(not_boolean), Field(ge=0, lt=2**63)]
_Location = Annotated[str, BeforeValidator(lambda v: os.fspath(v) if isinstance(v, Path) else v)]
Positive = Annotated[Whole, Field(ge=1)]


def _resolve_seeds(value: Any) -> Any:
    if isinstance(value, CommaNumber):
        return value.resolve("seeds", lambda seed: count(seed, "a seed", 0))
    return value


class Settings(BaseModel):
    """The keys that a suite, and each of its problems, may set."""

    model_config = ConfigDict(extra="forbid")

    schemes: Many[str] | None = None
    metrics: Many[str] | None = None
    retractions: Many[str] | None = None
    solvers: Many[str] = ["bb"]
    seeds: Annotated[Many[Whole], BeforeValidator(_resolve_seeds)] = [0]
    repeats: Positive = 1
    threads: Positive = 1
    timeout: Annotated[float, BeforeValidator(not_boolean), Field(gt=0)] | None = None
    memory_limit: Annotated[ByteSize, Field(gt=0)] | None = None
    save: bool = False
    checkpoints: bool = False
    options: dict[str, Any] = {}

    def overridden_by(self, closer: "Settings") -> "Settings":
        """These settings, with the keys that ``closer`` sets explicitly taken from there.

        A suite gives either schemes, or metrics and retractions. So setting one clears the other.
        """
        given = closer.model_fields_set & set(Settings.model_fields)
        update = {name: getattr(closer, name) for name in given}
        if "schemes" in given and given & {"metrics", "retractions"}:
            raise InputError("give either schemes, or metrics and retractions, not both")
        if "schemes" in given:
            update |= {"metrics": None, "retractions": None}
        elif given & {"metrics", "retractions"}:
            update["schemes"] = None
        return self.model_copy(update={**update, "options": self.options | closer.options})


class _ProblemTable(Settings):
    model_config = ConfigDict(extra="allow")
    kind: str
    checkpoints: Any = None
    """A kind may have a parameter of this name, so only the planner can tell what it is."""


class _SuiteFile(Settings):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    description: str = ""
    include: Annotated[list[_Location], BeforeValidator(as_list)] = []
    plugins: Annotated[list[_Location], BeforeValidator(as_list)] = []
    problems: Annotated[list[_ProblemTable], BeforeValidator(as_list)] = []


@dataclass(frozen=True)
class Block:
    """One [[problems]] table, with the settings that it inherits filled in."""

    kind: str
    parameters: dict[str, Any]
    settings: Settings
    folder: Path
    where: str


@dataclass(frozen=True)
class Overridden:
    """A key or option that a file sets, and that has no effect on a suite that it includes."""

    path: Path
    include: str
    key: str
    value: Any


@dataclass(frozen=True)
class Suite:
    name: str
    description: str
    blocks: list[Block]
    plugins: list[Path]
    overridden: list[Overridden]
    files: list[Path]
    """The suite files that were read, apart from the built-in ones."""


def built_in_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("[a-z]*.toml"))}


def read_suite(suite: SuiteSource) -> Suite:
    if isinstance(suite, Mapping):
        path = Path("suite")
        with _within(path):
            file = validated(_SuiteFile, dict(suite))
        result = _Includes().expand(file, path, Settings(), ())
    elif isinstance(suite, str | os.PathLike):
        result = _Includes().read(_locate(os.fspath(suite), Path()), Settings(), ())
    else:
        raise InputError(f"a suite is a built-in name, a path or a dict, got {suite!r}")
    if not result.blocks:
        raise InputError(f"{result.name}: the suite has no [[problems]] table")
    return result


def validated(model: type[Settings], values: dict[str, Any]) -> Any:
    """Validate, with errors in the user's terms."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors()[0]
        if error["type"] == "extra_forbidden":
            if (key := error["loc"][-1]) in OPTION_NAMES:
                raise InputError(f"{key!r} is an option: put it under [options]") from None
            raise unknown("key", key, model.model_fields) from None
        # Users count tables from 1, as in "problems 2 seeds".
        place = " ".join(str(p + 1 if isinstance(p, int) else p) for p in error["loc"])
        raise InputError(f"{place}: {explain(failure)}") from None


def explain(failure: ValidationError) -> str:
    """pydantic's first complaint, worded to follow the name of the key."""
    error = failure.errors()[0]
    message = re.sub(r"^(Value error, |Input |Value )", "", error["msg"])
    return "is required" if error["type"] == "missing" else f"{message}, got {error['input']!r}"


def _locate(name: str, folder: Path, *, including: Path | None = None) -> Path:
    """The path of a suite that is named by a path from ``folder``, or by a built-in name.

    A user's file wins over a built-in suite, unless it is the file ``including`` that name.
    """
    path, is_word = folder / Path(name).expanduser(), re.fullmatch(r"[\w-]*", name)
    built_in = built_in_suites() if is_word else {}
    if name.lower() in built_in and (not path.is_file() or path.resolve() == including):
        return built_in[name.lower()]
    if is_word and not path.exists():
        raise unknown("suite", name, built_in)
    return path


@contextmanager
def _within(path: Path) -> Iterator[None]:
    """Put a file's path in front of any InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Includes:
    """Expands a suite with those that it includes. Each file is parsed once."""

    def __init__(self) -> None:
        self._files: dict[Path, _SuiteFile] = {}
        self._repeated = 0

    def read(self, path: Path, inherited: Settings, parents: tuple[Path, ...]) -> Suite:
        resolved = path.resolve()
        if resolved in parents:
            raise InputError(f"{path} includes itself")
        if len(parents) > _DEEPEST_INCLUDE:
            raise InputError(f"includes are nested more than {_DEEPEST_INCLUDE} deep")
        if resolved in self._files:
            self._count_repeat(self._files[resolved])
        else:
            data = read_bytes(path, limit=TOML_BYTES)
            with _within(path):
                self._files[resolved] = validated(_SuiteFile, parse_suite(decode(data)))
        return self.expand(self._files[resolved], path, inherited, parents)

    def _count_repeat(self, file: _SuiteFile) -> None:
        self._repeated += 1 + len(file.problems) + len(file.plugins)
        if self._repeated > _MOST_REPEATED:
            raise InputError(
                f"the includes repeat more than {_MOST_REPEATED:,} files and tables. Include each "
                "file once."
            )

    def expand(
        self, file: _SuiteFile, path: Path, inherited: Settings, parents: tuple[Path, ...]
    ) -> Suite:
        """Turn a file's contents into a suite.

        Files are found from the folder of ``path``, which also names the suite.
        """
        with _within(path):
            settings, blocks = inherited.overridden_by(file), list[Block]()
            overridden = list[Overridden]()
            plugins = [path.parent / Path(name).expanduser() for name in file.plugins]
            for name in file.include:
                location = _locate(name, path.parent, including=path.resolve())
                other = self.read(location, settings, (*parents, path.resolve()))
                blocks += other.blocks
                plugins += other.plugins
                overridden += other.overridden
                for key, value in _overridden(file, other.blocks).items():
                    overridden.append(Overridden(path, name, key, value))
            for number, table in enumerate(file.problems, 1):
                blocks.append(_block(table, settings, path, number))
        files = [read for read in self._files if read.parent != BUILT_IN.resolve()]
        return Suite(file.name or path.stem, file.description, blocks, plugins, overridden, files)


def _block(table: _ProblemTable, inherited: Settings, path: Path, number: int) -> Block:
    parameters = dict(table.model_extra or {})
    if "checkpoints" in table.model_fields_set:
        # Treat it as a parameter for now. The planner moves it back if the kind has no such one.
        parameters["checkpoints"] = table.checkpoints
        table = table.model_copy()
        table.model_fields_set.remove("checkpoints")
    where = f"{path}: problem {number}"
    return Block(table.kind, parameters, inherited.overridden_by(table), path.parent, where)


def _overridden(file: Settings, included: list[Block]) -> dict[str, Any]:
    """The keys and options that a file sets, but that an included suite gives another value."""
    keys = file.model_fields_set & Settings.model_fields.keys() - {"options"}
    given = file.model_dump(include=keys) | file.options
    used = [block.settings.model_dump(include=keys) | block.settings.options for block in included]
    return {
        key: value
        for key, value in given.items()
        if any(as_list(table[key]) != as_list(value) for table in used)
    }
