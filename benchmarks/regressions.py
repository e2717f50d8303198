"""Compare two commits with asv: ``python -m benchmarks.regressions OLD NEW [PATTERN]``.

Exits with 1 for a slowdown and 2 for a build error or a lost benchmark, where ``asv continuous``
exits with 1 for both. A shared machine's speed drifts by more than the slowdowns of interest, so
a quick pass only names suspects, and longer passes over those must each confirm them.
"""

import re
import subprocess
import sys

# Errors at rounding level move by more than any factor when a sum is merely reordered.
BENCHMARKS = r"time_|peakmem_|track_steps|track_evaluations"
PASSES = [(1.2, 2), (1.3, 5), (1.3, 7)]
"""The factor and the number of interleaved rounds of each pass."""
_NO_FIGURE = ("n/a", "failed")


def lost_benchmarks(report: str) -> list[str]:
    """Those with a figure before, and none after. asv itself lets a skipped one pass."""
    rows = (line.strip("|").split("|", 4) for line in report.splitlines() if line.startswith("|"))
    cells = ([cell.strip() for cell in row] for row in rows if len(row) == 5)
    return [name for _, old, new, _, name in cells if old not in _NO_FIGURE and new in _NO_FIGURE]


def slower(old: str, new: str, patterns: list[str], factor: float, rounds: int) -> list[str]:
    """The benchmarks that asv finds slower. Exits if it could not compare."""
    command = [sys.executable, "-m", "benchmarks.tracking", "continuous", old, new]
    command += ["--factor", str(factor), "--attribute", f"rounds={rounds}", "--no-stats"]
    command += [
        "--interleave-rounds",
        "--show-stderr",
        "--no-only-changed",
        *(f"--bench={p}" for p in patterns),
    ]
    process = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, check=False
    )
    if lost := lost_benchmarks(process.stdout):
        print(process.stdout, *lost, sep="\n")
        print(f"ERROR: {len(lost)} benchmarks ran in {old}, and fail or are skipped in {new}.")
        sys.exit(2)
    rows = re.findall(r"^\| \+ .*\| +(\S.*?) *\|$", process.stdout, re.MULTILINE)
    if process.returncode and not (process.returncode == 1 and rows):
        print(process.stdout)
        print("ERROR: a build, a benchmark or the configuration failed. Nothing was compared.")
        sys.exit(2)
    print(*(line for line in process.stdout.splitlines() if re.match(r"\| [^ ]", line)), sep="\n")
    return rows


def main(old: str, new: str, pattern: str = BENCHMARKS) -> int:
    patterns = [pattern]
    for number, (factor, rounds) in enumerate(PASSES, 1):
        print(f"Pass {number} of at most {len(PASSES)}, which takes minutes...", flush=True)
        if not (names := slower(old, new, patterns, factor, rounds)):
            print(f"No regression from {old} to {new}.")
            return 0
        patterns = [f"^{re.escape(name)}$" for name in names]
    print(f"REGRESSION: {len(patterns)} benchmarks are slower in {new} than in {old}.")
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
