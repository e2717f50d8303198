"""Single files of a store: written whole or not at all, checked when read, set aside if damaged."""

import os
import stat
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from symbench import errors
from symbench.errors import InputError, StoreError
from symbench.results.store.schema import FORMAT_VERSION, SCHEMAS, VERSION_KEY

T = TypeVar("T")
Stamp = tuple[int, ...]
_PAUSES = (0.05, 0.2, 0.8, 0.0)
"""Seconds to wait after each failed try to read or rename. NFS usually recovers within a second."""
_READERS = 2
"""Decoding a file takes about twice as long as using its rows, and frees the interpreter."""
_CHECKSUM_KEY, _CHECKSUM_MARK, _CHECKSUM_DIGITS = "symbench.checksum", b"sum64:", 16
"""A file's metadata holds the sum of all its 64-bit words, with these digits taken as zeros. That
shows a file to be intact twenty times sooner than decoding it would."""
_FOLDER_RIGHTS, _FILE_RIGHTS = stat.S_ISGID | stat.S_IRWXG | stat.S_IRWXO, 0o066
"""Those of the group and of others."""
_PROGRESS_SECONDS = {True: 1.0, False: 15.0}
"""Between two reports of a long pass, on a terminal and elsewhere. A short pass says nothing."""


class DamagedFileError(Exception):
    """A file in a store is not the Parquet that symbench wrote."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message that names ``path``."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"cannot write {path}: {error.strerror or error}. What was stored before is intact; "
            "fix the cause and run the same command again."
        ) from error


@contextmanager
def replacing(path: Path, store: Path | None = None) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` once it is whole on disk.

    Until then it lies beside that, or at the top of the ``store`` that it is for.
    """
    hidden = (store or path.parent) / f".{uuid.uuid4().hex}.tmp"
    try:
        with writing(path):
            if not path.parent.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
                _sync_directory(path.parent.parent)
            with hidden.open("wb") as file:
                if store:
                    share(path.parent, like=store)
                    share(hidden, like=store)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(hidden, path)
            _sync_directory(path.parent)
    finally:
        with suppress(OSError):
            hidden.unlink()


def _replace(new: Path, path: Path) -> None:
    """Rename ``new`` to ``path``. On Windows that fails while a reader has it open, so retry."""
    for pause in _PAUSES[:-1]:
        try:
            new.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    new.replace(path)


def storing(path: Path) -> AbstractContextManager[BinaryIO]:
    """:func:`replacing` for a file in one of a store's folders, which never hold a partial one."""
    return replacing(path, store=path.parent.parent)


def make_shared_folder(path: Path) -> None:
    """Make a folder in a store, if need be, for all who may write in the folder above it."""
    with writing(path):
        path.mkdir(exist_ok=True)
    share(path, like=path.parent)


def share(path: Path, like: Path) -> None:
    """If a group may write in the folder ``like``, give it the same rights to a file or a folder.

    So whoever shares a store's top folder shares all that is in it, whatever each user's umask.
    """
    with suppress(OSError, AttributeError):  # It is another user's, or the system has no groups.
        model, own = like.stat(), path.stat()
        if not model.st_mode & stat.S_IWGRP:
            return
        if own.st_gid != model.st_gid:
            with suppress(PermissionError):
                os.chown(path, -1, model.st_gid)
        rights = _FOLDER_RIGHTS if stat.S_ISDIR(own.st_mode) else _FILE_RIGHTS
        if lacking := model.st_mode & rights & ~own.st_mode:
            path.chmod(stat.S_IMODE(own.st_mode) | lacking)


def _sync_directory(directory: Path) -> None:
    """Flush a folder's entries to the disk.

    Without this, a power cut could keep a run's row and lose the history written before it.
    """
    with suppress(OSError):  # Some file systems cannot, and order their writes anyway.
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_table(table: pa.Table, path: Path) -> None:
    buffer, blank = pa.BufferOutputStream(), _CHECKSUM_MARK + b"0" * _CHECKSUM_DIGITS
    settings = {"compression": "zstd", "write_page_checksum": True}
    with pq.ParquetWriter(
        buffer, table.schema, use_dictionary=text_columns(table.schema), **settings
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_CHECKSUM_KEY: blank})
    # The checksum is of the finished file, so it is written over its blank afterwards.
    data = bytearray(buffer.getvalue())
    place = data.rindex(blank) + len(_CHECKSUM_MARK)
    data[place : place + _CHECKSUM_DIGITS] = _checksum(data, place)
    with storing(path) as file:
        file.write(data)


def with_column(table: pa.Table, name: str, values: pa.Array) -> pa.Table:
    """Replace a column's values, and keep its place, meaning and unit."""
    return table.set_column(table.column_names.index(name), table.field(name), values)


def text_columns(schema: pa.Schema) -> list[str]:
    return [column.name for column in schema if column.type == pa.string()]


