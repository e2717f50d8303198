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
