"""The discrete empirical interpolation method of Chaturantabut and Sorensen."""

import numpy as np
import scipy.linalg

from symbench.arrays import Array
from symbench.reduction.projection import leading_vectors
from symbench.reduction.system import Indices


def interpolation(forces: Array, modes: int, *, paired: bool) -> tuple[Array, Indices]:
    """A basis V for the snapshots of ∇h, and the rows at which to sample.

    ``modes`` is capped at the numerical rank. With ``paired``, q and p share that many modes and
    points, so V has twice as many columns.
    """
    if paired:
        V, rows = interpolation(np.hstack(np.vsplit(forces, 2)), modes, paired=False)
        return scipy.linalg.block_diag(V, V), np.concatenate([rows, rows + len(V)])
    active = np.flatnonzero(forces.any(axis=1))
    if not active.size:
        return np.zeros((len(forces), 0)), active
    vectors = leading_vectors(forces[active])[0][:, :modes]
    V = np.zeros((len(forces), vectors.shape[1]))
    V[active] = vectors
    # The greedy choice of points is Gaussian elimination with partial pivoting.
    order = np.argsort(scipy.linalg.lu(vectors, p_indices=True)[0])
    return V, active[order[: V.shape[1]]]
