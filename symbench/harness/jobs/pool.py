"""Keeping as many batch jobs as there is work for: submitting, replacing and cancelling them.

dask-jobqueue writes the job scripts, but never asks what became of a job. So it would neither
replace one that has expired, nor notice one that failed to start.
"""

import math
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from symbench.errors import ClusterError, SymbenchWarning, setting
from symbench.harness.jobs.cluster import JobCluster
from symbench.harness.jobs.options import Queue
from symbench.harness.jobs.systems import CommandError, JobId
from symbench.harness.suite.plan import Plan

LIST_SECONDS = 10.0
"""Between listings of the queue. Its administrators mind more frequent ones."""
REFUSAL_SECONDS = 60.0
"""With no job left, submissions may be refused for this long, or as long as the user waits."""
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 2.0, 30.0
"""The pause after a refused submission doubles from the one to the other."""
_BLOCKED_LISTINGS = 3
"""Some sites hold each new job for a moment, so a hold counts once it is listed this often."""
_GONE_SECONDS = 8.0
"""A nanny restarts a crashed worker sooner. After this, the job has ended or is of no use."""
_FAILED_STARTS = 3
"""Jobs in a row that gave no usable worker, after which no more are submitted."""
_REASONS = 3
"""The most lines of a listing that are shown. They seldom differ in more than the time."""
_LISTING_ERRORS = (CommandError, OSError, KeyError)
"""The KeyError is getpass's, for a user who has no name."""


class WorkerStatus(NamedTuple):
    name: str
    is_checked: bool
    has_worked: bool
    has_tasks: bool
    fault: str | None
    """Why it is of no use, if it is not."""


@dataclass(eq=False)
class _Job:
    name: str
    id: JobId
    last_useful: float | None = None
    """When it last had a worker without a fault."""
    was_checked: bool = False
    has_worked: bool = False
    unlisted: int = 0
    """Listings of the queue in a row that lacked it."""
    blocked: int = 0
    """Listings in a row that showed it held or in an error state."""
    line: str = ""
    """In the last listing."""


@contextmanager
def started(
    queue: Queue, plan: Plan, directory: Path, wait: float, say: Callable[[str], None]
) -> Iterator["Jobs"]:
    jobs = Jobs(JobCluster(queue, plan, directory.resolve() / "jobs"), queue, wait, say)
    try:
        yield jobs
    finally:
        jobs.close()


