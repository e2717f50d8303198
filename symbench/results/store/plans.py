"""DIR/plans: what each suite last asked for, and who is running it."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from symbench.results.store.files import DamagedFileError, read_table, write_table, writing
from symbench.results.store.frames import for_each_distinct
from symbench.results.store.reading import Results
from symbench.results.store.schema import PLAN

_ROWS_AT_ONCE = 2000
"""A million rows as Python objects would take a gigabyte."""


def slug(name: str) -> str:
    """A file name for any text, different for different texts."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def title(suite: str, label: str | None) -> str:
    """Name a suite with its label.

    Each label of a suite has a plan and a lock of its own, under this name.
    """
    return f"{suite} [{label}]" if isinstance(label, str) else suite


def plan_table(rows: Iterable[dict[str, object]]) -> pa.Table:
    """A plan that is made now, unless its rows give a time."""
    now, tables = datetime.now(UTC), [PLAN.empty_table()]
    rows = ({"time": now, **row} for row in rows)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        tables.append(pa.Table.from_pylist(batch, schema=PLAN))
    return pa.concat_tables(tables)


def write_plan(directory: Path, suite: str, rows: pa.Table | Iterable[dict[str, object]]) -> None:
    write_table(
        rows if isinstance(rows, pa.Table) else plan_table(rows), _plan_path(directory, suite)
    )


def plans_as_table(plans: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(plans, PLAN, preserve_index=False).cast(PLAN)


def write_plans(directory: Path, plans: pd.DataFrame) -> None:
    """Write the rows of several plans, with a file for each suite and label."""
    for name, rows in plans.groupby(for_each_distinct(plans[["suite", "label"]], title)):
        write_plan(directory, name, plans_as_table(rows))


def renew_plan(directory: Path, suite: str, plan: pa.Table) -> None:
    """Write a suite's plan, and keep the earlier plan's rows for stored runs that it leaves out.

    Those rows say which code and plug-in files their runs belong to.
    """
    with suppress(FileNotFoundError, DamagedFileError):
        earlier = read_table(_plan_path(directory, suite), PLAN)
        if earlier := earlier.filter(pc.invert(pc.is_in(earlier["run_id"], plan["run_id"]))):
            stored = pa.array(Results(directory).read("runs", ["run_id"])["run_id"], pa.string())
            plan = pa.concat_tables([plan, earlier.filter(pc.is_in(earlier["run_id"], stored))])
    write_plan(directory, suite, plan)


def _plan_path(directory: Path, suite: str) -> Path:
    return directory / "plans" / f"{slug(suite)}.parquet"


@contextmanager
def claim(directory: Path, suite: str, waiting: Callable[[], None]) -> Iterator[None]:
    """Be the only client that runs this suite into this store. The lock dies with the process."""
    path = _lock_path(directory, suite)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
    with file:
        if _is_locked(file, exclusive=True):
            waiting()
            _is_locked(file, exclusive=True, wait=True)
        yield


def is_running(directory: Path, suite: str) -> bool:
    with suppress(OSError), _lock_path(directory, suite).open() as file:
        return _is_locked(file, exclusive=False)
    return False


def _lock_path(directory: Path, suite: str) -> Path:
    return directory / "plans" / f".{slug(suite)}.lock"


def _is_locked(file: IO[str], *, exclusive: bool, wait: bool = False) -> bool:
    """Take the lock, or return True if another process has it.

    Windows and some file systems lack such locks. Two clients then repeat work, but harm nothing.
    """
    try:
        import fcntl

        kind = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
        fcntl.flock(file, kind if wait else kind | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False
