"""The matrix exponential, with every large product in NumPy's BLAS (see ``products``)."""

import math

import numpy as np
import scipy.linalg

from symbench.arrays import EPS, Array
from symbench.linalg.products import add_to_diagonal, norm

_SCIPY_BELOW = 64
"""Under this order SciPy's compiled routine is faster, and its BLAS starts no threads."""


def exponential(M: Array) -> Array:
    """exp(M). A large M takes a Paterson–Stockmeyer Taylor sum with scaling and squaring.

    The degree comes from ‖M³‖^(1/3) and ‖M⁴‖^(1/4), as in Al-Mohy and Higham (2009), which for
    a dense matrix are far below ‖M‖.
    """
    size = len(M)
    if size < _SCIPY_BELOW:
        return scipy.linalg.expm(M)
    powers = np.empty((4, size, size))
    powers[0] = M
    for i in range(1, 4):
        np.matmul(powers[i - 1], M, out=powers[i])
    radius = max(norm(powers[2]) ** (1 / 3), norm(powers[3]) ** (1 / 4))
    if not math.isfinite(radius):
        return np.full_like(M, np.nan)
    squarings = max(0, math.ceil(math.log2(max(radius, EPS) / _TAYLOR_RADIUS[-1])))
    scale = 0.5**squarings
    blocks = 1 + sum(radius * scale > limit for limit in _TAYLOR_RADIUS[:-1])

    def block(index: int) -> Array:
        degrees = range(4 * index + 1, 4 * index + 5)
        return np.tensordot([scale**d / math.factorial(d) for d in degrees], powers, 1)

    result = block(blocks - 1)
    for index in reversed(range(blocks - 1)):
        result = result @ powers[3]
        result += block(index)
    add_to_diagonal(result, 1.0)
    for _ in range(squarings):
        result = result @ result
    return result


# The radius at which the first term left out of a sum of degree 4, 8, 12, 16 is at rounding level.
_TAYLOR_RADIUS = [(EPS / 4 * math.factorial(m + 1)) ** (1 / (m + 1)) for m in (4, 8, 12, 16)]
