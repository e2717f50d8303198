"""Feeding jobs to Dask workers, and turning whatever comes back into records.

Each worker has one task at a time, pinned to it. So no run waits behind a long one while another
worker idles, no run lands on an unchecked worker, and a lost worker has one suspect.
"""

import pickle
import queue
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distributed import Client, Future

from symbench.harness.jobs import Job, JobQueue
from symbench.harness.messages import Killed, Limits, Missing, Shared
from symbench.harness.specs import Case, Run
from symbench.harness.supervisor import release, supervise
from symbench.harness.workers import Workers
from symbench.results.record import Record

MAX_LOSSES = 3
"""A run is blamed once it has been on this many workers that died."""

_REFRESH_SECONDS = 0.5


class Dispatcher:
    def __init__(
        self,
        client: Client,
        workers: Workers,
        jobs: JobQueue,
        deliver: Callable[[Run, Record], None],
    ) -> None:
        self._client, self._workers, self._jobs, self._deliver = client, workers, jobs, deliver
        self._session = uuid.uuid4().hex
        self._flights: dict[str, tuple[Job, Future]] = {}
        self._finished: queue.SimpleQueue[tuple[str, Future]] = queue.SimpleQueue()
        self._refreshed = time.monotonic()

    def run(self, between: Callable[[], None]) -> None:
        """Work through the queue. ``between`` is called several times a second."""
        try:
            while self._flights or self._jobs:
                if time.monotonic() - self._refreshed > _REFRESH_SECONDS:
                    self._refresh()
                for address in [a for a in self._workers.memory if a not in self._flights]:
                    self._feed(address)
                between()
                if self._flights or self._jobs:
                    with suppress(queue.Empty):
                        self._collect(*self._finished.get(timeout=0.05))
        finally:
            with suppress(Exception):
                for _, future in self._flights.values():
                    future.release()
                self._client.run(release, self._session, on_error="ignore", callback_timeout=5)

    def _refresh(self) -> None:
        self._workers.refresh()
        self._refreshed = time.monotonic()
        for address in [a for a in self._flights if a not in self._workers.memory]:
            job, future = self._flights.pop(address)
            future.release()
            self._lose(job, address, "its worker died")

    def _feed(self, address: str) -> None:
        memory = self._workers.memory
        largest = max(memory.values())

        def fits(case: Case) -> bool:
            return bool(memory[address] >= min(case.problem.memory(), largest))

        while job := self._jobs.take(fits, lookahead=4 + 2 * len(memory)):
            if failure := self._jobs.failed_shares.get(job.shared_key or ""):
                self._deliver(job.run, Record(dict(failure)))
            else:
                return self._submit(job, address)
        return None

    def _submit(self, job: Job, address: str) -> None:
        settings, client = job.run.method.settings, self._client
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
                key=f"symbench-{uuid.uuid4().hex}",
                workers=[address],
                allow_other_workers=False,
            )
        except Exception as error:
            return self._fail(job, address, error)
        self._flights[address] = job, future
        return future.add_done_callback(lambda done: self._finished.put((address, done)))

    def _collect(self, address: str, future: Future) -> None:
        if address not in self._flights or self._flights[address][1].key != future.key:
            return None
        job = self._flights.pop(address)[0]
        try:
            reply = future.result(timeout=60)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            return self._fail(job, address, error)
        finally:
            future.release()
        reply = pickle.loads(reply) if isinstance(reply, bytes) else reply
        if isinstance(reply, Missing):
            # Keep what it asked for before: another client may have replaced the child since.
            self._submit(replace(job, blobs=(*job.blobs, *reply.keys)), address)
        elif isinstance(reply, Shared):
            self._jobs.blobs[str(job.shared_key)] = reply.blob
        elif isinstance(reply, Killed) and reply.from_outside:
            self._lose(job, address, reply.reason)
        elif isinstance(reply, Killed):
            self._finish(job, address, Record({"status": "killed", "error": reply.reason}))
        else:
            self._finish(job, address, reply)
        return None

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
