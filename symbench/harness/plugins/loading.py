"""Plug-ins: loading a user's Python, and carrying it to workers.

A file or an installed package travels as source, with the user's own modules that it imports. A
component of a script or a notebook has no module that a worker could import, so it is pickled. So
is the method of a .m file.
"""

import importlib
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from symbench.errors import InputError, describe_error, users_line
from symbench.fingerprints.objects import ObjectHash
from symbench.fingerprints.source import read_source, short_digest, source_fingerprint
from symbench.harness.matlab.files import read_files
from symbench.harness.matlab.interpreter import find_program
from symbench.harness.matlab.method import MatlabMethod
from symbench.harness.plugins.sources import (
    Source,
    SourceFinder,
    Sources,
    read_module,
    top_level,
    with_helpers,
)
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.problems.base import PROBLEMS
from symbench.registry import Entry, Registry, checked_options
from symbench.solvers.methods import METHODS
from symbench.solvers.search import SOLVERS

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

    @property
    def source_digest(self) -> str:
        return source_fingerprint(source.text for source in self.sources.values())

    @cached_property
    def digests(self) -> tuple[str, ...]:
        own = [self.source_digest] if self.sources else []
        return *own, *filter(None, [self.pickle_digest])

    @property
    def key(self) -> str:
        return "+".join([self.module, *self.digests])


_loaded: dict[str, Plugin] = {}
"""The plug-in files that are loaded now, under the name of each of their modules."""


@contextmanager
def loaded(paths: Iterable[Path]) -> Iterator[None]:
    """Run plug-in files. What they register lasts until the block ends."""
    with ExitStack() as stack:
        for path in dict.fromkeys(path.resolve() for path in paths):
            load = _loaded_matlab if path.suffix.lower() == ".m" else _loaded_file
            stack.enter_context(load(path))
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
def _loaded_matlab(path: Path) -> Iterator[None]:
    module = f"{_MATLAB_PREFIX}{path.stem}"
    if module in _loaded:
        raise InputError(f"{path}: another plug-in has this file name. Rename one.")
    try:
        files = read_files(path)
        options, kinds = (files.declared.get(key) for key in ("options", "kinds"))
        method, kinds = MatlabMethod(files), None if kinds is None else tuple(kinds)
        entry = Entry(
            path.stem, path.stem, method, module, checked_options(path.stem, options), kinds
        )
    except (OSError, InputError) as error:
        raise InputError(f"plug-in {path}: {getattr(error, 'strerror', None) or error}") from None
    sources = {str(own): Source(text, own) for own, text in files.texts.items()}
    METHODS.add(entry)  # type: ignore[arg-type]
    _loaded[module] = Plugin(
        module, sources, pickle.dumps((METHODS.what, entry)), None, method.program
    )
    try:
        yield
    finally:
        METHODS.forget(module)
        del _loaded[module]


@contextmanager
def _replacing_modules(tops: set[str]) -> Iterator[None]:
    """Have these imported anew, since a notebook may hold them as they were before an edit."""

    def take_out() -> tuple[dict[str, Any], list[tuple[Registry[Any], Entry[Any]]]]:
        modules = {
            name: sys.modules.pop(name) for name in list(sys.modules) if top_level(name) in tops
        }
        entries = [(own, e) for own in REGISTRIES for e in own if top_level(e.module) in tops]
        for registry, entry in entries:
            registry.forget(entry.module)
        return modules, entries

    modules, entries = take_out()
    try:
        yield
    finally:
        take_out()
        sys.modules.update(modules)
        for registry, entry in entries:
            registry.add(entry)


def from_file(entry: Entry[Any]) -> bool:
    """Whether a component comes from one of the files that are loaded now."""
    return top_level(entry.module) in _loaded


def origin(entry: Entry[Any]) -> Plugin:
    """The plug-in that a component, which is not built in, comes from."""
    if from_file(entry):
        return _loaded[top_level(entry.module)]
    if is_live(entry) or not (sources := read_module(top_level(entry.module), installed=True)):
        return _pickled(entry)
    return Plugin(entry.module, with_helpers(sources))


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
    carried: Sources = {}
    if plugin.interpreter:
        find_program(plugin.interpreter)
    for top in {top_level(name) for name in plugin.sources if not plugin.interpreter}:
        own = {name: s for name, s in plugin.sources.items() if top_level(name) == top}
        local = read_module(top, installed=True)
        if {name: s.text for name, s in local.items()} != {name: s.text for name, s in own.items()}:
            carried |= own
    sys.meta_path.insert(0, SourceFinder(carried))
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


def _import(module: str, name: str) -> None:
    try:
        importlib.import_module(module)
    except (Exception, SystemExit) as error:
        place = users_line(error)
        if place and place.tb_frame.f_code.co_filename == name:
            where = f"{name}, line {place.tb_lineno}: {type(error).__name__}: {error}"
        else:
            where = f"{name}: {describe_error(error)}"
        raise InputError(f"plug-in {where}") from error
