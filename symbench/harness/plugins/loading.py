"""Plug-ins: loading a user's Python, and carrying it to workers as source."""

import importlib
import importlib.abc
import importlib.util
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from symbench.errors import InputError
from symbench.fingerprints.source import package_sources, read_source, source_fingerprint
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.problems.base import PROBLEMS
from symbench.registry import Entry, Registry
from symbench.solvers.search import SOLVERS

REGISTRIES: tuple[Registry[Any], ...] = (METRICS, RETRACTIONS, SOLVERS, PROBLEMS)
_FILE_PREFIX = "symbench_plugin_"


@dataclass(frozen=True, eq=False)
class Plugin:
    """A module to import, and the sources it needs: one file, or a whole package."""

    module: str
    sources: dict[str, str]
    """By module name. A package's own code is under ``name.__init__``."""
    digest: str
    path: Path | None = None
    """The file, if a suite named it."""


_loaded: dict[str, Plugin] = {}


@contextmanager
def loaded(paths: Iterable[Path]) -> Iterator[list[Plugin]]:
    """Run plug-in files. What they register lasts until the block ends."""
    plugins = []
    try:
        for path in dict.fromkeys(path.resolve() for path in paths):
            plugin = _from_file(path)
            if plugin.module in _loaded:
                raise InputError(f"{path}: another plug-in has this file name. Rename one.")
            _loaded[plugin.module] = plugin
            plugins.append(plugin)
            install(plugin)
        yield plugins
    finally:
        for plugin in plugins:
            for registry in REGISTRIES:
                registry.forget(plugin.module)
            sys.modules.pop(plugin.module, None)
            del _loaded[plugin.module]


def from_file(entry: Entry[Any]) -> bool:
    """Whether a component comes from one of the files that are loaded now."""
    return entry.module in _loaded


def origin(entry: Entry[Any]) -> Plugin | None:
    """The plug-in that a component comes from, or None for a built-in one."""
    if entry.built_in:
        return None
    plugin = _loaded.get(entry.module) or _from_installed(entry.module)
    if plugin is None:
        raise InputError(
            f"{entry.name!r} is registered in {entry.module}, which cannot be sent to workers. "
            "Move it to a file, and name that under plugins in the suite."
        )
    return plugin


def install(plugin: Plugin) -> None:
    """Import a plug-in from the sources it carries, unless the same code is installed here."""
    local = None if plugin.path else _from_installed(plugin.module)
    finder = _SourceFinder(plugin)
    if local is None or local.digest != plugin.digest:
        sys.meta_path.insert(0, finder)
    try:
        importlib.import_module(plugin.module)
    except (Exception, SystemExit) as error:
        name = str(plugin.path or plugin.module)
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == name]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"plug-in {name}{where}: {type(error).__name__}: {error}") from error
    finally:
        if plugin.path:  # A package may import more of itself later.
            sys.meta_path.remove(finder)


def _from_file(path: Path) -> Plugin:
    try:
        source = read_source(path)
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"plug-in {path}: {getattr(error, 'strerror', None) or error}") from None
    module = _FILE_PREFIX + re.sub(r"\W", "_", path.stem)
    return Plugin(module, {module: source}, source_fingerprint([source]), path)


def _from_installed(module: str) -> Plugin | None:
    top = module.partition(".")[0]
    try:
        spec = None if top == "__main__" else importlib.util.find_spec(top)
    except ValueError:
        return None
    if spec is None or isinstance(spec.loader, _SourceFinder):
        return None
    sources: dict[str, str] = {}
    for folder in spec.submodule_search_locations or []:
        sources |= package_sources(top, Path(folder))
    if not sources:
        if not (spec.origin or "").endswith(".py"):
            return None
        sources = {top: read_source(Path(str(spec.origin)))}
    return Plugin(module, sources, source_fingerprint(sources.values()))


class _SourceFinder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from a plug-in's sources, with no file on this machine."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = any(other.startswith(f"{name}.") for other in self._plugin.sources)
        if package or name in self._plugin.sources:
            return ModuleSpec(name, self, is_package=package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, sources = module.__name__, self._plugin.sources
        source = sources.get(f"{name}.__init__", sources.get(name, ""))
        module.__file__ = str(self._plugin.path or name)
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
