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
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from symbench import __version__
from symbench.errors import InputError, StoreError, setting
from symbench.results.store.files import Stamp, parts, stamp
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
    archive: "_Archive | None" = None
    """The file of a pack that is zipped."""

    @property
    def is_pack(self) -> bool:
        """A pack is frozen: no edit of symbench or of a plug-in makes its runs stale."""
        return self.manifest is not None

    @property
    def name(self) -> str:
        """What marks its methods beside others, as in "SRE [study]"."""
        return self.given.stem if self.given.is_file() else self.given.resolve().name

    @property
    def lasting_name(self) -> str:
        """A name that finds it from any working folder."""
        return str(REFERENCE_FILE if self.is_reference else self.given.absolute())

    def parts(self, dataset: str) -> list[Path]:
        """The files of a dataset. In a pack they are those that it was made with."""
        if self.manifest is None:
            return parts(self.directory / dataset)
        self.restore()
        names = (name for name in self.manifest.files if name.startswith(f"{dataset}/"))
        return [self.directory / name for name in sorted(names)]

    def restore(self) -> None:
        """Make sure that a pack has all its files. The system may sweep the temporary folder."""
        names = self.manifest.files if self.manifest else []
        lost = next((name for name in names if not (self.directory / name).is_file()), None)
        if lost is None:
            return
        if self.archive is None:
            raise self.damaged(f"it has lost {STORE}/{lost}")
        if stamp(self.archive.path) != self.archive.stamp:
            raise InputError(f"{self.given} has changed since it was loaded. Load it again.")
        _unpack(self.archive.path, self.directory)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.given}: this pack is damaged: {cause}. Get another copy of it.")


class _Archive(NamedTuple):
    path: Path
    stamp: Stamp


def locate(store: str | os.PathLike[str]) -> Place:
    """Find a store, and unpack it if need be. Raises InputError if there is none."""
    path = Path(store)
    if (path / "runs").is_dir():
        return Place(path, path)
    if place := _pack_at(path, is_named_reference=os.fspath(store) == REFERENCE):
        place.restore()
        return place
    cause = "has no runs folder" if path.is_dir() else "is not a directory or a pack"
    if inner := [*path.glob(f"*/{MANIFEST}"), *path.glob(f"*/*/{MANIFEST}")]:
        cause += f". There is a pack in {inner[0].parent}"
    is_typo = get_close_matches(os.fspath(store).lower(), [REFERENCE], cutoff=_TYPO)
    hint = f". Did you mean {REFERENCE!r}?" if is_typo else ""
    raise InputError(f"no symbench store at {path}: it {cause}{hint}")


def _pack_at(path: Path, is_named_reference: bool) -> Place | None:
    is_reference = path == REFERENCE_FILE or (is_named_reference and not path.is_file())
    file, given = (REFERENCE_FILE, Path(REFERENCE)) if is_reference else (path, path)
    try:
        if file.is_file():
            archive = _Archive(file.absolute(), stamp(file))
            return Place(given, *_unpacked(archive), is_reference, archive)
        if (path / MANIFEST).is_file():
            return Place(path, path / STORE, _read_manifest((path / MANIFEST).read_bytes()))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return None


def require_no_input(out: Path, stores: Iterable[str | os.PathLike[str]]) -> None:
    """Raise InputError if writing a file would harm one of the stores or packs that are read."""
    for store in stores:
        place = locate(store)
        own = [place.archive.path] if place.archive else [place.given / MANIFEST]
        own += [place.directory / name for name in (*SCHEMAS, SOURCES, "arrays")]
        for path in filter(Path.exists, own):
            if any(p.exists() and p.samefile(path) for p in (out, out.absolute().parent)):
                raise InputError(
                    f"writing {out} would change {place.given}, which is being read. Name another "
                    f"file with {setting('out')}."
                )


@contextmanager
def unpacked_for_now(path: Path) -> Iterator[Path]:
    """A folder that reads as a zipped pack does, and is gone when the block ends."""
    with tempfile.TemporaryDirectory(prefix="symbench-pack-") as name:
        manifest = _unpack(path, Path(name, STORE))
        write_manifest(Path(name), manifest.against)
        yield Path(name)


def least_pack_bytes(store_bytes: int) -> float:
    """The size that a pack needs to be read, if its store has this many bytes."""
    return (store_bytes - _ANY_PACK_BYTES) / _EXPANSION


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
def _unpacked(archive: _Archive) -> tuple[Path, Manifest]:
    """A folder with the pack's store, which lasts as long as this process, and its manifest."""
    folder = Path(tempfile.mkdtemp(prefix="symbench-pack-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder, _unpack(archive.path, folder)


def _unpack(path: Path, folder: Path) -> Manifest:
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                raise InputError("this file is no pack, and a store is a folder")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return _extract(zipfile.ZipFile(file), path.stat().st_size, folder)
    except Exception as error:  # Damage makes zipfile raise errors of a dozen kinds.
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, InputError):
            raise
        if isinstance(error, OSError) and error.errno in _NOT_DAMAGE:
            raise StoreError(f"cannot unpack {path} into {folder}: {error.strerror}") from error
        raise InputError(f"this pack is damaged ({error}). Get another copy of it.") from error


def _manifest_name(names: Collection[str]) -> str:
    """Whoever unpacks a pack and zips it again often adds folders at the top."""
    found = [name for name in names if name.rpartition("/")[2] == MANIFEST]
    depth = min((name.count("/") for name in found), default=0)
    found = [name for name in found if name.count("/") == depth]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"this ZIP archive holds {len(found)} packs. Unzip it, and name one.")
    if inner := [name for name in names if name.lower().endswith(".zip")]:
        raise InputError(
            f"this ZIP archive is no pack, but holds another, {printable(inner[0])}. Unzip it, and "
            "name that one."
        )
    raise InputError(
        f"this ZIP archive is no pack, since it has no {MANIFEST}. If it holds a store, "
        "unpack it. 'symbench pack STORE' makes a pack."
    )


def _extract(archive: zipfile.ZipFile, size: int, folder: Path) -> Manifest:
    # PowerShell's Compress-Archive writes backslashes.
    entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
    manifest_name = _manifest_name(entries)
    entry = entries[manifest_name]
    _require_plain([entry], _MANIFEST_BYTES)
    manifest, top = _read_manifest(archive.read(entry)), manifest_name.removesuffix(MANIFEST)
    names = manifest.files
    if lost := [name for name in names if f"{top}{STORE}/{name}" not in entries]:
        raise InputError(f"this pack is damaged: it has lost {STORE}/{lost[0]}")
    members = [entries[f"{top}{STORE}/{name}"] for name in names]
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