class Jobs:
    """Keeps a suite supplied with batch jobs.

    It calls the batch system on a thread of its own, since those commands may be slow.
    """

    def __init__(
        self, cluster: JobCluster, queue: Queue, wait: float, say: Callable[[str], None]
    ) -> None:
        self.cluster = cluster
        self._queue, self._say, self._patience = queue, say, max(wait, REFUSAL_SECONDS)
        self._jobs: list[_Job] = []
        self._uncancelled: dict[JobId, str] = {}
        """The message for each job whose cancelling failed."""
        self._thread = ThreadPoolExecutor(1)
        self._maintenance: Future[None] | None = None
        self._submitted = self._failures = 0
        self._failure = self._refusal = self._listing_error = ""
        self._listed = self._had_jobs = time.monotonic()
        self._retry_at, self._retry_pause = 0.0, _FIRST_RETRY_SECONDS
        self._is_closing = False
        self._may_have_strays = False
        """Whether a submission has failed, which may have queued its job all the same."""

    def maintain(self, workers: list[WorkerStatus], runs_left: int) -> None:
        """Submit and cancel jobs, to suit the work that is left.

        Raises ClusterError once no job is left, and new ones keep failing or being refused.
        """
        if self._maintenance is None or self._maintenance.done():
            if self._maintenance:
                self._maintenance.result()
            self._maintenance = self._thread.submit(self._maintain, workers, runs_left)

    @property
    def cancel_command(self) -> str:
        """What a user would type to cancel the jobs that there are now. Empty if there are none."""
        return self.cluster.cancel_commands([job.id for job in list(self._jobs)])

    def news(self) -> list[str]:
        jobs, system = list(self._jobs), self._queue.system
        lines = [f"Job {job.id} is blocked: {job.line}" for job in jobs if job.blocked]
        if waiting := [job for job in jobs if job.last_useful is None]:
            line = f"{len(waiting)} of {len(jobs)} jobs wait in the {system} queue"
            # The system's own words, since only the user can tell whether a reason will pass.
            reasons = dict.fromkeys(job.line.partition(" ")[2] for job in waiting if job.line)
            lines.insert(0, f"{line}: {'; '.join(list(reasons)[:_REASONS])}" if reasons else line)
        if waiting and self._listing_error:
            lines.append(f"The queue cannot be listed, so they may be gone: {self._listing_error}")
        return lines + ([f"{system} takes no job now: {self._refusal}"] if self._refusal else [])

    def close(self) -> None:
        """Cancel every job. Any that are left are named, even if this is interrupted."""
        self._is_closing = True
        try:
            self._thread.shutdown()
            self._cancel_strays()
            for job_id in [*self._uncancelled, *(job.id for job in self._jobs)]:
                self._cancel(job_id)
            with suppress(*_LISTING_ERRORS):  # Cancelling also fails if the job has just ended.
                listed = self.cluster.list_jobs(self._uncancelled)
                self._uncancelled = {job_id: self._uncancelled[job_id] for job_id in listed}
        finally:
            self.cluster.close()
            if left := self._uncancelled | {job.id: "interrupted" for job in self._jobs}:
                warnings.warn(
                    f"some jobs could not be cancelled ({[*left.values()][-1]}). Cancel them "
                    f"with: {self.cluster.cancel_commands(left)}",
                    SymbenchWarning,
                    stacklevel=2,
                )

    def _maintain(self, workers: list[WorkerStatus], runs_left: int) -> None:
        wanted = min(self._queue.jobs, math.ceil(runs_left / self.cluster.processes))
        self._list_queue()
        of_job: dict[str, list[WorkerStatus]] = {}
        for worker in workers:
            of_job.setdefault(worker.name.partition("-")[0], []).append(worker)
        # Jobs that wait are the first to go when there are too many.
        for job in sorted(self._jobs, key=lambda job: job.was_checked):
            its_workers = of_job.get(job.name, [])
            is_busy = any(worker.has_tasks for worker in its_workers)
            if self._has_ended(job, its_workers) or (len(self._jobs) > wanted and not is_busy):
                self._cancel(job.id)
                self._retry_pause = _FIRST_RETRY_SECONDS
        if self._jobs:
            self._had_jobs = time.monotonic()
        if len(self._jobs) >= wanted:
            self._refusal = ""
        while len(self._jobs) < wanted and self._failures < _FAILED_STARTS:
            if self._is_closing or time.monotonic() < self._retry_at:
                break
            self._submit()
        if self._failures >= _FAILED_STARTS and not self._jobs:
            raise ClusterError(
                f"{self._failures} jobs in a row gave no worker. The last: {self._failure}"
            )

    def _has_ended(self, job: _Job, workers: list[WorkerStatus]) -> bool:
        """Update a job from its workers, and say whether it is over.

        A job that ends before it could work counts as a failed start.
        """
        now = time.monotonic()
        if any(not worker.fault for worker in workers):
            job.last_useful, job.blocked = now, 0
        job.was_checked |= any(worker.is_checked for worker in workers)
        if any(worker.has_worked for worker in workers) and not job.has_worked:
            job.has_worked, self._failures = True, 0
        if job.last_useful:
            has_ended = now - job.last_useful > _GONE_SECONDS
        else:
            has_ended = bool(workers) or job.unlisted > 1 or job.blocked >= _BLOCKED_LISTINGS
        faults = [f"its worker {worker.fault}" for worker in workers if worker.fault]
        if has_ended and not job.has_worked and (faults or not job.was_checked):
            blocked = job.blocked and f"it is held or in an error state ({job.line})"
            cause = next(iter(faults), None) or blocked or self.cluster.end_of_log(job.id.number)
            self._failures += 1
            self._failure = f"job {job.id} failed to start: {cause}"
            self._say(f"{self._queue.system}: {self._failure}")
        return has_ended

    def _submit(self) -> None:
        self._cancel_strays()
        self._submitted += 1
        name = f"job{self._submitted}"
        try:
            self._jobs.append(_Job(name, self.cluster.submit(name)))
        except CommandError as error:
            self._may_have_strays = True
            self._back_off(str(error))
        else:
            self._refusal, self._retry_pause = "", _FIRST_RETRY_SECONDS

    def _back_off(self, message: str) -> None:
        """Wait longer before the next submission.

        A refusal may be an outage, or the site's limit on jobs, and either passes.
        """
        now, command = time.monotonic(), self.cluster.submit_command
        if not self._jobs and now - self._had_jobs > self._patience:
            raise ClusterError(
                f"{command} has taken no job for {self._patience:g} s: {message}. To keep trying "
                f"for longer, raise {setting('wait')}"
            )
        if not self._refusal:
            self._say(f"{command} did not take a job, and will be asked again: {message}")
        self._refusal, self._retry_at = message, now + self._retry_pause
        self._retry_pause = min(2 * self._retry_pause, _LAST_RETRY_SECONDS)

    def _cancel_strays(self) -> None:
        with suppress(*_LISTING_ERRORS):
            known = {job.id.number for job in self._jobs}
            for job_id in self.cluster.own_jobs() if self._may_have_strays else ():
                if job_id.number not in known:
                    self._cancel(job_id)

    def _cancel(self, job_id: JobId) -> None:
        try:
            self.cluster.cancel(job_id)
        except (CommandError, OSError) as error:
            self._uncancelled[job_id] = str(error)
        else:
            self._uncancelled.pop(job_id, None)
        self._jobs = [job for job in self._jobs if job.id != job_id]

    def _list_queue(self) -> None:
        """Read the system's queue.

        If the queue cannot be listed, its jobs are taken to be waiting, and the news says so.
        """
        waiting = [job for job in self._jobs if job.last_useful is None]
        if not waiting or time.monotonic() - self._listed < LIST_SECONDS:
            return
        self._listed, system = time.monotonic(), self.cluster.system
        try:
            lines = self.cluster.list_jobs([job.id for job in waiting])
        except _LISTING_ERRORS as error:
            self._listing_error = str(error)
            return
        self._listing_error = ""
        for job in waiting:
            job.line = lines.get(job.id, "")
            job.unlisted = 0 if job.line else job.unlisted + 1
            job.blocked = job.blocked + 1 if re.search(system.blocked, job.line) else 0
