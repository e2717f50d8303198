"""A .m method's own time through symbench, against the same steps in Octave alone."""

import subprocess
import tempfile
from pathlib import Path

import symbench as sb
from benchmarks.measure import Goals
from symbench.harness.matlab.interpreter import find_program
from symbench.harness.plugins import loading
from symbench.solvers.methods import run_method

METHOD = """function X = work(task)
% symbench: options = { turns = 1, steps = 1 }
  X = task.start;
  M = eye(60) + 1 / 60;
  for step = 1:task.options.steps
    for turn = 1:task.options.turns
      Y = M \\ (M * M');
    end
    [f, G] = task.cost(X);
    task.record(X);
  end
end
"""
ALONE = """
task = struct('start', eye(200, 10), 'cost', @(X) deal(0, X), 'record', @(X) 0);
task.options = struct('turns', {turns}, 'steps', 1); work(task);
task.options.steps = {steps}; tic; work(task); printf('%.9f', toc);
"""
_ROUNDS, _ROUND_SECONDS, _AGREEMENT = 11, 0.2, 0.15


def alone(folder: Path, turns: int, steps: int) -> float:
    code = ALONE.format(turns=turns, steps=steps)
    command = [find_program("octave"), "--norc", "-q", "--eval", code]
    return float(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def bridged(turns: int, steps: int) -> float:
    start, options = sb.identity_point(100, 5), {"turns": turns, "steps": steps}
    row = run_method(
        "work", sb.TargetCost(start), start, 0, options | {"max_iterations": 10**6}
    ).row
    return float(row["seconds"] - row["cost_seconds"] - row["gradient_seconds"])


def main(folder: Path) -> None:
    goals = Goals()
    (folder / "work.m").write_text(METHOD)
    turn_seconds = min(alone(folder, 1000, 1) for _ in range(3)) / 1000
    with loading.loaded([folder / "work.m"]):
        for step_seconds in (0.0005, 0.05):
            turns, steps = round(step_seconds / turn_seconds), round(_ROUND_SECONDS / step_seconds)
            rounds = [(bridged(turns, steps), alone(folder, turns, steps)) for _ in range(_ROUNDS)]
            ours, theirs = map(min, zip(*rounds, strict=True))  # Other work only adds time.
            name, ratio = f"steps of {1e3 * theirs / steps:.2g} ms", ours / theirs
            goals.at_most(f"{name}: off by", abs(ratio - 1), _AGREEMENT, f"{ratio:.2f} times")
    goals.exit()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
