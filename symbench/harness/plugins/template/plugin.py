"""A symbench plug-in with one retraction and one problem. Replace them with your own."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import symbench as sb

Matrix = NDArray[np.float64]


@sb.register_retraction("polar", symbol="Polar")
def polar(X: Matrix, Z: Matrix) -> Matrix:
    """The symplectic polar factor Y(Y⁺Y)^(−1/2) of Y = X + Z."""
    Y = X + Z
    q, p = np.vsplit(Y, 2)
    top, bottom = np.vsplit(q.T @ p - p.T @ q, 2)  # YᵀJY
    root = scipy.linalg.sqrtm(np.vstack([-bottom, top]))
    if np.abs(root.imag).max() > 1e-10:
        raise np.linalg.LinAlgError("the step is too long")  # The solver tries a shorter one.
    return np.linalg.solve(root.real.T, Y.T).T


@sb.register_problem("oscillators")
class Oscillators(sb.Problem):
    """Coupled oscillators with random stiffness, whose frequencies are known."""

    n: int = 20
    k: int = 2

    def build(self, seed: int) -> sb.Instance:
        rng = np.random.default_rng(seed)
        frequencies = np.linspace(1, 3, self.n)
        modes = np.linalg.qr(rng.standard_normal((self.n, self.n)))[0]
        A = scipy.linalg.block_diag(modes * frequencies**2 @ modes.T, np.eye(self.n))
        return sb.Instance(
            cost=sb.TraceCost(A),
            start=sb.identity_point(self.n, self.k),
            optimal_cost=2 * frequencies[: self.k].sum(),
        )
