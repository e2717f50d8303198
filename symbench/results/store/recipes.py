"""DIR/sources: copies of the files that each plan was made from, so that its runs can be repeated.

Each file is named by its SHA-256. So every version of a plug-in is kept, and each only once.
"""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from symbench.errors import InputError
from symbench.results.store.files import storing

SOURCES = "sources"
FOLDER = "FOLDER_OF_THE_RECIPE"
"""In a recipe's command, this stands for the folder into which its files are written."""
_HASH = re.compile(r"[0-9a-f]{64}")
_PART_OF_NAME = re.compile(r"(?!\.\.?$)[^\\:\x00]+")
"""A file's or a folder's name that cannot lead out of its folder, on any system."""


@dataclass(frozen=True)
class Recipe:
    """How to make a plan again on another machine. It holds no path of this one."""

    command: str | None
    """None if a part of the plan exists only inside a Python session."""
    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file, by its path in FOLDER. The store lacks those that are too large."""
    plugins: dict[str, list[str]] = field(default_factory=dict)
    """The paths in FOLDER of the files behind each plug-in's digest."""


def source_path(directory: Path, hashed: str) -> Path:
    return directory / SOURCES / hashed


def write_recipe(directory: Path, recipe: Recipe, contents: list[bytes]) -> str:
    """Store a recipe and the contents of its files, and return its hash."""
    for content in [*contents, json.dumps(asdict(recipe)).encode()]:
        hashed = hashlib.sha256(content).hexdigest()
        if read_source(directory, hashed) is None:
            with storing(source_path(directory, hashed)) as file:
                file.write(content)
    return hashed


def read_source(directory: Path, hashed: str) -> bytes | None:
    """A stored file's contents. None if it is missing or damaged."""
    if not (_HASH.fullmatch(hashed) and (path := source_path(directory, hashed)).is_file()):
        return None
    content = path.read_bytes()
    return content if hashlib.sha256(content).hexdigest() == hashed else None


def read_recipe(directory: Path, hashed: str) -> Recipe | None:
    """None if it is missing or damaged. Raises InputError if it would write outside its folder."""
    if (content := read_source(directory, hashed)) is None:
        return None
    recipe = Recipe(**json.loads(content))
    for name in recipe.files:
        if not all(map(_PART_OF_NAME.fullmatch, name.split("/"))):
            raise InputError(f"the file {name!r} of a suite has a name that a pack cannot hold")
    return recipe
