"""Solving one run on a built instance."""

from time import perf_counter
from typing import Any

import numpy as np

from symbench.arrays import real_number, shaped_like
from symbench.copying import is_built_in
from symbench.errors import InputError
from symbench.harness.worker.journal import Journal
from symbench.harness.worker.messages import Order
from symbench.harness.worker.timing import Solved, SpeedSampler
from symbench.linalg.arithmetic import Tally
from symbench.linalg.products import norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.poisson import feasibility
from symbench.problems.base import PROBLEMS, Instance
from symbench.registry import Entry
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER
from symbench.solvers.cost import multiplications_of
from symbench.solvers.methods import METHODS, run_method
from symbench.solvers.minimize import minimize
from symbench.solvers.quadratic import TraceCost
from symbench.solvers.result import Result
from symbench.solvers.schemes import find_scheme
from symbench.solvers.search import SOLVERS
from symbench.solvers.user_cost import guarded


def require_same_components(kind: str, order: Order) -> None:
    """Refuse a run whose components differ from the client's.

    A plug-in that is installed here alone could take the name of a built-in component.
    """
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
    instance: Instance, order: Order, seed: int, journal: Journal | None, sampler: SpeedSampler
) -> Solved:
    if order.solver == DIRECT_SOLVER:
        sampler.sample()
        return _solve_directly(instance, order.scheme)

    if order.solver == BLACK_BOX:
        return _solve_black_box(instance, order, seed, journal, sampler)

    def between_steps(result: Result) -> None:  # A callback is off the solver's clock.
        if journal:
            journal.add({name: column[-1] for name, column in result.history.items()})
        sampler.sample_if_due()

    names: dict[str, Any] = {
        "scheme": order.scheme,
        "solver": order.solver,
        "callback": between_steps,
    }
    row = dict(vars(minimize(instance.cost, instance.start, **(order.options | names))))
    X, history, error = row.pop("point"), row.pop("history"), row.pop("error")
    row["initial_cost"] = float(history["cost"][0])
    return Solved(
        X, row, {name: np.ascontiguousarray(column) for name, column in history.items()}, error
    )


def _solve_black_box(
    instance: Instance, order: Order, seed: int, journal: Journal | None, sampler: SpeedSampler
) -> Solved:
    def watch(row: dict[str, object]) -> None:
        if journal and row["iteration"] is not None:
            journal.add(row)
        sampler.sample_if_due()

    outcome = run_method(order.scheme, instance.cost, instance.start, seed, order.options, watch)
    row = outcome.row | {"initial_cost": float(outcome.history["cost"][0])}
    return Solved(outcome.point, row, outcome.history, on_cpu=outcome.on_cpu)


def _solve_directly(instance: Instance, method: str) -> Solved:
    if method not in instance.direct:
        raise InputError(f"the instance's direct methods lack {method!r}, which its kind declares")
    cost, start = guarded(instance.cost), perf_counter()
    with Tally() as tally:
        X = instance.direct[method]()
    seconds = perf_counter() - start
    X = shaped_like(X, instance.start, f"the result of {method}").copy()
    value, G = cost(X)
    state = {"seconds": seconds, "cost": real_number(value), "feasibility": feasibility(X)}
    state["gradient_norm"] = norm(EuclideanMetric(X).gradient(G))
    if isinstance(instance.cost, TraceCost) and is_built_in(instance.direct[method]):
        state["products"] = tally.products(multiplications_of(instance.cost, len(X)), X.shape[1])
    row = {
        "status": "converged",
        "iterations": 0,
        "initial_cost": real_number(cost.value(instance.start)),
    }
    history = {name: np.array([value]) for name, value in {"iteration": 0, **state}.items()}
    return Solved(X, row | state, history)
