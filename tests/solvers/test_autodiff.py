import pickle
import warnings
from types import SimpleNamespace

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


def test_a_wrong_gradient_of_a_bare_cost_is_found():
    table = sb.check(lambda X: ((X**4).sum(), 3 * X**3), START)
    assert table[["check", "result"]].to_numpy().tolist() == [
        ["the gradient matches finite differences", "wrong"]
    ]


def test_a_mask_that_cannot_be_compiled(backend):
    cost = sb.autodiff(lambda X: (X[X > 0] ** 3).sum(), backend)
    np.testing.assert_array_equal(cost(START - 0.5)[1], 0.75 * START)
    np.testing.assert_array_equal(cost.hessian(START - 0.5)(START), 3 * START)


def test_a_function_may_edit_its_argument(backend):
    def shifted(X):
        X -= 1
        return (X**2).sum()

    X = START.copy()
    np.testing.assert_array_equal(sb.autodiff(shifted, backend)(X)[1], 2 * (START - 1))
    np.testing.assert_array_equal(X, START)


@pytest.fixture
def jax():
    """JAX as a program finds it, in 32-bit mode."""
    import jax

    jax.config.update("jax_enable_x64", False)
    jax.clear_caches()
    return jax


def test_a_jitted_function_works_before_and_after_a_solve(jax, rng):
    B, X = A / 3, rng.standard_normal(START.shape)
    f = jax.jit(lambda X: (X * (B @ X)).sum())
    f(X)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(sb.autodiff(f)(X)[1], 2 * B @ X, rtol=0, atol=1e-13)
        result = sb.minimize(sb.autodiff(f), START)
    assert f(result.point) == pytest.approx(result.cost, rel=1e-14)


def test_jax_is_refused_where_doubles_are_forbidden(jax):
    with jax.enable_x64(False), pytest.raises(sb.InputError, match="double precision"):
        sb.autodiff(lambda X: X.sum())


def test_single_precision_in_jax_is_found(jax):
    B = jax.numpy.asarray(A / 3)
    holder = SimpleNamespace(data={"B": B})
    for function in (
        lambda X: (X * (B @ X)).sum(),
        jax.jit(lambda X: (X * (B @ X)).sum()),
        lambda X: (X * (holder.data["B"] @ X)).sum() if X[0, 0] < 0 else X.sum(),
        jax.jit(lambda X: (X.astype("float32") ** 2).sum() + X.sum()),
    ):
        with pytest.warns(sb.SymbenchWarning, match="single precision"):
            sb.autodiff(function)(START)


def test_single_precision_in_torch_is_found():
    torch = pytest.importorskip("torch")
    W = torch.full(START.shape, 0.1)
    for function in (
        lambda X: ((X - W) ** 2).sum(),
        lambda X: (X * torch.linspace(0, 1, 4)).sum(),
        lambda X: (X.float() ** 2).sum() + X.sum(),
        lambda X: (X * W).sum() if X[0, 0] < 0 else X.sum(),
    ):
        with pytest.warns(sb.SymbenchWarning, match="single precision"):
            sb.autodiff(function, "torch")(START)


def test_exact_data_in_a_short_type_are_no_cause_for_a_warning(backend):
    mask = np.eye(20, 4, dtype=np.float32)
    mask = __import__("torch").tensor(mask) if backend == "torch" else mask
    with warnings.catch_warnings(action="error"):
        assert sb.autodiff(lambda X: (mask * X).sum(), backend)(START)[0] == 2


def test_a_cost_in_torch_s_own_style():
    """Its value is a tensor in a graph, and its gradient is the same tensor at each call."""
    torch = pytest.importorskip("torch")
    B, p = torch.tensor(A), torch.zeros(START.shape, dtype=torch.float64, requires_grad=True)
    p.grad = torch.zeros_like(p)

    def cost(X):
        p.data.copy_(torch.from_numpy(X))
        p.grad.zero_()
        (value := (p * (B @ p)).sum()).backward()
        return value, p.grad

    result = sb.minimize(cost, START, solver="cg", callback=lambda r: torch.tensor(r.cost) < 21.34)
    plain = sb.minimize(sb.TraceCost(A), START, solver="cg", callback=lambda r: r.cost < 21.34)
    assert 0 < result.iterations == plain.iterations
