"""Stands in for a batch system's commands: ``python standin.py FOLDER COMMAND ARGUMENTS``.

Files in FOLDER steer it: ``refuse`` and ``stuck`` make submitting and cancelling fail, ``limit``
holds the most jobs at a time, and ``state`` a line for jobs that are to stay in the queue.
With ``slow``, a submission fails after it has queued its job.
``answer`` replaces the answer to a submission, and with ``unlisted`` a listing fails with its text.
A command that lacks one of the words in ``route`` reaches another, empty queue.
"""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

BANNER = "Machine 7: maintenance on the 12th\n24.12.2026"
ANSWERS = {"bsub": "Job <{}> is submitted", "condor_submit": "{0}.0 - {0}.0"}


def read(folder, name, default=""):
    return (folder / name).read_text() if (folder / name).exists() else default


def main(folder, command, *arguments):
    with open(folder / "calls", "a") as calls:
        print(command, *arguments, file=calls)
    is_routed = set(read(folder, "route").split()) <= set(arguments)
    queued = sorted(folder.glob("*.job")) if is_routed else []
    if command in ("squeue", "qstat", "bjobs", "condor_q"):
        if message := read(folder, "unlisted"):
            print(message, file=sys.stderr)
            sys.exit(255)
        state = read(folder, "state", "RUNNING")
        for job in queued:
            name = re.search("#SBATCH -J (.*)|$", job.with_suffix(".sh").read_text())[1]
            print(job.stem, name if "%i %j" in arguments else state)
    elif command in ("scancel", "qdel", "bkill", "condor_rm"):
        if (folder / "stuck").exists():
            sys.exit("cancel: connection refused")
        job = folder / f"{arguments[-1].partition('.')[0]}.job"
        with suppress(ValueError, ProcessLookupError):
            os.killpg(int(job.read_text()), signal.SIGKILL)
        job.unlink()
    elif (folder / "refuse").exists():
        sys.exit("submit: the controller is down")
    elif (folder / "limit").exists() and len(queued) >= int((folder / "limit").read_text()):
        sys.exit("submit: too many jobs")
    else:
        number = 100 + len(list(folder.glob("*.sh")))
        script = folder / f"{number}.sh"
        script.write_text(Path(arguments[-1]).read_text() if arguments else sys.stdin.read())
        group = ""
        if not (folder / "state").exists():
            with open(folder / f"{number}.log", "w") as log:
                job = subprocess.Popen(["bash", script], stdout=log, stderr=log, process_group=0)
            group = job.pid
        (folder / f"{number}.job").write_text(str(group))
        if (folder / "slow").exists():
            sys.exit("submit: socket timed out")
        print(BANNER, read(folder, "answer", ANSWERS.get(command, "{}")).format(number), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
