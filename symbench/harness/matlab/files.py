"""A .m plug-in's files: what its comments declare, and which other files it can call."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symbench.errors import InputError, unknown
from symbench.fingerprints.source import read_leniently

_DECLARATION = re.compile(r"^[ \t]*[%#]+[ \t]*symbench:(.*)$", re.MULTILINE | re.IGNORECASE)
_SIGNATURE = re.compile(r"^[ \t]*function\b", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[%#].*$", re.MULTILINE)
_WORD = re.compile(r"[A-Za-z]\w*", re.ASCII)
_BY_COMPUTED_NAME = {"feval", "str2func", "eval", "evalc", "evalin", "run"}
"""Code with one of these may call any file beside it."""
_KEYS = {"options": dict, "path": list, "kinds": list, "interpreter": str}
_WITH_SUBFOLDERS = "/**"


@dataclass(frozen=True)
class MatlabFiles:
    main: Path
    declared: dict[str, Any]
    folders: list[Path]
    """Those on its path, beginning with its own."""
    texts: dict[Path, str]
    """Every file that it can call, and itself."""

    @property
    def summary(self) -> str:
        comments = _COMMENT.findall(_DECLARATION.sub("", self.texts[self.main]))
        return str(next(iter(comments), "")).strip("%# \t")

    def mentioned_functions(self) -> list[str]:
        """The names of its files that the main one mentions, at any depth."""
        return sorted({path.stem for path in _reached([self.main], self.texts)})


def read_files(main: Path) -> MatlabFiles:
    """Read a method's .m file, and those that it needs.

    Raises InputError for a bad name or declaration, and OSError for a file it cannot read.
    """
    if not _WORD.fullmatch(main.stem) or main.suffix != ".m":
        raise InputError("its name must be a MATLAB function's, of letters, digits and _, and .m")
    text = read_leniently(main)
    if not _SIGNATURE.search(text):
        raise InputError(f"it must define a function, as in 'function X = {main.stem}(task)'")
    declared = _declarations(text)
    listed = [own for entry in declared.get("path", []) for own in _folders(main.parent, entry)]
    needed = [main, *(path for folder in listed for path in _files_in(folder))]
    texts = {path: read_leniently(path) for path in [*needed, *_files_in(main.parent)]}
    own_code = (path for path in _reached([main], texts) if path == main or path not in needed)
    if not any(_BY_COMPUTED_NAME & _words(texts[path]) for path in own_code):
        texts = {path: texts[path] for path in _reached(needed, texts)}
    folders = list(dict.fromkeys([main.parent, *listed]))
    return MatlabFiles(main, declared, folders, dict(sorted(texts.items())))


def _declarations(text: str) -> dict[str, Any]:
    try:
        declared = tomllib.loads("\n".join(_DECLARATION.findall(text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"its '% symbench:' lines are not valid TOML: {error}") from None
    for key, value in declared.items():
        if key not in _KEYS:
            raise unknown("declaration", key, _KEYS)
        if _KEYS[key] is list and isinstance(value, str):
            value = declared[key] = [value]
        items = value if isinstance(value, list) else []
        if not (isinstance(value, _KEYS[key]) and all(isinstance(item, str) for item in items)):
            sort = {dict: "a table", list: "a list of texts", str: "a text"}[_KEYS[key]]
            raise InputError(f"the declaration {key} must be {sort}, got {value!r}")
    return declared


def _folders(home: Path, entry: str) -> list[Path]:
    name = os.path.expandvars(entry.removesuffix(_WITH_SUBFOLDERS))
    top = (home / Path(name).expanduser()).resolve()
    if not top.is_dir():
        raise InputError(f"its path names {entry!r}, and there is no folder {top}")
    folders, waiting = [], [top]
    while waiting:
        folders.append(folder := waiting.pop())
        if entry.endswith(_WITH_SUBFOLDERS):
            inner = sorted(_subfolders(folder), reverse=True)
            waiting += [own for own in inner if not (_is_special(own) or own.is_symlink())]
    return folders


def _files_in(folder: Path) -> Iterator[Path]:
    """List the .m files that can be called when this folder is on the path."""
    yield from (p for p in sorted(folder.glob("*.m")) if _WORD.fullmatch(p.stem) and p.is_file())
    for inner in sorted(filter(_is_special, _subfolders(folder))):
        yield from _files_in(inner)


def _subfolders(folder: Path) -> list[Path]:
    return [own for own in folder.iterdir() if own.is_dir() and not own.name.startswith(".")]


def _is_special(folder: Path) -> bool:
    """Whether a folder is private, a package or a class.

    Private functions, packages and classes are reached through the folder above them.
    """
    return folder.name == "private" or folder.name[0] in "+@"


def _words(text: str) -> set[str]:
    return set(_WORD.findall(_COMMENT.sub("", text)))


def _reached(first: Iterable[Path], texts: dict[Path, str]) -> set[Path]:
    """These files, and those that they mention by name at any depth. A class counts as a whole."""
    reached, waiting = set[Path](), set(first)
    while waiting:
        reached |= waiting
        words = set[str]().union(*(_words(texts[path]) for path in waiting))
        waiting = {
            path
            for path in texts.keys() - reached
            if path.stem in words or (path.parent.name[:1] == "@" and path.parent.name[1:] in words)
        }
    return reached
