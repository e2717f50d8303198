"""Finding the store behind a name: a folder, a pack, or the reference results.

A pack may come from a stranger. Only the files of its store are unpacked, under names that are
checked, and only if they are no larger than a store's can be. Its code is never looked at.
"""

import atexit
import errno
import json
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path

import pyarrow.parquet as pq

from symbench import __version__
from symbench.errors import InputError, StoreError
from symbench.results.store.files import Stamp, stamp
from symbench.results.store.recipes import SOURCES
from symbench.results.store.schema import FORMAT_VERSION, SCHEMAS
from symbench.wording import printable

MANIFEST, STORE = "pack.json", "store"
"""The file that makes a folder or a ZIP archive a pack, and the folder of its store."""
REFERENCE = "reference"
REFERENCE_FILE = Path(__file__).with_name("reference.zip")

_STORE_FILE = re.compile(
    rf"({'|'.join(SCHEMAS)})/\w[\w-]*\.parquet|arrays/\w+\.npz|{SOURCES}/\w+", re.ASCII
)
_EXPANSION, _ANY_PACK_BYTES = 4, 2**28
"""A pack may unpack to this many times its size, and these bytes more. Parquet files are compressed
already, and the copies of suites and plug-ins, which do shrink, are limited."""
_DECODED_EXPANSION = 1000
"""A Parquet or an .npz file may decode to this many times its size. The tracebacks of a store in
which every run has failed shrink about a hundredfold."""
_TYPO = 0.8
"""A name that is this like the word reference differs from it in a letter or two."""
_NOT_DAMAGE = (errno.EACCES, errno.ENOSPC, errno.EDQUOT, errno.EIO)
"""These errors in unpacking are faults of the machine, and say nothing against the pack."""
_MANIFEST_BYTES = 2**26
"""The largest manifest that is read. It has room for the names of a million saved arrays."""


@dataclass(frozen=True)
class Manifest:
    version: str
    """The version of symbench that made the pack."""
    files: list[str]
    """The paths of the files in the pack's store."""
    against: list[str]
    """The names of the outside results in its tables and its report."""


@dataclass(frozen=True)
class Place:
    """Where a store is."""

    given: Path
    """What the user called it."""
    directory: Path
    manifest: Manifest | None = None
    """None for a store that is in no pack."""
    is_reference: bool = False

    @property
    def is_pack(self) -> bool:
        """A pack is frozen: no edit of symbench or of a plug-in makes its runs stale."""
        return self.manifest is not None

    @property
    def name(self) -> str:
        """What marks its methods beside others, as in "SRE [0.4]"."""
        if self.is_reference and self.manifest:
            return ".".join(self.manifest.version.split(".")[:2])
        return self.given.stem if self.given.is_file() else self.given.resolve().name

    @property
    def lasting_name(self) -> str:
        """A name that finds it from any working folder."""
        return str(REFERENCE_FILE if self.is_reference else self.given.absolute())


