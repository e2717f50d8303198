"""The client's queue of work: runs in batches, instance by instance."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from symbench.harness.cluster.blobs import Blobs
from symbench.harness.cluster.losses import Losses
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Run, short_hash
from symbench.harness.worker.messages import BlobRef, Order, Request
from symbench.problems.base import DataFile

_BATCH_RUNS = 48
"""Holds every method of a wide comparison, and spreads the cost of a Dask task thinly."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs on one instance, or the shared data that the first of them is waiting for."""

    runs: tuple[Run, ...]
    shared_key: str | None
    sharing: bool = False
    losses: Losses = field(default_factory=Losses)
    blobs: tuple[str, ...] = ()
    """The keys of the blobs to send along."""

    @property
    def instance_key(self) -> str:
        key = f"{self.runs[0].case.key}/{self.runs[0].seed}"
        return f"{key}/shared" if self.sharing else key

    def part(self, places: Iterable[int]) -> "Batch":
        return replace(self, runs=tuple(self.runs[place] for place in places), blobs=())


@dataclass(eq=False)
class _Group:
    """The runs still to start on one instance."""

    head: Batch
    rest: Iterator[Run]
    passed: list[Run] = field(default_factory=list)
    """Runs that came up, and could not join the batch of the time."""


class BatchQueue:
    def __init__(self, plan: Plan, done: Container[str]) -> None:
        self.blobs = Blobs()
        self.failed_shares: dict[str, dict[str, Any]] = {}
        self._plan = plan
        self._plugins = tuple(self.blobs.reference(p.key, p) for p in plan.plugins)
        self._groups = self._unfinished(done)
        self._open: list[_Group] = []
        self._again: deque[Batch] = deque()
        self._sharing: set[str] = set()
        self._long: set[tuple[str, str]] = set()

    def _unfinished(self, done: Container[str]) -> Iterator[_Group]:
        for case, seed, runs in self._plan.instances():
            rest = (run for run in runs if run.id not in done)
            if first := next(rest, None):
                key = case.problem.shared_key(seed)
                key = None if key is None else short_hash(case.kind, key, case.threads)
                yield _Group(Batch((first,), key), rest)

    def __bool__(self) -> bool:
        return bool(self._again or self._open or self._open_next())

    def put_back(self, batch: Batch, size: int = _BATCH_RUNS) -> None:
        """In pieces of ``size`` runs, which other workers can take. Long runs go alone."""
        long = [place for place, run in enumerate(batch.runs) if self._is_long(run)]
        short = [place for place in range(len(batch.runs)) if place not in long]
        pieces = [short[first : first + size] for first in range(0, len(short), size)]
        for piece in (*pieces, *([place] for place in long)):
            self._again.append(replace(batch.part(piece), blobs=batch.blobs))

    def spread(self, batch: Batch, workers: int) -> Batch:
        """One worker's share of the last batch. The methods of a repeat stay together."""
        if self:
            return batch
        repeats = list(dict.fromkeys(run.repeat for run in batch.runs))
        shares = [
            [place for place, run in enumerate(batch.runs) if run.repeat in repeats[first::workers]]
            for first in range(min(workers, len(repeats)))
        ]
        for share in shares[1:]:
            self.put_back(batch.part(share))
        return replace(batch.part(shares[0]), blobs=batch.blobs)

    def note_long(self, run: Run) -> None:
        """From now on its method goes alone on this case, and holds up no batch."""
        self._long.add((run.case.key, run.method.key))

    def take(self, fits: Callable[[Batch], bool], built: str, lookahead: int) -> Batch | None:
        """The next batch for a worker that has the instance ``built``.

        It stays with that instance while there are runs on it. After that it gets the first batch
        that can start now, looking past a few instances that wait for their shared data.
        """
        again = [batch for batch in self._again if fits(batch)]
        for batch in again:
            if batch.instance_key == built:
                return self._retake(batch)
        for group in self._open:
            if group.head.instance_key == built and fits(group.head):
                return self._advance(group)
        if again:
            return self._retake(again[0])
        for position in range(lookahead):
            if position == len(self._open) and not self._open_next():
                break
            group = self._open[position]
            key = group.head.shared_key
            if not fits(group.head):
                continue
            if key is None or key in self.blobs or key in self.failed_shares:
                return self._advance(group)
            if key not in self._sharing:
                self._sharing.add(key)
                return replace(group.head, sharing=True)
        return None

    def _retake(self, batch: Batch) -> Batch:
        self._again.remove(batch)
        return batch

    def _advance(self, group: _Group) -> Batch:
        head = group.head
        ahead = [*group.passed, *islice(group.rest, _BATCH_RUNS - 1 - len(group.passed))]
        joining, group.passed = list[Run](), []
        for run in ahead:
            (joining if self._go_together(head.runs[0], run) else group.passed).append(run)
        if following := group.passed.pop(0) if group.passed else next(group.rest, None):
            group.head = replace(head, runs=(following,))
        else:
            self._open.remove(group)
        return replace(head, runs=(*head.runs, *joining))

    def _go_together(self, *runs: Run) -> bool:
        limits = {(run.method.settings.timeout, run.method.settings.memory_limit) for run in runs}
        return len(limits) == 1 and not any(map(self._is_long, runs))

    def _is_long(self, run: Run) -> bool:
        return (run.case.key, run.method.key) in self._long

    def _open_next(self) -> bool:
        if group := next(self._groups, None):
            self._open.append(group)
        return group is not None

    def request(self, batch: Batch) -> Request:
        case, seed = batch.runs[0].case, batch.runs[0].seed
        parameters = {name: self._portable(v) for name, v in case.problem.parameters().items()}
        core = self._plan.code.fingerprint()
        request = Request(core, self._plugins, batch.instance_key, case.kind, parameters, seed)
        if batch.sharing:
            return request
        orders = tuple(
            Order(
                m.scheme,
                m.solver,
                m.options,
                case.origin.modules + m.origin.modules,
                m.settings.save,
            )
            for m in (run.method for run in batch.runs)
        )
        shared = BlobRef(batch.shared_key) if batch.shared_key else None
        return replace(request, shared=shared, orders=orders)

    def _portable(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._portable, value))
        return self.blobs.reference(value.digest, value) if isinstance(value, DataFile) else value
