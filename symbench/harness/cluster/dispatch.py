"""The state machine that sees each run stored exactly once. docs/architecture.md draws it.

It has no I/O and no clock: it is given events with their times, and answers with instructions.
Dask queues and places the tasks. One is taken back only on evidence about a worker.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from itertools import count

from symbench.harness.cluster import events
from symbench.harness.cluster.batches import Batch, BatchQueue, Losses
from symbench.harness.cluster.events import Event, Instruction
from symbench.harness.cluster.workers import OUT_OF_TOUCH, SET_ASIDE, WORKING, Roster, Worker
from symbench.harness.worker import messages
from symbench.harness.worker.messages import Activity
from symbench.results.store.record import Record

_TASKS_PER_WORKER = 2
"""One to run, and one to follow at once."""
_SPARE_TASKS = 32
"""More plain tasks, which show an adaptive cluster that there is work to grow for."""
_MARGIN = 4
"""Tasks for each that ends during a submission. Two keep up, and the others let a window grow."""
_LOOKAHEAD_WINDOWS = 4
"""Bounds the batches that wait in the client for shared data, or for a large worker."""
_DIED = "its worker died"


class State(Enum):
    """The states of a batch that has been sent.

    Before these a batch waits in the queue. After them its runs are stored, or wait again.
    """

    SENT = auto()
    RUNNING = auto()
    FETCHING = auto()


@dataclass
class SentTask:
    """A batch that Dask has been given."""

    batch: Batch
    allowed: frozenset[str] | None
    places: list[int]
    """The indices of the runs in the batch that this task still answers for."""
    since: float
    """When it entered its state."""
    state: State = State.SENT
    address: str = "unknown"
    attempt: str | None = None

    def after_death(self, worker: Worker | None, now: float, reason: str = _DIED) -> Losses:
        """Its batch's losses, once its worker or its process has died."""
        if self.state is State.FETCHING:
            return self.batch.losses.after_lost_reply()
        if worker is None:
            return self.batch.losses.after_crash(reason)
        return worker.count_loss(self.batch.losses, reason, self.since, now)


