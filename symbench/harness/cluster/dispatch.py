"""Feeding jobs to Dask workers, and turning whatever comes back into records.

Tasks are pinned to their workers, one at a time. So no run waits behind a long one while another
worker idles, no run lands on an unchecked worker, and a lost worker has one suspect. Only while a
worker's runs are shorter than Dask's round trip does it get a few in advance.
"""

import pickle
import queue
import time
import uuid
from asyncio import CancelledError
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from distributed import Client, Future

from symbench.harness.cluster.jobs import Job, JobQueue
from symbench.harness.cluster.workers import Workers
from symbench.harness.suite.specs import Run
from symbench.harness.worker.messages import Killed, Limits, Missing, Shared
from symbench.harness.worker.supervisor import release, supervise
from symbench.results.store.record import Record

MAX_LOSSES = 3
"""A run is blamed once it has been on this many workers that died."""

_REFRESH_SECONDS = 0.5
_BRISK_SECONDS = 0.1
_ADVANCE = 6


@dataclass
class _Lane:
    """One worker's tasks, oldest first."""

    flights: dict[str, tuple[Job, Future]] = field(default_factory=dict)
    moved: float = 0.0
    """When the oldest task got its turn."""
    brisk: bool = False
    built: str = ""
    """The instance of the newest task."""

    def has_room(self) -> bool:
        if not self.flights:
            return True
        plain = not any(job.losses or job.sharing for job, _ in self.flights.values())
        return plain and self.brisk and len(self.flights) < _ADVANCE

    def recall(self, keep: int) -> list[Job]:
        """Cancel all but the oldest ``keep`` tasks."""
        self.brisk = False
        recalled = [self.flights.pop(key) for key in list(self.flights)[keep:]]
        for _, future in recalled:
            future.release()
        return [job for job, _ in recalled]


class Dispatcher:
    def __init__(
        self,
        client: Client,
        workers: Workers,
        jobs: JobQueue,
        deliver: Callable[[Run, Record], None],
    ) -> None:
        self._client, self._workers, self._jobs, self._deliver = client, workers, jobs, deliver
        self._session, self._numbers = uuid.uuid4().hex, count()
        self._lanes: defaultdict[str, _Lane] = defaultdict(_Lane)
        self._finished: queue.SimpleQueue[tuple[str, str, Any]] = queue.SimpleQueue()
        self._refreshed = time.monotonic()

    def run(self, between: Callable[[], None]) -> None:
        """Work through the queue. ``between`` is called several times a second."""
        try:
            while self._jobs or any(lane.flights for lane in self._lanes.values()):
                if time.monotonic() - self._refreshed > _REFRESH_SECONDS:
                    self._refresh()
                for address in sorted(self._workers.memory, key=self._load):
                    self._feed(address)
                between()
                with suppress(queue.Empty):
                    self._collect(*self._finished.get(timeout=0.1))
                    while True:
                        self._collect(*self._finished.get_nowait())
        finally:
            with suppress(Exception):
                for lane in self._lanes.values():
                    lane.recall(0)
                self._client.run(release, self._session, on_error="ignore", callback_timeout=5)

    def _load(self, address: str) -> int:
        return len(self._lanes[address].flights)

    def _refresh(self) -> None:
        self._workers.refresh()
        self._refreshed = time.monotonic()
        for address, lane in list(self._lanes.items()):
            if address not in self._workers.memory:
                for job in self._lanes.pop(address).recall(0):
                    self._lose(job, address, "its worker died")
            elif self._refreshed - lane.moved > _REFRESH_SECONDS:
                for job in lane.recall(1):
                    self._jobs.put_back(job)

    def _feed(self, address: str) -> None:
        memory, lane = self._workers.memory, self._lanes[address]

        def suits(job: Job) -> bool:
            needed = min(job.run.case.problem.memory(), max(memory.values()))
            return bool(memory[address] >= needed) and not (job.losses and lane.flights)

        while address in self._workers.memory and lane.has_room():
            if not (job := self._jobs.take(suits, lane.built, lookahead=4 + 2 * len(memory))):
                return
            if failure := self._jobs.failed_shares.get(job.shared_key or ""):
                self._deliver(job.run, Record(dict(failure)))
            else:
                self._submit(job, address)

    def _submit(self, job: Job, address: str) -> None:
        settings, client, number = job.run.method.settings, self._client, next(self._numbers)
        memory = min(self._workers.memory[address], settings.memory_limit or 2**63)
        request = self._jobs.request(job)
        code = repr((request.core, request.plugins))
        limits = Limits(self._session, code, request.threads, settings.timeout, int(memory))
        try:
            blobs = [
                client.scatter(
                    self._jobs.blobs[key], workers=[address], hash=False, direct=False, timeout=5
                )
                for key in job.blobs
            ]
            future = client.submit(
                supervise,
                *(pickle.dumps(request), limits, job.blobs, *blobs),
                key=f"symbench-{number}-{self._session}",
                priority=-number,
                workers=[address],
                allow_other_workers=False,
            )
        except Exception as error:
            self._fail(job, address, error)
            return
        lane = self._lanes[address]
        if not lane.flights:
            lane.moved = time.monotonic()
        lane.flights[str(future.key)], lane.built = (job, future), job.instance_key
        client.loop.add_callback(self._fetch, address, future)  # type: ignore[union-attr]

    async def _fetch(self, address: str, future: Future) -> None:
        """Runs on the client's loop. If the worker dies first, it waits until the recall."""
        try:
            reply = await self._client.gather(future, asynchronous=True)
        except (Exception, CancelledError) as error:
            reply = error
        self._finished.put((address, str(future.key), reply))

    def _collect(self, address: str, key: str, reply: Any) -> None:
        lane = self._lanes.get(address)
        if lane is None or key not in lane.flights:
            return
        (job, future), now = lane.flights.pop(key), time.monotonic()
        future.release()
        lane.brisk, lane.moved = now - lane.moved < _BRISK_SECONDS, now
        reply = pickle.loads(reply) if isinstance(reply, bytes) else reply
        if isinstance(reply, BaseException):
            self._fail(job, address, reply)
        elif isinstance(reply, Missing):
            # Keep what it asked for before: another client may have replaced the child since.
            lane.brisk = False
            self._submit(replace(job, blobs=(*job.blobs, *reply.keys)), address)
        elif isinstance(reply, Shared):
            self._jobs.blobs[str(job.shared_key)] = reply.blob
        elif isinstance(reply, Killed) and reply.from_outside:
            self._lose(job, address, reply.reason)
        elif isinstance(reply, Killed):
            self._finish(job, address, Record({"status": "killed", "error": reply.reason}))
        else:
            self._finish(job, address, reply)

    def _fail(self, job: Job, address: str, error: BaseException) -> None:
        self._refresh()  # If it is the scheduler that went, this raises and no run is blamed.
        self._lose(job, address, f"its worker failed ({type(error).__name__}: {error})")

    def _lose(self, job: Job, address: str, reason: str) -> None:
        if job.losses + 1 < MAX_LOSSES:
            self._jobs.put_back(replace(job, losses=job.losses + 1))
        else:
            error = f"{reason}, on each of {MAX_LOSSES} tries"
            self._finish(job, address, Record({"status": "killed", "error": error}))

    def _finish(self, job: Job, address: str, record: Record) -> None:
        record.row |= {"worker": address, "host_workers": self._workers.on_host(address)}
        if job.sharing:
            record.row["error"] = f"computing the shared data: {record.row['error']}"
            self._jobs.failed_shares[str(job.shared_key)] = record.row
        else:
            self._deliver(job.run, record)
