import numpy as np
import pytest
from scipy import sparse

import symbench as sb
from symbench.harness.plugins.checks import check_entry
from symbench.problems.base import PROBLEMS
from symbench.solvers.schemes import PAPER_SCHEMES
from tests import dense

MODEL = {"n": 30, "k": 2, "snapshots": 10, "duration": 1.0, "time_step": 0.01}
SMALL = {
    "sum-gate": {},
    "random-target": {"n": 4},
    "nearest": {"n": 6, "k": 2},
    "mean": {"n": 4, "k": 3},
    **{kind: {"n": 12, "k": 3} for kind in ("spsd", "wire-saw", "chain")},
    **dict.fromkeys(("wave", "sine-gordon", "schroedinger", "vlasov"), MODEL),
}


def build(kind, seed=0, **parameters):
    return PROBLEMS[kind].component(**parameters).build(seed)


@pytest.mark.parametrize("kind", SMALL)
def test_built_in_kinds_pass_the_plug_in_checks(kind):
    rows = check_entry(PROBLEMS.what, PROBLEMS[kind], PROBLEMS[kind].component(**SMALL[kind]))
    assert len(rows) >= 4
    assert [row for row in rows if row[2] != "ok"] == []


@pytest.mark.parametrize("scheme", PAPER_SCHEMES)
def test_sum_gate(scheme):
    gate, saddle = (
        sb.minimize(i.cost, i.start, scheme=scheme, gradient_tolerance=1e-12)
        for i in (build("sum-gate"), build("sum-gate", start="saddle"))
    )
    assert gate.iterations == (2 if scheme.endswith("E") else 26)
    assert saddle.cost == pytest.approx(9.31141021, abs=1e-8)
    assert saddle.status == "converged"


@pytest.mark.parametrize("kind, k", [("spsd", 5), ("wire-saw", 10), ("wire-saw", 12), ("chain", 5)])
def test_the_stated_eigenvalues_are_those_of_ja(kind, k):
    instance = build(kind, n=20, k=k)
    A = sparse.csr_array(instance.cost.matrix).toarray()
    d = np.sort(abs(np.linalg.eigvals(dense.J(20) @ A)))[::2]
    assert instance.optimal_cost == pytest.approx(2 * d[:k].sum(), rel=1e-13)
    for method in instance.direct.values():
        assert instance.assess(method()).measures["eigenvalue_error"] < 1e-11
    assert instance.assess(instance.start).measures["eigenvalue_error"] > 1e-9


def test_wire_saw_reference_value():
    assert build("wire-saw", n=400).optimal_cost == pytest.approx(30 * 3.1401214768016, abs=2e-11)


def test_spsd_uses_the_gauss_transformation():
    n, place, c, shear = 20, 4, 1.2, -2.0
    L = np.eye(2 * n)
    i, j = place - 2, place - 1
    L[i, i] = L[j, j] = c
    L[n + i, n + i] = L[n + j, n + j] = 1 / c
    L[i, n + j] = L[j, n + i] = shear
    expected = np.linalg.eigvalsh(L * np.tile(np.r_[0, 0, 3 : n + 1], 2) @ L.T)
    found = np.linalg.eigvalsh(build("spsd", n=n).cost.matrix)
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_the_mean_cost_is_the_mean_distance(rng):
    targets, X = rng.standard_normal((3, 6, 2)), rng.standard_normal((6, 2))
    assert sb.TargetCost(*targets).value(X) == pytest.approx(np.square(targets - X).sum() / 3)
