"""Williamson's form SᵀAS = diag(D, D) of a positive semidefinite matrix."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from symbench.arrays import EPS, Array, real_matrix, symmetric_operator
from symbench.errors import InputError, choose
from symbench.linalg.definite import diagonal_scale, indefinite
from symbench.linalg.products import add_to_diagonal, skew, symmetric
from symbench.linalg.skew import skew_schur
from symbench.manifold.poisson import gram, j_times

_SPREAD = 1e-4
"""One reduction resolves the eigenvalues within this ratio of the smallest that is left."""


def williamson(A: Array, *, ordering: str = "block") -> tuple[Array, Array]:
    """Return the symplectic eigenvalues d, ascending, and a symplectic S with SᵀAS = diag(d, d).

    A is symmetric positive definite, or semidefinite with a symplectic null space. With
    ``ordering="interleaved"``, A and S are ordered (q₁, p₁, q₂, p₂, ...), and SᵀAS is
    diag(d₁, d₁, d₂, d₂, ...).
    """
    A = symmetric_operator(real_matrix(A, "A"), "A")
    if not is_interleaved(ordering):
        return smallest_pairs(A, len(A) // 2)
    order = block_order(len(A))
    d, S = smallest_pairs(A[np.ix_(order, order)], len(A) // 2)
    return d, interleave(S)


def is_interleaved(ordering: str) -> bool:
    return choose("ordering", ordering, ["block", "interleaved"]) == "interleaved"


def block_order(size: int) -> Array:
    """The indices that take (q₁, p₁, q₂, p₂, ...) to (q, p)."""
    return np.arange(size).reshape(-1, 2).T.ravel()


def interleave(X: Array) -> Array:
    """Reorder the rows and the columns from (q, p) to (q₁, p₁, q₂, p₂, ...)."""
    return X[np.ix_(*(np.argsort(block_order(size)) for size in X.shape))]


def smallest_pairs(A: Array, k: int) -> tuple[Array, Array]:
    """The k smallest symplectic eigenpairs of a dense symmetric matrix."""
    scale = diagonal_scale(A)
    for shift in (0.0, 1e-15, 1e-14, 1e-13, 1e-12):
        if (basis := orthonormal_basis(A, shift * scale)) is not None:
            d, X = pencil_pairs(basis, j_times, k)
            # To first order the shift raised each eigenvalue by this much.
            lifted = shift * pair_products(X, scale[:, None] * X)
            require_symplectic_null_space(X[:, np.tile(lifted > 0.1 * d, 2)])
            return ascending(np.maximum(d - lifted, 0.0), X)
    raise indefinite(A)


def require_symplectic_null_space(null_pairs: Array) -> None:
    """Refuse null vectors that are huge because their partners are not null vectors."""
    lengths = np.linalg.norm(null_pairs, axis=0)
    if lengths.size and lengths.max() > 300:
        raise InputError(
            "A has no Williamson form: it is singular and its null space is not symplectic (a "
            f"pair of eigenvectors would need length {lengths.max():.1e} or more)"
        )


def ritz_pairs(X: Array, AX: Array) -> tuple[Array, Array]:
    """Eigenvalue and eigenvector estimates from the range of a (nearly) symplectic X.

    The pencil holds XᵀJX itself rather than J, so a slightly infeasible X does no harm.
    """
    transform = ritz_transform(symmetric(X.T @ AX), gram(X), X.shape[1] // 2)
    X = X @ transform
    return ascending(rayleigh_quotients(X, AX @ transform), X)


def ritz_transform(B: Array, N: Array, k: int) -> Array:
    """The k smallest pairs of B = VᵀAV and N = VᵀJV. Rounding may have made B indefinite."""
    scale = diagonal_scale(B)
    shift = 4 * EPS * np.maximum(scale, EPS * scale.max())
    while (basis := orthonormal_basis(B, shift)) is None:
        if not shift.min() <= np.abs(B).max() * len(B):
            raise np.linalg.LinAlgError("the projected matrix is not finite")
        # Noise in a null direction has the size of the whole matrix, not of its own entry.
        shift = np.maximum(4 * shift, EPS * scale.max())
    return pencil_pairs(basis, lambda C: N @ C, k)[1]


def rayleigh_quotients(X: Array, AX: Array) -> Array:
    """(uᵀAu + vᵀAv) / (2uᵀJv) for each pair of columns, and never below zero."""
    k = X.shape[1] // 2
    areas = np.einsum("ij,ij->j", X[:, :k], j_times(X[:, k:]))
    return np.maximum(pair_products(X, AX) / areas, 0.0)


def ascending(d: Array, X: Array) -> tuple[Array, Array]:
    order = np.argsort(d, kind="stable")
    return d[order], np.ascontiguousarray(X[:, np.concatenate([order, order + len(d)])])


def orthonormal_basis(A: Array, shift: Array) -> Array | None:
    """C with Cᵀ(A + diag(shift))C = I, or None if that matrix is not positive definite."""
    upper, failed = lapack.dpotrf(add_to_diagonal(A.copy(), shift))
    return None if failed else lapack.dtrtri(upper, overwrite_c=1)[0]


def pencil_pairs(basis: Array, form: Callable[[Array], Array], k: int) -> tuple[Array, Array]:
    """The k smallest pairs in the range of an A-orthonormal basis C. ``form`` applies J.

    CᵀJC has the eigenvalues ±i/d. Rounding hides those far below the largest, so the pairs are
    taken in groups, and each group is projected out before the next reduction.
    """
    values, firsts, seconds = list[Array](), list[Array](), list[Array]()
    while True:
        sizes, U, V = skew_schur(skew(basis.T @ form(basis)))
        if not sizes[0] > 0:
            raise np.linalg.LinAlgError("the subspace holds too few symplectic pairs")
        taken = min(k, int(np.count_nonzero(sizes > _SPREAD * sizes[0])))
        lengths = sizes[:taken] ** -0.5
        P, Q = basis @ U[:, :taken] * lengths, basis @ V[:, :taken] * lengths
        values.append(1 / sizes[:taken])
        firsts.append(P)
        seconds.append(Q)
        k -= taken
        if k == 0:
            return np.concatenate(values), np.hstack(firsts + seconds)
        basis = basis @ np.hstack([U[:, taken:], V[:, taken:]])
        for P, Q in zip(firsts, seconds, strict=True):
            formed = form(basis)
            basis += P @ (Q.T @ formed) - Q @ (P.T @ formed)


def pair_products(X: Array, Y: Array) -> Array:
    """The inner products of matching columns, averaged over each pair (j, k + j)."""
    return np.einsum("ij,ij->j", X, Y).reshape(2, -1).mean(axis=0)
