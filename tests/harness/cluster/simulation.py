"""A made-up cluster around the real dispatcher, with a clock of its own and unreliable messages."""

import heapq
import itertools
import random
from collections import Counter
from dataclasses import dataclass, field

from symbench.harness.cluster import events
from symbench.harness.cluster.batches import BatchQueue
from symbench.harness.cluster.dispatch import Dispatcher
from symbench.harness.cluster.workers import Roster
from symbench.harness.worker import messages
from symbench.harness.worker.dask_internals import WorkerReport
from symbench.results.store.record import Record

LISTING_SECONDS = 1.0


@dataclass
class Host:
    address: str
    is_broken: bool = False
    memory: int = 2**40
    frozen_until: float = 0.0
    heartbeat: float = 0.0
    task: events.Submit | None = None
    began: float = 0.0
    attempt: str = ""


@dataclass(repr=False)
class Simulation:
    """``seconds_of`` gives a run's duration. A run for which ``kills`` holds kills its worker."""

    plan: object
    seed: int
    seconds_of: object
    kills: object = lambda run: False
    latency: float = 0.0
    """Each message to the client takes up to this long, so they overtake each other."""
    intake_seconds: float = 0.0
    reply_seconds: float = 0.0
    """A reply stays this long on its worker, which goes on with the next task meanwhile."""
    repeat_chance: float = 0.0
    now: float = 0.0
    submissions: list = field(default_factory=list)
    stored: list = field(default_factory=list)
    cancelled: int = 0
    busy_seconds: float = 0.0

    def __post_init__(self):
        self.random, self.hosts, self.queued, self.known = random.Random(self.seed), {}, [], {}
        self._agenda, self._numbers, self._intake_ends = [], itertools.count(), 0.0
        batches = BatchQueue(self.plan, set(), self.plan.size)
        self.dispatcher = Dispatcher(batches, Roster(None), "session")

    def later(self, seconds, action, *arguments):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._numbers), action, arguments))

    def join(self, **traits):
        host = Host(f"tcp://host:{next(self._numbers)}", **traits)
        self.hosts[host.address] = host
        self.later(0, self._feed, host)

    def kill(self, host):
        """Dask queues its task again, and a nanny starts another worker."""
        if self.hosts.pop(host.address, None):
            if host.task and host.task.key in self.known:
                self._enqueue(host.task)
                self._feed_all()
            self.later(3, lambda: self.join(is_broken=host.is_broken, memory=host.memory))

    def run(self, longest=10**5):
        self._listing()
        while not self.dispatcher.is_finished:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            assert self.now < longest, "the suite does not end"
            action(*arguments)
        return Counter(store.run.id for store in self.stored)

    def _tell(self, event):
        for _ in range(1 + (self.random.random() < self.repeat_chance)):
            self.later(self.latency * self.random.random() ** 3, self._handle, event)

    def _handle(self, event):
        instructions = self.dispatcher.handle(event, self.now)
        submits, failures = self.dispatcher.fill_window(self.now)
        for instruction in instructions + failures:
            match instruction:
                case events.Store():
                    self.stored.append(instruction)
                case events.Release(key, _):
                    self.later(max(self._intake_ends - self.now, 0), self._release, key)
                case events.Check(address):
                    self._check(address)
        if submits:
            self.submissions.append(submits)
            self._intake_ends = max(self._intake_ends, self.now) + self.intake_seconds
            self.later(self._intake_ends - self.now, self._take_in, submits)

    def _listing(self):
        reports = {}
        for host in self.hosts.values():
            host.heartbeat = self.now if self.now >= host.frozen_until else host.heartbeat
            activity = {}
            if host.task and not host.is_broken:
                place, start, _ = self._schedule(host.task.batch)
                seconds = host.heartbeat - host.began - start
                activity = {"task": host.task.key, "place": place, "seconds": seconds, "step": 0}
            reports[host.address] = WorkerReport("", host.heartbeat, False, False, activity)
        key = next(iter(self.dispatcher.in_transit), None)
        self._handle(
            events.WorkersListed(reports, LISTING_SECONDS, key if key in self.known else None)
        )
        self.later(LISTING_SECONDS, self._listing)

    def _check(self, address):
        if host := self.hosts.get(address):
            facts = messages.Facts(host.memory, "core")
            self.later(
                max(host.frozen_until - self.now, 0), self._tell, events.Checked(address, facts)
            )

    def _take_in(self, submits):
        for submit in submits:
            self.known[submit.key] = submit
            self._enqueue(submit)
        self._feed_all()

    def _enqueue(self, submit):
        heapq.heappush(self.queued, (submit.batch.rank, next(self._numbers), submit))

    def _release(self, key):
        if self.known.pop(key, None):
            self.cancelled += 1
            for host in self.hosts.values():
                if host.task and host.task.key == key:
                    host.task = None
                    self.later(0, self._feed, host)

    def _feed_all(self):
        for host in list(self.hosts.values()):
            self._feed(host)

    def _feed(self, host):
        passed = []
        while self.queued and not host.task and host.address in self.hosts:
            *_, submit = entry = heapq.heappop(self.queued)
            if submit.key in self.known and host.address in (submit.allowed or [host.address]):
                host.task, host.began, host.attempt = submit, self.now, str(next(self._numbers))
                self._begin(host, host.attempt)
            elif submit.key in self.known:
                passed.append(entry)
        for entry in passed:
            heapq.heappush(self.queued, entry)

    def _schedule(self, batch):
        """The place at which a worker's child stops, and when that run starts and ends."""
        start = 0.0
        for place, run in enumerate(batch.runs):
            end = start + self.seconds_of(run)
            is_last = place == len(batch.runs) - 1 or end > 6 or self.kills(run)
            if is_last or end - start > messages.LONG_SECONDS:
                return place, start, end
            start = end
        raise AssertionError("an empty batch")

    def _begin(self, host, attempt):
        if not host.task or host.attempt != attempt or host.address not in self.hosts:
            return
        if self.now < host.frozen_until:
            self.later(host.frozen_until - self.now, self._begin, host, attempt)
        elif host.is_broken or host.memory < host.task.needed_memory:
            reply = messages.Refused("is broken") if host.is_broken else messages.Declined()
            self.later(0.01, self._finish, host, attempt, reply, 0.0)
        else:
            self._tell(events.Started(host.task.key, host.address, attempt))
            batch = host.task.batch
            place, start, end = self._schedule(batch)
            is_long = end - start > messages.LONG_SECONDS
            places = [place] if is_long else range(place + 1)
            records = {own: Record({"status": "converged"}) for own in places}
            reply = messages.Finished(records, place if is_long else None)
            if batch.computes_shared:
                reply = messages.Shared(b"")
            elif self.kills(batch.runs[place]):
                reply = None
            self.later(end, self._finish, host, attempt, reply, end)

    def _finish(self, host, attempt, reply, seconds):
        if not host.task or host.attempt != attempt or host.address not in self.hosts:
            return
        if self.now < host.frozen_until:
            self.later(host.frozen_until - self.now, self._finish, host, attempt, reply, seconds)
        elif reply is None:
            self.kill(host)
        else:
            task, host.task = host.task, None
            self.busy_seconds += seconds
            self.later(self.reply_seconds, self._send_reply, host, task, reply)
            self._feed(host)

    def _send_reply(self, host, task, reply):
        if task.key in self.known and host.address in self.hosts:
            self.known.pop(task.key)
            self._handle(events.Computed(task.key))
            self._tell(events.Replied(task.key, host.address, reply))
        elif task.key in self.known:
            self._enqueue(task)
            self._feed_all()
