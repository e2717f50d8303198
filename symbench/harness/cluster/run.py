"""Running a suite: find what is missing, have it computed, and store it as it arrives."""

import json
import os
import signal
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from symbench.errors import ClusterError, setting
from symbench.harness.cluster.connect import Target, connect
from symbench.harness.cluster.jobqueue import queue_for
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.session import Session
from symbench.harness.suite.plan import Plan, planned
from symbench.results.store.damage import set_damage_aside
from symbench.results.store.plans import claim, slug, write_plan
from symbench.results.store.reading import CODE_COLUMNS, Results, code_of, current, is_whole, load
from symbench.results.store.schema import FAILURES
from symbench.results.store.writer import StoreWriter


def run(
    suite: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    scheduler: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    accept_stale: bool = False,
    wait: float = 20.0,
    progress: bool = True,
    cluster: str | None = None,
    jobs: int | None = None,
    cluster_options: Mapping[str, Any] | None = None,
) -> Results:
    """Run what the store ``out`` lacks of a suite, given by built-in name or path, and load it.

    It runs on a distributed.Client, on a scheduler given by address or file, in up to ``jobs``
    jobs of a ``cluster`` such as "slurm", or by default on a new local cluster. A run that fails
    becomes a row. ``only`` and ``overrides`` are the command line's --only and --set, as in
    ``only={"scheme": "SRE"}, overrides={"spsd.n": 100}``.
    """
    target = Target(
        client, scheduler, workers, wait=wait, queue=queue_for(cluster, jobs, cluster_options)
    )
    with planned(suite, only, overrides) as plan:
        directory = store_path(plan, out)
        carry_out(plan, directory, target, accept_stale, Reporter(progress))
    return load(directory)


def store_path(plan: Plan, out: str | os.PathLike[str] | None) -> Path:
    return Path("results", slug(plan.name)) if out is None else Path(out)


@dataclass
class Survey:
    """A plan's runs against a store."""

    done: set[str] = field(default_factory=set)
    stale: int = 0
    failed: int = 0


def survey(plan: Plan, directory: Path, accept_stale: bool) -> Survey:
    found = Survey()
    if not (directory / "runs").is_dir():
        return found
    columns = ["run_id", "status", "saved", "time", "record_id", *CODE_COLUMNS]
    results = Results(directory)
    rows = current(results.read("runs", columns))
    rows = rows[is_whole(results, rows)]
    rows = rows.assign(code=code_of(rows))[["run_id", "status", "code", "saved"]]
    stored = {row[0]: row[1:] for row in rows.itertuples(index=False, name=None)}
    for run in plan.runs() if stored else ():
        if (row := stored.get(run_id := run.id)) is None:
            continue
        status, fingerprint, saved = row
        if status in FAILURES:
            found.failed += 1
            continue
        stale = fingerprint != run.fingerprint(plan.code)
        found.stale += stale
        if (accept_stale or not stale) and (saved or not run.method.settings.save):
            found.done.add(run_id)
    return found


def carry_out(
    plan: Plan, directory: Path, target: Target, accept_stale: bool, reporter: Reporter
) -> None:
    local_workers = target.local_workers(plan) if target.local else 0
    StoreWriter(directory)
    waiting = f"Another client is running {plan.name} into {directory}. Waiting for it to end."
    with _ending_like_ctrl_c(), claim(directory, plan.name, lambda: reporter.say(waiting)):
        for message in set_damage_aside(directory):
            reporter.say(message)
        found = survey(plan, directory, accept_stale)
        reporter.say(summary(plan, found, accept_stale))
        write_plan(directory, plan.name, _plan_rows(plan, directory))
        if not (missing := plan.size - len(found.done)):
            return
        try:
            with connect(
                target, plan, min(local_workers, missing), directory, reporter.say
            ) as connection:
                Session(plan, found.done, directory, connection, reporter).run()
        except ClusterError as error:
            raise ClusterError(f"{error}. {RESUME_ADVICE}") from None


@contextmanager
def _ending_like_ctrl_c() -> Iterator[None]:
    """A batch system's SIGTERM, or a closed terminal, must also store records and cancel jobs."""
    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if current_thread() is main_thread() and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


RESUME_ADVICE = "Finished runs are stored; run the suite again to continue."


def summary(plan: Plan, found: Survey, accept_stale: bool) -> str:
    text = f"{plan.name}: {plan.size:,} runs, {plan.size - len(found.done):,} to do."
    if found.failed:
        text += f" {found.failed:,} failed before and will be tried again."
    if found.stale:
        text += f" {found.stale:,} are stale (made by other numerical code or an edited plug-in)"
        keeping = f"{setting('accept_stale')} keeps them"
        text += " and accepted." if accept_stale else f" and will be redone; {keeping}."
    return text


def _plan_rows(plan: Plan, directory: Path) -> Iterator[dict[str, str | None]]:
    files = {p.digest: os.path.relpath(p.path, directory.resolve()) for p in plan.plugins if p.path}
    fixed = {"suite": plan.name, "plugins": json.dumps(files) if files else None}
    for run in plan.runs():
        code = run.fingerprint(plan.code)
        yield {"run_id": run.id, "problem": run.case.kind, "fingerprint": code, **fixed}
