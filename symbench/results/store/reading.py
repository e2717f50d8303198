"""Reading a store."""

import html
import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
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
    text_columns,
    with_progress,
)
from symbench.results.store.frames import with_shared_texts, with_usual_texts
from symbench.results.store.identity import identify, varying_columns, with_keys
from symbench.results.store.packs import Place, locate
from symbench.results.store.record import NOT_APPLICABLE, decode_measures, encode_measures
from symbench.results.store.schema import FAILURES, RUNS, SCHEMAS
from symbench.results.store.versions import Versions
from symbench.results.store.writer import array_path

STORE_KEY = "store"
"""Under this key of ``attrs``, the table of runs and any selection from it name their store."""
_SEARCH_SHARE = 0.2
"""When less than this share of a store's runs is wanted, most files hold none of them. Then it is
quicker to read each file's record ids first."""


class Results:
    """The rows of a store at the moment it was loaded. Histories are read on first use.

    :func:`load` and :func:`run` return one. A damaged file is skipped with a warning, and listed in
    the attribute ``damaged``.

    Parameters
    ----------
    directory
        The store's folder, a pack, or "reference" for the results that come with symbench.
    superseded
        Whether to include the rows that later ones replaced. A column ``current`` then tells
        them apart.

    Raises
    ------
    InputError
        If there is no store, it has a newer format, or it is in a damaged pack.

    Examples
    --------
    >>> results = sb.load("results/demo")
    >>> set(results.history["run_id"]) == set(results.runs["run_id"])
    True
    """

    def __init__(self, directory: str | os.PathLike[str], *, superseded: bool = False) -> None:
        self._place = locate(directory)
        self.directory = self._place.directory
        self._superseded = superseded
        self.damaged: list[str] = []
        """A message for each file that had to be passed over so far."""
        self._records_by_file: dict[Path, tuple[Stamp, set[str]]] = {}
        """The records in each file that has been read, so that a search need not open it again."""
        self._study: Any = None
        """What the first analysis made of the rows, for the later ones."""

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run, with its ``method`` and the options and parameters that vary.

        Every analysis function takes a selection of these rows in place of the store.
        """
        runs = self._stored if self._superseded else self._current
        runs = runs.assign(method=identify(runs, self._versions).method)
        if self._superseded:
            runs.insert(len(RUNS), "current", runs.index.isin(self._current.index))
        runs = with_usual_texts(runs, [*text_columns(RUNS), "method"]).reset_index(drop=True)
        runs = _with_own_measures(runs.join(varying_columns(runs)))
        runs.attrs[STORE_KEY] = self._place.lasting_name
        return runs

    @cached_property
    def _stored(self) -> pd.DataFrame:
        """All rows of the runs, oldest first. Those of older formats get what can be told."""
        table = self._with_dictionaries("runs")
        # Before there was a column for it, unseen work made the products NaN, and not missing.
        unseen = pc.coalesce(table["unseen_work"], pc.is_nan(table["products"]))
        table = table.set_column(RUNS.get_field_index("unseen_work"), "unseen_work", unseen)
        runs = with_shared_texts(table)
        if not runs["time"].is_monotonic_increasing:
            runs = runs.sort_values("time", kind="stable", ignore_index=True)
        return with_keys(_with_test_errors(runs))

    @cached_property
    def _plans(self) -> pd.DataFrame:
        return with_shared_texts(self._with_dictionaries("plans"))

    @cached_property
    def _versions(self) -> Versions:
        return Versions(self._place, self._stored, self._plans)

    @cached_property
    def _current(self) -> pd.DataFrame:
        return self._versions.current(self._stored)

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration of each run in :attr:`runs`."""
        return _frame("history", list(self._tables_of_current_runs("history", None)))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row per time step of each reduced model in :attr:`runs`."""
        return _frame("curves", list(self._tables_of_current_runs("curves", None)))

    @cached_property
    def checkpoints(self) -> pd.DataFrame:
        """A row per checkpoint of each run in :attr:`runs`, with a column for each measure."""
        return _with_own_measures(
            _frame("checkpoints", list(self._tables_of_current_runs("checkpoints", None)))
        )

    def chunks(self, dataset: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield a dataset such as "history" in pieces that hold whole runs, to bound memory."""
        for table in self._tables_of_current_runs(dataset, columns):
            if len(table):
                yield table.to_pandas()

    def array(self, run_id: str, name: str = "point") -> Array:
        """Load an array that a suite with ``save = true`` stored for a run."""
        rows = self._current[self._current["run_id"] == run_id]
        if rows.empty:
            raise InputError(f"{self._place.given} has no run {run_id!r}")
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
        return self._tables(dataset, columns)

    def _tables(
        self, dataset: str, columns: Sequence[str] | None, **how: bool
    ) -> Iterator[pa.Table]:
        for path in with_progress(parts(self.directory / dataset)):
            if (table := self._table(path, dataset, columns, **how)) is not None:
                yield table

    def _with_dictionaries(self, dataset: str) -> pa.Table:
        tables = list(self._tables(dataset, None, as_dictionaries=True))
        return pa.concat_tables(tables or [SCHEMAS[dataset].empty_table()])

    def _table(
        self, path: Path, dataset: str, columns: Sequence[str] | None, **how: bool
    ) -> pa.Table | None:
        try:
            return read_table(path, SCHEMAS[dataset], columns, **how)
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
        wanted = set(self.runs["record_id"].tolist())
        if columns is not None:
            columns = list(dict.fromkeys([*columns, "record_id"]))
        for table in self.tables(dataset, columns):
            yield rows_of(table, wanted)

    def _repr_html_(self) -> str:
        """For a notebook: how the runs of each problem ended, and which methods there are."""
        runs = self.runs
        counts = pd.crosstab(runs["problem"], runs["status"]).rename_axis(index=None, columns=None)
        lines = [f"{len(runs):,} runs in {self._place.given}"]
        for name in ("scheme", "solver", "label"):
            if values := list(runs[name].dropna().unique()):
                lines.append(f"{name.capitalize()}s: {', '.join(values)}")
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>{counts.to_html()}"

    def __repr__(self) -> str:
        return f"<Results: {len(self.runs)} runs in {self._place.given}>"


