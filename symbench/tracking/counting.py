"""Counting the instructions in a step with Valgrind. No other work on the machine changes them."""

import json
import os
import pickle
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import cloudpickle

from . import steps
from .steps import TrackedRun

SCRIPT = steps.__file__
"""What Valgrind runs."""
_CALLGRIND = [
    *("valgrind", "--quiet", "--tool=callgrind", "--dump-before=getppid"),
    *("--combine-dumps=yes", "--instr-atstart=no"),
]
_ENVIRONMENT = {
    "PYTHONHASHSEED": "0",
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
}
if platform.machine() == "x86_64":
    # Valgrind has no AVX-512, and takes ten times as long over AVX2's fused multiplications.
    _ENVIRONMENT["OPENBLAS_CORETYPE"] = "Sandybridge"


class ValgrindError(Exception):
    """Valgrind is missing, or cannot run this code, as where Python is built for AVX-512."""


def count_instructions(jobs: list[TrackedRun]) -> list[dict[str, float] | None]:
    """Each job's instructions per step, by part. Empty with no step, and None on an error."""
    if not shutil.which("valgrind"):
        raise ValgrindError("Valgrind is not installed.")
    instances = {job.instance: job for job in jobs}
    built = {name: _pickled_instance(job) for name, job in instances.items()}
    folders = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = {**os.environ, **_ENVIRONMENT, "PYTHONPATH": folders}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "jobs").write_bytes(pickle.dumps(([vars(job) for job in jobs], built)))
        script = [sys.executable, "-P", SCRIPT, name]
        output = f"--callgrind-out-file={folder / 'counts'}"
        _run_valgrind([*_CALLGRIND, output, *script], environment)
        text = (folder / "counts").read_bytes()
        marks = json.loads((folder / "marks").read_text())
    return per_step(marks, [int(n) for n in re.findall(rb"^summary: (\d+)", text, re.MULTILINE)])


def _run_valgrind(command: list[str], environment: dict[str, str]) -> None:
    done = subprocess.run(command, env=environment, stderr=subprocess.PIPE)
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    print(*lines, sep="\n", file=sys.stderr)
    if done.returncode < 0:
        lines.append(str(signal.strsignal(-done.returncode)))
    if done.returncode:
        cause = lines[-1] if lines else f"exit code {done.returncode}"
        raise ValgrindError(f"Valgrind cannot run this Python: {cause}")


def per_step(
    marks: list[tuple[int | None, list[str | None]]], counts: list[int]
) -> list[dict[str, float] | None]:
    """Divide the instructions among the parts of a step.

    ``counts`` are those up to each mark, and last that up to the end of the process.
    """
    if len(counts) != (expected := 1 + sum(len(parts) for _, parts in marks)):
        raise RuntimeError(
            f"Valgrind wrote {len(counts)} counts, not {expected}. Does a plug-in call getppid?"
        )
    remaining, found = iter(counts), list[dict[str, float] | None]()
    for number, parts in marks:
        totals = Counter[str | None]()
        for part in parts:
            totals[part] += next(remaining)
        shares = {part: total / number for part, total in totals.items() if part and number}
        found.append(None if number is None else shares)
    return found


def _pickled_instance(job: TrackedRun) -> bytes | None:
    """Pickle a run's instance, if possible.

    Building is slow under Valgrind, so it is done there only if the cost cannot be pickled.
    """
    instance = job.build()
    try:
        return bytes(cloudpickle.dumps((instance.cost, instance.start)))
    except (TypeError, pickle.PicklingError):
        return None
