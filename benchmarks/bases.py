"""The direct bases of tall snapshots, in products AᵀA."""

import statistics
from functools import partial

import numpy as np

import symbench as sb
from benchmarks.measure import Goals, timed

ROWS, SNAPSHOTS, K = 40_000, 400, 20
GOALS = {"cotangent-lift": 2.7, "complex-svd": 4.7, "svd-like": 3.2}
"""What pyMOR takes."""
MODES = {"cotangent-lift": K / 2, "complex-svd": K, "svd-like": 2 * K}
"""How many of the singular values of random snapshots each method's basis reaches."""
SHALLOW, DEEP = 1e-1, 1e-7
"""The last of those, as a share of the first."""


def products(method: str, last: float, rounds: int) -> float:
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((SNAPSHOTS, SNAPSHOTS)))[0]
    sizes = np.maximum(last ** (np.arange(SNAPSHOTS) / MODES[method]), 1e-20)
    A = rng.standard_normal((ROWS, SNAPSHOTS)) * sizes @ turn
    basis, unit = partial(sb.symplectic_basis, A, K, method), partial(np.matmul, A.T, A)
    return statistics.median(timed(basis)[0] / timed(unit)[0] for _ in range(rounds))


if __name__ == "__main__":
    goals = Goals()
    for method, goal in GOALS.items():
        goals.at_most(f"{method}: products", products(method, SHALLOW, 7), goal)
        goals.note(f"{method}, with deep modes: products", products(method, DEEP, 1))
    goals.exit()
