"""How the batch systems differ, and calling their commands."""

import getpass
import logging
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

_log = logging.getLogger(__name__)
_COMMAND_SECONDS = 60.0
"""SLURM's commands retry for about this long by themselves when its controller is down."""


class CommandError(Exception):
    """A batch system's command has failed. The message is the command's own."""


@dataclass(frozen=True)
class System:
    cluster_class: str
    """In dask-jobqueue."""
    listing: tuple[str, ...]
    """With a user's name, the command that lists their unfinished jobs."""
    blocked: str
    """Matches a listed job that is held, in an error state, or can never start."""
    job_id: str = r"(\d+)"
    """Finds the number in the answer to a submission."""

    def list_jobs(self) -> dict[str, str]:
        """The line of each of this user's jobs, by its number."""
        lines = call([*self.listing, getpass.getuser()]).splitlines()
        numbers = (re.match(r"\s*(\d+)\b", line) for line in lines)
        return {own[1]: " ".join(own.string.split()) for own in numbers if own}


SYSTEMS = {
    "slurm": System(
        "SLURMCluster",
        ("squeue", "-h", "-o", "%i %T %r", "-u"),
        r"[Hh]eld|_HOLD|SPECIAL_EXIT|NeverSatisfied|BadConstraints|Invalid(Account|QOS)"
        r"|Partition(Time|Node)Limit|Max\w+PerJob",
    ),
    "pbs": System("PBSCluster", ("qstat", "-u"), r" H( |$)"),
    "sge": System("SGECluster", ("qstat", "-u"), r" (E|h|Eh)R?(qw|wq)( |$)"),
    "lsf": System("LSFCluster", ("bjobs", "-u"), r" [PU]SUSP( |$)"),
    "htcondor": System(
        "HTCondorCluster", ("condor_q", "-nobatch"), r" H( |$)", r"submitted to cluster (\d+)"
    ),
}


def call(command: list[str], stdin: str = "", folder: Path | None = None) -> str:
    """The command's output. Raises CommandError, or FileNotFoundError if there is no such one."""
    try:
        # In a session of its own, since Ctrl-C during a submission would lose the job's number.
        done = subprocess.run(
            command,
            input=stdin,
            cwd=folder,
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
