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
from symbench.fingerprints.source import read_source, source_fingerprint
from symbench.results.store.files import storing, writing
from symbench.results.store.reading import Results, code_of
from symbench.results.store.schema import PLAN


def slug(name: str) -> str:
    """A file name for any text, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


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
    """For each run, whether other numerical code or a since-edited plug-in made it."""
    runs, plans = results.runs, results.read("plans")
    made = code_of(runs)
    reach = runs["reach"].fillna(EVERYTHING).astype(str)
    result = made.str.replace(r"\+.*", "", regex=True) != reach.map(
        NumericalCode().fingerprint
    ).astype(str)
    planned = plans.groupby("run_id")["fingerprint"].agg(set).to_dict() if len(plans) else {}
    result |= pd.Series(
        [
            code not in planned.get(run, {code})
            for run, code in zip(runs["run_id"], made, strict=True)
        ],
        index=runs.index,
        dtype=bool,
    )
    for text in plans["plugins"].dropna().unique():
        for digest, path in json.loads(text).items():
            with suppress(OSError, SyntaxError, ValueError):
                if source_fingerprint([read_source(results.directory / path)]) != digest:
                    result |= made.str.contains(digest, regex=False)
    return result
