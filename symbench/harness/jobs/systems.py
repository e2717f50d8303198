"""How the batch systems differ, and calling their commands."""

import getpass
import logging
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_log = logging.getLogger(__name__)
_COMMAND_SECONDS = 60.0
"""SLURM's commands retry for about this long by themselves when its controller is down."""
_USER_FILTERS = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_")
"""Variables that begin so would hide our jobs from a listing, or spare them from cancelling."""


class CommandError(Exception):
    """A batch system's command has failed. The message is the command's own."""


class JobId(NamedTuple):
    """A job, as the answer to its submission names it."""

    number: str
    suffix: str = ""
    """The server's name that PBS puts after the number, with its dot."""
    cluster: str = ""
    """The SLURM cluster that took the job, if it was sent with --clusters."""

    def __str__(self) -> str:
        return self.number + self.suffix

    @property
    def cluster_flags(self) -> tuple[str, ...]:
        """The flags without which a command would take the number for another cluster's job."""
        return (f"--clusters={self.cluster}",) if self.cluster else ()


@dataclass(frozen=True)
class System:
    cluster_class: str
    """In dask-jobqueue."""
    submit_flags: tuple[str, ...]
    """Ask for the machine-readable answer to a submission."""
    answers: tuple[str, ...]
    """Match a whole line that names the new job, the least mistakable form first.

    The sentences are here because a site's wrapper may drop the flags. Groups are JobId's fields.
    """
    listing: tuple[str, ...]
    """With a user's name, the command that lists their unfinished jobs."""
    blocked: str
    """Matches a listed job that is held, in an error state, or can never start."""
    empty_queue: str | None = None
    """Matches the message of a listing that fails only because there is no job."""
    listing_with_names: tuple[str, ...] | None = None
    """The same command as ``listing`` with the jobs' names, if that lacks them."""

    def read_job_id(self, answer: str) -> JobId | None:
        """The job that a submission's answer names, or None unless it clearly names just one."""
        lines = [line.strip() for line in answer.splitlines()]
        for form in self.answers:
            matches = filter(None, (re.fullmatch(form, line) for line in lines))
            if jobs := {JobId(**match.groupdict("")) for match in matches}:
                return jobs.pop() if len(jobs) == 1 else None
        return None

    def list_jobs(self, where: Sequence[str], *, with_names: bool = False) -> dict[str, str]:
        """The line of each of this user's jobs, by its number. ``where`` names their server."""
        listing = self.listing_with_names if with_names else None
        try:
            lines = call([*(listing or self.listing), getpass.getuser(), *where]).splitlines()
        except CommandError as error:
            if self.empty_queue and re.search(self.empty_queue, str(error)):
                return {}
            raise
        matches = filter(None, (re.match(r"\s*(\d+)", line) for line in lines))
        return {match[1]: " ".join(match.string.split()) for match in matches}


_NUMBER = r"(?P<number>[0-9]+)"
SYSTEMS = {
    "slurm": System(
        "SLURMCluster",
        submit_flags=("--parsable",),
        answers=(
            rf"Submitted batch job {_NUMBER}(?: on cluster (?P<cluster>\S+))?",
            rf"{_NUMBER}(?:;(?P<cluster>\S+))?",
        ),
        listing=("squeue", "--all", "-h", "-o", "%i %T %r", "-u"),  # With hidden partitions.
        blocked=r"[Hh]eld|_HOLD|SPECIAL_EXIT|NeverSatisfied|BadConstraints|Invalid(Account|QOS)"
        r"|Partition(Time|Node)Limit|Max\w+PerJob",
        listing_with_names=("squeue", "--all", "-h", "-o", "%i %j", "-u"),
    ),
    "pbs": System(
        "PBSCluster",
        submit_flags=(),
        # A server's name has a letter in it, which a date or a version has not.
        answers=(rf"{_NUMBER}(?P<suffix>(?:\[\])?\.[\d.-]*[A-Za-z][\w.@:-]*)", _NUMBER),
        listing=("qstat", "-u"),
        blocked=r" H( |$)",
    ),
    "sge": System(
        "SGECluster",
        submit_flags=("-terse",),
        answers=(
            rf"Your job(?:-array)? {_NUMBER}\S* \(.*\) has been submitted\.?",
            rf"{_NUMBER}(?:\.\d+-\d+:\d+)?",
        ),
        listing=("qstat", "-u"),
        blocked=r" (E|h|Eh)R?(qw|wq)( |$)",
    ),
    "lsf": System(
        "LSFCluster",
        submit_flags=(),
        answers=(rf"Job <{_NUMBER}> is submitted.*",),
        listing=("bjobs", "-u"),
        blocked=r" [PU]SUSP( |$)",
        empty_queue=r"No (unfinished )?job found",
    ),
    "htcondor": System(
        "HTCondorCluster",
        submit_flags=("-terse",),
        answers=(
            rf"\d+ job\(s\) submitted to cluster {_NUMBER}\.",
            rf"{_NUMBER}\.\d+ - (?P=number)\.\d+",
        ),
        listing=("condor_q", "-nobatch"),
        blocked=r" H( |$)",
    ),
}


def call(command: list[str], stdin: str = "", folder: Path | None = None) -> str:
    """The command's output. Raises CommandError, or FileNotFoundError if there is no such one."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_USER_FILTERS)
    }
    try:
        # In a session of its own, since Ctrl-C during a submission would lose the job's number.
        done = subprocess.run(
            command,
            input=stdin,
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise CommandError(f"no answer within {_COMMAND_SECONDS:g} s") from None
    _log.debug("%s ended with %d: %s", " ".join(command), done.returncode, done.stdout.strip())
    if done.returncode:
        message = " ".join(f"{done.stderr} {done.stdout}".split())
        raise CommandError(message or f"exit code {done.returncode}")
    return done.stdout


def walltime_seconds(system: str, walltime: object) -> int | None:
    """Convert a walltime to seconds, as this batch system reads it.

    H:M:S means the same to all systems. An unknown form gives None.
    """
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))):
        return None
    days, fields = found[1], [int(field) for field in found[2].split(":")]
    if days or len(fields) == 3 or (system, len(fields)) == ("lsf", 2):
        first_unit = 3600
    else:
        first_unit = 60 if len(fields) == 2 or system in ("slurm", "lsf") else 1
    clock = sum(field * first_unit // 60**place for place, field in enumerate(fields))
    return 86_400 * int(days or 0) + clock
