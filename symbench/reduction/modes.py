"""The leading modes of snapshots, whose q and p halves stand side by side or as q + ip.

The Gram matrix gives them fastest, but blurs the small ones. Deeper modes come from a QR
decomposition, by panels of rows. Neither copies tall snapshots.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from symbench.arrays import EPS, Array
from symbench.linalg.products import product
from symbench.reduction.projection import leading_vectors

SHALLOW = 1e-4
"""A mode above this share of the largest is off by 1e-8 in the Gram matrix, which changes the
projection error by the square of that."""
TALL = 2
"""With this many times more rows than columns, a triangular factor is much the smaller matrix."""

_SQUARES = 1e-250, 1e250
"""Outside these sums of squares, a Gram matrix may have lost entries to underflow or overflow."""
_PANEL, _REFLECTORS = 1024, 32
"""Rows that join the triangular factor at a time, and columns that LAPACK treats together."""


@dataclass(frozen=True)
class Halves:
    """The matrix [q, p], or q + ip, which is not formed."""

    q: Array
    p: Array
    is_complex: bool

    @classmethod
    def of(cls, A: Array, *, is_complex: bool) -> "Halves":
        return cls(A[: len(A) // 2], A[len(A) // 2 :], is_complex)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.q), self.q.shape[1] * (1 if self.is_complex else 2)

    def rows(self, which: slice = slice(None)) -> Array:
        q, p = self.q[which], self.p[which]
        return q + 1j * p if self.is_complex else np.hstack([q, p])

    def times(self, V: Array) -> Array:
        if not self.is_complex:
            return _thin_product(self.q, V[: len(V) // 2]) + _thin_product(self.p, V[len(V) // 2 :])
        # A complex matrix is a real one with the parts of each entry side by side.
        V = np.ascontiguousarray(V, dtype=complex)
        result = _thin_product(self.q, V.view(float))
        result += _thin_product(self.p, (1j * V).view(float))
        return result.view(complex)

    def gram(self) -> Array | None:
        """BᴴB, or None if that leaves the range of a double."""
        with np.errstate(all="ignore"):
            qq, qp, pp = self.q.T @ self.q, self.q.T @ self.p, self.p.T @ self.p
            if not _SQUARES[0] < qq.trace() + pp.trace() < _SQUARES[1]:
                return None
        return qq + pp + 1j * (qp - qp.T) if self.is_complex else np.block([[qq, qp], [qp.T, pp]])

    def right_vectors(self) -> tuple[Array, Array]:
        """The right singular vectors and the values, up to the numerical rank."""
        rows, columns = self.shape
        R = np.zeros((columns, columns), complex if self.is_complex else float, order="F")
        absorb = scipy.linalg.get_lapack_funcs("tpqrt", [R])
        for first in range(0, rows, _PANEL):
            panel = self.rows(slice(first, first + _PANEL))
            R = absorb(0, min(_REFLECTORS, columns), R, panel, overwrite_a=1)[0]
        _, sizes, right = np.linalg.svd(R)
        rank = np.count_nonzero(sizes > sizes[0] * EPS * rows)
        return right[:rank].conj().T, sizes[:rank]


def leading_modes(B: Halves, k: int) -> Array:
    """The first k left singular vectors, or as many as the numerical rank allows."""
    rows, columns = B.shape
    if rows < columns:
        return _of_wide(B.rows(), k)
    gram = B.gram()
    if gram is not None and (found := _if_shallow(gram, k)):
        return _orthonormal(B.times(found[0] / np.sqrt(found[1])))
    if rows < TALL * columns:
        return leading_vectors(B.rows())[0][:, :k]
    V, sizes = B.right_vectors()
    return _orthonormal(B.times(V[:, :k] / sizes[:k])) if sizes.size else B.q[:, :0]


def leading_eigenpairs(gram: Array, k: int) -> tuple[Array, Array]:
    """The vectors and values of a Hermitian matrix, descending, and at most k of them."""
    wanted = max(len(gram) - k, 0), len(gram) - 1
    squares, vectors = scipy.linalg.eigh(gram, subset_by_index=wanted, check_finite=False)
    if len(squares) < min(k, len(gram)):  # Bisection can come up short within a cluster.
        squares, vectors = np.linalg.eigh(gram)
    return vectors[:, ::-1][:, :k], squares[::-1][:k]


def _of_wide(B: Array, k: int) -> Array:
    adjoint = B.conj().T if B.dtype.kind == "c" else B.T
    with np.errstate(all="ignore"):
        gram = B @ adjoint
        is_in_range = _SQUARES[0] < gram.trace().real < _SQUARES[1]
    if not (is_in_range and (found := _if_shallow(gram, k))):
        return leading_vectors(B)[0][:, :k]
    # A step of the power method takes out what the Gram matrix left outside the range of B.
    return _orthonormal(B @ (adjoint @ found[0] / found[1]))


def _if_shallow(gram: Array, k: int) -> tuple[Array, Array] | None:
    vectors, squares = leading_eigenpairs(gram, k)
    return (
        (vectors, squares) if len(squares) == k and squares[-1] > SHALLOW**2 * squares[0] else None
    )


def _orthonormal(U: Array) -> Array:
    """Orthonormalise columns that are nearly orthonormal already.

    Each stays in the span of the columns up to it.
    """
    return U @ np.linalg.inv(np.linalg.cholesky(U.conj().T @ U, upper=True))


def _thin_product(A: Array, V: Array) -> Array:
    return product(A, V) if A.flags.c_contiguous else A @ V
