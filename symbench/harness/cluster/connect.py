"""Getting a Dask client: the caller's own, one for a scheduler, or a new local cluster's."""

import asyncio
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.utils import format_bytes
from distributed import Client, LocalCluster, Security, Worker

from symbench import errors
from symbench.arrays import count
from symbench.errors import InputError
from symbench.harness.cluster.progress import Reporter
from symbench.harness.jobs.options import Queue
from symbench.harness.jobs.pool import Jobs, started
from symbench.harness.matlab.interpreter import find_program
from symbench.harness.suite.commands import as_toml
from symbench.harness.suite.plan import Plan
from symbench.harness.worker.dask_internals import (
    MACHINE_CPUS,
    MACHINE_MEMORY,
    event_loop,
    has_dashboard,
    knock,
    name_in_process_addresses,
)

_log = logging.getLogger(__name__)
CONNECT_SECONDS = 5
"""A live scheduler answers at once. Dask's own 30 s only delay the news of a mistyped address."""
USUAL_WAIT = 20.0
"""Seconds to do without any worker."""
LOCAL_MEMORY = int(0.9 * MACHINE_MEMORY)
"""The rest is for the client and the system."""
_SMALLEST_WORKER = 2**29
"""Bytes for the interpreter and its libraries, with room for a small instance."""


