"""The measure ``products``, against counts worked out by hand."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from symbench.linalg.arithmetic import Tally, entries
from symbench.linalg.factor import factorise
from symbench.solvers.methods import run_method
from tests import dense
from tests.stores import record, store

A, START = dense.reference_matrix(), sb.identity_point(10, 2)

pytestmark = pytest.mark.usefixtures("forget_components")


@pytest.mark.parametrize("solver", ["bb", "trust-region"])
def test_without_a_weight_they_are_the_evaluations(solver):
    history = sb.minimize(sb.TraceCost(A), START, solver=solver).history
    expected = history["evaluations"] + history["hessian_evaluations"]
    np.testing.assert_array_equal(history["products"], expected)


@pytest.mark.parametrize(
    "cost, factorisation, per_gradient",
    [
        # W⁻¹∇f is known where the weight is the cost's own matrix. Only JX needs a solve.
        (sb.TraceCost(A, weight=A), 20**3 / 6 / (20**2 * 4), 1),
        (sb.TraceCost(A, weight=A + np.eye(20)), 20**3 / 6 / (20**2 * 4), 2),
        (sb.TraceCost(A, weight=sparse.diags_array(np.arange(1.0, 21))), 0, 2 / 20),
        (sb.TraceCost(A, weight=lambda Y: Y), 0, 2),
        (sb.TraceCost(aslinearoperator(A), weight=A), 20**3 / 6 / (20**2 * 4), 2),
        # A multiple of the identity needs no solve.
        (sb.TraceCost(A, weight=3 * sparse.eye_array(20)), 0, 0),
        (sb.TargetCost(2 * START + 0.1), 0, 0),
    ],
)
def test_the_solves_of_a_weighted_gradient(cost, factorisation, per_gradient):
    result = sb.minimize(cost, START, scheme="SRW", max_iterations=5)
    solves = per_gradient * (result.iterations + 1)
    assert result.products == pytest.approx(result.evaluations + factorisation + solves)


def test_sparse_and_factored_matrices_are_charged_by_their_non_zeros():
    n = 101
    line = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    with Tally() as tally:
        factorise(line)(np.ones((n, 3)))
    assert (tally.factoring, tally.multiplying) == ((4 * (n - 1) + 1) / 2, 3 * line.nnz)
    assert entries(sb.GyroscopicMatrix(sparse.eye_array(n), line)) == n + line.nnz


def test_a_black_box_is_charged_for_apply_and_has_no_count_once_it_reads_the_matrix():
    @sb.register_method("mine", options={"peeks": False})
    def mine(task):
        np.testing.assert_allclose(task.cost.apply(task.start), A @ START)
        for column in range(6):
            np.testing.assert_allclose(task.cost.apply(np.eye(20)[column]), A[column])
        task.cost(task.start)
        if task.options.peeks:
            task.cost.matrix @ task.start
        return task.start

    row = run_method("mine", sb.TraceCost(A), START).row
    assert (row["products"], row["evaluations"], row["hessian_evaluations"]) == (3.5, 1, 2)
    outcome = run_method("mine", sb.TraceCost(A), START, options={"peeks": True})
    assert np.isnan([outcome.row["products"], *outcome.history["products"]]).all()


def test_a_users_metric_is_counted_only_if_its_work_can_be_seen():
    def products(prepare):
        @sb.register_metric("own", symbol="O")
        class Own(sb.EuclideanMetric):
            @classmethod
            def prepare(cls, cost, options):
                prepare(cost)
                return cls

        return sb.minimize(sb.TraceCost(A), START, scheme="SRO", max_iterations=0).products

    assert np.isnan(products(lambda cost: np.linalg.inv(cost.matrix)))
    assert products(lambda cost: cost.weight()) > 1 + 20 / 24


def test_direct_eigensolvers_stand_in_the_ranking(tmp_path):
    methods = ["SRE", "SRW", "arpack", "williamson", "symplectic-eigh"]
    problems = [{"kind": "conditioned", "n": 60, "k": 2, "condition": 100}]
    results = sb.run(
        {"schemes": methods, "problems": problems}, tmp_path, workers=1, progress=False
    )
    products = results.runs.set_index("scheme")["products"]
    assert products["williamson"] == 4 * 120 / 4
    assert products["arpack"] > 120 / 6 / 4 + 30 / 4
    assert set(sb.ranking(results, "products")["method"]) == set(methods)


def test_a_ranking_says_who_has_no_count(tmp_path):
    runs = [record(seed=seed, scheme=scheme) for seed in range(3) for scheme in ("SRE", "SRC")]
    for run in runs[::2]:
        run.row["products"], run.history["products"] = 2.0, np.array([1.0, 2.0])
    ranking = sb.ranking(store(tmp_path, runs), "products")
    assert ranking["method"].tolist() == ["SRE"]
    assert "These have no count of products: SRC." in ranking.attrs["notes"]
