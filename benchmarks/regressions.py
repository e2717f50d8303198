"""Compare two commits with asv: ``python -m benchmarks.regressions OLD NEW [ASV OPTIONS]``.

Exits with 1 for a slowdown and 2 for a build or configuration error. ``asv continuous`` alone
exits with 1 for both.
"""

import subprocess
import sys
from pathlib import Path

FACTOR = "1.4"
# Errors at rounding level move by more than any factor when a sum is merely reordered.
BENCHMARKS = r"time_|peakmem_|track_steps|track_evaluations"


def main(old: str, new: str, *extra: str) -> int:
    asv = str(Path(sys.executable).with_name("asv"))
    selection = [] if {"--bench", "-b"} & set(extra) else ["--bench", BENCHMARKS]
    options = ["--factor", FACTOR, "--interleave-rounds", "--show-stderr", *selection, *extra]
    slower = False
    with subprocess.Popen(
        [asv, "continuous", *options, old, new],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        for line in process.stdout or []:
            print(line, end="", flush=True)
            slower |= "PERFORMANCE DECREASED" in line
    if slower:
        print(f"REGRESSION: {new} is slower than {old}.")
        return 1
    if process.returncode:
        print("ERROR: a build, a benchmark or the configuration failed. Nothing was compared.")
        return 2
    print(f"No regression from {old} to {new}.")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
