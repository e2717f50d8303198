"""Numerical checks of plug-ins, against definitions and finite differences."""

from collections.abc import Callable, Iterator
from dataclasses import MISSING
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from symbench.arrays import Array, as_array, real_number, shaped_like
from symbench.errors import InputError, describe_error, format_traceback
from symbench.harness.matlab.interpreter import StartError
from symbench.harness.plugins import probes
from symbench.harness.plugins.probes import Probe, point_and_direction, unit_tangent
from symbench.linalg.products import dot, norm, symmetric
from symbench.manifold.metrics import METRICS, EuclideanMetric
from symbench.manifold.points import symplectic_start
from symbench.manifold.poisson import feasibility, first_pairs, j_times, pairing
from symbench.manifold.retractions import RETRACTIONS, cayley
from symbench.problems.base import PROBLEMS, Problem, build_alone, defaults
from symbench.problems.trace import EigenProblem
from symbench.registry import Entry
from symbench.solvers.cost import Cost, as_cost, guarded
from symbench.solvers.methods import METHODS, run_method
from symbench.solvers.minimize import minimize
from symbench.solvers.options import Options, declared_by, make_options
from symbench.solvers.quadratic import TraceCost
from symbench.solvers.search import SOLVERS, prepare_metric

Defects = Iterator[tuple[str, float, float]]
"""What should hold, by how much it does not, and how much is allowed."""

_SIZES = [(4, 1), (7, 3), (4, 4)]
"""(n, k) with one pair, with some, and square, since formulas often branch on those."""
_ROUNDING = 1e-9
"""For an identity at unit scale: far above what a stable formula leaves, far below a mistake."""
_ROUND_TRIP = 1e-7
"""For an inverse. At an ill-conditioned point, the way there and back loses some more digits."""
_DIFFERENCE = 1e-5
"""For a derivative against central differences, which keep fewer digits."""
_NEAR = 1e-4
"""The share of the first gap in cost that a method may leave.
Plain gradient descent gets there within the budget below."""
_LARGE_BUDGET: dict[str, Any] = {"max_iterations": 5000, "time_limit": 20}
COLUMNS = ["component", "check", "result", "defect", "limit", "detail", "traceback"]


def check_entry(what: str, entry: Entry[Any], problem: Problem | None) -> list[tuple[object, ...]]:
    """A row for each check on one component."""
    name = f"{what} {entry.name}"
    trials: dict[str, Callable[[], Defects]]
    if what == METHODS.what and entry.kinds and not _takes_traces(entry):
        trials = {f"kind {entry.kinds[0]}": partial(_method_on_kind, entry, problem)}
    elif what != PROBLEMS.what:
        test = {
            METRICS.what: _metric,
            RETRACTIONS.what: _retraction,
            SOLVERS.what: _solver,
            METHODS.what: _method,
        }[what]
        trials = {f"n = {n}, k = {k}": partial(test, entry, n, k) for n, k in _SIZES}
        if what == RETRACTIONS.what:
            trials |= _trials_by_length(Probe(entry))
    elif problem or MISSING not in defaults(entry.component).values():
        trials = {"seed 0": lambda: _problem(problem or entry.component())}
    else:
        advice = "it has required parameters: check a suite that gives them"
        return [(name, "builds", "skipped", np.nan, np.nan, advice, "")]
    return _worst(name, trials)


def check_cost(cost: object, point: Array) -> list[tuple[object, ...]]:
    """Check a cost's derivatives near a point, and return a row for each check."""
    cost, point = as_cost(cost), symplectic_start(point, "point")
    cost.check_shape(point.shape)
    return _worst(
        "cost", {"a point near the given one": lambda: _derivatives(guarded(cost), point)}
    )


def _worst(name: str, trials: dict[str, Callable[[], Defects]]) -> list[tuple[object, ...]]:
    """Run the trials, and return a row of COLUMNS for each claim that they test.

    The row shows the claim's first failure. If it never fails, the row shows its closest call.
    """
    worst: dict[str, _Finding] = {}
    for where, trial in trials.items():
        try:
            for claim, defect, limit in trial():
                defect = np.inf if np.isnan(defect) else defect
                finding = _Finding(defect, limit, "" if defect <= limit else f"at {where}")
                if claim not in worst or finding.replaces(worst[claim]):
                    worst[claim] = finding
        except StartError:
            raise
        except Exception as error:
            detail = f"{describe_error(error)}, at {where}"
            finding = _Finding(np.inf, 0, detail, format_traceback(error))
            worst.setdefault("runs without error", finding)
    return [
        (name, claim, "wrong" if finding.has_failed else "ok", *finding)
        for claim, finding in worst.items()
    ]