Store: TypeAlias = Results | str | os.PathLike[str]


def load(directory: str | os.PathLike[str], *, superseded: bool = False) -> Results:
    """Open a store.

    Parameters
    ----------
    directory
        Its folder, a pack, or "reference" for the results that come with symbench.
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
        If there is no store, it has a newer format, or it is in a damaged pack.

    Examples
    --------
    >>> sb.load("results/demo").runs.query("problem == 'spsd'")["scheme"].nunique()
    6
    """
    results = Results(directory, superseded=superseded)
    current_runs(results)  # This fixes the set of rows now, while a suite may still be running.
    return results


def load_rows(directory: str, record_ids: pd.Series) -> Results:
    """Open a store, with these rows as the current ones of their runs, even if superseded."""
    results = Results(directory)
    stored = results._stored
    is_wanted = stored["record_id"].isin(record_ids)
    if not record_ids.isin(stored["record_id"]).all():
        raise InputError(f"some of these rows are not in the store {directory}")
    is_other_run = ~stored["run_id"].isin(stored.loc[is_wanted, "run_id"])
    results._current = results._versions.current(stored[is_wanted | is_other_run])
    return results


def reloaded(earlier: Results) -> Results:
    """The store as it is now. What is known of the files that have not changed carries over."""
    results = load(earlier._place.given)
    results._records_by_file = earlier._records_by_file
    return results


def with_plan(directory: Path, plan: pa.Table) -> Results:
    """Open a store as it would be with a further plan, which is not written."""
    results = Results(directory)
    results._plans = pd.concat([results._plans, with_shared_texts(plan)], ignore_index=True)
    return results


class Batch(NamedTuple):
    """The rows of some records, from one file. A record's rows lie together."""

    records: list[str]
    starts: Array
    ends: Array
    columns: dict[str, Array]
    """All the file's rows, with NaN for a missing number."""


def batches_of(
    results: Results, dataset: str, columns: Sequence[str], records: Collection[str]
) -> Iterator[Batch]:
    """Yield the rows of these records, file by file."""
    wanted = set(records)
    is_search = len(wanted) < _SEARCH_SHARE * len(results._current)

    def read(path: Path, names: Sequence[str]) -> tuple[pa.Table, Batch] | None:
        now = stamp(path)
        table = results._table(path, dataset, [*names, "record_id"], as_dictionaries=True)
        if not table:
            return None
        batch = records_of(table)
        results._records_by_file[path] = now, set(batch.records)
        return table, batch

    def is_known(path: Path) -> bool:
        return results._records_by_file.get(path, [None])[0] == stamp(path)

    def read_wanted(path: Path) -> Batch | None:
        if is_search and not is_known(path):
            read(path, [])
        if is_known(path) and wanted.isdisjoint(results._records_by_file[path][1]):
            return None
        if not (found := read(path, columns)):
            return None
        table, (ids, starts, ends, _) = found
        kept = [place for place, record in enumerate(ids) if record in wanted]
        values = {name: table[name].to_numpy() for name in columns}
        return Batch([ids[place] for place in kept], starts[kept], ends[kept], values)

    for batch in read_ahead(read_wanted, parts(results.directory / dataset) if wanted else []):
        if batch and batch.records:
            yield batch


