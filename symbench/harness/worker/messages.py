"""What passes between the client and a worker's child process, pickled."""

from dataclasses import dataclass, field
from typing import Any

LONG_SECONDS = 1.5
"""A run that passes this has its task to itself, and the rest of its batch go elsewhere."""


@dataclass(frozen=True)
class BlobRef:
    """Stands for a large value, such as a file's matrix, that is sent only when it is missed."""

    key: str


@dataclass(frozen=True)
class Order:
    """One run on a request's instance."""

    scheme: str
    solver: str
    options: dict[str, Any]
    modules: tuple[str, ...]
    """Where the client found the kind, and then the metric, the retraction and the solver."""
    save: bool


@dataclass(frozen=True)
class Request:
    """A batch of runs on one instance, or with no orders, the computation of its shared data."""

    core: str
    plugins: tuple[BlobRef, ...]
    instance_key: str
    kind: str
    parameters: dict[str, Any]
    seed: int
    shared: BlobRef | None = None
    orders: tuple[Order, ...] = ()


@dataclass(frozen=True)
class Limits:
    """What the supervisor needs to know about a request, which it never unpickles."""

    session: str
    code: str
    """Names the numerical code and plug-ins. A child that has loaded others is replaced."""
    threads: int
    timeout: float | None
    memory: int | None


@dataclass(frozen=True)
class Finished:
    """The reply with records, by their orders' places. The client sends the other orders again."""

    records: dict[int, Any]
    long: int | None = None
    """The order that turned out long, if one did."""


@dataclass(frozen=True)
class Missing:
    """The reply of a child that needs these blobs first."""

    keys: list[str]


@dataclass(frozen=True)
class Shared:
    """The reply with a problem's shared data, pickled along with the hardware that made it."""

    blob: bytes


@dataclass(frozen=True)
class Broken:
    """The reply of a worker that cannot do any run of this suite."""

    reason: str


@dataclass(frozen=True)
class Killed:
    """The supervisor's reply when the child is gone."""

    reason: str
    from_outside: bool = False
    """Someone else sent the signal, so the run may not be to blame."""
    place: int = 0
    """Of the order that was being carried out."""
    history: dict[str, Any] = field(default_factory=dict)
