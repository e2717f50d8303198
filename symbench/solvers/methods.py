"""Black-box methods: any function from a task to a point, counted and judged like a solver."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

from symbench.arrays import Array, Operator, real_number, shaped_like
from symbench.copying import Copier, Meter
from symbench.errors import InputError, SRBreakdownError
from symbench.linalg.products import norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.points import onto_manifold, symplectic_start
from symbench.manifold.poisson import feasibility
from symbench.registry import Registry
from symbench.solvers.cost import Cost, as_cost
from symbench.solvers.options import Options, declared_by, make_options
from symbench.solvers.user_cost import guarded

_EVALUATIONS_PER_ITERATION = 100
"""Without max_evaluations, this ends a method that never records. No line search needs so many."""

Method: TypeAlias = Callable[["Task"], Array]
METHODS: Registry[Method] = Registry("method")


def register_method(
    name: str, *, options: Mapping[str, Any] | None = None, kinds: Iterable[str] | None = None
) -> Callable[[Method], Method]:
    """Return a decorator that makes a function from a task to a point available under ``schemes``.

    The task has ``cost``, ``start``, ``seed``, ``options`` and ``record(X)``. ``options`` are the
    method's own, with their defaults, and ``kinds`` limits it to those kinds of problem.
    """
    limited = None if kinds is None else (kinds,) if isinstance(kinds, str) else tuple(kinds)
    return METHODS.decorator(name, None, options, limited)


class _BudgetSpent(BaseException):
    """Ends a method. It is no Exception, so that a handler in the method lets it through."""


@dataclass(frozen=True)
class Outcome:
    point: Array
    """On the manifold, unless the status is diverged."""
    row: dict[str, Any]
    history: dict[str, Array]


class Task:
    """What a method gets. Its points may lie anywhere, and are judged on the manifold."""

    def __init__(
        self,
        cost: Cost,
        start: Array,
        seed: int,
        options: Options,
        watch: Callable[[dict[str, Any]], None],
    ) -> None:
        self.start, self.seed = start.copy(), seed
        self.options: Any = options  # with the method's own as further attributes
        self._values, self._gradients, self._hessians = Meter(), Meter(), Meter()
        self._clock = Meter(since=perf_counter())
        self._copier = Copier(self._clock, self._values, self._gradients, self._hessians)
        self._cost, self._watch = guarded(cost, self._copier, self._values, self._gradients), watch
        self.cost = _CountedCost(self, getattr(cost, "matrix", None))
        self._rows: list[dict[str, Any]] = []
        self._recorded = self._evaluated = self._point = start
        self._spent: str | None = None
        self._add(start, 0)
        self._rows[0]["seconds"], self._clock.since = 0.0, perf_counter()

    def record(self, X: Array) -> None:
        """Add an iterate to the history, off the clock. Ends the method if its budget is spent."""
        if not self._spent:
            self._add(X, len(self._rows))
        self._check_budget()

    def _add(self, X: Any, iteration: int | None) -> None:
        seconds = self._seconds
        self._recorded = self._point = shaped_like(X, self.start, "a method's point").copy()
        row = dict.fromkeys(("cost", "gradient_norm", "feasibility", "step"), math.nan)
        with np.errstate(all="ignore"), suppress(SRBreakdownError, np.linalg.LinAlgError):
            row["raw_feasibility"] = feasibility(self._recorded)
            if math.isfinite(row["raw_feasibility"]):
                self._point = onto_manifold(self._recorded)
                value, G = self._cost(self._point)
                row |= {"cost": real_number(value), "feasibility": feasibility(self._point)}
                row["gradient_norm"] = norm(EuclideanMetric(self._point).gradient(G))
        self._rows.append({**row, "iteration": iteration, "seconds": seconds, **self._counts})
        self._watch(self._rows[-1])
        self._clock.since = perf_counter() - seconds

    @property
    def _seconds(self) -> float:
        return perf_counter() - self._clock.since

    @property
    def _counts(self) -> dict[str, int]:
        meters = {"": self._values, "gradient_": self._gradients, "hessian_": self._hessians}
        return {f"{prefix}evaluations": meter.calls for prefix, meter in meters.items()}

    def _check_budget(self) -> None:
        options, records = self.options, len(self._rows) - 1
        most = options.max_evaluations or _EVALUATIONS_PER_ITERATION * max(
            options.max_iterations, 1
        )
        spent = {
            # A method that has recorded nothing may still be one that takes no steps.
            "max_iterations": records >= max(options.max_iterations, 1),
            "max_evaluations": self._values.calls + self._hessians.calls >= most,
            "time_limit": self._seconds >= options.time_limit,
        }
        self._spent = self._spent or next(
            (name for name, is_spent in spent.items() if is_spent), None
        )
        if self._spent:
            raise _BudgetSpent

    def _outcome(self, returned: Any) -> Outcome:
        """A method that is cut short ends at its last record, or else its last evaluation."""
        records, seconds = len(self._rows) - 1, self._seconds
        if self._spent:
            returned = self._recorded if records else self._evaluated
        elif returned is None:
            raise InputError("a method must return its final point, and this one returned None")
        if not (records and np.array_equal(returned, self._recorded)):
            self._add(returned, records + 1 if records else None)
            seconds = self._rows[-1]["seconds"]
        row = {name: value for name, value in self._rows[-1].items() if name != "step"}
        row |= {"seconds": seconds, **self._counts, "iterations": row.pop("iteration")}
        row["status"] = self._spent or "converged"
        if not math.isfinite(row["cost"] + row["gradient_norm"]):
            row |= {"status": "diverged", "error": "its last point cannot be put on the manifold"}
        row |= {"cost_seconds": self._values.seconds, "gradient_seconds": self._gradients.seconds}
        row["hessian_seconds"] = self._hessians.seconds
        history = {name: np.array([own[name] for own in self._rows]) for name in self._rows[0]}
        return Outcome(self._point, row, history)


class _CountedCost(Cost):
    def __init__(self, task: Task, matrix: Operator | None) -> None:
        self._task, self._cost, self._copier = task, task._cost, task._copier
        self._matrix = matrix

    @cached_property
    def matrix(self) -> Operator:
        """A of a trace cost. Other runs share it, so a dense one cannot be written to."""
        if self._matrix is None:
            raise AttributeError(
                "only a trace cost has a matrix. Limit the method with kinds=[...]."
            )
        return self._copier.protect(self._matrix)

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        task = self._task
        task._check_budget()
        X = task._evaluated = self._argument(X)
        with task._values:
            value, gradient = self._cost.evaluate(X)

        def counted_gradient() -> Array:
            with task._gradients:
                return shaped_like(gradient(), X, "the gradient")

        return real_number(value), counted_gradient

    def hessian(self, X: Array) -> Callable[[Array], Array] | None:
        apply = self._cost.hessian(self._argument(X))

        def counted(Z: Array) -> Array:
            self._task._check_budget()
            with self._task._hessians:
                return apply(Z)  # type: ignore[misc]

        return counted if apply else None

    def weight(self) -> Operator | None:
        return self._copier.protect(self._cost.weight())

    def _argument(self, X: Array) -> Array:
        return shaped_like(self._copier.copy(X), self._task.start, "the cost's argument")


def run_method(
    name: str,
    cost: object,
    start: Array,
    seed: int = 0,
    options: Mapping[str, Any] = {},
    watch: Callable[[dict[str, Any]], None] = lambda row: None,
) -> Outcome:
    """``watch`` sees each row of the history, off the clock."""
    entry = METHODS[name]
    settings = make_options(options, declared_by([entry]))
    task = Task(as_cost(cost), symplectic_start(start, "the start"), seed, settings, watch)
    returned = None
    with suppress(_BudgetSpent):
        returned = entry.component(task)
    return task._outcome(returned)
