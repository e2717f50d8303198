"""Plug-ins: loading a user's Python, and carrying it to workers.

A file or an installed package travels as source, with the user's own modules that it imports and
the data files of their packages. A component of a script or a notebook has no module that a worker
could import, so it is pickled. The method of a .m file holds its own files.
"""

import importlib
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from symbench.errors import InputError, describe_error, users_line
from symbench.fingerprints.imports import counted_modules
from symbench.fingerprints.objects import ObjectHash
from symbench.fingerprints.source import (
    read_leniently,
    read_source,
    short_digest,
    source_fingerprint,
    text_digest,
)
from symbench.harness.matlab.files import MatlabFiles, read_files
from symbench.harness.matlab.interpreter import close_interpreters, find_program
from symbench.harness.matlab.method import MatlabMethod
from symbench.harness.plugins.sources import (
    PackageData,
    Source,
    SourceFinder,
    Sources,
    data_is_at,
    file_name,
    read_data,
    read_module,
    top_level,
    unpack,
    with_helpers,
)
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.problems.base import PROBLEMS
from symbench.registry import Entry, Registry, checked_options, load_installed_plugins
from symbench.solvers.methods import METHODS
from symbench.solvers.search import SOLVERS
from symbench.wording import relative_path

REGISTRIES: tuple[Registry[Any], ...] = (METRICS, RETRACTIONS, SOLVERS, METHODS, PROBLEMS)
_FILE_PREFIX, _MATLAB_PREFIX = "symbench_plugin_", "symbench_matlab_"
FILE_SUFFIXES = (".py", ".m")


@dataclass(frozen=True, eq=False)
class Plugin:
    """A module to import or an entry to unpickle, and the sources that it needs."""

    module: str
    sources: Sources
    pickled: bytes | None = None
    pickle_digest: str | None = None
    interpreter: str | None = None
    """The program that it needs, if its sources are .m files."""
    data: PackageData = field(default_factory=dict)
    unused: frozenset[str] = frozenset()
    """The sources and data that only travel, and do not count as the code of the component."""
    matlab_entry: Entry[Any] | None = None
    """The method, if its sources are .m files."""

    @property
    def used_sources(self) -> Sources:
        return {name: source for name, source in self.sources.items() if name not in self.unused}

    @property
    def used_data(self) -> PackageData:
        return {name: file for name, file in self.data.items() if name not in self.unused}

    @property
    def paths(self) -> list[Path]:
        """The files that count, in the order of ``file_hashes``."""
        sources = [source.path for source in self.used_sources.values()]
        return sources + [file.path for file in self.used_data.values()]

    @property
    def file_hashes(self) -> list[tuple[str, str]]:
        """The name and the hash of each file that counts."""
        hashes = [
            (s.path.name if self.interpreter else file_name(name, s), source_fingerprint([s.text]))
            for name, s in self.used_sources.items()
        ]
        return hashes + [(name, file.hash) for name, file in self.used_data.items()]

    @cached_property
    def source_digest(self) -> str:
        return _digest(self.used_sources, self.used_data)

    @cached_property
    def digests(self) -> tuple[str, ...]:
        of_files = [self.source_digest] if self.sources else []
        return *of_files, *filter(None, [self.pickle_digest])

    @cached_property
    def key(self) -> str:
        """Differs if anything that it carries does, since workers keep plug-ins under this."""
        carried = [_digest(self.sources, self.data)] if self.unused else []
        return "+".join([self.module, *self.digests, *carried])


def _digest(sources: Sources, data: PackageData) -> str:
    code = source_fingerprint(source.text for source in sources.values())
    if not data:
        return code
    return short_digest(map(text_digest, [code, *(name + f.hash for name, f in data.items())]))


_loaded: dict[str, Plugin] = {}
"""The plug-in files that are loaded now, under the name of each of their modules."""
_carried: dict[str, str] = {}
"""On a worker: the digest of each top-level module that is imported from what a plug-in carries."""


@contextmanager
def loaded(paths: Iterable[Path]) -> Iterator[None]:
    """Run plug-in files. What they register lasts until the block ends."""
    plugins = list(dict.fromkeys(path.resolve() for path in paths))
    with ExitStack() as stack:
        for path in plugins:
            is_matlab = path.suffix.lower() == ".m"
            stack.enter_context(_loaded_matlab(path, plugins) if is_matlab else _loaded_file(path))
        yield


