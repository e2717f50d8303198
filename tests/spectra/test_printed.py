"""Matrices whose files hold few digits."""

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import symbench as sb
from tests.spectra.elements import beam, frequencies, truss


@pytest.fixture
def printed(tmp_path):
    def write_and_read(A, form):
        if sparse.issparse(A):
            scipy.io.mmwrite(tmp_path / "A.mtx", A, precision=form)
        else:
            np.savetxt(tmp_path / "A.mtx", A, fmt=form)
        return sb.read_matrix(tmp_path / "A.mtx")

    return write_and_read


def lowest(M, K, zero_modes="skip"):
    return sb.symplectic_eigh(sb.GyroscopicMatrix(M, K), 3, zero_modes=zero_modes)[0]


@pytest.mark.parametrize("form", ["%.7e", "%.8e", "%.10g", "%.11E", "%.13e", "%.14e", "%.5f"])
@pytest.mark.parametrize("length", [0.05, 1.3, 40])
def test_a_free_beam_has_its_bending_frequencies(printed, form, length):
    M, K = beam(12, length)
    expected = frequencies(M, K, 3, zeros=2)
    assert lowest(M, printed(K, form)) == pytest.approx(expected, rel=1e-4)
    assert lowest(M, np.array(printed(K, form)), 2) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("digits, scale", [(6, 1e-9), (9, 1), (12, 3e11)])
def test_a_free_solid_too_large_to_decompose_whole(printed, rng, digits, scale):
    K = truss(5, rng, scale)
    M = sparse.diags_array(rng.uniform(1, 2, K.shape[0]))
    expected = pytest.approx(frequencies(M, K, 3, zeros=6), rel=10.0 ** (3 - digits))
    assert lowest(M, printed(K, digits)) == expected
    assert lowest(M, printed(K, digits).copy(), 6) == expected
    with pytest.raises(sb.InputError, match="6 zero modes"):
        lowest(M, printed(K, digits), "keep")


def test_soft_modes_are_not_guessed_to_be_zero(printed):
    M, K = beam(120, clamped=True)
    with pytest.raises(sb.InputError, match="too few digits"):
        lowest(M, printed(K, "%.8e"))
    assert lowest(M, printed(K, "%.11e")) == pytest.approx(frequencies(M, K, 3), rel=1e-3)
    rounded = printed(K, "%.8e")
    assert lowest(M, rounded, 0) == pytest.approx(frequencies(M, rounded, 3), rel=1e-6)


@pytest.mark.parametrize("number", [0, 1, 3, 7, -1, 2.5, True])
def test_a_wrong_number_of_zero_modes_is_refused(number):
    with pytest.raises(sb.InputError, match="zero_modes"):
        lowest(*beam(12), number)


@pytest.mark.parametrize("form", ["%d", "%.5e", "%.6f"])
def test_short_entries_are_exact(printed, form):
    K = 2 * np.eye(300) - np.eye(300, k=1) - np.eye(300, k=-1)
    assert not hasattr(printed(K, form), "rounding")


def test_only_parts_and_copies_remember_the_rounding(printed):
    K = printed(beam(2)[1], "%.8e")
    assert K.rounding == K[:2, :2].rounding == K.copy().rounding == 5e-9
    assert (type(K @ K), type(2 * K), type(K.sum())) == (np.ndarray, np.ndarray, np.float64)


def test_every_method_of_a_suite_heeds_the_digits(tmp_path):
    M, K = beam(12)
    np.savetxt(tmp_path / "K.txt", K, fmt="%.8e")
    problem = {"kind": "gyroscopic", "M": M, "K": str(tmp_path / "K.txt"), "k": 2}
    suite = {"problems": [problem | {"zero_modes": ["skip", 2]}]}
    suite["schemes"] = ["SRW", "arpack", "williamson", "symplectic-eigh"]
    runs = sb.run(suite, tmp_path / "out", workers=1, progress=False).runs
    np.testing.assert_allclose(list(runs["eigenvalues"]), [frequencies(M, K, 2, 2)] * 8, rtol=1e-5)
