"""The workers of a cluster, and which of them may be given a task."""

from collections import Counter
from collections.abc import Iterator
from urllib.parse import urlsplit

from symbench.harness.cluster.events import Check, Instruction, Say, WorkersListed
from symbench.harness.cluster.workers import PASSING_SECONDS, WORKING, Health, Worker
from symbench.harness.worker.messages import Facts, Refused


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
                if address not in self.present and gone.silent_seconds > PASSING_SECONDS:
                    silence = f"{gone.silent_seconds:.0f} s of silence"
                    yield Say(f"Dask has dropped worker {gone.label}, after {silence}.")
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
