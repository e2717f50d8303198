"""Copying a store into a pack's folder, with the suites, plug-ins and data of its recipes."""

import json
import shutil
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from symbench.arrays import Array
from symbench.errors import SymbenchWarning
from symbench.report.pack.privacy import Anonymiser
from symbench.results.analysis.study import Study
from symbench.results.analysis.thinning import needed_rows
from symbench.results.store.frames import as_table, for_each_distinct, with_shared_texts
from symbench.results.store.packs import STORE, write_manifest
from symbench.results.store.plans import add_plans, plans_behind
from symbench.results.store.reading import (
    Results,
    current_runs,
    place_of,
    plans_of,
    records_of,
    rows_of,
    written,
)
from symbench.results.store.recipes import FOLDER, Recipe, read_recipe, read_source, write_recipe
from symbench.results.store.record import code_of, plugin_digests
from symbench.results.store.schema import DATASETS, LINEAGE, PLAN
from symbench.results.store.writer import StoreWriter, add_lineage, add_runs, array_path
from symbench.wording import counted, some

INPUTS = "inputs"
"""A pack's folder of suites, plug-ins and data. Any further ones are numbered."""


@dataclass
class Inputs:
    """The recipes of a pack, by their hashes."""

    recipes: dict[str, Recipe] = field(default_factory=dict)
    folders: dict[str, str] = field(default_factory=dict)
    lacking: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the pack does not hold, by the path where it belongs."""


def copy_store(results: Results, folder: Path, thin: bool, against: Iterable[str] = ()) -> Inputs:
    """Make a pack of an empty folder, as far as its store and its inputs go."""
    place_of(results).restore()
    anonymiser = Anonymiser(written(results).runs)
    copy_rows(results, folder / STORE, thin)
    for record in written(results).runs.query("saved == True")["record_id"]:
        if (path := array_path(results.directory, record)).is_file():
            (folder / STORE / path.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(path, folder / STORE / path.parent.name / path.name)
    inputs = _copy_inputs(results, folder)
    _copy_plans(results, folder, inputs, anonymiser)
    for message in _unrepeatable(Study.of(results), inputs):
        warnings.warn(message, SymbenchWarning, stacklevel=3)
    write_manifest(folder, against)
    return inputs


def copy_rows(results: Results, target: Path, thin: bool = False) -> None:
    """Copy a store's runs with their histories and lineage, without any names or paths."""
    runs, _, lineage = written(results)
    anonymiser, writer = Anonymiser(runs), StoreWriter(target)
    records = set(runs["record_id"])  # A suite that is still running may have added more since.
    kept = dict(needed_rows(Study.of(results))) if thin else {}
    for dataset in DATASETS.keys() - {"runs"}:
        for table in results.tables(dataset):
            table = rows_of(table, records)
            if thin and dataset == "history":
                table = _thinned(table, kept)
            writer.add_table(dataset, anonymiser.table(table))
    writer.flush()
    add_runs(target, runs.assign(thinned=True) if thin else runs, anonymiser.table)
    add_lineage(target, with_shared_texts(anonymiser.table(as_table(lineage, LINEAGE))))


def _thinned(history: pa.Table, kept: dict[str, Array]) -> pa.Table:
    if not history:
        return history
    records, starts, _, _ = records_of(history)
    rows = [start + kept[r] for r, start in zip(records, starts, strict=True) if r in kept]
    return history.take(np.concatenate([np.empty(0, int), *rows]))


def _copy_inputs(results: Results, folder: Path) -> Inputs:
    """Write each recipe's files. One that clashes with an earlier one gets a further folder."""
    inputs, held = Inputs(), dict[str, dict[str, str]]()
    used = plans_behind(results, current_runs(results))
    newest_first = [
        plans.sort_values("time", ascending=False) for plans in (used, plans_of(results))
    ]
    for key in pd.concat(newest_first)["recipe"].dropna().unique():
        if not (recipe := read_recipe(results.directory, key)):
            continue
        fitting = (name for name, files in held.items() if _agree(files, recipe.files))
        home = next(fitting, f"{INPUTS}-{len(held) + 1}" if held else INPUTS)
        inputs.recipes[key], inputs.folders[key] = recipe, home
        held[home] = held.get(home, {}) | recipe.files
        contents = []
        for name, hashed in recipe.files.items():
            if (content := read_source(results.directory, hashed)) is None:
                inputs.lacking[f"{home}/{name}"] = hashed
                continue
            contents.append(content)
            (folder / home / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / home / name).write_bytes(content)
        write_recipe(folder / STORE, recipe, contents)
    return inputs


def _agree(first: dict[str, str], second: dict[str, str]) -> bool:
    """Whether two sets of files have the same hash at every path that both have."""
    return all(first[path] == second[path] for path in first.keys() & second.keys())


def _copy_plans(results: Results, folder: Path, inputs: Inputs, anonymiser: Anonymiser) -> None:
    """Write the plans, with commands and plug-ins' paths that lead to the pack's own files."""

    def command(key: str | None) -> str | None:
        text = inputs.recipes[key].command if key in inputs.recipes else None
        return text.replace(FOLDER, inputs.folders[key]) if text and key else None

    def plugins(key: str | None) -> str | None:
        if key not in inputs.recipes:
            return None
        home, files = f"../{inputs.folders[key]}", inputs.recipes[key].plugins.items()
        return json.dumps({digest: [f"{home}/{n}" for n in names] for digest, names in files})

    plans = with_shared_texts(anonymiser.table(as_table(written(results).plans, PLAN)))
    commands = for_each_distinct(plans[["recipe"]], command)
    plans["command"] = np.where(plans["recipe"].isin(inputs.recipes), commands, plans["command"])
    plans["plugins"] = for_each_distinct(plans[["recipe"]], plugins)
    add_plans(folder / STORE, plans)


def _unrepeatable(study: Study, inputs: Inputs) -> Iterator[str]:
    """Say what the pack lacks for its runs to be made again."""
    if inputs.lacking:
        yield (
            f"the store has no copy of {some(inputs.lacking)}, as it keeps only the smallest "
            "files of a suite. The pack names each by its hash, so send them along with it"
        )
    runs, plans = study.runs, plans_behind(study.results, study.runs)
    usable = [key for key, recipe in inputs.recipes.items() if recipe.command]
    held = {digest for key in usable for digest in inputs.recipes[key].plugins}
    has_code = for_each_distinct(
        code_of(runs).to_frame(), lambda c: plugin_digests(c) <= held, bool
    )
    has_command = runs["run_id"].isin(plans.loc[plans["recipe"].isin(usable), "run_id"])
    if len(lost := runs[~(has_code & has_command)]):
        yield (
            f"the pack cannot repeat {counted(len(lost), 'run')} of {some(lost['method'].unique())}"
            ", since the store lacks their suite or plug-in. It keeps those when this version of "
            "symbench runs a suite from files, and not from a dict or a notebook"
        )