@contextmanager
def _loaded_file(path: Path) -> Iterator[None]:
    module = _FILE_PREFIX + re.sub(r"\W", "_", path.stem)
    if module in _loaded:
        raise InputError(f"{path}: another plug-in has this file name. Rename one.")
    try:
        sources = with_helpers({module: Source(read_source(path), path)}, path.parent)
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"plug-in {path}: {getattr(error, 'strerror', None) or error}") from None
    for name, source in sources.items():
        other = _loaded.get(top_level(name))
        if other and other.sources.get(name) != source:
            raise InputError(f"{path}: another plug-in has another module {name}. Rename one.")
    tops = {top_level(name) for name in sources} - set(_loaded)
    load_installed_plugins()  # Now, or they would pass for modules that this file imports.
    finder, before = SourceFinder(sources), set(sys.modules)
    with _replacing_modules(tops):
        sys.meta_path.insert(0, finder)
        try:
            _import(module, str(path))
            # Running it shows the modules that it imports by a computed name.
            sources = with_helpers(sources, path.parent, set(sys.modules) - before)
            tops |= {top_level(name) for name in sources} - set(_loaded)
            _loaded.update(dict.fromkeys(tops, Plugin(module, sources)))
            yield
        finally:
            sys.meta_path.remove(finder)
            for top in tops:
                _loaded.pop(top, None)


@contextmanager
def _loaded_matlab(path: Path, plugins: list[Path]) -> Iterator[None]:
    module = f"{_MATLAB_PREFIX}{path.stem}"
    if module in _loaded:
        raise InputError(f"{path}: another plug-in has this file name. Rename one.")
    try:
        files = read_files(path, plugins)
        code = [file for file in files.carried if file.suffix.lower() == ".m"]
        sources = {str(file): Source(read_leniently(file), file) for file in code}
        options, kinds = (files.declared.get(key) for key in ("options", "kinds"))
        method, kinds = MatlabMethod(files), None if kinds is None else tuple(kinds)
        entry = Entry(
            path.stem, path.stem, method, module, checked_options(path.stem, options), kinds
        )
    except (OSError, InputError) as error:
        raise InputError(f"plug-in {path}: {getattr(error, 'strerror', None) or error}") from None
    data = _matlab_data(files)
    METHODS.add(entry)  # type: ignore[arg-type]
    _loaded[module] = Plugin(
        module, sources, interpreter=method.program, data=data, matlab_entry=entry
    )
    try:
        yield
    finally:
        close_interpreters(method)
        METHODS.forget(module)
        del _loaded[module]


def _matlab_data(files: MatlabFiles) -> PackageData:
    return {
        relative_path(path, files.main.parent): file
        for path, file in files.carried.items()
        if path.suffix.lower() != ".m"
    }


@contextmanager
def _replacing_modules(tops: set[str]) -> Iterator[None]:
    """Have these imported anew, since a notebook may hold them as they were before an edit."""
    modules, entries = _take_out(tops)
    try:
        yield
    finally:
        _take_out(tops)
        sys.modules.update(modules)
        for registry, entry in entries:
            registry.add(entry)


def _take_out(tops: set[str]) -> tuple[dict[str, Any], list[tuple[Registry[Any], Entry[Any]]]]:
    """Remove top-level modules and all that they have registered, and return both."""
    entries = [(r, entry) for r in REGISTRIES for entry in r if top_level(entry.module) in tops]
    modules = {name: sys.modules.pop(name) for name in list(sys.modules) if top_level(name) in tops}
    for registry, entry in entries:
        registry.forget(entry.module)
    return modules, entries


def from_file(entry: Entry[Any]) -> bool:
    """Whether a component comes from one of the files that are loaded now."""
    return top_level(entry.module) in _loaded


def loaded_files() -> dict[Path, Plugin]:
    """The plug-ins that are loaded from files now, with all their data, by those files' paths."""
    found = {}
    for plugin in dict.fromkeys(_loaded.values()):
        if plugin.matlab_entry:
            found[plugin.matlab_entry.component.files.main] = plugin
        else:
            found[plugin.sources[plugin.module].path] = _with_data(plugin, plugin.module)
    return found


def origin(entry: Entry[Any]) -> Plugin:
    """The plug-in that a component, which is not built in, comes from."""
    if from_file(entry):
        plugin = _loaded[top_level(entry.module)]
    elif is_live(entry) or not (sources := read_module(top_level(entry.module), installed=True)):
        plugin = _pickled(entry)
    else:
        plugin = Plugin(entry.module, with_helpers(sources))
    return plugin if plugin.interpreter else _with_data(plugin, entry.module)


