"""What the dispatcher is told, and what it asks for in return."""

from dataclasses import dataclass
from typing import TypeAlias

from symbench.harness.cluster.batches import Batch
from symbench.harness.suite.specs import Run
from symbench.harness.worker.dask_internals import WorkerReport
from symbench.harness.worker.messages import Facts, Refused, Reply
from symbench.results.store.record import Record


@dataclass(frozen=True)
class WorkersListed:
    """The scheduler has listed its workers, after watching them for ``seconds`` more."""

    reports: dict[str, WorkerReport]
    seconds: float
    arrived: str | None = None
    """The key of a task that it was asked about, and has."""


@dataclass(frozen=True)
class Checked:
    """A worker has answered a call.

    A result of None only shows that it is alive. Its facts follow once it has imported symbench.
    """

    address: str
    result: Facts | Refused | None


@dataclass(frozen=True)
class Started:
    key: str
    address: str
    attempt: str


@dataclass(frozen=True)
class Computed:
    """A task has ended on its worker, and the reply is being fetched."""

    key: str


@dataclass(frozen=True)
class Overdue:
    """The reply of a task, or the blobs for it, have been long on their way."""

    key: str


@dataclass(frozen=True)
class Replied:
    key: str
    address: str
    reply: Reply


@dataclass(frozen=True)
class GivenUp:
    """Dask has given up a task, because too many workers died while they held it.

    It counts a task that only waited there too. ``address`` is the last of those workers.
    """

    key: str
    address: str


@dataclass(frozen=True)
class Failed:
    """Dask has ended a task without a reply. If it gives no ``reason``, no run is to blame."""

    key: str
    reason: str | None


@dataclass(frozen=True)
class Submit:
    key: str
    batch: Batch
    needed_memory: int
    allowed: frozenset[str] | None
    """The workers that may take it, or None for a plain task."""


@dataclass(frozen=True)
class Release:
    """Dask may forget this task, and should cancel it if it has not finished."""

    key: str
    why: str


@dataclass(frozen=True)
class Check:
    address: str


@dataclass(frozen=True)
class Store:
    run: Run
    record: Record
    worker_seconds: float


@dataclass(frozen=True)
class KeepShared:
    key: str
    blob: bytes


@dataclass(frozen=True)
class Say:
    text: str


Event: TypeAlias = (
    WorkersListed | Checked | Started | Computed | Overdue | Replied | GivenUp | Failed
)
Instruction: TypeAlias = Release | Check | Store | KeepShared | Say
