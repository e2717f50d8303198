"""What a solver works with: iterates and steps between them, counted and timed.

No solver needs the metric's inner product, since g(grad f, Z) = ⟨∇f, Z⟩ for tangent Z. They pair
tangent vectors with Euclidean gradients instead, which works even when only W⁻¹ is known.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeAlias, cast

import numpy as np

from symbench.arrays import EPS, Array, real_number, shaped_like
from symbench.errors import SRBreakdownError
from symbench.linalg.products import is_long, norm
from symbench.manifold.evaluation import Evaluation
from symbench.manifold.metrics import Metric, UserMetric
from symbench.manifold.poisson import minus_j_product
from symbench.registry import Entry, Registry, T
from symbench.solvers.cost import Cost
from symbench.solvers.counted_cost import MetricCost
from symbench.solvers.options import Adaptive, Options
from symbench.solvers.recorder import Recorder
from symbench.solvers.schemes import Scheme

SINGLE = float(np.finfo(np.float32).eps)
NOISE_ALLOWANCE = 8.0
"""A cost may seem to rise by this many of its own rounding errors."""
_NEWTON_STEP = Adaptive(1.0)
_PAPER_BASIS_STEP = 1e-8
"""The reduction kinds' ``initial_step``. It is meant for a gradient that has the cost's units."""


class Search:
    """What a solver uses to move and to evaluate: one cost under one scheme.

    Every evaluation goes through it, so all solvers are counted alike. symbench makes one for each
    solve, and passes it to the solver.

    Parameters
    ----------
    cost
        The :class:`Cost` that is minimised.
    scheme
        Its metric and retraction.
    options
        The options of :func:`minimize` and the solver's own. They are attributes of
        ``search.options``.
    recorder
        What counts the solve's work. symbench supplies it.

    Examples
    --------
    >>> def halving(search, current):
    ...     step = search.options.initial_step
    ...     while step >= search.options.min_step:
    ...         trial = search.step(current, -current.gradient, step)
    ...         if trial and trial.cost < current.cost:
    ...             yield trial, step
    ...             current, step = trial, 2 * step
    ...         else:
    ...             step /= 2
    """

    def __init__(
        self, cost: Cost, scheme: Scheme, options: Options, recorder: Recorder | None = None
    ) -> None:
        self._metric_class = scheme.metric.component if scheme.metric.built_in else Metric
        self.options = (
            _with_newton_step(options) if self._metric_class._has_newton_step else options
        )
        self.rounding = EPS
        """The rounding of the type in which the cost has been seen to compute."""
        self.cost_noise = 0.0
        """The cost's relative rounding error, once that has been measured."""
        self._cost_floor = 0.0
        """Its absolute rounding error, once that has been found to dwarf the relative one."""
        self.shortest_move = options.min_step
        """``min_step`` as a distance between points, which no scale of the cost changes."""
        self.starts_near_minimum = cost._starts_near_minimum
        self.breakdown: Exception | None = None
        """What the retraction last raised."""
        self.breakdowns = 0
        self._recorder = recorder = recorder or Recorder(cost, options)
        retraction = with_own_options(scheme.retraction.component, scheme.retraction, options)
        self._retraction = recorder.copier.around(retraction)
        self._takes_factor = scheme.retraction.built_in
        with recorder.clock:
            self._metric_at = _counted_metric(scheme.metric, recorder)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that follow from the run's seed, and are not those that drew the problem.

        In :func:`minimize`, the seed is 0.
        """
        return self._recorder.rng

    def at(self, X: Array) -> "Iterate":
        """Evaluate the cost at a point, which need not be on the manifold."""
        return self._evaluate(X)

    def charge(self, products: float) -> None:
        """Declare work that symbench cannot see. It adds to ``products``, and to the budget.

        Parameters
        ----------
        products
            The work, in evaluations of the cost with its gradient. It may be a fraction.

        Raises
        ------
        InputError
            If it is negative or not finite.
        """
        self._recorder.charge(products)

    def step(self, start: "Iterate", Z: Array, t: float = 1.0) -> "Iterate | None":
        """Retract from an iterate along tZ, and evaluate the cost there.

        Parameters
        ----------
        start
            The :class:`Iterate` to leave.
        Z
            A tangent vector at its point.
        t
            The step size.

        Returns
        -------
        Iterate or None
            None if the retraction broke down or the cost is not finite. Try a shorter step
            then.
        """
        if t != 1 and not (self._takes_factor and is_long(Z)):
            Z, t = t * Z, 1.0
        X = self._retract(start.point, Z, t)
        if X is None:
            return None
        trial = self._evaluate(X)
        trial._is_retracted = start._is_retracted
        return trial if math.isfinite(trial.cost) else None

    def hessian(self, at: "Iterate") -> Callable[[Array], Array]:
        """The map Z ↦ ∇²f[Z] − JZΩ. ``at.riemannian`` turns its value into Hess f[Z].

        That is the Riemannian Hessian for a constant metric, and for any other at a critical
        point. ∇²f[Z] is a finite difference unless the metric is constant and the cost has one.
        """
        exact = self._recorder.cost.hessian(at.point) if at.metric.constant else None

        def apply(Z: Array) -> Array:
            with self._recorder.hessians:
                second = exact(Z) if exact else self._gradient_difference(at, Z)
                return minus_j_product(shaped_like(second, Z, "the Hessian"), Z, at.multiplier)

        return apply

    def out_of_time(self) -> bool:
        """Whether ``time_limit`` has passed. For a solver's long inner loops."""
        return self._recorder.is_out_of_time()

    def out_of_evaluations(self) -> bool:
        """Whether evaluations, Hessian products and declared work make up ``max_evaluations``."""
        return self._recorder.is_out_of_evaluations()

    def _allowance(self, cost: float) -> float:
        """By how much rounding alone may make a cost seem to rise."""
        return max(self.options.rounding_allowance * abs(cost), NOISE_ALLOWANCE * self._cost_floor)

    def _evaluate(self, X: Array) -> "Iterate":
        value, gradient = self._recorder.evaluate(X)
        if type(value) is not float:
            value = real_number(self._noting_type(value))
        iterate = Iterate(self, X, value, gradient)
        iterate._is_evaluated = True
        return iterate

    def _metric(self, at: "Iterate") -> Metric:
        if at._found is None:
            return self._metric_at(at.point)
        return self._metric_class._at_evaluation(self._metric_at, at.point, at._found)

    def _noting_type(self, value: Any) -> Any:
        if getattr(value, "dtype", None) == np.float32:
            self.rounding = SINGLE
        return value

    def _gradient_difference(self, at: "Iterate", Z: Array) -> Array:
        h = math.sqrt(self.rounding) * norm(at.point) / norm(Z)
        nearby = self._recorder.cost(self._retraction(at.point, h * Z))[1]
        return (shaped_like(nearby, Z, "the gradient") - at.euclidean_gradient) / h

    def _retract(self, X: Array, Z: Array, t: float) -> Array | None:
        with self._recorder.retractions:
            try:
                found = self._retraction(X, Z) if t == 1 else self._retraction(X, Z, t)
                result = shaped_like(found, X, "the retraction's result")
            except (SRBreakdownError, np.linalg.LinAlgError) as error:
                self.breakdown, self.breakdowns = error, self.breakdowns + 1
                return None
            return result if math.isfinite(norm(result)) else None


