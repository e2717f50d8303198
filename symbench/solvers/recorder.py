"""The one place where a run's work is counted, its budget is checked and its history is written.

Solvers, black boxes, direct methods and methods in other languages all go through a Recorder.
docs/statistics.md gives the rule by which it counts.
"""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symbench.arrays import Array, real_number
from symbench.copying import Copier, Meter
from symbench.errors import InputError, SRBreakdownError
from symbench.linalg.arithmetic import Tally
from symbench.linalg.products import norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.points import onto_manifold
from symbench.manifold.poisson import feasibility
from symbench.solvers.cost import as_cost, guarded
from symbench.solvers.options import BUDGET, Options

PARTS = ("solver", "cost", "gradient", "metric", "retraction", "hessian")
"""What is timed. The part "solver" is all of a method's time, and the others lie within it."""
TIME_COLUMNS = ("cost_seconds", "gradient_seconds", "retraction_seconds", "hessian_seconds")
"""The columns of a run that divide its seconds among those parts."""
NO_ITERATION = -1
"""The ``iteration`` of a row whose point the method only evaluated, and did not call an iterate."""
ROW = np.dtype(
    [("iteration", "i8"), ("seconds", "f8")]
    + [(name, "f8") for name in ("cost", "gradient_norm", "feasibility", "raw_feasibility", "step")]
    + [(name, "i8") for name in ("evaluations", "gradient_evaluations", "hessian_evaluations")]
    + [("products", "f8"), ("declared_products", "f8")]
)

_METHOD_STREAM = int.from_bytes(b"method")
"""The key that sets a method's random numbers apart from all that a problem draws from the seed."""


class BudgetSpent(BaseException):
    """Ends a method. It is no Exception, so that a handler in the method lets it through."""


class Watcher:
    """The hook by which a run is followed. It is called off the run's clock."""

    parts: Collection[str] = ()
    """The PARTS whose beginnings and ends it is told of."""

    def begin(self, part: str) -> None:
        """A part of the run is about to be timed."""

    def end(self, part: str) -> None:
        """A part of the run has been timed."""

    def row(self, row: np.void) -> None:
        """A ROW has been added to the history."""

    def point(self, iteration: int, X: Array) -> None:
        """The row that comes next is that of this point, which must not be kept or edited."""


class JudgedPoint(NamedTuple):
    """A point, with the values that its row of the history gets."""

    point: Array
    cost: float
    gradient_norm: float
    feasibility: float
    raw_feasibility: float = math.nan
    """The feasibility of the method's own point, if ``point`` is its projection."""


@dataclass
class Outcome:
    """What a run of any method comes to."""

    point: Array
    row: dict[str, Any]
    """Values for the table of runs."""
    history: dict[str, Array]
    part_seconds: Array
    """For each row of the history, the TIME_COLUMNS so far."""
    error: Exception | None = None
    """What made a solver stall or diverge, if an exception did."""
    on_cpu: float | None = None
    """CPU time over ``seconds``, if the method ran in another process."""


class _Work(NamedTuple):
    """The counts of a row of the history, in the order of ROW."""

    evaluations: int
    gradient_evaluations: int
    hessian_evaluations: int
    products: float
    declared_products: float


_ONE_EVALUATION = _Work(1, 1, 0, 1.0, 0.0)
_FurtherWork = tuple[int, float, float, float]
"""Hessian products, declared products, counted multiplications, and columns of unknown price."""


