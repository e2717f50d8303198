"""Black-box methods: any function from a task to a point, counted and judged like a solver."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from symbench.arrays import Array, real_number, shaped_like
from symbench.copying import is_built_in
from symbench.manifold.points import symplectic_start
from symbench.registry import Registry
from symbench.solvers.options import Options, declared_by, make_options
from symbench.solvers.quadratic import TraceCost
from symbench.solvers.recorder import BudgetSpent, Outcome, Recorder, Watcher
from symbench.solvers.task import Task

Method: TypeAlias = Callable[[Task], Array]
METHODS: Registry[Method] = Registry("method")
_DIRECT_COLUMNS = {
    *("status", "iteration", "iterations", "seconds", "products", "unseen_work"),
    *("cost", "gradient_norm", "feasibility"),
}
"""A direct method never calls the cost, so it has no counts or times of such calls."""


def register_method(
    name: str, *, options: Mapping[str, Any] | None = None, kinds: Iterable[str] | None = None
) -> Callable[[Method], Method]:
    """Return a decorator that makes a function from a task to a point available under ``schemes``.

    The method runs once on each problem, whatever the suite's ``solvers``. Its task has:

    - ``start`` and ``seed``: the starting point, and the seed that drew the problem.
    - ``rng``: a repeatable generator for the method's own random choices.
    - ``options``: its own, and the budget. ``max_evaluations`` defaults to 100 times
      ``max_iterations``, and only the method itself can heed ``gradient_tolerance``.
    - ``cost``: a :class:`Cost` for any X, whose calls are counted. A value and then the gradient
      at one X are one evaluation. For a trace, ``cost.apply(X)`` gives AX for any number of
      columns, and is counted too. Work with ``cost.matrix`` or ``cost.original`` is not.
    - ``hessian(X, Z)``: ∇²f(X)[Z], by a difference of gradients if the cost has no Hessian.
    - ``record(X)``: adds an iteration to the history. If it is never called, the points that were
      evaluated make the history, and the method has no count of iterations.
    - ``charge(products)``: declares work that symbench cannot see. It is shared among the points
      that were recorded since the charge before.

    Each point is put on the manifold by its symplectic polar factor, and judged there. Its distance
    before that is stored as ``raw_feasibility``. Once the budget is spent, the next call ends the
    method, at its last record or else its best evaluation.

    Parameters
    ----------
    name
        By which a suite names the method.
    options
        The method's own options, with their defaults.
    kinds
        The kinds of problem to which it is limited.

    Returns
    -------
    callable
        A decorator, which returns what it is given.

    Raises
    ------
    InputError
        If the name or an option cannot be used.

    Examples
    --------
    >>> @sb.register_method("stay")
    ... def stay(task):
    ...     value, gradient = task.cost(task.start)
    ...     return task.start
    """
    if isinstance(kinds, str):
        kinds = [kinds]
    limited = None if kinds is None else tuple(kinds)
    return METHODS.decorator(name, None, options, limited)


def run_method(
    name: str,
    cost: object,
    start: Array,
    seed: int = 0,
    options: Mapping[str, Any] = {},
    watcher: Watcher | None = None,
) -> Outcome:
    """Run a black-box method on a cost."""
    entry = METHODS[name]
    recorder = Recorder(cost, make_options(options, declared_by([entry])), seed, watcher)
    task, returned = Task(recorder, symplectic_start(start, "the start")), None
    recorder.clock.start()
    try:
        with suppress(BudgetSpent):
            returned = entry.component(task)
    finally:
        recorder.clock.stop()
    return task._outcome(returned)


def run_direct(
    name: str, method: Callable[[], Array], cost: object, start: Array, watcher: Watcher | None
) -> Outcome:
    """Run a direct method of a problem. Its point is judged as it is, and is its only row."""
    recorder = Recorder(cost, Options(), watcher=watcher)
    # Of all direct methods, only the built-in eigensolvers count their arithmetic.
    recorder.has_given_data = not (isinstance(cost, TraceCost) and is_built_in(method))
    with recorder.tally, recorder.clock:
        X = method()
    X = shaped_like(X, start, f"the result of {name}").copy()
    recorder.record(recorder.judge(X), 0, is_evaluated=False)
    outcome = recorder.outcome("converged")
    outcome.row = {name: outcome.row[name] for name in outcome.row.keys() & _DIRECT_COLUMNS}
    outcome.row["initial_cost"] = real_number(recorder.cost.value(start))
    history = outcome.history
    outcome.history = {name: history[name] for name in history.keys() & _DIRECT_COLUMNS}
    return outcome
