"""Loading plug-ins: in the client from a user's files, and on a worker from what it was sent."""

import importlib
import pickle
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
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
)
from symbench.harness.matlab.files import read_files
from symbench.harness.matlab.interpreter import close_interpreters, find_program
from symbench.harness.matlab.method import MatlabMethod
from symbench.harness.plugins.kinds import (
    MatlabPlugin,
    ModulePlugin,
    PickledPlugin,
    Plugin,
    digest_of,
    matlab_data,
)
from symbench.harness.plugins.sources import (
    PackageData,
    Source,
    SourceFinder,
    Sources,
    data_is_at,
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

REGISTRIES: tuple[Registry[Any], ...] = (METRICS, RETRACTIONS, SOLVERS, METHODS, PROBLEMS)
_FILE_PREFIX, _MATLAB_PREFIX = "symbench_plugin_", "symbench_matlab_"
FILE_SUFFIXES = (".py", ".m")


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
    # The top-level modules that this file brings. Two plug-ins may share a helper.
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
            _loaded.update(dict.fromkeys(tops, ModulePlugin(module=module, sources=sources)))
            yield
        finally:
            sys.meta_path.remove(finder)
            for top in tops:
                _loaded.pop(top, None)


@contextmanager
def _loaded_matlab(path: Path, plugins: list[Path]) -> Iterator[None]:
    module, name = f"{_MATLAB_PREFIX}{path.stem}", path.stem
    if module in _loaded:
        raise InputError(f"{path}: another plug-in has this file name. Rename one.")
    try:
        files = read_files(path, plugins)
        code = [file for file in files.carried if file.suffix.lower() == ".m"]
        sources = {str(file): Source(read_leniently(file), file) for file in code}
        method = MatlabMethod(files)
        options = checked_options(name, files.declared.get("options"))
        kinds = tuple(files.declared["kinds"]) if "kinds" in files.declared else None
        entry = Entry(name, name, method, module, options, kinds)
    except (OSError, InputError) as error:
        raise InputError(f"plug-in {path}: {getattr(error, 'strerror', None) or error}") from None
    METHODS.add(entry)  # type: ignore[arg-type]
    data = matlab_data(files)
    _loaded[module] = MatlabPlugin(module=module, sources=sources, data=data, entry=entry)
    try:
        yield
    finally:
        close_interpreters(method)
        METHODS.forget(module)
        del _loaded[module]


@contextmanager
def _replacing_modules(tops: set[str]) -> Iterator[None]:
    """Forget these top-level modules for the block, so that it imports them anew.

    A notebook may still hold them as they were before an edit. Those are put back afterwards.
    """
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
    found: dict[Path, Plugin] = {}
    for plugin in dict.fromkeys(_loaded.values()):
        if isinstance(plugin, MatlabPlugin):
            found[plugin.files.main] = plugin
        else:
            path = plugin.sources[plugin.module].path
            found[path] = _module_plugin(plugin.module, plugin.sources, plugin.module)
    return found


def origin(entry: Entry[Any]) -> Plugin:
    """The plug-in that a component, which is not built in, comes from."""
    if from_file(entry):
        plugin = _loaded[top_level(entry.module)]
        if isinstance(plugin, MatlabPlugin):
            return plugin
        return _module_plugin(plugin.module, plugin.sources, entry.module)
    if not is_from_script(entry):
        sources = read_module(top_level(entry.module), installed=True)
        if sources:
            return _module_plugin(entry.module, with_helpers(sources), entry.module)
    return _pickled_plugin(entry)


def _module_plugin(imported: str, sources: Sources, registering: str) -> ModulePlugin:
    """The plug-in for the components of the module ``registering``.

    A worker imports the module ``imported``, which may also load modules that they do not use.
    """
    data = read_data(sources)
    with_components = {entry.module for registry in REGISTRIES for entry in registry}
    used = counted_modules(registering, imported, _texts(sources), with_components)
    packages = set(map(top_level, used))
    used.update(name for name in data if name.partition("/")[0] in packages)
    unused = frozenset({*sources, *data} - used)
    return ModulePlugin(module=imported, sources=sources, data=data, unused=unused)


def is_from_script(entry: Entry[Any]) -> bool:
    """Whether a script or a notebook registered it, and not the import of a module."""
    return entry.module.endswith("__main__")


def _pickled_plugin(entry: Entry[Any]) -> PickledPlugin:
    what = next(registry.what for registry in REGISTRIES if entry in list(registry))
    try:
        pickled = cloudpickle.dumps((what, entry))
        hashed = ObjectHash((what, entry.name, entry.options, entry.component))
    except Exception as error:
        raise InputError(
            f"{entry.name!r} cannot be sent to workers ({type(error).__name__}: {error}). Move it "
            "to a file, and name that under plugins in the suite."
        ) from None
    sources = with_helpers({}, more=hashed.modules)
    return PickledPlugin(
        module=entry.module,
        sources=sources,
        data=read_data(sources),
        pickled=pickled,
        pickle_digest=short_digest([hashed.digest]),
    )


def install(plugin: Plugin) -> None:
    """On a worker: load a plug-in from what was sent, unless the same code is installed here."""
    if isinstance(plugin, MatlabPlugin):
        find_program(plugin.interpreter)
        METHODS.add(plugin.entry)
        return
    for top in {top_level(name) for name in plugin.sources}:
        sources = {name: s for name, s in plugin.sources.items() if top_level(name) == top}
        data = {name: f for name, f in plugin.data.items() if name.startswith(f"{top}/")}
        _make_importable(top, sources, data)
    if isinstance(plugin, PickledPlugin):
        _register_pickled(plugin.pickled)
    else:
        main = plugin.sources.get(plugin.module)
        _import(plugin.module, str(main.path) if main else plugin.module)


def _register_pickled(pickled: bytes) -> None:
    try:
        what, entry = pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"a component of the client's script: {type(error).__name__}: {error}"
        ) from None
    registry = next(registry for registry in REGISTRIES if registry.what == what)
    registry.add(entry)


def _make_importable(top: str, sources: Sources, data: PackageData) -> None:
    """Arrange that importing a top-level module gives the client's version of it.

    This machine's own copy serves if it is equal. Otherwise the sources that were sent are used.
    Their data is read from the client's folder if that is visible here, as on a shared file system,
    and else from a temporary one.
    """
    digest = digest_of(sources, data)
    if _carried.get(top) == digest:
        return
    if top not in _carried:
        local = read_module(top, installed=True)
        if _texts(local) == _texts(sources) and data_is_at(local, data):
            return
    if not data_is_at(sources, data):
        sources = unpack(sources, data)
    if top in sys.modules and top not in _loaded:  # Another version's entry point has run here.
        _take_out({top})
    sys.meta_path.insert(0, SourceFinder(sources))
    _carried[top] = digest


def _texts(sources: Sources) -> dict[str, str]:
    return {name: source.text for name, source in sources.items()}


def _import(module: str, name: str) -> None:
    """Import a plug-in's module. Any failure becomes an InputError that names the file ``name``."""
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
