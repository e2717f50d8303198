"""All that symbench needs of Dask beyond its public functions. tests/harness checks each one."""

from typing import Any, NamedTuple

from distributed import Worker, get_worker
from distributed.comm import inproc

from symbench.harness.worker.messages import Activity

ACTIVITY = "symbench"
"""The metric in a worker's heartbeat that says what it is running."""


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


def memory_limit(worker: Worker) -> int | None:
    return worker.memory_manager.memory_limit or None


def name_in_process_addresses() -> None:
    """Set the host in Dask's in-process addresses.

    They hold an IP address, which Dask would otherwise find by a route to the Internet.
    """
    inproc.global_manager._ip = getattr(inproc.global_manager, "_ip", None) or "127.0.0.1"


def job_template(cluster: Any) -> tuple[Any, dict[str, Any]]:
    """The class of a dask-jobqueue cluster's jobs, and their arguments."""
    return cluster.new_spec["cls"], dict(cluster.new_spec["options"])


def delete_job_keys(cluster: Any) -> None:
    """Delete a job cluster's TLS keys.

    dask-jobqueue leaves the files of its throwaway TLS keys to the garbage collector.
    """
    for name in ("ca_file", "cert", "key"):
        if file := getattr(cluster, f"_job_{name}", None):
            file.close()
