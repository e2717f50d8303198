"""A .m plug-in's files: what its comments declare, and where an interpreter finds them."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symbench.errors import InputError, unknown
from symbench.fingerprints.source import read_leniently
from symbench.harness.folders import (
    MAX_CARRIED_BYTES,
    CarriedFile,
    has_hash,
    is_store_or_environment,
    read_smallest,
)
from symbench.harness.matlab.contents import COMMENT, DECLARATION, is_special, loadable_files
from symbench.toml import parse_toml

_SIGNATURE = re.compile(r"^[ \t]*function\b", re.MULTILINE)
_WORD = re.compile(r"[A-Za-z]\w*", re.ASCII)
_KEYS = {"options": dict, "path": list, "kinds": list, "interpreter": str}
_WITH_SUBFOLDERS = "/**"

_COPY_MODE = 0o700
"""A file's mode does not travel, and a toolbox may run a program of its own."""


@dataclass(frozen=True)
class MatlabFiles:
    main: Path
    declared: dict[str, Any]
    summary: str
    folders: list[Path]
    """The method's path, beginning with the folder of ``main``."""
    carried: dict[Path, CarriedFile]
    """Every file that it can load, and itself."""
    plugins: tuple[Path, ...]
    """The plug-in files that were loaded along with it."""


def read_files(main: Path, plugins: Collection[Path] = ()) -> MatlabFiles:
    """Read a method's .m file, and those that it can load. ``plugins`` may be its rivals.

    Raises InputError for a bad name or declaration, and OSError for a file it cannot read.
    """
    if not _WORD.fullmatch(main.stem) or main.suffix.lower() != ".m":
        raise InputError("its name must be a MATLAB function's, of letters, digits and _, and .m")
    text = read_leniently(main)
    if not _SIGNATURE.search(text):
        raise InputError(f"it must define a function, as in 'function X = {main.stem}(task)'")
    declared = _declarations(text)
    listed = [path for entry in declared.get("path", []) for path in _folders(main.parent, entry)]
    folders = list(dict.fromkeys([main.parent, *listed]))
    for folder in folders:
        if os.pathsep in str(folder):
            raise InputError(f"{folder} cannot be on its path, as its name has a {os.pathsep!r}")
    paths = loadable_files(main, folders, plugins)
    if main.suffix == ".M" and main.with_suffix(".m") in paths:
        raise InputError(f"{main.stem}.m beside it would be called instead. Rename one.")
    files = read_smallest({str(path): path for path in paths})
    carried = {path: files[str(path)] for path in paths}
    comments = COMMENT.findall(DECLARATION.sub("", text))
    summary = str(next(iter(comments), "")).strip("%# \t")
    return MatlabFiles(main, declared, summary, folders, carried, tuple(plugins))


def _declarations(text: str) -> dict[str, Any]:
    try:
        declared = parse_toml("\n".join(DECLARATION.findall(text)))
    except InputError as error:
        raise InputError(f"its '% symbench:' lines: {error}") from None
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
            waiting += sorted(filter(_belongs_on_path, folder.iterdir()), reverse=True)
    return folders


def _belongs_on_path(path: Path) -> bool:
    if not path.is_dir() or path.is_symlink() or path.name.startswith("."):
        return False
    return not (is_special(path) or is_store_or_environment(path))


class PlacedFiles:
    """A method's files on this machine, exactly as they were hashed on the client."""

    def __init__(self, files: MatlabFiles, copy: Path) -> None:
        """``copy`` is where they are written if need be. Raises OSError if that fails."""
        originals = [*files.folders, *files.carried, *{path.parent for path in files.carried}]
        self._prefix = ""
        self._stamps = {path: _stamp(path) for path in originals}
        if not _are_in_place(files):
            self._prefix = str(copy)
            self._write(files)
            self._stamps = {path: _stamp(path) for path in map(self._here, originals)}
        self.folders = [self._here(folder) for folder in files.folders]

    def is_untouched(self) -> bool:
        """Whether no file has been edited, added or removed, by the user or by the method."""
        return all(_stamp(path) == stamp for path, stamp in self._stamps.items())

    def as_on_client(self, text: str) -> str:
        """Have the paths in a text name the user's files, and not their copies."""
        return text.replace(self._prefix, "")

    def _here(self, path: Path) -> Path:
        """A copy has each file's whole path, so that relative paths between folders still hold."""
        return Path(self._prefix + str(path))

    def _write(self, files: MatlabFiles) -> None:
        for folder in files.folders:
            self._here(folder).mkdir(parents=True, exist_ok=True)
        for path, file in files.carried.items():
            target = self._here(path)
            if path.suffix == ".M" and path.with_suffix(".m") not in files.carried:
                target = target.with_suffix(".m")
            target.parent.mkdir(parents=True, exist_ok=True)
            if file.content is not None:
                target.write_bytes(file.content)
                target.chmod(_COPY_MODE)
            elif has_hash(path, file.hash):
                target.symlink_to(path)
            else:
                raise FileNotFoundError(
                    f"{path} is missing or differs here, and only {MAX_CARRIED_BYTES // 2**20} MiB "
                    "of a method's files are sent. Put the same file at that path"
                )


def _are_in_place(files: MatlabFiles) -> bool:
    if any(path.suffix == ".M" for path in files.carried):
        return False  # An interpreter finds it only under the name .m.
    with suppress(OSError, InputError):
        return (
            all(folder.is_dir() for folder in files.folders)
            and all(has_hash(path, file.hash) for path, file in files.carried.items())
            and loadable_files(files.main, files.folders, files.plugins) == list(files.carried)
        )
    return False


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ctime_ns, status.st_size
    return None
