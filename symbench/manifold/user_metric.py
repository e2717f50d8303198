"""A user's metric, with copies around it."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from symbench.arrays import Array
from symbench.copying import Copier
from symbench.errors import InputError
from symbench.manifold.metrics import Metric


class UserMetric(Metric):
    def __init__(self, metric_at: Callable[[Array], Metric], X: Array, copier: Copier) -> None:
        self.point, self._copier = X, copier
        self._given = copier.copy(X)
        self.own = metric_at(self._given)
        """The user's own object."""

    @property
    def constant(self) -> bool:  # type: ignore[override]
        return getattr(self.own, "constant", False)

    def project(self, Y: Array) -> Array:
        return self._call(self.own.project, Y)

    def gradient(self, G: Array) -> Array:
        return self._call(self.own.gradient, G)

    def multiplier(self, G: Array) -> Array:
        return self._call(self.own.multiplier, G)

    def _call(self, method: Callable[[Array], object], Y: Array) -> Array:
        result = self._copier.copy(method(self._copier.lend(Y)))
        began = perf_counter()
        if not np.array_equal(self._given, self.point):
            raise InputError(
                f"the metric {type(self.own).__name__} has modified its point, which its later "
                "calls need. Work on self.point.copy()."
            )
        self._copier.leave_out(began)
        return result
