"""Work on long, thin matrices, by panels of rows that stay in the cache.

Several products then share one pass over the memory, and each is small enough for some kernels to
skip their packing (see ``blas``). Other matrices are taken whole.
"""

import math
from collections.abc import Sequence

import numpy as np

from symbench.arrays import Array
from symbench.linalg import blas
from symbench.linalg.products import dot

_PANEL_ENTRIES = 40_000
"""Three or four panels of this size fit in a level-2 cache."""
_LONG = 12_000
"""With fewer entries, the loop over the panels costs more than it saves."""
_WIDEST = 48
"""Wider products do enough arithmetic to pay for their packing."""
_FOLD = 64
"""Rows that are laid end to end, so that NumPy's inner loop is long."""


def is_long(X: Array) -> bool:
    return X.size >= _LONG and X.shape[1] <= _WIDEST


def panels_of(X: Array) -> list[slice]:
    most = min(_PANEL_ENTRIES // X.shape[1], blas.SMALL_PRODUCT // X.shape[1] ** 2)
    height = math.ceil(len(X) / math.ceil(len(X) / most))
    return [slice(first, first + height) for first in range(0, len(X), height)]


def inner_products(*pairs: tuple[Array, Array]) -> Sequence[Array]:
    """XᵀY for each pair (X, Y). All have the same number of rows."""
    if not is_long(pairs[0][0]):
        return [X.T @ Y for X, Y in pairs]
    sums = [np.zeros((X.shape[1], Y.shape[1])) for X, Y in pairs]
    for rows in panels_of(pairs[0][0]):
        for total, (X, Y) in zip(sums, pairs, strict=True):
            total += _panel_product(X[rows], Y[rows], is_square=X is Y)
    return sums


def _panel_product(X: Array, Y: Array, is_square: bool) -> Array:
    # For XᵀX NumPy calls a symmetric routine. It saves half the arithmetic, but always packs.
    return X.T @ (Y.copy() if is_square and blas.HAS_SMALL_PRODUCTS else Y)


def combine(out: Array, terms: Sequence[tuple[Array, Array]], plus: Array | None = None) -> Array:
    """Fill ``out`` with the sum of XM over the terms (X, M), and ``plus``."""
    if is_long(out):
        for rows in panels_of(out):
            fill(out[rows], [(X[rows], M) for X, M in terms], plus if plus is None else plus[rows])
    else:
        fill(out, terms, plus)
    return out


def fill(out: Array, terms: Sequence[tuple[Array, Array]], plus: Array | None) -> None:
    """:func:`combine` for one panel."""
    np.matmul(*terms[0], out=out)
    for X, M in terms[1:]:
        out += X @ M
    if plus is not None:
        out += plus


def moved(X: Array, Z: Array, t: float) -> Array:
    """X + tZ, in one pass."""
    if t == 1:
        return X + Z
    result = np.empty(X.shape)
    for rows in panels_of(X):
        np.multiply(Z[rows], t, out=result[rows])
        result[rows] += X[rows]
    return result


def column_squares(X: Array) -> Array:
    """The squared length of each column."""
    if not (is_long(X) and X.flags.c_contiguous):
        return np.einsum("ij,ij->j", X, X)
    whole = len(X) - len(X) % _FOLD
    folded, rest = X[:whole].reshape(-1, _FOLD * X.shape[1]), X[whole:]
    squares = np.einsum("ij,ij->j", folded, folded).reshape(_FOLD, -1).sum(axis=0)
    return squares + np.einsum("ij,ij->j", rest, rest)


def secant_products(X1: Array, X0: Array, G1: Array, G0: Array) -> tuple[float, float, float]:
    """⟨W, W⟩, ⟨W, Y⟩ and ⟨Y, Y⟩ for W = X₁ − X₀ and Y = G₁ − G₀."""
    if X0.size <= _PANEL_ENTRIES:
        W, Y = (X1 - X0).ravel(), (G1 - G0).ravel()
        return float(W.dot(W)), float(W.dot(Y)), float(Y.dot(Y))
    height = max(1, _PANEL_ENTRIES // 2 // X0.shape[1])
    ww = wy = yy = 0.0
    for first in range(0, len(X0), height):
        rows = slice(first, first + height)
        W, Y = X1[rows] - X0[rows], G1[rows] - G0[rows]
        ww, wy, yy = ww + dot(W, W), wy + dot(W, Y), yy + dot(Y, Y)
    return ww, wy, yy
