"""Bringing the rows of earlier formats up to date as they are read. No other module knows of them.

The files stay as they are. A column that a format lacks arrives here with no values.
"""

import json
import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from symbench.registry import Entry
from symbench.results.store.files import with_column
from symbench.results.store.frames import for_each_distinct, objects, with_shared_texts
from symbench.results.store.identity import built_in_parts
from symbench.results.store.record import (
    code_of,
    decode_measures,
    encode_measures,
    instance_key,
    method_key,
    plugin_digests,
)
from symbench.solvers.options import BUDGET, Options, declared_by

_METHOD_PARTS = ["scheme", "metric", "retraction", "solver"]


def upgraded_runs(table: pa.Table) -> pd.DataFrame:
    """A store's runs, with all that can be told of the older ones."""
    # Before there was a column for it, unseen work made the products NaN, and not missing.
    unseen = pc.coalesce(table["unseen_work"], pc.is_nan(table["products"]))
    runs = with_shared_texts(with_column(table, "unseen_work", unseen))
    _move_test_errors(runs)
    _fill(runs, "instance_id", ["problem", "instance", "parameters"], _instance_id)
    _fill(runs, "method_id", [*_METHOD_PARTS, "label", "options"], _method_id)
    _fill(runs, "ignores_seed", ["problem"], _ignores_seed)
    _fill_method_fingerprints(runs)
    return runs


def upgraded_plans(table: pa.Table, runs: pd.DataFrame) -> pd.DataFrame:
    """A store's plans. Those from before format 4 take what they lack from its ``runs``."""
    plans = with_shared_texts(table)
    if plans["time"].hasnans or plans["scheme"].hasnans:
        latest = runs.drop_duplicates("run_id", keep="last").set_index("run_id")
        for name in ("time", "scheme", "solver"):
            plans[name] = plans[name].fillna(
                latest[name].reindex(plans["run_id"]).set_axis(plans.index)
            )
    plans["plugins"] = objects(for_each_distinct(plans[["plugins"]], _with_lists_of_paths))
    _fill(plans, "file_hashes", ["plugins"], _hashes_of_single_files)
    return plans


def _fill(rows: pd.DataFrame, name: str, columns: list[str], find: Callable[..., object]) -> None:
    """Fill the gaps in the column ``name``, by calling ``find`` on these ``columns``."""
    if (is_lacking := rows[name].isna()).any():
        old = rows.loc[is_lacking, columns]
        values = rows[name].to_numpy(object, copy=True)
        values[is_lacking.to_numpy()] = for_each_distinct(old, find)
        rows[name] = objects(values, rows.index)


def _move_test_errors(runs: pd.DataFrame) -> None:
    """Move a plug-in's measure test_error to the column that it has had since format 4."""
    for row, text in runs["measures"].dropna().items():
        if '"test_error"' in text and "test_error" in (measures := decode_measures(text)):
            runs.loc[row, "test_error"] = measures.pop("test_error")
            runs.loc[row, "measures"] = encode_measures(measures) if measures else None


def _instance_id(kind: str, text: str, parameters: str | None) -> str:
    """The ``instance_id`` of an old row. It is a hash of the parameters that its name shows."""
    values, shown = json.loads(parameters or "{}"), re.findall(r" (\w+)=", text)
    if text.split(" ")[0] != kind or not values.keys() >= set(shown):
        return instance_key(text, values)
    return instance_key(kind, {name: values[name] for name in shown})


def _method_id(*row: Any) -> str:
    """The ``method_id`` of an old row, from its method's four parts, its label and its options.

    The id leaves out options at their defaults. Those of a plug-in were not stored, so all its
    options count.
    """
    *parts, label, options = row
    usual = asdict(Options()) | declared_by(filter(None, built_in_parts(*parts)))
    given = {
        name: value
        for name, value in json.loads(options or "{}").items()
        if name not in BUDGET and (name not in usual or value != usual[name])
    }
    return method_key(parts, label, given)


def _ignores_seed(kind: str) -> bool:
    kinds = _built_in_kinds()
    return kind in kinds and not kinds[kind].component.seeded


def _fill_method_fingerprints(runs: pd.DataFrame) -> None:
    """Rows from before format 4 do not tell a method's plug-ins from those of its problem.

    A method's own are taken to be those that it has on a built-in kind, or on all of its kinds.
    """
    old = runs[runs["method_fingerprint"].isna()]
    if old.empty:
        return
    uses = old[["scheme", "solver", "problem"]].assign(code=code_of(old)).drop_duplicates()
    by_kind: dict[tuple[str, str], dict[str, set[str]]] = {}
    for scheme, solver, kind, code in uses.itertuples(index=False):
        digests = by_kind.setdefault((scheme, solver), {}).setdefault(kind, set())
        digests.update(plugin_digests(code))

    def own_digests(fingerprint: str | None, *parts: str) -> str:
        if not (digests := plugin_digests(fingerprint or "")) or all(built_in_parts(*parts)):
            return ""
        kinds = by_kind[parts[0], parts[-1]]
        own = set.intersection(*kinds.values())
        own.update(*(kinds[kind] for kind in kinds.keys() & _built_in_kinds().keys()))
        return "+".join(sorted(digests & own))

    _fill(runs, "method_fingerprint", ["fingerprint", *_METHOD_PARTS], own_digests)


def _with_lists_of_paths(plugins: str | None) -> str | None:
    """A plan's ``plugins`` with a list of paths for each. Format 1 has a single path instead."""
    if plugins is None:
        return None
    files = json.loads(plugins).items()
    return json.dumps({key: [paths] if isinstance(paths, str) else paths for key, paths in files})


def _hashes_of_single_files(plugins: str | None) -> str | None:
    """The ``file_hashes`` of a plan before format 4, for the plug-ins that have one file.

    Such a plan has one hash for all of a plug-in's files, which is then that file's own.
    """
    files = json.loads(plugins or "{}").items()
    hashes = {key: [[PurePosixPath(p[0]).name, key]] for key, p in files if len(p) == 1}
    return json.dumps(hashes) if hashes else None


def _built_in_kinds() -> dict[str, Entry[Any]]:
    from symbench.problems.base import PROBLEMS  # It is slow to load, and only old rows need it.

    return PROBLEMS.built_in()
