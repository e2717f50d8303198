"""Giving Dask a task for each free worker, and turning whatever comes back into records.

No task names a worker. It asks for resources that only checked workers have, and the scheduler
places it, and places it again if its worker dies. The client only chooses what comes next, and
takes back a task that is stuck.
"""

import pickle
import queue
import time
import uuid
import warnings
from asyncio import CancelledError
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from distributed import Client, Future, KilledWorker

from symbench.harness.cluster.batches import Batch, BatchQueue
from symbench.harness.cluster.losses import Losses
from symbench.harness.cluster.workers import SILENT_SECONDS, Worker, Workers
from symbench.harness.suite.specs import Run
from symbench.harness.worker.messages import (
    LONG_SECONDS,
    Broken,
    Finished,
    Killed,
    Limits,
    Missing,
    Shared,
)
from symbench.harness.worker.supervisor import SLOT, supervise
from symbench.results.store.record import Record

_STUCK_SECONDS = 2.0
"""A task that no heartbeat has shown by then may be waiting behind another."""
_FETCH_SECONDS = 2 * SILENT_SECONDS
"""A finished task's reply arrives in this time over any network that works."""


@dataclass
class Flight:
    """A batch that the scheduler has."""

    batch: Batch
    future: Future
    worker: Worker | None
    """Where it was last seen, or until then where it is expected."""
    since: float
    seen: float
    """When the scheduler last listed it on that worker."""
    kept: int | None = None
    """The place of its long run, once the others have been taken back."""

    @property
    def activity(self) -> dict[str, Any]:
        activity = self.worker.activity if self.worker else {}
        return activity if activity.get("task") == self.future.key else {}

    @property
    def age(self) -> float:
        return time.monotonic() - self.since

    @property
    def places(self) -> list[int]:
        return list(range(len(self.batch.runs))) if self.kept is None else [self.kept]


