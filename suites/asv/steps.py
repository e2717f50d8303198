"""The time of one iteration."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from .common import METRICS, RETRACTIONS, SIZES, PerStep, component, need, trace_problem


class Step(PerStep):
    version = "1"
    params: ClassVar = [list(SIZES), RETRACTIONS, METRICS]
    param_names: ClassVar = ["size", "retraction", "metric"]

    def setup(self, size: str, retraction: str, metric: str) -> None:
        component("METRICS", "symbench.manifold.metrics", metric)
        component("RETRACTIONS", "symbench.manifold.retractions", retraction)
        self.problem = trace_problem(*SIZES[size])

    def time_step(self, size: str, retraction: str, metric: str) -> None:
        self._steps(*self.problem, scheme=retraction + metric, max_iterations=4, max_step=1.0)


class SparseStep(PerStep):
    version = "1"
    params: ClassVar = [[10_000, 100_000], ["CayleyC", "QGeoE", "SRE"]]
    param_names: ClassVar = ["n", "scheme"]

    def setup(self, n: int, scheme: str) -> None:
        springs = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        A = sparse.block_diag([springs, sparse.eye_array(n)], format="csr")
        self.problem = need("TraceCost")(A), need("identity_point")(n, 5)

    def time_step(self, n: int, scheme: str) -> None:
        # SR's columns take some twenty steps to become unequal, which makes it harder.
        self._steps(*self.problem, scheme=scheme, max_iterations=400_000 // n, max_step=1.0)


class SolverStep(PerStep):
    version = "1"
    params: ClassVar = [["cg", "lbfgs", "trust-region"], ["SRE", "SRW"]]
    param_names: ClassVar = ["solver", "scheme"]

    def setup(self, solver: str, scheme: str) -> None:
        component("SOLVERS", "symbench.solvers.search", solver)
        component("METRICS", "symbench.manifold.metrics", scheme[-1])
        self.problem = trace_problem(*SIZES["thin"])

    def time_step(self, solver: str, scheme: str) -> None:
        self._steps(*self.problem, scheme=scheme, solver=solver, max_iterations=4)


class MethodStep(PerStep):
    """One iteration of a black-box method."""

    version = "1"
    params: ClassVar = [list(SIZES), ["constraint-dissolving"]]
    param_names: ClassVar = ["size", "method"]

    def setup(self, size: str, method: str) -> None:
        component("METHODS", "symbench.solvers.methods", method)
        self.run = need("run_method", "symbench.solvers.methods")
        self.problem = trace_problem(*SIZES[size])

    def time_step(self, size: str, method: str) -> None:
        history = self.run(method, *self.problem, options={"max_iterations": 12}).history
        PerStep._clock += np.diff(history["seconds"][1:]).mean()


class ProjectionStep(PerStep):
    version = "1"

    def setup(self) -> None:
        snapshots = np.random.default_rng(0).standard_normal((600, 200)) * 0.95 ** np.arange(200)
        self.problem = need("ProjectionCost")(snapshots), need("symplectic_basis")(snapshots, 10)

    def time_step(self) -> None:
        self._steps(*self.problem, scheme="SRE", max_iterations=10, initial_step=1e-8)


class ReducedStep(PerStep):
    """One time step of a reduced model."""

    version = "1"
    params: ClassVar = ["wave", "sine-gordon", "schroedinger", "vlasov"]
    param_names: ClassVar = ["model"]

    def setup(self, model: str) -> None:
        system = need("hamiltonian_model")(model, n=200, duration=1.0, time_step=0.005)
        snapshots = need("simulate")(system).snapshots(100)
        basis = need("symplectic_basis")(snapshots, 6)
        self.model = need("ReducedModel")(system, basis, snapshots)

    def time_step(self, model: str) -> None:
        trajectory = self.model.simulate()
        PerStep._clock += trajectory.seconds / (len(trajectory.times) - 1)
