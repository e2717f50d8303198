"""A plug-in whose problem misbehaves on seed 2, and leaves notes of what it did."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import numpy as np

import symbench as sb
from symbench.problems.eigen import Semidefinite
from symbench.problems.reduction import Wave


def note(event):
    with open(Path(os.environ["NOTES"], "notes"), "a") as file:
        print(event, os.getpid(), os.getppid(), time.time(), file=file)


def misbehave(fault):
    if fault == "raise":
        raise ZeroDivisionError("planted")
    if fault == "hang":
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        sum(range(10**15))  # It never lets go of the interpreter lock.
    if fault == "crash":
        ctypes.string_at(0)
    if fault == "exit":
        os._exit(3)
    if fault == "memory":
        hoard = np.ones(80_000_000)
        time.sleep(30 * hoard[0])
    if fault == "worker":
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(30)
    if fault == "hold" and Path(os.environ["NOTES"], "hold").exists():
        note("holding")
        while Path(os.environ["NOTES"], "hold").exists():
            time.sleep(0.02)


@sb.register_problem("faulty")
class Faulty(sb.Problem):
    n: int = 10
    k: int = 3
    fault: str = "hold"
    pause: float = 0.0
    after: int = 0
    """Evaluations that go well first."""

    def build(self, seed):
        note(f"built-{seed}")
        instance = Semidefinite(n=self.n, k=self.k).build(seed)
        inner = instance.cost

        calls = count()

        def cost(X):
            if seed == 2 and next(calls) >= self.after:
                misbehave(self.fault)
            return inner(X)

        def assess(X):
            note("began")
            time.sleep(self.pause)
            note("ended")
            return sb.Assessment({"length": np.linalg.norm(X)})

        return sb.Instance(cost, instance.start, instance.optimal_cost, assess)


@sb.register_problem("noted-wave")
class NotedWave(Wave):
    def share(self, seed):
        note("simulated")
        return super().share(seed)


@sb.register_problem("unstable")
class Unstable(sb.ReductionProblem):
    """A stable system, whose reduced model is a saddle."""

    n: int = 2
    k, snapshots = 1, 50

    def system(self, seed):
        return sb.HamiltonianSystem(np.diag([9.0, -1, 1, -9]), [1.0, 0, 0, 0], 0.01, 1000)

    def build_from(self, shared, seed):
        instance = super().build_from(shared, seed)
        instance.direct = {"svd-like": lambda: np.array([[1.0, 0], [0, 0], [0, 1], [0, 1]])}
        return instance
