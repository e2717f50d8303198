"""Points of the manifold: checking a caller's, drawing one, and finding a near one."""

import numpy as np

from symbench.arrays import EPS, Array, half_shape, real_matrix
from symbench.errors import InputError
from symbench.linalg.products import dot, norm
from symbench.manifold.poisson import coordinates, feasibility, gram, j_times
from symbench.manifold.sr import sr_decomposition

START_TOLERANCE = 1e-8
"""Admits a point that was written to a text file with ten digits."""

FEASIBILITY = 1e-8
"""Further off the manifold than this, a point could undercut the minimum by the tolerance."""

OFF_MANIFOLD = "off_manifold"
"""The status of a run or a step that ends further off the manifold than rounding explains."""

_DRIFT = 1e-13
"""The infeasibility that rounding builds up over a long solve, relative to ‖X‖²."""
_ROUNDING = 2 * EPS
"""The infeasibility of a point that is as symplectic as it can be stored, relative to ‖X‖²."""
_NEWTON_STEPS = 40
"""Far from the manifold a step halves the scale, and near it doubles the digits."""

_WELL_SCALED = 100.0
"""Up to this mean square of the columns' lengths, the polar factor loses two digits at most."""
_PROJECTION_STEPS = 8
"""Each doubles the digits, so a start with one digit needs four."""


def tolerated_defect(X: Array) -> float:
    """The largest ‖XᵀJX − J‖ with which a matrix of this size counts as on the manifold."""
    return START_TOLERANCE + _DRIFT * _squared_size(X)


def _squared_size(X: Array) -> float:
    """‖X‖², in the units of q and p that make it least. Those do not change XᵀJX."""
    q, p = np.sqrt(np.einsum("ij,ij->i", X, X)).reshape(2, -1)
    return 2 * float(q @ p)


def symplectic_start(x0: object, name: str) -> Array:
    """Check that a matrix is on the manifold, up to rounding at the size of its columns."""
    X = real_matrix(x0, name)
    half_shape(X.shape, name)
    defect = feasibility(X)
    limit = tolerated_defect(X)
    if not defect <= limit:
        raise InputError(
            f"{name} is not symplectic: ‖XᵀJX − J‖ = {defect:.3g}, and at most {limit:.1e} is "
            "accepted. sr_decomposition(X)[0] is a symplectic matrix with the same range."
        )
    return X


def generic_point(n: int, k: int, seed: int) -> Array:
    """A random point with orthonormal columns. It shares no symmetry with any problem."""
    rng = np.random.default_rng(seed)
    U = np.linalg.qr(rng.standard_normal((n, k)) + 1j * rng.standard_normal((n, k)))[0]
    return np.block([[U.real, U.imag], [-U.imag, U.real]])


def onto_manifold(X: Array) -> Array:
    """The symplectic polar factor X(X⁺X)^(−1/2), or the SR factor where there is none.

    Both keep the range of X. The polar factor also favours no column, so it undoes a penalty
    method's shrinking exactly. Raises SRBreakdownError if X has neither.
    """
    defect = feasibility(X)
    if defect <= _ROUNDING * _squared_size(X):
        return X
    Y = X
    for _ in range(_NEWTON_STEPS):
        try:
            Y = (Y + Y @ np.linalg.inv(coordinates(Y, Y))) / 2
        except np.linalg.LinAlgError:
            break
        defect, before = feasibility(Y), defect
        if defect <= _ROUNDING * _squared_size(Y) or before / 2 < defect < START_TOLERANCE:
            return Y
    return sr_decomposition(X)[0]


def project(X: Array) -> Array:
    """A symplectic matrix near X, as exactly symplectic as its entries can be stored.

    The polar factor is symplectic only to ε‖X‖², and may be ‖X‖² times further away than need be.
    Raises SRBreakdownError as :func:`onto_manifold` does.
    """
    if dot(X, X) <= _WELL_SCALED * X.shape[1]:
        return onto_manifold(X)
    return _gauss_newton(onto_manifold(_gauss_newton(X)))


def _size_of_terms(X: Array) -> float:
    """The norm that XᵀJX would have if nothing in it cancelled."""
    q, p = np.vsplit(np.abs(X), 2)
    terms = q.T @ p
    np.fill_diagonal(terms, 0)  # There they cancel exactly.
    return norm(terms + terms.T)


def _gauss_newton(X: Array) -> Array:
    """Take the shortest steps that solve the linearised constraint, for as long as they help."""
    defect = feasibility(X)
    for _ in range(_PROJECTION_STEPS):
        if not defect > EPS * _size_of_terms(X):
            break
        Y = X + _shortest_step(X)
        if not (remaining := feasibility(Y)) < defect:
            break
        X, defect = Y, remaining
    return X


def _shortest_step(X: Array) -> Array:
    """JXΩ, where XᵀXΩ + ΩXᵀX = XᵀJX − J. The SVD spares squaring the condition of X."""
    U, sizes, Vt = np.linalg.svd(X, full_matrices=False)
    excess = Vt @ (gram(X) - j_times(np.eye(X.shape[1]))) @ Vt.T
    omega = (excess - excess.T) / 2 / np.add.outer(sizes**2, sizes**2)
    return j_times(U * sizes @ omega @ Vt)
