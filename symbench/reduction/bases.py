"""Symplectic reduced bases from snapshots."""

import warnings
from typing import Any

import numpy as np

from symbench.arrays import EPS, Array, check_sizes, count
from symbench.errors import InputError, SymbenchWarning, choose
from symbench.linalg.products import norm
from symbench.linalg.skew import skew_schur
from symbench.manifold.poisson import coordinates, gram, j_times
from symbench.manifold.sr import symplectic_factor
from symbench.reduction.projection import ProjectionCost, leading_vectors, snapshot_matrix
from symbench.solvers.minimize import minimize
from symbench.solvers.options import Adaptive
from symbench.solvers.schemes import all_schemes

INITIAL_STEP = Adaptive(1e-8)
"""The paper's γ₀ for this cost: the cotangent lift is already close to a minimiser."""


def symplectic_basis(
    snapshots: Array, k: int, method: str = "cotangent-lift", **options: Any
) -> Array:
    """A symplectic 2n×2k basis for the columns of ``snapshots``.

    ``method`` is "cotangent-lift", "complex-svd", "svd-like", or a scheme such as "SRE". A scheme
    minimises ‖A − XX⁺A‖² from the cotangent lift, takes the options of ``minimize``, and warns if
    it stalls or diverges.
    """
    A, k = snapshot_matrix(snapshots), count(k, "k")
    check_sizes(len(A) // 2, k)
    method = choose("basis method", method, [*DIRECT_BASES, *(s.name for s in all_schemes())])
    if method in DIRECT_BASES:
        if options:
            raise InputError(f"{method} is a direct method and takes no options, got {options}")
        return DIRECT_BASES[method](A, k)
    options = {"initial_step": INITIAL_STEP, **options}
    start = cotangent_lift(A, k)
    result = minimize(ProjectionCost(A), start, scheme=method, **options)
    if result.status not in ("stalled", "diverged"):
        return result.point
    kept = "its last point" if result.status == "stalled" else "the cotangent lift"
    warnings.warn(
        f"{method} {result.status} after {result.iterations} steps, so the basis is {kept}",
        SymbenchWarning,
        stacklevel=2,
    )
    return result.point if result.status == "stalled" else start


def cotangent_lift(A: Array, k: int) -> Array:
    """diag(Φ, Φ), with Φ from the SVD of the q and p halves side by side (Peng and Mohseni)."""
    U = _first(leading_vectors(np.hstack(np.vsplit(A, 2)))[0], k)
    return np.block([[U, np.zeros_like(U)], [np.zeros_like(U), U]])


def complex_svd(A: Array, k: int) -> Array:
    """The best orthosymplectic basis, from the SVD of q + ip (Peng and Mohseni)."""
    q, p = np.vsplit(A, 2)
    U = _first(leading_vectors(q + 1j * p)[0], k)
    return np.block([[U.real, -U.imag], [U.imag, U.real]])


def svd_like(A: Array, k: int) -> Array:
    """The heaviest pairs of Xu's SVD-like decomposition (Buchfink, Bhatt and Haasdonk).

    A direction of A with no partner in A competes by its singular value, and is given one.
    AᵀJA squares the conditioning, so each round takes only what is near the heaviest, and the
    next round decomposes what that leaves of A.
    """
    U, sizes = leading_vectors(A)
    A, S = U * sizes, A[:, :0]
    while S.shape[1] < 2 * k:
        rest = A - S @ coordinates(S, A)
        held = S.shape[1] // 2
        if norm(rest) > EPS * max(len(A), 10 * norm(S) ** 2) * norm(A):
            for vectors in _heaviest(rest / norm(rest))[: k - held]:
                S = _extended(S, vectors)
        _require_modes(k if S.shape[1] > 2 * held else held, k)
    return symplectic_factor(S)


def _heaviest(A: Array) -> list[Array]:
    """Orthonormal bases of the leading pairs (two columns) and lone directions (one), in order."""
    squares, left, right = np.zeros(0), A.T[:, :0], A.T[:, :0]
    if A.shape[1] > 1:
        squares, left, right = skew_schur(gram(A))
    firsts, seconds = A @ left, A @ right
    lengths = np.linalg.norm([firsts, seconds], axis=1)
    # A plane that is all but isotropic is no pair: scaling it to unit area would wreck SᵀJS.
    pairs = np.flatnonzero((squares > 1e-10) & (squares > 1e-4 * lengths.prod(axis=0)))
    paired = firsts[:, pairs] @ left[:, pairs].T + seconds[:, pairs] @ right[:, pairs].T
    lone, lone_sizes, _ = np.linalg.svd(A - paired, full_matrices=False)

    candidates = [np.column_stack([firsts[:, j], seconds[:, j]]) for j in pairs]
    candidates += np.hsplit(lone, lone.shape[1])
    weights = np.concatenate([np.hypot(*lengths[:, pairs]), lone_sizes])
    ranked = np.argsort(-weights, kind="stable")
    return [np.linalg.qr(candidates[j])[0] for j in ranked if weights[j] > 1e-2 * weights.max()]


def _extended(S: Array, vectors: Array) -> Array:
    """Add a pair, or a direction and a partner for it, unless it is in the span already."""
    for _ in range(2):
        vectors = vectors - S @ coordinates(S, vectors)
    if np.linalg.norm(vectors, -2) < 1e-6:
        return S
    vectors = np.linalg.qr(vectors)[0]
    if vectors.shape[1] == 1:
        partner = -j_times(vectors)
        vectors = np.hstack([vectors, partner - S @ coordinates(S, partner)])
    first, second = np.hsplit(symplectic_factor(vectors), 2)
    half = S.shape[1] // 2
    return np.hstack([S[:, :half], first, S[:, half:], second])


def _first(U: Array, k: int) -> Array:
    _require_modes(U.shape[1], k)
    return U[:, :k]


def _require_modes(held: int, k: int) -> None:
    if held < k:
        raise InputError(
            f"the snapshots hold only {held} modes for this method, and k = {k} asks for more. "
            "Lower k, or take more snapshots."
        )


DIRECT_BASES = {"cotangent-lift": cotangent_lift, "complex-svd": complex_svd, "svd-like": svd_like}
