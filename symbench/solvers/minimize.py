"""The loop around every solver: checks, stopping rules, history and timing."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.linalg.products import norm
from symbench.manifold.points import symplectic_start
from symbench.manifold.poisson import feasibility
from symbench.solvers.cost import Cost, as_cost
from symbench.solvers.options import declared_by, make_options
from symbench.solvers.result import Result
from symbench.solvers.scale import Gauge
from symbench.solvers.schemes import find_scheme
from symbench.solvers.search import SOLVERS, Iterate, Search


def minimize(
    cost: Cost | Callable[[Array], tuple[float, Array]],
    x0: Array,
    *,
    scheme: str = "SRE",
    solver: str = "bb",
    callback: Callable[[Result], bool | None] | None = None,
    **options: Any,
) -> Result:
    """Minimise a cost over the 2n×2k matrices with XᵀJX = J, starting from ``x0``.

    ``cost`` is a function X ↦ (value, Euclidean gradient), or a Cost. ``options`` are
    max_iterations, max_evaluations, gradient_tolerance, time_limit, initial_step, min_step,
    max_step, sufficient_decrease, backtracking, averaging, rounding_allowance, bb_start, rho,
    lbfgs_memory, max_inner_iterations, and those that the components declare. The defaults follow
    the cost's scale and precision, and a given value is absolute. ``callback`` sees the result so
    far at the start and after each step; if it returns True, the solve ends as converged.
    """
    chosen, entry = find_scheme(scheme), SOLVERS[solver]
    settings = make_options(options, declared_by([chosen.metric, chosen.retraction, entry]))
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, got {callback!r}")
    X = symplectic_start(x0, "x0").copy()
    cost = as_cost(cost)
    cost.check_shape(X.shape)
    # A long trial step may overflow. That only rejects the trial.
    with np.errstate(all="ignore"):
        search = Search(cost, chosen, settings)
        with search.clock:
            current = search.at(X)
            if not math.isfinite(current.cost):
                raise InputError(f"the cost at x0 must be finite, got {current.cost}")
            if not math.isfinite(norm(current.euclidean_gradient)):
                raise InputError("the gradient at x0 must be finite, and it is not")
            gradient_norm, step = _gradient_norm(current), math.nan
            gauge = Gauge(search, current)
            steps = entry.component(search, current)
        log = _Log(search)
        while True:
            log.add(current, gradient_norm, step)
            done = callback is not None and callback(log.result(current, "running"))
            done = done or (
                math.isfinite(gradient_norm) and gauge.converged(current, gradient_norm)
            )
            if status := "converged" if done else _reason_to_stop(search, log, gradient_norm):
                return log.result(current, status)
            with search.clock:
                found = next(steps, None)
                if found is not None:
                    current, step = found
                    gradient_norm = _gradient_norm(current)
            if found is None:
                at_rounding = gauge.is_at_rounding(current, gradient_norm)
                return log.result(current, "converged" if at_rounding else "stalled")


def _gradient_norm(iterate: Iterate) -> float:
    try:
        return norm(iterate.gradient)
    except np.linalg.LinAlgError:
        return math.nan


def _reason_to_stop(search: Search, log: "_Log", gradient_norm: float) -> str | None:
    options = search.options
    if not math.isfinite(gradient_norm):
        return "diverged"
    if log.iterations >= options.max_iterations:
        return "max_iterations"
    if search.out_of_evaluations():
        return "max_evaluations"
    return "time_limit" if search.clock.seconds >= options.time_limit else None


class _Log:
    """The history of a solve, in a buffer that doubles when full."""

    _ROW = np.dtype(
        [("iteration", "i8")]
        + [(name, "f8") for name in ("seconds", "cost", "gradient_norm", "feasibility", "step")]
        + [(name, "i8") for name in ("evaluations", "gradient_evaluations", "hessian_evaluations")]
    )

    def __init__(self, search: Search) -> None:
        self._search = search
        self._rows: NDArray[Any] = np.empty(64, self._ROW)
        self.iterations = -1

    def add(self, iterate: Iterate, gradient_norm: float, step: float) -> None:
        search = self._search
        self.iterations += 1
        if self.iterations == len(self._rows):
            self._rows = np.concatenate([self._rows, self._rows])
        self._rows[self.iterations] = (
            *(self.iterations, search.clock.seconds, iterate.cost, gradient_norm),
            *(feasibility(iterate.point), step),
            *(search.values.calls, search.gradients.calls, search.hessians.calls),
        )

    def result(self, iterate: Iterate, status: str) -> Result:
        search, rows = self._search, self._rows[: self.iterations + 1]
        return Result(
            point=iterate.point,
            status=status,
            cost=iterate.cost,
            gradient_norm=float(rows[-1]["gradient_norm"]),
            feasibility=float(rows[-1]["feasibility"]),
            iterations=self.iterations,
            seconds=search.clock.seconds,
            evaluations=search.values.calls,
            gradient_evaluations=search.gradients.calls,
            hessian_evaluations=search.hessians.calls,
            cost_seconds=search.values.seconds,
            gradient_seconds=search.gradients.seconds + search.geometry.seconds,
            retraction_seconds=search.retractions.seconds,
            hessian_seconds=search.hessians.seconds,
            history={name: rows[name] for name in self._ROW.names or ()},
        )
