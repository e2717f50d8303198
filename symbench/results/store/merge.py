"""Joining stores."""

import json
import os
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from symbench.errors import InputError, SymbenchWarning
from symbench.results.store.files import read_table, storing, with_column, with_progress
from symbench.results.store.frames import for_each_distinct
from symbench.results.store.namesakes import CHANGED_COLUMNS, told_apart
from symbench.results.store.plans import write_plans
from symbench.results.store.reading import (
    Results,
    intact_records,
    is_whole,
    load,
    place_of,
    plans_of,
    rows_of,
    stored_runs,
)
from symbench.results.store.recipes import SOURCES, source_path
from symbench.results.store.schema import DATASETS, FAILURES
from symbench.results.store.versions import START_COLUMNS, code_of, plugin_files
from symbench.results.store.writer import StoreWriter, array_path, new_part_path

_COLUMNS = [
    *CHANGED_COLUMNS,
    *START_COLUMNS,
    *("seed", "scheme", "metric", "retraction", "solver", "label", "hardware", "saved"),
    "has_checkpoints",
    *("status", "record_id", "time", "fingerprint", "reach_fingerprint", "method_fingerprint"),
]


def merge(stores: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Join stores, by copying into one what it lacks of the others.

    A run that several stores hold from the same code and hardware is taken once. If they have
    different plug-ins under one name, and neither store holds the other's latest version, both are
    kept. A warning gives their new names.

    Parameters
    ----------
    stores
        The stores or packs to read, which are left as they are. Their order does not matter.
    out
        The store to write. It may exist already.

    Returns
    -------
    Results
        The joined store.

    Raises
    ------
    InputError
        If one of them is no store.
    StoreError
        If ``out`` cannot be written.

    Examples
    --------
    >>> len(sb.merge(["results/demo"], "results/all").runs) == len(sb.load("results/demo").runs)
    True
    """
    if isinstance(stores, str | os.PathLike):
        stores = [stores]
    sources = [Results(store) for store in stores]
    if not sources:
        raise InputError("merge needs at least one store")
    writer = StoreWriter(Path(out))
    target = Results(out)
    every = [target, *sources]
    histories = [intact_records(store, "history") for store in every]
    rows = pd.concat(map(_rows, range(len(every)), every, histories), ignore_index=True)
    rows, messages = told_apart(rows, _names([place_of(store).given for store in every]))
    for message in messages:
        warnings.warn(message, SymbenchWarning, stacklevel=2)
    _merge_plans(every, rows)
    lacking = _lacking(rows)
    for number, source in enumerate(sources, 1):
        new = lacking[lacking["store"] == number].set_index("record_id")
        for path in (source.directory / SOURCES).glob("*"):
            _copy(path, source_path(target.directory, path.name))
        for record in new.index[new["saved"].eq(True)]:
            _copy(array_path(source.directory, record), array_path(target.directory, record))
        changed = new.loc[new["run_id"] != new["stored_run_id"], CHANGED_COLUMNS]
        for dataset in DATASETS.keys() - {"runs"}:
            files = histories[number] if dataset == "history" else intact_records(source, dataset)
            # An interrupted merge may have left a record's history without its row.
            wanted = set(new.index).difference(*intact_records(target, dataset).values())
            _copy_records(files, wanted, changed, dataset, writer)
        wanted = set(new.index)
        for table in source.tables("runs"):
            writer.add_table("runs", _with_changes(rows_of(table, wanted), changed))
        writer.flush()
    return load(out)


def _rows(number: int, store: Results, histories: dict[Path, list[str]]) -> pd.DataFrame:
    runs = stored_runs(store)[_COLUMNS]
    is_usable = is_whole(store, runs, histories)
    return runs.assign(store=number, is_whole=is_usable, stored_run_id=runs["run_id"])


def _names(directories: list[Path]) -> list[str]:
    """Each store's folder, with as many of the folders above it as tell it from the others."""
    paths = [(d.with_suffix("") if d.is_file() else d).resolve().parts for d in directories]
    names = []
    for path in paths:
        others = set(paths[1:]) - {path}
        depth = next(n for n in range(1, len(path) + 1) if all(path[-n:] != p[-n:] for p in others))
        names.append("/".join(path[-depth:]))
    return names


def _lacking(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows to copy. Of equal runs, the target's own stands for all, or else the newest."""
    rows = rows[rows["is_whole"]]
    rows = rows.assign(failed=rows["status"].isin(FAILURES), code=code_of(rows))
    rows = rows.assign(is_new=rows["store"] > 0).sort_values(
        ["is_new", "time"], ascending=[True, False]
    )
    rows = rows.drop_duplicates("record_id")
    rows = rows.assign(has_checkpoints=rows["has_checkpoints"].eq(True))
    rows = rows.drop_duplicates(
        ["run_id", "hardware", "saved", "has_checkpoints", "code", "failed"]
    )
    return rows[rows["is_new"]]


def _copy_records(
    files: dict[Path, list[str]],
    wanted: set[str],
    changed: pd.DataFrame,
    dataset: str,
    writer: StoreWriter,
) -> None:
    """Copy some records' rows. A file that is wanted whole is not even decoded."""
    as_they_are = wanted.difference(changed.index)
    for path in with_progress(list(files)):
        if as_they_are.issuperset(files[path]):
            _copy(path, new_part_path(writer.directory / dataset))
        elif not wanted.isdisjoint(files[path]):
            table = rows_of(read_table(path, DATASETS[dataset]), wanted)
            writer.add_table(dataset, _with_changes(table, changed))


def _with_changes(table: pa.Table, changed: pd.DataFrame) -> pa.Table:
    """``changed`` has new values for some records, and is indexed by their ids."""
    if changed.empty:
        return table
    places = changed.index.get_indexer(table["record_id"].to_pylist())
    for name in changed.columns.intersection(table.column_names):
        values = table[name].to_numpy()
        values[places >= 0] = changed[name].to_numpy()[places[places >= 0]]
        table = with_column(table, name, pa.array(values, pa.string()))
    return table


def _merge_plans(stores: list[Results], rows: pd.DataFrame) -> None:
    """Join the stores' plans in the first. Each run keeps the plan that was made last."""
    home, renamed = stores[0].directory, rows[rows["run_id"] != rows["stored_run_id"]]
    plans = pd.concat(
        _plans(store, home, renamed[renamed["store"] == number])
        for number, store in enumerate(stores)
    )
    plans = plans.sort_values(["time", "fingerprint"])
    plans = plans.drop_duplicates(["suite", "run_id"], keep="last")
    write_plans(home, plans)


def _plans(store: Results, home: Path, renamed: pd.DataFrame) -> pd.DataFrame:
    """A store's plans, with the new ids of its runs, and plug-ins' paths as seen from ``home``."""

    def moved(text: str | None) -> str | None:
        there, here = store.directory.resolve(), home.resolve()
        files = plugin_files("{}" if place_of(store).is_pack else text or "{}").items()
        paths = {digest: [os.path.relpath(there / p, here) for p in each] for digest, each in files}
        return json.dumps(paths) if paths else None

    plans, runs = plans_of(store), stored_runs(store)
    new = renamed.drop_duplicates("stored_run_id").set_index("stored_run_id")
    new = new[["run_id", "problem"]].reindex(plans["run_id"]).set_axis(plans.index)
    return plans.assign(
        **new.fillna(plans[new.columns]),
        plugins=for_each_distinct(plans[["plugins"]], moved),
        time=plans["time"].fillna(runs["time"].max()),  # Format 1 has none.
    )


def _copy(source: Path, target: Path) -> None:
    if source.is_file() and not target.exists():
        with source.open("rb") as reading, storing(target) as file:
            shutil.copyfileobj(reading, file)
