"""A cluster of batch jobs, through dask-jobqueue: submitting, replacing and cancelling them.

dask-jobqueue writes and submits the job scripts, but never asks what became of a job. So it would
neither replace one that has expired, nor notice one that failed to start.
"""

import getpass
import math
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask

from symbench.arrays import count
from symbench.errors import ClusterError, InputError, choose, setting
from symbench.harness.cluster.workers import Worker
from symbench.harness.suite.plan import Plan

_SYSTEMS = {
    # dask-jobqueue's class, and the command that lists a user's unfinished jobs
    "slurm": ("SLURMCluster", "squeue -h -o %i -u"),
    "pbs": ("PBSCluster", "qstat -u"),
    "sge": ("SGECluster", "qstat -u"),
    "lsf": ("LSFCluster", "bjobs -u"),
    "htcondor": ("HTCondorCluster", "condor_q -nobatch"),
}
_LIST_SECONDS = 10.0
"""Between listings of the queue. Its administrators mind more frequent ones."""
_GONE_SECONDS = 8.0
"""A nanny restarts a crashed worker sooner. After this, the job has ended or is of no use."""
_FAILED_STARTS = 3
"""Jobs in a row that gave no usable worker, after which no more are submitted."""
_WORKER_BYTES = 2**31
"""The least memory that is asked for, for each worker, if the user names none."""
_LOG_LINES = 5


@dataclass(frozen=True)
class Queue:
    system: str
    jobs: int
    options: Mapping[str, Any]


def queue_for(
    system: str | None, jobs: int | None, options: Mapping[str, Any] | None
) -> Queue | None:
    if system is not None:
        return Queue(
            choose("cluster", system, _SYSTEMS),
            count(1 if jobs is None else jobs, "jobs"),
            options or {},
        )
    if jobs is not None or options:
        raise InputError(f"jobs and cluster options need {setting('cluster')}")
    return None


@contextmanager
def started(
    queue: Queue, plan: Plan, directory: Path, say: Callable[[str], None]
) -> Iterator["Jobs"]:
    dask_jobqueue = _import_jobqueue()
    options = _options(queue, plan, directory.resolve() / "jobs")
    try:
        cluster = getattr(dask_jobqueue, _SYSTEMS[queue.system][0])(**options)
    except Exception as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        raise InputError(f"cannot start a {queue.system} cluster: {cause}") from None
    jobs = Jobs(cluster, queue, options["processes"], Path(options["log_directory"]), say)
    try:
        yield jobs
    finally:
        jobs.close()


def _import_jobqueue() -> Any:
    """Importing it makes Ctrl-C end the process as a success, so the handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "batch jobs need dask-jobqueue. Install symbench with its extra [jobqueue]."
        ) from None
    except ValueError:
        raise InputError(
            "import dask_jobqueue in the main thread first: it sets a signal handler"
        ) from None
    if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def _options(queue: Queue, plan: Plan, folder: Path) -> dict[str, Any]:
    """The user's options, then jobqueue's own configuration, and then what suits the suite."""
    options = {name.replace("-", "_"): value for name, value in queue.options.items()}
    section = options.get("config_name", queue.system)

    def chosen(name: str, default: Any) -> Any:
        configured = dask.config.get(f"jobqueue.{section}.{name}", None)
        return options.setdefault(name, configured or default)

    threads = max(case.threads for case in plan.cases)
    workers = chosen("processes", max(1, count(chosen("cores", threads), "cores") // threads))
    needed = max(2 * case.problem.memory() for case in plan.cases)
    chosen("memory", f"{math.ceil(workers * max(needed, _WORKER_BYTES) / 2**30)}GiB")
    if queue.system == "htcondor":
        chosen("disk", "1GiB")
    folder.mkdir(mode=0o700, exist_ok=True)
    chosen("log_directory", str(folder))
    chosen("shared_temp_directory", str(folder))
    configured = dask.config.get(f"jobqueue.{section}.scheduler-options", None) or {}
    own = options.get("scheduler_options", {})
    options["scheduler_options"] = {"dashboard_address": "127.0.0.1:0", **configured, **own}
    options["security"] = options.get("security", True) or None
    return {"silence_logs": "critical", **options}


@dataclass(eq=False)
class _Job:
    handle: Any
    """dask-jobqueue's Job."""
    last_useful: float | None = None
    """When it last had a worker that was not refused."""
    has_worked: bool = False
    unlisted: int = 0
    """Listings of the queue in a row that lacked it."""