class _Finding(NamedTuple):
    defect: float
    limit: float
    detail: str
    traceback: str = ""

    @property
    def has_failed(self) -> bool:
        return self.defect > self.limit

    def replaces(self, earlier: "_Finding") -> bool:
        if earlier.has_failed:
            return False
        # This compares defect / limit of the two, and allows for a limit of 0.
        return self.has_failed or self.defect * earlier.limit > earlier.defect * self.limit


class _TraceWithRightWeight(TraceCost):
    """A trace on which every metric applies. Its right weight is full, and varies with X."""

    def right_weight(self, X: Array) -> Array:
        return X.T @ X


def _setting(n: int, k: int) -> tuple[np.random.Generator, Array, TraceCost]:
    """A point that is not orthogonal, and a cost with the symplectic eigenvalues 1, ..., n."""
    rng = np.random.default_rng(100 * n + k)
    S = _random_symplectic(n, rng)
    T = _random_symplectic(n, rng)
    A = T.T * np.tile(np.arange(1.0, n + 1), 2) @ T
    return rng, first_pairs(S, k), _TraceWithRightWeight(A)


def _random_symplectic(n: int, rng: np.random.Generator) -> Array:
    """The exponential of a random Hamiltonian matrix, scaled so that it is well conditioned."""
    hamiltonian = j_times(symmetric(rng.standard_normal((2 * n, 2 * n))))
    return scipy.linalg.expm(hamiltonian / (2 * n) ** 0.5 / 2)


def _defaults(entry: Entry[Any]) -> Options:
    return make_options({}, declared_by([entry]))


def _off_tangent(X: Array, Z: Array) -> float:
    """How far Z is from the tangent space at X, where XᵀJZ is symmetric, relative to its length."""
    return norm(pairing(X, Z) - pairing(X, Z).T) / norm(Z)


def _retraction(entry: Entry[Any], n: int, k: int) -> Defects:
    rng, X, _ = _setting(n, k)
    Z, h = unit_tangent(X, rng), 1e-4
    retraction = Probe(entry).retraction

    def moved(t: float) -> Array:
        result = np.array(as_array(retraction(X.copy(), t * Z)))
        if result.shape != X.shape or result.dtype.kind != "f":
            raise InputError(
                f"it must return a real {X.shape} array, got {result.dtype} {result.shape}"
            )
        return result

    yield "a zero step stays at X", norm(moved(0) - X), _ROUNDING
    yield "R(X, tZ) sets off along Z", norm((moved(h) - moved(-h)) / (2 * h) - Z), _DIFFERENCE
    yield (
        "the result is symplectic",
        np.max([feasibility(moved(t)) for t in (0.01, 0.5)]),
        _ROUNDING,
    )
    point, vector = X.copy(), Z / 2
    retraction(point, vector)
    yield "X and Z are not modified", norm(point - X) + norm(vector - Z / 2), 0


def _trials_by_length(probe: Probe) -> dict[str, Callable[[], Defects]]:
    """The shortest steps come first, so that a fault is reported at the length where it begins."""
    return {
        f"a step of length {length:g}, n = {n}, k = {k}": partial(_steps, probe, n, k, length)
        for length, n, k in probes.lengths_and_sizes()
        if length >= probes.SHORTEST_ROUND_TRIP
    }


def _steps(probe: Probe, n: int, k: int, length: float) -> Defects:
    claim = "steps up to length 100 stay on the manifold, or are refused"
    for point, seed in product(probes.POINTS, range(probes.DIRECTIONS)):
        X, Z = point_and_direction(n, k, point, seed)
        result = probe.step(X, length * Z)
        if result["status"] != probes.REFUSED:
            yield claim, result["feasibility"], result["tolerance"]
        if "inverse_error" in result and "error" in result:
            raise InputError(f"its inverse fails: {result['error']}")
        if "inverse_error" in result:
            yield "the inverse returns Z", result["inverse_error"], _ROUND_TRIP


def _metric(entry: Entry[Any], n: int, k: int) -> Defects:
    rng, X, cost = _setting(n, k)
    point, Y = X.copy(), rng.standard_normal(X.shape)
    metric, given = prepare_metric(entry, cost, _defaults(entry))(point), Y.copy()
    Z, W = unit_tangent(X, rng), unit_tangent(X, rng)
    size = metric.inner(Z, Z)
    yield "the inner product is positive", float(not size > 0), 0
    yield (
        "the inner product is symmetric",
        abs((metric.inner(Z, W) - metric.inner(W, Z)) / size),
        _ROUNDING,
    )
    projected, gradient = np.array(metric.project(given)), np.array(metric.gradient(given))
    yield "a projection is tangent", _off_tangent(X, projected), _ROUNDING
    yield "projection keeps tangent vectors", norm(metric.project(Z.copy()) - Z), _ROUNDING
    yield "the gradient is tangent", _off_tangent(X, gradient), _ROUNDING
    yield (
        "g(grad f, Z) is the derivative along Z",
        abs(metric.inner(gradient, Z) - dot(Y, Z)),
        _ROUNDING,
    )
    yield "its arguments are not modified", norm(point - X) + norm(given - Y), 0


