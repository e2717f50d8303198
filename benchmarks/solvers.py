"""The newer solvers against the paper's six schemes, and against direct methods.

The comparison with thewalrus needs that package: ``pip install thewalrus``.
"""

import math
import statistics
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

import symbench as sb
from benchmarks.measure import Goals, timed
from symbench.arrays import Array
from symbench.problems.eigen import Chain, Semidefinite, WireSaw
from symbench.problems.reduction import Wave
from symbench.solvers.schemes import PAPER_SCHEMES

SOLVERS = ("bb", "cg", "lbfgs", "trust-region")


def error(instance: Any, X: Array) -> float:
    return float(instance.assess(X).measures["eigenvalue_error"])


def until(instance: Any, reached: Callable[[sb.Result], bool], **options: Any) -> tuple[float, int]:
    """Seconds and steps until the target is reached. Checking that is not timed."""
    result = sb.minimize(
        instance.cost, instance.start, callback=reached, gradient_tolerance=0, **options
    )
    return result.seconds if result.status == "converged" else math.inf, result.iterations


def to_error(instance: Any, target: float, repeats: int, **options: Any) -> tuple[float, int]:
    def reached(result: sb.Result) -> bool:
        return (
            result.cost - instance.optimal_cost < 1e-6 and error(instance, result.point) <= target
        )

    return statistics.median_low(until(instance, reached, **options) for _ in range(repeats))


def direct(goals: Goals, name: str, instance: Any, target: float, repeats: int) -> list[float]:
    """Seconds for ARPACK and symplectic_eigh, taking turns."""
    methods = [instance.direct[method] for method in ("arpack", "symplectic-eigh")]
    goals.at_most(
        f"{name}: their larger ℓ₁ error", max(error(instance, m()) for m in methods), target
    )
    times = np.array([[timed(method)[0] for method in methods] for _ in range(repeats)])
    theirs, ours = np.median(times, axis=0)
    ratio = float(np.median(times[:, 1] / times[:, 0]))
    goals.at_most(f"{name}: symplectic_eigh / ARPACK", ratio, 1.2, f"{ours:.3f} s, {theirs:.3f} s")
    return [theirs, ours]


def semidefinite(goals: Goals) -> None:
    instance = Semidefinite().build(0)
    options = {"max_step": 1.0, "max_iterations": 5000}
    six = {s: to_error(instance, 1e-12, 1, scheme=s, **options) for s in PAPER_SCHEMES}
    fastest = min(six, key=lambda scheme: six[scheme])
    baseline, steps = to_error(instance, 1e-12, 3, scheme=fastest, **options)
    goals.note("spsd: seconds to 1e-12, fastest of the six", baseline, f"{fastest}, {steps} steps")
    for solver in SOLVERS:
        seconds, steps = to_error(instance, 1e-12, 3, scheme="SRW", solver=solver)
        note = f"{seconds:.2f} s, {steps} steps"
        goals.note(f"spsd: times sooner, SRW {solver}", baseline / seconds, note)
    seconds = direct(goals, "spsd", instance, 1e-12, 21)[1]
    goals.at_least("spsd: times sooner, symplectic_eigh", baseline / seconds, 20)


def wire_saw(goals: Goals) -> None:
    instance = WireSaw().build(0)
    arpack = direct(goals, "wire-saw", instance, 1e-11, 5)[0]
    for solver in SOLVERS:
        seconds, steps = to_error(
            instance, 1e-11, 3, scheme="SRW", solver=solver, max_iterations=99
        )
        name = f"wire-saw: SRW {solver} to 1e-11 / ARPACK"
        goals.at_most(name, seconds / arpack, 2, f"{seconds:.2f} s, {steps} steps")


def banded(goals: Goals) -> None:
    instance: Any = Chain(n=100_000).build(0)
    seconds, X = timed(instance.direct["symplectic-eigh"])
    relative = 2 * error(instance, X) / instance.optimal_cost
    goals.at_most("chain, n = 100000: relative ℓ₁ error", relative, 1e-6, f"{seconds:.1f} s")


def williamson(goals: Goals) -> None:
    try:
        peer = import_module("thewalrus.decompositions").williamson
    except ImportError:
        return print("williamson: not compared, since thewalrus is not installed")
    instance: Any = Semidefinite(n=500, m=0).build(0)
    A, exact = instance.cost.matrix, np.arange(1, 501)
    peer(np.eye(4))
    rounds = [(timed(lambda: sb.williamson(A)), timed(lambda: peer(A))) for _ in range(3)]
    ours, theirs = (statistics.median(r[i][0] for r in rounds) for i in (0, 1))
    goals.at_least(
        "williamson, n = 500: times faster", theirs / ours, 2, f"{ours:.2f} s, {theirs:.2f} s"
    )
    (d, S), (D, T) = rounds[0][0][1], rounds[0][1][1]  # thewalrus has A = TDTᵀ.
    errors = [np.abs(np.sort(values) - exact).max() for values in (d, np.diag(D)[:500])]
    goals.at_most("williamson: largest eigenvalue error", *errors)
    return goals.at_most("williamson: feasibility", sb.feasibility(S), sb.feasibility(T))


def wave(goals: Goals) -> None:
    instance = Wave(k=10).build(0)
    options: dict[str, Any] = {"initial_step": 1e-8, "max_iterations": 5000}

    def to(cost: float, solver: str) -> tuple[float, int]:
        return until(instance, lambda result: result.cost <= cost, solver=solver, **options)

    for solver in ("cg", "lbfgs"):
        rounds = [(to(3.5, solver), to(3.5, "bb")) for _ in range(3)]
        ratio = statistics.median(ours[0] / theirs[0] for ours, theirs in rounds)
        note = f"{rounds[0][0][1]} steps against {rounds[0][1][1]}"
        goals.at_most(f"wave: time to cost 3.50, SRE {solver} / SRE", ratio, 1 / 3, note)
        goals.at_most(f"wave: steps to cost 3.35, SRE {solver}", to(3.35, solver)[1], 1000)


if __name__ == "__main__":
    goals = Goals()
    for part in (semidefinite, wire_saw, banded, williamson, wave):
        part(goals)
    goals.exit()
