"""A symbench plug-in with one retraction. Replace it with your own methods."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import symbench as sb

Matrix = NDArray[np.float64]


def plus_times(X: Matrix, Y: Matrix) -> Matrix:
    """X⁺Y, where X⁺ = JᵀXᵀJ is the symplectic inverse of X."""
    n = len(X) // 2
    top, bottom = np.vsplit(X[:n].T @ Y[n:] - X[n:].T @ Y[:n], 2)  # XᵀJY
    return np.vstack([-bottom, top])


def inverse_polar(X: Matrix, Y: Matrix) -> Matrix:
    """The Z that leads from X to Y. It is YH − X, where (X⁺Y)H + H(Y⁺X) = 2I."""
    H = scipy.linalg.solve_sylvester(plus_times(X, Y), plus_times(Y, X), 2 * np.eye(X.shape[1]))
    return Y @ H - X


@sb.register_retraction("polar", symbol="Polar", inverse=inverse_polar)  # The inverse is optional.
def polar(X: Matrix, Z: Matrix) -> Matrix:
    """The symplectic polar factor A(A⁺A)^(−1/2) of A = X + Z."""
    A = X + Z
    root = scipy.linalg.sqrtm(plus_times(A, A)).real
    Y = np.linalg.solve(root.T, A.T).T
    # There is no polar factor if A⁺A has a negative eigenvalue. sqrtm may return a real matrix
    # even then, so test the result, and allow for rounding, which grows with ‖Y‖².
    if not sb.feasibility(Y) <= 1e-9 + 1e-14 * np.vdot(Y, Y):
        raise np.linalg.LinAlgError("the step is too long")  # The solver tries a shorter one.
    return Y