class Jobs:
    """Keeps as many jobs as there is work for. It calls the batch system on its own thread."""

    def __init__(
        self, cluster: Any, queue: Queue, processes: int, logs: Path, say: Callable[[str], None]
    ) -> None:
        self.cluster = cluster
        self._queue, self._processes, self._logs, self._say = queue, processes, logs, say
        self._jobs: list[_Job] = []
        self._thread = ThreadPoolExecutor(1)
        self._turn: Future[None] | None = None
        self._submitted = self._failures = 0
        self._failure, self._listed, self._closing = "", time.monotonic(), False

    def tend(self, workers: list[Worker], tasks: int) -> None:
        """Raises ClusterError once jobs keep failing and none is left."""
        if self._turn is None or self._turn.done():
            if self._turn:
                self._turn.result()
            self._turn = self._thread.submit(self._tend, workers, tasks)

    def news(self) -> list[str]:
        waiting = sum(job.last_useful is None for job in self._jobs)
        return (
            [f"{waiting} of {len(self._jobs)} jobs wait in the {self._queue.system} queue"]
            if waiting
            else []
        )

    def close(self) -> None:
        self._closing = True
        self._thread.shutdown()
        for job in list(self._jobs):
            self._cancel(job)
        with suppress(Exception):
            self.cluster.close()
        for name in ("ca_file", "cert", "key"):  # It leaves its throwaway keys to the collector.
            if file := getattr(self.cluster, f"_job_{name}", None):
                file.close()

    def _tend(self, workers: list[Worker], tasks: int) -> None:
        now, wanted = time.monotonic(), min(self._queue.jobs, math.ceil(tasks / self._processes))
        self._list_queue(now)
        # Jobs that wait are the first to go when there are too many.
        for job in sorted(self._jobs, key=lambda job: job.has_worked):
            own = [w for w in workers if re.fullmatch(rf"{job.handle.name}(-\d+)?", w.name)]
            if any(worker.facts or worker.promising for worker in own):
                job.last_useful = now
            if any(worker.facts for worker in own) and not job.has_worked:
                job.has_worked, self._failures = True, 0
            is_over = (
                now - job.last_useful > _GONE_SECONDS
                if job.last_useful
                else bool(own) or job.unlisted > 1
            )
            if is_over and not job.has_worked:
                trouble = next((f"its worker {w.trouble}" for w in own if w.trouble), None)
                self._fail(f"job {job.handle.job_id} failed to start: {trouble or self._log(job)}")
            if is_over or (len(self._jobs) > wanted and not any(worker.tasks for worker in own)):
                self._cancel(job)
        while len(self._jobs) < wanted and self._failures < _FAILED_STARTS and not self._closing:
            self._submit()
        if self._failures >= _FAILED_STARTS and not self._jobs:
            raise ClusterError(
                f"{self._failures} jobs in a row gave no worker. The last: {self._failure}"
            )

    def _submit(self) -> None:
        spec, scheduler = self.cluster.new_spec, self.cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        self._submitted += 1
        handle = spec["cls"](address, **{**spec["options"], "name": f"job{self._submitted}"})
        try:
            self.cluster.sync(handle.start)
        except (OSError, RuntimeError, ValueError) as error:
            cause = " ".join(str(error).rpartition("stderr:")[2].split())
            self._fail(f"{handle.submit_command} did not take a job: {cause}")
        else:
            self._jobs.append(_Job(handle))

    def _cancel(self, job: _Job) -> None:
        try:
            self.cluster.sync(job.handle.close)
        except OSError as error:
            self._say(f"Job {job.handle.job_id} could not be cancelled: {error}")
        self._jobs.remove(job)

    def _fail(self, message: str) -> None:
        self._failures, self._failure = self._failures + 1, message
        self._say(f"{self._queue.system}: {message}")

    def _list_queue(self, now: float) -> None:
        """If the queue cannot be listed, its jobs are taken to be waiting."""
        waiting = [job for job in self._jobs if job.last_useful is None]
        if waiting and now - self._listed > _LIST_SECONDS:
            self._listed = now
            with suppress(OSError, KeyError, subprocess.SubprocessError):
                command = [*_SYSTEMS[self._queue.system][1].split(), getpass.getuser()]
                listing = subprocess.check_output(
                    command, text=True, stderr=subprocess.DEVNULL, timeout=_LIST_SECONDS
                )
                for job in waiting:
                    is_listed = re.search(rf"(?m)^\s*{re.escape(job.handle.job_id)}\b", listing)
                    job.unlisted = 0 if is_listed else job.unlisted + 1

    def _log(self, job: _Job) -> str:
        named = re.compile(rf"(?<!\d){re.escape(job.handle.job_id)}(?!\d)")
        for path in sorted(self._logs.glob("*")):
            with suppress(OSError):
                if named.search(path.name) and (
                    lines := path.read_text(errors="replace").splitlines()
                ):
                    return f"{path} ends: {' | '.join(lines[-_LOG_LINES:])}"
        return f"it left the queue, and wrote no log to {self._logs}"
