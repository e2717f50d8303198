"""The paper's definitions with every matrix written out, to test against."""

import numpy as np
import scipy.linalg

SIZES = [(1, 1), (5, 1), (7, 3), (5, 4), (4, 4)]


def J(n):
    return np.kron([[0.0, 1], [-1, 0]], np.eye(n))


def Js(X):
    return J(X.shape[0] // 2), J(X.shape[1] // 2)


def defect(X):
    Jn, Jk = Js(X)
    return np.linalg.norm(X.T @ Jn @ X - Jk)


def random_symmetric(rng, size):
    M = rng.standard_normal((size, size))
    return (M + M.T) / 2


def random_point(rng, n, k):
    S = scipy.linalg.expm(J(n) @ random_symmetric(rng, 2 * n) / np.sqrt(2 * n))
    return np.ascontiguousarray(S[:, np.r_[:k, n : n + k]])


def random_tangent(rng, X):
    Z = random_symmetric(rng, len(X)) @ Js(X)[0] @ X
    return Z / np.linalg.norm(Z)


def tangent_defect(X, Z):
    M = X.T @ Js(X)[0] @ Z
    return np.linalg.norm(M - M.T)


def with_spectrum(rng, d):
    """A matrix whose symplectic eigenvalues are d."""
    S = random_point(rng, len(d), len(d))
    A = S.T * np.tile(d, 2) @ S
    return (A + A.T) / 2


def canonical_inner(X, Z1, Z2, rho):
    Jn, Jk = Js(X)
    frame = np.hstack([X @ Jk, Jn @ scipy.linalg.null_space(X.T)])
    C1, C2, width = np.linalg.solve(frame, Z1), np.linalg.solve(frame, Z2), X.shape[1]
    return np.vdot(C1[:width], C2[:width]) / rho + np.vdot(C1[width:], C2[width:])


def cayley(X, Z):
    Jn, Jk = Js(X)
    eye = np.eye(len(X))
    half = (eye - X @ Jk @ X.T @ Jn.T / 2) @ Z @ (X @ Jk).T
    SJ = (half + half.T) @ Jn
    return np.linalg.solve(eye - SJ / 2, (eye + SJ / 2) @ X)


def quasi_geodesic(X, Z):
    Jn, Jk = Js(X)
    JW, width = Jk @ X.T @ Jn @ Z, X.shape[1]
    big = scipy.linalg.expm(np.block([[-JW, Jk @ Z.T @ Jn @ Z], [np.eye(width), -JW]]))
    return np.hstack([X, Z]) @ big[:, :width] @ scipy.linalg.expm(JW)


def shuffle(k):
    return np.eye(2 * k)[:, np.r_[0 : 2 * k : 2, 1 : 2 * k : 2]]


def reference_matrix():
    i = np.arange(20)
    return 1 / (1 + abs(i[:, None] - i)) + np.diag(i + 1.0)


def right_invariant_inner(X, Z1, Z2):
    """The group's metric ⟨Ω₁, Ω₂⟩/2 on the shortest Hamiltonian Ω with ΩX = Z."""
    return np.vdot(shortest_generator(X, Z1), shortest_generator(X, Z2)) / 2


def shortest_generator(X, Z):
    size = len(X)
    units = np.eye(size * size).reshape(-1, size, size)
    basis = J(size // 2) @ (units + units.transpose(0, 2, 1)) / 2
    weights = np.linalg.lstsq((basis @ X).reshape(len(basis), -1).T, Z.ravel(), rcond=1e-12)[0]
    return np.tensordot(weights, basis, 1)


def geodesic(X, Z):
    omega = shortest_generator(X, Z)
    return scipy.linalg.expm(omega - omega.T) @ scipy.linalg.expm(omega.T) @ X
