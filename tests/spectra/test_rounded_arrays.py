"""An array does not say how many digits its source had, so a refusal must suggest that cause."""

import numpy as np
import pytest
from scipy.linalg import expm

import symbench as sb


def tabulated(values, digits):
    H = np.random.default_rng(2).standard_normal((6, 6))
    S = expm(np.kron([[0, 1], [-1, 0]], np.eye(3)) @ (H + H.T) / 4)
    A = S * np.tile(values, 2) @ S.T
    return np.vectorize(lambda entry: float(f"{entry:.{digits - 1}e}"))((A + A.T) / 2)


@pytest.mark.parametrize("digits", [7, 10])
def test_mirror_entries_that_were_rounded_apart(digits):
    A = tabulated([1, 2, 3], digits)
    A[3, 5] += 10.0 ** (1 - digits)
    with pytest.raises(sb.InputError, match=r"about \d+ digits"):
        sb.williamson(A)


@pytest.mark.parametrize("digits", [7, 10])
def test_zeros_that_were_rounded_below_zero_and_the_remedy(digits):
    A = tabulated([2e-6, 3e-6, 0], digits)
    assert np.linalg.eigvalsh(A)[0] < 0
    with pytest.raises(sb.InputError, match=r"about \d+ digits.*zero_modes"):
        sb.williamson(A, zero_modes="skip")
    assert sb.williamson(A, zero_modes=2)[0] == pytest.approx([2e-6, 3e-6], rel=1e-4)


def test_a_matrix_that_is_plainly_indefinite_is_not_blamed_on_digits():
    with pytest.raises(sb.InputError) as raised:
        sb.williamson(tabulated([1, 2, -1], 10))
    assert "digits" not in str(raised.value)
