import numpy as np
import pytest

import symbench as sb
from tests import dense

# ‖grad f(X₀)‖, f(X₁), and f(X₁₀) for each bb_start. The last column is also that of spopt.
REFERENCE = {
    "CayleyC": (10.5075384906, 29.7911355929, 21.4637818793, 21.3376648474),
    "CayleyE": (20.2634738389, 29.5955032447, 22.3396084011, 21.3700620427),
    "QGeoC": (10.5075384906, 29.7911281417, 21.3981037728, 21.3431773211),
    "QGeoE": (20.2634738389, 29.5954910615, 21.3599220453, 21.4142132929),
    "SRC": (10.5075384906, 29.7911266027, 21.3730970786, 21.3467163543),
    "SRE": (20.2634738389, 29.5954780414, 21.9971873776, 21.4423547118),
}
A, START = dense.reference_matrix(), sb.identity_point(10, 2)
COST = sb.TraceCost(A)


def function(X):
    return np.trace(X.T @ A @ X), 2 * A @ X


@pytest.mark.parametrize("cost", [COST, function])
@pytest.mark.parametrize("scheme", REFERENCE)
def test_reference_table(scheme, cost):
    long = sb.minimize(cost, START, scheme=scheme, max_iterations=10)
    short = sb.minimize(cost, START, scheme=scheme, max_iterations=10, bb_start="short")
    found = long.history["gradient_norm"][0], long.history["cost"][1], long.cost, short.cost
    np.testing.assert_allclose(found, REFERENCE[scheme], rtol=0, atol=1e-8)
    assert (long.status, long.iterations, long.history["cost"][0]) == ("max_iterations", 10, 30)


def test_history_and_untouched_inputs():
    start = START.copy()
    result = sb.minimize(COST, start, max_iterations=200, gradient_tolerance=0)
    history = result.history
    np.testing.assert_array_equal(start, START)
    np.testing.assert_array_equal(history["iteration"], np.arange(201))
    assert (np.diff(history["seconds"]) > 0).all()
    assert history["step"][1] == 1e-3
    assert history["cost"][-1] == result.cost == pytest.approx(function(result.point)[0])
    assert result.feasibility == pytest.approx(dense.defect(result.point), abs=1e-15)
    assert (
        result.cost_seconds + result.gradient_seconds + result.retraction_seconds < result.seconds
    )


def test_no_gradient_for_a_rejected_trial():
    calls = []

    class Counting(sb.Cost):
        def value(self, X):
            return function(X)[0]

        def gradient(self, X):
            calls.append(1)
            return function(X)[1]

    result = sb.minimize(Counting(), START, initial_step=1e4, max_iterations=5)
    assert result.evaluations > len(calls) == result.gradient_evaluations == 6


@pytest.mark.parametrize("solver", ["bb", "cg", "lbfgs", "trust-region"])
def test_a_cost_that_is_never_finite_again_stalls(solver):
    def cliff(X):
        return (30.0 if (X == START).all() else np.nan), function(X)[1]

    result = sb.minimize(cliff, START, solver=solver, min_step=1e-10)
    assert (result.status, result.iterations) == ("stalled", 0)


def test_a_gradient_that_stops_being_finite_diverges():
    def broken(X):
        return function(X)[0], function(X)[1] * (1 if (X == START).all() else np.nan)

    assert sb.minimize(broken, START).status == "diverged"


def test_a_breakdown_rejects_the_trial():
    # The first trial is X + Z = diag(0, 2), which has no SR decomposition.
    cost = sb.TargetCost(np.diag([0.5, 1.5]))
    result = sb.minimize(cost, np.eye(2), initial_step=1.0, max_iterations=1)
    assert result.history["step"][1] == pytest.approx(0.1)
    assert result.evaluations == 2


def test_the_allowance_accepts_a_rise_at_rounding_level():
    def noisy(X):
        return (30.0 if (X == START).all() else 30 + 1e-12), 1e-9 * function(X)[1]

    options = {"max_iterations": 1, "gradient_tolerance": 0, "min_step": 1e-4}
    on, off = (sb.minimize(noisy, START, rounding_allowance=a, **options) for a in (1e-13, 0))
    assert (on.status, off.status) == ("max_iterations", "stalled")


def test_time_limit_keeps_the_history_and_ignores_the_callback(skip_time):
    result = sb.minimize(COST, START, time_limit=1e-9)
    assert (result.status, len(result.history["cost"])) == ("time_limit", 1)
    result = sb.minimize(COST, START, callback=lambda r: skip_time() or r.iterations == 2)
    assert (result.status, result.iterations) == ("converged", 2)
    assert result.seconds < 3600


@pytest.mark.parametrize(
    "cost, start, options, message",
    [
        (COST, 2 * START, {}, "not symplectic: ‖XᵀJX − J‖ = 6"),
        (COST, START[:-1], {}, "odd shape 19×4"),
        (COST, START.T, {}, "k = 10 and n = 2"),
        (COST, START + 0.1j, {}, "complex"),
        (COST, START * np.nan, {}, "finite"),
        (COST, np.eye(4), {}, "order 20"),
        (A, START, {}, "TraceCost"),
        (lambda X: 1.0, START, {}, r"\(value, gradient\)"),
        (lambda X: (1.0, X.T), START, {}, r"shape \(20, 4\), got \(4, 20\)"),
        (lambda X: (1.0, X * 1j), START, {}, "gradient must be real"),
        (lambda X: (X, X), START, {}, "one real number"),
        (lambda X: (np.inf, X), START, {}, "cost at x0 must be finite"),
        (function, START, {"scheme": "SRW"}, "supplies a weight"),
        (COST, START, {"scheme": "CaleyE"}, "Did you mean 'CayleyE'"),
        (COST, START, {"solver": "bfgs"}, "Did you mean 'lbfgs'"),
        (COST, START, {"max_iteration": 1}, "Did you mean 'max_iterations'"),
        (COST, START, {"max_iterations": 1.5}, "1.5"),
        (COST, START, {"rho": 0}, "rho.*got 0"),
        (COST, START, {"backtracking": np.nan}, "backtracking"),
        (COST, START, {"min_step": 2, "max_step": 1}, "min_step"),
    ],
)
def test_bad_input(cost, start, options, message):
    with pytest.raises(ValueError, match=message):
        sb.minimize(cost, start, **options)
