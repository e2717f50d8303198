"""The direct bases of tall snapshots, in products AᵀA."""

import statistics
from functools import partial

import numpy as np

import symbench as sb
from benchmarks.measure import Goals, timed

ROWS, SNAPSHOTS, K = 40_000, 400, 20
GOALS = {"cotangent-lift": 2.7, "complex-svd": 4.7, "svd-like": 3.2}
"""What pyMOR takes."""
DECAYS = {"shallow": 0.95, "deep": 0.4}
"""From each singular value to the next."""

if __name__ == "__main__":
    goals, rng = Goals(), np.random.default_rng(0)
    turn = np.linalg.qr(rng.standard_normal((SNAPSHOTS, SNAPSHOTS)))[0]
    for depth, decay in DECAYS.items():
        sizes = np.maximum(decay ** np.arange(SNAPSHOTS), 1e-20)
        A = rng.standard_normal((ROWS, SNAPSHOTS)) * sizes @ turn
        for method, goal in GOALS.items():
            basis, unit = partial(sb.symplectic_basis, A, K, method), partial(np.matmul, A.T, A)
            rounds = 7 if depth == "shallow" else 1
            ratio = statistics.median(timed(basis)[0] / timed(unit)[0] for _ in range(rounds))
            if depth == "shallow":
                goals.at_most(f"{method}: products", ratio, goal)
            else:
                goals.note(f"{method}, with deep modes: products", ratio)
    goals.exit()
