"""All that symbench needs of Dask beyond its public functions. A new Dask may break any of it."""

import asyncio
import concurrent.futures
import shlex
from collections.abc import Callable
from typing import Any, NamedTuple

from dask.system import CPU_COUNT
from distributed import Client, Security, Worker, comm, get_worker
from distributed.comm import inproc
from distributed.scheduler import NoValidWorkerError, NoWorkerError
from distributed.system import MEMORY_LIMIT

from symbench.harness.worker.messages import Activity

ACTIVITY = "symbench"
"""The metric in a worker's heartbeat that says what it is running."""
MACHINE_CPUS, MACHINE_MEMORY = CPU_COUNT, MEMORY_LIMIT
"""The CPUs and the bytes that this process may use, with any limits of its container."""
NO_WORKER_ERRORS = (NoWorkerError, NoValidWorkerError)
"""A scheduler ends a task with one of these if it has waited too long for a worker."""
_RECEIPT_SECONDS = 1.0
"""By then an event has left its worker, even if the scheduler is too busy to confirm it."""


class WorkerReport(NamedTuple):
    """What the scheduler knows of a worker."""

    name: str
    last_heartbeat: float
    is_paused: bool
    has_tasks: bool
    activity: Activity


def list_workers(key: str | None, dask_scheduler: Any) -> tuple[dict[str, tuple[Any, ...]], bool]:
    """On the scheduler: each worker's report, and whether the task ``key`` has arrived."""
    reports = {
        address: (
            str(worker.name),
            worker.last_seen,
            worker.status.name == "paused",
            bool(worker.processing),
            worker.metrics.get(ACTIVITY, {}),
        )
        for address, worker in dask_scheduler.workers.items()
    }
    return reports, key in dask_scheduler.tasks


class CurrentTask:
    """The task that this thread of a worker is carrying out."""

    def __init__(self) -> None:
        self.worker = get_worker()
        self.key = str(self.worker.get_current_task())
        self._state = self.worker.state.tasks.get(self.key)

    def is_abandoned(self) -> bool:
        """Whether it was cancelled, or its worker is closing. Dask never interrupts a task."""
        is_closing = self.worker.status.name not in ("running", "paused", "closing_gracefully")
        return is_closing or self._state is None or self._state.state == "cancelled"

    def log_event_now(self, topic: str, event: dict[str, object]) -> None:
        """Return once the scheduler has an event. ``Worker.log_event`` only queues it."""

        async def send() -> None:
            try:
                await self.worker.scheduler.log_event(topic=topic, msg=event)
            except OSError:  # The worker's standing connection may still be open.
                self.worker.log_event(topic, event)

        sending = asyncio.run_coroutine_threadsafe(send(), event_loop(self.worker))
        concurrent.futures.wait([sending], _RECEIPT_SECONDS)

    def report_in_heartbeats(self, activity: Callable[[], Activity]) -> None:
        self.worker.metrics.setdefault(ACTIVITY, lambda _: activity())


def memory_limit(worker: Worker) -> int:
    """The bytes that a worker may use: its own limit, or else the machine's."""
    return worker.memory_manager.memory_limit or MACHINE_MEMORY


def lifetime(worker: Worker) -> float | None:
    """The seconds after its start at which a worker closes, if it was given any."""
    return worker.lifetime or None


def event_loop(node: Client | Worker) -> asyncio.AbstractEventLoop:
    return node.loop.asyncio_loop  # type: ignore[union-attr]


def is_connected(client: Client) -> bool:
    return client.status == "running"


def has_dashboard(client: Client) -> bool:
    """Whether the scheduler serves one. It has an address for it even if it does not."""
    # Source rather than a function, since the scheduler may lack symbench.
    is_loaded = "'distributed.dashboard.scheduler' in __import__('sys').modules"
    return bool(client.run_on_scheduler(eval, is_loaded, {}))


async def knock(address: str, security: Security, seconds: float) -> None:
    """Open a connection to a scheduler as a client would, and close it."""
    connecting = comm.connect(address, seconds, **security.get_connection_args("client"))
    try:
        await (await asyncio.wait_for(connecting, seconds + 1)).close()
    except TimeoutError:
        raise OSError("what listens there does not answer as a scheduler") from None


def name_in_process_addresses() -> None:
    """Set the host in Dask's in-process addresses.

    They hold an IP address, which Dask would otherwise find by a route to the Internet.
    """
    inproc.global_manager._ip = getattr(inproc.global_manager, "_ip", None) or "127.0.0.1"


class JobScript(NamedTuple):
    """A batch job, as dask-jobqueue would submit it."""

    text: str
    submit_command: str
    cancel_command: str
    uses_stdin: bool
    """Whether the command reads the script from its input, and not from a file."""


def job_script(cluster: Any, name: str) -> JobScript:
    """Have a dask-jobqueue cluster write a job whose workers have this name."""
    job_class, options = cluster.new_spec["cls"], dict(cluster.new_spec["options"])
    if security := options.pop("security"):  # dask-jobqueue would not quote these paths.
        files = security.get_tls_config_for_role("worker")
        options["worker_extra_args"] = options["worker_extra_args"] + [
            f"--tls-{role.replace('_', '-')} {shlex.quote(files[role])}"
            for role in ("ca_file", "cert", "key")
            if files[role]
        ]
    scheduler = cluster.scheduler
    job = job_class(scheduler.contact_address or scheduler.address, name=name, **options)
    commands = job.submit_command.strip(), job.cancel_command.strip()
    return JobScript(job.job_script(), *commands, getattr(job, "use_stdin", False))


def delete_job_keys(cluster: Any) -> None:
    """Delete a job cluster's TLS keys.

    dask-jobqueue leaves the files of its throwaway TLS keys to the garbage collector.
    """
    for name in ("ca_file", "cert", "key"):
        if file := getattr(cluster, f"_job_{name}", None):
            file.close()
