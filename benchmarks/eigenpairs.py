"""symplectic_eigh, with all its checks, against a tuned ARPACK that checks nothing.

Give patterns to run only the matrices whose names match one, such as ``dense`` or ``2-D``.
"""

import math
import re
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, eigs, splu

import symbench as sb
from benchmarks.measure import Goals, timed
from symbench.arrays import Array, Operator
from symbench.manifold.poisson import j_times
from symbench.problems.eigen import Semidefinite, WireSaw

_SECONDS = 1.0
"""Rounds go on until a case has had this long, so that a short one is timed often."""

Known = tuple[Operator, Array | None]
"""A matrix, and its eigenvalues if there is a formula."""


def arpack(A: Operator, k: int, shift: float) -> Array:
    """One factorisation, level-2 or SuperLU solves, our tolerance, and values and vectors."""
    if sparse.issparse(A):
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        solve = splu(A.T, permc_spec="MMD_AT_PLUS_A", **options).solve
    else:
        scratch = A.copy()
        scratch.flat[:: len(A) + 1] *= 1 + shift
        L = lapack.dpotrf(scratch.T, lower=1, clean=0, overwrite_a=1)[0]

        def solve(y: Array) -> Array:
            return blas.dtrsv(L, blas.dtrsv(L, y, lower=1), lower=1, trans=1)

    operator = LinearOperator(A.shape, lambda x: solve(j_times(x)), dtype=float)
    start = np.random.default_rng(0).standard_normal(A.shape[0])
    values, _ = eigs(operator, 2 * k, v0=start, tol=1e-10, ncv=max(4 * k + 1, 20))
    return np.sort(1 / np.abs(values))[::2]


def semidefinite(n: int, m: int) -> Known:
    cost = Semidefinite(n=n, m=m).build(0).cost
    assert isinstance(cost, sb.TraceCost)
    return cost.matrix, np.r_[np.zeros(m), m + 1 : n + 1]


def wire_saw(n: int) -> Known:
    cost = WireSaw(n=n).build(0).cost
    assert isinstance(cost, sb.TraceCost)
    return cost.matrix, None


def lattice(shape: tuple[int, ...], coupling: float) -> Known:
    """Masses on a grid with fixed edges. A symplectic shear couples q to p and keeps the values."""
    K, squares = sparse.csr_array((1, 1)), np.zeros(1)
    for m in shape:
        K = sparse.kronsum(K, sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m)))
        squares = np.add.outer(squares, 4 * np.sin(np.arange(1, m + 1) * np.pi / (2 * m + 2)) ** 2)
    eye = sparse.eye_array(K.shape[0])
    shear = sparse.diags_array(coupling * np.random.default_rng(0).standard_normal(K.shape[0]))
    A = sparse.block_array([[K + shear @ shear, shear], [shear, eye]], format="csr")
    A.eliminate_zeros()
    return A, np.sort(np.sqrt(squares.ravel()))


def matrices() -> Iterator[tuple[str, Callable[[], Known], list[int]]]:
    every, few = [1, 2, 5, 20, 100], [1, 10]
    for n in (300, 1000, 2000):
        yield f"dense spsd, n = {n}", partial(semidefinite, n, 0), every
    yield "dense spsd with 2 zeros, n = 1000", partial(semidefinite, 1000, 2), [5, 20]
    yield "dense wire saw, n = 1000", partial(wire_saw, 1000), [1, 5, 50]
    for shape, ks in (
        ((3000,), every),
        ((100_000,), [1, 5, 30]),
        ((100, 100), every),
        ((120, 77), [3, 10]),
        ((316, 316), few),
        ((12, 12, 12), every),
        ((24, 24, 24), [1, 5, 30]),
    ):
        for coupling, word in ((0.0, "plain"), (0.1, "coupled")):
            name = f"{len(shape)}-D {word}, n = {math.prod(shape)}"
            yield name, partial(lattice, shape, coupling), ks
    yield "3-D plain, n = 97336", partial(lattice, (46, 46, 46), 0.0), [10]


def ratio(goals: Goals, name: str, A: Operator, k: int, exact: Array | None) -> float | None:
    """None if ARPACK's answer is wrong, since its time is then for less work."""
    shift = 1e-10 if exact is not None and exact[0] == 0 else 0.0
    rounds: list[tuple[float, float]] = []
    while sum(map(sum, rounds)) < _SECONDS * (1 if len(rounds) >= 3 else 5):
        ours, (d, _) = timed(lambda: sb.symplectic_eigh(A, k))
        theirs, peer = timed(lambda: arpack(A, k, shift))
        rounds.append((ours, theirs))
    exact = peer if exact is None else exact[:k]
    error, peer_error = (np.abs(values - exact).max() / exact[-1] for values in (d, peer))
    if error > 1e-6:
        sys.exit(f"{name}, k = {k}: symplectic_eigh is off by {error:.1e}")
    ours, theirs = np.min(rounds, axis=0)  # Other work on the machine only adds time.
    note = f"{ours:.3f} s, {theirs:.3f} s; errors {error:.0e}, {peer_error:.0e}"
    if peer_error > 1e-6:
        goals.note(f"{name}, k = {k}", ours / theirs, f"{note}: ARPACK missed copies")
        return None
    goals.at_most(f"{name}, k = {k}", ours / theirs, 1.2, note)
    return ours / theirs


if __name__ == "__main__":
    goals, ratios = Goals(), list[float]()
    for name, build, ks in matrices():
        if any(re.search(word, name) for word in sys.argv[1:] or [""]):
            A, exact = build()
            ratios += filter(None, [ratio(goals, name, A, k, exact) for k in ks])
    goals.at_most("geometric mean", statistics.geometric_mean(ratios), 0.8)
    goals.exit()
