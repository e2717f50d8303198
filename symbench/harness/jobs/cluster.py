"""dask-jobqueue's part: a scheduler, and the script of each job."""

import os
import re
import shlex
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from symbench.errors import InputError
from symbench.harness.jobs.options import Queue, cluster_arguments
from symbench.harness.jobs.systems import SYSTEMS, CommandError, call
from symbench.harness.suite.plan import Plan
from symbench.harness.worker.dask_internals import delete_job_keys, job_template

_LOG_LINES = 5


class JobCluster:
    """A dask-jobqueue cluster whose jobs symbench submits.

    It calls the system's commands itself, as dask-jobqueue drops some of their errors.
    """

    def __init__(self, queue: Queue, plan: Plan, folder: Path) -> None:
        self.system = SYSTEMS[queue.system]
        cluster_class = getattr(_import_jobqueue(), self.system.cluster_class)
        arguments, self._logs = cluster_arguments(queue, plan, folder)
        self._submit_in = self._logs if arguments["log_directory"] == os.curdir else None
        self.processes: int = arguments["processes"]
        try:
            self.dask = cluster_class(**arguments)
        except Exception as error:
            cause = str(error.__cause__ or error).splitlines()[0]
            raise InputError(f"cannot start a {queue.system} cluster: {cause}") from None
        sample = self._job("sample")
        self.submit_command: str = sample.submit_command.strip()
        self.cancel_command: str = sample.cancel_command.strip()

    def submit(self, name: str) -> str:
        """Submit a job whose workers have this name, and return its number."""
        job, command = self._job(name), shlex.split(self.submit_command)
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, f"{name}.sh")
            script.write_text(text := job.job_script())
            command += [] if getattr(job, "use_stdin", False) else [str(script)]
            try:
                answer = call(command, text, self._submit_in)
            except OSError as error:
                raise InputError(f"cannot call {command[0]}: {error.strerror}") from None
        if not (number := re.search(self.system.job_id, answer)):
            raise CommandError(f"its answer has no job number: {answer!r}")
        return number[1]

    def cancel(self, number: str) -> None:
        call([*shlex.split(self.cancel_command), number])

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

    def _job(self, name: str) -> Any:
        job_class, options = job_template(self.dask)
        if security := options.pop("security"):  # dask-jobqueue would not quote these paths.
            files = security.get_tls_config_for_role("worker")
            options["worker_extra_args"] = options["worker_extra_args"] + [
                f"--tls-{role.replace('_', '-')} {shlex.quote(files[role])}"
                for role in ("ca_file", "cert", "key")
                if files[role]
            ]
        scheduler = self.dask.scheduler
        return job_class(scheduler.contact_address or scheduler.address, name=name, **options)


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