def _solver(entry: Entry[Any], n: int, k: int) -> Defects:
    _, X, cost = _setting(n, k)
    result = minimize(cost, X, solver=entry.name, **_LARGE_BUDGET)
    minimum = k * (k + 1)  # Twice the sum of the eigenvalues 1, ..., k.
    gap = abs(result.cost - minimum) / (cost.value(X) - minimum)
    yield "iterates are symplectic", result.history["feasibility"].max(), _ROUNDING
    yield (
        "the reported cost is the point's",
        abs(result.cost / cost.value(result.point) - 1),
        _ROUNDING,
    )
    yield "it nears a known minimum in 5000 steps", gap, _NEAR


def _takes_traces(entry: Entry[Any]) -> bool:
    """Whether one of the kinds that a method is limited to has a trace for its cost."""
    return any(issubclass(PROBLEMS[kind].component, EigenProblem) for kind in entry.kinds or ())


def _method(entry: Entry[Any], n: int, k: int) -> Defects:
    _, X, cost = _setting(n, k)
    return _method_on(entry, cost, X, k * (k + 1))


def _method_on_kind(entry: Entry[Any], problem: Problem | None) -> Defects:
    instance = build_alone(problem or PROBLEMS[(entry.kinds or ())[0]].component(), 0)
    return _method_on(entry, instance.cost, instance.start, instance.optimal_cost)


def _method_on(entry: Entry[Any], cost: object, start: Array, minimum: float | None) -> Defects:
    outcome = run_method(entry.name, cost, start, options=_LARGE_BUDGET)
    first, last = outcome.history["cost"][0], outcome.row["cost"]
    yield "its result can be put on the manifold", float(outcome.row["status"] == "diverged"), 0
    if minimum is None:
        yield "it does not raise the cost", max(last - first, 0.0) / (abs(first) or 1), _ROUNDING
    else:
        yield (
            "it nears a known minimum in 5000 steps",
            abs(last - minimum) / (first - minimum or 1),
            _NEAR,
        )


def _derivatives(cost: Cost, start: Array) -> Defects:
    rng = np.random.default_rng(0)
    X = cayley(start, 0.1 * unit_tangent(start, rng))  # The start may be a special point.
    G = shaped_like(cost(X)[1], X, "the gradient").copy()
    at_random = unit_tangent(X, rng)
    # In many dimensions, a random direction is nearly orthogonal to the gradient. So also try
    # the steepest one, with a trace of another in case it is zero.
    steepest = EuclideanMetric(X).project(G / (norm(G) or 1)) + _ROUNDING * unit_tangent(X, rng)
    for Z in (at_random, steepest):
        Z = Z / norm(Z)
        defect = _mismatch(lambda t, Z=Z: cost(cayley(X, t * Z))[0], dot(G, Z), norm(G))
        yield "the gradient matches finite differences", defect, _DIFFERENCE
        if hessian := cost.hessian(X):
            H = np.array(hessian(Z))
            defect = _mismatch(lambda t, Z=Z: np.array(cost(cayley(X, t * Z))[1]), H, norm(H))
            yield "the Hessian matches finite differences", defect, _DIFFERENCE


def _problem(problem: Problem) -> Defects:
    instance, again = build_alone(problem, 0), build_alone(problem, 0)
    cost, start = guarded(instance.cost), instance.start
    yield "the start is symplectic", feasibility(start) / norm(start) ** 2, _ROUNDING
    X = cayley(start, 0.1 * unit_tangent(start, np.random.default_rng(0)))
    value = real_number(cost(X)[0])
    value_again = real_number(guarded(again.cost)(X)[0])
    change = norm(start - again.start) + abs(value - value_again) / (abs(value) or 1)
    yield "one seed gives one instance", change, 1e-12
    yield from _derivatives(cost, start)
    if instance.optimal_cost is not None:
        lowest = minimize(cost, start, max_iterations=50, time_limit=5).cost
        shortfall = (instance.optimal_cost - lowest) / (abs(value) or 1)
        yield "no point beats optimal_cost", max(shortfall, 0.0), _ROUNDING
    if instance.assess:
        instance.assess(start.copy())


def _mismatch(along: Callable[..., Any], derivative: Any, size: float) -> float:
    """The error of ``derivative`` against a central difference of ``along`` at 0, over ``size``.

    The best of several step sizes counts, since the right one depends on the cost.
    """
    differences = ((along(h) - along(-h)) / (2 * h) for h in (1e-3, 1e-4, 1e-5, 1e-6))
    return float(min(np.linalg.norm(d - derivative) for d in differences) / (size or 1))
