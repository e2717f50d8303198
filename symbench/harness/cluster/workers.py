"""Knowing which of a cluster's workers can be trusted with a run.

Only the scheduler is ever waited for. Each call to a worker runs by itself on the client's loop,
and what workers are doing comes with their heartbeats.
"""

import asyncio
import sys
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

from distributed import Client
from distributed.comm import get_address_host

from symbench import __version__
from symbench.errors import ClusterError, InputError
from symbench.harness.worker.supervisor import ACTIVITY, admit, release

SILENT_SECONDS = 30.0
"""A worker that has not been heard from, or reached, for this long is set aside."""

_SCHEDULER_SECONDS = 60.0
"""A scheduler may be busy with another user's large graph."""
_PASSING_SECONDS = 5.0
"""A pause for memory, or a worker's start, is often over sooner and not worth a word."""
_ANSWER_SECONDS = 3.0
"""A worker that is well answers a call in far less."""
_SHORTEST_JOB = 30.0
"""A batch job's worker that ends younger than this has crashed, and not met its walltime."""
_IMPORT_SECONDS = 300.0
"""Importing SciPy can take minutes when a whole cluster reads it from one file server."""

# Expressions rather than functions: a pickled function may crash another version of Python.
_PYTHON = "'%d.%d' % __import__('sys').version_info[:2]"
_SYMBENCH = "__import__('symbench').__version__"
_CODE = (
    "__import__('importlib').import_module('symbench.harness.worker.execute').core_fingerprint()"
)
_UNREACHABLE = "does not answer at that address"


class _Mismatch(Exception):
    """The worker runs other code than the client."""


@dataclass
class Worker:
    address: str
    name: str
    joined: float
    heard: float
    """When its heartbeat last changed, on our clock."""
    heartbeat: float = 0.0
    check: Future[dict[str, Any]] | None = None
    facts: dict[str, Any] | None = None
    """What ``admit`` returned, while the worker is admitted."""
    born: float = 0.0
    usable_since: float = 0.0
    """The earliest that a run could have started on it."""
    answers: bool = False
    """Whether it has answered a call. It may then take long to import from a file server."""
    paused_since: float | None = None
    tasks: list[str] = field(default_factory=list)
    """Of any client, as the scheduler has placed them."""
    activity: dict[str, Any] = field(default_factory=dict)
    trouble: str | None = None
    refused: bool = False

    @property
    def label(self) -> str:
        return self.address if self.name == self.address else f"{self.address} ({self.name})"

    @property
    def memory(self) -> int:
        return int(self.facts["memory"]) if self.facts else 0

    @property
    def usable(self) -> bool:
        return self.facts is not None and self.paused_since is None

    @property
    def promising(self) -> bool:
        """Whether it works for us, or is likely to soon."""
        is_checking = self.check is not None and self.answers
        return self.usable or bool(self.activity and self.facts) or is_checking or not self.trouble

    def has_expired(self, now: float) -> bool:
        """Whether, if it has just left, that was for its age."""
        facts, age = self.facts or {}, now - self.born
        if facts.get("lifetime") and age >= facts["lifetime"]:
            return True
        return bool(facts.get("in_job")) and age > _SHORTEST_JOB


