"""dask-jobqueue's part: a scheduler, and the script of each job."""

import os
import re
import secrets
import shlex
import signal
import string
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from symbench.errors import ClusterError, InputError
from symbench.harness.jobs.options import Queue, cluster_arguments, server_arguments
from symbench.harness.jobs.systems import SYSTEMS, JobId, call
from symbench.harness.suite.plan import Plan
from symbench.harness.worker.dask_internals import delete_job_keys, job_script

_LOG_LINES = 5


class JobCluster:
    """A dask-jobqueue cluster whose jobs symbench submits.

    It calls the system's commands itself, as dask-jobqueue drops some of their errors.
    """

    def __init__(self, queue: Queue, plan: Plan, folder: Path) -> None:
        self.system = SYSTEMS[queue.system]
        cluster_class = getattr(_import_jobqueue(), self.system.cluster_class)
        arguments, self._logs = cluster_arguments(queue, plan, folder)
        self._unique_name = _unique_name()
        arguments.setdefault("job_name", self._unique_name)
        self._submit_in = self._logs if arguments["log_directory"] == os.curdir else None
        self._server = server_arguments(queue)
        self.processes: int = arguments["processes"]
        try:
            self.dask = cluster_class(**arguments)
        except Exception as error:
            cause = str(error.__cause__ or error).splitlines()[0]
            raise InputError(f"cannot start a {queue.system} cluster: {cause}") from None
        sample = job_script(self.dask, "sample")
        self.submit_command, self._cancel_command = sample.submit_command, sample.cancel_command

    def submit(self, name: str) -> JobId:
        """Submit a job whose workers have this name.

        Raises CommandError if it is refused. An answer that names no job clearly is a
        ClusterError, since each further try might leave another unknown job in the queue.
        """
        script = job_script(self.dask, name)
        command = [*shlex.split(self.submit_command), *self.system.submit_flags]
        command += _directives_as_flags(script.text)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{name}.sh")
            path.write_text(script.text)
            command += [] if script.uses_stdin else [str(path)]
            try:
                answer = call(command, script.text, self._submit_in)
            except OSError as error:
                raise InputError(f"cannot call {command[0]}: {error.strerror}") from None
        if not (job := self.system.read_job_id(answer)):
            raise ClusterError(
                f"the answer of {command[0]} does not name one job clearly: {answer!r}. If it has "
                "queued a job, cancel that yourself"
            )
        return job

    def list_jobs(self, jobs: Collection[JobId]) -> dict[JobId, str]:
        """The queue's line for each of these jobs that is still in it."""
        listings = {
            flags: self.system.list_jobs([*self._server, *flags])
            for flags in {job.cluster_flags for job in jobs}
        }
        return {job: line for job in jobs if (line := listings[job.cluster_flags].get(job.number))}

    def own_jobs(self) -> list[JobId]:
        """The queued jobs with this cluster's name, even if their submission seemed to fail."""
        lines = self.system.list_jobs(self._server, with_names=True)
        return [JobId(number) for number, line in lines.items() if self._unique_name in line]

    def cancel(self, job: JobId) -> None:
        call([*shlex.split(self._cancel_command), *job.cluster_flags, str(job)])

    def cancel_commands(self, jobs: Collection[JobId]) -> str:
        """The line that a user would type to cancel these jobs."""
        by_cluster: dict[tuple[str, ...], list[str]] = {}
        for job in jobs:
            by_cluster.setdefault(job.cluster_flags, []).append(str(job))
        return "; ".join(
            f"{self._cancel_command} {shlex.join([*flags, *names])}"
            for flags, names in by_cluster.items()
        )

    def end_of_log(self, number: str) -> str:
        for path in sorted(self._logs.glob("*")):
            with suppress(OSError):
                if re.search(rf"(?<![\db]){number}(?!\d)", path.name) and (
                    lines := path.read_text(errors="replace").splitlines()
                ):
                    return f"{path} ends: {' | '.join(lines[-_LOG_LINES:])}"
        return f"it left the queue, and wrote no log to {self._logs}"

    def close(self) -> None:
        with suppress(Exception):
            self.dask.close()
        delete_job_keys(self.dask)


def _unique_name() -> str:
    """Ten letters, which is all that PBS, SGE and LSF list. It has no digits, unlike a job's id."""
    return "sb" + "".join(secrets.choice(string.ascii_uppercase) for _ in range(8))


def _directives_as_flags(script: str) -> list[str]:
    """A variable such as SBATCH_PARTITION overrides a script's directive, but not a flag."""
    if not any(name.startswith("SBATCH_") for name in os.environ):
        return []
    directives = re.findall(r"^#SBATCH (.*)", script, re.MULTILINE)
    return [word for line in directives for word in shlex.split(line, comments=True)]


def _import_jobqueue() -> Any:
    """Import dask-jobqueue.

    Importing it makes Ctrl-C end the process as a success, so the handler is put back.
    """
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
