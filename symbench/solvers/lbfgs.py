"""Riemannian limited-memory BFGS."""

from collections import deque

from symbench.arrays import Array
from symbench.linalg.products import dot
from symbench.solvers.line_search import interpolate
from symbench.solvers.search import Iterate, Search, Steps, register_solver

Pairs = deque[tuple[Array, Array, float]]


@register_solver("lbfgs")
def lbfgs(search: Search, current: Iterate) -> Steps:
    """Limited-memory BFGS, with the metric as the first guess of the Hessian.

    The stored steps are not transported one by one. The recursion runs in the surrounding space
    and its result is projected once, which is still a descent direction.
    """
    pairs: Pairs = deque(maxlen=search.options.lbfgs_memory)
    scale = search.options.initial_step
    while True:
        if pairs:
            Z, step = _direction(current, pairs, scale), 1.0
        else:
            Z, step = -current.gradient, scale
        slope = dot(current.residual, Z)
        found = interpolate(search, current, Z, slope, step, slack=10.0) if slope < 0 else None
        if found is None:
            if not pairs:
                return
            pairs.clear()
            continue
        yield found
        new = found[0]

        moved = new.point - current.point
        change = new.residual - current.residual
        curvature = dot(moved, change)
        stiffness = dot(change, new.gradient - current.gradient)
        if curvature > 0 and stiffness > 0:
            pairs.append((moved, change, curvature))
            scale = curvature / stiffness
        current = new


def _direction(at: Iterate, pairs: Pairs, scale: float) -> Array:
    """The two-loop recursion."""
    rest, weights = -at.residual, []
    for moved, change, curvature in reversed(pairs):
        weights.append(dot(moved, rest) / curvature)
        rest -= weights[-1] * change
    Z = scale * at.riemannian(rest)
    for (moved, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        Z += (weight - dot(change, Z) / curvature) * moved
    return at.transport(Z)
