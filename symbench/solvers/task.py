"""What a black-box method works with: a counted cost, a budget and a history."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from symbench.arrays import EPS, Array, Operator, as_doubles, real_number, shaped_like
from symbench.copying import Copier, Meter
from symbench.errors import InputError, SRBreakdownError
from symbench.linalg.arithmetic import Tally, columns
from symbench.linalg.products import norm, symmetric_product
from symbench.linalg.weight import Weight
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.points import onto_manifold
from symbench.manifold.poisson import feasibility
from symbench.solvers.cost import Cost
from symbench.solvers.options import Options
from symbench.solvers.user_cost import guarded

_EVALUATIONS_PER_ITERATION = 100
"""Without max_evaluations, this ends a method that never records. No line search needs so many."""
_DENSE_HISTORY = 1000
"""Evaluations that each get a row. After that the gaps grow, to a thousandth of the count."""


class BudgetSpent(BaseException):
    """Ends a method. It is no Exception, so that a handler in the method lets it through."""


@dataclass(frozen=True)
class Outcome:
    point: Array
    """On the manifold, unless the status is diverged."""
    row: dict[str, Any]
    history: dict[str, Array]
    on_cpu: float | None = None
    """CPU time over ``seconds``, if the method ran in another process."""


class _Clock(Meter):
    """The method's time: that in this process while it runs, and any that another one reports."""

    is_running = False
    extra_cpu_seconds = 0.0
    """By how much the other process's CPU time exceeds its time."""

    def read(self) -> float:
        return self.seconds + (perf_counter() - self.since if self.is_running else 0.0)

    def switch(self, is_running: bool) -> None:
        self.seconds, self.is_running, self.since = self.read(), is_running, perf_counter()

    def add(self, seconds: float, cpu_seconds: float) -> None:
        self.seconds += seconds
        self.extra_cpu_seconds += cpu_seconds - seconds

    @contextmanager
    def paused(self) -> Iterator[None]:
        before = self.is_running
        self.switch(False)
        try:
            yield
        finally:
            self.switch(before)


