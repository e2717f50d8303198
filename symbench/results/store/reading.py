"""Reading a store."""

import html
import os
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial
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
    read_ahead,
    read_table,
    stamp,
    text_columns,
    with_column,
    with_progress,
)
from symbench.results.store.frames import with_shared_texts, with_usual_texts
from symbench.results.store.identity import identify, varying_columns
from symbench.results.store.namesakes import Namesakes
from symbench.results.store.packs import Place, locate
from symbench.results.store.record import NOT_APPLICABLE, code_of, decode_measures
from symbench.results.store.schema import DATASETS, FAILURES, RUNS, SCHEMAS
from symbench.results.store.upgrade import upgraded_plans, upgraded_runs
from symbench.results.store.versions import Versions
from symbench.results.store.writer import array_path

STORE_KEY = "store"
"""Under this key of ``attrs``, the table of runs and any selection from it name their store."""
_SEARCH_SHARE = 0.2
"""When less than this share of a store's runs is wanted, most files hold none of them. Then it is
quicker to read each file's record ids first."""


class Written(NamedTuple):
    """A store's rows with the ids and names that they were written with, oldest first."""

    runs: pd.DataFrame
    plans: pd.DataFrame
    lineage: pd.DataFrame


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
        self._intact: dict[tuple[Path, Stamp], list[str]] = {}
        """The same for the files that have been checked for damage."""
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
        elif self._saved_records:
            runs["saved"] = runs["run_id"].isin(self._saved_records.keys())
        runs = with_usual_texts(runs, [*text_columns(RUNS), "method"]).reset_index(drop=True)
        runs = _with_own_measures(runs.join(varying_columns(runs)))
        runs.attrs[STORE_KEY] = self._place.lasting_name
        return runs

    @cached_property
    def _written(self) -> Written:
        runs = best_copies(upgraded_runs(self._whole_table("runs")))
        if not runs["time"].is_monotonic_increasing or runs["time"].duplicated().any():
            # Sort by time, and equal times by id, so that the order of the files does not matter.
            tie = runs["record_id"].where(runs["time"].duplicated(keep=False), "")
            times = runs["time"].dt.tz_convert(None).to_numpy()
            runs = runs.take(np.lexsort((pd.factorize(tie, sort=True)[0], times)))
        runs = runs.reset_index(drop=True)
        # These come after the runs, since a writer stores them before.
        plans = upgraded_plans(self._whole_table("plans"), runs)
        return Written(runs, plans, with_shared_texts(self._whole_table("lineage")))

    @cached_property
    def _namesakes(self) -> Namesakes:
        return Namesakes(self._written.runs, self._written.lineage)

    @cached_property
    def _stored(self) -> pd.DataFrame:
        return self._namesakes.runs()

    @cached_property
    def _plans(self) -> pd.DataFrame:
        return self._namesakes.plans(self._written.plans)

    @cached_property
    def _versions(self) -> Versions:
        return Versions(self._place, self._stored, self._plans)

    @cached_property
    def _current(self) -> pd.DataFrame:
        return self._versions.current(self._stored, partial(is_whole, self))

    @cached_property
    def _saved_records(self) -> dict[str, str]:
        """Map each run's id to that of a record which saved its arrays.

        That is the current record, or else one that the same code made. So a run that is repeated
        without saving keeps its arrays.
        """
        current = self._current
        saved = self._stored[self._stored["saved"].eq(True)]
        if saved.empty:
            return {}
        current_code = code_of(current).set_axis(current["run_id"])
        is_same_code = code_of(saved) == saved["run_id"].map(current_code)
        # In the dict, later rows win. So the current ones come last.
        rows = pd.concat([saved[is_same_code], current[current["saved"].eq(True)]])
        return dict(zip(rows["run_id"], rows["record_id"], strict=True))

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
        if not (self._current["run_id"] == run_id).any():
            raise InputError(f"{self._place.given} has no run {run_id!r}")
        if run_id not in self._saved_records:
            raise InputError(f"run {run_id} stored no arrays. Run its suite with save = true.")
        path = array_path(self.directory, self._saved_records[run_id])
        if not path.is_file():
            self._place.restore()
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
        """Yield each readable file of a dataset, and warn of the others.

        A record that several files hold, as when one has been copied, comes from the first.
        """
        has_records = dataset in DATASETS
        names = [*columns, "record_id"] if columns is not None and has_records else columns
        seen: set[str] = set()
        for path in with_progress(self._place.parts(dataset)):
            if (table := self._table(path, dataset, names and list(dict.fromkeys(names)))) is None:
                continue
            if has_records:
                new = set(table["record_id"].unique().to_pylist()) - seen
                table = rows_of(table, new)
                seen |= new
            yield table if columns is None else table.select(columns)

    def _whole_table(self, dataset: str) -> pa.Table:
        """Read all files of a dataset as one table. Start again if one is replaced meanwhile."""
        while True:
            paths = self._place.parts(dataset)
            read = (
                self._table(p, dataset, None, as_dictionaries=True) for p in with_progress(paths)
            )
            tables = [table for table in read if table is not None]
            # If a file has gone since it was listed, another may have taken its place.
            if len(tables) == len(paths) or paths == self._place.parts(dataset):
                return pa.concat_tables(tables or [SCHEMAS[dataset].empty_table()])

    def _table(
        self, path: Path, dataset: str, columns: Sequence[str] | None, **how: bool
    ) -> pa.Table | None:
        """Read one file, or return None if it is gone or damaged. In a pack, either is an error."""
        try:
            return read_table(path, SCHEMAS[dataset], columns, **how)
        except FileNotFoundError:
            if self._place.is_pack:
                raise self._place.damaged(f"it has lost {dataset}/{path.name}") from None
            return None  # A client has just set it aside.
        except DamagedFileError as error:
            if self._place.is_pack:
                raise self._place.damaged(f"{dataset}/{path.name} cannot be read") from error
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
            table = rows_of(table, wanted)
            if self._namesakes.messages and "run_id" in table.column_names:
                ids = self.runs.set_index("record_id")["run_id"][table["record_id"].to_pylist()]
                table = with_column(table, "run_id", pa.array(ids.tolist(), pa.string()))
            yield table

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
    rows = stored[is_wanted | is_other_run]
    results._current = results._versions.current(rows, partial(is_whole, results))
    return results


