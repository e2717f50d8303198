"""The random parts of the standard set."""

import numpy as np

from symbench.arrays import Array
from symbench.linalg.products import symmetric


class Draws:
    """Seeded random matrices.

    NumPy promises that RandomState, unlike Generator, draws the same in every release.
    """

    def __init__(self, seed: int) -> None:
        state = np.random.RandomState(np.random.MT19937(seed))
        self.uniform, self.normal = state.uniform, state.standard_normal

    def orthosymplectic(self, n: int, k: int) -> Array:
        """A uniformly distributed 2n×2k point with orthonormal columns."""
        U, R = np.linalg.qr(self.normal((n, k)) + 1j * self.normal((n, k)))
        U *= np.sign(R.diagonal().real)
        return np.block([[U.real, U.imag], [-U.imag, U.real]])

    def symplectic(self, n: int, k: int, stretch: float) -> Array:
        """A point whose singular values are spread evenly, on a logarithmic scale, in 1/s to s."""
        sizes = stretch ** np.linspace(1, 0, k, endpoint=False)
        return self.orthosymplectic(n, k) * np.r_[sizes, 1 / sizes] @ self.orthosymplectic(k, k)

    def with_spectrum(self, d: Array, stretch: float) -> Array:
        """A dense matrix with these symplectic eigenvalues."""
        S = self.symplectic(len(d), len(d), stretch)
        return symmetric(S * np.tile(d, 2) @ S.T)

    def graded(self, n: int, ratio: float) -> Array:
        """Ascending from 1 to ``ratio``, each moved by up to a third of the way to the next."""
        places = np.arange(n) + self.uniform(-1 / 3, 1 / 3, n)
        places[[0, -1]] = 0, n - 1
        return ratio ** (places / max(n - 1, 1))
