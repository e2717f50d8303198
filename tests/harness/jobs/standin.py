"""Stands in for a batch system's commands: ``python standin.py FOLDER COMMAND ARGUMENTS``.

Files in FOLDER steer it: ``refuse`` and ``stuck`` make submitting and cancelling fail, ``limit``
holds the most jobs at a time, and ``state`` a line for jobs that are to stay in the queue.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

ANSWERS = {"bsub": "Job <{}> is submitted", "condor_submit": "1 job(s) submitted to cluster {}."}


def main(folder, command, *arguments):
    queued = sorted(folder.glob("*.job"))
    if command in ("squeue", "qstat", "bjobs", "condor_q"):
        state = (folder / "state").read_text() if (folder / "state").exists() else "RUNNING"
        print("\n".join(f"{job.stem} {state}" for job in queued))
    elif command in ("scancel", "qdel", "bkill", "condor_rm"):
        if (folder / "stuck").exists():
            sys.exit("cancel: connection refused")
        job = folder / f"{arguments[-1]}.job"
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
        print(ANSWERS.get(command, "Submitted batch job {}").format(number))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
