"""The loop around every solver: checks, stopping rules, history and timing."""

import math
import reprlib
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symbench.arrays import Array, as_array
from symbench.copying import Copier, is_built_in
from symbench.errors import InputError, SymbenchWarning
from symbench.linalg.products import norm
from symbench.manifold.points import FEASIBILITY, OFF_MANIFOLD, symplectic_start, tolerated_defect
from symbench.manifold.poisson import feasibility
from symbench.registry import Entry
from symbench.solvers.auto import choose_scheme
from symbench.solvers.cost import Cost, as_cost
from symbench.solvers.options import declared_by, make_options
from symbench.solvers.recorder import BudgetSpent, JudgedPoint, Outcome, Recorder, Watcher
from symbench.solvers.scale import ConvergenceTest
from symbench.solvers.schemes import find_scheme, is_auto
from symbench.solvers.search import SOLVERS, Iterate, Search
from symbench.solvers.user_solver import UserSearch, steps_of


@dataclass(frozen=True)
class Result:
    """The state of a solve: its last iterate, and the work done up to there.

    :func:`minimize` returns one, and shows one to its callback. All times are the solver's alone,
    without the callback or the measuring of feasibility.

    Attributes
    ----------
    point
        The last iterate X.
    status
        "converged", "stalled", "diverged", or the option whose budget ran out. It is "running"
        in a callback.
    cost
        f(X).
    gradient_norm
        The Frobenius norm of the Riemannian gradient, for every metric.
    feasibility
        ‖XᵀJX − J‖ in the Frobenius norm.
    iterations
        Accepted steps.
    seconds
        The solver's time.
    evaluations
        Evaluations of the cost. Rejected trials count.
    gradient_evaluations
        Evaluations of its gradient.
    hessian_evaluations
        Products with its Hessian.
    cost_seconds
        The part of the time in the cost.
    gradient_seconds
        The part of the time in the Euclidean gradient and in the metric.
    retraction_seconds
        The part of the time in the retraction.
    hessian_seconds
        The part of the time in the Hessian.
    history
        An array for each column of the history table. Entry 0 is the start.
    error
        The exception that rejected every trial of a stalled solve, or that made one diverge.
    products
        All the work with the problem's matrices, in evaluations of the cost.
    scheme
        The name of the scheme that was used, which shows what "auto" chose.

    Examples
    --------
    >>> result = sb.minimize(sb.TraceCost(np.diag([1.0, 4])), np.eye(2))
    >>> result.status, float(result.history["cost"][0]), round(result.cost, 6)
    ('converged', 5.0, 4.0)
    """

    point: Array = field(repr=False)
    status: str
    cost: float
    gradient_norm: float
    feasibility: float
    iterations: int
    seconds: float
    evaluations: int
    gradient_evaluations: int = field(repr=False)
    hessian_evaluations: int = field(repr=False)
    cost_seconds: float = field(repr=False)
    gradient_seconds: float = field(repr=False)
    retraction_seconds: float = field(repr=False)
    hessian_seconds: float = field(repr=False)
    history: dict[str, NDArray[Any]] = field(repr=False)
    error: Exception | None = None
    products: float = field(default=math.nan, repr=False)
    scheme: str = field(default="", repr=False)