class Workers:
    """``permit`` is the Dask resource that a worker gets once its code has been checked.

    ``local_memory`` is each worker's share if they live in this process, and so need no check.
    """

    def __init__(
        self,
        client: Client,
        core: str,
        permit: str,
        local_memory: int | None,
        say: Callable[[str], None],
    ) -> None:
        self.present: dict[str, Worker] = {}
        self.permit = permit
        self.mismatch: str | None = None
        self._client, self._local_memory, self._say = client, local_memory, say
        self._first_look = 0.0
        self._expected = [
            ("Python", _PYTHON, "{}.{}".format(*sys.version_info)),
            ("symbench", _SYMBENCH, __version__),
            ("symbench code fingerprint", _CODE, core),
        ]

    @property
    def usable(self) -> list[Worker]:
        return [worker for worker in self.present.values() if worker.usable]

    def on_host(self, address: str) -> int:
        hosts = [get_address_host(w.address) for w in self.present.values() if w.facts]
        return max(hosts.count(get_address_host(address)), 1)

    def check_scheduler(self) -> None:
        for what, expression, ours in self._expected[:2]:
            try:
                theirs = self._client.run_on_scheduler(eval, expression, {})
            except Exception as error:
                raise InputError(
                    f"the scheduler cannot report its {what} ({type(error).__name__}: {error}). "
                    f"Install symbench {__version__} there."
                ) from None
            if theirs != ours:
                raise InputError(f"the scheduler has {what} {theirs}, but this client has {ours}")

    def refresh(self) -> None:
        try:
            listed, placed = self._spawn(self._look()).result(_SCHEDULER_SECONDS)
        except Exception:
            raise ClusterError("the connection to the Dask scheduler is lost") from None
        now = time.monotonic()
        self._first_look = self._first_look or now
        self.present = {
            address: self.present.get(address) or Worker(address, str(info["name"]), now, now)
            for address, info in listed.items()
        }
        for address, worker in self.present.items():
            worker.tasks = list(placed.get(address, ()))
            self._observe(worker, listed[address], now)
            self._follow_check(worker, now)

    def await_checks(self) -> None:
        """Give the workers a moment to answer, and those that do some more to finish."""
        checks = [(worker, worker.check) for worker in self.present.values() if worker.check]
        wait([check for _, check in checks], _ANSWER_SECONDS)
        wait([check for worker, check in checks if worker.answers], _PASSING_SECONDS)
        for worker, check in checks:
            if not (worker.answers or check.done()):
                self._name(worker, _UNREACHABLE)

    def set_aside(self, worker: Worker, trouble: str, *, for_good: bool = False) -> None:
        """Take its permit, so that the scheduler places nothing there until it is checked again."""
        self._name(worker, trouble)
        worker.facts, worker.refused = None, for_good
        self._spawn(self._withdraw(worker.address))

    def say_goodbye(self, session: str) -> None:
        admitted = [address for address, worker in self.present.items() if worker.facts]
        wait([self._spawn(self._call(a, release, session)) for a in admitted], _ANSWER_SECONDS)

    def _observe(self, worker: Worker, info: dict[str, Any], now: float) -> None:
        if info["last_seen"] != worker.heartbeat or self._local_memory:
            worker.heartbeat, worker.heard = info["last_seen"], now
        worker.activity = info["metrics"].get(ACTIVITY, {})
        if info["status"] == "running":
            if worker.paused_since and worker.facts:
                worker.trouble = None
            worker.paused_since = None
        else:
            worker.paused_since = worker.paused_since or now
        if now - worker.heard > SILENT_SECONDS:
            trouble = f"is frozen: it has sent no heartbeat for {SILENT_SECONDS:g} s"
            if worker.facts:
                self.set_aside(worker, trouble)
            self._name(worker, trouble)
        elif info["status"] == "paused" and now - (worker.paused_since or now) > _PASSING_SECONDS:
            self._name(worker, "is paused by Dask, for lack of memory")

    def _follow_check(self, worker: Worker, now: float) -> None:
        is_silent = now - worker.heard > SILENT_SECONDS
        if worker.check is None and not (worker.facts or worker.refused or is_silent):
            worker.check = self._spawn(self._check(worker))
        if not (worker.check and worker.check.done()):
            if (
                worker.check
                and not (worker.answers or is_silent)
                and now - worker.joined > _PASSING_SECONDS
            ):
                self._name(worker, _UNREACHABLE)
            return
        check, worker.check = worker.check, None
        try:
            worker.facts = check.result()
        except _Mismatch as error:
            self.mismatch = f"worker {worker.address} {error}"
            self.set_aside(worker, str(error), for_good=True)
        except (OSError, KeyError):  # A timeout is an OSError too. It is tried again.
            if not is_silent and now - worker.joined > _PASSING_SECONDS:
                self._name(worker, _UNREACHABLE)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            self.set_aside(worker, f"cannot load symbench {__version__} ({cause})", for_good=True)
        else:
            worker.born = now - worker.facts["age"]
            if not worker.usable_since:
                worker.usable_since = worker.born if worker.joined == self._first_look else now
            if worker.trouble and not worker.paused_since:
                self._say(f"Worker {worker.address} is back in use.")
                worker.trouble = None

    def _name(self, worker: Worker, trouble: str) -> None:
        if trouble != worker.trouble:
            worker.trouble = trouble
            self._say(f"Not using worker {worker.label}, which {trouble}.")

    def _spawn(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _look(self) -> tuple[dict[str, Any], dict[str, Any]]:
        scheduler: Any = self._client.scheduler
        return (await scheduler.identity(n_workers=-1))["workers"], await scheduler.processing()

    async def _check(self, worker: Worker) -> dict[str, Any]:
        worker.answers, address = False, worker.address
        for what, expression, ours in [] if self._local_memory else self._expected:
            patience = _IMPORT_SECONDS if worker.answers else SILENT_SECONDS
            theirs = await asyncio.wait_for(self._call(address, eval, expression, {}), patience)
            if theirs != ours:
                raise _Mismatch(f"has {what} {theirs}, but this client has {ours}")
            worker.answers = True
        admitting = self._call(address, admit, self.permit, self._local_memory)
        return dict(await asyncio.wait_for(admitting, _IMPORT_SECONDS))

    async def _call(self, address: str, function: Any, *arguments: Any) -> Any:
        return (await self._client.run(function, *arguments, workers=[address]))[address]

    async def _withdraw(self, address: str) -> None:
        scheduler: Any = self._client.scheduler
        await scheduler.set_resources(worker=address, resources={self.permit: 0})
