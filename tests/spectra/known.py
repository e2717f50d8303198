"""Matrices with spectra known by construction, and each route through the eigensolvers."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from tests import dense


def shear(rng, n):
    """A sparse symplectic matrix that couples each q and p to its neighbours."""
    eye = sparse.eye_array(n)

    def coupling():
        half = sparse.diags_array(
            [rng.normal(0, 0.2, n), rng.normal(0, 0.2, n - 1)], offsets=[0, 1]
        )
        return half + half.T

    first = sparse.block_array([[eye, coupling()], [None, eye]])
    return first @ sparse.block_array([[eye, None], [coupling(), eye]])


def matrix(rng, d, free=0, full=False):
    """Sparse or ``full``, with the eigenvalues d, of which the first ``free`` become free modes."""
    n = len(d)
    S = dense.random_point(rng, n, n) if full else shear(rng, n)
    places = rng.permutation(n)
    diagonal = np.r_[np.r_[np.zeros(free), d[free:]][places], d[places]]
    return S.T @ (sparse.diags_array(diagonal) @ S)


def in_units(rng, A, decades=20):
    """A in random units and at a random scale: the matrix, the scale, and each row's unit."""
    s = 10 ** rng.uniform(-decades, decades, A.shape[0] // 2)
    scale, units = 10 ** rng.uniform(-decades, decades), np.r_[s, 1 / s]
    change = sparse.diags_array(units)
    return scale * (change @ A @ change), scale, units


def lattice(shape, periodic=False, grounding=0.0):
    """Unit masses on a grid of unit springs, and their frequencies."""
    K, squares = sparse.csr_array([[grounding]]), np.array([grounding])
    for m in shape:
        offsets = [-1, 1, 1 - m, m - 1] if periodic else [-1, 1]
        line = 2 * sparse.eye_array(m) - sum(sparse.eye_array(m, k=offset) for offset in offsets)
        angles = np.arange(m) / m if periodic else np.arange(1, m + 1) / (2 * m + 2)
        K, squares = sparse.kronsum(K, line), np.add.outer(squares, 4 * np.sin(np.pi * angles) ** 2)
    A = sparse.block_diag([K, sparse.eye_array(K.shape[0])], format="csr")
    return A, np.sort(np.sqrt(squares.ravel()))


def whole(A, k, **options):
    d, S = sb.williamson(A, **options)
    return d[:k], S[:, np.r_[:k, len(d) : len(d) + k]]


def as_operator(A, k, **options):
    return sb.symplectic_eigh(aslinearoperator(A), k, **options)


def with_weight(A, k, **options):
    weight = A + 1e-11 * sparse.diags_array(A.diagonal())
    return as_operator(A, k, weight=weight, **options)


ROUTES = {
    # n, whether the matrix is full, and the solver
    "williamson": (14, True, whole),
    "small": (20, True, sb.symplectic_eigh),
    "dense": (130, True, sb.symplectic_eigh),
    "sparse": (600, False, sb.symplectic_eigh),
    "small operator": (130, False, as_operator),
    "operator": (1010, False, as_operator),
    "weight": (1010, False, with_weight),
}
