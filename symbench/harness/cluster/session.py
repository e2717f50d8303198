"""Seeing a suite through on a cluster: the loop around the dispatcher, and waiting for workers."""

import time
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from symbench.errors import ClusterError, InputError, StoreError, setting
from symbench.harness.cluster.batches import BatchQueue
from symbench.harness.cluster.connect import Connection, require_room
from symbench.harness.cluster.demand import Demand
from symbench.harness.cluster.dispatch import Dispatcher
from symbench.harness.cluster.outlook import Outlook, running
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.sink import Sink
from symbench.harness.cluster.workers import Workers
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Run, short_hash
from symbench.results.store.live import Progress, clear_progress, write_progress
from symbench.results.store.record import Record
from symbench.results.store.writer import StoreWriter

_REFRESH_SECONDS = 0.5
"""As often as a small cluster's workers send heartbeats."""
_SHOW_SECONDS = 1.0
_TICK_SECONDS = 0.1
"""The longest that a record waits for a flush that is due."""


class Session:
    def __init__(
        self,
        plan: Plan,
        done: Container[str],
        directory: Path,
        connection: Connection,
        reporter: Reporter,
    ) -> None:
        self._plan, self._directory = plan, directory
        self._connection, self._reporter = connection, reporter
        client, core = connection.client, plan.code.fingerprint()
        permit = f"symbench-{short_hash(core, [plugin.key for plugin in plan.plugins])}"
        self._workers = Workers(client, core, permit, connection.local_memory, reporter.say)
        self._sink, self._outlook = Sink(plan, StoreWriter(directory)), Outlook(plan, done)
        self._batches = BatchQueue(plan, done)
        self._dispatcher = Dispatcher(client, self._workers, self._batches, self._deliver)
        self._demand = Demand(client, self._dispatcher.session)
        self._empty_since: float | None = None
        self._refreshed = self._shown = 0.0

    def run(self) -> None:
        try:
            with self._reporter.following():
                self._start()
                self._work()
        except BaseException:
            with suppress(StoreError):
                self._sink.flush()
            raise
        finally:
            self._dispatcher.close()
            with suppress(Exception):
                self._demand.show(0, 0)
            self._batches.blobs.close()
            clear_progress(self._directory, self._plan.title)

    def _start(self) -> None:
        """Wait for a first worker. At this point, a mismatch stops the suite."""
        workers = self._workers
        if not self._connection.local_memory:
            workers.check_scheduler()
        try:
            while True:
                workers.refresh()
                workers.await_checks()
                self._refresh()
                if workers.mismatch:
                    raise InputError(workers.mismatch)
                if workers.usable:
                    break
                time.sleep(_REFRESH_SECONDS)
        except ClusterError as error:
            raise InputError(str(error)) from None
        require_room(self._plan, max(worker.memory for worker in workers.usable))

    def _work(self) -> None:
        while self._dispatcher:
            self._dispatcher.feed()
            self._sink.flush_if_due()
            if time.monotonic() - self._refreshed > _REFRESH_SECONDS:
                self._refresh()
                self._dispatcher.feed()
            self._dispatcher.collect(_TICK_SECONDS)
        self._sink.flush()
        self._show()

    def _deliver(self, run: Run, record: Record, seconds: float) -> None:
        self._outlook.add(run, seconds)
        self._sink.add(run, record)

    def _refresh(self) -> None:
        workers, flights = self._workers, self._dispatcher.flights
        workers.refresh()
        self._dispatcher.review()
        waiting = max(self._outlook.runs_left - sum(len(f.places) for f in flights.values()), 0)
        if jobs := self._connection.jobs:
            jobs.tend(list(workers.present.values()), waiting + len(flights))
        else:
            self._mind_absence()
            if not self._connection.local_memory:
                self._demand.show(waiting, len(workers.present))
        self._refreshed = time.monotonic()
        if self._refreshed - self._shown > _SHOW_SECONDS:
            self._show()

    def _mind_absence(self) -> None:
        present, wait = self._workers.present.values(), self._connection.wait
        if any(worker.promising for worker in present):
            self._empty_since = None
            return
        what = "no usable workers" if present else "no workers"
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            self._reporter.say(f"The scheduler has {what}. Waiting up to {wait:g} s.")
        elif time.monotonic() - self._empty_since > wait:
            advice = "; ".join(self._troubles()[:3]) or "Start some with 'dask worker'"
            raise ClusterError(
                f"the scheduler had {what} for {wait:g} s. {advice}. To wait longer, raise "
                f"{setting('wait')}"
            )

    def _troubles(self) -> list[str]:
        return [
            f"Worker {w.label} {w.trouble}" for w in self._workers.present.values() if w.trouble
        ]

    def _show(self) -> None:
        flights, total = self._dispatcher.flights.values(), self._plan.size
        workers, jobs = len(self._workers.usable), self._connection.jobs
        progress = Progress(
            self._plan.title,
            total - self._outlook.runs_left,
            total,
            workers,
            self._outlook.seconds_left(flights, workers),
            [running(flight) for flight in flights if flight.activity],
            [*(jobs.news() if jobs else []), *self._troubles()],
        )
        self._reporter.show(progress)
        write_progress(self._directory, progress)
        self._shown = time.monotonic()
