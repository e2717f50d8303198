"""Riemannian nonlinear conjugate gradients."""

from symbench.linalg.products import dot
from symbench.solvers.line_search import interpolate
from symbench.solvers.search import Iterate, Search, Steps, register_solver


@register_solver("cg")
def conjugate_gradient(search: Search, current: Iterate) -> Steps:
    """Conjugate gradients with the hybrid Hestenes–Stiefel and Dai–Yuan rule."""
    step, beta = search.options.initial_step, 0.0
    Z = -current.gradient
    while True:
        slope = dot(current.residual, Z)
        found = interpolate(search, current, Z, slope, step, slack=1.1) if slope < 0 else None
        if found is None:
            if beta == 0:
                return
            Z, beta = -current.gradient, 0.0
            continue
        yield found
        new, step = found

        Z = new.transport(Z)
        change = new.residual - current.residual_for(new.multiplier)
        curvature = dot(change, Z)
        top = min(dot(change, new.gradient), dot(new.residual, new.gradient))
        beta = max(top, 0.0) / curvature if curvature > 0 else 0.0
        Z = beta * Z - new.gradient
        current = new
