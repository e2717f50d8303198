"""What the client knows of each worker, and which of them may be given a task.

Like the dispatcher, this has no I/O and no clock.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from urllib.parse import urlsplit

from symbench.harness.cluster.batches import Losses
from symbench.harness.cluster.events import Check, Instruction, Say, WorkersListed
from symbench.harness.jobs.pool import WorkerStatus
from symbench.harness.worker.dask_internals import WorkerReport
from symbench.harness.worker.messages import Facts, Refused

SILENT_SECONDS = 30.0
"""A worker that has not been heard from, or reached, for this long is given up for now."""
_SILENT_SECONDS_PER_WORKER = 0.02
"""Added for each worker of the cluster. Dask spaces heartbeats by a quarter of that."""
PASSING_SECONDS = 5.0
"""A pause for memory, a silence or a worker's start is often over sooner and not worth a word."""
_SHORTEST_JOB_SECONDS = 30.0
"""A batch job's worker that ends younger than this has crashed, and not met its walltime."""
_EARLY_END_SHARE = 0.05
"""A worker that ends within this share of its walltime's end has run out of time.
A job's script starts a little after the clock of its walltime does."""


class Health(Enum):
    """A worker's state. The value says why a worker in that state gets no new task."""

    CHECKING = "checking"
    READY = "ready"
    UNANSWERED = "does not answer at that address"
    PAUSED = "is paused by Dask, for lack of memory"
    UNREACHABLE = "cannot be reached at that address"
    FROZEN = "is frozen: it sends no heartbeat"
    REFUSED = "refused"


WORKING = (Health.CHECKING, Health.READY)
OUT_OF_TOUCH = (Health.UNREACHABLE, Health.FROZEN)
"""The runs of these workers go elsewhere."""
SET_ASIDE = (*OUT_OF_TOUCH, Health.PAUSED, Health.REFUSED)
"""These will not start a task, so none may wait for them."""


@dataclass
class Worker:
    """One worker, as the client knows it.

    Its durations count only time in which the scheduler answered, and so could have heard it.
    """

    address: str
    report: WorkerReport
    usable_since: float | None
    """None if it was there before the suite began."""
    health: Health = Health.CHECKING
    facts: Facts | None = None
    checked_at: float = 0.0
    refusal: Refused | None = None
    has_replied: bool = False
    silent_seconds: float = 0.0
    paused_seconds: float = 0.0
    unanswered_seconds: float | None = None
    """None unless a call to it is outstanding."""

    @property
    def label(self) -> str:
        name = self.report.name
        if self.address.startswith("inproc://"):  # Such an address tells a user nothing.
            return f"local worker {name}"
        return self.address if name == self.address else f"{self.address} ({name})"

    @property
    def trouble(self) -> str | None:
        if self.health in WORKING:
            return None
        return self.refusal.reason if self.refusal else self.health.value

    def status(self) -> WorkerStatus:
        """What decides whether its batch job is kept."""
        has_worked = self.has_replied or self.report.activity.get("step", -1) >= 0
        fault = self.trouble if self.health in (*OUT_OF_TOUCH, Health.REFUSED) else None
        report = self.report
        return WorkerStatus(report.name, bool(self.facts), has_worked, report.has_tasks, fault)

    def observe(self, report: WorkerReport, seconds: float) -> None:
        """Take in the scheduler's report, ``seconds`` after the one before."""
        is_silent = report.last_heartbeat == self.report.last_heartbeat
        self.silent_seconds = self.silent_seconds + seconds if is_silent else 0.0
        self.paused_seconds = self.paused_seconds + seconds if report.is_paused else 0.0
        if self.unanswered_seconds is not None:
            self.unanswered_seconds += seconds
        self.report = report

    def announce_drop(self) -> Iterator[Say]:
        """Say that Dask has dropped this worker, if the worker had gone silent.

        The silence is then forgotten, so that a second call says nothing.
        """
        if self.silent_seconds > PASSING_SECONDS:
            silence, self.silent_seconds = f"{self.silent_seconds:.0f} s of silence", 0.0
            yield Say(f"Dask has dropped worker {self.label}, after {silence}.")

    def diagnose(self, cluster_size: int) -> Health:
        limit = SILENT_SECONDS + _SILENT_SECONDS_PER_WORKER * cluster_size
        unanswered = self.unanswered_seconds or 0.0
        if self.refusal:
            return Health.REFUSED
        if self.silent_seconds > limit:
            return Health.FROZEN
        if unanswered > limit:
            return Health.UNREACHABLE
        if self.paused_seconds > PASSING_SECONDS:
            return Health.PAUSED
        if unanswered > PASSING_SECONDS and not self.facts:
            return Health.UNANSWERED
        return Health.READY if self.facts and not self.report.is_paused else Health.CHECKING

    def count_loss(self, losses: Losses, reason: str, started: float, now: float) -> Losses:
        """Add the loss of a run that began here at ``started``, as an expiry or else a crash."""
        if not (facts := self.facts):
            return losses.after_crash(reason)
        born = self.checked_at - facts.age
        lifetime = now - (born if self.usable_since is None else self.usable_since)
        if facts.seconds_left is not None:
            end = self.checked_at + facts.seconds_left
            if now >= end - _EARLY_END_SHARE * (end - born):
                return losses.after_expiry(now - started, lifetime)
        elif facts.is_in_job and now - born > _SHORTEST_JOB_SECONDS:
            return losses.after_unexplained_end(now - started, lifetime)
        return losses.after_crash(reason)