@dataclass(frozen=True)
class ClusterChoice:
    """Where to run: a client, a scheduler, a batch queue, or else a new local cluster."""

    client: Any = None
    scheduler: str | os.PathLike[str] | None = None
    workers: int | None = None
    tls: tuple[Path | None, Path | None, Path | None] = (None, None, None)
    """The certificate authority, the client's certificate, and its key."""
    wait: float = USUAL_WAIT
    """How long to do without any worker."""
    queue: Queue | None = None

    def __post_init__(self) -> None:
        if (
            sum(
                choice is not None
                for choice in (self.client, self.scheduler, self.workers, self.queue)
            )
            > 1
        ):
            raise InputError("give only one of workers, scheduler, cluster and client")
        if self.client is not None and not isinstance(self.client, Client):
            raise InputError(f"client must be a distributed.Client, got {self.client!r}")
        if self.client is not None and self.client.asynchronous:
            raise InputError(
                "client must be a blocking Client, and this one is asynchronous. Make one without "
                "asynchronous=True, or give its scheduler's address as scheduler."
            )
        if self.workers is not None:
            count(self.workers, "workers")
        if not self.wait >= 0:
            raise InputError(f"wait must not be negative, got {self.wait}")
        if any(self.tls) and not (self.scheduler and all(self.tls[:2])):
            raise InputError("TLS needs --scheduler, --tls-ca-file and --tls-cert")
        for path in filter(None, self.tls):
            if not path.is_file():
                raise InputError(f"{path}: no such file")

    @property
    def local(self) -> bool:
        return self.client is None and self.scheduler is None and self.queue is None

    def flags(self) -> list[str]:
        """The words of a command line that make this choice."""
        given: list[tuple[str, object]] = [("scheduler", self.scheduler), ("workers", self.workers)]
        given += zip(("tls-ca-file", "tls-cert", "tls-key"), self.tls, strict=True)
        if self.queue:
            given += [("cluster", self.queue.system), ("jobs", self.queue.jobs)]
            with suppress(TypeError):  # An object of Python's has no spelling.
                given += [
                    (
                        "cluster-option",
                        f"{name}={value if isinstance(value, str) else as_toml(value)}",
                    )
                    for name, value in self.queue.options.items()
                ]
        if self.wait != USUAL_WAIT:
            given.append(("wait", f"{self.wait:g}"))
        return [word for name, value in given if value for word in (f"--{name}", str(value))]

    def local_workers(self, plan: Plan) -> int:
        """The number of workers that was asked for, or as many as the cores and memory allow."""
        if not hasattr(os, "killpg"):
            raise InputError(
                "workers need a POSIX system, such as Linux, macOS or WSL. From here, run on a "
                f"cluster through {errors.setting('scheduler')}, or analyse a store made elsewhere."
            )
        for program in [p.interpreter for p in plan.plugins if p.interpreter]:
            find_program(program)
        largest = max(case.problem.memory() for case in plan.cases)
        cores = physical_cores() // max(case.threads for case in plan.cases)
        workers = int(
            self.workers or max(1, min(cores, LOCAL_MEMORY // max(largest, _SMALLEST_WORKER)))
        )
        sizes = map(format_bytes, (LOCAL_MEMORY, largest))
        _log.debug("%d workers, for %d cores, %s and instances of %s", workers, cores, *sizes)
        require_room(plan, LOCAL_MEMORY // workers, " Use fewer workers." if workers > 1 else "")
        return workers


def require_room(plan: Plan, memory: int, advice: str = "") -> None:
    for case in plan.cases:
        if (needed := case.problem.memory()) > memory:
            remedy = advice if needed <= LOCAL_MEMORY else ""
            raise InputError(
                f"{case.label} needs about {format_bytes(needed)} of memory, and the largest "
                f"worker has {format_bytes(memory)}.{remedy}"
            )


def physical_cores() -> int:
    """Count the physical cores that this process may use.

    Two threads of one core would slow each other's runs.
    """
    with suppress(OSError, AttributeError):
        topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        cores = {Path(topology.format(cpu)).read_text() for cpu in os.sched_getaffinity(0)}
        return min(len(cores), MACHINE_CPUS)
    return min(psutil.cpu_count(logical=False) or MACHINE_CPUS, MACHINE_CPUS)


@dataclass(frozen=True)
class Connection:
    """An open client, and what is known of its cluster."""

    client: Client
    wait: float
    local_memory: int | None = None
    """Each worker's share, if they live in this process."""
    jobs: Jobs | None = None


@contextmanager
def connect(
    target: ClusterChoice, plan: Plan, local_workers: int, directory: Path, reporter: Reporter
) -> Iterator[Connection]:
    say = reporter.say
    if target.client is not None:
        _point_to_dashboard(target.client, say)
        yield Connection(target.client, target.wait)
        return
    with ExitStack() as stack:
        # Dask logs the troubles that we report ourselves, with tracebacks.
        for logger in map(
            logging.getLogger, ("distributed", "distributed.client", "tornado", "asyncio")
        ):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        jobs = memory = None
        if target.queue:
            stack.enter_context(dask.config.set(_OWN_SCHEDULER_CONFIG))
            jobs = stack.enter_context(started(target.queue, plan, directory, target.wait, say))
            client = Client(jobs.cluster.dask, set_as_default=False)
        elif target.local:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            cluster = stack.enter_context(_local_cluster(local_workers, reporter.enabled))
            client, memory = Client(cluster, set_as_default=False), LOCAL_MEMORY // local_workers
        else:
            client = _remote_client(target)
        # Dask stops its loop with waits pending. Python would report them whenever it frees them.
        event_loop(client).set_exception_handler(lambda _loop, _context: None)
        try:
            _point_to_dashboard(client, say)
            yield Connection(client, target.wait, memory, jobs)
        finally:
            with suppress(Exception):
                client.close(timeout=CONNECT_SECONDS)


def _point_to_dashboard(client: Client, say: Callable[[str], None]) -> None:
    with suppress(Exception):
        if has_dashboard(client):
            say(f"Dask's dashboard: {client.dashboard_link}")


_OWN_SCHEDULER_CONFIG = {
    # No task waits on a worker behind a run of hours, and one that does is moved to an idle worker.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing": True,
    # Jobs may queue for days.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}
_LOCAL_CONFIG = _OWN_SCHEDULER_CONFIG | {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # A laptop may sleep.
    "distributed.worker.lifetime.duration": None,  # It is meant for batch jobs.
    # The client shares the cores with the runs, so it should idle quietly.
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.limit": "1000h",
    "distributed.admin.low-level-log-length": 100,
    "distributed.scheduler.dashboard.tasks.task-stream-length": 100,
}


class _WorkerWithoutDashboard(Worker):
    """A Dask worker that serves no page.

    LocalCluster gives a dashboard to every worker whose HTTP address is set.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["dashboard"] = False
        super().__init__(*arguments, **options)


def _local_cluster(workers: int, dashboard: bool) -> LocalCluster:
    """Start a cluster on this machine.

    The workers only supervise their child processes, so they can live in this process.

    That is faster, opens no scheduler port to other users of the machine, and spares the user's
    script an ``if __name__ == "__main__"`` guard. The ``dashboard`` takes a second to load, which
    is wasted if nobody is told its address.
    """
    name_in_process_addresses()
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="inproc://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": dashboard},
        worker_dashboard_address="127.0.0.1:0",
        worker_class=_WorkerWithoutDashboard,
        memory_limit=0,
        silence_logs=logging.CRITICAL + 1,
    )


def _remote_client(target: ClusterChoice) -> Client:
    address = os.fspath(target.scheduler or "")
    if Path(address).is_file() or address.endswith(".json"):
        try:
            address = str(json.loads(Path(address).read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = getattr(error, "strerror", None) or "it holds no scheduler address"
            raise InputError(f"cannot use the scheduler file {address}: {cause}") from None
    try:
        security = None
        if any(target.tls):
            ca, cert, key = (path and str(path) for path in target.tls)
            security = Security(
                tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key, require_encryption=True
            )
        # A Client that fails to start may hang while it is cleaned up, so knock first.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(
                asyncio.run, knock(address, security or Security(), CONNECT_SECONDS)
            ).result()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # We check the versions that matter ourselves.
            return Client(address, timeout=CONNECT_SECONDS, security=security, set_as_default=False)
    except Exception as error:
        hint = ""
        if "tls:" in address and not security:
            hint = " TLS needs --tls-ca-file and --tls-cert."
            if not errors.on_command_line:
                hint = " TLS needs a Client with a Security, as the argument client."
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}.{hint}") from None
