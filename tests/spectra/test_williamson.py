import numpy as np
import pytest

import symbench as sb
from tests import dense

SPECTRA = {
    "one": [2.5],
    "distinct": [1, 2, 3, 4.5],
    "repeated": [1, 1, 1, 2, 2, 7],
    "null": [0, 0, 3, 4, 5],
    "zero": [0, 0],
    "wide": np.logspace(-10, 0, 11),
}


@pytest.mark.parametrize("exact", SPECTRA.values(), ids=SPECTRA)
@pytest.mark.parametrize("seed", range(4))
def test_known_spectra(exact, seed):
    A = dense.with_spectrum(np.random.default_rng(seed), exact)
    d, S = sb.williamson(A)
    np.testing.assert_allclose(d, exact, atol=1e-13)
    np.testing.assert_allclose(S.T @ A @ S, np.diag(np.tile(d, 2)), atol=1e-11)
    assert dense.defect(S) < 1e-10


@pytest.mark.long
def test_a_graded_matrix_keeps_relative_accuracy(rng):
    exact = np.logspace(0, 1, 6)
    scale = np.logspace(-3, 3, 6)
    D = np.diag(np.r_[scale, 1 / scale])
    A = D @ dense.with_spectrum(rng, exact) @ D
    assert np.linalg.cond(A) > 1e11
    np.testing.assert_allclose(sb.williamson(A)[0], exact, rtol=1e-12)


def test_reference_eigenvalues():
    d = sb.williamson(dense.reference_matrix())[0]
    np.testing.assert_allclose(d[:2], [4.576779235879, 6.088224759630], atol=1e-11)


def test_interleaved_ordering(rng):
    P = dense.shuffle(3)
    A = P @ dense.with_spectrum(rng, [1, 2, 3]) @ P.T
    d, S = sb.williamson(A, ordering="interleaved")
    form = np.kron(np.eye(3), dense.J(1))
    np.testing.assert_allclose(S.T @ A @ S, np.diag([1, 1, 2, 2, 3, 3]), atol=1e-12)
    np.testing.assert_allclose(S.T @ form @ S, form, atol=1e-12)
    np.testing.assert_allclose(d, [1, 2, 3])


@pytest.mark.parametrize(
    "A, message",
    [
        (np.diag([1.0, 2, -0.25, 1]), r"indefinite.*-0\.25"),
        (np.array([[1.0, 0.1], [0, 1]]), "symmetric.*0.1 of"),
        (np.diag([1.0, 0]), "null space is not symplectic"),
        (np.diag([0.0, 0, 1, 1]), "null space is not symplectic"),
        (np.eye(3), "odd"),
    ],
)
def test_refusals(A, message):
    with pytest.raises(ValueError, match=message):
        sb.williamson(A)
