"""DIR/plans: what each suite has asked for."""

import hashlib
import re
import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa

from symbench.arrays import Array
from symbench.results.store.files import DamagedFileError, parts, read_table, write_table
from symbench.results.store.frames import as_table, for_each_distinct, with_shared_texts
from symbench.results.store.reading import Results, plans_of, written
from symbench.results.store.record import code_of
from symbench.results.store.schema import PLAN

_ROWS_AT_ONCE = 2000
"""A million rows as Python objects would take a gigabyte."""
_METHOD = ["scheme", "solver"]


def slug(name: str) -> str:
    """A file name for any text, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def title(suite: str, label: str | None) -> str:
    """Name a suite with its label.

    Each label of a suite has a plan of its own, under this name.
    """
    return f"{suite} [{label}]" if isinstance(label, str) else suite


def plan_table(rows: Iterable[dict[str, object]]) -> pa.Table:
    """A plan that is made now, unless its rows give a time."""
    now, tables = datetime.now(UTC), [PLAN.empty_table()]
    rows = ({"time": now, **row} for row in rows)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        tables.append(pa.Table.from_pylist(batch, schema=PLAN))
    return pa.concat_tables(tables)


def renew_plan(directory: Path, suite: str, plan: pa.Table, others: Collection[str] = ()) -> None:
    """Write a suite's plan in place of the earlier ones.

    Their rows for stored runs stay where the new plan would not make those runs with the same code,
    since they say which files did. So do the other rows of their recipes, which show all that each
    recipe repeats.

    Runs that are still to do stay if one of the recipes in ``others`` asks for them, or if another
    command does, for a method that the new plan lacks.
    """
    files = _read_plans(directory, suite)
    earlier = with_shared_texts(pa.concat_tables([PLAN.empty_table(), *files.values()]))
    new = with_shared_texts(plan.select(["run_id", "fingerprint", "recipe", "command", *_METHOD]))
    is_kept = ~_is_among(earlier, new["run_id"], new["fingerprint"])
    if is_kept.any():
        runs = written(Results(directory)).runs
        has_run = _is_among(earlier, runs["run_id"], code_of(runs))
        is_stored = earlier["run_id"].isin(runs["run_id"])
        is_left_out = is_stored & ~earlier["run_id"].isin(new["run_id"])
        old_methods = pd.MultiIndex.from_frame(earlier[_METHOD])
        has_same_method = old_methods.isin(pd.MultiIndex.from_frame(new[_METHOD]))
        has_same_command = earlier["command"].isin(new["command"].unique())
        is_other_study = ~(has_same_command | has_same_method)
        is_still_asked = is_other_study | earlier["recipe"].isin(others)
        is_kept &= has_run | (is_left_out | is_still_asked).to_numpy()
        # A recipe that keeps any row also keeps all its finished ones.
        recipes = set(earlier.loc[is_kept, "recipe"].dropna()) - set(new["recipe"].unique())
        is_kept |= has_run & earlier["recipe"].isin(recipes).to_numpy()
    earlier = earlier[is_kept]
    _replace_plans(directory, suite, files, pa.concat_tables([as_table(earlier, PLAN), plan]))


def extend_plan(
    directory: Path, suite: str, plan: pa.Table, columns: Mapping[str, str | None]
) -> None:
    """Add the rows for runs and code that no plan has asked for, with these ``columns`` changed."""
    known = with_shared_texts(
        pa.concat_tables([PLAN.empty_table(), *_read_plans(directory, suite).values()])
    )
    rows = with_shared_texts(plan).assign(**columns)
    add_plans(directory, rows[~_is_among(rows, known["run_id"], known["fingerprint"])])


def add_plans(directory: Path, plans: pd.DataFrame) -> None:
    """Add rows to the plans of their suites. Of rows that differ only in time, the last stays."""
    for suite, rows in plans.groupby(for_each_distinct(plans[["suite", "label"]], title)):
        files = _read_plans(directory, suite)
        every = with_shared_texts(pa.concat_tables([*files.values(), as_table(rows, PLAN)]))
        every = every.sort_values(["time", "command"], kind="stable", na_position="first")
        every = every.drop_duplicates(["run_id", "fingerprint", "plugins", "recipe"], keep="last")
        _replace_plans(directory, suite, files, as_table(every, PLAN))


def plans_behind(results: Results, runs: pd.DataFrame) -> pd.DataFrame:
    """For each of these runs, the row of a plan that asked for it with the code that made it.

    The rows are from as few recipes as possible, and oldest first.
    """
    plans = plans_of(results)
    plans = plans[_is_among(plans, runs["run_id"], code_of(runs))]
    covered = plans.groupby(["recipe", "command"], dropna=False)["run_id"].transform("nunique")
    plans = plans.assign(has_command=plans["command"].notna(), covered=covered)
    plans = plans.sort_values(["has_command", "covered", "time"])
    return plans.drop_duplicates("run_id", keep="last").sort_values("time", kind="stable")


def _is_among(plans: pd.DataFrame, run_ids: pd.Series, codes: pd.Series) -> Array:
    """For each row of the plans, whether its run id and fingerprint are one of these pairs."""
    pairs = pd.MultiIndex.from_frame(plans[["run_id", "fingerprint"]])
    return pairs.isin(pd.MultiIndex.from_arrays([run_ids, codes]))


def _read_plans(directory: Path, suite: str) -> dict[Path, pa.Table]:
    """A suite's plans, by file. Damaged files are passed over."""
    own_name = re.compile(rf"{slug(suite)}(--[0-9a-f]{{32}})?")
    found = {}
    for path in parts(directory / "plans"):
        if own_name.fullmatch(path.stem):
            with suppress(FileNotFoundError, DamagedFileError):
                found[path] = read_table(path, PLAN)
    return found


def _replace_plans(directory: Path, suite: str, old: Iterable[Path], new: pa.Table) -> None:
    """Write a suite's plans to a new file, and remove the ``old`` files that they were read from.

    A file that another writer has added meanwhile stays. So two at once lose nothing, and need no
    lock.
    """
    write_table(new, directory / "plans" / f"{slug(suite)}--{uuid.uuid4().hex}.parquet")
    for path in old:
        with suppress(OSError):  # Its rows are older, and so do no harm.
            path.unlink()
