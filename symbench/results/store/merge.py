"""Joining stores."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from symbench.errors import InputError
from symbench.results.store.files import parts, replacing
from symbench.results.store.reading import CODE_COLUMNS, Results, code_of, load
from symbench.results.store.schema import FAILURES
from symbench.results.store.writer import StoreWriter, array_path

_IDENTITY = ["run_id", "hardware", "saved"]


def merge(stores: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Copy into ``out`` what it lacks from ``stores``, which are left as they are.

    A run that several stores hold from the same code and hardware is taken once.
    """
    if isinstance(stores, str | os.PathLike):
        stores = [stores]
    sources = [Results(store) for store in stores]
    if not sources:
        raise InputError("merge needs at least one store")
    writer = StoreWriter(Path(out))
    target = Results(out)
    for source in sources:
        new = _lacking(target, source)
        for record_id in new.loc[new["saved"], "record_id"]:
            _copy(array_path(source.directory, record_id), array_path(target.directory, record_id))
        for dataset in ("history", "curves", "runs"):
            # An interrupted merge may have left a record's history without its row.
            present = {r for t in target.tables(dataset, ["record_id"]) for r in _unique(t)}
            wanted = pa.array(sorted(set(new["record_id"]) - present), pa.string())
            for table in source.tables(dataset):
                writer.add_table(dataset, table.filter(pc.is_in(table["record_id"], wanted)))
        writer.flush()
        for plan in parts(source.directory / "plans"):
            _copy(plan, target.directory / "plans" / plan.name)
    return load(out)


def _lacking(target: Results, source: Results) -> pd.DataFrame:
    columns = [*_IDENTITY, *CODE_COLUMNS, "status", "record_id", "time"]
    ours = target.read("runs", columns).assign(new=False)
    theirs = source.read("runs", columns).sort_values("time", ascending=False).assign(new=True)
    both = pd.concat([ours, theirs], ignore_index=True)
    both = both.assign(failed=both["status"].isin(FAILURES), code=code_of(both))
    both = both.drop_duplicates([*_IDENTITY, "code", "failed"])
    return both[both["new"].astype(bool)].astype({"saved": bool})


def _unique(table: pa.Table) -> list[str]:
    return list(table["record_id"].unique().to_pylist())


def _copy(source: Path, target: Path) -> None:
    if source.is_file() and not target.exists():
        with source.open("rb") as reading, replacing(target) as file:
            shutil.copyfileobj(reading, file)
