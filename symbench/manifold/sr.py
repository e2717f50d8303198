"""The SR decomposition A = SR, normalised as in Section 3.3 of the paper.

S is symplectic. R becomes upper triangular when its rows and columns are shuffled into the order
(1, k+1, 2, k+2, ...), with 2×2 diagonal blocks diag(r, ±r), r > 0. That makes both unique.
"""

import math

import numpy as np

from symbench.arrays import EPS, Array, half_shape, real_matrix
from symbench.errors import InputError, SRBreakdownError, choose
from symbench.linalg.products import column_squares, combine
from symbench.manifold.poisson import coordinates, gram, j_times

_GROWTH_LIMIT = 4.0
"""A blocked pass stands if its rounding errors are within this factor of those in storing S."""


def sr_decomposition(A: Array, method: str = "blocked") -> tuple[Array, Array]:
    """Factor a matrix as SR, with a symplectic S and an R that is triangular once shuffled.

    Parameters
    ----------
    A
        A real 2n×2k matrix.
    method
        "blocked" (matrix products, which the retraction uses), "modified" or "basic"
        (symplectic Gram–Schmidt, the paper's Algorithms 2 and 3), or "elementary" (its
        Algorithm 1, for two columns).

    Returns
    -------
    S : numpy.ndarray
        Symplectic, of A's shape.
    R : numpy.ndarray
        Of order 2k.

    Raises
    ------
    SRBreakdownError
        If A has no such decomposition.
    InputError
        If the method is unknown, or A has the wrong shape.

    Examples
    --------
    >>> A = np.random.default_rng(0).standard_normal((6, 4))
    >>> S, R = sb.sr_decomposition(A)
    >>> np.allclose(S @ R, A) and sb.feasibility(S) < 1e-12
    True
    """
    A = real_matrix(A, "A")
    _, k = half_shape(A.shape, "A")
    method = choose("SR method", method, ["blocked", "modified", "basic", "elementary"])
    if method == "elementary" and k != 1:
        raise InputError(f"the elementary SR decomposition takes 2 columns, got {2 * k}")
    # Scaling by powers of two is exact. These take out the units of each q and its p, which leaves
    # R as it is, and then keep AᵀJA from overflowing or underflowing.
    units = _units(A)
    A = A / units
    scale = 2.0 ** math.frexp(np.abs(A).max())[1]
    A /= scale
    if method == "blocked":
        S, factors = _blocked(A)
        R = np.linalg.multi_dot(factors) if len(factors) > 1 else factors[0]
    else:
        S, R = _gram_schmidt(A, modified=method == "modified")
    return S * units, scale * _unshuffled(R)


