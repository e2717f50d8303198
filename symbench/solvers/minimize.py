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

    An option that you give is absolute. The defaults of ``gradient_tolerance``, the three steps and
    ``rounding_allowance`` hold as listed for a cost of ordinary size in double precision. For any
    other cost they follow its scale and precision, so the answer is the same from 1e-20 to 1e20.

    Parameters
    ----------
    cost
        A function X ↦ (value, Euclidean gradient), or a :class:`Cost`.
    x0
        The starting point, which must be symplectic.
    scheme
        A retraction (Cayley, QGeo, SR or Exp) followed by a metric (C, E, W or R), such as
        "SRE". Either part may be a plug-in's.
    solver
        "bb" (the paper's gradient method), "cg", "lbfgs", "trust-region", or a plug-in's.
    callback
        Is shown the :class:`Result` so far, off the clock, at the start and after each step. If
        it returns True, the solve ends as converged. Any other true value is ignored, with a
        warning.
    **options
        Those listed below, and any that the components declare.

    Other Parameters
    ----------------
    max_iterations : int
        The most steps. The default is 1000.
    max_evaluations : int
        The most evaluations of the cost plus Hessian products. A line search that has begun is
        finished. There is no limit by default.
    gradient_tolerance : float
        The solve converges when the Frobenius norm of the Riemannian gradient is below this.
        The gradient's scale depends on the metric. The default is 1e-8.
    time_limit : float
        Seconds of solver time, checked between steps. There is no limit by default.
    initial_step : float
        The first step size, the paper's γ₀. The default is 1e-3.
    min_step : float
        The solve stalls if no step above this is accepted. The default is 1e-15.
    max_step : float
        The longest step, except for "trust-region". The default is 1e5.
    sufficient_decrease : float
        The share of the predicted decrease that a step must achieve, the paper's β. The default
        is 1e-4.
    backtracking : float
        The factor by which a rejected step shrinks, the paper's δ. The default is 0.1.
    averaging : float
        How long "bb" remembers earlier costs, the paper's α. 0 makes it monotone. The default
        is 0.85.
    bb_start : str
        The first Barzilai–Borwein step: "long" (the default) as in the paper, or "short" as in
        spopt.
    rounding_allowance : float
        The fraction by which a trial may exceed the acceptance bound. 0 is the paper's test.
        The default is 1e-13.
    rho : float
        The parameter ρ of the canonical-like metric. The default is 0.5.
    lbfgs_memory : int
        The pairs that "lbfgs" keeps. The default is 10.
    max_inner_iterations : int
        The most Hessian products in an attempt of "trust-region". The default is 500.

    Returns
    -------
    Result
        The last iterate, why the solve ended, and its history.

    Raises
    ------
    InputError
        If an argument is unusable, or a component of yours returns something of the wrong form.

    Examples
    --------
    >>> A = np.diag([1.0, 4, 9, 1, 1, 1])  # symplectic eigenvalues 1, 2 and 3
    >>> result = sb.minimize(sb.TraceCost(A), sb.identity_point(3, 1), scheme="SRE", solver="cg")
    >>> round(result.cost, 6)  # twice the smallest symplectic eigenvalue
    2.0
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
