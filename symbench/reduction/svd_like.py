"""The basis from Xu's SVD-like decomposition (Buchfink, Bhatt and Haasdonk).

A direction of A with no partner in A competes by its singular value, and is given one. AᵀJA squares
the conditioning, so each round takes only what is near the heaviest, and the next round decomposes
what that leaves of A.
"""

import numpy as np
import scipy.linalg

from symbench.arrays import EPS, Array
from symbench.linalg.products import add_to_diagonal, norm
from symbench.linalg.skew import skew_schur
from symbench.manifold.poisson import coordinates, gram, j_times
from symbench.manifold.sr import symplectic_factor
from symbench.reduction.modes import SHALLOW, TALL, Halves, leading_eigenpairs
from symbench.reduction.projection import leading_vectors

_ROUND = 1e-2
"""A round takes the modes down to this share of its heaviest."""
_SHIFT = 16 * EPS
"""Of its trace. It lets the Cholesky factorisation of a singular Gram matrix finish."""


def heaviest_pairs(A: Array, k: int) -> Array:
    """A symplectic basis of k pairs, or of as many as A holds.

    For tall snapshots q + ip = QR, and Q is orthosymplectic as a real matrix. So the work is done
    on the small R, and Q = (q + ip)R⁻¹ is applied to the result.
    """
    B = Halves.of(A, is_complex=True)
    if B.shape[0] < TALL * B.shape[1]:
        U, sizes = leading_vectors(A)
        return _finished(_by_rounds(U * sizes, k, len(A))[0])
    if (R := _cholesky(B.gram())) is not None:
        S, lightest = _by_rounds(_real(R), k, len(A), SHALLOW)
        if S.shape[1] == 2 * k and lightest > SHALLOW:
            return _finished(_real(B.times(scipy.linalg.solve_triangular(R, _complex(S)))))
    V, sizes = B.right_vectors()
    S = _by_rounds(_real((V * sizes).conj().T), k, len(A))[0]
    return _finished(_real(B.times(V / sizes @ _complex(S)))) if S.size else A[:, :0]


def _real(C: Array) -> Array:
    return np.vstack([C.real, C.imag])


def _complex(S: Array) -> Array:
    return S[: len(S) // 2] + 1j * S[len(S) // 2 :]


def _finished(S: Array) -> Array:
    return symplectic_factor(S) if S.size else S


def _cholesky(square: Array | None) -> Array | None:
    if square is None:
        return None
    shifted = add_to_diagonal(square, _SHIFT * square.trace().real)
    R, failed = scipy.linalg.lapack.zpotrf(shifted)
    return None if failed else R


def _by_rounds(A: Array, k: int, rows: int, floor: float = 0.0) -> tuple[Array, float]:
    """The pairs, and the weight of the lightest as a share of ‖A‖. ``rows`` are the snapshots'.

    It ends early once the rest of A is rounding, or a weight is under ``floor``.
    """
    S, lightest = A[:, :0], 1.0
    if not A.any():
        return S, lightest
    A = A / np.abs(A).max()
    A /= norm(A)
    while (held := S.shape[1] // 2) < k and lightest > floor:
        rest = A - S @ coordinates(S, A)
        if (size := norm(rest)) <= EPS * max(rows, 10 * norm(S) ** 2):
            break
        for weight, vectors in _heaviest(rest / size, k - held):
            S, lightest = _extended(S, vectors), min(lightest, weight * size)
        if S.shape[1] == 2 * held:
            break
    return S, lightest


def _heaviest(A: Array, most: int) -> list[tuple[float, Array]]:
    """The leading pairs (two columns) and lone directions (one): weights and orthonormal bases."""
    squares, left, right = np.zeros(0), A.T[:, :0], A.T[:, :0]
    if A.shape[1] > 1:
        squares, left, right = skew_schur(gram(A))
    firsts, seconds = A @ left, A @ right
    lengths = np.array([np.linalg.norm(part, axis=0) for part in (firsts, seconds)])
    # A plane that is all but isotropic is no pair: scaling it to unit area would wreck SᵀJS.
    pairs = np.flatnonzero((squares > 1e-10) & (squares > 1e-4 * lengths.prod(axis=0)))
    rest = A - firsts[:, pairs] @ left[:, pairs].T - seconds[:, pairs] @ right[:, pairs].T
    weights = np.hypot(*lengths[:, pairs])
    candidates = [np.column_stack([firsts[:, j], seconds[:, j]]) for j in pairs]
    if len(pairs) < most or norm(rest) > np.sort(weights)[-most]:
        vectors, lone_squares = leading_eigenpairs(rest.T @ rest, most)
        candidates += np.hsplit(rest @ vectors, vectors.shape[1])
        weights = np.concatenate([weights, np.sqrt(np.maximum(lone_squares, 0))])
    ranked = [j for j in np.argsort(-weights, kind="stable") if weights[j] > _ROUND * weights.max()]
    return [(weights[j], np.linalg.qr(candidates[j])[0]) for j in ranked[:most]]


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
