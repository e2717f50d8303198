"""Joining stores."""

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from symbench.errors import InputError
from symbench.results.store.files import storing
from symbench.results.store.plans import title, write_plan
from symbench.results.store.reading import Results, is_whole, load
from symbench.results.store.schema import FAILURES
from symbench.results.store.versions import CODE_COLUMNS, code_of, plugin_files
from symbench.results.store.writer import StoreWriter, array_path

_IDENTITY = ["run_id", "hardware", "saved"]


def merge(stores: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Join stores, by copying into one what it lacks of the others.

    A run that several stores hold from the same code and hardware is taken once.

    Parameters
    ----------
    stores
        The stores to read, which are left as they are. Their order does not matter.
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
    _merge_plans(target, sources)
    lacking = _lacking(target, sources)
    for number, source in enumerate(sources, 1):
        new = lacking[lacking["store"] == number]
        for record_id in new.loc[new["saved"], "record_id"]:
            _copy(array_path(source.directory, record_id), array_path(target.directory, record_id))
        for dataset in ("history", "curves", "runs"):
            # An interrupted merge may have left a record's history without its row.
            present = {r for t in target.tables(dataset, ["record_id"]) for r in _unique(t)}
            wanted = pa.array(sorted(set(new["record_id"]) - present), pa.string())
            for table in source.tables(dataset):
                writer.add_table(dataset, table.filter(pc.is_in(table["record_id"], wanted)))
        writer.flush()
    return load(out)


def _lacking(target: Results, sources: list[Results]) -> pd.DataFrame:
    """The rows to copy, each with the number of its ``store``, from 1."""
    columns, rows = [*_IDENTITY, *CODE_COLUMNS, "status", "record_id", "time"], []
    for number, store in enumerate([target, *sources]):
        runs = store.read("runs", columns)
        rows.append(runs[is_whole(store, runs)].assign(store=number, new=number > 0))
    both = pd.concat(rows, ignore_index=True).sort_values("time", kind="stable")
    both = both.assign(failed=both["status"].isin(FAILURES), code=code_of(both))
    # The newest row's code is the current one, so a return to earlier code is news.
    changed = both["code"] != both.groupby("run_id")["code"].shift()
    both["spell"] = changed.groupby(both["run_id"]).cumsum()
    both = both.sort_values(["new", "time"], ascending=[True, False])
    both = both.drop_duplicates([*_IDENTITY, "spell", "failed"])
    return both[both["new"].astype(bool)].astype({"saved": bool})


def _merge_plans(target: Results, sources: list[Results]) -> None:
    """Join the stores' plans.

    Each run keeps the plan that was made last, in whichever store that was.
    """
    plans = pd.concat([_plans(store, target.directory) for store in [target, *sources]])
    plans = plans.sort_values(["time", "fingerprint"]).drop_duplicates(
        ["suite", "run_id"], keep="last"
    )
    for suite, rows in plans.groupby(
        np.array(list(map(title, plans["suite"], plans["label"])), dtype=object)
    ):
        write_plan(
            target.directory,
            suite,
            rows.astype(object).where(rows.notna(), None).to_dict("records"),
        )


def _plans(store: Results, home: Path) -> pd.DataFrame:
    """A store's plans, with their plug-ins' paths as seen from ``home``."""

    def moved(text: str) -> str:
        there, here = store.directory.resolve(), home.resolve()
        files = plugin_files(text).items()
        return json.dumps(
            {d: [os.path.relpath(there / p, here) for p in paths] for d, paths in files}
        )

    plans = store.read("plans")
    plans["plugins"] = plans["plugins"].map(
        {text: moved(text) for text in plans["plugins"].dropna().unique()}
    )
    if plans["time"].isna().any() and len(runs := store.read("runs", ["time"])):
        plans["time"] = plans["time"].fillna(runs["time"].max())  # Format 1 has none.
    return plans


def _unique(table: pa.Table) -> list[str]:
    return list(table["record_id"].unique().to_pylist())


def _copy(source: Path, target: Path) -> None:
    if source.is_file() and not target.exists():
        with source.open("rb") as reading, storing(target) as file:
            shutil.copyfileobj(reading, file)
