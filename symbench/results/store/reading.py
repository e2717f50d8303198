"""Reading a store."""

import html
import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeAlias
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from symbench.arrays import Array
from symbench.errors import InputError, SymbenchWarning, choose
from symbench.results.store.files import (
    DamagedFileError,
    Stamp,
    parts,
    read_ahead,
    read_table,
    stamp,
)
from symbench.results.store.identity import identify, varying_columns
from symbench.results.store.record import decode_measures
from symbench.results.store.schema import FAILURES, SCHEMAS
from symbench.results.store.versions import Versions, current
from symbench.results.store.writer import array_path

STORE_KEY = "store"
"""Under this key of ``attrs``, the table of runs and any selection from it name their store."""


class Results:
    """The rows of a store at the moment it was loaded. Histories are read on first use.

    :func:`load` and :func:`run` return one. A damaged file is skipped with a warning, and listed in
    the attribute ``damaged``.

    Parameters
    ----------
    directory
        The store's folder.
    superseded
        Whether to include the rows that later ones replaced. A column ``current`` then tells
        them apart.

    Raises
    ------
    InputError
        If there is no store, or it has a newer format.

    Examples
    --------
    >>> results = sb.load("results/demo")
    >>> set(results.history["run_id"]) == set(results.runs["run_id"])
    True
    """

    def __init__(self, directory: str | os.PathLike[str], *, superseded: bool = False) -> None:
        self.directory = Path(directory)
        if not (self.directory / "runs").is_dir():
            cause = "has no runs folder" if self.directory.is_dir() else "is not a directory"
            raise InputError(f"no symbench store at {self.directory}: it {cause}")
        self._superseded = superseded
        self._excluded: pd.Series | None = None
        """Marks stored rows that must not become current."""
        self.damaged: list[str] = []
        """A message for each file that had to be passed over so far."""
        self._records_by_file: dict[Path, tuple[Stamp, set[str]]] = {}
        """The records in each file that has been read, so that a search need not open it again."""

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run, with its ``method`` and the options and parameters that vary.

        Every analysis function takes a selection of these rows in place of the store.
        """
        runs = self._stored.copy() if self._excluded is None else self._stored[~self._excluded]
        if self._superseded:
            runs["current"] = runs.index.isin(current(runs, self._plans).index)
        else:
            runs = current(runs, self._plans).reset_index(drop=True)
        runs["method"] = identify(runs, versions_of(self)).method
        runs = runs.join(varying_columns(runs))
        texts = runs["measures"].dropna()
        extra = pd.DataFrame(list(map(decode_measures, texts)), index=texts.index, dtype=float)
        runs = runs.join(extra.rename(columns={name: f"{name}_measured" for name in runs}))
        runs.attrs[STORE_KEY] = str(self.directory.absolute())
        return runs

    @cached_property
    def _stored(self) -> pd.DataFrame:
        return self.read("runs")

    @cached_property
    def _plans(self) -> pd.DataFrame:
        return self.read("plans")

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration of each run in :attr:`runs`."""
        return _frame("history", list(self._tables_of_current_runs("history", None)))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row per time step of each reduced model in :attr:`runs`."""
        return _frame("curves", list(self._tables_of_current_runs("curves", None)))

    def chunks(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield "history" or "curves" in pieces that each hold whole runs, to bound memory."""
        for table in self._tables_of_current_runs(dataset, columns):
            if len(table):
                yield table.to_pandas()

    def array(self, run_id: str, name: str = "point") -> Array:
        """Load an array that a suite with ``save = true`` stored for a run."""
        rows = current(self.runs[self.runs["run_id"] == run_id], self._plans)
        if rows.empty:
            raise InputError(f"{self.directory} has no run {run_id!r}")
        if not rows["saved"].iloc[0]:
            raise InputError(f"run {run_id} stored no arrays. Run its suite with save = true.")
        path = array_path(self.directory, rows["record_id"].iloc[0])
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return arrays[choose("array", name, arrays.files)]
        except InputError:
            raise
        except (OSError, ValueError, EOFError, BadZipFile) as error:
            raise InputError(f"{path} is missing or damaged ({error})") from error

    def read(self, dataset: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Every stored row of a dataset, current or not."""
        return _frame(dataset, list(self.tables(dataset, columns)), columns)

    def tables(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """Yield each readable file of a dataset, and warn of the others."""
        for path in parts(self.directory / dataset):
            if (table := self._table(path, dataset, columns)) is not None:
                yield table

    def _table(self, path: Path, dataset: str, columns: Sequence[str] | None) -> pa.Table | None:
        try:
            return read_table(path, SCHEMAS[dataset], columns)
        except FileNotFoundError:
            return None  # A client has just set it aside.
        except DamagedFileError as error:
            if str(error) not in self.damaged:
                self.damaged.append(str(error))
                warnings.warn(f"{error}; its rows are left out", SymbenchWarning, stacklevel=3)
            return None

    def _tables_of_current_runs(
        self, dataset: str, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        wanted = pa.array(self.runs["record_id"].tolist(), pa.string())
        if columns is not None:
            columns = list(dict.fromkeys([*columns, "record_id"]))
        for table in self.tables(dataset, columns):
            yield table.filter(pc.is_in(table["record_id"], wanted))

    def _repr_html_(self) -> str:
        """For a notebook: how the runs of each problem ended, and which methods there are."""
        runs = self.runs
        counts = pd.crosstab(runs["problem"], runs["status"]).rename_axis(index=None, columns=None)
        lines = [f"{len(runs):,} runs in {self.directory}"]
        for name in ("scheme", "solver", "label"):
            if values := list(runs[name].dropna().unique()):
                lines.append(f"{name.capitalize()}s: {', '.join(values)}")
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>{counts.to_html()}"

    def __repr__(self) -> str:
        return f"<Results: {len(self.runs)} runs in {self.directory}>"


Store: TypeAlias = Results | str | os.PathLike[str]


def load(directory: str | os.PathLike[str], *, superseded: bool = False) -> Results:
    """Open a store.

    Parameters
    ----------
    directory
        Its folder.
    superseded
        Whether to include the rows that later ones replaced. A column ``current`` then tells
        them apart.

    Returns
    -------
    Results
        Its rows at this moment, also while a suite is running.

    Raises
    ------
    InputError
        If there is no store, or it has a newer format.

    Examples
    --------
    >>> sb.load("results/demo").runs.query("problem == 'spsd'")["scheme"].nunique()
    6
    """
    results = Results(directory, superseded=superseded)
    results.runs  # noqa: B018 (fix the set of rows now, while a suite may still be running)
    return results


def load_rows(directory: str, record_ids: pd.Series) -> Results:
    """Open a store, with these rows as the current ones of their runs, even if superseded."""
    results = Results(directory)
    stored = results._stored
    is_wanted = stored["record_id"].isin(record_ids)
    if not record_ids.isin(stored["record_id"]).all():
        raise InputError(f"some of these rows are not in the store {directory}")
    results._excluded = ~is_wanted & stored["run_id"].isin(stored.loc[is_wanted, "run_id"])
    return results


def reloaded(earlier: Results) -> Results:
    """The store as it is now. What is known of the files that have not changed carries over."""
    results = load(earlier.directory)
    results._records_by_file = earlier._records_by_file
    return results


def series_of(
    results: Results, dataset: str, columns: Sequence[str], records: Collection[str]
) -> Iterator[tuple[str, dict[str, Array]]]:
    """Yield these records' ids, each with its rows as arrays. A record's rows lie together."""
    wanted = set(records)

    def read(path: Path) -> tuple[Path, Stamp, pa.Table | None]:
        now = stamp(path)
        then, held = results._records_by_file.get(path, (None, wanted))
        if then == now and wanted.isdisjoint(held):
            return path, now, None
        return path, now, results._table(path, dataset, [*columns, "record_id"])

    for path, now, table in read_ahead(read, parts(results.directory / dataset) if wanted else []):
        if not table:
            continue
        runs = pc.run_end_encode(table["record_id"].combine_chunks())
        ids, ends = runs.values.to_pylist(), runs.run_ends.to_pylist()
        results._records_by_file[path] = now, set(ids)
        values = {name: table[name].to_numpy() for name in columns}
        for record, first, end in zip(ids, [0, *ends], ends, strict=False):
            if record in wanted:
                yield record, {name: column[first:end] for name, column in values.items()}


def as_results(store: Store) -> Results:
    """Accept loaded results or the path of a store."""
    if not isinstance(store, Results | str | os.PathLike):
        raise InputError(f"a store is a path or a result of sb.load, got {type(store).__name__}")
    return store if isinstance(store, Results) else load(store)


def versions_of(results: Results) -> Versions:
    """What tells which code made the store's rows."""
    return Versions(results.directory, results._stored, results._plans)


def current_runs(results: Results) -> pd.DataFrame:
    """One row for each run, also if the superseded rows were loaded."""
    return current(results.runs, results._plans)


def _frame(
    dataset: str, tables: list[pa.Table], columns: Sequence[str] | None = None
) -> pd.DataFrame:
    empty = SCHEMAS[dataset].empty_table()
    return pa.concat_tables(tables or [empty.select(columns or empty.column_names)]).to_pandas()


def is_whole(results: Results, runs: pd.DataFrame) -> pd.Series:
    """For each row, whether its history and saved arrays can be read. A failure has neither."""
    present = set()
    for table in results.tables("history"):  # All columns, since damage may lie in any.
        present.update(table["record_id"].unique().to_pylist())
    for record in runs.loc[runs["saved"].eq(True), "record_id"]:
        if not array_path(results.directory, record).is_file():
            present.discard(record)
    return runs["record_id"].isin(present) | runs["status"].isin(FAILURES)
