"""One run on a built instance: solving, and judging the result."""

from collections.abc import Mapping
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.harness.worker.journal import Journal
from symbench.harness.worker.messages import Order
from symbench.harness.worker.timing import Metronome, Solved
from symbench.linalg.products import norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.poisson import feasibility
from symbench.problems.base import PROBLEMS, Assessment, Instance
from symbench.registry import Entry
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER, Record
from symbench.solvers.cost import as_cost
from symbench.solvers.methods import METHODS, run_method
from symbench.solvers.minimize import minimize
from symbench.solvers.result import Result
from symbench.solvers.schemes import find_scheme
from symbench.solvers.search import SOLVERS


def require_same_components(kind: str, order: Order) -> None:
    """A plug-in that is installed here alone could take the name of a built-in component."""
    entries: list[Entry[Any]] = [PROBLEMS[kind]]
    if order.solver == BLACK_BOX:
        entries.append(METHODS[order.scheme])
    elif order.solver != DIRECT_SOLVER:
        scheme = find_scheme(order.scheme)
        entries += [scheme.metric, scheme.retraction, SOLVERS[order.solver]]
    for entry, module in zip(entries, order.modules, strict=True):
        if entry.module != module:
            raise InputError(
                f"{entry.name!r} comes from {entry.module} on this worker, but from {module} on "
                "the client. Install the same plug-ins on both."
            )


def warm_up(instance: Instance, order: Order) -> None:
    """Take one step, so that first calls are not timed. Other methods have no steps to take."""
    if order.solver not in (DIRECT_SOLVER, BLACK_BOX):
        options: dict[str, Any] = order.options | {"max_iterations": 1}
        minimize(instance.cost, instance.start, scheme=order.scheme, solver=order.solver, **options)


def solve(
    instance: Instance, order: Order, seed: int, journal: Journal | None, metronome: Metronome
) -> Solved:
    if order.solver == DIRECT_SOLVER:
        metronome.sample()
        return _solve_directly(instance, order.scheme)

    if order.solver == BLACK_BOX:
        return _solve_in_a_box(instance, order, seed, journal, metronome)

    def between_steps(result: Result) -> None:  # A callback is off the solver's clock.
        if journal:
            journal.add({name: column[-1] for name, column in result.history.items()})
        metronome.tick()

    names: dict[str, Any] = {
        "scheme": order.scheme,
        "solver": order.solver,
        "callback": between_steps,
    }
    row = dict(vars(minimize(instance.cost, instance.start, **(order.options | names))))
    X, history = row.pop("point"), row.pop("history")
    row["initial_cost"] = float(history["cost"][0])
    return Solved(X, row, {name: np.ascontiguousarray(column) for name, column in history.items()})


def _solve_in_a_box(
    instance: Instance, order: Order, seed: int, journal: Journal | None, metronome: Metronome
) -> Solved:
    def watch(row: dict[str, Any]) -> None:
        if journal and row["iteration"] is not None:
            journal.add(row)
        metronome.tick()

    outcome = run_method(order.scheme, instance.cost, instance.start, seed, order.options, watch)
    row = outcome.row | {"initial_cost": float(outcome.history["cost"][0])}
    return Solved(outcome.point, row, outcome.history)


def _solve_directly(instance: Instance, method: str) -> Solved:
    cost, start = as_cost(instance.cost), perf_counter()
    X = instance.direct[method]()
    seconds = perf_counter() - start
    value, G = cost(X)
    state = {"seconds": seconds, "cost": float(value), "feasibility": feasibility(X)}
    state["gradient_norm"] = norm(EuclideanMetric(X).gradient(G))
    row = {
        "status": "converged",
        "iterations": 0,
        "initial_cost": float(cost.value(instance.start)),
    }
    history = {name: np.array([value]) for name, value in {"iteration": 0, **state}.items()}
    return Solved(X, row | state, history)


def assessed(instance: Instance, solved: Solved, save: bool) -> Record:
    row = solved.row
    if instance.optimal_cost is not None:
        row["optimal_cost"] = float(instance.optimal_cost)
        row["cost_error"] = abs(row["cost"] - row["optimal_cost"])
    assessment = Assessment()
    if instance.assess and row["status"] != "diverged":
        assessment = instance.assess(solved.point)
    if assessment.remark:
        row["error"] = str(assessment.remark)
    if assessment.diverged:
        row |= {"status": "diverged", "error": str(assessment.diverged)}
    if len({len(curve) for curve in assessment.curves.values()}) > 1:
        raise InputError("an assessment's curves must all have one length")
    measures = {str(name): _plain(name, value) for name, value in assessment.measures.items()}
    arrays = {"point": solved.point, **assessment.arrays} if save else {}
    return Record(row, measures, solved.history, _floats(assessment.curves), _floats(arrays))


def _plain(name: str, value: Any) -> Any:
    """Only numbers reach the store, so that no plug-in can make a row unwritable."""
    if name == "eigenvalues":
        return [float(item) for item in value]
    if value is None or isinstance(value, Real | np.bool_):
        return None if value is None else float(value)
    raise InputError(f"the measure {name!r} must be a real number, got {type(value).__name__}")


def _floats(arrays: Mapping[str, Any]) -> dict[str, Array]:
    return {str(name): np.asarray(value, dtype=np.float64) for name, value in arrays.items()}
