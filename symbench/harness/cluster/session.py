"""Seeing a suite through on a cluster: the loop between the dispatcher, Dask and the store."""

import logging
import time
import uuid
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from symbench.errors import ClusterError, InputError, StoreError, setting
from symbench.harness.cluster import events
from symbench.harness.cluster.batches import BatchQueue
from symbench.harness.cluster.connect import USUAL_WAIT, Connection, require_room
from symbench.harness.cluster.dispatch import Dispatcher
from symbench.harness.cluster.estimate import Estimate, running
from symbench.harness.cluster.interruption import Interruption
from symbench.harness.cluster.link import LISTING_SECONDS, Link
from symbench.harness.cluster.payloads import Payloads
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.sink import Sink
from symbench.harness.cluster.workers import OUT_OF_TOUCH, WORKING, Health, Roster
from symbench.harness.suite.plan import Plan
from symbench.harness.worker.messages import Facts
from symbench.results.store.clients import Client
from symbench.results.store.live import Progress
from symbench.results.store.writer import StoreWriter

_log = logging.getLogger(__name__)
_SHOW_SECONDS = 1.0
_TICK_SECONDS = 0.1
"""The longest that a record waits for a flush that is due, or a signal to be noticed."""
_FIRST_CHECKS_SECONDS = 8.0
"""The first tasks wait this long for the workers' checks, so that a mismatch can stop the suite."""
_SLOW_SECONDS = 1.5
"""A scheduler that is well takes in a submission, and answers a listing, in a fraction of this."""
_SILENT_SCHEDULER_SECONDS = 60.0
"""Unless the user waits longer for workers. It may be busy with someone's large graph."""


