"""Single files of a store: written whole or not at all, and read with their version checked."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from symbench.errors import InputError, StoreError
from symbench.results.store.schema import FORMAT_VERSION, VERSION_KEY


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
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a hidden file that takes the place of ``path`` once it is complete and on disk."""
    # Arrow's dataset readers pass over names that start with a dot.
    hidden = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with hidden.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            hidden.replace(path)
    finally:
        with suppress(OSError):
            hidden.unlink()


def write_table(table: pa.Table, path: Path) -> None:
    text = [field.name for field in table.schema if field.type == pa.string()]
    with replacing(path) as file:
        pq.write_table(
            table, file, compression="zstd", use_dictionary=text, write_page_checksum=True
        )


def parts(directory: Path) -> list[Path]:
    """The files of one dataset."""
    return sorted(path for path in directory.glob("*.parquet") if path.name[0] not in "._")


def format_version(schema: pa.Schema) -> int:
    return int((schema.metadata or {}).get(VERSION_KEY, 0))


def read_table(path: Path, schema: pa.Schema, columns: Sequence[str] | None = None) -> pa.Table:
    """Read one file as ``schema``, or as those of its columns."""
    wanted = schema if columns is None else pa.schema([schema.field(name) for name in columns])
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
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
