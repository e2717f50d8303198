"""A plan's recipe: its command and its files, laid out in one folder so that they run anywhere.

A file that is named by a relative path keeps that path. One that is named by an absolute path gets
a place in the folder, and its name is rewritten in the command or in the suite that has it.
"""

import hashlib
import os
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from symbench.files.text import decode
from symbench.harness.folders import MAX_CARRIED_BYTES
from symbench.harness.plugins.kinds import MatlabPlugin, PickledPlugin, Plugin
from symbench.harness.plugins.loading import loaded_files
from symbench.harness.plugins.sources import file_name
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.syntax import parse_suite
from symbench.results.store.recipes import FOLDER, Recipe
from symbench.toml import with_strings_replaced
from symbench.wording import relative_path

_ELSEWHERE = "elsewhere"
"""Holds a numbered folder for each one that is named by an absolute path."""
_INSTALLED = "installed"
_WORKING_FOLDER = "study"
"""The working folder's name, if some files lie above it. Its own name may be the user's."""


def recipe_of(plan: Plan) -> tuple[Recipe, list[bytes]]:
    """The recipe of a plan whose plug-ins are loaded, and the contents of the files to keep.

    Those are the smallest files, up to MAX_CARRIED_BYTES together.
    """
    layout = _Layout(plan, "")
    if levels := max(map(_levels_up, layout.places.values()), default=0):
        # Some paths begin with "..". Start again deep enough that they stay inside the folder.
        layout = _Layout(plan, "/".join([_WORKING_FOLDER] * levels))
    contents = dict(layout.written)
    hashes = {place: hashlib.sha256(content).hexdigest() for place, content in contents.items()}
    room = MAX_CARRIED_BYTES
    for path in sorted(layout.places, key=lambda path: (path.stat().st_size, path)):
        if (place := layout.places[path]) in contents:
            continue
        room -= path.stat().st_size
        if room >= 0:
            contents[place] = path.read_bytes()
        with path.open("rb") as file:
            hashes[place] = hashlib.file_digest(file, "sha256").hexdigest()
    plugins = {
        plugin.source_digest: [layout.places[path] for path in plugin.paths]
        for plugin in plan.plugins
        if plugin.sources and layout.places.keys() >= set(plugin.paths)
    }
    return Recipe(layout.command, dict(sorted(hashes.items())), plugins), list(contents.values())


class _Layout:
    """Decides where each file of a plan goes in the recipe's folder.

    It starts at the file names in the command, and goes on to those in the suites. A file's *place*
    is its path within that folder.
    """

    def __init__(self, plan: Plan, working_folder: str) -> None:
        self.places: dict[Path, str] = {}
        self.written: dict[str, bytes] = {}
        """By place, the files that are made or rewritten here."""
        self._suites, self._plugins = plan.suite_files, loaded_files()
        self._files = {*plan.suite_files, *plan.data_files, *self._plugins}
        self._working_folder = working_folder
        self._folders: dict[Path, str] = {}

        def in_command(name: str) -> str:
            place = self._follow(name, Path(), working_folder)
            return f"{FOLDER}/{place}" if place else name

        asked = plan.invocation
        suite, plugins, overrides = _with_texts(
            [asked.suite, asked.plugins, asked.overrides], in_command
        )
        installed = [self._add_installed(plugin) for plugin in self._installed(plan)]
        plugins += [f"{FOLDER}/{place}" for place in installed]
        asked = replace(asked, suite=suite, plugins=plugins, overrides=overrides)
        # No command can repeat a component that exists only in a script or a notebook.
        needs_script = any(isinstance(plugin, PickledPlugin) for plugin in plan.plugins)
        self.command = None if needs_script else asked.command()

    def _follow(self, name: str, folder: Path, base: str) -> str | None:
        """If ``name`` is a file that the plan has read, give it a place, and return that.

        ``name`` is relative to ``folder`` on this machine, which is ``base`` in the recipe.
        """
        named = Path(os.path.expanduser(name))
        path = Path(os.path.realpath(folder / named)) if "\0" not in name else named
        if path not in self._files or not path.is_file():  # A pipe cannot be read again.
            return None
        if path not in self.places:
            if named.is_absolute() or _joined(base, named.as_posix()) in self.places.values():
                base, named = self._elsewhere(path.parent), Path(named.name)
            place = self.places[path] = _joined(base, named.as_posix())
            if path in self._suites:
                self._add_suite(path, (folder / os.path.expanduser(name)).parent, place)
            elif path in self._plugins:
                self._add_plugin(self._plugins[path], path.parent, posixpath.dirname(place))
        return self.places[path]

    def _elsewhere(self, folder: Path) -> str:
        """The numbered folder in the recipe that stands for a folder named by an absolute path."""
        place = _joined(self._working_folder, f"{_ELSEWHERE}/{len(self._folders) + 1}")
        return self._folders.setdefault(folder, place)

    def _add_suite(self, path: Path, folder: Path, place: str) -> None:
        """Give places to the files that a suite names, and rewrite any name that must change."""
        base, original = posixpath.dirname(place), decode(path.read_bytes())
        renamed: dict[str, str] = {}

        def note(name: str) -> str:
            if (found := self._follow(name, folder, base)) and found != _joined(base, name):
                renamed[name] = posixpath.relpath(f"/{found}", f"/{base}")
            return name

        _with_texts(parse_suite(original), note)
        if renamed:
            self.written[place] = with_strings_replaced(original, renamed).encode()

    def _add_plugin(self, plugin: Plugin, folder: Path, base: str) -> None:
        """Put a plug-in's modules and data beside its file, where they are looked for first."""
        if isinstance(plugin, MatlabPlugin):
            files = plugin.files
            # A toolbox that is named by an absolute path is expected there on other machines too.
            levels = max(map(_levels_up, files.declared.get("path", [])), default=0)
            names = {path: relative_path(path, folder) for path in files.carried}
            names = {path: name for path, name in names.items() if _levels_up(name) <= levels}
        else:
            names = {source.path: file_name(n, source) for n, source in plugin.sources.items()}
            names |= {file.path: name for name, file in plugin.data.items()}
        for path, name in names.items():
            self.places.setdefault(path, _joined(base, name))

    def _installed(self, plan: Plan) -> list[Plugin]:
        """The plug-ins that no file has loaded, one for each module."""
        loaded = {plugin.module for plugin in self._plugins.values()}
        others = [
            p for p in plan.plugins if p.module not in loaded and not isinstance(p, PickledPlugin)
        ]
        return list({plugin.module: plugin for plugin in others}.values())

    def _add_installed(self, plugin: Plugin) -> str:
        """Add a package with a file that loads it, so that it need not be installed."""
        self._add_plugin(plugin, Path(), _INSTALLED)
        place = f"{_INSTALLED}/load_{plugin.module.replace('.', '_')}.py"
        self.written[place] = f"import {plugin.module}\n".encode()
        return place


def _with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """A copy of nested dicts and lists, with ``change`` applied to each string and path."""
    if isinstance(value, Mapping):
        return {key: _with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_texts(item, change) for item in value]
    return change(os.fspath(value)) if isinstance(value, str | os.PathLike) else value


def _joined(base: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(base, name))


def _levels_up(name: str) -> int:
    """How many folders a relative path goes up: 2 for "../../a"."""
    return posixpath.normpath(name).split("/").count("..")
