"""What passes between the client and a worker's child process, pickled."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class BlobRef:
    """Stands for a large value, such as a file's matrix, that is sent only when it is missed."""

    key: str


@dataclass(frozen=True)
class Request:
    """One run, or with ``scheme`` None, the computation of a problem's shared data."""

    core: str
    plugins: tuple[BlobRef, ...]
    instance_key: str
    kind: str
    parameters: dict[str, Any]
    seed: int
    threads: int
    shared: BlobRef | None = None
    scheme: str | None = None
    solver: str = ""
    options: dict[str, Any] | None = None
    modules: tuple[str, ...] = ()
    """Where the client found the kind, and then the metric, the retraction and the solver."""
    save: bool = False


@dataclass(frozen=True)
class Missing:
    """The reply of a child that needs these blobs first."""

    keys: list[str]


@dataclass(frozen=True)
class Shared:
    """The reply with a problem's shared data, pickled along with the hardware that made it."""

    blob: bytes


@dataclass(frozen=True)
class Limits:
    """What the supervisor needs to know about a request, which it never unpickles."""

    session: str
    code: str
    """Names the numerical code and plug-ins. A child that has loaded others is replaced."""
    threads: int
    timeout: float | None
    memory: int


@dataclass(frozen=True)
class Killed:
    """The supervisor's reply when the child is gone."""

    reason: str
    from_outside: bool = False
    """Someone else sent the signal, so the run may not be to blame."""
