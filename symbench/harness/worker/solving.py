"""Solving one run on a built instance."""

from collections.abc import Mapping
from typing import Any

from symbench.errors import InputError
from symbench.harness.matlab.interpreter import Interpreter
from symbench.harness.matlab.method import MatlabMethod
from symbench.harness.worker.messages import Order
from symbench.problems.base import PROBLEMS, Instance
from symbench.registry import Entry
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER
from symbench.solvers.methods import METHODS, run_direct, run_method
from symbench.solvers.minimize import run_solver
from symbench.solvers.options import declared_by, make_options
from symbench.solvers.recorder import Outcome, Watcher
from symbench.solvers.schemes import find_scheme, is_auto
from symbench.solvers.search import SOLVERS


def require_same_components(kind: str, order: Order) -> None:
    """Refuse a run whose components differ from the client's.

    A plug-in that is installed here alone could take the name of a built-in component.
    """
    entries: list[Entry[Any]] = [PROBLEMS[kind]]
    if order.solver == BLACK_BOX:
        entries.append(METHODS[order.scheme])
    elif order.solver != DIRECT_SOLVER:
        if not is_auto(order.scheme):
            scheme = find_scheme(order.scheme)
            entries += [scheme.metric, scheme.retraction]
        entries.append(SOLVERS[order.solver])
    for entry, module in zip(entries, order.modules, strict=True):
        if entry.module != module:
            raise InputError(
                f"{entry.name!r} comes from {entry.module} on this worker, but from {module} on "
                "the client. Install the same plug-ins on both."
            )


def solve(
    instance: Instance,
    scheme: str,
    solver: str,
    options: Mapping[str, Any],
    seed: int,
    watcher: Watcher | None = None,
) -> Outcome:
    """Run a method of any shape on an instance."""
    if solver == BLACK_BOX:
        return run_method(scheme, instance.cost, instance.start, seed, options, watcher)
    if solver != DIRECT_SOLVER:
        return run_solver(scheme, solver, instance.cost, instance.start, seed, options, watcher)
    if scheme not in instance.direct:
        raise InputError(f"the instance's direct methods lack {scheme!r}, which its kind declares")
    return run_direct(scheme, instance.direct[scheme], instance.cost, instance.start, watcher)


def start_interpreter(order: Order) -> Interpreter | None:
    """Have the interpreter of a .m method ready. Other methods have none."""
    if order.solver != BLACK_BOX:
        return None
    entry = METHODS[order.scheme]
    if not isinstance(entry.component, MatlabMethod):
        return None
    return entry.component.interpreter(make_options(order.options, declared_by([entry])))


def warm_up(instance: Instance, order: Order, seed: int) -> None:
    """Take one step, so that first calls are not timed. Other methods have no steps to take."""
    if order.solver not in (DIRECT_SOLVER, BLACK_BOX):
        solve(instance, order.scheme, order.solver, order.options | {"max_iterations": 1}, seed)
