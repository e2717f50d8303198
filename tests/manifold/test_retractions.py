import numpy as np
import pytest

import symbench as sb
from symbench.manifold.retractions import inverse_cayley
from tests import dense

DEFINITIONS = {
    "cayley": dense.cayley,
    "quasi-geodesic": dense.quasi_geodesic,
    "sr": lambda X, Z: sb.sr_decomposition(X + Z, "basic")[0],
}
pytestmark = pytest.mark.parametrize("n, k", [*dense.SIZES, (50, 20), (40, 40)])


@pytest.mark.parametrize("name", DEFINITIONS)
def test_axioms_and_definition(rng, name, n, k):
    X = dense.random_point(rng, n, k)
    Z, h = dense.random_tangent(rng, X), 1e-5
    np.testing.assert_allclose(sb.retract(X, 0 * Z, name), X, atol=1e-13)
    slope = (sb.retract(X, h * Z, name) - sb.retract(X, -h * Z, name)) / (2 * h)
    np.testing.assert_allclose(slope, Z, atol=1e-8)
    Y = sb.retract(X, 0.8 * Z, name)
    assert dense.defect(Y) < 1e-12
    np.testing.assert_allclose(Y, DEFINITIONS[name](X, 0.8 * Z), atol=1e-12)


def test_the_inverse_of_cayley_undoes_the_textbook_formula(rng, n, k):
    X = dense.random_point(rng, n, k)
    Z = 0.8 * dense.random_tangent(rng, X)
    np.testing.assert_allclose(inverse_cayley(X, dense.cayley(X, Z)), Z, atol=1e-11)


def test_cayley_neither_amplifies_nor_repairs_infeasibility(rng, n, k):
    X = dense.random_point(rng, n, k)
    Z = dense.random_tangent(rng, X)
    X += 1e-6 * rng.standard_normal(X.shape)
    assert sb.feasibility(sb.retract(X, Z, "cayley")) == pytest.approx(dense.defect(X), rel=1e-6)
    assert sb.feasibility(sb.retract(X, Z, "sr")) < 1e-13
