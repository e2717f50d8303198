"""Small finite-element models, and their frequencies from SciPy's dense solvers."""

import numpy as np
import scipy.linalg
from scipy import sparse


def beam(elements, length=1.3, lumped=False, clamped=False):
    """M and K of a steel beam in SI units. Lumped masses leave the rotations massless."""
    h, stiffness, mass = length / elements, 2.1e11 * np.pi * 1e-8 / 4, 7850 * np.pi * 1e-4
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    m = np.diag([210, 0, 210, 0]) if lumped else m
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for i in range(0, 2 * elements, 2):
        K[i : i + 4, i : i + 4] += stiffness / h**3 * units * k
        M[i : i + 4, i : i + 4] += mass * h / 420 * units * m
    return (M[2:, 2:], K[2:, 2:]) if clamped else (M, K)


def truss(side, rng, scale=1.0):
    """K of a free cube of bars between jittered points. It has six rigid-body modes."""
    points = np.indices((side,) * 3).reshape(3, -1).T + rng.uniform(-0.2, 0.2, (side**3, 3))
    first, second = np.nonzero(np.triu(np.linalg.norm(points[:, None] - points, axis=2) < 1.9, 1))
    along = points[first] - points[second]
    rows = np.repeat(np.arange(len(first)), 6)
    columns = (3 * np.c_[first, second][:, :, None] + np.arange(3)).ravel()
    strain = sparse.csr_array((np.c_[along, -along].ravel(), (rows, columns)))
    return scale * (strain.T @ strain)


def frequencies(M, K, k, zeros=0):
    """The k lowest after the zero ones. A shifted K takes the place of M, which may be singular."""
    M, K = (sparse.csr_array(own).toarray() for own in (M, K))
    shift = 1e-5 * np.trace(K) / np.trace(M) if zeros else 0
    inverses = scipy.linalg.eigvalsh(M, K + shift * M)[::-1]
    return np.sqrt(1 / inverses[zeros : zeros + k] - shift)