class Dispatcher:
    def __init__(
        self,
        client: Client,
        workers: Workers,
        batches: BatchQueue,
        deliver: Callable[[Run, Record, float], None],
    ) -> None:
        """``deliver`` takes each run with its record, and the seconds that it took a worker."""
        self.session = uuid.uuid4().hex
        self.flights: dict[str, Flight] = {}
        self._client, self._workers, self._batches, self._deliver = (
            client,
            workers,
            batches,
            deliver,
        )
        self._numbers = count()
        self._built: dict[str, str] = {}
        """The instance that each worker had last."""
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def __bool__(self) -> bool:
        return bool(self.flights or self._batches)

    def feed(self) -> None:
        usable = self._workers.usable
        largest = max((worker.memory for worker in usable), default=0)

        def needs(batch: Batch) -> int:
            return max(1, min(batch.runs[0].case.problem.memory(), largest))

        free = self._free()
        for position, worker in enumerate(free):
            built, lookahead = self._built.get(worker.address, ""), 4 + 2 * len(usable)
            fits = lambda batch, room=worker.memory: needs(batch) <= room  # noqa: E731
            while batch := self._batches.take(fits, built, lookahead):
                if (failure := self._batches.failed_shares.get(batch.shared_key or "")) is None:
                    batch = self._batches.spread(batch, len(free) - position)
                    self._submit(batch, needs(batch), worker)
                    break
                for run in batch.runs:
                    self._deliver(run, Record(dict(failure)), 0.0)

    def collect(self, seconds: float) -> None:
        """Take in the replies, waiting this long for a first one."""
        with suppress(queue.Empty):
            self._receive(*self._replies.get(timeout=seconds))
            while True:
                self._receive(*self._replies.get_nowait())

    def review(self) -> None:
        """Set the tasks against what the workers' last refresh showed."""
        now, present = time.monotonic(), self._workers.present
        holders = {key: worker for worker in present.values() for key in worker.tasks}
        for key, flight in list(self.flights.items()):
            worker = flight.worker
            if worker and worker.address not in present:
                self._mourn(key, worker, now)
            if key not in self.flights:
                continue
            if holder := holders.get(key):
                if holder is not flight.worker:
                    flight.worker, flight.since = holder, now
                flight.seen = now
            self._unblock(key, flight, key in holders, now)

    def close(self) -> None:
        with suppress(Exception):
            for key in list(self.flights):
                self._land(key)
            self._workers.say_goodbye(self.session)

    def _free(self) -> list[Worker]:
        """The usable workers with none of our tasks. Those with no other client's come first."""
        taken = {flight.worker.address for flight in self.flights.values() if flight.worker}
        free = [worker for worker in self._workers.usable if worker.address not in taken]
        return sorted(free, key=self._is_shared)

    def _is_shared(self, worker: Worker) -> bool:
        return any(not str(key).endswith(self.session) for key in worker.tasks)

    def _submit(self, batch: Batch, memory: int, expected: Worker) -> None:
        run, number, request = batch.runs[0], next(self._numbers), self._batches.request(batch)
        settings = run.method.settings
        limit = settings.memory_limit and int(settings.memory_limit)
        limits = Limits(
            self.session, self._workers.permit, run.case.threads, settings.timeout, limit
        )
        blobs = {key: self._batches.blobs[key] for key in batch.blobs}
        with warnings.catch_warnings():
            # Scattering them, as Dask advises, would wait for one particular worker.
            warnings.simplefilter("ignore", UserWarning)
            future = self._client.submit(
                supervise,
                *(pickle.dumps(request), limits, blobs),
                key=f"symbench-{number}-{self.session}",
                priority=-number,
                resources={SLOT: 1, self._workers.permit: memory},
            )
        now = time.monotonic()
        self.flights[str(future.key)] = Flight(batch, future, expected, now, now)
        self._client.loop.add_callback(self._fetch, future)  # type: ignore[union-attr]

    async def _fetch(self, future: Future) -> None:
        """Runs on the client's loop, so that a slow worker holds up no other."""
        try:
            reply = await self._client.gather(future, direct=False, asynchronous=True)
        except (Exception, CancelledError) as error:
            reply = error
        self._replies.put((str(future.key), reply))

    def _land(self, key: str) -> Flight:
        flight = self.flights.pop(key)
        flight.future.release()
        return flight

    def _recall(self, key: str) -> None:
        flight = self._land(key)
        self._batches.put_back(flight.batch.part(flight.places))

    def _unblock(self, key: str, flight: Flight, is_placed: bool, now: float) -> None:
        worker, activity = flight.worker, flight.activity
        if worker and not worker.facts:
            self._recall(key)
        elif worker and flight.future.done():
            if now - flight.seen > _FETCH_SECONDS:
                self._workers.set_aside(worker, "cannot be reached at that address")
                self._recall(key)
        elif activity:
            if activity["seconds"] > LONG_SECONDS and len(flight.places) > 1:
                self._keep_only(flight, activity["place"])
        elif self._is_stuck(flight, is_placed, now):
            self._recall(key)

    def _is_stuck(self, flight: Flight, is_placed: bool, now: float) -> bool:
        """Whether a task that has not started would start sooner if it were placed anew."""
        worker = flight.worker
        if worker is None:
            return (
                True  # Dask does not look at a waiting task again when a worker gains a resource.
            )
        if now - flight.since < _STUCK_SECONDS:
            return False
        ahead = worker.activity.get("task")
        if (
            not is_placed
            or worker.paused_since
            or (ahead in self.flights and ahead in worker.tasks)
        ):
            return True
        return ahead in worker.tasks and any(not self._is_shared(free) for free in self._free())

    def _keep_only(self, flight: Flight, place: int) -> None:
        """The short runs before it stay together, and those after it spread over free workers."""
        batch, flight.kept = flight.batch, place
        self._batches.note_long(batch.runs[place])
        self._batches.put_back(batch.part(range(place)))
        parts = max(1, len(self._free()))
        for part in range(parts):
            self._batches.put_back(batch.part(range(place + 1 + part, len(batch.runs), parts)))

    def _mourn(self, key: str, worker: Worker, now: float) -> None:
        """Its worker has left. Dask tries a single run again by itself, until we give it up."""
        flight, losses = self.flights[key], self.flights[key].batch.losses
        if worker.has_expired(now):
            losses = losses.after_expiry(now - flight.since, now - worker.usable_since)
            suspect = flight.activity.get("place")
        else:
            losses, suspect = losses.after_crash("its worker died"), None
        if len(flight.batch.runs) == 1 and not losses.verdict:
            flight.batch, flight.worker, flight.since = (
                replace(flight.batch, losses=losses),
                None,
                now,
            )
        elif suspect is not None and len(flight.places) > 1:
            self._recall(key)
        else:
            self._lose(self._land(key), worker.address, losses)

    def _lose(self, flight: Flight, address: str, losses: Losses, history: Any = None) -> None:
        """Each run that may be to blame goes on alone, so that the next loss has one suspect."""
        for place in flight.places:
            single = replace(flight.batch.part([place]), losses=losses)
            if losses.verdict:
                row = {"status": "killed", "error": losses.verdict}
                self._finish(single, 0, address, Record(row, history=history or {}), flight.age)
            else:
                self._batches.put_back(single)

    def _receive(self, key: str, outcome: Any) -> None:
        if key not in self.flights:
            return None
        flight = self._land(key)
        batch = flight.batch
        if isinstance(outcome, BaseException):
            self._workers.refresh()  # If it is the scheduler that went, no run is blamed.
            reason = (
                "its worker died"
                if isinstance(outcome, KilledWorker)
                else f"its task failed ({type(outcome).__name__}: {outcome})"
            )
            address = flight.worker.address if flight.worker else "unknown"
            return self._lose(flight, address, batch.losses.after_crash(reason))
        address, reply = outcome
        reply = pickle.loads(reply) if isinstance(reply, bytes) else reply
        if isinstance(reply, Missing) and address not in self._built and flight.worker:
            flight.worker.usable_since = time.monotonic()  # So far it has only been starting up.
        self._built[address] = batch.instance_key
        for other in self.flights.values():  # Dask may have placed two tasks the other way round.
            if other.worker and other.worker.address == address and not other.activity:
                other.worker = flight.worker
        if isinstance(reply, Missing):
            # Keep what it asked for before, since the next try may land on another worker.
            self._batches.put_back(replace(batch, blobs=(*batch.blobs, *reply.keys)))
        elif isinstance(reply, Shared):
            self._batches.blobs[str(batch.shared_key)] = reply.blob
        elif isinstance(reply, Broken):
            self._handle_broken(flight, address, reply.reason)
        elif isinstance(reply, Killed):
            self._handle_killed(flight, address, reply)
        else:
            self._handle_finished(flight, address, reply)
        return None

    def _handle_broken(self, flight: Flight, address: str, reason: str) -> None:
        if worker := self._workers.present.get(address):
            self._workers.set_aside(worker, f"is broken: {reason}", for_good=True)
        self._batches.put_back(flight.batch.part(flight.places))

    def _handle_killed(self, flight: Flight, address: str, killed: Killed) -> None:
        batch, worker = flight.batch, flight.worker
        self._batches.put_back(batch.part(p for p in flight.places if p != killed.place))
        if killed.place not in flight.places:
            return
        flight.kept, now = killed.place, time.monotonic()
        if not killed.from_outside:
            losses = Losses(verdict=killed.reason)
        elif worker and worker.has_expired(now) and killed.reason == "cancelled":
            losses = batch.losses.after_expiry(now - flight.since, now - worker.usable_since)
        else:
            losses = batch.losses.after_crash(killed.reason)
        self._lose(flight, address, losses, killed.history)

    def _handle_finished(self, flight: Flight, address: str, finished: Finished) -> None:
        if finished.long is not None and flight.kept is None:
            self._keep_only(flight, finished.long)
        each = flight.age / len(finished.records)
        for place in flight.places:
            if place in finished.records:
                self._finish(flight.batch, place, address, finished.records[place], each)
        left = flight.batch.part(p for p in flight.places if p not in finished.records)
        self._batches.put_back(left, size=len(finished.records))

    def _finish(
        self, batch: Batch, place: int, address: str, record: Record, seconds: float
    ) -> None:
        record.row |= {"worker": address, "host_workers": self._workers.on_host(address)}
        if batch.sharing:
            record.row["error"] = f"computing the shared data: {record.row['error']}"
            self._batches.failed_shares[str(batch.shared_key)] = record.row
        else:
            self._deliver(batch.runs[place], record, seconds)
