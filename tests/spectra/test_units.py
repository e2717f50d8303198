"""Every route gives the same answer at any scale and in any units."""

import numpy as np
import pytest
from scipy import sparse

import symbench as sb
from tests import dense
from tests.spectra import known

SEEDS = range(2)
LOWEST = {
    "distinct": [1, 2, 3, 4, 5, 6],
    "doubles": [1, 2, 2, 3, 3, 4, 4],
    "many copies": [1] * 9 + [2] * 3,
    "nearly copies": [1, 1 + 1e-12, 1 + 1e-9, 1 + 1e-7, 1 + 1e-5, 2],
    "zero pairs": [0, 0, 1, 2, 2, 3],
    "wide": [1e-9, 1e-6, 1e-3, 1e-3, 1, 2],
}


@pytest.fixture(params=SEEDS)
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture(params=known.ROUTES)
def route(request):
    return known.ROUTES[request.param]


def spectrum(lowest, n):
    return np.r_[lowest, np.linspace(8, 30, n - len(lowest))]


def assert_pairs(A, solve, rng, exact, **options):
    """Solve in other units, and judge the pairs back in the units of A."""
    changed, scale, units = known.in_units(rng, A)
    d, X = solve(changed, len(exact), **options)
    d, X = d / scale, units[:, None] * X
    np.testing.assert_allclose(d, exact, rtol=1e-9, atol=1e-13)
    sizes = np.outer(*[np.linalg.norm(X, axis=0)] * 2)
    assert np.abs((X.T @ (A @ X) - np.diag(np.tile(d, 2))) / sizes).max() < 1e-9
    q, p = np.vsplit(X, 2)
    assert np.abs((q.T @ p - p.T @ q - dense.J(len(d))) / sizes).max() < 1e-9


@pytest.mark.parametrize("lowest", LOWEST.values(), ids=LOWEST)
def test_known_spectra(rng, route, lowest):
    n, full, solve = route
    A = known.matrix(rng, spectrum(lowest, n), full=full)
    assert_pairs(A, solve, rng, lowest[: rng.integers(len(lowest) - 2, len(lowest) + 1)])


@pytest.mark.long
@pytest.mark.parametrize("free, zeros", [(1, 0), (2, 0), (3, 2), (6, 1)])
def test_free_modes_are_counted_and_refused_or_skipped(rng, route, free, zeros):
    n, full, solve = route
    A = known.matrix(rng, spectrum([1] * free + [0] * zeros + [1, 2, 2], n), free, full)
    with pytest.raises(sb.InputError, match=rf'has {free} zero mode.*zero_modes="skip"'):
        solve(known.in_units(rng, A)[0], 1)
    assert_pairs(A, solve, rng, [1, 2, 2], zero_modes="skip")


def test_a_slightly_indefinite_matrix_is_refused(rng, route):
    n, full, solve = route
    A = known.matrix(rng, spectrum([-1e-6, 1], n), full=full)
    solve = known.as_operator if solve is known.with_weight else solve
    with pytest.raises(sb.InputError, match="indefinite"):
        solve(known.in_units(rng, A)[0], 2)


def test_a_slightly_asymmetric_matrix_is_refused(rng, route):
    n, full, solve = route
    A = sparse.lil_array(known.matrix(rng, spectrum([], n), full=full))
    A[3, 5] += 1e-4
    solve = known.as_operator if solve is known.with_weight else solve
    with pytest.raises(sb.InputError, match="must be symmetric"):
        solve(known.in_units(rng, A.toarray() if full else A.tocsr())[0], 2)


@pytest.mark.long
@pytest.mark.parametrize("decades", [6, 12, 20])
def test_a_graded_matrix_keeps_relative_accuracy(rng, route, decades):
    """Each frequency is set by one pair of coordinates, and the coupling is weak."""
    n, full, solve = route
    lowest = np.logspace(-decades, 0, 6)
    d = spectrum(lowest, n)
    # A rotation by an angle t between neighbours adds t²·d to the lower one's diagonal.
    angles = 0.5 * np.sqrt(d[:-1] / d[1:])
    i = np.arange(0, n, 2)
    sines = sparse.coo_array((np.sin(angles[i]), (i, i + 1)), shape=(n, n))
    R = sparse.diags_array(np.repeat(np.cos(angles[i]), 2)) + sines - sines.T
    A = sparse.block_diag([R.T @ sparse.diags_array(d) @ R] * 2, format="csr")
    changed, scale, _ = known.in_units(rng, A.toarray() if full else A)
    np.testing.assert_allclose(solve(changed, 6)[0] / scale, lowest, rtol=1e-10)