def records_of(table: pa.Table) -> Batch:
    """Find each record's rows, in a table that has some."""
    ids = table["record_id"].dictionary_encode().combine_chunks()
    codes = ids.indices.to_numpy()
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    records = ids.dictionary.to_numpy(zero_copy_only=False)[codes[starts]].tolist()
    return Batch(records, starts, np.append(starts[1:], len(codes)), {})


def rows_of(table: pa.Table, records: Collection[str]) -> pa.Table:
    """The rows of one file that belong to a set of records. The set's size costs nothing."""
    held = table["record_id"].unique().to_pylist()
    wanted = [record for record in held if record in records]
    if len(wanted) == len(held):
        return table
    return table.filter(pc.is_in(table["record_id"], pa.array(wanted, pa.string())))


def own_measures(runs: pd.DataFrame) -> pd.DataFrame:
    """A column for each measure of a plug-in, and a row for each run that has any."""
    texts = runs["measures"].dropna()
    return pd.DataFrame(list(map(decode_measures, texts)), index=texts.index, dtype=float)


def _with_own_measures(rows: pd.DataFrame) -> pd.DataFrame:
    extra = own_measures(rows)
    return rows.join(extra.rename(columns={name: f"{name}_measured" for name in rows}))


def _with_test_errors(runs: pd.DataFrame) -> pd.DataFrame:
    """Move a plug-in's measure test_error to the column that it has had since format 4."""
    for row, text in runs["measures"].dropna().items():
        if '"test_error"' in text and "test_error" in (measures := decode_measures(text)):
            runs.loc[row, "test_error"] = measures.pop("test_error")
            runs.loc[row, "measures"] = encode_measures(measures) if measures else None
    return runs


def as_results(store: Store) -> Results:
    """Accept loaded results or the path of a store."""
    if not isinstance(store, Results | str | os.PathLike):
        raise InputError(f"a store is a path or a result of sb.load, got {type(store).__name__}")
    return store if isinstance(store, Results) else load(store)


def place_of(results: Results) -> Place:
    return results._place


def versions_of(results: Results) -> Versions:
    """The judge of which code made the store's rows."""
    return results._versions


def stored_runs(results: Results) -> pd.DataFrame:
    """All rows, current or not, and oldest first. Their texts are shared, so do not edit them."""
    return results._stored


def current_runs(results: Results) -> pd.DataFrame:
    """The current one of each run's :func:`stored_runs`."""
    return results._current


def plans_of(results: Results) -> pd.DataFrame:
    """A row for each run that a suite has asked for."""
    return results._plans


def _frame(
    dataset: str, tables: list[pa.Table], columns: Sequence[str] | None = None
) -> pd.DataFrame:
    empty = SCHEMAS[dataset].empty_table()
    return pa.concat_tables(tables or [empty.select(columns or empty.column_names)]).to_pandas()


def intact_records(results: Results, dataset: str) -> dict[Path, list[str]]:
    """The records in each file of a dataset that has no damage in any column."""
    found = {}
    for path in with_progress(parts(results.directory / dataset)):
        if table := results._table(
            path, dataset, ["record_id"], as_dictionaries=True, checks_all=True
        ):
            found[path] = records_of(table).records
    return found


def is_whole(results: Results, runs: pd.DataFrame, histories: dict[Path, list[str]]) -> pd.Series:
    """For each row, whether its history, checkpoints and arrays can be read, if it has any.

    ``histories`` are the store's :func:`intact_records` of that dataset.
    """
    present = {record for held in histories.values() for record in held}
    if (with_checkpoints := runs["has_checkpoints"].eq(True)).any():
        lost = set(runs.loc[with_checkpoints, "record_id"])
        present -= lost.difference(*intact_records(results, "checkpoints").values())
    for record in runs.loc[runs["saved"].eq(True), "record_id"]:
        if not array_path(results.directory, record).is_file():
            present.discard(record)
    return runs["record_id"].isin(present) | runs["status"].isin([*FAILURES, NOT_APPLICABLE])