class Session:
    """The loop that joins the dispatcher, Dask, the store and the progress display."""

    def __init__(
        self,
        plan: Plan,
        done: Collection[str],
        directory: Path,
        client: Client,
        connection: Connection,
        reporter: Reporter,
    ) -> None:
        self._plan, self._client = plan, client
        self._connection, self._reporter = connection, reporter
        name, core = uuid.uuid4().hex, plan.core
        memory = connection.local_memory
        self._roster = Roster(Facts(memory, core) if memory else None)
        batches = BatchQueue(plan, done, plan.size - len(done))
        self._dispatcher = Dispatcher(batches, self._roster, name)
        self._payloads = Payloads(plan, name, memory)
        self._link = Link(connection.client, name, core, self._payloads)
        self._sink, self._estimate = Sink(plan, StoreWriter(directory)), Estimate(plan, done)
        self._has_begun = False
        """Whether any worker has been ready. Until then, trouble counts as bad input."""
        self._opened = self._had_workers = time.monotonic()
        self._has_said_waiting = False
        self._maintained = self._shown = 0.0

    def run(self, interruption: Interruption, elsewhere: int = 0) -> None:
        """``elsewhere`` is how many of the runs that count as done are left to other clients."""
        self._elsewhere = elsewhere
        with ExitStack() as stack:
            stack.callback(self._payloads.close)
            stack.callback(self._close_link)
            stack.enter_context(self._reporter.following())
            try:
                self._work(interruption)
            except BaseException as error:
                with suppress(StoreError):
                    self._sink.flush()
                if isinstance(error, ClusterError) and not self._has_begun:
                    raise InputError(str(error)) from None
                raise

    def _work(self, interruption: Interruption) -> None:
        dispatcher, link = self._dispatcher, self._link
        if not self._connection.local_memory:
            link.check_scheduler()
        interruption.defer()
        link.open()
        while not dispatcher.is_finished:
            for event in link.receive(_TICK_SECONDS):
                if isinstance(
                    event, events.Started | events.Checked | events.GivenUp | events.Failed
                ):
                    _log.debug("%s", event)
                self._carry_out(dispatcher.handle(event, time.monotonic()))
            interruption.raise_if_received()
            if self._has_begun or self._may_begin():
                submits, failures = dispatcher.fill_window(time.monotonic())
                self._carry_out(failures)
                if submits:
                    self._submit(submits)
                link.awaited_key = next(iter(dispatcher.in_transit), None)
            self._sink.flush_if_due()
            if time.monotonic() - self._maintained > LISTING_SECONDS:
                self._maintain()
        self._sink.flush()
        self._show()

    def _submit(self, submits: list[events.Submit]) -> None:
        for submit in submits:
            first, count = submit.batch.runs[0], len(submit.batch.runs)
            what = "the shared data" if submit.batch.computes_shared else f"{count} runs"
            _log.debug(
                "sending %s: %s of %s, seed %d", submit.key, what, first.case.label, first.seed
            )
        self._link.submit(submits)

    def _carry_out(self, instructions: Iterable[events.Instruction]) -> None:
        for instruction in instructions:
            match instruction:
                case events.Store(run, record, seconds):
                    self._estimate.add(run, seconds)
                    self._sink.add(run, record)
                case events.Release(key, why):
                    _log.debug("%s has ended: %s", key, why)
                    self._link.release(key)
                case events.Check(address):
                    self._link.check(address)
                case events.KeepShared(key, blob):
                    self._payloads.keep_blob(key, blob)
                case events.Say(text):
                    self._reporter.say(text)

    def _may_begin(self) -> bool:
        """Whether tasks may be sent. An empty cluster gets them too, since it may grow for them."""
        roster = self._roster
        for worker in roster.present.values():
            if worker.refusal and worker.refusal.is_mismatch:
                raise InputError(f"worker {worker.address} {worker.refusal.reason}")
        is_early = time.monotonic() - self._opened < _FIRST_CHECKS_SECONDS
        if not roster.has_listed_workers or (is_early and roster.having(Health.CHECKING)):
            return False
        if roster.having(Health.READY):
            require_room(self._plan, roster.largest_memory() or 0)
            self._has_begun = True
            self._reporter.under_way()
        return True

    def _maintain(self) -> None:
        now = self._maintained = time.monotonic()
        patience = max(_SILENT_SCHEDULER_SECONDS, self._connection.wait)
        if now - self._link.last_news > patience and not self._connection.local_memory:
            raise ClusterError(
                f"the Dask scheduler has been silent for {patience:g} s. To wait longer, raise "
                f"{setting('wait')}"
            )
        if jobs := self._connection.jobs:
            jobs.maintain(
                [w.status() for w in self._roster.present.values()], self._estimate.runs_left
            )
            self._client.cancel_command = jobs.cancel_command
            if self._client.cancel_command:
                self._reporter.under_way()
        elif self._roster.has_listed_workers:
            self._require_workers(now)
        if now - self._shown > _SHOW_SECONDS:
            self._show()

    def _require_workers(self, now: float) -> None:
        wait = self._connection.wait
        is_running = any(w.health is Health.PAUSED for w, *_ in self._dispatcher.activities())
        if is_running or self._roster.having(*WORKING):
            self._had_workers, self._has_said_waiting = now, False
            return
        what = "no usable workers" if self._roster.present else "no workers"
        if not self._has_said_waiting:
            self._had_workers, self._has_said_waiting = now, True
            self._reporter.say(f"The scheduler has {what}. Waiting up to {wait:g} s.")
            if wait > USUAL_WAIT:
                self._reporter.under_way()
        elif now - self._had_workers > wait:
            advice = "; ".join(self._worker_faults()[:3]) or "Start some with 'dask worker'"
            raise ClusterError(
                f"the scheduler had {what} for {wait:g} s. {advice}. To wait longer, raise "
                f"{setting('wait')}"
            )

    def _worker_faults(self) -> list[str]:
        return [f"Worker {w.label} {w.trouble}" for w in self._roster.present.values() if w.trouble]

    def _scheduler_delay(self, now: float) -> float | None:
        """The seconds that the scheduler takes to respond, if that is slow."""
        waits = [now - task.since for task in self._dispatcher.in_transit.values()]
        delay = max(self._dispatcher.last_transit_seconds, now - self._link.last_news, *waits)
        return delay if delay > _SLOW_SECONDS + self._link.listing_pause else None

    def _show(self) -> None:
        total = self._plan.size - self._elsewhere
        jobs, now = self._connection.jobs, time.monotonic()
        workers = len(self._roster.having(Health.READY))
        active = [
            (w.label, task.batch, activity) for w, task, activity in self._dispatcher.activities()
        ]
        progress = Progress(
            self._plan.title,
            total - self._estimate.runs_left,
            total,
            workers,
            self._estimate.seconds_left(active, workers),
            [running(*activity) for activity in active],
            [*(jobs.news() if jobs else []), *self._worker_faults()],
            self._scheduler_delay(now),
        )
        self._reporter.show(progress)
        self._client.progress = progress
        self._shown = now

    def _close_link(self) -> None:
        workers = self._roster.present.values()
        self._link.close([w.address for w in workers if w.facts and w.health not in OUT_OF_TOUCH])
