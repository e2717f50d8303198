import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symbench as sb
from tests import dense

METHODS = ["blocked", "modified", "basic"]


def assert_normalised(R):
    P = dense.shuffle(len(R) // 2)
    R = P @ R @ P.T
    diagonal = np.diag(R)
    assert not np.tril(R, -1).any()
    assert not np.diag(R, 1)[::2].any()
    assert (diagonal[::2] > 0).all()
    np.testing.assert_allclose(abs(diagonal[1::2]), diagonal[::2], rtol=1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n, k", dense.SIZES)
def test_the_unique_factors_are_recovered(rng, method, n, k):
    S, P = dense.random_point(rng, n, k), dense.shuffle(k)
    R = np.triu(rng.standard_normal((2 * k, 2 * k)), 1) / 2
    for j in range(0, 2 * k, 2):
        R[j : j + 2, j : j + 2] = rng.uniform(1, 2) * np.diag([1, (-1) ** (j // 2)])
    R = P.T @ R @ P
    found = sb.sr_decomposition(S @ R, method)
    np.testing.assert_allclose(found[0], S, atol=1e-11)
    np.testing.assert_allclose(found[1], R, atol=1e-11)


@given(st.integers(1, 20), st.integers(0, 10), st.integers(0, 999), st.sampled_from([-200, 0, 200]))
def test_random_matrices_of_any_scale(k, extra, seed, power):
    A = np.random.default_rng(seed).standard_normal((2 * (k + extra), 2 * k))
    S, R = sb.sr_decomposition(A * 10.0**power)
    R = R / 10.0**power
    assert_normalised(R)
    assert dense.defect(S) < 1e-14 * np.linalg.norm(S) ** 2
    assert np.linalg.norm(S @ R - A) < 1e-13 * np.linalg.norm(S) * np.linalg.norm(R)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 1e-12])
def test_feasibility_survives_nearly_dependent_columns(rng, gap):
    A = dense.random_point(rng, 10, 3)
    A[:, [2, 5]] = A[:, [0, 3]] + gap * A[:, [2, 5]]
    S, R = sb.sr_decomposition(A)
    assert dense.defect(S) < 1e-13
    np.testing.assert_allclose(S @ R, A, atol=1e-13)


def test_elementary_decomposition_by_hand():
    A = np.array([[2.0, 0], [1, 0], [0, -2], [0, 0]])
    S, R = sb.sr_decomposition(A, "elementary")
    np.testing.assert_array_equal(R, np.diag([2.0, -2]))
    np.testing.assert_array_equal(S, A / [2, -2])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("A", [np.eye(4)[:, :2], np.zeros((4, 4)), np.eye(4)[:, [0, 0, 2, 2]]])
def test_a_breakdown_is_named(method, A):
    with pytest.raises(sb.SRBreakdownError, match="no SR decomposition"):
        sb.sr_decomposition(A, method)


@pytest.mark.parametrize(
    "A, method, message",
    [
        (np.ones((3, 2)), "blocked", "odd shape 3×2"),
        (np.ones((2, 4)), "blocked", "k = 2 and n = 1"),
        (np.eye(2) * 1j, "blocked", "complex"),
        (np.full((2, 2), np.nan), "blocked", "finite"),
        (np.eye(4), "elementary", "2 columns"),
        (np.eye(2), "modifed", "Did you mean 'modified'"),
    ],
)
def test_bad_input(A, method, message):
    with pytest.raises(ValueError, match=message):
        sb.sr_decomposition(A, method)


@pytest.mark.parametrize("imbalance", [10, 1e4])
def test_unequal_columns_need_no_gram_schmidt(rng, imbalance, monkeypatch):
    monkeypatch.setattr("symbench.manifold.sr._gram_schmidt", None)
    X = sb.identity_point(30, 3) + 0.01 * rng.standard_normal((60, 6))
    S, _ = sb.sr_decomposition(X * np.repeat([imbalance, 1 / imbalance], 3))
    lengths = np.linalg.norm(S, axis=0)
    defect = S.T @ dense.J(30) @ S - dense.J(3)
    assert abs(defect / np.outer(lengths, lengths)).max() < 2e-15


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exponent", [-60, 8, 17, 100])
def test_the_units_of_q_and_p_change_nothing(rng, method, exponent):
    A = rng.standard_normal((12, 6))
    d = 10.0 ** (exponent * rng.uniform(0.2, 1, 6))
    units = np.concatenate([d, 1 / d])[:, None]
    (S, R), (scaled_S, scaled_R) = (sb.sr_decomposition(B, method) for B in (A, units * A))
    np.testing.assert_allclose(scaled_S / units, S, atol=1e-9)
    np.testing.assert_allclose(scaled_R, R, atol=1e-9)
    A[:, 3] = 3 * A[:, 0]  # The first pair now spans no area.
    with pytest.raises(sb.SRBreakdownError):
        sb.sr_decomposition(units * A, method)


@pytest.mark.parametrize("scheme", ["SRW", "auto"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_a_solve_is_the_same_in_any_units(scheme, unit):
    A, units = dense.reference_matrix(), np.repeat([unit, 1 / unit], 10)[:, None]
    cost, start = sb.TraceCost(A / units / units.T), units * sb.identity_point(10, 2)
    result = sb.minimize(cost, start, scheme=scheme)
    assert result.cost == pytest.approx(2 * sb.williamson(A)[0][:2].sum(), rel=1e-9)
    with pytest.raises(sb.InputError, match="symplectic"):
        sb.minimize(cost, 1.01 * start, scheme=scheme)
