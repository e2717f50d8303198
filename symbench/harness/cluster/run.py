"""Running a suite: find what is missing, have it computed, and store it as it arrives."""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from symbench.errors import ClusterError, StoreError
from symbench.fingerprints.outline import EVERYTHING
from symbench.harness.cluster.connect import Target, connect, require_room
from symbench.harness.cluster.dispatch import Dispatcher
from symbench.harness.cluster.jobs import JobQueue
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.workers import Workers
from symbench.harness.suite.parameters import describe
from symbench.harness.suite.plan import Plan, planned
from symbench.harness.suite.specs import Run
from symbench.harness.worker import provenance
from symbench.results.store.plans import claim, slug, write_plan
from symbench.results.store.reading import CODE_COLUMNS, Results, code_of, current, load
from symbench.results.store.record import Record
from symbench.results.store.schema import FAILURES
from symbench.results.store.writer import StoreWriter

FLUSH_SECONDS = 0.25
"""A record is stored at once, unless another was within this time: then they share one write."""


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
) -> Results:
    """Run what the store ``out`` lacks of a suite, given by built-in name or path, and load it.

    It runs on a distributed.Client, on a scheduler given by address or file, or by default on a
    new local cluster. A run that fails becomes a row. ``only`` and ``overrides`` are the command
    line's --only and --set, as in ``only={"scheme": "SRE"}, overrides={"spsd.n": 100}``.
    """
    target = Target(client, scheduler, workers, wait=wait)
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
    columns = ["run_id", "status", "saved", "time", *CODE_COLUMNS]
    rows = current(Results(directory).read("runs", columns))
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
    writer = StoreWriter(directory)
    waiting = f"Another client is running {plan.name} into {directory}. Waiting for it to end."
    with claim(directory, plan.name, lambda: reporter.say(waiting)):
        found = survey(plan, directory, accept_stale)
        reporter.say(summary(plan, found, accept_stale))
        write_plan(directory, plan.name, _plan_rows(plan, directory))
        if not (missing := plan.size - len(found.done)):
            return
        with connect(target, min(local_workers, missing)) as client:
            workers = Workers(client, target, plan.code.fingerprint(), reporter.say)
            workers.start()
            require_room(plan, max(workers.memory.values()))
            sink, jobs = _Sink(plan, writer, reporter), JobQueue(plan, found.done)
            with closing(jobs.blobs), reporter.counting(plan.name, len(found.done), plan.size):
                try:
                    Dispatcher(client, workers, jobs, sink.add).run(sink.flush_if_due)
                except BaseException as error:
                    with suppress(StoreError):
                        sink.flush()
                    if isinstance(error, ClusterError):
                        raise ClusterError(f"{error}. {RESUME_ADVICE}") from None
                    raise
                sink.flush()


RESUME_ADVICE = "Finished runs are stored; run the same command again to continue."


def summary(plan: Plan, found: Survey, accept_stale: bool) -> str:
    text = f"{plan.name}: {plan.size:,} runs, {plan.size - len(found.done):,} to do."
    if found.failed:
        text += f" {found.failed:,} failed before and will be tried again."
    if found.stale:
        text += f" {found.stale:,} are stale (made by other numerical code or an edited plug-in)"
        text += (
            " and accepted." if accept_stale else " and will be redone; --accept-stale keeps them."
        )
    return text


def _plan_rows(plan: Plan, directory: Path) -> Iterator[dict[str, str | None]]:
    files = {p.digest: os.path.relpath(p.path, directory.resolve()) for p in plan.plugins if p.path}
    fixed = {"suite": plan.name, "plugins": json.dumps(files) if files else None}
    for run in plan.runs():
        code = run.fingerprint(plan.code)
        yield {"run_id": run.id, "problem": run.case.kind, "fingerprint": code, **fixed}


class _Sink:
    """Completes each record with what the client knows, and stores it."""

    def __init__(self, plan: Plan, writer: StoreWriter, reporter: Reporter) -> None:
        self._plan, self._writer, self._reporter = plan, writer, reporter
        self._commit = provenance.commit()
        self._waiting, self._flushed = 0, 0.0

    def add(self, run: Run, record: Record) -> None:
        case, method = run.case, run.method
        n, k = map(int, case.problem.size())
        record.row |= {
            "run_id": run.id,
            "suite": self._plan.name,
            "problem": case.kind,
            "instance": case.label,
            "n": n,
            "k": k,
            "seed": run.seed,
            "repeat": run.repeat,
            **{
                name: getattr(method, name) for name in ("scheme", "metric", "retraction", "solver")
            },
            "parameters": describe(case.problem.parameters()),
            "options": describe(method.options),
            "commit": self._commit,
            "fingerprint": run.fingerprint(self._plan.code, EVERYTHING),
            "reach_fingerprint": run.fingerprint(self._plan.code),
            "reach": run.reach,
        }
        self._writer.add(record)
        self._waiting += 1

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._writer.flush()
            self._reporter.advance(self._waiting)
            self._waiting, self._flushed = 0, time.monotonic()
