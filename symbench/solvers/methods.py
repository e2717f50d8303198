"""Black-box methods: any function from a task to a point, counted and judged like a solver."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from symbench.arrays import Array
from symbench.manifold.points import symplectic_start
from symbench.registry import Registry
from symbench.solvers.cost import as_cost
from symbench.solvers.options import declared_by, make_options
from symbench.solvers.task import BudgetSpent, Outcome, Task

Method: TypeAlias = Callable[[Task], Array]
METHODS: Registry[Method] = Registry("method")


def register_method(
    name: str, *, options: Mapping[str, Any] | None = None, kinds: Iterable[str] | None = None
) -> Callable[[Method], Method]:
    """Return a decorator that makes a function from a task to a point available under ``schemes``.

    The task has ``cost``, ``start``, ``seed``, ``options``, ``hessian(X, Z)`` and ``record(X)``.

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
    limited = None if kinds is None else (kinds,) if isinstance(kinds, str) else tuple(kinds)
    return METHODS.decorator(name, None, options, limited)


def run_method(
    name: str,
    cost: object,
    start: Array,
    seed: int = 0,
    options: Mapping[str, Any] = {},
    watch: Callable[[dict[str, Any]], None] = lambda row: None,
) -> Outcome:
    """Run a black-box method on a cost.

    ``watch`` sees each row of the history, off the clock.
    """
    entry = METHODS[name]
    settings = make_options(options, declared_by([entry]))
    task = Task(as_cost(cost), symplectic_start(start, "the start"), seed, settings, watch)
    returned = None
    with suppress(BudgetSpent):
        returned = entry.component(task)
    return task._outcome(returned)
