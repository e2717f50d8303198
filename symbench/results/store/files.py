"""Single files of a store: written whole or not at all, and read with their version checked."""

import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from symbench.errors import InputError, StoreError
from symbench.results.store.schema import FORMAT_VERSION, VERSION_KEY

T = TypeVar("T")
Stamp = tuple[int, ...]
_PAUSES = (0.05, 0.2, 0.8, 0.0)
"""Seconds after each try to read."""
_READERS = 2
"""Decoding a file takes about twice as long as using its rows, and frees the interpreter."""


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
def replacing(path: Path, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """Open a file in ``scratch`` that takes the place of ``path`` once it is whole on disk."""
    hidden = (scratch or path.parent) / f".{uuid.uuid4().hex}.tmp"
    try:
        with writing(path):
            if not path.parent.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
                _sync_directory(path.parent.parent)
            with hidden.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            hidden.replace(path)
            _sync_directory(path.parent)
    finally:
        with suppress(OSError):
            hidden.unlink()


def storing(path: Path) -> AbstractContextManager[BinaryIO]:
    """:func:`replacing` for a file in one of a store's folders, which never hold a partial one."""
    return replacing(path, scratch=path.parent.parent)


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
    text = [field.name for field in table.schema if field.type == pa.string()]
    with storing(path) as file:
        pq.write_table(
            table, file, compression="zstd", use_dictionary=text, write_page_checksum=True
        )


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
        for path in paths:
            waiting.append(pool.submit(read, path))
            if len(waiting) > _READERS:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _with_retries(read: Callable[[Path], T], path: Path) -> T:
    """Ride out a passing fault, such as a stale NFS handle. One that stays is still no damage."""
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


def format_version(schema: pa.Schema) -> int:
    return int((schema.metadata or {}).get(VERSION_KEY, 0))


def read_table(path: Path, schema: pa.Schema, columns: Sequence[str] | None = None) -> pa.Table:
    """Read one file as ``schema``, or as those of its columns."""
    wanted = schema if columns is None else pa.schema([schema.field(name) for name in columns])
    # With the bytes in hand, any error below is in the file and not in the file system.
    data = pa.BufferReader(_with_retries(Path.read_bytes, path))
    try:
        with pq.ParquetFile(data, page_checksum_verification=True) as file:
            version = format_version(file.schema_arrow)
            if 1 <= version <= FORMAT_VERSION:
                table = file.read(wanted.names, use_threads=False)
                for name in set(wanted.names) - set(table.column_names):
                    table = table.append_column(name, pa.nulls(file.metadata.num_rows))
                return table.select(wanted.names).cast(wanted)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise DamagedFileError(f"{path} is damaged ({str(error).strip()})") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, and this symbench reads up to format "
            f"{FORMAT_VERSION}. Upgrade symbench."
        )
    raise DamagedFileError(f"{path} was not written by symbench")