def _units(A: Array) -> Array:
    """The powers of two that even out the rows: d for each q, and 1/d for its p."""
    # NumPy finds the maxima of short rows several times sooner if the array is stored by columns.
    q, p = np.abs(A, order="F").max(axis=1).reshape(2, -1)
    exponents = np.where((q > 0) & (p > 0), (np.frexp(q)[1] - np.frexp(p)[1]) // 2, 0)
    return np.ldexp(1.0, np.concatenate([exponents, -exponents]))[:, None]


def symplectic_factor(A: Array) -> Array:
    """The factor S alone, for an A that needs no checking."""
    return _blocked(A)[0]


def _blocked(A: Array) -> tuple[Array, list[Array]]:
    """S, and shuffled triangular factors whose product is R.

    AᵀJA = RᵀJR gives R, and S = AR⁻¹. This squares the conditioning, so a pass that cancels is
    repeated on its own output. Gram–Schmidt takes over if that does not settle.
    """
    S, factors = A, list[Array]()
    for _ in range(3):
        try:
            S, R, growth = _cholesky_pass(S)
        except SRBreakdownError:
            break
        factors.insert(0, R)
        if growth <= _GROWTH_LIMIT:
            return S, factors
    S, R = _gram_schmidt(A, modified=True)
    S, correction = _gram_schmidt(S, modified=True)
    return S, [correction, R]


def _cholesky_pass(A: Array) -> tuple[Array, Array, float]:
    """One pass: S, the shuffled R, and how much larger than rounding the errors in SᵀJS are."""
    size = A.shape[1]
    sizes = column_squares(A).reshape(2, -1).T.ravel()
    R, inverse = np.zeros((2, size, size))
    _skew_cholesky(_shuffled(gram(A)), R, inverse, np.sqrt(sizes[::2] * sizes[1::2]))
    S = combine(np.empty(A.shape), [(A, _unshuffled(inverse))])
    lengths, weights = column_squares(S).reshape(2, -1).T.ravel(), np.square(inverse)
    from_gram = sizes @ weights / lengths
    # R = I leaves errors of ε, like any stored J, however short a column of S is.
    from_factor = column_squares(R) @ weights / np.maximum(lengths, 1.0)
    return S, R, float(np.maximum(from_gram, from_factor).max())


def _skew_cholesky(M: Array, R: Array, inverse: Array, scales: Array) -> None:
    """Fill R and its inverse so that M = RᵀĴR with Ĵ = diag(J₂, ..., J₂), by halving."""
    if len(M) == 2:
        first, second = _diagonal(M.item(0, 1), scales.item(0))  # Quicker than NumPy's scalars.
        R[0, 0], R[1, 1] = first, second
        inverse[0, 0], inverse[1, 1] = 1 / first, 1 / second
        return
    pairs = len(M) // 4
    a, b = slice(2 * pairs), slice(2 * pairs, None)
    _skew_cholesky(M[a, a], R[a, a], inverse[a, a], scales[:pairs])
    rows = inverse[a, a].T @ M[a, b]
    corner = R[a, b]
    corner[::2], corner[1::2] = -rows[1::2], rows[::2]
    half = corner[::2].T @ corner[1::2]
    _skew_cholesky(M[b, b] - (half - half.T), R[b, b], inverse[b, b], scales[pairs:])
    inverse[a, b] = -(inverse[a, a] @ corner) @ inverse[b, b]


def _gram_schmidt(A: Array, *, modified: bool) -> tuple[Array, Array]:
    """S and the shuffled R. The modified form projects what is left, the basic form A itself."""
    k = A.shape[1] // 2
    original = A.reshape(len(A), 2, k).transpose(0, 2, 1).reshape(A.shape)
    S = np.array(original, order="F")
    R = np.zeros((2 * k, 2 * k))
    # Each entry carries an error of about ε times the terms that have made it.
    terms = np.abs(S)
    for j in range(0, 2 * k, 2):
        pair, rest = S[:, j : j + 2], slice(j + 2, None)
        u, v = pair.T
        scale = max(_size_of_pairing(terms[:, j], v), _size_of_pairing(u, terms[:, j + 1]))
        R[j, j], R[j + 1, j + 1] = diagonal = _diagonal(float(u @ j_times(v)), scale)
        pair /= diagonal
        R[j : j + 2, rest] = coordinates(pair, (S if modified else original)[:, rest])
        S[:, rest] -= (R[j : j + 2, rest].T @ pair.T).T  # The product is then stored as S is.
        np.maximum(terms[:, rest], np.abs(S[:, rest]), out=terms[:, rest])
    return np.ascontiguousarray(np.hstack([S[:, ::2], S[:, 1::2]])), R


def _size_of_pairing(u: Array, v: Array) -> float:
    """What uᵀJv would be if nothing in it cancelled. Unlike ‖u‖‖v‖, it has no units."""
    n, u, v = len(u) // 2, np.abs(u), np.abs(v)
    return float(u[:n] @ v[n:] + u[n:] @ v[:n])


def _diagonal(pivot: float, scale: float) -> tuple[float, float]:
    """The diagonal of the elementary decomposition of a pair with a₁ᵀJa₂ = ``pivot``."""
    if not abs(pivot) > 8 * EPS * scale:
        raise SRBreakdownError(
            "the matrix has no SR decomposition: a leading even minor of the shuffled AᵀJA "
            f"vanishes (pivot {pivot:.1e} at scale {scale:.1e})"
        )
    root = math.sqrt(abs(pivot))
    return root, math.copysign(root, pivot)


def _shuffled(M: Array) -> Array:
    k = len(M) // 2
    result = np.empty_like(M)
    result[::2, ::2], result[::2, 1::2] = M[:k, :k], M[:k, k:]
    result[1::2, ::2], result[1::2, 1::2] = M[k:, :k], M[k:, k:]
    return result


def _unshuffled(M: Array) -> Array:
    k = len(M) // 2
    return M.reshape(k, 2, k, 2).transpose(1, 0, 3, 2).reshape(M.shape)
