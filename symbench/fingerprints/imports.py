"""What a module imports, and so which of a plug-in's modules count as a component's code."""

import ast
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib.util import resolve_name

from symbench.fingerprints.source import CACHED_SOURCES, parse

ANY_MODULE = "*"
"""Stands among a module's imports for one whose name is computed."""
_IMPORTERS = {"import_module", "__import__", "run_module", "run_path", "spec_from_file_location"}


@lru_cache(maxsize=CACHED_SOURCES)
def imported_names(module: str, source: str) -> frozenset[str]:
    """The full names that a module's imports bind, wherever they stand in it.

    A package's own code is the module ``name.__init__``. Source that is no Python imports nothing.
    """
    try:
        tree = parse(source)
    except (SyntaxError, ValueError):
        return frozenset()
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                names.update([alias.name] if alias.asname else _with_parents(alias.name))
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            with suppress(ImportError):  # It leads out of its package, and will fail when it runs.
                home = resolve_name(relative, module.rpartition(".")[0])
                names.update(f"{home}.{alias.name}" for alias in node.names)
        if any(getattr(node, field, None) in _IMPORTERS for field in ("id", "attr", "name")):
            names.add(ANY_MODULE)
    return frozenset(names)


def counted_modules(
    module: str, loader: str, sources: Mapping[str, str], registering: Collection[str]
) -> set[str]:
    """The keys of the ``sources`` that count as the code of what ``module`` registers.

    Those are the module and all that it imports, at any depth. Their packages' ``__init__`` and
    the plug-in file ``loader`` run first, and may set things up, so they count too. But these
    import the modules in ``registering`` only to have them register, which is no use of them.
    """
    keys = {key.removesuffix(".__init__"): key for key in sources}
    if module not in keys:
        return set(sources)

    def imports(name: str) -> set[str]:
        return _modules_named(imported_names(keys[name], sources[keys[name]]), keys)

    used = {module}
    waiting = [module]
    while waiting:
        found = imports(waiting.pop()) - used
        used |= found
        waiting += found

    waiting = [parent for name in used for parent in _with_parents(name)]
    if loader not in registering:
        waiting.append(loader)
    while waiting:
        if (name := waiting.pop()) in keys and name not in used:
            used.add(name)
            waiting += _with_parents(name)
            waiting += imports(name).difference(registering)
    # Such a file is what stands in for an installed package when its runs are repeated.
    if keys.get(loader) == loader != module and _only_imports(sources[loader], keys):
        used.discard(loader)
    return {keys[name] for name in used}


def _only_imports(source: str, modules: Collection[str]) -> bool:
    return all(
        isinstance(statement, ast.Import) and all(each.name in modules for each in statement.names)
        for statement in parse(source).body
    )


def _modules_named(names: Iterable[str], modules: Mapping[str, str]) -> set[str]:
    """The modules that these imports lead to. ``modules`` maps each known one to its source key."""
    found: set[str] = set()
    for name in names:
        home, _, member = name.rpartition(".")
        if name == ANY_MODULE:
            return set(modules)
        if name in modules:
            found.add(name)
        elif home in modules:
            found.add(home)
        if member == "*" and modules.get(home, "").endswith(".__init__"):  # __all__ may name any.
            found.update(other for other in modules if other.startswith(f"{home}."))
    return found


def _with_parents(name: str) -> Iterator[str]:
    while name:
        yield name
        name = name.rpartition(".")[0]
