"""The loop around every solver: checks, stopping rules, history and timing."""

import math
import reprlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symbench.arrays import Array, as_array
from symbench.copying import Copier, is_built_in
from symbench.errors import InputError, SymbenchWarning
from symbench.linalg.products import norm
from symbench.manifold.points import symplectic_start
from symbench.manifold.poisson import feasibility
from symbench.solvers.cost import Cost, as_cost
from symbench.solvers.options import declared_by, make_options
from symbench.solvers.result import Result
from symbench.solvers.scale import ConvergenceTest
from symbench.solvers.schemes import find_scheme
from symbench.solvers.search import SOLVERS, Iterate, Search
from symbench.solvers.user_solver import steps_of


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

    Parameters
    ----------
    cost
        A function X ↦ (value, Euclidean gradient), or a :class:`Cost`.
    x0
        The starting point, which must be symplectic.
    scheme
        A retraction (Cayley, QGeo or SR) followed by a metric (C, E or W), or a plug-in's.
    solver
        "bb" (the paper's gradient method), "cg", "lbfgs", "trust-region", or a plug-in's.
    callback
        Is shown the result so far, at the start and after each step. If it returns True, the
        solve ends as converged. Any other true value is ignored, with a warning.
    **options
        max_iterations, max_evaluations, gradient_tolerance, time_limit, initial_step, min_step,
        max_step, sufficient_decrease, backtracking, averaging, rounding_allowance, bb_start, rho,
        lbfgs_memory, max_inner_iterations, and those that the components declare. The defaults
        follow the cost's scale and precision, and a given value is absolute.

    Returns
    -------
    Result
        The last iterate, why the solve ended, and its history.

    Raises
    ------
    InputError
        If an argument is unusable, or a user's component returns something of the wrong form.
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
            gradient_norm, step = _gradient_norm(search, current), math.nan
            convergence = ConvergenceTest(search, current)
            steps = steps_of(entry, search, current)
        log = _Log(search)
        is_wanted_stop = _Callback(callback, log)
        while True:
            log.add(current, gradient_norm, step)
            if is_wanted_stop(current) or (
                math.isfinite(gradient_norm) and convergence.converged(current, gradient_norm)
            ):
                return log.result(current, "converged")
            if status := _reason_to_stop(search, log, gradient_norm):
                return log.result(
                    current, status, search.breakdown if status == "diverged" else None
                )
            returned = search.retractions.calls - search.breakdowns
            search.breakdown = None
            with search.clock:
                found = next(steps, None)
            if found is None:
                if convergence.is_at_rounding(current, gradient_norm):
                    return log.result(current, "converged")
                if search.retractions.calls - search.breakdowns == returned:
                    return log.result(current, "stalled", search.breakdown)
                if entry.built_in and convergence.finds_more_noise(current):
                    with search.clock:
                        steps = steps_of(entry, search, current)
                        found = next(steps, None)
            if found is None:
                return log.result(current, "stalled")
            current, step = found
            search.breakdown = None
            with search.clock:
                gradient_norm = _gradient_norm(search, current)


def _gradient_norm(search: Search, iterate: Iterate) -> float:
    try:
        return norm(iterate.gradient)
    except np.linalg.LinAlgError as error:
        search.breakdown = error
        return math.nan


class _Callback:
    """Shows the caller's callback each iterate, and says whether it wants the solve to end."""

    def __init__(self, function: Callable[[Result], object] | None, log: "_Log") -> None:
        self._function, self._log = function, log
        self._is_users, self._has_warned = not is_built_in(function), False

    def __call__(self, iterate: Iterate) -> bool:
        if self._function is None:
            return False
        result = self._log.result(iterate, "running")
        if self._is_users:
            history = {name: Copier().protect(column) for name, column in result.history.items()}
            result = replace(result, point=result.point.copy(), history=history)
        answer: Any = self._function(result)
        if answer is None or isinstance(answer, bool):
            return bool(answer)
        if hasattr(answer, "dtype") and (array := as_array(answer)).size == 1:
            answer = array.item()
        if not isinstance(answer, bool) and not self._has_warned:
            self._warn_if_true(answer)
        return answer is True

    def _warn_if_true(self, answer: object) -> None:
        with suppress(ValueError, RuntimeError):  # An array is neither true nor false.
            if not answer:
                return
        self._has_warned = True
        warnings.warn(
            f"the callback returned {reprlib.repr(answer)}, but only True stops a solve",
            SymbenchWarning,
            stacklevel=4,
        )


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
        + [("products", "f8")]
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
            search._products(iterate.point),
        )

    def result(self, iterate: Iterate, status: str, error: Exception | None = None) -> Result:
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
            error=error,
            products=search._products(iterate.point),
        )