class Roster:
    """The workers, and which of them can take tasks.

    ``local`` are the facts of workers that live in this process, and so need no check.
    """

    def __init__(self, local: Facts | None) -> None:
        self.present: dict[str, Worker] = {}
        self.has_listed_workers = False
        self._local = local
        self._on_host: Counter[str | None] = Counter()

    def having(self, *states: Health) -> list[Worker]:
        return [worker for worker in self.present.values() if worker.health in states]

    def count_on_host(self, address: str) -> int:
        return max(self._on_host[urlsplit(address).hostname], 1)

    def largest_memory(self) -> int | None:
        return max((w.facts.memory for w in self.having(*WORKING) if w.facts), default=None)

    def allowed(self, memory: int) -> frozenset[str] | None:
        """The workers that can take a task that needs this memory, or None if all of them can."""
        able = [w for w in self.having(*WORKING) if not w.facts or w.facts.memory >= memory]
        return None if len(able) == len(self.present) else frozenset(w.address for w in able)

    def update(self, listing: WorkersListed, now: float) -> Iterator[Instruction]:
        earlier, self.present = self.present, {}
        for address, report in listing.reports.items():
            worker = earlier.get(address)
            if worker is None:
                since = now if self.has_listed_workers else None
                worker = Worker(address, report, since, facts=self._local)
                yield from self.check(worker)
            elif self._local:
                worker.report = report  # It is never silent, only short of the interpreter lock.
            else:
                worker.observe(report, listing.seconds)
            self.present[address] = worker
        for worker in self.present.values():
            yield from self._diagnose(worker)
        if self.present.keys() != earlier.keys():
            for address, gone in earlier.items():
                if address not in self.present:
                    yield from gone.announce_drop()
            self._on_host = Counter(urlsplit(address).hostname for address in self.present)
        self.has_listed_workers = True

    def check(self, worker: Worker) -> Iterator[Instruction]:
        if not self._local and worker.unanswered_seconds is None:
            worker.unanswered_seconds = 0.0
            yield Check(worker.address)

    def record_answer(
        self, address: str, answer: Facts | Refused | None, now: float
    ) -> Iterator[Instruction]:
        """Take in a worker's answer to a check, or its refusal of a task."""
        if worker := self.present.get(address):
            worker.unanswered_seconds = None
            if isinstance(answer, Refused):
                worker.refusal = worker.refusal or answer
            elif answer:
                worker.facts, worker.checked_at = answer, now
            yield from self._diagnose(worker)

    def _diagnose(self, worker: Worker) -> Iterator[Instruction]:
        before = worker.trouble
        worker.health = worker.diagnose(len(self.present))
        if worker.trouble and worker.trouble != before:
            yield Say(f"Not using worker {worker.label}, which {worker.trouble}.")
        elif before and not worker.trouble:
            yield Say(f"Worker {worker.address} is back in use.")
