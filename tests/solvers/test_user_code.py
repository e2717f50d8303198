"""A user's code may edit its arguments and reuse its results, and the solve goes just the same."""

import io
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import symbench as sb
from symbench.solvers.methods import run_method
from tests import dense

A, START = dense.reference_matrix(), sb.identity_point(10, 2)
SOLVERS = ["bb", "cg", "lbfgs", "trust-region"]

pytestmark = pytest.mark.usefixtures("forget_components")


def careless(function):
    """The same function, but it ruins its arguments, and returns one array for each shape."""
    buffers = {}

    def wrapped(*arguments):
        result = np.array(function(*arguments))
        for argument in arguments:
            argument[...] = np.nan
        buffer = buffers.setdefault(result.shape, result)
        buffer[...] = result
        return buffer

    return wrapped


def careful(function):
    return function


def function_cost(habit):
    gradient = habit(lambda X: 2 * A @ X)
    return lambda X: (np.vdot(X, A @ X), gradient(X))


def split_cost(habit):
    class Split(sb.Cost):
        value = staticmethod(habit(lambda X: np.vdot(X, A @ X)))
        gradient = staticmethod(habit(lambda X: 2 * A @ X))

        def hessian(self, X):
            habit(np.sum)(X)
            return habit(lambda Z: 2 * A @ Z)

        def weight(self):
            return habit(lambda Y: np.linalg.solve(A, Y))

    return Split()


def lazy_cost(habit):
    product = habit(lambda X: A @ X)

    class Lazy(sb.Cost):
        calls = 0

        def evaluate(self, X):
            self.calls += 1
            value, AX = np.vdot(X, A @ X), product(X)
            return value, lambda: 2 * AX

    return Lazy()


def operator_cost(habit):
    operator = LinearOperator(A.shape, habit(A.dot), matmat=habit(A.dot), dtype=float)
    return sb.TraceCost(operator)


def column_operator_cost(habit):
    inverse = LinearOperator(A.shape, habit(lambda y: np.linalg.solve(A, y)), dtype=float)
    return sb.TraceCost(LinearOperator(A.shape, habit(A.dot), dtype=float), weight=inverse)


def assert_alike(one, other):
    np.testing.assert_array_equal(one.history["cost"], other.history["cost"])
    np.testing.assert_array_equal(one.point, other.point)
    assert one.status == other.status


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "make, scheme",
    [
        *((make, "SRE") for make in (function_cost, split_cost, lazy_cost, operator_cost)),
        *((make, "SRW") for make in (split_cost, column_operator_cost)),
    ],
)
def test_a_careless_cost(make, scheme, solver):
    one, other = (
        sb.minimize(make(habit), START, scheme=scheme, solver=solver)
        for habit in (careless, careful)
    )
    assert_alike(one, other)
    assert one.cost == pytest.approx(2 * (4.576779235879 + 6.088224759630))


