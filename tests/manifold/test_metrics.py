import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from symbench.linalg.weight import Weight
from symbench.manifold.metrics import WeightedMetric
from tests import dense


def metric_and_definition(name, X, rng):
    if name == "euclidean":
        return sb.EuclideanMetric(X), np.vdot
    if isinstance(name, float):
        return sb.CanonicalMetric(X, name), lambda A, B: dense.canonical_inner(X, A, B, name)
    W = dense.with_spectrum(rng, np.arange(1.0, len(X) // 2 + 1))
    forms = {
        "dense": W,
        "sparse": sparse.csr_array(W),
        "operator": aslinearoperator(np.linalg.inv(W)),
        "function": lambda Y: np.linalg.solve(W, Y),
    }
    return WeightedMetric(X, Weight(forms[name])), lambda A, B: np.vdot(A, W @ B)


@pytest.mark.parametrize("name", ["euclidean", 0.5, 3.0, "dense", "sparse", "operator", "function"])
@pytest.mark.parametrize("n, k", dense.SIZES)
def test_against_the_definition(rng, name, n, k):
    X = dense.random_point(rng, n, k)
    metric, inner = metric_and_definition(name, X, rng)
    Y = rng.standard_normal(X.shape)
    gradient, tangent, normal = metric.gradient(Y), metric.project(Y), metric.normal(Y)
    assert dense.tangent_defect(X, gradient) < 1e-11
    assert dense.tangent_defect(X, tangent) < 1e-11
    np.testing.assert_allclose(tangent + normal, Y, atol=1e-13)
    for _ in range(3):
        Z = dense.random_tangent(rng, X)
        assert metric.inner(Z, tangent) == pytest.approx(inner(Z, tangent), abs=1e-9)
        assert inner(gradient, Z) == pytest.approx(np.vdot(Y, Z), abs=1e-11)
        assert inner(normal, Z) == pytest.approx(0, abs=1e-11)

    omega = rng.standard_normal((2 * k, 2 * k))
    omega -= omega.T
    np.testing.assert_allclose(metric.multiplier(dense.J(n) @ X @ omega), omega, atol=1e-10)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_an_indefinite_weight_is_refused(form):
    with pytest.raises(ValueError, match="positive definite"):
        Weight(form(np.array([[1.0, 2], [2, 1]])))
