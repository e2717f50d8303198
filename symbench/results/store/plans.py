"""DIR/plans: what each suite last asked for, who is running it, and which rows are stale."""

import fcntl
import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from symbench.fingerprints.outline import EVERYTHING
from symbench.fingerprints.reach import NumericalCode
from symbench.fingerprints.source import read_leniently, source_fingerprint
from symbench.results.store.files import storing, writing
from symbench.results.store.reading import Results, code_of
from symbench.results.store.schema import PLAN


def slug(name: str) -> str:
    """A file name for any text, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def title(suite: str, label: str | None) -> str:
    """Each label of a suite has a plan and a lock of its own, under this name."""
    return f"{suite} [{label}]" if isinstance(label, str) else suite


def write_plan(directory: Path, suite: str, rows: Iterable[dict[str, Any]]) -> None:
    now = datetime.now(UTC)
    rows = ({"time": now, **row} for row in rows)
    path = directory / "plans" / f"{slug(suite)}.parquet"
    with storing(path) as file, pq.ParquetWriter(file, PLAN) as writer:
        while batch := list(islice(rows, 2000)):
            writer.write_table(pa.Table.from_pylist(batch, schema=PLAN))


@contextmanager
def claim(directory: Path, suite: str, waiting: Callable[[], None]) -> Iterator[None]:
    """Be the only client that runs this suite into this store. The lock dies with the process."""
    path = directory / "plans" / f".{slug(suite)}.lock"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            waiting()
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError:
            pass  # This file system has no locks. Two clients then repeat work, but harm nothing.
        yield


def is_running(directory: Path, suite: str) -> bool:
    try:
        with (directory / "plans" / f".{slug(suite)}.lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def stale(results: Results) -> pd.Series:
    """For each run, whether other numerical code or a since-edited plug-in made it.

    A labelled run is a version, and so is the unlabelled one before it. The code has moved on from
    those on purpose, so they are stale only if their own label was last planned with other code.
    """
    runs, plans = results.runs, results.read("plans")
    made = code_of(runs)
    reach = runs["reach"].fillna(EVERYTHING).astype(str)
    core = reach.map(NumericalCode().fingerprint).astype(str)
    edited = made.str.replace(r"\+.*", "", regex=True) != core
    for text in plans["plugins"].dropna().unique():
        for digest, paths in plugin_files(text).items():
            with suppress(OSError):
                sources = [read_leniently(results.directory / path) for path in paths]
                if source_fingerprint(sources) != digest:
                    edited |= made.str.contains(digest, regex=False)
    same_method = [runs["problem"], runs["scheme"], runs["solver"]]
    last_labelled = runs["time"].where(runs["label"].notna()).groupby(same_method).transform("max")
    is_version = runs["label"].notna() | (runs["time"] < last_labelled)
    planned = plans.groupby("run_id")["fingerprint"].agg(set).to_dict() if len(plans) else {}
    replanned = [
        code not in planned.get(run, {code}) for run, code in zip(runs["run_id"], made, strict=True)
    ]
    return (edited & ~is_version) | pd.Series(replanned, index=runs.index, dtype=bool)


def plugin_files(text: str) -> dict[str, list[str]]:
    """A plan's ``plugins``: the paths behind each digest. Format 1 has one path, and no list."""
    return {
        d: [paths] if isinstance(paths, str) else paths for d, paths in json.loads(text).items()
    }
