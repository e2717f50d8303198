"""Carrying out one request, inside a worker's child process."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from time import perf_counter
from typing import Any

from symbench.errors import InputError
from symbench.harness.matlab.interpreter import StartError
from symbench.harness.plugins import loading
from symbench.harness.worker.assessing import failure
from symbench.harness.worker.batch import BatchRunner, Built
from symbench.harness.worker.environment import return_free_memory
from symbench.harness.worker.journal import Journal
from symbench.harness.worker.messages import (
    SMALL_BYTES,
    BlobRef,
    Finished,
    Missing,
    Refused,
    Request,
    Shared,
    code_refusal,
)
from symbench.problems.base import PROBLEMS, Problem, checked_instance, shared_data_of
from symbench.problems.reduction import ParameterTable
from symbench.results.store.record import Record

_BLOB_BYTES = 2**28
"""Files and shared data beyond this are dropped, and fetched again if a later run needs them."""
_SMALL_KEPT = 8
"""This many small instances weigh less than the interpreter itself."""


class Executor:
    """Builds instances and carries out requests, in a worker's child.

    Keeps the latest instance, and a few small ones, so that a worker builds each just once.
    """

    def __init__(self, core: str, machine: dict[str, object], journal: Journal) -> None:
        """``core`` is the fingerprint of the numerical code that this process has loaded."""
        self._core, self._machine, self._journal = core, machine, journal
        self._blobs: dict[str, bytes] = {}
        self._plugins: set[BlobRef] = set()
        self._built: dict[str, Built] = {}

    def handle(
        self, request: Request, blobs: Mapping[str, bytes]
    ) -> Finished | Shared | Missing | Refused:
        if request.core != self._core:
            return code_refusal(self._core, request.core)
        self._blobs |= blobs
        needed = self._needed(request)
        if missing := [key for key in needed if key not in self._blobs]:
            return Missing(missing)
        for key in [key for key in self._blobs if key not in needed]:
            if sum(map(len, self._blobs.values())) > _BLOB_BYTES:
                del self._blobs[key]
        try:
            self._load_plugins(request)
        except InputError as error:
            return Refused(f"is broken: {error}")
        try:
            if not request.orders:
                data = shared_data_of(self._problem(request), request.seed)
                return Shared(pickle.dumps((self._machine["hardware"], data)))
            built = self._build(request)
        except (Exception, SystemExit) as error:
            places = range(len(request.orders) or 1)
            return Finished({place: Record(self._machine | failure(error)) for place in places})
        try:
            finished = BatchRunner(request, built, self._journal).run()
        except StartError as error:
            return Refused(f"is broken: {error}")
        for record in finished.records.values():
            record.row |= self._machine
            if built.shared_hardware not in (None, self._machine["hardware"]):
                # It would be a ratio of times from two kinds of machine.
                record.measures = {
                    n: v for n, v in record.measures.items() if n != "accelerating_factor"
                }
        return finished

    def _load_plugins(self, request: Request) -> None:
        for reference in request.plugins:
            if reference not in self._plugins:
                loading.install(self._resolve(reference))
                self._plugins.add(reference)

    def _needed(self, request: Request) -> list[str]:
        values: list[Any] = [ref for ref in request.plugins if ref not in self._plugins]
        if request.instance_key not in self._built:
            values += [*request.parameters.values(), request.shared]
        return list(_blob_keys(values))

    def _resolve(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._resolve, value))
        if isinstance(value, ParameterTable):
            return ParameterTable({name: self._resolve(item) for name, item in value.items()})
        return pickle.loads(self._blobs[value.key]) if isinstance(value, BlobRef) else value

    def _problem(self, request: Request) -> Problem:
        # Free a large instance before building the next.
        self._built = dict([item for item in self._built.items() if item[1].small][-_SMALL_KEPT:])
        return_free_memory()
        parameters = {name: self._resolve(value) for name, value in request.parameters.items()}
        return PROBLEMS[request.kind].component(**parameters)

    def _build(self, request: Request) -> Built:
        if request.instance_key not in self._built:
            start, problem, hardware = perf_counter(), self._problem(request), None
            if request.shared:
                hardware, data = self._resolve(request.shared)
                instance = problem.build_from(data, request.seed)
            else:
                instance = problem.build(request.seed)
            instance, small = checked_instance(instance, problem), problem.memory() < SMALL_BYTES
            self._built[request.instance_key] = Built(
                instance, perf_counter() - start, hardware, small
            )
        return self._built[request.instance_key]


def _blob_keys(values: Iterable[object]) -> Iterator[str]:
    for value in values:
        if isinstance(value, BlobRef):
            yield value.key
        elif isinstance(value, ParameterTable):
            yield from _blob_keys(value.values())
        elif isinstance(value, tuple):
            yield from _blob_keys(value)
