"""A user's solver: it gets copies of arrays, is held to its budget, and its steps are checked."""

import inspect
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from symbench.arrays import Array, real_number, shaped_like
from symbench.errors import InputError, raised_inside
from symbench.manifold.metrics import Metric, UserMetric
from symbench.registry import Entry
from symbench.solvers.recorder import BudgetSpent
from symbench.solvers.search import Iterate, Search, Solver, Steps

_CONTRACT = (
    "A solver is a generator that yields (iterate, step size), with an iterate from search.step."
)
_LATE_TRIALS = 50
"""Evaluations past the budget with which a line search may finish. Halving a step of 1 down to the
default ``min_step`` takes this many."""
_LATE_PRODUCTS = 3
"""Hessian products or declared work past the budget with which a step may finish. An inner loop
that asks after each product whether the budget is spent needs no more."""


def steps_of(entry: Entry[Solver], search: Search, start: Iterate) -> Steps:
    """Start a solver. A user's needs a :class:`UserSearch`."""
    if entry.built_in:
        return entry.component(search, start)
    _require_two_arguments(entry)
    try:
        steps = entry.component(search, _UserIterate(start))
    except BudgetSpent:  # It is no generator, and has worked before returning its steps.
        return iter(())
    if not isinstance(steps, Iterator):
        raise InputError(f"the solver {entry.name!r} returned {_sort(steps)}. {_CONTRACT}")
    return (_checked(found, entry.name, steps) for found in steps)


def _require_two_arguments(entry: Entry[Solver]) -> None:
    """A retraction gets its options as arguments, so it is a natural mistake to expect that."""
    try:
        inspect.signature(entry.component, follow_wrapped=False).bind(None, None)
    except ValueError:  # Some compiled functions have no signature.
        return
    except TypeError as error:
        raise InputError(
            f"the solver {entry.name!r} is called as solver(search, current): {error}. It finds "
            "its options in search.options."
        ) from None


class UserSearch(Search):
    """The Search of a user's solver. It ends a solver that goes on past its budget."""

    _late_trials = _late_products = 0

    def at(self, X: Array) -> Iterate:
        self._before_trial()
        return _UserIterate(super().at(self._recorder.copier.copy(X)))

    def step(self, start: Iterate, Z: Array, t: float = 1.0) -> Iterate | None:
        if not isinstance(start, Iterate):
            raise InputError(
                f"search.step takes an iterate and a tangent vector, got {_sort(start)}"
            )
        self._before_trial()
        start = _original(start)
        trial = super().step(start, shaped_like(Z, start.point, "a step"), t)
        return trial and _UserIterate(trial)

    def hessian(self, at: Iterate) -> Callable[[Array], Array]:
        apply = super().hessian(_original(at))

        def within_budget(Z: Array) -> Array:
            self._before_product()
            return apply(Z)

        return within_budget

    def charge(self, products: float) -> None:
        self._before_product()
        super().charge(products)

    def _before_trial(self) -> None:
        self._late_trials += bool(self._recorder.spent_limit())
        if self._late_trials > _LATE_TRIALS:
            raise BudgetSpent

    def _before_product(self) -> None:
        self._late_products += bool(self._recorder.spent_limit())
        if self._late_products > _LATE_PRODUCTS:
            raise BudgetSpent


class _CopyOfArray:
    """An attribute that is a new copy of the iterate's array each time that it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, user_iterate: "_UserIterate | None", owner: type) -> object:
        if user_iterate is None:
            return self
        return user_iterate._copy(getattr(user_iterate._iterate, self._name))


class _UserIterate(Iterate):
    """An Iterate whose arrays are copies, which a user's solver may edit."""

    _iterate: Iterate
    _copy: Callable[[Array], Array]
    point: Any = _CopyOfArray()
    euclidean_gradient: Any = _CopyOfArray()
    gradient: Any = _CopyOfArray()
    multiplier: Any = _CopyOfArray()
    residual: Any = _CopyOfArray()

    def __init__(self, iterate: Iterate) -> None:
        vars(self).update(_iterate=iterate, _copy=iterate._recorder.copier.copy, cost=iterate.cost)

    @cached_property
    def metric(self) -> Metric:
        metric = self._iterate.metric
        return metric.own if isinstance(metric, UserMetric) else metric

    def residual_for(self, multiplier: Array) -> Array:
        return self._copy(self._iterate.residual_for(self._copy(multiplier)))

    def riemannian(self, G: Array) -> Array:
        return self._copy(self._iterate.riemannian(self._copy(G)))

    def transport(self, Z: Array) -> Array:
        return self._copy(self._iterate.transport(self._copy(Z)))

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("point", "cost"):
            raise InputError(
                f"an iterate's {name} cannot be modified. search.step makes a new one."
            )
        super().__setattr__(name, value)


def _original(iterate: Iterate) -> Iterate:
    return iterate._iterate if isinstance(iterate, _UserIterate) else iterate


def _checked(found: Any, name: str, steps: Steps) -> Any:
    if found is None:  # As if it had returned.
        return None
    if isinstance(found, tuple | list) and len(found) == 2:
        iterate, step = found
        if isinstance(iterate, Iterate) and np.size(step) == 1 and not isinstance(step, str):
            return _original(iterate), np.nan if step is None else real_number(step, "a step size")
    error = InputError(f"the solver {name!r} yielded {_sort(found)}. {_CONTRACT}")
    raise raised_inside(error, getattr(steps, "gi_frame", None))


def _sort(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_sort, value))})"
    return "None" if value is None else type(_original(value)).__name__
