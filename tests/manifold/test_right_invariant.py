import tracemalloc

import numpy as np
import pytest

import symbench as sb
from symbench.manifold.points import generic_point, onto_manifold
from symbench.manifold.right_invariant import RightInvariantMetric
from tests import dense

SIZES = [*dense.SIZES, (9, 2)]


@pytest.mark.parametrize("n, k", SIZES)
def test_the_metric_against_its_definition(rng, n, k):
    X = dense.random_point(rng, n, k)
    metric, G = RightInvariantMetric(X), rng.standard_normal(X.shape)
    Z, W = dense.random_tangent(rng, X), dense.random_tangent(rng, X)
    assert metric.inner(Z, W) == pytest.approx(dense.right_invariant_inner(X, Z, W))
    gradient = metric.gradient(G)
    assert dense.tangent_defect(X, gradient) < 1e-11
    assert dense.right_invariant_inner(X, gradient, Z) == pytest.approx(np.vdot(G, Z))
    np.testing.assert_allclose(metric.project(Z), Z, atol=1e-13)
    assert metric.inner(metric.normal(G), W) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("n, k", SIZES)
def test_the_geodesic_against_its_definition(rng, n, k):
    X = dense.random_point(rng, n, k)
    Z = dense.random_tangent(rng, X)
    np.testing.assert_allclose(sb.retract(X, Z, "geodesic"), dense.geodesic(X, Z), atol=1e-12)
    assert dense.defect(sb.retract(X, Z, "Exp")) < 1e-12

    def speed(t, h=1e-5):
        here, ahead, behind = (sb.retract(X, s * Z, "Exp") for s in (t, t + h, t - h))
        return RightInvariantMetric(here).inner(*[(ahead - behind) / (2 * h)] * 2)

    assert speed(0.8) == pytest.approx(speed(0), rel=1e-7)


def test_the_geodesic_forms_nothing_square(rng):
    X = generic_point(5000, 2, 0)
    Z = RightInvariantMetric(X).gradient(rng.standard_normal(X.shape) / 100)
    tracemalloc.start()
    moved = sb.retract(X, Z, "Exp")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * X.nbytes
    assert sb.feasibility(moved) < 1e-12


@pytest.mark.parametrize("solver", ["bb", "cg", "lbfgs", "trust-region"])
@pytest.mark.parametrize("scheme", ["CayleyR", "QGeoR", "SRR", "ExpR", "ExpE"])
def test_every_solver_finds_the_minimum(scheme, solver):
    cost, start = sb.TraceCost(dense.reference_matrix()), sb.identity_point(10, 2)
    result = sb.minimize(cost, start, scheme=scheme, solver=solver)
    assert result.status == "converged"
    assert result.cost == pytest.approx(2 * (4.576779235879 + 6.088224759630), abs=1e-10)


@pytest.mark.parametrize("shrinking", [[0.9, 0.5], [0.02, 3], [1, 1]])
def test_a_shrunk_point_goes_back_exactly(rng, shrinking):
    X, Q = dense.random_point(rng, 6, 2), generic_point(2, 2, 0)
    np.testing.assert_allclose(onto_manifold(X * np.tile(shrinking, 2) @ Q), X @ Q, atol=1e-10)
