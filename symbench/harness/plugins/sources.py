"""A plug-in's source and data files: finding them, and importing from a copy of them."""

import atexit
import importlib.abc
import importlib.util
import os
import shutil
import site
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from symbench.errors import InputError
from symbench.fingerprints.imports import ANY_MODULE, imported_names
from symbench.fingerprints.source import package_files, read_leniently
from symbench.harness.folders import CarriedFile, files_under, has_hash, read_smallest
from symbench.harness.guard import SCRATCH

_CODE_SUFFIXES = {".py", ".pyi", ".pyc", ".so", ".pyd", ".dylib", ".dll"}
"""Python travels as source. A compiled part may not suit another machine."""

PackageData = dict[str, CarriedFile]
"""By the path from the package's name on, such as ``mine/tables/steps.txt``."""


@dataclass(frozen=True)
class Source:
    text: str
    path: Path


Sources = dict[str, Source]
"""By module name. A package's own code is under ``name.__init__``."""


def top_level(name: str) -> str:
    return name.partition(".")[0]


def file_name(module: str, source: Source) -> str:
    """A source's path from its package's name on. It is the same on every machine."""
    return "/".join([*module.split(".")[:-1], source.path.name])


def package_folders(sources: Sources) -> list[tuple[str, Path]]:
    """Each top-level package's name and folder. A namespace package may have several."""
    folders = set()
    for module, source in sources.items():
        depth = module.count(".")  # The module a.b.c is two folders deep, in a/b/c.py.
        if depth:
            folders.add((top_level(module), source.path.parents[depth - 1]))
    return sorted(folders)


def read_module(top: str, beside: Path | None = None, *, installed: bool = False) -> Sources:
    """The source of a top-level module or package, or nothing if there is none.

    It is also looked for in the folder ``beside``. A library, which is anything in site-packages,
    is read only with ``installed``.
    """
    spec = _find(top, beside)
    if spec is None or (_is_library(spec) and not installed):
        return {}
    files: dict[str, Path] = {}
    for folder in spec.submodule_search_locations or []:
        files |= package_files(top, Path(folder))
    if not files and (spec.origin or "").endswith(".py"):
        files = {top: Path(str(spec.origin))}
    return {name: Source(read_leniently(path), path) for name, path in files.items()}


def with_helpers(sources: Sources, beside: Path | None = None, more: Iterable[str] = ()) -> Sources:
    """Add the user's own modules that these import, anywhere and at any depth, and ``more``."""
    sources, seen = dict(sources), {"symbench", "__main__", *map(top_level, sources)}
    waiting = [*map(top_level, more), *_imported(sources)]
    while waiting:
        if (top := waiting.pop()) not in seen:
            seen.add(top)
            found = read_module(top, beside)
            sources |= found
            waiting += _imported(found)
    return dict(sorted(sources.items()))


def _imported(sources: Sources) -> set[str]:
    """The top-level modules that these sources import."""
    names = (name for key, source in sources.items() for name in imported_names(key, source.text))
    return set(map(top_level, names)) - {ANY_MODULE}


def _find(top: str, beside: Path | None) -> ModuleSpec | None:
    """Find a module's source.

    A library comes first, so that no stray file hides one. Then a file beside the plug-in.
    """
    if not top or top in sys.stdlib_module_names:
        return None
    try:
        spec = importlib.util.find_spec(top)
    except (ValueError, ImportError):
        spec = None
    if spec and isinstance(spec.loader, _TextLoader):
        # That is our copy of a plug-in that is already loaded. Find the real file.
        spec = PathFinder.find_spec(top)
    if beside and not (spec and _is_library(spec)):
        PathFinder.invalidate_caches()
        return PathFinder.find_spec(top, [str(beside)]) or spec
    return spec


def _is_library(spec: ModuleSpec) -> bool:
    """Whether a module is installed in site-packages or comes with Python."""
    homes = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    places = [*(spec.submodule_search_locations or []), *filter(None, [spec.origin])]
    return any(
        "site-packages" in Path(place).parts or Path(place).is_relative_to(home)
        for place in places
        for home in homes
    )


class SourceFinder(importlib.abc.MetaPathFinder):
    """Imports modules from the text that was hashed, whatever their files hold by now.

    A package finds its data and its compiled parts in the folder of those files.
    """

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources
        self._members: dict[str, str] = {}
        """For each package, a module in it."""
        for module in sources:
            words = module.split(".")
            for depth in range(1, len(words)):
                self._members.setdefault(".".join(words[:depth]), module)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        source = self._sources.get(f"{name}.__init__", self._sources.get(name))
        member = self._members.get(name)
        if member and not source:  # A folder with no __init__.py.
            folder = self._sources[member].path.parents[member.count(".") - name.count(".") - 1]
            source = Source("", folder / "__init__.py")
        if not source:
            return None
        return importlib.util.spec_from_file_location(
            name,
            source.path,
            loader=_TextLoader(name, source),
            submodule_search_locations=[str(source.path.parent)] if member else None,
        )


class _TextLoader(SourceFileLoader):
    """Python's loader of files, without its cache, which misses two edits within a second."""

    def __init__(self, name: str, source: Source) -> None:
        super().__init__(name, str(source.path))
        self._text = source.text

    def get_source(self, fullname: str) -> str:
        """Return the text. Tracebacks take their lines from here, if the file is not there."""
        return self._text

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._text, self.path, "exec", dont_inherit=True)


def read_data(sources: Sources) -> PackageData:
    """The data files of the packages in ``sources``, with the contents of the smallest ones."""
    paths = {
        f"{package}/{path.relative_to(folder).as_posix()}": path
        for package, folder in package_folders(sources)
        for path in files_under(folder)
        if path.suffix not in _CODE_SUFFIXES
    }
    return read_smallest(paths)


def data_is_at(sources: Sources, data: PackageData) -> bool:
    """Whether this machine has these files in the folders of a package's ``sources``."""
    folders = [folder for _, folder in package_folders(sources)]
    return all(
        any(has_hash(folder / name.partition("/")[2], file.hash) for folder in folders)
        for name, file in data.items()
    )


def unpack(sources: Sources, data: PackageData) -> Sources:
    """Write a package to a folder that goes with this process, and return its sources there."""
    try:
        root = Path(tempfile.mkdtemp(prefix="symbench-", dir=os.environ.get(SCRATCH)))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        moved = {n: replace(s, path=root / file_name(n, s)) for n, s in sources.items()}
        contents = {source.path: source.text.encode() for source in moved.values()}
        contents |= {root / n: file.content for n, file in data.items() if file.content is not None}
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"a plug-in's data files cannot be written: {error}") from None
    return moved
