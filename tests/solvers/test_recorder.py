"""One rule counts every method's work, whether it is a solver, a black box or a .m file."""

import shutil
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from symbench.errors import NotApplicableError
from symbench.harness.plugins import loading
from symbench.solvers.methods import METHODS, run_direct, run_method
from symbench.solvers.minimize import run_solver
from symbench.solvers.recorder import Watcher
from symbench.solvers.search import SOLVERS
from tests import dense

A, START = dense.reference_matrix(), sb.identity_point(10, 2)
COST = sb.TraceCost(A)
COUNTS = ("evaluations", "gradient_evaluations", "hessian_evaluations", "products")
STEPS = 6

pytestmark = pytest.mark.usefixtures("forget_components")


def as_solver(solver, cost=COST, scheme="SRE", seed=0, **options):
    name = f"solver-{len(list(SOLVERS))}"
    sb.register_solver(name)(solver)
    return run_solver(scheme, name, cost, START, seed, {"max_iterations": STEPS} | options)


def as_box(method, cost=COST, seed=0, **options):
    name = f"box-{len(list(METHODS))}"
    sb.register_method(name)(method)
    return run_method(name, cost, START, seed, {"max_iterations": STEPS} | options)


def assert_twins(first, second, rows=slice(None)):
    """The second run has the first one's iterates and counts, in these rows of its history."""
    np.testing.assert_allclose(second.history["cost"][rows], first.history["cost"], rtol=1e-6)
    for name in COUNTS:
        assert second.history[name][rows] == pytest.approx(first.history[name], rel=1e-12), name


def downhill(X, G):
    return -sb.EuclideanMetric(X).gradient(G)


def fixed_solver(search, current, step=0.01):
    while current := search.step(current, -step * current.gradient):
        yield current, step


def records_then_evaluates(task, step=0.01):
    X = task.start
    while True:
        X = sb.retract(X, step * downhill(X, task.cost(X)[1]))
        task.record(X)


def evaluates_then_records(task, step=0.01):
    X = task.start
    G = task.cost(X)[1]
    while True:
        X = sb.retract(X, step * downhill(X, G))
        G = task.cost(X)[1]
        task.record(X)


def asks_for_each_half(task, step=0.01):
    X = task.start
    while True:
        G = task.cost.gradient(X)
        task.cost.value(X)
        X = sb.retract(X, step * downhill(X, G))
        task.record(X)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "box", [records_then_evaluates, evaluates_then_records, asks_for_each_half]
)
def test_twins_with_a_fixed_step_at_any_scale(box, scale):
    """At the extreme scales, symbench probes the cost before it starts a solver."""
    cost, step = sb.TraceCost(scale * A), 0.01 / scale
    solved = as_solver(partial(fixed_solver, step=step), cost)
    assert solved.history["evaluations"].tolist() == list(range(1, STEPS + 2))
    assert solved.row["evaluations"] == STEPS + 1
    assert_twins(solved, as_box(partial(box, step=step), cost))


def test_totals_are_the_true_calls():
    assert as_box(records_then_evaluates).row["evaluations"] == STEPS
    assert as_box(evaluates_then_records).row["evaluations"] == STEPS + 1


def test_recording_ten_times_as_often_changes_no_count():
    def often(task):
        X = task.start
        while True:
            Z = 0.01 * downhill(X, task.cost(X)[1])
            for tenths in range(1, 11):
                task.record(sb.retract(X, tenths / 10 * Z))
            X = sb.retract(X, Z)

    recorded = as_box(often, max_iterations=10 * STEPS)
    assert_twins(as_solver(fixed_solver), recorded, slice(None, None, 10))
    assert recorded.row["evaluations"] == STEPS


def halving_solver(search, current):
    while True:
        step = 1.0
        while (trial := search.step(current, -step * current.gradient)).cost >= current.cost:
            step /= 2
        yield (current := trial), step


def halving_box(task, gradient_of):
    X = task.start
    value, G = task.cost(X)
    while True:
        Z = downhill(X, G)
        while (lower := task.cost.value(trial := sb.retract(X, Z))) >= value:
            Z /= 2
        task.record(trial)
        X, value, G = trial, lower, gradient_of(task.cost, trial)


