"""Where and with what a run was made."""

import json
import platform
import re
import socket
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from time import perf_counter

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_info

from symbench import __version__
from symbench.harness.worker.environment import recorded, timing_method
from symbench.wording import counted


def machine(requested_threads: int) -> dict[str, object]:
    """The columns that describe this process's hardware and libraries."""
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    pools.sort(key=lambda pool: "numpy" not in pool["filepath"])
    if pools:
        blas = " ".join(str(pools[0].get(key) or "") for key in _BLAS_KEYS).strip()
    else:
        blas = np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]
    threads = max((pool["num_threads"] for pool in pools), default=requested_threads)
    cpu = _cpu_model()
    versions = {"python": platform.python_version(), "symbench": __version__}
    versions |= {"numpy": np.__version__, "scipy": scipy.__version__}
    versions |= {"distributed": metadata.version("distributed")}
    return {
        "host": socket.gethostname(),
        "cpu": cpu,
        "blas": blas,
        "threads": threads,
        "hardware": ", ".join([cpu, blas, counted(threads, "thread"), timing_method()]),
        "environment": recorded(),
        "calibration_gflops": _calibrate(),
        "versions": json.dumps(versions),
    }


_BLAS_KEYS = ("internal_api", "version", "architecture")


def _cpu_model() -> str:
    with suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        found = dict(re.findall(r"^(model name|cpu family|model|CPU part)\s*: (.*)$", text, re.M))
        # Virtual machines hide the model behind a generic name. The numbers tell them apart.
        numbers = "/".join(
            found[key] for key in ("cpu family", "model", "CPU part") if key in found
        )
        return f"{found.get('model name', platform.machine())} ({numbers})"
    return command_output("sysctl", "-n", "machdep.cpu.brand_string") or platform.machine()


def _calibrate() -> float:
    """Gflop/s of the fastest of ten 400×400 products."""
    A, best = np.random.default_rng(0).random((400, 400)), float("inf")
    for _ in range(10):
        start = perf_counter()
        np.matmul(A, A)
        best = min(best, perf_counter() - start)
    return 2 * 400**3 / best / 1e9


def commit() -> str | None:
    """symbench's git commit, if it runs from a checkout or was built from one."""
    root = Path(__file__).parents[3]
    if (recorded_at_build := root / "symbench" / "COMMIT").is_file():
        return recorded_at_build.read_text().strip()
    if (root / ".git").exists():
        return describe_checkout(root)
    return None


def describe_checkout(folder: Path, *options: str) -> str | None:
    """The commit that is checked out there, with -dirty if a tracked file has been edited."""
    describe = ("describe", "--always", "--dirty", "--abbrev=12", *options)
    return command_output("git", "-C", str(folder), *describe)


def command_output(*command: str) -> str | None:
    """What a command prints, or None if it fails."""
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    return None


def reset_peak_memory() -> None:
    """Start a new high-water mark. Only Linux can; elsewhere the mark is the process's."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """Resident bytes at the high-water mark."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return 1024 * int(found[1])
    import resource  # Only here, since a client on Windows loads this module too.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
