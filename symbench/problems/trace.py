"""What all eigenvalue problems share: the trace cost, its direct methods and its assessment."""

from typing import ClassVar

import numpy as np

from symbench.arrays import Array, Operator, real_matrix
from symbench.linalg.arithmetic import entries
from symbench.linalg.definite import DOUBLE, Noise, as_singular_weight
from symbench.linalg.factor import factorise
from symbench.linalg.factored import ProductOperator
from symbench.linalg.products import symmetric, symmetric_product
from symbench.manifold.poisson import first_pairs, j_times
from symbench.problems.base import Assessment, Instance, Problem
from symbench.solvers.options import Adaptive
from symbench.solvers.quadratic import TraceCost
from symbench.spectra.arpack import arpack_pairs
from symbench.spectra.coordinates import balancing, pair_scale
from symbench.spectra.eigenpairs import EigenRequest
from symbench.spectra.reference import Reference
from symbench.spectra.ritz import ritz_pairs
from symbench.spectra.williamson import dense_pairs
from symbench.spectra.zero_modes import dual_without, without


class EigenProblem(Problem):
    """What the trace problems share. The memory and work estimates are for a dense A."""

    options: ClassVar = {"max_step": Adaptive(1.0)}
    direct_methods = ("arpack", "williamson", "symplectic-eigh")

    def memory(self) -> int:
        return super().memory() + 6 * 8 * (2 * self.size()[0]) ** 2

    def work(self) -> float:
        n, k = self.size()
        return super().work() + 16.0 * n * n * k


def trace_instance(A: Operator, start: Array, known: Reference, noise: Noise = DOUBLE) -> Instance:
    """The trace cost of A, judged against the ``known`` eigenvalues."""
    k, skip, scale = start.shape[1] // 2, known.skipped is not None, pair_scale(A)
    cost = _SkippingCost(A, known, noise) if skip else TraceCost(A)
    A = A if skip else cost.matrix

    def assess(X: Array) -> Assessment:
        d, vectors, _ = ritz_pairs(X, symmetric_product(cost.matrix, X), scale)
        error = None if known.values is None else float(np.abs(d - known.values).sum())
        return Assessment(
            {"eigenvalues": d.tolist(), "eigenvalue_error": error},
            {"eigenvalues": d, "eigenvectors": vectors},
            remark=known.doubt and f"eigenvalue_error has no confirmed reference: {known.doubt}",
        )

    direct = {
        "arpack": lambda: arpack_pairs(A, k, known.skipped, noise)[1],
        "williamson": lambda: first_pairs(
            dense_pairs(real_matrix(A, "A"), None, skip, noise)[1], k
        ),
        "symplectic-eigh": lambda: EigenRequest(k, skip, noise).solve(A)[1],
    }
    minimum = None if known.values is None else 2 * float(known.values.sum())
    return Instance(cost, start, minimum, assess, direct)


class _SkippingCost(TraceCost):
    """The trace of A + c·JY(JY)ᵀ. That lifts the zero modes Y to c or more, and moves no other."""

    def __init__(self, A: Operator, known: Reference, noise: Noise) -> None:
        assert known.skipped is not None
        scale, self._singular, self._zero, self._noise = pair_scale(A), A, known.skipped, noise
        highest = np.sqrt(scale.reshape(2, -1).prod(axis=0).max())
        lift = 2 * (highest if known.values is None else known.values[-1])
        # Within a pair, one vector may be scaled up and the other down. Make them alike.
        u, v = np.linalg.norm(known.skipped / balancing(scale), axis=0).reshape(2, -1)
        L = j_times(known.skipped) * np.sqrt(lift * np.r_[v / u, u / v])

        def apply(X: Array) -> Array:
            return A @ X + L @ (L.T @ X)

        super().__init__(ProductOperator(A.shape[0], apply))

    def _multiplications(self, rows: int) -> float | None:
        return entries(self._singular)

    def _weight_to_judge(self) -> Operator:
        return self._singular

    def weight(self) -> Operator:
        """The inverse of the lifted matrix, apart on the zero modes and on the rest."""
        A, Y = self._singular, self._zero
        solve = factorise(A, self._noise.negative * pair_scale(A)) or as_singular_weight(A)
        on_zero_modes = Y @ np.linalg.inv(symmetric(Y.T @ (self.matrix @ Y)))
        return lambda G: without(Y, solve(dual_without(Y, G))) + on_zero_modes @ (Y.T @ G)