@pytest.mark.parametrize(
    "gradient_of",
    [lambda cost, X: cost.gradient(X), lambda cost, X: cost(X)[1]],
    ids=["gradient", "call"],
)
def test_twins_with_a_line_search(gradient_of):
    solved = as_solver(halving_solver)
    assert solved.row["evaluations"] > 2 * solved.row["gradient_evaluations"]
    assert_twins(solved, as_box(partial(halving_box, gradient_of=gradient_of)))


def test_a_box_does_not_pay_for_the_workspace_that_judging_its_record_has_overwritten(skip_time):
    class Reusing(sb.Cost):
        workspace = np.empty(START.shape)

        def evaluate(self, X):
            skip_time()
            np.matmul(A, X, out=self.workspace)
            return np.vdot(X, self.workspace), lambda: 2 * self.workspace

    def box(task):
        task.cost.value(2 * START)
        task.record(START)
        np.testing.assert_allclose(task.cost.gradient(2 * START), 4 * A @ START)
        return START

    row = as_box(box, Reusing()).row
    assert (row["evaluations"], row["gradient_evaluations"], row["seconds"] // 3600) == (1, 1, 1)
    halving = as_box(partial(halving_box, gradient_of=lambda cost, X: cost.gradient(X)), Reusing())
    assert_twins(as_solver(halving_solver, Reusing()), halving)


def test_asking_again_for_the_same_half_is_a_new_evaluation():
    def repeats(task):
        for ask in (task.cost.value, task.cost.value, task.cost, task.cost, task.cost.gradient):
            ask(task.start)
        return task.start

    row = as_box(repeats).row
    assert (row["evaluations"], row["gradient_evaluations"]) == (4, 3)


def curvature_solver(search, current):
    while True:
        hessian = search.hessian(current)
        hessian(hessian(current.gradient))
        yield (current := search.step(current, -0.01 * current.gradient)), 0.01


def curvature_box(task):
    X = task.start
    while True:
        Z = downhill(X, task.cost(X)[1])
        task.hessian(X, task.hessian(X, Z))
        task.record(X := sb.retract(X, 0.01 * Z))


@pytest.mark.parametrize("cost", [COST, lambda X: COST(X)], ids=["exact", "differences"])
def test_twins_with_hessian_products(cost):
    solved = as_solver(curvature_solver, cost)
    assert solved.history["products"].tolist() == [1 + 3 * step for step in range(STEPS + 1)]
    assert_twins(solved, as_box(curvature_box, cost))


class OtherWeight(sb.TraceCost):
    """With its own matrix as the weight, a built-in metric would save one of the two solves."""

    def weight(self):
        return sb.TraceCost(A + np.eye(20)).weight()


@pytest.mark.parametrize(
    "cost",
    [
        OtherWeight(A),
        sb.TraceCost(A, weight=aslinearoperator(np.linalg.inv(A))),
    ],
    ids=["factored", "opaque"],
)
def test_twins_with_the_weighted_metric(cost):
    def weighted_box(task):
        X, solve, J = task.start, task.cost.weight(), np.kron([[0, 1], [-1, 0]], np.eye(10))
        while True:
            Y, normals = solve(task.cost(X)[1]), solve(J @ X)
            C, B = (J @ X).T @ normals, (J @ X).T @ Y
            Z = Y - normals @ scipy.linalg.solve_sylvester(C, C, B - B.T)
            task.record(X := sb.retract(X, -0.2 * Z))

    solved = as_solver(partial(fixed_solver, step=0.2), cost, "SRW")
    assert np.diff(solved.history["products"][1:]) == pytest.approx(3)  # Two are solves.
    assert_twins(solved, as_box(weighted_box, cost))


OCTAVE_TWIN = """function X = twin(task)
  X = task.start;
  [value, G] = task.cost(X);
  while true
    Z = downhill(X, G);
    %s
    task.record(X);
    [value, G] = task.cost(X);
  end
end

function J = poisson(order)
  J = kron([0 1; -1 0], eye(order / 2));
end

function Z = downhill(X, G)
  N = poisson(rows(X)) * X;
  Z = N * sylvester(N' * N, N' * N, N' * G - G' * N) - G;
end

function Y = cayley(X, Z)
  J = poisson(rows(X));
  XJ = X * poisson(columns(X));
  P = Z - XJ * (X' * J' * Z) / 2;
  SJ = (P * XJ' + XJ * P') * J;
  Y = (eye(rows(X)) - SJ / 2) \\ (X + SJ * X / 2);
end
"""


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
@pytest.mark.parametrize(
    "solver, step",
    [
        (fixed_solver, "X = cayley(X, 0.01 * Z);"),
        (halving_solver, "while task.cost(cayley(X, Z)) >= value, Z /= 2; end; X = cayley(X, Z);"),
        (curvature_solver, "task.hessian(X, task.hessian(X, Z)); X = cayley(X, 0.01 * Z);"),
    ],
    ids=["fixed", "halving", "curvature"],
)
def test_twins_in_a_matlab_file(solver, step, tmp_path):
    (tmp_path / "twin.m").write_text(OCTAVE_TWIN % step)
    with loading.loaded([tmp_path / "twin.m"]):
        twin = run_method("twin", COST, START, options={"max_iterations": STEPS})
    assert_twins(as_solver(solver, scheme="CayleyE"), twin)


def test_a_direct_method_is_charged_one_evaluation_of_its_point():
    outcome = run_direct("mine", lambda: START, COST, START, None)
    assert outcome.history["cost"] == pytest.approx([COST.value(START)])
    assert outcome.row["unseen_work"]
    assert np.isnan(outcome.row["products"])


@pytest.mark.parametrize(
    "work, column, total",
    [
        (lambda search, at: search.step(at, -0.01 * at.gradient), "evaluations", 60),
        (lambda search, at: search.at(at.point), "evaluations", 60),
        (lambda search, at: search.hessian(at)(at.gradient), "hessian_evaluations", 12),
        (lambda search, at: search.charge(1), "declared_products", 12),
    ],
    ids=["step", "at", "hessian", "charge"],
)
@pytest.mark.parametrize("is_generator", [True, False])
def test_a_solver_that_ignores_the_budget_is_ended(work, column, total, is_generator):
    def endless(search, current):
        while True:
            with suppress(Exception):
                work(search, current)

    def generator(search, current):
        yield endless(search, current)

    outcome = as_solver(generator if is_generator else endless, max_evaluations=10)
    assert (outcome.row["status"], outcome.row[column]) == ("max_evaluations", total)
    assert outcome.history["evaluations"].tolist() == [1]


def test_a_solver_that_ignores_the_time_limit_is_ended(skip_time):
    def endless(search, current):
        skip_time()
        while True:
            search.at(current.point)
        yield

    assert as_solver(endless, time_limit=1000).row["status"] == "time_limit"


def test_a_line_search_that_has_begun_may_finish():
    outcome = as_solver(halving_solver, max_evaluations=3)
    assert outcome.row["status"] == "max_evaluations"
    assert outcome.history["evaluations"].tolist() == [1, 2, 8]


def test_a_record_that_the_budget_could_not_have_evaluated_is_dropped():
    solved = as_solver(fixed_solver, max_evaluations=4)
    assert solved.row["iterations"] == 3
    assert_twins(solved, as_box(records_then_evaluates, max_evaluations=4))
    assert_twins(solved, as_box(evaluates_then_records, max_evaluations=4))


def test_declared_work_adds_to_the_products_and_the_budget():
    def declaring(task):
        X = task.start
        while True:
            task.charge(0.25)
            task.record(X := sb.retract(X, 0.01 * downhill(X, task.cost.original.gradient(X))))

    outcome = as_box(declaring, max_evaluations=1)
    assert outcome.history["declared_products"].tolist() == [0, 0.25, 0.5, 0.75]
    assert outcome.history["products"].tolist() == [1, 1.25, 1.5, 1.75]
    names = ("status", "evaluations", "products", "declared_products", "unseen_work")
    assert [outcome.row[name] for name in names] == ["max_evaluations", 0, 1, 1, False]


@pytest.mark.parametrize("every", [1, 4, 12, None])
def test_work_that_is_declared_late_is_not_free(forget_components, every):
    """Twelve steps of one product each. With None, they are all charged after the last record."""

    @sb.register_method("late")
    def late(task):
        A, X = task.cost.matrix, task.start
        for step in range(1, 13):
            X = sb.retract(X, -0.01 * sb.EuclideanMetric(X).gradient(2 * A @ X))
            if every and step % every == 0:
                task.charge(every)
            task.record(X)
        task.charge(0 if every else 12)
        return X

    history = run_method("late", sb.TraceCost(np.diag([1.0, 4])), np.eye(2)).history
    assert history["products"] == pytest.approx(1 + np.arange(13))


def test_twins_that_declare_work():
    def solver(search, current):
        while True:
            search.charge(products=0.5)
            yield (current := search.step(current, -0.01 * current.gradient)), 0.01

    def box(task):
        X = task.start
        while True:
            G = task.cost(X)[1]
            task.charge(products=0.5)
            task.record(X := sb.retract(X, 0.01 * downhill(X, G)))

    solved = as_solver(solver, max_evaluations=7)
    assert solved.history["products"].tolist() == [1, 2.5, 4, 5.5, 7]
    assert_twins(solved, as_box(box, max_evaluations=7))


@pytest.mark.parametrize(
    "amount, message",
    [
        *[(bad, "finite number of products, at least 0") for bad in (-1, np.nan, np.inf)],
        *[(bad, "given to charge must be one real number") for bad in ("1", None, [1, 2], 1j)],
    ],
)
def test_a_bad_charge_is_named(amount, message):
    with pytest.raises(sb.InputError, match=message):
        as_box(lambda task: task.charge(amount))
    with pytest.raises(sb.InputError, match=message):
        as_solver(lambda search, current: search.charge(amount))


def test_the_original_cost_has_its_own_methods_and_keeps_its_matrix():
    class Mine(sb.TraceCost):
        pass

    mine, seen = Mine(A), []
    as_box(lambda task: seen.append(task.cost.original) or task.start, mine)
    assert seen[0] is mine
    with pytest.raises(ValueError, match="read-only"):
        as_box(lambda task: task.cost.original.matrix.fill(0))


@pytest.mark.parametrize(
    "read, cost, is_unseen",
    [
        (lambda cost: cost.matrix, COST, True),
        (lambda cost: cost.original, COST, True),
        (lambda cost: cost.weight(), sb.TraceCost(A, weight=A), True),
        (lambda cost: cost.weight()(START), COST, False),
        (lambda cost: cost.apply(START), COST, False),
    ],
    ids=["matrix", "original", "weight matrix", "weight solve", "apply"],
)
@pytest.mark.parametrize("declared", [0, 2])
def test_reading_the_data_without_a_charge_is_unseen_work(read, cost, is_unseen, declared):
    def reader(task):
        read(task.cost)
        task.charge(declared)
        return task.start

    outcome, is_unseen = as_box(reader, cost), is_unseen and not declared
    assert outcome.row["unseen_work"] == is_unseen
    assert np.isnan([outcome.row["products"], *outcome.history["products"]]).all() == is_unseen


@pytest.mark.parametrize(
    "read, is_unseen",
    [
        (lambda cost: cost.matrix, True),
        (lambda cost: isinstance(cost, sb.TraceCost), False),
        (lambda cost: cost.weight(), False),
    ],
    ids=["matrix", "class", "weight"],
)
def test_a_metric_that_reads_the_data_does_unseen_work(read, is_unseen):
    @sb.register_metric("reader", symbol="D")
    class Reader(sb.EuclideanMetric):
        @classmethod
        def prepare(cls, cost, options):
            assert read(cost) is not False
            return cls

    row = run_solver("SRD", "bb", COST, START, options={"max_iterations": 2}).row
    assert (row["unseen_work"], np.isnan(row["products"])) == (is_unseen, is_unseen)


def test_the_random_stream_repeats_and_is_not_the_problems():
    def draws(seed):
        found = []
        as_box(lambda task: found.extend([task.seed, task.rng.random(9)]) or task.start, seed=seed)
        as_solver(lambda search, at: found.append(search.rng.random(9)) or iter(()), seed=seed)
        assert found[0] == seed
        np.testing.assert_array_equal(found[1], found[2])
        return found[1]

    np.testing.assert_array_equal(draws(3), draws(3))
    problems = np.random.default_rng(3)
    others = [draws(4), *(rng.random(1000) for rng in (problems, *problems.spawn(3)))]
    assert not np.isin(draws(3), np.concatenate(others)).any()


def test_a_method_that_needs_what_the_cost_lacks_is_not_applicable():
    def plain(X):
        return COST(X)

    with pytest.raises(NotApplicableError, match="needs a cost that supplies a weight"):
        run_solver("SRW", "bb", plain, START)
    for needs_matrix in (lambda task: task.cost.matrix, lambda task: task.cost.apply(START)):
        with pytest.raises(NotApplicableError, match="needs the matrix of a trace cost"):
            as_box(needs_matrix, plain)


def test_programs_may_catch_the_released_errors_for_what_a_cost_lacks():
    with pytest.raises(sb.InputError, match="weight"):
        sb.minimize(lambda X: COST(X), START, scheme="SRW")
    seen = []
    outcome = as_box(
        lambda task: seen.append(hasattr(task.cost, "matrix")) or task.start, lambda X: COST(X)
    )
    assert (seen, outcome.row["unseen_work"]) == ([False], False)


def test_the_weighted_inner_product_is_counted():
    def measuring(search, current):
        while True:
            Z = current.gradient
            assert current.metric.inner(Z, Z) == pytest.approx(np.vdot(Z, A @ Z))
            yield (current := search.step(current, -0.2 * Z)), 0.2

    plain = as_solver(partial(fixed_solver, step=0.2), scheme="SRW")
    added = as_solver(measuring, scheme="SRW").history["products"] - plain.history["products"]
    assert added == pytest.approx(range(STEPS + 1))


def test_every_solve_that_recovers_a_weight_from_its_inverse_is_counted():
    columns = []

    def solve(Y):
        columns.append(Y.shape[1])
        return np.linalg.solve(A, Y)

    def measuring(search, current):
        current.metric.inner(current.gradient, current.gradient)
        yield search.step(current, -0.2 * current.gradient), 0.2

    row = as_solver(measuring, sb.TraceCost(A, weight=solve), "SRW", max_iterations=1).row
    assert len(columns) > 10
    assert row["products"] == row["evaluations"] + sum(columns) / START.shape[1]


def test_a_solver_gets_real_objects_with_the_released_keywords():
    def by_keyword(search, current):
        assert issubclass(type(search), sb.Search)
        assert issubclass(type(current), sb.Iterate)
        same, Z = search.at(X=current.point), current.gradient
        np.testing.assert_allclose(same.transport(Z=Z), Z, atol=1e-12)
        np.testing.assert_allclose(same.riemannian(G=current.euclidean_gradient), Z)
        np.testing.assert_allclose(same.residual_for(multiplier=same.multiplier), current.residual)
        assert search.hessian(at=same)(Z=Z).shape == Z.shape
        trial = search.step(start=current, Z=Z, t=-0.01)
        G = trial.euclidean_gradient
        yield sb.Iterate(search=search, point=trial.point, cost=trial.cost, gradient=lambda: G), 1

    found = as_solver(by_keyword, max_iterations=1).history["cost"]
    assert found == pytest.approx(as_solver(fixed_solver, max_iterations=1).history["cost"])


def test_a_solvers_point_off_the_manifold_is_judged_by_its_projection():
    def shrinking(search, current):
        yield (current := search.at(0.5 * current.point)), 1.0
        yield search.step(current, 0 * current.point), 1.0  # Cayley stays as far off as it was.

    history = as_solver(shrinking, scheme="CayleyE", max_iterations=2).history
    assert history["cost"] == pytest.approx(3 * [COST.value(START)])
    assert history["raw_feasibility"][1:] == pytest.approx([1.5, 1.5])


def test_a_solver_has_not_converged_while_it_is_off_the_manifold():
    minimiser = sb.minimize(COST, START, gradient_tolerance=1e-9).point

    def landing(search, current):
        for size in (0.5, 0.9, 1.0, 1.0):
            yield search.at(size * minimiser), 1.0

    row = as_solver(landing).row
    assert (row["status"], row["iterations"]) == ("converged", 3)


def test_a_last_point_with_no_projection_has_diverged():
    isotropic = np.eye(20, 4)  # Its XᵀJX is zero.

    def solver(search, current):
        yield search.at(isotropic), 1.0

    def box(task):
        task.record(isotropic)

    for outcome in (as_solver(solver, max_iterations=1), as_box(box, max_iterations=1)):
        assert outcome.row["status"] == "diverged"


def test_a_watcher_sees_each_row_and_the_parts_that_it_asks_for():
    class Notes(Watcher):
        parts = ("retraction",)
        begin = end = staticmethod(lambda part: events.append(part))

        def row(self, row):
            events.append(row["iteration"])

    events = []
    run_solver("SRE", "bb", COST, START, options={"max_iterations": 1}, watcher=Notes())
    assert events == [0, "retraction", "retraction", 1]


def test_a_solver_that_expects_its_option_as_an_argument_is_told_where_it_is():
    with pytest.raises(sb.InputError, match=r"'safety'. It finds its options in search.options"):
        as_solver(lambda search, current, safety: iter(()))
