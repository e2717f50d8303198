"""Which files in a .m method's folders it can load. These travel with it, and count as its code.

The folders on its path are taken whole, as a Python package is. Its own folder is often a study's
too, so rivals, suites, notes and subfolders count there only if its code names them.
"""

import os
import re
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path

from symbench.errors import InputError
from symbench.fingerprints.source import read_leniently
from symbench.harness.folders import entries_of, files_under

DECLARATION = re.compile(r"^[ \t]*[%#]+[ \t]*symbench:(.*)$", re.MULTILINE | re.IGNORECASE)
COMMENT = re.compile(r"^[ \t]*[%#].*$", re.MULTILINE)
_MOST_FILES = 20_000
"""In one folder and those below. Manopt has 400, and each is looked at before every call."""
_FUNCTION_FILE = re.compile(r"\.(m|p|oct|mex\w*)", re.IGNORECASE)
_STUDY_FILE = re.compile(
    r".*\.(toml|py[ic]?|ipynb|md|tex|html|pdf|svg|png|parquet|zip|out|err)|scheduler.*\.json",
    re.IGNORECASE,
)
"""Suites, Python, notes and symbench's outputs. A method loads one only if it has its name."""
_TAKES_TASK = re.compile(r"\s*function\b[^\n(]*\(\s*task\s*\)")
_CALLS_BY_TEXT = re.compile(r"\b(feval|str2func|eval|evalc|evalin|run|cellfun)\b")
_FINDS_ITS_FOLDER = re.compile(r"\b(mfilename|which|dbstack|file_in_loadpath)\b")


def loadable_files(main: Path, folders: list[Path], plugins: Collection[Path]) -> list[Path]:
    """The files of the method ``main``, whose path is ``folders``. ``plugins`` may be rivals."""
    study_folders = [folder for folder in folders if main.is_relative_to(folder)]
    beside = [path for folder in study_folders for path in entries_of(folder)]
    files = _files_in_trees(folder for folder in folders if folder not in study_folders)
    files |= {path for path in beside if path.is_file()}
    files |= _files_in_trees(
        path for folder in study_folders for path in folder.iterdir() if is_special(path)
    )
    texts = {path: read_leniently(path) for path in files | {main} if _is_readable_code(path)}
    rivals, code = _rivals_and_code(main, texts, plugins)
    below = [path for path in beside if path.is_dir()]
    if not _FINDS_ITS_FOLDER.search(code):
        below = [folder for folder in below if _mentions(code, folder.name)]
    files |= {main} | _files_in_trees(below)
    return sorted(
        path
        for path in files - rivals
        if os.access(path, os.R_OK) and (path.name in code or not _is_study_file(path))
    )


def is_special(folder: Path) -> bool:
    """Whether a folder is private, a package or a class, and so reached through the one above."""
    return (folder.name == "private" or folder.name[0] in "+@") and folder.is_dir()


def _files_in_trees(tops: Iterable[Path]) -> set[Path]:
    files: set[Path] = set()
    visited: set[Path] = set()
    for top in tops:
        if top not in visited:
            found = list(islice(files_under(top), _MOST_FILES + 1))
            if len(found) > _MOST_FILES:
                raise InputError(
                    f"{top} has over {_MOST_FILES} files, which would all count as its code. Give "
                    "it a folder of its own, and put only what it needs on its path."
                )
            files.update(found)
            visited.update(path.parent for path in found)
    return files


def _rivals_and_code(
    main: Path, texts: dict[Path, str], plugins: Collection[Path]
) -> tuple[set[Path], str]:
    """Other methods that this one does not mention, and the rest of the code in its folder."""
    rivals = {path for path, text in texts.items() if path in plugins or DECLARATION.search(text)}
    near = {path: _statements(text) for path, text in texts.items() if main.parent in path.parents}
    if not any(_CALLS_BY_TEXT.search(near[path]) for path in near.keys() - rivals | {main}):
        rivals |= {path for path, text in near.items() if _TAKES_TASK.match(text)}
    mentioned = {main}
    while mentioned:
        rivals -= mentioned
        code = "\n".join(text for path, text in near.items() if path not in rivals)
        mentioned = {path for path in rivals if _mentions(code, path.stem)}
    return rivals, code


def _statements(text: str) -> str:
    """Code without its comment lines. Its declarations follow, since an option may name a file."""
    return "\n".join([COMMENT.sub("", text), *DECLARATION.findall(text)])


def _mentions(code: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", code))


def _is_readable_code(path: Path) -> bool:
    return path.suffix.lower() == ".m" and os.access(path, os.R_OK)


def _is_study_file(path: Path) -> bool:
    """An empty file that is no function is likely to be where a shell sends symbench's output."""
    is_empty = not (path.stat().st_size or _FUNCTION_FILE.fullmatch(path.suffix))
    return is_empty or bool(_STUDY_FILE.fullmatch(path.name))
