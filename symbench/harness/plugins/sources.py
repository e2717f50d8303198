"""A plug-in's own source files: finding them, and importing from a copy of their text."""

import importlib.abc
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from symbench.fingerprints.outline import outline
from symbench.fingerprints.source import package_files, read_leniently


@dataclass(frozen=True)
class Source:
    text: str
    path: Path


Sources = dict[str, Source]
"""By module name. A package's own code is under ``name.__init__``."""


def top_level(name: str) -> str:
    return name.partition(".")[0]


def read_module(top: str, beside: Path | None = None, *, installed: bool = False) -> Sources:
    """The files of a module, or of a whole package. Of a library only if ``installed`` says so."""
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
    while waiting := {*map(top_level, more), *_imported(sources)} - seen:
        seen |= waiting
        for top in waiting:
            sources |= read_module(top, beside)
    return dict(sorted(sources.items()))


def _imported(sources: Sources) -> set[str]:
    outlines = [outline(name, source.text) for name, source in sources.items()]
    return {top_level(name) for own in outlines for names in own.imports.values() for name in names}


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
    if spec and isinstance(spec.loader, SourceFinder):
        spec = PathFinder.find_spec(top)
    if beside and not (spec and _is_library(spec)):
        PathFinder.invalidate_caches()
        return PathFinder.find_spec(top, [str(beside)]) or spec
    return spec


def _is_library(spec: ModuleSpec) -> bool:
    homes = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    places = [*(spec.submodule_search_locations or []), *filter(None, [spec.origin])]
    return any(
        "site-packages" in Path(place).parts or Path(place).is_relative_to(home)
        for place in places
        for home in homes
    )


class SourceFinder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from their text, whether or not their files are on this machine.

    If they are, a package still finds its data and its compiled parts beside them.
    """

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        inside = {n: source for n, source in self._sources.items() if n.startswith(f"{name}.")}
        if not inside and name not in self._sources:
            return None
        spec = ModuleSpec(name, self, is_package=bool(inside))
        if inside:
            member, source = next(iter(inside.items()))
            depth = member.count(".") - name.count(".")
            spec.submodule_search_locations = [str(source.path.parents[depth - 1])]
        return spec

    def get_source(self, name: str) -> str | None:
        """Return a module's text.

        Tracebacks take their lines from here, on a worker that does not have the file.
        """
        source = self._source(name)
        return source.text if source else None

    def _source(self, name: str) -> Source | None:
        return self._sources.get(f"{name}.__init__", self._sources.get(name))

    def exec_module(self, module: ModuleType) -> None:
        if source := self._source(module.__name__):
            module.__file__ = str(source.path)
            exec(compile(source.text, module.__file__, "exec", dont_inherit=True), vars(module))