def _checksum(data: bytes | bytearray, place: int) -> bytes:
    """A file's checksum as hexadecimal digits. Its own digits, at ``place``, are read as zeros."""
    # Only the end of the file is copied to blank the digits. It is cut and padded to whole words.
    cut = place - place % 8
    end = data[cut:place] + b"0" * _CHECKSUM_DIGITS + data[place + _CHECKSUM_DIGITS :]
    end += bytes(-len(end) % 8)
    total = int(np.frombuffer(data, "<u8", cut // 8).sum()) + int(np.frombuffer(end, "<u8").sum())
    return b"%016x" % (total % 2**64)


def _matches_checksum(data: bytes) -> bool:
    """Whether a file has a checksum, and that is right. Formats before 4 have none."""
    # A Parquet file ends with its footer, four bytes for the footer's length, and "PAR1".
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    if (mark := data.rfind(_CHECKSUM_MARK, max(footer, 0))) < 0:
        return False
    place = mark + len(_CHECKSUM_MARK)
    return data[place : place + _CHECKSUM_DIGITS] == _checksum(data, place)


def parts(directory: Path) -> list[Path]:
    """The files of one dataset."""
    try:
        names = _with_retries(os.listdir, directory)
    except FileNotFoundError:
        return []
    return sorted(directory / n for n in names if n.endswith(".parquet") and n[0] not in "._")


def stamp(path: Path) -> Stamp:
    """Identify the present version of a file. It changes whenever the file is replaced."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


def read_ahead(read: Callable[[Path], T], paths: Sequence[Path]) -> Iterator[T]:
    """``map(read, paths)``, with the next few under way in threads."""
    with ThreadPoolExecutor(_READERS) as pool:
        waiting: deque[Future[T]] = deque()
        for path in with_progress(paths):
            waiting.append(pool.submit(read, path))
            if len(waiting) > _READERS:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def with_progress(paths: Sequence[Path]) -> Iterator[Path]:
    """Yield a dataset's files. If that takes long, a command says how far it has got."""
    is_terminal, line = errors.on_command_line and sys.stderr.isatty(), ""
    due = time.monotonic() + _PROGRESS_SECONDS[is_terminal]
    try:
        for done, path in enumerate(paths):
            if errors.on_command_line and time.monotonic() >= due:
                due = time.monotonic() + _PROGRESS_SECONDS[is_terminal]
                line = f"Reading {path.parent.name}: {done:,} of {len(paths):,} files"
                print(line, end="\r" if is_terminal else "\n", file=sys.stderr, flush=True)
            yield path
    finally:
        if line and is_terminal:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)


def _with_retries(read: Callable[[Path], T], path: Path) -> T:
    """Call ``read``, and try again a few times after an error such as a stale NFS handle.

    An error that stays raises StoreError. It is a fault of the file system, so the file does not
    count as damaged.
    """
    for pause in _PAUSES:
        try:
            return read(path)
        except FileNotFoundError:
            raise
        except OSError as error:
            cause = error.strerror or str(error)
            time.sleep(pause)
    raise StoreError(
        f"cannot read {path}: {cause}. The store is unchanged; fix the cause and try again."
    )


def format_version(metadata: Mapping[bytes, bytes] | None) -> int:
    return int((metadata or {}).get(VERSION_KEY, 0))


def read_table(
    path: Path,
    schema: pa.Schema,
    columns: Sequence[str] | None = None,
    *,
    as_dictionaries: bool = False,
    checks_all: bool = False,
) -> pa.Table:
    """Read one file as ``schema``, or as those of its columns.

    Damage in the columns that are read raises DamagedFileError. With ``checks_all``, so does damage
    in any other. With ``as_dictionaries``, each different text is held once.
    """
    wanted = schema if columns is None else pa.schema([schema.field(name) for name in columns])
    # With the bytes in hand, any error below is in the file and not in the file system.
    data = _with_retries(Path.read_bytes, path)
    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        version = format_version(metadata.metadata)
        if 1 <= version <= FORMAT_VERSION:
            if checks_all and not _matches_checksum(data):
                _decode(data, metadata, schema, as_dictionaries=True)
            return _decode(data, metadata, wanted, as_dictionaries)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise DamagedFileError(f"{path} is damaged ({str(error).strip()})") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, and this symbench reads up to format "
            f"{FORMAT_VERSION}. Upgrade symbench."
        )
    raise DamagedFileError(f"{path} was not written by symbench")


def set_damage_aside(directory: Path) -> list[str]:
    """Move damaged files to DIR/damaged, and return a message for each.

    Nothing is deleted, and any Parquet reader can then open the datasets.
    """
    messages = []
    for dataset, schema in SCHEMAS.items():
        for path in with_progress(parts(directory / dataset)):
            try:
                read_table(path, schema, [], checks_all=True)
            except FileNotFoundError:
                continue
            except DamagedFileError as error:
                aside = directory / "damaged" / dataset / path.name
                if aside.exists():
                    aside = aside.with_stem(f"{path.stem}-{uuid.uuid4().hex[:8]}")
                with writing(aside), suppress(FileNotFoundError):
                    make_shared_folder(aside.parent.parent)
                    make_shared_folder(aside.parent)
                    path.rename(aside)
                messages.append(f"{error}. It is now {aside}, and its runs count as missing.")
    return messages


def _decode(
    data: bytes, metadata: pq.FileMetaData, wanted: pa.Schema, as_dictionaries: bool
) -> pa.Table:
    """Decode the ``wanted`` columns. One that the file's format lacks is filled with nulls."""
    encoded = set(text_columns(wanted)) if as_dictionaries else set()
    with pq.ParquetFile(
        pa.BufferReader(data),
        metadata=metadata,
        read_dictionary=list(encoded.intersection(metadata.schema.names)),
        page_checksum_verification=True,
    ) as file:
        table = file.read(wanted.names, use_threads=False)
    found, columns = dict(zip(table.column_names, table.columns, strict=True)), []
    for name, kind in zip(wanted.names, wanted.types, strict=True):
        kind = pa.dictionary(pa.int32(), kind) if name in encoded else kind
        column = found[name] if name in found else pa.nulls(metadata.num_rows, kind)
        columns.append(column if column.type == kind else column.cast(kind))
    if encoded:
        return pa.Table.from_arrays(columns, wanted.names)
    return pa.Table.from_arrays(columns, schema=wanted)
