"""Appending records to a store.

A writer keeps one open part per dataset and replaces that file as it grows, until it is full.
So a reader sees each row exactly once at every moment, writers never touch each other's files,
and a large store has few files without ever being compacted.
"""

import uuid
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from symbench.errors import InputError, storable
from symbench.results.store.files import format_version, storing, write_table
from symbench.results.store.frames import as_table
from symbench.results.store.packs import MANIFEST, STORE
from symbench.results.store.record import Record, encode_measures, short_hash
from symbench.results.store.schema import (
    ASSESSMENT_COLUMNS,
    DATASETS,
    FORMAT_VERSION,
    LINEAGE,
    RUNS,
)

PART_ROWS = {"runs": 500, "history": 50_000, "curves": 50_000, "checkpoints": 10_000}
"""Each flush writes the open part anew, which at these sizes takes some milliseconds."""
_COPIED_RUNS = 20_000
"""A file that is written only once may hold more. This many take some tens of megabytes."""


def array_path(directory: Path, record_id: str) -> Path:
    return directory / "arrays" / f"{record_id}.npz"


def new_part_path(directory: Path, prefix: str = "part") -> Path:
    """A name for a further file of a dataset, which no other writer will choose."""
    unique = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}"
    return directory / f"{prefix}-{unique}.parquet"


def add_runs(
    directory: Path, runs: pd.DataFrame, change: Callable[[pa.Table], pa.Table] | None = None
) -> None:
    """Store rows of runs whose histories and arrays are there already."""
    for start in range(0, len(runs), _COPIED_RUNS):
        table = as_table(runs[start : start + _COPIED_RUNS], RUNS)
        write_table(change(table) if change else table, new_part_path(directory / "runs"))


def add_lineage(directory: Path, lineage: pd.DataFrame) -> None:
    """Store rows of the lineage. The file is named by them, so a repetition adds nothing."""
    if len(lineage):
        table = as_table(lineage.drop_duplicates().sort_values(LINEAGE.names), LINEAGE)
        write_table(table, directory / "lineage" / f"{short_hash(table.to_pydict())}.parquet")


def _is_outdated(path: Path) -> bool:
    """Whether a file is missing, unreadable, or of an earlier format."""
    try:
        return format_version(pq.read_schema(path).metadata) < FORMAT_VERSION
    except (OSError, ValueError):
        return True


class StoreWriter:
    """Buffers records until :meth:`flush`. One run's history is never split across files."""

    def __init__(self, directory: str | Path) -> None:
        self.directory = Path(directory)
        if self.directory.exists() and not self.directory.is_dir():
            raise InputError(f"{self.directory} is a file; a store needs a directory")
        if (self.directory / MANIFEST).is_file():
            raise InputError(f"{self.directory} is a pack. Its store is {self.directory / STORE}.")
        self._parts = {name: _Part(self.directory / name) for name in DATASETS}
        self._rows: list[dict[str, Any]] = []
        for name, schema in DATASETS.items():
            # Arrow takes a dataset's columns from its first file. This one sorts before the parts,
            # so pandas finds every column, also with no rows or with those of an older format.
            if _is_outdated(empty := self.directory / name / "empty.parquet"):
                write_table(schema.empty_table(), empty)

    def add(self, record: Record) -> None:
        row = {"time": datetime.now(UTC), **record.row, "saved": bool(record.arrays)}
        row["record_id"] = uuid.uuid4().hex
        if row.get("error"):  # Any message is cut to the stored length here, in one place.
            row["error"] = storable(row["error"])
        row |= {"has_checkpoints": bool(record.checkpoints), **_measure_columns(record.measures)}
        if record.arrays:
            with storing(array_path(self.directory, row["record_id"])) as file:
                np.savez(file, **record.arrays)
        series = {"history": record.history, "curves": record.curves}
        for name, columns in (series | {"checkpoints": _checkpoint_columns(record)}).items():
            if columns:
                self.add_table(name, _series(DATASETS[name], columns, row))
        self._rows.append(row)

    def add_table(self, dataset: str, table: pa.Table) -> None:
        """Append ready-made rows. Add a run's other rows before its row in runs."""
        if dataset == "runs":
            for name in DATASETS.keys() - {"runs"}:
                self._parts[name].flush()
        self._parts[dataset].add(table)

    def flush(self) -> None:
        """Make everything added so far durable and visible."""
        rows, self._rows = self._rows, []
        # The runs row goes last: it is what makes a record count.
        self.add_table("runs", pa.Table.from_pylist(rows, schema=RUNS))
        self._parts["runs"].flush()


class _Part:
    """The growing file of one dataset."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._start()

    def _start(self) -> None:
        self._path = new_part_path(self._directory)
        self._tables: list[pa.Table] = []
        self._length = self._stored = 0

    @property
    def _full(self) -> bool:
        return self._length >= PART_ROWS[self._directory.name]

    def add(self, table: pa.Table) -> None:
        self._tables.append(table)
        self._length += len(table)
        if self._full:
            self.flush()

    def flush(self) -> None:
        if self._length > self._stored:
            self._tables = [pa.concat_tables(self._tables).combine_chunks()]
            write_table(self._tables[0], self._path)
            self._stored = self._length
        if self._full:
            self._start()


def _measure_columns(measures: Mapping[str, Any]) -> dict[str, Any]:
    """The measures that have columns of their own, and all others as JSON."""
    others = {name: value for name, value in measures.items() if name not in ASSESSMENT_COLUMNS}
    columns = {name: measures[name] for name in ASSESSMENT_COLUMNS if name in measures}
    return columns | {"measures": encode_measures(others) if others else None}


def _checkpoint_columns(record: Record) -> dict[str, Any]:
    """Each checkpoint's measures, beside its row of the history."""
    if not record.checkpoints:
        return {}
    rows = [checkpoint.row for checkpoint in record.checkpoints]
    found = [_measure_columns(c.measures) | {"error": c.error} for c in record.checkpoints]
    columns = {name: np.asarray(values)[rows] for name, values in record.history.items()}
    return columns | {name: [values.get(name) for values in found] for name in set().union(*found)}


def _series(schema: pa.Schema, columns: Mapping[str, Any], row: Mapping[str, Any]) -> pa.Table:
    """One run's rows of a dataset such as the history, with the ids from its ``row`` in runs."""
    length = len(next(iter(columns.values())))
    arrays = []
    for column in schema:
        if column.name in columns:
            arrays.append(pa.array(columns[column.name], column.type))
        elif column.name in ("run_id", "record_id"):
            arrays.append(pa.repeat(pa.scalar(row[column.name], column.type), length))
        else:
            arrays.append(pa.nulls(length, column.type))
    return pa.Table.from_arrays(arrays, schema=schema)