class Task:
    """What a method gets. Its points may lie anywhere, and are judged on the manifold."""

    def __init__(
        self,
        cost: Cost,
        start: Array,
        seed: int,
        options: Options,
        watch: Callable[[dict[str, object]], None],
    ) -> None:
        self.start, self.seed = start.copy(), seed
        self.options: Any = options  # with the method's own as further attributes
        self._values, self._gradients, self._hessians = Meter(), Meter(), Meter()
        self._clock = _Clock()
        self._copier = Copier(self._clock, self._values, self._gradients, self._hessians)
        self._cost, self._watch = guarded(cost, self._copier, self._values, self._gradients), watch
        self.cost = _CountedCost(self, getattr(cost, "matrix", None))
        self._unit, self._tally = cost._multiplications(len(start)), Tally()
        self._spare_columns = 0
        """Those given to ``apply`` since they last made up a whole product."""
        self._hides_work = False
        """Whether it has been given a matrix, with which it may do anything uncounted."""
        self._rows: list[dict[str, Any]] = []
        self._records = 0
        self._start = start
        self._last = start  # The point of the last row of the history.
        self._judged = start  # That point, put on the manifold.
        self._best = start  # The point of the row with the lowest cost.
        self._lowest = math.inf
        self._hessian_at: tuple[Array, Callable[[Array], Array]] | None = None
        self._spent: str | None = None
        self._interpreter: str | None = None
        self._add(start, 0)
        self._clock.switch(True)

    def record(self, X: Array) -> None:
        """Add an iterate to the history, off the clock. Ends the method if its budget is spent."""
        if not self._spent:
            if not self._records:
                del self._rows[1:]  # They were its evaluations, in case it never recorded.
            self._records += 1
            self._add(X, self._records)
        self._check_budget()

    def hessian(self, X: Array, Z: Array) -> Array:
        """∇²f(X)[Z], counted. For a cost that has no Hessian, it is a difference of gradients."""
        if self._hessian_at is None or not np.array_equal(X, self._hessian_at[0]):
            X = self._argument(X, "the Hessian's point")
            self._hessian_at = X, self.cost.hessian(X) or self._gradient_difference(X)
        return self._hessian_at[1](Z)

    def _gradient_difference(self, X: Array) -> Callable[[Array], Array]:
        G = self.cost.gradient(X)

        def difference(Z: Array) -> Array:
            h = math.sqrt(EPS) * (norm(X) or 1) / (norm(Z) or 1)
            return (self._cost(X + h * Z)[1] - G) / h

        return self._counted_hessian(difference)

    def _counted_hessian(self, apply: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def counted(Z: Array) -> Array:
            self._check_budget()
            with self._hessians:
                Z = shaped_like(Z, self._start, "the Hessian's vector")
                return shaped_like(apply(Z), Z, "the Hessian")

        return counted

    def _argument(self, X: Array, name: str) -> Array:
        return shaped_like(self._copier.copy(X), self._start, name)

    @property
    def _seconds(self) -> float:
        """The method's time so far. If it runs in another process, only its cost is timed here."""
        meters = (self._values, self._gradients, self._hessians) if self._interpreter else ()
        return self._clock.read() + sum(meter.seconds for meter in meters)

    def _note_evaluation(self, X: Array) -> None:
        calls = self._values.calls
        if not self._records and calls % (1 + calls // _DENSE_HISTORY) == 0:
            self._add(X, None)

    def _add(self, X: Any, iteration: int | None) -> None:
        with self._clock.paused():
            self._last = self._judged = shaped_like(X, self._start, "a method's point").copy()
            row = dict.fromkeys(("cost", "gradient_norm", "feasibility", "step"), math.nan)
            with np.errstate(all="ignore"), suppress(SRBreakdownError, np.linalg.LinAlgError):
                row["raw_feasibility"] = feasibility(self._last)
                if math.isfinite(row["raw_feasibility"]):
                    self._judged = onto_manifold(self._last)
                    value, G = self._cost(self._judged)
                    row |= {"cost": real_number(value), "feasibility": feasibility(self._judged)}
                    row["gradient_norm"] = norm(EuclideanMetric(self._judged).gradient(G))
            if row["cost"] < self._lowest:
                self._best, self._lowest = self._last, row["cost"]
            seconds = self._seconds
            self._rows.append({**row, "iteration": iteration, "seconds": seconds, **self._counts})
            self._watch(self._rows[-1])

    @property
    def _counts(self) -> dict[str, float]:
        meters = {"": self._values, "gradient_": self._gradients, "hessian_": self._hessians}
        counts = {f"{prefix}evaluations": meter.calls for prefix, meter in meters.items()}
        width = self._start.shape[1]
        products = self._values.calls + self._hessians.calls + self._spare_columns / width
        products += self._tally.products(self._unit, width)
        return {**counts, "products": math.nan if self._hides_work else products}

    def _check_budget(self) -> None:
        # A method that has recorded nothing may still be one that takes no steps.
        options, steps = self.options, max(self.options.max_iterations, 1)
        most = options.max_evaluations or _EVALUATIONS_PER_ITERATION * steps
        spent = {
            "max_iterations": self._records >= steps,
            "max_evaluations": self._values.calls + self._hessians.calls >= most,
            "time_limit": self._seconds >= options.time_limit,
        }
        self._spent = self._spent or next(
            (name for name, is_spent in spent.items() if is_spent), None
        )
        if self._spent:
            self._clock.switch(False)
            raise BudgetSpent

    def _outcome(self, returned: Any) -> Outcome:
        """Make the run's result.

        A method that is cut short ends at its last record, or else its best evaluation.
        """
        self._clock.switch(False)
        seconds, records = self._seconds, self._records
        if self._spent:
            returned = self._last if records else self._best
        elif returned is None:
            raise InputError("a method must return its final point, and this one returned None")
        if not (records and np.array_equal(returned, self._last)):
            self._add(returned, records + 1 if records else None)
        row = {name: value for name, value in self._rows[-1].items() if name != "step"}
        row |= {"seconds": seconds, **self._counts, "iterations": row.pop("iteration")}
        row |= {"status": self._spent or "converged", "interpreter": self._interpreter}
        if not math.isfinite(row["cost"] + row["gradient_norm"]):
            row |= {"status": "diverged", "error": "its last point cannot be put on the manifold"}
        row |= {"cost_seconds": self._values.seconds, "gradient_seconds": self._gradients.seconds}
        row["hessian_seconds"] = self._hessians.seconds
        history = {name: np.array([own[name] for own in self._rows]) for name in self._rows[0]}
        if self._hides_work:
            history["products"][:] = math.nan
        on_cpu = 1 + self._clock.extra_cpu_seconds / seconds if self._interpreter else None
        return Outcome(self._judged, row, history, on_cpu)


class ExternalRun:
    """A task whose method runs in another process, which reports its own time."""

    def __init__(self, task: Task) -> None:
        self._task = task

    @property
    def is_out_of_budget(self) -> bool:
        return bool(self._task._spent)

    def begin(self, interpreter: str) -> None:
        """Stop this process's clock, and start the method's time from zero."""
        self._task._interpreter = interpreter
        self._task._clock.switch(False)
        self._task._clock.seconds = 0.0

    def add_time(self, seconds: float, cpu_seconds: float) -> None:
        self._task._clock.add(seconds, cpu_seconds)


class _CountedCost(Cost):
    def __init__(self, task: Task, matrix: Operator | None) -> None:
        self._task, self._cost, self._matrix = task, task._cost, matrix

    @cached_property
    def matrix(self) -> Operator:
        """A of a trace cost. Other runs share it, so a dense one cannot be written to."""
        A = self._task._copier.protect(self._require_matrix())
        self._task._hides_work = True
        return A

    def apply(self, X: Array) -> Array:
        """AX for a trace cost, and any number of columns. Every 2k count as a Hessian product."""
        task, A, X = self._task, self._require_matrix(), as_doubles(X, "X")
        if X.ndim not in (1, 2) or len(X) != A.shape[0]:
            raise InputError(f"apply takes columns of length {A.shape[0]}, got shape {X.shape}")
        task._check_budget()
        with task._hessians:
            AX = symmetric_product(A, X.reshape(len(X), -1)).reshape(X.shape)
        whole, task._spare_columns = divmod(task._spare_columns + columns(X), task._start.shape[1])
        task._hessians.calls += whole - 1
        return AX

    def _require_matrix(self) -> Operator:
        if self._matrix is None:
            raise AttributeError(
                "only a trace cost has a matrix. Limit the method with kinds=[...]."
            )
        return self._matrix

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        X, value, gradient = self._counted(X)
        self._task._note_evaluation(X)
        return value, gradient

    def gradient(self, X: Array) -> Array:
        return self(X)[1]

    def __call__(self, X: Array) -> tuple[float, Array]:
        X, value, gradient = self._counted(X)
        G = gradient()
        self._task._note_evaluation(X)
        return value, G

    def hessian(self, X: Array) -> Callable[[Array], Array] | None:
        apply = self._cost.hessian(self._task._argument(X, "the Hessian's point"))
        return apply and self._task._counted_hessian(apply)

    def weight(self) -> Operator | None:
        task = self._task
        with task._tally:
            weight = self._cost.weight()
        if not callable(weight) or isinstance(weight, LinearOperator):
            task._hides_work |= weight is not None
            return task._copier.protect(weight)
        solve = Weight(weight).solve

        def counted(Y: Array) -> Array:
            with task._tally:
                return solve(Y)

        return counted

    def _counted(self, X: Array) -> tuple[Array, float, Callable[[], Array]]:
        task = self._task
        task._check_budget()
        X = task._argument(X, "the cost's argument")
        with task._values:
            value, gradient = self._cost.evaluate(X)

        def counted_gradient() -> Array:
            with task._gradients:
                return shaped_like(gradient(), X, "the gradient")

        return X, real_number(value), counted_gradient