class Iterate:
    """A point and its cost, as a solver sees them. Derivatives are computed when first asked for.

    A solver gets its first one from symbench, and the others from :meth:`Search.step`.

    Parameters
    ----------
    search
        The :class:`Search` that made it.
    point
        The matrix X, which is also the attribute ``point``.
    cost
        f(X), which is also the attribute ``cost``.
    gradient
        A function that computes the Euclidean gradient. The attribute of this name is the
        Riemannian one.

    Examples
    --------
    >>> def slope(iterate, Z):  # the derivative of the cost along a tangent vector
    ...     return np.vdot(iterate.euclidean_gradient, Z)
    """

    _is_evaluated = False
    """Whether a Search has computed its cost. A user's solver may make an Iterate by itself."""
    _is_retracted = False
    """Whether its point is the start, or comes from there by the scheme's retraction alone."""

    def __init__(
        self, search: Search, point: Array, cost: float, gradient: Callable[[], Array]
    ) -> None:
        self.point = point
        self.cost = cost
        self._search, self._recorder = search, search._recorder
        self._gradient: Callable[[], Array] | None = gradient
        self._found = gradient if isinstance(gradient, Evaluation) else None

    @cached_property
    def euclidean_gradient(self) -> Array:
        """∇f(X), the gradient in the surrounding space."""
        assert self._gradient is not None
        with self._recorder.gradients:
            G = shaped_like(self._search._noting_type(self._gradient()), self.point, "the gradient")
        self._gradient = None  # Frees what the cost kept for it.
        return G

    @cached_property
    def metric(self) -> Metric:
        """The :class:`Metric` at this point. Its ``inner`` multiplies two tangent vectors."""
        with self._recorder.geometry:
            return self._search._metric(self)

    @cached_property
    def gradient(self) -> Array:
        """The Riemannian gradient."""
        return self.riemannian(self.euclidean_gradient)

    @cached_property
    def multiplier(self) -> Array:
        """The Lagrange multiplier Ω of the constraint."""
        metric, G = self.metric, self.euclidean_gradient
        self.gradient  # noqa: B018 (a metric may find Ω on its way to the gradient)
        with self._recorder.geometry:
            return metric.multiplier(G)

    @cached_property
    def residual(self) -> Array:
        """∇f − JXΩ. It pairs with tangent vectors as ∇f does, but vanishes at a critical point."""
        return self.residual_for(self.multiplier)

    def residual_for(self, multiplier: Array) -> Array:
        """∇f − JXΩ for another iterate's Ω. Differences of these approximate the Hessian."""
        return minus_j_product(self.euclidean_gradient, self.point, multiplier)

    def riemannian(self, G: Array) -> Array:
        """The tangent vector that represents Z ↦ ⟨G, Z⟩ in the metric."""
        metric = self.metric
        with self._recorder.geometry:
            return shaped_like(metric.gradient(G), G, "the metric's gradient")

    def transport(self, Z: Array) -> Array:
        """Carry a tangent vector from a nearby point to this one, by projection."""
        metric = self.metric
        with self._recorder.geometry:
            return shaped_like(metric.project(Z), Z, "the metric's projection")