class Recorder:
    """Counts and times one run of one method, and keeps its history."""

    def __init__(
        self, cost: object, options: Options, seed: int = 0, watcher: Watcher | None = None
    ) -> None:
        self.original_cost, self.options, self.seed = cost, options, seed
        self._watcher = watcher or Watcher()
        self._meters = [
            _WatchedMeter(self._watcher, part) if part in self._watcher.parts else Meter()
            for part in PARTS
        ]
        self.clock, self.values, self.gradients = self._meters[:3]
        self.geometry, self.retractions, self.hessians = self._meters[3:]
        self.copier = Copier(*self._meters)
        self.cost = guarded(cost, self.copier, self.values, self.gradients)
        """The cost, uncounted. A method's calls go through :meth:`evaluate`."""
        self.tally = Tally()
        self.max_evaluations = options.max_evaluations or math.inf
        self.declared_products = 0.0
        self.has_given_data = False
        """Whether the method has had the problem's data, with which it can work unseen."""
        self.has_given_data_to_metric = False
        """Whether a user's metric has had the problem's data. It cannot declare its work."""
        self.interpreter: str | None = None
        """The program that runs the method and reports its time, if that is not this one."""
        self.scheme: str | None = None
        """The scheme of a solver's run."""
        self.extra_cpu_seconds = 0.0
        """The interpreter's CPU time, less the time that it reports."""
        self._at_last_evaluation = self._further_work()
        self._rows = np.empty(64, ROW)
        self._part_seconds = np.empty((len(self._rows), len(TIME_COLUMNS)))
        self._length = 0
        self._has_projected = False
        self._last_work = _Work(0, 0, 0, 0.0, 0.0)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[_METHOD_STREAM]))

    def evaluate(self, X: Array) -> tuple[Any, Callable[[], Array]]:
        """Evaluate the cost, counted. The caller times the gradient with ``gradients``."""
        with self.values:
            pair = self.cost.evaluate(X)
        self._at_last_evaluation = self._further_work()
        return pair

    def charge(self, products: object) -> None:
        """Add work that the method has declared."""
        amount = real_number(products, "the work given to charge")
        if not 0 <= amount < math.inf:
            raise InputError(f"charge takes a finite number of products, at least 0, got {amount}")
        self.declared_products += amount

    def seconds(self) -> float:
        """The method's time so far. If it runs in another process, only its cost is timed here."""
        meters = (self.values, self.gradients, self.hessians) if self.interpreter else ()
        return self.clock.read() + sum(meter.seconds for meter in meters)

    def is_out_of_evaluations(self) -> bool:
        spent = self.values.calls + self.hessians.calls + self.declared_products
        return spent >= self.max_evaluations

    def is_out_of_time(self) -> bool:
        return self.options.time_limit < math.inf and self.seconds() >= self.options.time_limit

    def spent_limit(self, iterations: int = NO_ITERATION) -> str | None:
        """The option of the budget that has run out, if one has after this many iterations."""
        if iterations >= self.options.max_iterations:
            return "max_iterations"
        if self.is_out_of_evaluations():
            return "max_evaluations"
        return "time_limit" if self.is_out_of_time() else None

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Leave symbench's own calls of the cost and the metric out of the method's work."""
        counters = [*self._meters, self.tally]
        before, at_last_evaluation = [dict(vars(c)) for c in counters], self._at_last_evaluation
        try:
            yield
        finally:
            self._at_last_evaluation = at_last_evaluation
            for counter, state in zip(counters, before, strict=True):
                vars(counter).update(state)

    def judge(self, X: Array) -> JudgedPoint:
        """Judge a point as it is, with the Euclidean metric. Call this off the clock."""
        value, G = self.cost(X)
        gradient_norm = norm(EuclideanMetric(X).gradient(G))
        return JudgedPoint(X, real_number(value), gradient_norm, feasibility(X))

    def judge_on_manifold(self, X: Array) -> JudgedPoint:
        """Judge a point's projection. Its values are NaN if it has none."""
        with np.errstate(all="ignore"):
            defect = feasibility(X)
            with suppress(SRBreakdownError, np.linalg.LinAlgError):
                if math.isfinite(defect):
                    return self.judge(onto_manifold(X))._replace(raw_feasibility=defect)
        return JudgedPoint(X, math.nan, math.nan, math.nan, defect)

    def record_start(self, start: JudgedPoint) -> None:
        """Begin the history. The start is charged its own evaluation alone."""
        self._add_row(start, 0, math.nan, _ONE_EVALUATION)

    def keep_only_start(self) -> None:
        """Drop all other rows, before the next one is recorded."""
        self._length, self._last_work = 1, _ONE_EVALUATION

    def record(
        self,
        point: JudgedPoint,
        iteration: int,
        step: float = math.nan,
        *,
        is_evaluated: bool = True,
        has_gradient: bool = True,
    ) -> None:
        """Add a row to the history, with the work that it took to know this point's cost.

        For a point that the method has evaluated, that is the work up to its latest evaluation.
        Any other point is charged the work so far and one evaluation, in its own row alone. So it
        does not matter whether a method records a point before or after it evaluates it.
        """
        further = self._at_last_evaluation if is_evaluated else self._further_work()
        evaluations = self.values.calls + (not is_evaluated)
        gradients = self.gradients.calls + (not has_gradient)
        work = self._work(point.point.shape, evaluations, gradients, further)
        self._add_row(point, iteration, step, _Work._make(map(max, work, self._last_work)))

    def outcome(self, status: str, error: Exception | None = None) -> Outcome:
        """The run so far, which ends at its last row. Its counts are those of all its calls."""
        last, history = self._last_point, self._history()
        calls = self.values.calls, self.gradients.calls
        row: dict[str, Any] = self._work(last.point.shape, *calls, self._further_work())._asdict()
        iterations = history["iteration"][-1]
        row |= {
            "status": status,
            "iterations": iterations if iterations is None else int(iterations),
            "seconds": self.seconds(),
            "initial_cost": float(history["cost"][0]),
            "cost": last.cost,
            "gradient_norm": last.gradient_norm,
            "feasibility": last.feasibility,
            **dict(zip(TIME_COLUMNS, self._seconds_by_part(), strict=True)),
            "unseen_work": self._has_unseen_work(),
            "interpreter": self.interpreter,
            "used_scheme": self.scheme,
        }
        if "raw_feasibility" in history:
            row["raw_feasibility"] = float(np.fmax(last.raw_feasibility, last.feasibility))
            if not (error or math.isfinite(last.cost + last.gradient_norm)):
                row["status"] = "diverged"
                row["error"] = "its last point cannot be put on the manifold"
        if self.declared_products:
            _spread_late_charges(history, self.declared_products, status in BUDGET)
        if row["unseen_work"]:
            row["products"], history["products"] = math.nan, np.full(self._length, math.nan)
        on_cpu = 1 + self.extra_cpu_seconds / row["seconds"] if self.interpreter else None
        return Outcome(last.point, row, history, self._part_seconds[: self._length], error, on_cpu)

    def _seconds_by_part(self) -> tuple[float, ...]:
        """The TIME_COLUMNS so far."""
        gradient_seconds = self.gradients.seconds + self.geometry.seconds
        return (
            self.values.seconds,
            gradient_seconds,
            self.retractions.seconds,
            self.hessians.seconds,
        )

    def _has_unseen_work(self) -> bool:
        return self.has_given_data_to_metric or (self.has_given_data and not self.declared_products)

    def _further_work(self) -> _FurtherWork:
        """The counts of all work but the evaluations. Every evaluation notes them, so be quick."""
        tally = self.tally
        multiplications = tally.factoring + tally.multiplying
        return self.hessians.calls, self.declared_products, multiplications, tally.opaque_columns

    def _work(
        self,
        shape: tuple[int, ...],
        evaluations: int,
        gradients: int,
        further: _FurtherWork,
    ) -> _Work:
        hessians, declared, multiplications, columns = further
        if multiplications:
            per_column = as_cost(self.original_cost)._multiplications(shape[0])
            columns += multiplications / self.tally.unit(per_column)
        products = evaluations + hessians + declared + columns / shape[1]
        return _Work(evaluations, gradients, hessians, products, declared)

    def _add_row(self, point: JudgedPoint, iteration: int, step: float, work: _Work) -> None:
        if self._length == len(self._rows):
            self._rows = np.concatenate([self._rows, self._rows])
            self._part_seconds = np.concatenate([self._part_seconds, self._part_seconds])
        self._part_seconds[self._length] = self._seconds_by_part()
        self._rows[self._length] = (iteration, self.seconds(), *point[1:], step, *work)
        self._last_point, self._last_work = point, work
        self._has_projected |= not math.isnan(point.raw_feasibility)
        self._length += 1
        self._watcher.point(iteration, point.point)
        self._watcher.row(self._rows[self._length - 1])

    def _history(self) -> dict[str, Array]:
        """An array for each column that this run has values for."""
        rows = self._rows[: self._length]
        history = {name: rows[name] for name in ROW.names or ()}
        if rows[-1]["iteration"] == NO_ITERATION:
            history["iteration"] = np.array([0, *[None] * (len(rows) - 1)])
        if not self._has_projected:
            del history["raw_feasibility"]
        if not self.declared_products:
            del history["declared_products"]
        return history


