"""Products with the Poisson matrix J = [[0, I], [−I, 0]], which is never formed."""

import numpy as np

from symbench.arrays import Array


def j_times(X: Array) -> Array:
    """JX."""
    n = len(X) // 2
    result = np.empty_like(X)
    result[:n] = X[n:]
    np.negative(X[:n], out=result[n:])
    return result


def times_j(X: Array) -> Array:
    """XJ."""
    k = X.shape[1] // 2
    result = np.empty_like(X)
    np.negative(X[:, k:], out=result[:, :k])
    result[:, k:] = X[:, :k]
    return result


def pairing(X: Array, Y: Array) -> Array:
    """XᵀJY."""
    n = len(X) // 2
    result = X[:n].T @ Y[n:]
    result -= X[n:].T @ Y[:n]
    return result


def gram(X: Array) -> Array:
    """XᵀJX, exactly skew, at half the cost of a general pairing."""
    n = len(X) // 2
    half = X[:n].T @ X[n:]
    return half - half.T


def coordinates(X: Array, Y: Array) -> Array:
    """X⁺Y."""
    return j_times(pairing(Y, X).T)


def minus_j_product(G: Array, X: Array, M: Array) -> Array:
    """G − JXM, without the temporary JX."""
    n = len(X) // 2
    result = np.empty(G.shape)
    np.matmul(X[n:], -M, out=result[:n])
    np.matmul(X[:n], M, out=result[n:])
    result += G
    return result


def feasibility(X: Array) -> float:
    """‖XᵀJX − J‖_F."""
    defect = gram(X)
    k = len(defect) // 2
    index = np.arange(k)
    defect[index, index + k] -= 1
    defect[index + k, index] += 1
    return float(np.linalg.norm(defect))


def identity_point(n: int, k: int) -> Array:
    """The first k columns of each half of the 2n×2n identity."""
    X = np.zeros((2 * n, 2 * k))
    index = np.arange(k)
    X[index, index] = X[n + index, k + index] = 1
    return X


def first_pairs(S: Array, k: int) -> Array:
    """The first k column pairs (j, m + j) of a matrix with 2m columns."""
    m = S.shape[1] // 2
    return np.hstack([S[:, :k], S[:, m : m + k]])
