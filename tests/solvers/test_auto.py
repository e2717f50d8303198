"""scheme="auto", and the solve that a cost saves the weighted metrics."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import symbench as sb
from symbench.problems.base import PROBLEMS
from tests import dense

A, START = dense.reference_matrix(), sb.identity_point(10, 2)


def built(kind, **parameters):
    return PROBLEMS[kind].component(**parameters).build(0)


@pytest.mark.parametrize(
    "kind, parameters, expected",
    [
        ("conditioned", {"n": 30, "k": 3}, "CayleyW"),
        ("brockett", {"n": 30, "k": 3}, "CayleyG"),
        ("low-rank", {"n": 30, "k": 3}, "CayleyG"),
        ("offset-target", {"n": 30, "k": 3}, "CayleyE"),
        ("offset-target", {"n": 7000, "k": 3}, "SRE"),
        ("lattice", {"dimensions": 1, "side": 12000, "k": 2}, "SRW"),
        ("lattice", {"dimensions": 2, "side": 60, "k": 2}, "CayleyW"),
        ("lattice", {"dimensions": 3, "side": 15, "k": 2}, "CayleyE"),
    ],
)
def test_it_is_the_scheme_that_it_names_and_its_choice_is_free(kind, parameters, expected):
    instance = built(kind, **parameters)
    chosen, named = (
        sb.minimize(instance.cost, instance.start, scheme=scheme, max_iterations=3)
        for scheme in ("auto", expected)
    )
    assert chosen.scheme == named.scheme == expected
    np.testing.assert_array_equal(chosen.point, named.point)
    assert chosen.products == named.products


def test_a_cost_without_a_weight_gets_the_euclidean_metric():
    for cost in (lambda X: (np.vdot(X, A @ X), 2 * A @ X), sb.TraceCost(aslinearoperator(A))):
        assert sb.minimize(cost, START, scheme="auto", max_iterations=1).scheme == "CayleyE"


def test_a_users_weight_is_made_once():
    class Mine(sb.Cost):
        weights = 0

        def evaluate(self, X):
            return np.vdot(X, A @ X), lambda: 2 * A @ X

        def weight(self):
            self.weights += 1
            return A

    result = sb.minimize(cost := Mine(), START, scheme="auto")
    assert (result.scheme, result.status, cost.weights) == ("CayleyW", "converged", 1)


def test_in_a_suite_it_is_one_method_whose_rows_say_what_it_chose(tmp_path):
    problems = [{"kind": kind, "n": 12, "k": 2} for kind in ("conditioned", "offset-target")]
    suite = {"name": "both", "schemes": ["auto"], "problems": problems}
    runs = sb.run(suite, out=tmp_path / "out", workers=1).runs.set_index("problem")
    assert set(runs["method"]) == {"auto"}
    assert runs["used_scheme"].to_dict() == {"conditioned": "CayleyW", "offset-target": "CayleyE"}


@pytest.mark.parametrize(
    "kind, scheme",
    [
        ("conditioned", "SRW"),
        ("brockett", "SRW"),
        ("brockett", "SRG"),
        ("log-determinant", "SRG"),
        ("squared-compression", "SRW"),
    ],
)
def test_the_saved_solve_changes_no_iterate(kind, scheme):
    instance = built(kind, n=20, k=3)
    cost = instance.cost

    class Hidden(sb.Cost):
        """The same cost, from which a metric can learn nothing more."""

        def evaluate(self, X):
            value, gradient = cost.evaluate(X)
            return value, lambda: gradient()

        def weight(self):
            return cost.weight()

        def right_weight(self, X):
            return cost.right_weight(X)

    saved, solved = (
        sb.minimize(each, instance.start, scheme=scheme, max_iterations=4)
        for each in (cost, Hidden())
    )
    np.testing.assert_allclose(saved.point, solved.point, atol=1e-8)
    solves = np.diff(saved.history["products"] - saved.history["evaluations"])
    assert solves[1:] == pytest.approx(1)  # The first step also pays for the factor.
