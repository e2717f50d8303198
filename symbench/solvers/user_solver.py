"""A user's solver: it sees copies of an iterate's arrays, and what it yields is checked."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from symbench.arrays import Array, real_number, shaped_like
from symbench.errors import InputError, raised_inside
from symbench.manifold.user_metric import UserMetric
from symbench.registry import Entry
from symbench.solvers.search import Iterate, Search, Solver, Steps

_CONTRACT = (
    "A solver is a generator that yields (iterate, step size), with an iterate from search.step."
)


def steps_of(entry: Entry[Solver], search: Search, start: Iterate) -> Steps:
    """Start a solver."""
    if entry.built_in:
        return entry.component(search, start)
    steps = entry.component(_LentSearch(search), _LentIterate(start, search))  # type: ignore[arg-type]
    if not isinstance(steps, Iterator):
        raise InputError(f"the solver {entry.name!r} returned {_sort(steps)}. {_CONTRACT}")
    return (_checked(found, entry.name, steps) for found in steps)


def _checked(found: Any, name: str, steps: Steps) -> Any:
    if found is None:  # As if it had returned.
        return None
    if isinstance(found, tuple | list) and len(found) == 2:
        iterate, step = _original(found[0]), found[1]
        if isinstance(iterate, Iterate) and np.size(step) == 1 and not isinstance(step, str):
            return iterate, np.nan if step is None else real_number(step, "a step size")
    error = InputError(f"the solver {name!r} yielded {_sort(found)}. {_CONTRACT}")
    raise raised_inside(error, getattr(steps, "gi_frame", None))


def _sort(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_sort, value))})"
    return "None" if value is None else type(_original(value)).__name__


def _original(value: Any) -> Any:
    return value._iterate if type(value) is _LentIterate else value


class _LentIterate:
    """An Iterate for a user's solver, with copies around its arrays.

    It has an Iterate's attributes, and passes for one.
    """

    def __init__(self, iterate: Iterate, search: Search) -> None:
        self._iterate, self._copy = iterate, search.copier.copy

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return Iterate

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        value = getattr(self._iterate, name)
        if isinstance(value, UserMetric):
            return value.own
        if callable(value):
            return lambda array: self._copy(value(self._copy(array)))
        return self._copy(value) if isinstance(value, np.ndarray) else value

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("point", "cost"):
            raise InputError(
                f"an iterate's {name} cannot be modified. search.step makes a new one."
            )
        vars(self)[name] = value


class _LentSearch:
    """A Search for a user's solver, with copies around its arrays.

    It has a Search's attributes, and passes for one.
    """

    def __init__(self, search: Search) -> None:
        self._search = search

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return Search

    def __getattr__(self, name: str) -> object:
        return getattr(self._search, name)

    def at(self, X: Array) -> _LentIterate:
        return _LentIterate(self._search.at(self._search.copier.copy(X)), self._search)

    def step(self, start: object, Z: Array, t: float = 1.0) -> _LentIterate | None:
        if not isinstance(start := _original(start), Iterate):
            raise InputError(
                f"search.step takes an iterate and a tangent vector, got {_sort(start)}"
            )
        trial = self._search.step(start, shaped_like(Z, start.point, "a step"), t)
        return _LentIterate(trial, self._search) if trial else None

    def hessian(self, at: Any) -> Callable[[Array], Array]:
        return self._search.hessian(_original(at))
