"""Trying a retraction on seeded steps, for ``check`` and for ``symbench retractions``.

A step's length is its Frobenius norm.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from symbench.arrays import Array, shaped_like
from symbench.errors import SRBreakdownError, describe_error
from symbench.linalg.products import dot, norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.points import FEASIBILITY, OFF_MANIFOLD, generic_point
from symbench.manifold.poisson import feasibility
from symbench.registry import Entry

OK, REFUSED = "ok", "refused"
"""With OFF_MANIFOLD, these are the statuses of a step."""
ORTHONORMAL, ILL_CONDITIONED = "orthonormal", "ill-conditioned"
POINTS = (ORTHONORMAL, ILL_CONDITIONED)
LENGTHS = (1e-8, 1e-6, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.9, 2.0, 3.0, 10.0, 30.0, 100.0)
SIZES = ((10, 1), (5, 5), (30, 5))
"""(n, k) with one pair, square, and between, since formulas often branch on those."""
_LONGEST_FOR_ONE_PAIR = 10.0
"""With one pair, nothing spreads a step over several planes. The exponentials of a right formula
can then cancel terms of the size exp(length), and beyond this length lose every digit."""
SHORT = 1.0
"""Every retraction should take a shorter step. The paper proves that the SR retraction can."""
SHORTEST_ROUND_TRIP = 0.1
"""For a shorter step, the relative error of an inverse shows only the rounding of X + Z."""
DIRECTIONS = 25
"""The random steps of each length. A formula that fails may do so for one long step in thirty."""
WALK_STEPS, WALK_LENGTH = 1000, 0.01
"""A walk is about as long as a solve, and its steps are short enough for any retraction."""
_ROW_SCALE, _COLUMN_SCALE = 3.0, 10.0
"""An ill-conditioned point has its rows and columns scaled by up to these factors, in random
bases. Its condition number is then over 100, and rounding in XᵀJX is still under 1e-12."""
_ROUNDING = 1e-13
"""A few hundred rounding errors."""

Result = dict[str, Any]
"""A step's ``status``, and what was measured of it."""


def lengths_and_sizes() -> Iterator[tuple[float, int, int]]:
    """The length, n and k of each sort of step that is tried, the shortest first."""
    for length in LENGTHS:
        for n, k in SIZES:
            if k > 1 or length <= _LONGEST_FOR_ONE_PAIR:
                yield length, n, k


def unit_tangent(X: Array, rng: np.random.Generator) -> Array:
    Z = EuclideanMetric(X).project(rng.standard_normal(X.shape))
    return Z / norm(Z)


@lru_cache(maxsize=1)  # Steps of several lengths, and several retractions, follow each other.
def point_and_direction(n: int, k: int, point: str, seed: int) -> tuple[Array, Array]:
    """A random point of one of the POINTS, and a tangent vector of length 1. Do not edit them."""
    X = generic_point(n, k, seed)
    Z = unit_tangent(X, np.random.default_rng([seed, 1]))
    if point == ORTHONORMAL:
        return X, Z
    left, right = _scaling(n, _ROW_SCALE, seed + 1), _scaling(k, _COLUMN_SCALE, seed + 2)
    X, Z = left @ X @ right, left @ Z @ right
    return X, Z / norm(Z)


def _scaling(n: int, largest: float, seed: int) -> Array:
    """A random symplectic 2n×2n matrix with singular values from 1 / largest to largest."""
    scales, basis = np.geomspace(largest, 1, n), generic_point(n, n, seed)
    return basis * np.concatenate([scales, 1 / scales]) @ basis.T


class Probe:
    """A registered retraction and its inverse, with their options at the defaults.

    Its methods let through any exception that would also end a solve.
    """

    def __init__(self, entry: Entry[Any]) -> None:
        self.retraction = partial(entry.component, **entry.options)
        self.inverse = _with_accepted(entry.inverse, entry.options) if entry.inverse else None

    def step(self, X: Array, Z: Array) -> Result:
        """Take one step. If it is short, also take it back with the inverse."""
        Y, result = self.retract(X, Z)
        if Y is None:
            return result
        result["distance"] = norm(Y - X - Z)
        if norm(Z) < SHORT:
            result |= self._round_trip(X, Z, Y)
        return result

    def _round_trip(self, X: Array, Z: Array, Y: Array) -> Result:
        """The relative error of the inverse, if there is one. It is infinite if that raises."""
        if not self.inverse:
            return {}
        try:
            back = shaped_like(self.inverse(X.copy(), Y.copy()), X, "the inverse's result")
        except Exception as error:  # The retraction's own results still stand.
            return {"inverse_error": np.inf, "error": describe_error(error)}
        relative = norm(back - Z) / norm(Z)
        return {"inverse_error": np.inf if np.isnan(relative) else relative}

    def walk(self, X: Array) -> Iterator[Result]:
        """Take WALK_STEPS random steps, one after the other, or fewer if one is refused."""
        rng = np.random.default_rng(0)
        for _ in range(WALK_STEPS):
            Y, result = self.retract(X, WALK_LENGTH * unit_tangent(X, rng))
            yield result
            if Y is None:
                return
            X = Y

    def retract(self, X: Array, Z: Array) -> tuple[Array | None, Result]:
        """The new point, or None if a solver would take the step as refused, and the result."""
        with warnings.catch_warnings(action="ignore"):  # Long steps are bound to cause some.
            try:
                Y = shaped_like(self.retraction(X.copy(), Z.copy()), X, "its result").copy()
            except (SRBreakdownError, np.linalg.LinAlgError) as error:
                return None, {"status": REFUSED, "error": str(error)}
            if not np.isfinite(dot(Y, Y)):
                return None, {"status": REFUSED, "error": "its result is not finite"}
            defect, allowed = feasibility(Y), _explained_by_rounding(Y)
        status = OK if defect <= allowed else OFF_MANIFOLD
        return Y, {"status": status, "feasibility": defect, "tolerance": allowed}


def _explained_by_rounding(Y: Array) -> float:
    """The largest ‖YᵀJY − J‖ that a right formula may leave.

    The entries of YᵀJY are sums of terms up to ‖Y‖². A formula may also lose digits in proportion
    to the condition of Y, which is ‖Y‖² again. The exponentials do, on long steps.
    """
    square = dot(Y, Y)
    return FEASIBILITY + _ROUNDING * square * square


def _with_accepted(function: Callable[..., Any], options: Any) -> Callable[..., Any]:
    """Bind those of the options that the function has parameters for."""
    if not options:
        return function
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    accepted = {name: options[name] for name in options if takes_any or name in parameters}
    return partial(function, **accepted)