Steps: TypeAlias = Iterator[tuple[Iterate, float]]
Solver: TypeAlias = Callable[[Search, Iterate], Steps]
"""Yields each new iterate with its step size, and returns when it cannot go on."""

SOLVERS: Registry[Solver] = Registry("solver", reserved="bb cg lbfgs trust-region")


def register_solver(
    name: str, *, symbol: str | None = None, options: Mapping[str, Any] | None = None
) -> Callable[[T], T]:
    """Register a solver, so that suites and :func:`minimize` can name it.

    A solver is a generator function ``solver(search, current)``. It gets a :class:`Search` and the
    starting :class:`Iterate`, yields ``(iterate, step_size)`` after each accepted step, and returns
    if it cannot go on. symbench does the stopping, the history and the timing.

    A long inner loop should end once ``search.out_of_evaluations()`` or ``search.out_of_time()`` is
    true. Past the budget, a step may take 50 more trials, and 3 more Hessian products or charges.
    In a suite, an iterate off the manifold is judged by its projection.

    Parameters
    ----------
    name
        Its name under ``solvers`` in a suite.
    symbol
        A short name. By default it is ``name``.
    options
        Its own options, with their defaults: numbers, words, True, False or None. A suite can
        sweep them. The solver reads them from ``search.options``.

    Returns
    -------
    callable
        A decorator, which returns what it is given.

    Raises
    ------
    InputError
        If the name or symbol is taken or malformed, or an option cannot be used.

    Examples
    --------
    >>> @sb.register_solver("fixed-step", options={"length": 0.05})
    ... def fixed_step(search, current):
    ...     length = search.options.length
    ...     while current := search.step(current, -length * current.gradient):
    ...         yield current, length
    >>> cost, start = sb.TraceCost(np.diag([1.0, 4])), sb.identity_point(1, 1)
    >>> round(sb.minimize(cost, start, solver="fixed-step").cost, 6)
    4.0
    """
    return cast("Callable[[T], T]", SOLVERS.register(name, symbol=symbol, options=options))


def prepare_metric(
    entry: Entry[type[Metric]], cost: Cost, options: Options
) -> Callable[[Array], Metric]:
    """The map from a point to its metric. Without a ``prepare``, the class gets its options."""
    metric_at = entry.component.prepare(cost, options)
    is_class = metric_at is entry.component
    return with_own_options(metric_at, entry, options) if is_class else metric_at


def _counted_metric(entry: Entry[type[Metric]], recorder: Recorder) -> Callable[[Array], Metric]:
    """:func:`prepare_metric`, with all that the metric does with the cost counted."""
    if entry.built_in:
        with recorder.tally:
            return prepare_metric(entry, recorder.cost, recorder.options)
    users = prepare_metric(entry, MetricCost(recorder), recorder.options)
    return lambda X: UserMetric(users, X, recorder.copier)


def _with_newton_step(options: Options) -> Options:
    """Replace a first step that was not chosen for a metric of the Hessian's size."""
    step = options.initial_step
    if isinstance(step, Adaptive) or step == _PAPER_BASIS_STEP:
        return replace(options, initial_step=_NEWTON_STEP)
    return options


def with_own_options(
    function: Callable[..., Any], entry: Entry[Any], options: Options
) -> Callable[..., Any]:
    given = {name: getattr(options, name) for name in entry.options}
    return partial(function, **given) if given else function