def reloaded(earlier: Results) -> Results:
    """The store as it is now. What is known of the files that have not changed carries over."""
    results = load(earlier._place.given)
    results._records_by_file = earlier._records_by_file
    return results


def with_plan(directory: Path, plan: pa.Table) -> Results:
    """Open a store as it would be with a further plan, whose rows come last in ``plans_of``."""
    results = Results(directory)
    plans = pd.concat([results._written.plans, with_shared_texts(plan)], ignore_index=True)
    results._written = results._written._replace(plans=plans)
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
        """Whether we know which records the present version of a file holds."""
        known = results._records_by_file.get(path)
        return known is not None and known[0] == stamp(path)

    def read_wanted(path: Path) -> Batch | None:
        if is_search and not is_known(path):
            read(path, [])
        if is_known(path) and wanted.isdisjoint(results._records_by_file[path][1]):
            return None
        if not (found := read(path, columns)):
            return None
        table, (ids, starts, ends, _) = found
        return Batch(ids, starts, ends, {name: table[name].to_numpy() for name in columns})

    left = set(wanted)
    for batch in read_ahead(read_wanted, results._place.parts(dataset) if wanted else []):
        if batch is None:
            continue
        # A record that several files hold is taken from the first.
        kept = [place for place, record in enumerate(batch.records) if record in left]
        if kept:
            found = [batch.records[place] for place in kept]
            left.difference_update(found)
            yield Batch(found, batch.starts[kept], batch.ends[kept], batch.columns)


def records_of(table: pa.Table) -> Batch:
    """Find where each record's rows start and end, in a table that is not empty."""
    ids = table["record_id"].dictionary_encode().combine_chunks()
    codes = ids.indices.to_numpy()
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    records = ids.dictionary.to_numpy(zero_copy_only=False)[codes[starts]].tolist()
    return Batch(records, starts, np.append(starts[1:], len(codes)), {})


def rows_of(table: pa.Table, records: Collection[str]) -> pa.Table:
    """The rows of a file's table that belong to these records.

    The time does not grow with the number of records, if they are given as a set.
    """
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


def as_results(store: Store) -> Results:
    """Accept loaded results or the path of a store."""
    if not isinstance(store, Results | str | os.PathLike):
        raise InputError(f"a store is a path or a result of sb.load, got {type(store).__name__}")
    return store if isinstance(store, Results) else load(store)


def place_of(results: Results) -> Place:
    return results._place


def versions_of(results: Results) -> Versions:
    """The object that decides which of the store's rows are current, and which are stale."""
    return results._versions


def written(results: Results) -> Written:
    return results._written


def namesakes_of(results: Results) -> Namesakes:
    return results._namesakes


def saved_runs(results: Results) -> Collection[str]:
    """The ids of the runs for which ``array`` has something."""
    return results._saved_records.keys()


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
    for path in with_progress(results._place.parts(dataset)):
        version = path, stamp(path)
        if version not in results._intact:
            table = results._table(
                path, dataset, ["record_id"], as_dictionaries=True, checks_all=True
            )
            results._intact[version] = records_of(table).records if table else []
        if records := results._intact[version]:
            found[path] = records
    return found


def is_whole(results: Results, runs: pd.DataFrame) -> pd.Series:
    """For each row, whether its history, checkpoints and arrays can be read, if it has any."""
    present = {record for held in intact_records(results, "history").values() for record in held}
    if (with_checkpoints := runs["has_checkpoints"].eq(True)).any():
        lost = set(runs.loc[with_checkpoints, "record_id"])
        present -= lost.difference(*intact_records(results, "checkpoints").values())
    for record in runs.loc[runs["saved"].eq(True), "record_id"]:
        if not array_path(results.directory, record).is_file():
            present.discard(record)
    return runs["record_id"].isin(present) | runs["status"].isin([*FAILURES, NOT_APPLICABLE])


def best_copies(runs: pd.DataFrame) -> pd.DataFrame:
    """Keep one row of each record, where merging has brought in several copies.

    A copy with a whole history is preferred, and then one that was not anonymised for a pack.
    """
    is_copied = runs["record_id"].duplicated(keep=False).to_numpy()
    if not is_copied.any():
        return runs
    copies = runs.loc[is_copied, ["record_id", "host"]].assign(place=np.flatnonzero(is_copied))
    copies["is_thinned"] = runs.loc[is_copied, "thinned"].eq(True).to_numpy()
    copies["is_packed"] = copies["host"].fillna("").str.fullmatch(r"host-\d+")
    copies = copies.sort_values(["is_thinned", "is_packed", "host", "place"])
    worse = copies.loc[copies["record_id"].duplicated(), "place"]
    return runs.take(np.delete(np.arange(len(runs)), worse))
