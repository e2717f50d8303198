"""Compare two commits with asv: ``python -m benchmarks.regressions OLD NEW [PATTERN]``.

Instructions are counted first. Times then show what counts cannot, such as cache misses. A shared
machine's speed drifts by more than the slowdowns of interest, so a quick pass only names suspects,
and longer passes over those must each confirm them. Exits with 1 for a regression, and with 2 if a
benchmark fails on the new commit or nothing could be compared.
"""

import argparse
import itertools
import json
import math
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NoReturn

COUNTS = "instructions.track_instructions"
MORE_INSTRUCTIONS = 1.02
"""Counts repeat to a tenth of this."""
# Errors at rounding level move by more than any factor when a sum is merely reordered.
TIMES = r"time_|peakmem_|track_steps|track_evaluations"
PASSES = [(1.2, 2), (1.3, 5), (1.3, 7)]
"""The factor and the number of interleaved rounds of each timed pass."""

Figures = dict[str, float | None]
"""By benchmark and parameters. As in asv, None has failed, and NaN was skipped."""


def has_figure(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def broken(old: Figures, new: Figures) -> list[str]:
    """Those that fail now, or had a figure and are skipped now. asv lets the latter pass."""
    failing = [name for name, value in new.items() if value is None]
    lost = [name for name in old if has_figure(old[name]) and not has_figure(new.get(name))]
    return sorted({*failing, *lost})


def ratios(old: Figures, new: Figures) -> dict[str, float]:
    """Of the benchmarks that have a figure in both. One that has been mended has none."""
    pairs = {name: (old.get(name), value) for name, value in new.items()}
    return {n: b / a for n, (a, b) in pairs.items() if a and b and not math.isnan(a + b)}


def grown_part(name: str, old: Figures, new: Figures) -> str:
    """The part of a step that has gained the most instructions."""
    parameters, growth = name.removeprefix(COUNTS), {}
    for other, after in new.items():
        if found := re.fullmatch(rf"{COUNTS}_(\w+){re.escape(parameters)}", other):
            before = old.get(other)
            sizes = [value if value and has_figure(value) else 0.0 for value in (after, before)]
            growth[found[1]] = sizes[0] - sizes[1]
    return max(growth, key=lambda part: growth[part])


def fail(message: str) -> NoReturn:
    print(f"ERROR: {message}")
    sys.exit(2)


def measure(commits: list[str], patterns: list[str], rounds: int) -> tuple[Figures, Figures]:
    """The figures of the old and the new commit. Exits if they cannot be compared."""
    with tempfile.TemporaryDirectory() as name:
        folder, settings = Path(name), json.loads(Path("asv.conf.json").read_text())
        for key in ("repo", "benchmark_dir", "env_dir"):
            settings[key] = str(Path(settings[key]).absolute())
        settings |= {"results_dir": str(folder / "results"), "branches": commits[1:]}
        (folder / "asv.conf.json").write_text(json.dumps(settings))
        (folder / "commits").write_text("\n".join(dict.fromkeys(reversed(commits))))
        command = [sys.executable, "-m", "benchmarks.tracking", "run", f"HASHFILE:{name}/commits"]
        command += ["--config", f"{name}/asv.conf.json", "--attribute", f"rounds={rounds}"]
        command += ["--interleave-rounds", "--show-stderr", *(f"--bench={p}" for p in patterns)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        stored = [json.loads(path.read_text()) for path in folder.glob("results/*/*-*.json")]
    by_commit = {own["commit_hash"]: read_figures(own, patterns) for own in stored}
    old, new = (by_commit.get(commit, {}) for commit in commits)
    failures = [name for name in broken(old, new) if not name.startswith(f"{COUNTS}_")]
    if failures or not ratios(old, new):
        print(done.stdout, done.stderr, *failures, sep="\n")
        if failures:
            fail(f"{len(failures)} benchmarks fail on the new commit, or are no longer run.")
        fail("a build, the benchmarks or the configuration failed. Nothing was compared.")
    if mended := [name for name in new if has_figure(new[name]) and old.get(name) is None]:
        print(f"{len(mended)} figures are new: their benchmarks failed on the old commit.")
    return old, new


def read_figures(stored: dict[str, Any], patterns: list[str]) -> Figures:
    """From one of asv's result files, those whose name matches a pattern."""
    figures: Figures = {}
    for benchmark, row in stored["results"].items():
        columns = dict(zip(stored["result_columns"], row, strict=False))
        combinations = list(itertools.product(*columns["params"]))
        values = columns["result"] or [None] * len(combinations)
        for parameters, value in zip(combinations, values, strict=True):
            name = f"{benchmark}({', '.join(parameters)})" if parameters else benchmark
            if any(re.search(pattern, name) for pattern in patterns):
                figures[name] = value
    return figures


def more_instructions(commits: list[str]) -> int:
    """Print the steps that take more, and return how many there are."""
    print("Counting instructions, which takes minutes...", flush=True)
    old, new = measure(commits, [COUNTS], 1)
    steps = {name: r for name, r in ratios(old, new).items() if name.startswith(f"{COUNTS}(")}
    grown = [name for name, ratio in steps.items() if ratio >= MORE_INSTRUCTIONS]
    for name in grown:
        step, part = name.removeprefix(COUNTS), grown_part(name, old, new)
        print(f"{steps[name] - 1:+.1%} instructions in a step of {step}, mostly in the {part}")
    changes = [ratio - 1 for ratio in steps.values()]
    print(f"The {len(steps)} steps have changed by {min(changes):+.2%} to {max(changes):+.2%}.")
    return len(grown)


def slower(commits: list[str], pattern: str) -> int:
    """Print the benchmarks that every pass finds slower, and return how many there are."""
    patterns = [pattern]
    for number, (factor, rounds) in enumerate(PASSES, 1):
        print(f"Timed pass {number} of at most {len(PASSES)}, which takes minutes...", flush=True)
        found = ratios(*measure(commits, patterns, rounds))
        if not (suspects := [name for name, ratio in found.items() if ratio > factor]):
            return 0
        patterns = [f"^{re.escape(name)}$" for name in suspects]
    for name in suspects:
        print(f"{found[name]:.2f} times as much in {name}")
    return len(suspects)


def commit_hash(name: str) -> str:
    command = ["git", "rev-parse", "--verify", "--quiet", f"{name}^{{commit}}"]
    found = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    return found or fail(f"there is no commit {name}.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old")
    parser.add_argument("new")
    parser.add_argument("pattern", nargs="?", help="Time these benchmarks, and count nothing.")
    parser.add_argument("--counts-only", action="store_true", help="Take no times.")
    given = parser.parse_args()
    commits, found = [commit_hash(given.old), commit_hash(given.new)], 0
    can_count = bool(shutil.which("valgrind"))
    if not can_count:
        print("Valgrind is not installed, so no instructions are counted. Going on with times.")
    elif not given.pattern:
        found += more_instructions(commits)
    if not (given.counts_only and can_count):
        found += slower(commits, given.pattern or TIMES)
    if found:
        print(f"REGRESSION: {found} benchmarks cost more in {given.new} than in {given.old}.")
        return 1
    print(f"No regression from {given.old} to {given.new}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
