import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from symbench.spectra.arpack import arpack_pairs
from tests import dense

N = 170  # Large enough to be iterated on.
SPECTRA = {
    "distinct": np.arange(1.0, N + 1),
    "repeated": np.r_[2, 2, 2, 2, 2, 2, np.arange(3.0, N - 3)],
    "null": np.r_[0, 0, np.arange(3.0, N + 1)],
    "all null": np.r_[np.zeros(5), np.arange(5.0, N)],
    "clustered": 1 + 1e-4 * np.arange(N),
    "identity": np.ones(N),
    "ill-conditioned": np.logspace(-11, 0, N),
}


def assert_pairs(A, d, X, exact, tolerance):
    np.testing.assert_allclose(d, exact, rtol=0, atol=tolerance)
    np.testing.assert_allclose(X.T @ (A @ X), np.diag(np.tile(d, 2)), atol=10 * tolerance)
    assert sb.feasibility(X) < 1e-9


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("exact", SPECTRA.values(), ids=SPECTRA)
def test_known_spectra(rng, exact, form):
    A = dense.with_spectrum(rng, exact)
    d, X = sb.symplectic_eigh(form(A), 4)
    assert_pairs(A, d, X, exact[:4], 1e-14 * exact[-1] * 5)
    Jn, Jk = dense.Js(X)
    assert np.linalg.norm(A @ X + Jn @ X @ Jk * np.tile(d, 2)) < 1e-9 * exact[-1]


def chain(n, grounding=0.0):
    springs = sparse.diags_array([-1.0, 2 + grounding, -1], offsets=[-1, 0, 1], shape=(n, n))
    exact = np.sqrt(grounding + 4 * np.sin(np.arange(1, 4) * np.pi / (2 * n + 2)) ** 2)
    return sparse.block_diag([springs, sparse.eye_array(n)], format="csr"), exact


@pytest.mark.parametrize("grounding", [0.0, 1.0])
def test_sparse_banded_with_spread_or_clustered_values(grounding):
    A, exact = chain(3000, grounding)
    assert_pairs(A, *sb.symplectic_eigh(A, 3), exact, 1e-12)


@pytest.mark.long
def test_a_graded_matrix_keeps_relative_accuracy(rng):
    exact = np.logspace(0, 12, N)
    rotation = np.linalg.qr(np.eye(N) + 1e-7 * rng.standard_normal((N, N)))[0]
    A = np.kron(np.eye(2), rotation * exact @ rotation.T)
    np.testing.assert_allclose(sb.symplectic_eigh(A, 3)[0], exact[:3], rtol=1e-11)


def test_a_large_operator_with_and_without_a_weight():
    exact = np.r_[1, 2, 3, np.linspace(5, 50, 1497)]
    A = sparse.diags_array(np.r_[2 * exact, exact / 2])
    assert_pairs(A, *sb.symplectic_eigh(aslinearoperator(A), 3), exact[:3], 1e-12)
    A, exact = chain(1500)
    assert_pairs(A, *sb.symplectic_eigh(aslinearoperator(A), 3, weight=A), exact, 1e-12)
    with pytest.raises(sb.ConvergenceError, match="did not converge in 5 iterations"):
        sb.symplectic_eigh(aslinearoperator(A), 3, max_iterations=5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_interleaved_ordering(rng, form):
    P = dense.shuffle(N)
    A = P @ dense.with_spectrum(rng, SPECTRA["distinct"]) @ P.T
    X = sb.symplectic_eigh(form(A), 2, ordering="interleaved")[1]
    np.testing.assert_allclose(X.T @ A @ X, np.diag([1, 1, 2, 2]), atol=1e-11)
    found = X.T @ np.kron(np.eye(N), dense.J(1)) @ X
    np.testing.assert_allclose(found, np.kron(np.eye(2), dense.J(1)), atol=1e-11)


@pytest.mark.parametrize("form", [lambda A: A.toarray(), sparse.csr_array, aslinearoperator])
def test_refusals(form):
    diagonal = np.linspace(1, 5, 2100)
    lopsided = sparse.diags_array([diagonal, np.full(2099, 0.1)], offsets=[0, 1])
    with pytest.raises(ValueError, match="must be symmetric"):
        sb.symplectic_eigh(form(lopsided), 2)
    diagonal[7] = -0.5
    with pytest.raises(ValueError, match=r"indefinite: it has an eigenvalue of about -0\.\d"):
        sb.symplectic_eigh(form(sparse.diags_array(diagonal)), 2)
    diagonal[7] = 0
    with pytest.raises(ValueError, match="null space is not symplectic"):
        sb.symplectic_eigh(form(sparse.diags_array(diagonal)), 2)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("name", ["distinct", "null"])
def test_arpack_baseline(rng, form, name):
    A = dense.with_spectrum(rng, SPECTRA[name])
    assert_pairs(A, *arpack_pairs(form(A), 4), SPECTRA[name][:4], 1e-11)
