"""Every public function takes the array-likes that ``minimize`` takes."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import symbench as sb
from tests import dense

A, X = dense.reference_matrix(), sb.identity_point(10, 2)
Z = sb.EuclideanMetric(X).project(np.random.default_rng(0).normal(size=X.shape)) / 10
SYSTEM = sb.HamiltonianSystem(A, np.linspace(0, 1, 20), 0.1, 10)
KINDS = {
    "list": lambda M: M.tolist(),
    "table": lambda M: pd.DataFrame(M) if M.ndim == 2 else pd.Series(M),
    "sparse": lambda M: sparse.csr_array(M) if M.ndim == 2 else M,
    "tensor": lambda M: pytest.importorskip("torch").tensor(M, requires_grad=True),
}


def of_cost(cost, like):
    return cost.value(like(X)), cost.gradient(like(X)), cost.hessian(like(X))(like(Z))


def of_metric(metric, like):
    own = metric(like(X))
    methods = own.project, own.gradient, own.normal, own.multiplier
    return own.inner(like(Z), like(Z)), *(method(like(Z + X)) for method in methods)


def of_model(like):
    system = sb.HamiltonianSystem(like(A), like(SYSTEM.start), 0.1, 10)
    model, x = sb.ReducedModel(system, like(X), like(A)), like(SYSTEM.start)
    return system.energy(x), system.gradient(x), model.lift(like(Z[:4])), model.energy(like(Z[0]))


CALLS = {
    "minimize": lambda like: [sb.minimize(sb.TraceCost(like(A)), like(X)).cost],
    "feasibility": lambda like: [sb.feasibility(like(X + Z))],
    "retract": lambda like: [sb.retract(like(X), like(Z))],
    "sr_decomposition": lambda like: sb.sr_decomposition(like(X + Z)),
    "williamson": lambda like: sb.williamson(like(A))[:1],
    "symplectic_eigh": lambda like: sb.symplectic_eigh(like(A), 2, subspace=like(X))[:1],
    "symplectic_basis": lambda like: [sb.symplectic_basis(like(A), 2)],
    "check": lambda like: [sb.check(sb.TraceCost(A), like(X))["defect"]],
    "GyroscopicMatrix": lambda like: [sb.GyroscopicMatrix(like(A), like(A)).toarray()],
    "TraceCost": lambda like: of_cost(sb.TraceCost(like(A)), like),
    "TargetCost": lambda like: of_cost(sb.TargetCost(like(Z)), like),
    "ProjectionCost": lambda like: of_cost(sb.ProjectionCost(like(A)), like),
    "autodiff": lambda like: of_cost(sb.autodiff(lambda X: (X**4).sum(), "autograd"), like),
    "EuclideanMetric": lambda like: of_metric(sb.EuclideanMetric, like),
    "CanonicalMetric": lambda like: of_metric(sb.CanonicalMetric, like),
    "ReducedModel": of_model,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CALLS)
def test_it_gives_what_an_array_gives(name, kind):
    for found, expected in zip(CALLS[name](KINDS[kind]), CALLS[name](np.array), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


def test_integers_are_numbers():
    assert sb.feasibility(X.astype(np.uint8)) == 0
