"""A step at every size, over its floor: the cost's product, and the arithmetic of its geometry.

With the path of another checkout as its argument, it also times that one, in turn with this one.
"""

import multiprocessing
import sys
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

SCHEMES = ("CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE")
DENSE = {10: (1, 10), 100: (1, 5, 25, 100), 300: (300,), 1000: (1, 5, 20, 50)}
SPARSE = {10: (5,), 1000: (1, 5, 200), 10**4: (1, 5, 20, 50), 10**5: (1, 5), 10**6: (1, 5)}
PRODUCTS = {"C": 4.5, "E": 2.5, "Cayley": 4.0, "QGeo": 3.5, "SR": 1.5}
"""Products of a 2n×2k with a 2k×2k matrix in a gradient, and in a retraction."""
SLOWER = 1.1
"""No cell may take more than this many times what it does in the other checkout."""
_SECONDS, _MOST_ROUNDS = 0.05, 9
"""A cell gets as many rounds as its floor goes into this time."""
_ENTRIES = 2_000_000
"""A round takes steps until it has gone over about this many entries of X."""

Cell = tuple[str, int, int]


@lru_cache(maxsize=1)
def matrix(form: str, n: int) -> Any:
    if form == "sparse":
        springs = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        return sparse.block_diag([springs, sparse.eye_array(n)], format="csr")
    B = np.random.default_rng(0).standard_normal((2 * n, 2 * n))
    return B @ B.T / n + np.eye(2 * n)


def step_seconds(cell: Cell, scheme: str) -> float:
    """The lower quartile among the steps, per trial."""
    import symbench as sb  # Which checkout this is depends on the process.

    form, n, k = cell
    entries = 4 * n * (k * max(1, k // 10) + (n // 10 if form == "dense" else 0))
    options = {"max_iterations": np.clip(_ENTRIES // entries, 3, 40), "max_step": 1.0}
    cost, start = sb.TraceCost(matrix(form, n)), sb.identity_point(n, k)
    history = sb.minimize(cost, start, scheme=scheme, gradient_tolerance=0, **options).history
    return float(np.quantile(np.diff(history["seconds"]) / np.diff(history["evaluations"]), 0.25))


def product_seconds(A: Any, X: Any) -> float:
    times = []
    for _ in range(5):
        start = perf_counter()
        A @ X
        times.append(perf_counter() - start)
    return min(times)


def floors(cell: Cell) -> dict[str, float]:
    form, n, k = cell
    square = np.ones((500, 500))
    multiplication = product_seconds(square, square.copy()) / 500**3
    cost = multiplication * 8 * n * n * k
    if form == "sparse":
        cost = product_seconds(matrix(form, n), np.ones((2 * n, 2 * k)))
    thin = multiplication * 8 * n * k * k
    return {s: cost + thin * (PRODUCTS[s[-1]] + PRODUCTS[s[:-1]]) for s in SCHEMES}


def use_checkout(path: str) -> None:
    sys.path.insert(0, path)


def main(checkouts: list[str]) -> bool:
    spawn = multiprocessing.get_context("spawn")
    pools = [spawn.Pool(1, use_checkout, [path]) for path in checkouts]
    grid = {"dense": DENSE, "sparse": SPARSE}
    cells = [(form, n, k) for form, sizes in grid.items() for n in sizes for k in sizes[n]]
    print(f"{'over the floor, over the other':<30}", *(f"{s:>13}" for s in SCHEMES))
    worst = 0.0
    for cell in cells:
        floor, columns = floors(cell), []
        for scheme in SCHEMES:
            rounds = range(int(np.clip(_SECONDS / floor[scheme], 1, _MOST_ROUNDS)))
            times = [[pool.apply(step_seconds, (cell, scheme)) for pool in pools] for _ in rounds]
            # Neighbours in time see the same machine.
            ours, against = (
                np.min(times, axis=0)[0],
                np.median([np.divide(t[0], t[1:]) for t in times], 0),
            )
            worst = max([worst, *against])
            columns.append(
                " ".join([f"{ours / floor[scheme]:.3g}", *map("{:.2f}".format, against)])
            )
        name = "{}, n = {}, k = {}".format(*cell)
        print(f"{name:<30}", *(f"{column:>13}" for column in columns), flush=True)
    return worst <= SLOWER


if __name__ == "__main__":
    sys.exit(0 if main([str(Path(__file__).parents[1]), *sys.argv[1:2]]) else 1)
