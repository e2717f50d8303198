import pickle

import cloudpickle
import numpy as np
import pytest

import symbench as sb
from tests import dense

A, START = dense.reference_matrix(), sb.identity_point(10, 2)


@pytest.fixture(params=["jax", "autograd", "torch"])
def backend(request):
    if request.param == "torch":
        pytest.importorskip("torch")
    return request.param


def quartic(backend):
    B = __import__("torch").tensor(A) if backend == "torch" else A
    return sb.autodiff(lambda X: (X * (B @ X)).sum() + (X**4).sum(), backend)


def test_derivatives_to_double_precision(rng, backend):
    cost = pickle.loads(cloudpickle.dumps(quartic(backend)))
    X, Z = rng.standard_normal((2, *START.shape))
    value, G = cost(X)
    assert value == pytest.approx(np.vdot(X, A @ X) + (X**4).sum(), rel=1e-14)
    np.testing.assert_allclose(G, 2 * A @ X + 4 * X**3, rtol=1e-12)
    np.testing.assert_allclose(cost.hessian(X)(Z), 2 * A @ Z + 12 * X**2 * Z, rtol=1e-12)


def test_it_passes_the_check_and_is_minimised(backend):
    assert set(sb.check(quartic(backend), START)["result"]) == {"ok"}
    assert sb.minimize(quartic(backend), START, solver="trust-region").status == "converged"


def test_a_branch_on_the_point_and_a_bad_result(backend):
    branching = sb.autodiff(lambda X: (X**2).sum() if X[0, 0] > 0 else X.sum(), backend)
    np.testing.assert_array_equal(branching(START)[1], 2 * START)
    with pytest.raises(sb.InputError, match=r"one real number, got shape \(20, 4\)"):
        sb.autodiff(lambda X: 2 * X, backend)(START)


def test_jax_keeps_its_own_default_and_warns_of_rounded_data():
    import jax.numpy as jnp

    rounded = jnp.asarray(A.copy())
    with pytest.warns(sb.SymbenchWarning, match="single precision"):
        sb.autodiff(lambda X: (X * (rounded @ X)).sum())(START)
    assert jnp.ones(1).dtype == np.float32


def test_a_wrong_gradient_of_a_bare_cost_is_found():
    table = sb.check(lambda X: ((X**4).sum(), 3 * X**3), START)
    assert table[["check", "result"]].to_numpy().tolist() == [
        ["the gradient matches finite differences", "wrong"]
    ]


def test_data_that_jax_has_rounded_for_other_code_keep_their_digits(rng):
    import jax

    B, X = rng.standard_normal((20, 20)), rng.standard_normal(START.shape)
    single = jax.jit(lambda X: (X * (B @ X)).sum())
    single(X)
    value = sb.autodiff(lambda X: (X * (B @ X)).sum())(X)[0]
    assert value == pytest.approx(np.vdot(X, B @ X), rel=1e-13)