def locate(store: str | os.PathLike[str]) -> Place:
    """Find a store, and unpack it if need be. Raises InputError if there is none."""
    path = Path(store)
    if (path / "runs").is_dir():
        return Place(path, path)
    if path == REFERENCE_FILE or (os.fspath(store) == REFERENCE and not path.is_file()):
        return Place(Path(REFERENCE), *_unpacked(REFERENCE_FILE, ()), is_reference=True)
    try:
        if (path / MANIFEST).is_file():
            manifest = _read_manifest((path / MANIFEST).read_bytes())
            if missing := [name for name in manifest.files if not (path / STORE / name).is_file()]:
                raise InputError(f"this pack is damaged: it has lost {STORE}/{missing[0]}")
            return Place(path, path / STORE, manifest)
        if path.is_file():
            return Place(path, *_unpacked(path.absolute(), stamp(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    cause = "has no runs folder" if path.is_dir() else "is not a directory or a pack"
    is_typo = get_close_matches(os.fspath(store).lower(), [REFERENCE], cutoff=_TYPO)
    hint = f". Did you mean {REFERENCE!r}?" if is_typo else ""
    raise InputError(f"no symbench store at {path}: it {cause}{hint}")


def write_manifest(folder: Path, against: Iterable[str] = ()) -> None:
    """Make a pack of a folder that has a store."""
    names = (path.relative_to(folder / STORE).as_posix() for path in (folder / STORE).glob("*/*"))
    manifest = {"format": FORMAT_VERSION, "symbench": __version__, "store": sorted(names)}
    manifest["against"] = [Path(name).name for name in against]
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1))


def _read_manifest(data: bytes) -> Manifest:
    try:
        manifest = json.loads(data)
        is_newer, version = manifest["format"] > FORMAT_VERSION, printable(manifest["symbench"])
        names = [] if is_newer else list(dict.fromkeys(manifest["store"]))
        against = [printable(name) for name in manifest.get("against", [])]
        is_valid = all(map(_STORE_FILE.fullmatch, names)) and "runs/empty.parquet" in names
    except (ValueError, KeyError, TypeError, RecursionError):
        is_newer = is_valid = False
    if is_newer:
        raise InputError(
            f"this pack has format {manifest['format']}, from symbench {version}, and this "
            f"symbench reads up to format {FORMAT_VERSION}. Upgrade symbench."
        )
    if not is_valid:
        raise InputError(f"this pack is damaged: its {MANIFEST} is not one that symbench wrote")
    return Manifest(version, names, against)


@cache
def _unpacked(path: Path, _version_of_file: Stamp) -> tuple[Path, Manifest]:
    """A folder with the pack's store, which lasts as long as this process, and its manifest."""
    folder = Path(tempfile.mkdtemp(prefix="symbench-pack-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                raise InputError("this file is no pack, and a store is a folder")
            return folder, _extract(zipfile.ZipFile(file), path.stat().st_size, folder)
    except Exception as error:  # Damage makes zipfile raise errors of a dozen kinds.
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, InputError):
            raise
        if isinstance(error, OSError) and error.errno in _NOT_DAMAGE:
            raise StoreError(f"cannot unpack {path} into {folder}: {error.strerror}") from error
        raise InputError(f"this pack is damaged ({error}). Get another copy of it.") from error


def _extract(archive: zipfile.ZipFile, size: int, folder: Path) -> Manifest:
    # Whoever unpacks a pack and zips it again often adds a folder at the top.
    found = [name for name in archive.namelist() if re.fullmatch(rf"([^/]+/)?{MANIFEST}", name)]
    if not found:
        raise InputError(
            f"this ZIP archive is no pack, since it has no {MANIFEST}. If it holds a store, "
            "unpack it. 'symbench pack STORE' makes a pack."
        )
    entry = archive.getinfo(min(found, key=len))
    _require_plain([entry], _MANIFEST_BYTES)
    manifest, top = _read_manifest(archive.read(entry)), entry.filename.removesuffix(MANIFEST)
    names = manifest.files
    members = [archive.getinfo(f"{top}{STORE}/{name}") for name in names]
    _require_plain(members, _EXPANSION * size + _ANY_PACK_BYTES)
    for name, member in zip(names, members, strict=True):
        (folder / name).parent.mkdir(exist_ok=True)
        # zipfile yields no more than the declared size, and then checks the sum.
        with archive.open(member) as source, (folder / name).open("wb") as target:
            shutil.copyfileobj(source, target)
        if _is_inflated(folder / name):
            raise InputError(f"this pack's {name} expands to far more than any store's file does")
    return manifest


def _require_plain(members: list[zipfile.ZipInfo], most_bytes: int) -> None:
    """Refuse what could expand without limit. zipfile bounds each read only for deflate."""
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise InputError("this pack has been compressed anew, by another method than deflate")
    if (total := sum(member.file_size for member in members)) > most_bytes:
        raise InputError(
            f"this pack would unpack to {total:,} bytes, far more than a store of its size holds"
        )


def _is_inflated(path: Path) -> bool:
    """Whether a file declares more contents than one of its size can hold, if a run wrote it."""
    size, decoded, values = path.stat().st_size, 0, 0
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as arrays:
            decoded = sum(member.file_size for member in arrays.infolist())
    elif path.suffix == ".parquet":
        file = pq.read_metadata(path)
        groups = [file.row_group(place) for place in range(file.num_row_groups)]
        decoded = sum(group.total_byte_size for group in groups)
        columns = (g.column(place) for g in groups for place in range(g.num_columns))
        values = max(file.num_rows * file.num_columns, sum(c.num_values for c in columns))
    return max(decoded, 8 * values) > _DECODED_EXPANSION * size
