"""What passes between the client and a worker's child process, pickled."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypedDict

LONG_SECONDS = 1.5
"""A run that passes this has its task to itself, and the rest of its batch go elsewhere."""
JOB_END = "SYMBENCH_JOB_END"
"""A variable with the Unix time at which a batch job's walltime ends."""
SMALL_BYTES = 2**23
"""An instance that needs less weighs little beside the interpreter, and is quick to build."""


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
    checkpoints: bool = False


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
    """Names the client. Its tasks share a child, which serves no other."""
    threads: int
    timeout: float | None
    memory: int | None
    """The most bytes that a run may use. The worker's own limit holds too."""
    needed_memory: int = 0
    """A worker with fewer bytes declines the task."""


@dataclass(frozen=True)
class Facts:
    """What a worker says of itself when it is checked."""

    memory: int
    core: str
    """The fingerprint of its numerical code."""
    age: float = 0.0
    seconds_left: float | None = None
    """Until its lifetime or its job's walltime ends, if it knows."""
    is_in_job: bool = False


@dataclass(frozen=True)
class Finished:
    """The reply with records, by their orders' places. The client sends the other orders again."""

    records: dict[int, Any]
    long: int | None = None
    """The order that turned out long, if one did."""


@dataclass(frozen=True)
class Missing:
    """The child's reply if it needs these blobs first. Its supervisor asks the client."""

    keys: list[str]


@dataclass(frozen=True)
class Shared:
    """The reply with a problem's shared data, pickled along with the hardware that made it."""

    blob: bytes


@dataclass(frozen=True)
class Refused:
    """The reply of a worker that cannot do any run of this suite."""

    reason: str
    """Goes on from "the worker", as in "has Python 3.12"."""
    is_mismatch: bool = False
    """It has other versions than the client."""


@dataclass(frozen=True)
class Declined:
    """The reply of a worker that is too small for this task, or busy with another."""


@dataclass(frozen=True)
class Killed:
    """The supervisor's reply when the child is gone."""

    reason: str
    from_outside: bool = False
    """Someone else sent the signal, so the run may not be to blame."""
    place: int = 0
    """The index of the order that was being carried out."""
    history: dict[str, Any] = field(default_factory=dict)


def code_refusal(theirs: str, ours: str) -> Refused:
    return Refused(f"has symbench code fingerprint {theirs}, but this client has {ours}", True)


Reply: TypeAlias = Finished | Shared | Refused | Declined | Killed


class Activity(TypedDict, total=False):
    """What a worker's heartbeat says of its task. It is empty if there is none."""

    task: str
    place: int
    """The index of the running order in its request."""
    step: int
    evaluations: float
    """As ``max_evaluations`` counts them."""
    seconds: float
    """Since the instance was built."""
