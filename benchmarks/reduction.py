"""The speed of full models, of a step on the projection cost, and of reduced time steps."""

import statistics

import numpy as np

import symbench as sb
from benchmarks.measure import Goals, fastest_product
from symbench.problems.reduction import Wave
from symbench.reduction.models import DEFAULTS
from symbench.solvers.schemes import PAPER_SCHEMES


def wave_steps(goals: Goals) -> None:
    problem = Wave(k=10)
    full = problem.share(0)
    instance, A = problem.build_from(full, 0), full.snapshots(problem.snapshots)

    def ratio(scheme: str) -> float:
        unit = fastest_product(A, instance.start, symmetric=False)
        options = {**problem.options, "scheme": scheme, "max_iterations": 200}
        result = sb.minimize(instance.cost, instance.start, **options)
        return float(np.diff(result.history["seconds"]).mean() / unit)

    for scheme in PAPER_SCHEMES:
        median = statistics.median(ratio(scheme) for _ in range(5))
        goals.at_most(f"wave, k = 10, {scheme}: products AᵀX per step", median, 9)


def reduced_steps(goals: Goals) -> None:
    for n in (1000, 16_000):
        system = sb.hamiltonian_model("vlasov", n=n, time_step=4e-4)
        snapshots = sb.simulate(system).snapshots(100)
        model = sb.ReducedModel(system, sb.symplectic_basis(snapshots, 6), snapshots)
        seconds = statistics.median(model.simulate().seconds for _ in range(5))
        goals.note(f"vlasov, n = {n}, k = 6: µs per reduced step", 1e6 * seconds / system.steps)


if __name__ == "__main__":
    goals = Goals()
    for name in DEFAULTS:
        seconds = sb.simulate(sb.hamiltonian_model(name)).seconds
        goals.at_most(f"{name}: seconds for the full model", seconds, 5)
    wave_steps(goals)
    reduced_steps(goals)
    goals.exit()