_RESULT_FIELDS = [field.name for field in fields(Result)]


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
        A retraction (Cayley, QGeo, SR or Exp) followed by a metric (C, E, W, R or G), such as
        "SRE". Either part may be a plug-in's. W needs :meth:`Cost.weight`. G, the Gauss–Newton
        metric, needs :meth:`Cost.right_weight`, and is the one for a :class:`ProjectionCost`.
        "auto" chooses a scheme from what the cost offers, and is usually the quickest.
    solver
        "bb" (the paper's gradient method), "cg", "lbfgs", "trust-region", or a plug-in's.
    callback
        Is shown the :class:`Result` so far, off the clock, at the start and after each step. If
        it returns True, the solve ends as converged. Any other true value is ignored, with a
        warning.
    **options
        The options listed below, and any that the components declare.

    Other Parameters
    ----------------
    max_iterations : int
        The most steps. The default is 1000.
    max_evaluations : int
        The most evaluations of the cost, plus Hessian products and declared work. A line search
        that has begun is finished. There is no limit by default.
    gradient_tolerance : float
        The solve converges when the Frobenius norm of the Riemannian gradient is below this.
        The gradient's scale depends on the metric. The default is 1e-8.
    time_limit : float
        Seconds of solver time, checked between steps. There is no limit by default.
    initial_step : float
        The first step size, the paper's γ₀. The default is 1e-3. With the metric G it is 1, which
        also replaces the 1e-8 that the reduction kinds give for the other metrics.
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

    Warns
    -----
    SymbenchWarning
        If the last iterate is further off the manifold than rounding explains.

    Examples
    --------
    >>> A = np.diag([1.0, 4, 9, 1, 1, 1])  # symplectic eigenvalues 1, 2 and 3
    >>> result = sb.minimize(sb.TraceCost(A), sb.identity_point(3, 1), scheme="SRE", solver="cg")
    >>> round(result.cost, 6)  # twice the smallest symplectic eigenvalue
    2.0
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, got {callback!r}")
    solve = _Solve(cost, x0, scheme, solver, options, projects=False)
    outcome = solve.run(None if callback is None else _Callback(callback))
    if message := solve.off_manifold_message(outcome):
        warnings.warn(f"the solve {message}", SymbenchWarning, stacklevel=2)
    return _as_result(outcome)


def run_solver(
    scheme: str,
    solver: str,
    cost: object,
    start: Array,
    seed: int = 0,
    options: Mapping[str, Any] = {},
    watcher: Watcher | None = None,
) -> Outcome:
    """:func:`minimize` for a suite's run.

    A solver may leave the manifold without its retraction. Such points are judged like a black
    box's, by their projections. A retraction's points are judged as they are, and a run that ends
    off the manifold gets a status that says so.
    """
    solve = _Solve(cost, start, scheme, solver, options, seed, watcher, projects=True)
    outcome = solve.run()
    if outcome.row["status"] != "diverged" and (message := solve.off_manifold_message(outcome)):
        outcome.row |= {"status": OFF_MANIFOLD, "error": f"it {message}"}
        outcome.error = None
    return outcome


class _Solve:
    """One run of a solver."""

    def __init__(
        self,
        cost: object,
        start: Array,
        scheme: str,
        solver: str,
        options: Mapping[str, Any],
        seed: int = 0,
        watcher: Watcher | None = None,
        *,
        projects: bool,
    ) -> None:
        named = None if is_auto(scheme) else find_scheme(scheme)
        self._solver, self._projects = SOLVERS[solver], projects
        parts: list[Entry[Any]] = [named.metric, named.retraction] if named else []
        self._options = make_options(options, declared_by([*parts, self._solver]))
        self._start, self._cost = symplectic_start(start, "x0").copy(), as_cost(cost)
        self._cost.check_shape(self._start.shape)
        self._recorder = Recorder(cost, self._options, seed, watcher)
        self._scheme = named or choose_scheme(self._recorder, self._start)
        self._recorder.scheme = self._scheme.name
        self._tolerated = tolerated_defect(self._start)
        """That of the largest iterate so far, whose rounding most retractions pass on."""

    def run(self, wants_to_stop: Callable[[Outcome], bool] | None = None) -> Outcome:
        # A long trial step may overflow. That only rejects the trial.
        with np.errstate(all="ignore"):
            return self._run(wants_to_stop)

    def off_manifold_message(self, outcome: Outcome) -> str:
        """Say how far off the manifold the run ended. Empty if rounding explains that."""
        defects = outcome.history["feasibility"]
        is_off = defects > defects[0] + self._tolerated
        if not is_off[-1]:
            return ""
        last_on = np.flatnonzero(~is_off)[-1]
        return (
            f"ended off the manifold, with ‖XᵀJX − J‖ = {defects[-1]:.2g}. It left at step "
            f"{last_on + 1}, with the retraction {self._scheme.retraction.name!r}"
        )

    def _run(self, wants_to_stop: Callable[[Outcome], bool] | None) -> Outcome:
        recorder, kind = self._recorder, Search if self._solver.built_in else UserSearch
        search = self._search = kind(self._cost, self._scheme, self._options, recorder)
        current = self._evaluate_start()
        gradient_norm = self._gradient_norm(current)
        self._convergence = ConvergenceTest(search, current)
        with recorder.clock:
            self._steps = steps_of(self._solver, search, current)
        point = current.point
        recorder.record_start(JudgedPoint(point, current.cost, gradient_norm, feasibility(point)))
        iteration, is_off_manifold = 0, False
        while True:
            if wants_to_stop and wants_to_stop(recorder.outcome("running")):
                return recorder.outcome("converged")
            if not math.isfinite(gradient_norm):
                return recorder.outcome("diverged", search.breakdown)
            # Off the manifold, the gradient also vanishes wherever a penalty balances the cost.
            if not is_off_manifold and self._convergence.converged(current, gradient_norm):
                return recorder.outcome("converged")
            if limit := recorder.spent_limit(iteration):
                return recorder.outcome(limit)
            found = self._next_step(current, gradient_norm)
            if isinstance(found, Outcome):
                return found
            (current, step), iteration, search.breakdown = found, iteration + 1, None
            gradient_norm = self._gradient_norm(current)
            is_off_manifold = self._record(current, gradient_norm, iteration, step)

    def _evaluate_start(self) -> Iterate:
        with self._recorder.clock:
            start = self._search._evaluate(self._start)
            start._is_retracted = True
            if not math.isfinite(start.cost):
                raise InputError(f"the cost at x0 must be finite, got {start.cost}")
            if not math.isfinite(norm(start.euclidean_gradient)):
                raise InputError("the gradient at x0 must be finite, and it is not")
        return start

    def _gradient_norm(self, iterate: Iterate) -> float:
        with self._recorder.clock:
            try:
                return norm(iterate.gradient)
            except np.linalg.LinAlgError as error:
                self._search.breakdown = error
                return math.nan

    def _next_step(self, current: Iterate, gradient_norm: float) -> tuple[Iterate, float] | Outcome:
        """The solver's next iterate and step size, or the run's outcome if it finds none."""
        recorder, search = self._recorder, self._search
        retracted = recorder.retractions.calls - search.breakdowns
        search.breakdown = None
        try:
            with recorder.clock:
                found = next(self._steps, None)
        except BudgetSpent:
            return recorder.outcome(recorder.spent_limit() or "max_evaluations")
        if found:
            if self._solver.built_in and found[0].cost == current.cost:
                self._convergence.note_idle_step(found[0])
            return found
        if self._convergence.is_at_rounding(current, gradient_norm):
            return recorder.outcome("converged")
        if not self._solver.built_in and (limit := recorder.spent_limit()):
            return recorder.outcome(limit)  # It has heeded its budget, and is not stuck.
        if recorder.retractions.calls - search.breakdowns == retracted:
            return recorder.outcome("stalled", search.breakdown)
        if self._solver.built_in and self._convergence.finds_more_noise(current):
            with recorder.clock:
                self._steps = steps_of(self._solver, search, current)
                found = next(self._steps, None)
        return found or recorder.outcome("stalled")

    def _record(self, iterate: Iterate, gradient_norm: float, iteration: int, step: float) -> bool:
        """Add an iterate's row, and say whether it was projected from off the manifold."""
        X = iterate.point
        self._tolerated = max(self._tolerated, tolerated_defect(X))
        point = JudgedPoint(X, iterate.cost, gradient_norm, feasibility(X))
        is_trusted = iterate._is_retracted or (
            iterate._is_evaluated and point.feasibility <= FEASIBILITY
        )
        if self._projects and not is_trusted:
            point = self._recorder.judge_on_manifold(X)
        self._recorder.record(point, iteration, step, is_evaluated=iterate._is_evaluated)
        return not math.isnan(point.raw_feasibility) and point.raw_feasibility > tolerated_defect(X)


def _as_result(outcome: Outcome) -> Result:
    values = {name: outcome.row[name] for name in _RESULT_FIELDS if name in outcome.row}
    values["scheme"] = outcome.row.get("used_scheme") or ""
    return Result(point=outcome.point, history=outcome.history, error=outcome.error, **values)


class _Callback:
    """Shows the caller's callback each iterate, and says whether it wants the solve to end."""

    def __init__(self, function: Callable[[Result], object]) -> None:
        self._function = function
        self._is_users, self._has_warned = not is_built_in(function), False

    def __call__(self, outcome: Outcome) -> bool:
        result = _as_result(outcome)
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
            stacklevel=6,
        )