def _spread_late_charges(history: dict[str, Array], total: float, is_cut_short: bool) -> None:
    """Share each charge evenly among the rows since the one before, as it may pay for them all.

    What is charged after the last row is shared among all the rows, unless the budget has ended
    the run. It then belongs to a step that was never finished.
    """
    declared = history["declared_products"]
    rows = np.arange(len(declared))
    charged = np.flatnonzero(np.diff(declared, prepend=-1.0) > 0)  # This includes the start.
    spread = np.interp(rows, charged, declared[charged])
    if not is_cut_short or not declared[-1]:
        spread += (total - declared[-1]) * rows / max(rows[-1], 1)
    history["products"] = history["products"] + (spread - declared)
    history["declared_products"] = spread


def is_checkpoint(step: int) -> bool:
    """Whether a run's point is assessed at this step: 0, 1, 2, 3, 4, 6, 8, 11, 16, ...

    These are the start and the steps nearest to the powers of √2. A million steps have only forty.
    """
    return step == 0 or step == round(2 ** (round(2 * math.log2(step)) / 2))


class _WatchedMeter(Meter):
    """A Meter that tells a watcher when it starts and stops."""

    def __init__(self, watcher: Watcher, part: str) -> None:
        super().__init__()
        self._watcher, self._part = watcher, part

    def __enter__(self) -> None:
        self._watcher.begin(self._part)
        Meter.__enter__(self)

    def __exit__(self, *_: object) -> None:
        Meter.__exit__(self)
        self._watcher.end(self._part)
