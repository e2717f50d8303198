import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symbench as sb
from tests import dense

METHODS = ["cotangent-lift", "complex-svd", "svd-like", "CayleyC", "SRE", "SRW"]
RNG = np.random.default_rng(0)
SNAPSHOTS = {
    "diagonal": np.diag([1.0, 10, 100, 1, 10, 100]),
    "rank-deficient": RNG.standard_normal((20, 5)) @ RNG.standard_normal((5, 30)),
    "zero columns": RNG.standard_normal((12, 8)) * [1, 0, 1, 1, 0, 1, 1, 0],
    "no momentum": np.vstack([RNG.standard_normal((8, 5)), np.zeros((8, 5))]),
    "graded": RNG.standard_normal((16, 8)) * 1e-2 ** np.arange(8),
}


def residual(A, U):
    Jn, Jk = dense.Js(U)
    return np.linalg.norm(A - U @ Jk.T @ U.T @ Jn @ A) ** 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("A", SNAPSHOTS.values(), ids=SNAPSHOTS)
@pytest.mark.parametrize("k", [1, 3])
def test_every_basis_is_symplectic(A, method, k):
    options = {"max_iterations": 40} if method[0].isupper() else {}
    U = sb.symplectic_basis(A, k, method, **options)
    assert U.shape == (len(A), 2 * k)
    assert dense.defect(U) < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_the_strongest_pair_is_picked(method):
    U = sb.symplectic_basis(SNAPSHOTS["diagonal"], 1, method)
    assert residual(SNAPSHOTS["diagonal"], U) == pytest.approx(202)


@given(st.integers(1, 9), st.integers(0, 999))
def test_svd_like_holds_r_snapshots_in_half_as_many_pairs(rank, seed):
    A = np.random.default_rng(seed).standard_normal((14, rank))
    assert residual(A, sb.symplectic_basis(A, (rank + 1) // 2, "svd-like")) < 1e-18


def test_svd_like_gives_a_heavy_lone_direction_a_partner():
    A = np.eye(8)[:, [0, 1, 5]] * [50, 2, 2]
    assert residual(A, sb.symplectic_basis(A, 1, "svd-like")) == pytest.approx(8)


@pytest.mark.parametrize("solver", ["bb", "cg", "lbfgs", "trust-region"])
def test_optimisation_improves_on_the_cotangent_lift(solver):
    A = SNAPSHOTS["rank-deficient"]
    U = sb.symplectic_basis(A, 2, "SRE", solver=solver, max_iterations=50)
    assert residual(A, U) < 0.9 * residual(A, sb.symplectic_basis(A, 2))


@pytest.mark.parametrize("decay", [1.0, 0.5, 0.05])
def test_the_cost_is_accurate_however_small(rng, decay):
    A = rng.standard_normal((40, 30)) * decay ** np.arange(30)
    U = sb.symplectic_basis(A, 3, "svd-like")
    assert sb.ProjectionCost(A).value(U) == pytest.approx(residual(A, U), rel=1e-7, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("A", [np.zeros((12, 3)), np.outer(np.arange(12), [1, 2, 3])])
def test_too_many_modes(method, A):
    with pytest.raises(ValueError, match=r"hold only [012] modes.*k = 4"):
        sb.symplectic_basis(A, 4, method)


def graded_snapshots(rng, n, count, last):
    """q + ip has singular values that fall to ``last`` over the first 12, and on at that rate."""
    left, right = (
        np.linalg.qr(rng.standard_normal((rows, min(n, count), 2)) @ [1, 1j])[0]
        for rows in (n, count)
    )
    sizes = last ** (np.arange(min(n, count)) / 11)
    C = left * sizes @ right.conj().T
    return np.vstack([C.real, C.imag]), sizes


def projection_error(A, U):
    n, k = len(U) // 2, U.shape[1] // 2
    return np.linalg.norm(A + U @ (dense.J(k) @ (U.T @ np.vstack([A[n:], -A[:n]]))))


@pytest.mark.parametrize("n, count", [(1500, 30), (50, 40), (25, 90)])
@pytest.mark.parametrize("last", [1e-1, 2e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_direct_bases_are_optimal_at_any_depth_shape_and_scale(rng, n, count, last, scale):
    A, sizes = graded_snapshots(rng, n, count, last)
    side_by_side = np.linalg.svd(np.hstack([A[:n], A[n:]]), compute_uv=False)
    for method, values in {"complex-svd": sizes, "cotangent-lift": side_by_side}.items():
        U = sb.symplectic_basis(np.asfortranarray(scale * A), 12, method)
        assert sb.feasibility(U) < 1e-13
        assert projection_error(A, U) == pytest.approx(np.linalg.norm(values[12:]), 1e-9, 2e-15)


@pytest.mark.parametrize("last", [1e-1, 1e-3, 1e-7, 1e-10])
def test_svd_like_does_not_see_rows_of_zeros(rng, last):
    """They make the snapshots tall, and so change the method."""
    A = graded_snapshots(rng, 40, 30, last)[0]
    A[:40] *= 3
    tall = np.zeros((2000, 30))
    tall[:40], tall[1000:1040] = A[:40], A[40:]
    U = sb.symplectic_basis(tall, 12, "svd-like")
    expected = projection_error(A, sb.symplectic_basis(A, 12, "svd-like"))
    assert projection_error(tall, U) == pytest.approx(expected, 1e-6, 1e-14)
    assert sb.feasibility(U) < 1e-11


@pytest.mark.parametrize("method", ["cotangent-lift", "complex-svd", "svd-like"])
@pytest.mark.parametrize("last", [1e-1, 1e-9])
def test_tall_snapshots_are_not_copied(rng, method, last):
    A = np.asfortranarray(rng.standard_normal((30_000, 80)) * np.r_[1, np.full(79, last)])
    tracemalloc.start()
    sb.symplectic_basis(A, 3, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 2
    for empty in (0 * A, A[:, :1]):
        with pytest.raises(sb.InputError, match="hold only"):
            sb.symplectic_basis(empty, 3, method)


@pytest.mark.parametrize("unit", [1e-6, 10, 1e3])
@pytest.mark.parametrize("n, rank", [(20, 6), (20, 5), (400, 6)])
def test_svd_like_holds_snapshots_whose_q_and_p_have_other_units(rng, n, rank, unit):
    A = rng.standard_normal((2 * n, rank)) @ rng.standard_normal((rank, 12))
    units = np.repeat([unit, 1 / unit], n)[:, None]
    U = sb.symplectic_basis(units * A, 3, "svd-like")
    assert projection_error(A, U / units) < 1e-10 * np.linalg.norm(A)
    assert sb.feasibility(U) < 1e-11


def test_svd_like_weighs_pairs_in_the_given_units():
    A = np.diag([1000.0, 900, 1e-3, 1])
    assert residual(A, sb.symplectic_basis(A, 1, "svd-like")) == pytest.approx(900**2 + 1)


def test_auto_takes_the_gauss_newton_metric_with_or_without_a_score():
    A = SNAPSHOTS["rank-deficient"]
    for options in ({}, {"score": lambda U: residual(A, U)}):
        bases = [
            sb.symplectic_basis(A, 2, name, max_iterations=5, **options)
            for name in ("auto", "CayleyG")
        ]
        assert np.array_equal(*bases)
