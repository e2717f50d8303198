"""The standard set: each minimum by another route than its formula, and that nothing moves."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigs

import symbench as sb
from symbench.harness.suite.plan import planned
from symbench.problems.base import PROBLEMS
from symbench.solvers.cost import as_cost
from tests import dense

with planned("standard") as plan:
    CASES = {case.label: case for case in plan.cases}
FROZEN = Path(__file__).with_name("standard.json")
"""The cost at the start, and the minimum, of each instance with seed 0, as first released."""


def times_j(X):
    return dense.J(len(X) // 2) @ X


def lowest_frequencies(A, k):
    """From the eigenvalues of JA, by general-purpose solvers."""
    order = A.shape[0]
    if order <= 400:
        return np.sort(abs(np.linalg.eigvals(times_j(A @ np.eye(order)))))[: 2 * k : 2]
    assert not isinstance(A, LinearOperator)
    JA = A[np.r_[order // 2 : order, : order // 2]] * np.repeat([1, -1], order // 2)[:, None]
    values = eigs(JA.tocsc(), 2 * k + 8, sigma=0, v0=np.arange(order) % 7.0)[0]
    return np.sort(abs(values))[: 2 * k : 2]


def nearest_by_duality(instance, X):
    """No point costs less than the Lagrangian's least value, for any multiplier."""
    W = X - instance.cost.gradient(X) / 2
    omega = np.linalg.lstsq(times_j(X), W - X)[0]
    omega = (omega - omega.T) / 2
    assert np.linalg.norm(omega, 2) < 1
    Y = np.linalg.solve(np.eye(len(omega)) + omega @ omega, (W - times_j(W) @ omega).T).T
    return np.square(Y - W).sum() + np.vdot(omega, Y.T @ times_j(Y) - dense.J(len(omega) // 2))


@pytest.mark.parametrize("label", CASES)
def test_each_minimum(label):
    case = CASES[label]
    instance, (n, k) = case.problem.build(seed=2), case.problem.size()
    cost, start = instance.cost, instance.start
    assert sb.feasibility(start) < 1e-12
    if case.kind == "low-rank":
        least = cost.value(instance.direct["svd-like"]())
    elif case.kind == "brockett":
        columns = [np.outer(e, np.eye(2 * k)[k - 1]) for e in np.eye(2 * n)]
        A = np.column_stack([cost.gradient(X)[:, k - 1] / 2 for X in columns])
        least = 2 * np.arange(k, 0, -1) @ lowest_frequencies(A, k)
    elif case.kind == "offset-target":
        least = nearest_by_duality(instance, best_point(cost, start))
    elif case.kind == "huber":
        least = cost.value(sb.sr_decomposition(cost._centre)[0])
    else:
        least = 2 * lowest_frequencies(cost.matrix, k).sum()
    assert abs(least - instance.optimal_cost) < 1e-11 * (cost.value(start) - instance.optimal_cost)


def best_point(cost, start):
    """The target's SR factor is in the minimiser's basin, where a random start may not be."""
    near = sb.sr_decomposition(start - cost.gradient(start) / 2)[0]
    return sb.minimize(cost, near, solver="trust-region", gradient_tolerance=1e-12).point


def signature(case, seed):
    instance = case.problem.build(seed)
    return [as_cost(instance.cost).value(instance.start), instance.optimal_cost]


def test_the_set_is_frozen_and_its_seeds_differ():
    frozen = json.loads(FROZEN.read_text())
    assert list(frozen) == list(CASES)
    for label, case in CASES.items():
        np.testing.assert_allclose(signature(case, 0), frozen[label], rtol=1e-9, err_msg=label)
        assert signature(case, 1)[0] != pytest.approx(frozen[label][0], rel=1e-6)


@pytest.mark.parametrize("label", [next(c for c in CASES if k in c) for k in ("huber", "brockett")])
def test_derivatives(label):
    instance = CASES[label].problem.build(0)
    assert set(sb.check(instance.cost, instance.start)["result"]) == {"ok"}


@pytest.mark.parametrize("kind", ["log-determinant", "squared-compression", "long-range"])
@pytest.mark.parametrize("n, k", [(12, 3), (7, 1), (4, 4)])
def test_the_large_sets_own_kinds_at_a_small_size(kind, n, k):
    instance = PROBLEMS[kind].component(n=n, k=k, condition=10).build(1)
    assert set(sb.check(instance.cost, instance.start)["result"]) == {"ok"}
    result = sb.minimize(instance.cost, instance.start, scheme="SRW", solver="trust-region")
    assert result.cost == pytest.approx(instance.optimal_cost, rel=1e-10)


def test_the_quick_set_is_a_part_of_the_standard_one_from_every_family():
    with planned("standard-quick") as quick:
        assert {run.id for run in quick.runs()} < {run.id for run in plan.runs()}
        assert {case.kind for case in quick.cases} == {case.kind for case in plan.cases}


@pytest.mark.long
def test_the_large_set_is_frozen():
    frozen = json.loads(FROZEN.with_name("standard-large.json").read_text())
    with planned("standard-large") as large:
        assert sorted(frozen) == sorted(case.label for case in large.cases)
        for case in large.cases:
            np.testing.assert_allclose(signature(case, 0), frozen[case.label], rtol=1e-9)
