"""Joining stores. It is a union: rows are copied as they are, and none is changed or removed."""

import json
import os
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from symbench.errors import InputError, SymbenchWarning
from symbench.results.store.files import read_table, storing, with_progress, write_table
from symbench.results.store.frames import for_each_distinct
from symbench.results.store.namesakes import whole_lineage
from symbench.results.store.plans import add_plans
from symbench.results.store.reading import (
    Results,
    best_copies,
    intact_records,
    is_whole,
    load,
    namesakes_of,
    place_of,
    rows_of,
    written,
)
from symbench.results.store.recipes import SOURCES, source_path
from symbench.results.store.schema import DATASETS
from symbench.results.store.writer import (
    StoreWriter,
    add_lineage,
    add_runs,
    array_path,
    new_part_path,
)
from symbench.wording import relative_path

_READ_FIRST = "part-0"
"""Begins the names of files with whole histories. A reader takes a record's rows from the first
file that has any, so these win over a thinned copy that was there before."""


def merge(stores: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Results:
    """Join stores, by copying into one what it lacks of the others.

    The result is the same in any order or grouping of the stores, and if one is given twice. If
    they have different plug-ins under one name, and neither is an edit of the other, both are kept.
    A warning gives their new names.

    Parameters
    ----------
    stores
        The stores or packs to read, which are left as they are.
    out
        The store to write. It may exist already.

    Returns
    -------
    Results
        The joined store.

    Raises
    ------
    InputError
        If one of them is no store, or is a damaged pack.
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
    offered = [_whole_runs(source) for source in sources]  # This finds damage before any writing.
    StoreWriter(Path(out))
    target = Results(out)
    held, known = _whole_runs(target), namesakes_of(target).messages

    # The lineage goes first. Without it, another store's version would pass for a later edit.
    add_lineage(target.directory, _lineage(target))
    for source, name in zip(sources, _names([place_of(s).given for s in sources]), strict=True):
        if source.directory.resolve() != target.directory.resolve():
            add_lineage(target.directory, _lineage(source).fillna({"source": name}))

    # Each row is indexed by the number of its store, and the target's own by -1.
    every = pd.concat([held, *offered], keys=range(-1, len(sources)))
    new = best_copies(every).drop(-1, level=0, errors="ignore")
    for number, source in enumerate(sources):
        for path in (source.directory / SOURCES).glob("*"):
            _copy_file(path, source_path(target.directory, path.name))
        add_plans(target.directory, _plans(source, target.directory))
        _copy_runs(source, new[new.index.get_level_values(0) == number], target, held)

    merged = load(out)
    for message in namesakes_of(merged).messages:
        if message not in known:
            warnings.warn(message, SymbenchWarning, stacklevel=2)
    return merged


def _whole_runs(store: Results) -> pd.DataFrame:
    """A store's rows whose histories and arrays are intact."""
    runs = written(store).runs
    return runs[is_whole(store, runs)]


def _lineage(store: Results) -> pd.DataFrame:
    return whole_lineage(written(store).runs, written(store).lineage)


def _names(directories: list[Path]) -> list[str]:
    """A short name for each store: the fewest last parts of its path that no other has."""
    paths = [(d.with_suffix("") if d.is_file() else d).resolve().parts for d in directories]
    names = []
    for path in paths:
        others = set(paths) - {path}
        depth = next(n for n in range(1, len(path) + 1) if all(path[-n:] != p[-n:] for p in others))
        names.append("/".join(path[-depth:]))
    return names


def _plans(store: Results, home: Path) -> pd.DataFrame:
    """A store's plans, with the plug-ins' paths made relative to the store ``home``.

    Those of a pack are dropped, since they are paths on someone else's machine.
    """
    there, here = store.directory.resolve(), home.resolve()

    def moved(text: str | None) -> str | None:
        if text is None or place_of(store).is_pack:
            return None
        files = json.loads(text).items()
        return json.dumps({key: [relative_path(there / p, here) for p in ps] for key, ps in files})

    plans = written(store).plans
    return plans.assign(plugins=for_each_distinct(plans[["plugins"]], moved))


def _copy_runs(source: Results, runs: pd.DataFrame, target: Results, held: pd.DataFrame) -> None:
    """Copy some runs to the target, which already has the runs ``held``.

    Their rows in ``runs`` are written last, so that an interruption leaves no run without its
    history.
    """
    if runs.empty:
        return
    for record in runs.loc[runs["saved"].eq(True), "record_id"]:
        _copy_file(array_path(source.directory, record), array_path(target.directory, record))
    records = set(runs["record_id"])
    whole = set(runs.loc[runs["thinned"].ne(True), "record_id"])
    for dataset in DATASETS.keys() - {"runs"}:
        # An interrupted merge may have left a record's other rows without the one in runs.
        files = intact_records(target, dataset)
        lacking = records.difference(*files.values())
        if dataset == "history":
            # A whole history is copied even if the target has a thinned one.
            wanted = whole.difference(held.loc[held["thinned"].ne(True), "record_id"])
            for path, present in files.items():
                if path.name.startswith(_READ_FIRST):
                    wanted.difference_update(present)
            _copy_records(source, dataset, wanted, target.directory, _READ_FIRST)
            lacking -= whole
        _copy_records(source, dataset, lacking, target.directory)
    add_runs(target.directory, runs)


def _copy_records(
    source: Results, dataset: str, records: set[str], target: Path, prefix: str = "part"
) -> None:
    """Copy some records' rows. A file that is wanted whole is not even decoded."""
    wanted = set(records)
    files = intact_records(source, dataset) if wanted else {}
    for path in with_progress(list(files)):
        copy = new_part_path(target / dataset, prefix)
        if wanted.issuperset(files[path]):
            _copy_file(path, copy)
        elif not wanted.isdisjoint(files[path]):
            write_table(rows_of(read_table(path, DATASETS[dataset]), wanted), copy)
        wanted.difference_update(files[path])


def _copy_file(source: Path, target: Path) -> None:
    if source.is_file() and not target.exists():
        with source.open("rb") as reading, storing(target) as file:
            shutil.copyfileobj(reading, file)
