"""The client's queue of work, and the large values that go with it."""

import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Run, short_hash
from symbench.harness.worker.messages import BlobRef, Request
from symbench.problems.base import DataFile
from symbench.results.store.files import writing


class Blobs:
    """Pickled values by key. They wait in a nameless file, which vanishes with the client."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: dict[str, tuple[int, int]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def __getitem__(self, key: str) -> bytes:
        start, length = self._places[key]
        self._file.seek(start)
        return self._file.read(length)

    def __setitem__(self, key: str, data: bytes) -> None:
        with writing(Path(tempfile.gettempdir())):
            self._places[key] = self._file.seek(0, 2), self._file.write(data)
            self._file.flush()

    def reference(self, key: str, value: object) -> BlobRef:
        if key not in self:
            self[key] = pickle.dumps(value)
        return BlobRef(key)

    def close(self) -> None:
        self._file.close()


@dataclass(eq=False)
class Job:
    """A run, or the shared data that the run is waiting for."""

    run: Run
    shared_key: str | None
    sharing: bool = False
    losses: int = 0
    blobs: tuple[str, ...] = ()
    """The keys of the blobs to send along."""

    @property
    def instance_key(self) -> str:
        key = f"{self.run.case.key}/{self.run.seed}"
        return f"{key}/shared" if self.sharing else key


@dataclass(eq=False)
class _Group:
    """The runs still to start on one instance."""

    head: Job
    rest: Iterator[Run]


class JobQueue:
    """Hands out runs instance by instance, so that each worker builds an instance once."""

    def __init__(self, plan: Plan, done: Container[str]) -> None:
        self.blobs = Blobs()
        self.failed_shares: dict[str, dict[str, Any]] = {}
        self._plan = plan
        self._plugins = tuple(self.blobs.reference(p.digest + p.module, p) for p in plan.plugins)
        self._groups = self._unfinished(done)
        self._open: list[_Group] = []
        self._again: deque[Job] = deque()
        self._sharing: set[str] = set()

    def _unfinished(self, done: Container[str]) -> Iterator[_Group]:
        for case, seed, runs in self._plan.instances():
            rest = (run for run in runs if run.id not in done)
            if first := next(rest, None):
                key = case.problem.shared_key(seed)
                key = None if key is None else short_hash(case.kind, key, case.threads)
                yield _Group(Job(first, key), rest)

    def __bool__(self) -> bool:
        return bool(self._again or self._open or self._open_next())

    def put_back(self, job: Job) -> None:
        self._again.append(job)

    def take(self, suits: Callable[[Job], bool], built: str, lookahead: int) -> Job | None:
        """The next job for a worker that has the instance ``built``.

        It stays with that instance while there are runs on it. After that it gets the first job
        that can start now, looking past a few instances that wait for their shared data.
        """
        for group in self._open:
            if group.head.instance_key == built and suits(group.head):
                return self._advance(group)
        for job in filter(suits, self._again):
            self._again.remove(job)
            return job
        for position in range(lookahead):
            if position == len(self._open) and not self._open_next():
                break
            group = self._open[position]
            key = group.head.shared_key
            if not suits(group.head):
                continue
            if key is None or key in self.blobs or key in self.failed_shares:
                return self._advance(group)
            if key not in self._sharing:
                self._sharing.add(key)
                return replace(group.head, sharing=True)
        return None

    def _advance(self, group: _Group) -> Job:
        job = group.head
        if following := next(group.rest, None):
            group.head = Job(following, job.shared_key)
        else:
            self._open.remove(group)
        return job

    def _open_next(self) -> bool:
        if group := next(self._groups, None):
            self._open.append(group)
        return group is not None

    def request(self, job: Job) -> Request:
        case, seed, method = job.run.case, job.run.seed, job.run.method
        parameters = {name: self._portable(v) for name, v in case.problem.parameters().items()}
        request = Request(
            self._plan.code.fingerprint(),
            self._plugins,
            job.instance_key,
            case.kind,
            parameters,
            seed,
            case.threads,
        )
        if job.sharing:
            return request
        return replace(
            request,
            shared=BlobRef(job.shared_key) if job.shared_key else None,
            scheme=method.scheme,
            solver=method.solver,
            options=method.options,
            modules=case.origin.modules + method.origin.modules,
            save=method.settings.save,
        )

    def _portable(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._portable, value))
        return self.blobs.reference(value.digest, value) if isinstance(value, DataFile) else value