def _with_data(plugin: Plugin, module: str) -> Plugin:
    """Add its packages' data files, and mark all that does not count as the code of ``module``."""
    sources, data = plugin.sources, read_data(plugin.sources)
    if plugin.pickled:  # What a script's own code imports is not known.
        return replace(plugin, data=data)
    texts = {key: source.text for key, source in sources.items()}
    registering = {entry.module for registry in REGISTRIES for entry in registry}
    counted = counted_modules(module, plugin.module, texts, registering)
    packages = set(map(top_level, counted))
    counted.update(name for name in data if name.partition("/")[0] in packages)
    return replace(plugin, data=data, unused=frozenset({*sources, *data} - counted))


def changed_data(plugin: Plugin) -> set[str]:
    """The names of its data files that have been edited, added or removed since it was read."""
    now: PackageData = {}
    with suppress(OSError, InputError):
        if plugin.matlab_entry:
            files = plugin.matlab_entry.component.files
            now = _matlab_data(read_files(files.main, files.plugins))
        else:
            now = read_data(plugin.used_sources)
    old, new = ({(n, file.hash) for n, file in each.items()} for each in (plugin.used_data, now))
    return {name for name, _ in old ^ new}


def is_live(entry: Entry[Any]) -> bool:
    """Whether a script or a notebook registered it, and not the import of a module."""
    return entry.module.endswith("__main__")


def _pickled(entry: Entry[Any]) -> Plugin:
    what = next(registry.what for registry in REGISTRIES if entry in list(registry))
    try:
        pickled = cloudpickle.dumps((what, entry))
        hashed = ObjectHash((what, entry.name, entry.options, entry.component))
    except Exception as error:
        raise InputError(
            f"{entry.name!r} cannot be sent to workers ({type(error).__name__}: {error}). Move it "
            "to a file, and name that under plugins in the suite."
        ) from None
    return Plugin(
        entry.module, with_helpers({}, more=hashed.modules), pickled, short_digest([hashed.digest])
    )


def install(plugin: Plugin) -> None:
    """On a worker: load a plug-in from what it carries, unless the same code is installed here."""
    if plugin.interpreter and plugin.matlab_entry:
        find_program(plugin.interpreter)
        METHODS.add(plugin.matlab_entry)
        return
    for top in {top_level(name) for name in plugin.sources}:
        sources = {name: s for name, s in plugin.sources.items() if top_level(name) == top}
        data = {name: f for name, f in plugin.data.items() if name.startswith(f"{top}/")}
        _make_importable(top, sources, data)
    if plugin.pickled is None:
        main = plugin.sources.get(plugin.module)
        _import(plugin.module, str(main.path) if main else plugin.module)
        return
    try:
        what, entry = pickle.loads(plugin.pickled)
    except Exception as error:
        raise InputError(
            f"a component of the client's script: {type(error).__name__}: {error}"
        ) from None
    next(registry for registry in REGISTRIES if registry.what == what).add(entry)


def _make_importable(top: str, sources: Sources, data: PackageData) -> None:
    """Have a top-level module come from this machine's copy if that is equal, or else from these.

    A package stays in the client's folder if its data is there, as on a shared file system.
    """
    digest = _digest(sources, data)
    if _carried.get(top) == digest:
        return
    if top not in _carried:
        local = read_module(top, installed=True)
        is_same = {n: s.text for n, s in local.items()} == {n: s.text for n, s in sources.items()}
        if is_same and data_is_at(local, data):
            return
    if not data_is_at(sources, data):
        sources = unpack(sources, data)
    if top in sys.modules and top not in _loaded:  # Another version's entry point has run here.
        _take_out({top})
    sys.meta_path.insert(0, SourceFinder(sources))
    _carried[top] = digest


def _import(module: str, name: str) -> None:
    arguments, sys.argv = sys.argv, sys.argv[:1]  # It gets none on a worker either.
    try:
        importlib.import_module(module)
    except (Exception, SystemExit) as error:
        place = users_line(error)
        if place and place.tb_frame.f_code.co_filename == name:
            where = f"{name}, line {place.tb_lineno}: {type(error).__name__}: {error}"
        else:
            where = f"{name}: {describe_error(error)}"
        raise InputError(f"plug-in {where}") from error
    finally:
        sys.argv = arguments
