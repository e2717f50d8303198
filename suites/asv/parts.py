"""The parts of a step, each alone."""

from typing import ClassVar

import numpy as np

from .common import (
    METRICS,
    RETRACTIONS,
    SIZES,
    Timed,
    component,
    need,
    point_and_tangent,
    titled,
    trace_problem,
)


class Gradient(Timed):
    version = "1"
    params: ClassVar = [list(SIZES), METRICS]
    param_names: ClassVar = ["size", "metric"]

    def setup(self, size: str, metric: str) -> None:
        kind = component("METRICS", "symbench.manifold.metrics", metric)
        cost, options = trace_problem(*SIZES[size])[0], need("Options", "symbench.solvers.options")
        self.metric_at = kind.prepare(cost, options())
        self.X, self.G = point_and_tangent(*SIZES[size])

    @titled("Time of a gradient")
    def time_gradient(self, size: str, metric: str) -> None:
        self.metric_at(self.X).gradient(self.G)


class Retraction(Timed):
    version = "1"
    params: ClassVar = [list(SIZES), RETRACTIONS]
    param_names: ClassVar = ["size", "retraction"]

    def setup(self, size: str, retraction: str) -> None:
        self.retract = component("RETRACTIONS", "symbench.manifold.retractions", retraction)
        self.X, self.Z = point_and_tangent(*SIZES[size])

    @titled("Time of a retraction")
    def time_retraction(self, size: str, retraction: str) -> None:
        self.retract(self.X, self.Z)


class Decomposition(Timed):
    version = "1"
    params: ClassVar = [list(SIZES), ["blocked", "modified"]]
    param_names: ClassVar = ["size", "method"]

    def setup(self, size: str, method: str) -> None:
        self.decompose = need("sr_decomposition")
        self.A = sum(point_and_tangent(*SIZES[size]))

    @titled("Time of SR")
    def time_sr(self, size: str, method: str) -> None:
        self.decompose(self.A, method)


class Basis(Timed):
    version = "1"
    params: ClassVar = [["cotangent-lift", "complex-svd", "svd-like"], [0.95, 0.3]]
    param_names: ClassVar = ["method", "decay"]

    def setup(self, method: str, decay: float) -> None:
        self.basis = need("symplectic_basis")
        sizes = np.maximum(decay ** np.arange(100), 1e-7)
        self.snapshots = np.random.default_rng(0).standard_normal((8000, 100)) * sizes

    @titled("Time of a direct basis")
    def time_basis(self, method: str, decay: float) -> None:
        self.basis(self.snapshots, 20, method)


class Williamson(Timed):
    version = "1"
    params: ClassVar = [2, 10, 100]
    param_names: ClassVar = ["n"]

    def setup(self, n: int) -> None:
        self.decompose, self.A = need("williamson"), trace_problem(n, 1)[0].matrix

    @titled("Time of williamson")
    def time_williamson(self, n: int) -> None:
        self.decompose(self.A)


class DenseProduct(Timed):
    version = "1"

    def setup(self) -> None:
        self.cost, self.X = trace_problem(1000, 5)

    @titled("Time of a dense cost")
    def time_cost(self) -> None:
        self.cost(self.X)