@pytest.mark.parametrize("habit", [careless, careful])
def test_going_back_to_an_earlier_trial(habit):
    """Only a cost that has reused its workspace is evaluated again each time, and that counts."""

    @sb.register_solver("first-of-two")
    def first_of_two(search, current):
        while True:
            current, _ = (search.step(current, -t * current.gradient) for t in (0.01, 0.02))
            yield current, 0.01

    cost, options = lazy_cost(habit), {"solver": "first-of-two", "max_iterations": 10}
    result, plain = (sb.minimize(own, START, **options) for own in (cost, sb.TraceCost(A)))
    np.testing.assert_allclose(result.point, plain.point, atol=1e-13)
    assert cost.calls == result.evaluations == plain.evaluations + (10 if habit is careless else 1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_careless_retraction_and_metric(solver):
    sb.register_retraction("rough", symbol="Rough")(careless(sb.retract))

    @sb.register_metric("untidy", symbol="U")
    class Untidy(sb.Metric):
        constant, shared = True, staticmethod(careless(lambda Y, result: result))

        def project(self, Y):
            return self.shared(Y, sb.EuclideanMetric(self.point).project(Y))

        gradient = project

        def multiplier(self, G):
            return self.shared(G, sb.EuclideanMetric(self.point).multiplier(G))

    options = {"solver": solver, "max_iterations": 12}
    one, other = (
        sb.minimize(sb.TraceCost(A), START, scheme=s, **options) for s in ("RoughU", "SRE")
    )
    assert_alike(one, other)
    X = START.copy()
    sb.retract(X, 0 * X, "rough")
    np.testing.assert_array_equal(X, START)


def test_a_metric_cannot_change_its_point_or_the_cost():
    @sb.register_metric("shifting", symbol="Sh")
    class Shifting(sb.EuclideanMetric):
        def gradient(self, G):
            self.point *= 2
            return G

    @sb.register_metric("damping", symbol="D")
    class Damping(sb.EuclideanMetric):
        @classmethod
        def prepare(cls, cost, options):
            cost.matrix *= 2
            return cls

    with pytest.raises(sb.InputError, match="Shifting has modified its point"):
        sb.minimize(sb.TraceCost(A), START, scheme="SRSh")
    with pytest.raises(ValueError, match="read-only"):
        sb.minimize(sb.TraceCost(A), START, scheme="SRD")
    cost = sb.TraceCost(sparse.csr_array(A))
    assert_alike(sb.minimize(cost, START, scheme="SRD"), sb.minimize(cost, START))


def test_a_careless_solver_and_callback():
    def register(name, habit):
        @sb.register_solver(name)
        def descend(search, current):
            assert isinstance(search, sb.Search) and isinstance(current, sb.Iterate)
            step, scale = 1.0, habit(lambda G, X: -step * G)
            while True:
                trial = search.step(current, scale(current.gradient, current.point))
                if trial and trial.cost < current.cost:
                    yield (current := trial), step
                else:
                    step /= 2

    results = []
    for habit in (careless, careful):
        register(habit.__name__, habit)

        def callback(result, habit=habit):
            habit(np.sum)(result.point)

        options = {"solver": habit.__name__, "max_iterations": 9, "callback": callback}
        results.append(sb.minimize(sb.TraceCost(A), START, **options))
    assert_alike(*results)
    with pytest.raises(ValueError, match="read-only"):
        sb.minimize(sb.TraceCost(A), START, callback=lambda r: r.history["cost"].sort())


def test_a_careless_method_leaves_the_cost_alone():
    @sb.register_method("vandal")
    def vandal(task):
        task.cost.matrix.data[:] = 0
        task.cost(task.start)[1][:] = 0
        return task.start

    cost = sb.TraceCost(sparse.csr_array(A))
    assert run_method("vandal", cost, START).row["cost"] == cost.value(START) == 30


@pytest.mark.parametrize("deim", ["psd", "structure-preserving", "none"])
def test_a_careless_nonlinearity(deim):
    def errors(habit):
        class Quartic(sb.Nonlinearity):
            energy = staticmethod(habit(lambda x: (x**4).sum() / 4))
            gradient = staticmethod(habit(lambda x: x**3))

        system = sb.HamiltonianSystem(A, np.linspace(0, 1, 20), 0.01, 100, Quartic())
        full = sb.simulate(system)
        snapshots = full.snapshots(50)
        model = sb.ReducedModel(system, sb.symplectic_basis(snapshots, 6), snapshots, deim=deim)
        found = model.compare(full)
        return found.state_error, found.energy_error, found.own_energy_error

    assert errors(careless) == errors(careful)


def test_copies_are_off_the_clock(skip_time):
    class SlowToCopy:
        def __array__(self, dtype=None, copy=None):
            skip_time()
            return 2 * A @ START

    result = sb.minimize(lambda X: (30.0, SlowToCopy()), START, max_iterations=0)
    assert 0 < result.cost_seconds < result.seconds < 3600


@pytest.mark.parametrize("answer", [True, np.True_, np.array(True), np.array([True])])
def test_a_true_boolean_stops_a_solve(answer):
    assert sb.minimize(sb.TraceCost(A), START, callback=lambda r: answer).iterations == 0


@pytest.mark.parametrize(
    "answer, warned",
    [(1, 1), ("yes", 1), (np.float64(2), 1), (io.StringIO(), 1), (np.ones(3), 1), (0, 0), ([], 0)],
)
def test_no_other_value_does(answer, warned):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = sb.minimize(sb.TraceCost(A), START, max_iterations=4, callback=lambda r: answer)
    assert (result.iterations, len(seen)) == (4, warned)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("good_calls", [0, 3])
def test_the_exception_that_rejects_every_trial_is_kept(solver, good_calls):
    calls = iter(range(good_calls))

    @sb.register_retraction("buggy", symbol="Buggy")
    def buggy(X, Z):
        return np.linalg.solve(X, Z) if next(calls, None) is None else sb.retract(X, Z)

    result = sb.minimize(sb.TraceCost(A), START, scheme="BuggyE", solver=solver)
    assert result.status == "stalled"
    assert isinstance(result.error, np.linalg.LinAlgError)


@pytest.mark.parametrize(
    "body, message",
    [
        (lambda current: current, "returned Iterate"),
        (lambda current: iter([current]), "yielded Iterate"),
        (lambda current: iter([(current.point, 1.0)]), r"yielded \(ndarray, float\)"),
        (lambda current: iter([(current, current.gradient)]), r"yielded \(Iterate, ndarray\)"),
        (lambda current: iter([(None, 1.0)]), r"yielded \(None, float\)"),
    ],
)
def test_a_solver_is_told_its_contract(body, message):
    sb.register_solver("wrong")(lambda search, current: body(current))
    with pytest.raises(sb.InputError, match=rf"{message}.*yields \(iterate, step size\)"):
        sb.minimize(sb.TraceCost(A), START, solver="wrong")
