"""dask-jobqueue's arguments: the user's, then its own configuration, then the suite's needs."""

import math
import os
import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from symbench.arrays import count
from symbench.errors import InputError, choose, setting
from symbench.harness.jobs.systems import SYSTEMS, walltime_seconds
from symbench.harness.suite.plan import Plan
from symbench.harness.worker.messages import JOB_END
from symbench.results.store.files import make_shared_folder

_WORKER_BYTES = 2**31
"""The least memory that is asked for, for each worker, if the user names none."""
_WORKER_ARGUMENTS = ["--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
"""A worker takes one task at a time, and would serve its own pages on every interface."""
_OLD_NAMES = {
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "job_extra": "job_extra_directives",
    "header_skip": "job_directives_skip",
}
_SLURM_VARIABLES = {
    "queue": "SBATCH_PARTITION",
    "account": "SBATCH_ACCOUNT",
    "walltime": "SBATCH_TIMELIMIT",
    "job_mem": "SBATCH_MEM_PER_NODE",
}
"""What sbatch would take from the environment, of the options that may have a default here."""
_USUAL_JOB_NAME = "dask-worker"
"""Any other in the configuration is the user's choice."""
_COMMAND_LISTS = ("submit_command_extra", "cancel_command_extra")
_SCHEDD_FLAGS = {"-name": "-name", "-remote": "-name", "-pool": "-pool"}
"""condor_submit's flags that choose a queue, and what condor_q and condor_rm call them."""


@dataclass(frozen=True)
class Queue:
    system: str
    jobs: int
    options: Mapping[str, Any]


def queue_for(
    system: str | None, jobs: int | None, options: Mapping[str, Any] | None
) -> Queue | None:
    if system is not None:
        jobs = count(1 if jobs is None else jobs, "jobs")
        return Queue(choose("cluster", system, SYSTEMS), jobs, options or {})
    if jobs is not None or options:
        raise InputError(f"jobs and cluster options need {setting('cluster')}")
    return None


class _JobArguments(dict[str, Any]):
    """The arguments of a dask-jobqueue cluster.

    An option that the user has not given is looked up in SLURM's variables, and then in
    dask-jobqueue's configuration.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__({name.replace("-", "_"): value for name, value in queue.options.items()})
        self.system, self._section = queue.system, self.get("config_name", queue.system)
        for name, variable in _SLURM_VARIABLES.items() if queue.system == "slurm" else ():
            is_given = name in self or (name == "job_mem" and "memory" in self)
            if os.environ.get(variable) and not is_given:
                self[name] = os.environ[variable]

    def __missing__(self, name: str) -> Any:
        return dask.config.get(f"jobqueue.{self._section}.{name}", None)

    def choose(self, name: str, default: Any) -> Any:
        self[name] = self[name] or default
        return self[name]


def server_arguments(queue: Queue) -> list[str]:
    """The arguments that point a listing to the server which the user's options send jobs to."""
    options = _JobArguments(queue)
    _read_lists(options)
    if options.system == "pbs" and "@" in str(options["queue"]):
        return ["@" + options["queue"].partition("@")[2]]
    words = []
    for flag, value in pairwise(options["submit_command_extra"] or []):
        if flag in _SCHEDD_FLAGS:
            words += [_SCHEDD_FLAGS[flag], value]
    return words


def cluster_arguments(queue: Queue, plan: Plan, folder: Path) -> tuple[dict[str, Any], Path]:
    """The arguments of the cluster's class, and the folder for the jobs' logs."""
    options = _JobArguments(queue)
    _read_lists(options)
    _size_jobs(options, plan)
    _set_walltime(options)
    if options.system == "sge" and not _requested_shell(options):
        # Otherwise SGE ignores the shebang and takes the queue's shell, by default csh.
        options["job_extra_directives"].append(f"-S {_script_shell(options)}")
    if options.system == "htcondor":
        options.choose("cancel_command_extra", server_arguments(queue))
    if options["name"] != _USUAL_JOB_NAME:
        options.choose("job_name", options["name"])
    options.choose("python", shlex.quote(sys.executable))
    options["worker_extra_args"] = [*_WORKER_ARGUMENTS, *options["worker_extra_args"]]
    make_shared_folder(folder)  # The files of the certificates are their owner's alone.
    options.choose("shared_temp_directory", str(folder))
    logs = Path(options.choose("log_directory", str(folder))).absolute()
    if not re.fullmatch(r"[\w./+-]+", str(logs), re.ASCII):
        # No way of quoting a path suits every system, so such jobs are submitted from there.
        logs.mkdir(parents=True, exist_ok=True)
        options["log_directory"] = os.curdir
        options["job_script_prologue"].insert(0, f"cd {shlex.quote(os.getcwd())}")
    given = options.pop("scheduler_options", {})
    defaults = {"dashboard_address": "127.0.0.1:0", **(options["scheduler_options"] or {})}
    options["scheduler_options"] = defaults | given
    options["security"] = options.get("security", True) or None
    return {"silence_logs": "critical", **options}, logs


def _read_lists(options: _JobArguments) -> None:
    """Turn the options that must be lists into lists.

    Plain text stands for a list of one line, or for HTCondor's directives for one entry.
    """
    for old_name, name in _OLD_NAMES.items():
        value = options.pop(old_name, None) or options[name] or options[old_name] or []
        value = [value] if isinstance(value, str) else value
        options[name] = dict(value) if isinstance(value, Mapping) else list(value)
    for name in _COMMAND_LISTS:
        if isinstance(options[name], str):
            options[name] = shlex.split(options[name])
    directives = options["job_extra_directives"]
    if options.system == "htcondor" and isinstance(directives, list):
        entries = (line.partition("=") for line in directives)
        options["job_extra_directives"] = {key.strip(): text.strip() for key, _, text in entries}


def _size_jobs(options: _JobArguments, plan: Plan) -> None:
    threads = max(case.threads for case in plan.cases)
    cores = options.choose("cores", threads * count(options["processes"] or 1, "processes"))
    workers = options.choose("processes", max(1, count(cores, "cores") // threads))
    if cores < workers and not (options["job_cpu"] or options["ncpus"]):
        raise InputError(
            f"processes={workers} would share cores={cores}, and spoil each other's timings. Give "
            "only one of the two, and the other follows."
        )
    needed = max(_WORKER_BYTES, *(2 * case.problem.memory() for case in plan.cases))
    default = _requested_memory(options) or f"{math.ceil(workers * needed / 2**30)}GiB"
    memory = options.choose("memory", default)
    if options.system == "htcondor":
        options.choose("disk", "1GiB")
    if options.system == "sge":  # dask-jobqueue asks it for neither memory nor cores.
        options.choose("resource_spec", f"mem_free={math.ceil(_bytes(memory) / cores / 2**20)}M")
        if cores > 1 and not any("-pe" in line.split() for line in options["job_extra_directives"]):
            options["job_extra_directives"].append(f"-pe smp {cores}")


def _requested_memory(options: _JobArguments) -> int | None:
    """The bytes that an option of the system's own asks for. The workers then share those."""
    if options["mem"]:
        return _bytes(options["mem"])
    in_spec = re.search(r"\bmem=(\w+)", options["resource_spec"] or "")
    size = str(options["job_mem"] or (in_spec[1] if in_spec else ""))
    if not (found := re.fullmatch(r"(?i)(\d+)\s*([kmgt]?)i?b?", size)):
        return None
    unit = found[2] or ("m" if options.system == "slurm" else "")
    return int(found[1]) * 1024 ** ["", *"kmgt"].index(unit.lower())


def _bytes(size: str | int) -> int:
    try:
        return parse_bytes(size)
    except ValueError:
        raise InputError(f"a job's memory is a size such as 8GiB, got {size!r}") from None


def _requested_shell(options: _JobArguments) -> str | None:
    """The shell that the user names in SGE's directive -S."""
    lines = options["job_extra_directives"] if options.system == "sge" else []
    found = re.search(r"(?:^|\s)-S\s+(\S+)", "\n".join(lines))
    return found[1] if found else None


def _script_shell(options: _JobArguments) -> str:
    """The path of the shell that a job's script is written for."""
    shebang = re.match(r"#!\s*(?:\S*/env\s+(?:-\S+\s+)*)?(\S+)", options["shebang"] or "")
    return _requested_shell(options) or os.path.join("/bin", shebang[1] if shebang else "sh")


def _set_walltime(options: _JobArguments) -> None:
    """Put the walltime in the batch system's own terms, and tell the workers when it ends."""
    if not (seconds := walltime_seconds(options.system, options["walltime"])):
        return
    if options.system == "htcondor":  # It has no such option, and takes $( for a macro of its own.
        options.pop("walltime", None)
        expiry = f"JobStatus == 2 && time() - EnteredCurrentStatus > {seconds}"
        options["job_extra_directives"].setdefault("periodic_remove", expiry)
    elif options.system == "lsf":
        options["walltime"] = "{}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
    if "csh" not in _script_shell(options):
        options["job_script_prologue"].insert(
            0, f"export {JOB_END}=`expr \\`date +%s\\` + {seconds}`"
        )