class Dispatcher:
    """Decides what to send, retry and store, from events alone."""

    def __init__(self, batches: BatchQueue, roster: Roster, session: str) -> None:
        self.tasks: dict[str, SentTask] = {}
        self.last_transit_seconds = 0.0
        self.in_transit: dict[str, SentTask] = {}
        """The last submission, until the scheduler is known to have it."""
        self._batches, self._roster = batches, roster
        self._keys = (f"symbench-{number}-{session}" for number in count())
        self._recently_done = 0
        self._last_started: dict[str, str] = {}
        """The key of the task that each worker started last, by the worker's address."""
        self._shared: dict[str | None, dict[str, object] | None] = {None: None}
        """The shared data that has been tried, with the row of its failure if it failed."""

    @property
    def is_finished(self) -> bool:
        return not (self.tasks or self._batches)

    def activities(self) -> Iterator[tuple[Worker, SentTask, Activity]]:
        """Each worker whose last heartbeat showed one of our tasks."""
        for worker in self._roster.present.values():
            if task := self.tasks.get(worker.report.activity.get("task", "")):
                yield worker, task, worker.report.activity

    def fill_window(self, now: float) -> tuple[list[events.Submit], list[Instruction]]:
        """The tasks to send in one message, and the rows of runs whose shared data failed.

        One message is under way at a time. So a slow scheduler gets fewer and larger ones, and
        the window grows with what was finished while the last one was under way.
        """
        workers = len(self._roster.having(*WORKING))
        margin = _MARGIN * self._recently_done
        window = _TASKS_PER_WORKER * workers + _SPARE_TASKS + margin
        if self.in_transit or len(self.tasks) >= window:
            return [], []
        self._batches.workers = max(workers, 1)
        largest, allowed_for = self._roster.largest_memory(), cache(self._roster.allowed)
        steered = Counter(task.allowed for task in self.tasks.values())

        def needs(batch: Batch) -> int:
            return min(batch.memory, largest or batch.memory)

        def can_go(batch: Batch) -> bool:
            if not (batch.computes_shared or batch.shared_key in self._shared):
                return False
            allowed = allowed_for(needs(batch))
            if not allowed:
                return allowed is None
            # Dask queues no task that names workers, so one that joins later would get none.
            return steered[allowed] < _TASKS_PER_WORKER * len(allowed) + margin

        submits: list[events.Submit] = []
        failures: list[Instruction] = []
        for batch in self._batches.take(can_go, _LOOKAHEAD_WINDOWS * window):
            if row := self._shared.get(batch.shared_key):
                failures += [events.Store(run, Record(dict(row)), 0.0) for run in batch.runs]
                continue
            key, allowed = next(self._keys), allowed_for(needs(batch))
            task = SentTask(batch, allowed, list(range(len(batch.runs))), now)
            self.tasks[key] = self.in_transit[key] = task
            steered[allowed] += 1
            submits.append(events.Submit(key, batch, needs(batch), allowed))
            if len(self.tasks) >= window:
                break
        if submits:
            self._recently_done = 0
        return submits, failures

    def handle(self, event: Event, now: float) -> list[Instruction]:
        """Turn an event into instructions.

        Events may come late, twice or out of order. One about an ended task is ignored.
        """
        if isinstance(event, events.WorkersListed):
            return list(self._review(event, now))
        if isinstance(event, events.Checked):
            return list(self._roster.record_answer(event.address, event.result, now))
        if isinstance(event, events.Started):
            self._last_started[event.address] = event.key
        if not (task := self.tasks.get(event.key)):
            return []
        self._note_arrival(event.key, now)
        match event:
            case events.Started():
                return list(self._start(event, task, now))
            case events.Replied():
                return list(self._take_reply(event, task, now))
            case events.GivenUp(key, address):
                return list(self._lose(key, address, self._roster.present.get(address), now))
            case events.Failed(key, reason) if reason:
                return list(self._retry_or_fail(key, task.batch.losses.after_crash(reason), now))
            case events.Failed(key):
                return [self._take_back(key, "Dask has dropped it")]
            case events.Computed():
                task.state = State.FETCHING
            case events.Overdue() if worker := self._roster.present.get(task.address):
                return list(self._roster.check(worker))
        return []

    def _note_arrival(self, key: str | None, now: float) -> None:
        if task := self.in_transit.get(key or ""):
            self.last_transit_seconds, self.in_transit = now - task.since, {}

    def _review(self, listing: events.WorkersListed, now: float) -> Iterator[Instruction]:
        """Take back the tasks that wait for, or run on, a worker that will not finish them."""
        self._note_arrival(listing.arrived, now)
        earlier = self._roster.present
        yield from self._roster.update(listing, now)
        present = self._roster.present
        set_aside = {worker.address for worker in self._roster.having(*SET_ASIDE)}
        for key, task in list(self.tasks.items()):
            worker = present.get(task.address)
            if not worker and (gone := earlier.get(task.address)):
                yield from self._lose(key, task.address, gone, now)
            elif worker and worker.health in OUT_OF_TOUCH:
                yield self._take_back(key, f"its worker {worker.trouble}")
            elif self._has_no_usable_worker(task, set_aside):
                yield self._take_back(key, "it may wait for a worker that is not in use")
        for worker, task, activity in self.activities():
            if activity["seconds"] > messages.LONG_SECONDS:
                self._keep_only(task, activity["place"], worker.address)

    def _has_no_usable_worker(self, task: SentTask, set_aside: set[str]) -> bool:
        """Whether all its allowed workers have left, or Dask may give it to one set aside."""
        if task.allowed is not None and self._roster.present.keys().isdisjoint(task.allowed):
            return True
        exposed = set_aside if task.allowed is None else set_aside & task.allowed
        return task.attempt is None and bool(exposed)

    def _start(self, start: events.Started, task: SentTask, now: float) -> Iterator[Instruction]:
        if task.attempt is None:
            task.address, task.attempt, task.since = start.address, start.attempt, now
            task.state = State.RUNNING if task.state is State.SENT else task.state
        elif start.attempt != task.attempt:  # Dask is trying again, so the first worker is gone.
            worker = self._roster.present.get(task.address)
            yield from self._lose(start.key, task.address, worker, now)

    def _lose(
        self, key: str, address: str, worker: Worker | None, now: float
    ) -> Iterator[Instruction]:
        """Deal with a task whose worker has died.

        A worker runs one task at a time, so only the one that it started last can be the cause.
        Any other had finished or was waiting, and loses none of its tries.
        """
        if worker:  # The suite may be over before a listing shows that it is gone.
            yield from worker.announce_drop()
        if self._last_started.get(address, key) == key:
            yield from self._retry_or_fail(key, self.tasks[key].after_death(worker, now), now)
        else:
            yield self._take_back(key, f"{address} died after it had started another task")

    def _take_reply(
        self, event: events.Replied, task: SentTask, now: float
    ) -> Iterator[Instruction]:
        key, reply, task.address = event.key, event.reply, event.address
        if isinstance(reply, messages.Refused):
            yield from self._roster.record_answer(event.address, reply, now)
        if isinstance(reply, messages.Refused | messages.Declined):
            yield self._take_back(key, f"{event.address} has answered {reply}")
            return
        self._recently_done += 1
        if worker := self._roster.present.get(event.address):
            worker.has_replied = True
        if isinstance(reply, messages.Shared):
            self._shared[task.batch.shared_key] = None
            yield events.KeepShared(str(task.batch.shared_key), reply.blob)
            yield self._end(key, "its shared data has arrived")
        elif isinstance(reply, messages.Killed):
            yield from self._take_killed(key, task, reply, now)
        else:
            yield from self._take_finished(key, task, reply, now)

    def _take_killed(
        self, key: str, task: SentTask, killed: messages.Killed, now: float
    ) -> Iterator[Instruction]:
        """Requeue the runs of a killed child process.

        Only the run that was under way can be blamed, and may be failed instead.
        """
        others = [place for place in task.places if place != killed.place]
        self._batches.put(task.batch.part(others))
        task.places = [killed.place] if killed.place in task.places else []
        losses = Losses(verdict=killed.reason)
        if killed.from_outside:
            task.state = State.RUNNING  # It was, when the process died.
            losses = task.after_death(self._roster.present.get(task.address), now, killed.reason)
        yield from self._retry_or_fail(key, losses, now, killed.history)

    def _take_finished(
        self, key: str, task: SentTask, finished: messages.Finished, now: float
    ) -> Iterator[Instruction]:
        records = finished.records
        if finished.long is not None:
            self._keep_only(task, finished.long, task.address)
        for place in records.keys() & task.places:
            yield from self._store(task, place, records[place], (now - task.since) / len(records))
        rest = self._batch_of(task, [place for place in task.places if place not in records])
        self._batches.put(rest, size=len(records))
        yield self._end(key, f"{len(records)} runs are done, and {len(rest.runs)} wait again")

    def _keep_only(self, task: SentTask, place: int, address: str) -> None:
        """Take back all of a task's runs but one.

        A run has turned out long, so the others of its batch must not wait for it.

        Those before it are short, and stay together. Those after it spread over the workers.
        """
        self._batches.note_long(task.batch.runs[place])
        if place not in task.places or len(task.places) == 1:
            return
        task.address = address
        later, parts = task.places[place + 1 :], self._batches.workers
        for places in (task.places[:place], *(later[first::parts] for first in range(parts))):
            if places:
                self._batches.put(self._batch_of(task, places))
        task.places = [place]

    def _batch_of(self, task: SentTask, places: list[int]) -> Batch:
        is_large = task.batch.memory >= messages.SMALL_BYTES
        return replace(task.batch.part(places), built_on=task.address if is_large else None)

    def _retry_or_fail(
        self, key: str, losses: Losses, now: float, history: dict[str, object] | None = None
    ) -> Iterator[Instruction]:
        """Requeue a lost task's runs, or fail them after too many losses.

        After a crash each run goes on alone, so that the next one has a single suspect.
        """
        task = self.tasks[key]
        if losses.verdict:
            for place in task.places:
                record = Record(
                    {"status": "killed", "error": losses.verdict}, history=history or {}
                )
                yield from self._store(task, place, record, now - task.since)
        else:
            batch = replace(task.batch.part(task.places), losses=losses, built_on=None)
            has_crashed = losses.crashes > task.batch.losses.crashes
            self._batches.put(batch, size=1 if has_crashed else len(task.batch.runs))
        yield self._end(key, losses.verdict or f"it was lost, and waits again ({losses})")

    def _take_back(self, key: str, why: str) -> Instruction:
        task = self.tasks[key]
        self._batches.put(replace(task.batch.part(task.places), built_on=None))
        return self._end(key, f"it waits again, because {why}")

    def _end(self, key: str, why: str) -> Instruction:
        del self.tasks[key]
        self.in_transit.pop(key, None)
        return events.Release(key, why)

    def _store(
        self, task: SentTask, place: int, record: Record, seconds: float
    ) -> Iterator[Instruction]:
        address = task.address
        record.row |= {"worker": address, "host_workers": self._roster.count_on_host(address)}
        if task.batch.computes_shared:
            record.row["error"] = f"computing the shared data: {record.row['error']}"
            self._shared[task.batch.shared_key] = record.row
        else:
            yield events.Store(task.batch.runs[place], record, seconds)
