"""Algorithm 4 of the paper."""

from symbench.linalg.products import dot
from symbench.solvers.line_search import backtrack
from symbench.solvers.search import Iterate, Search, Steps, register_solver


@register_solver("bb")
def barzilai_borwein(search: Search, current: Iterate) -> Steps:
    """The paper's gradient method: alternating Barzilai–Borwein steps, non-monotone search."""
    options = search.options
    step, long = options.initial_step, options.bb_start == "long"
    reference, weight = current.cost, 1.0
    while True:
        Z = -current.gradient
        slope = min(dot(current.euclidean_gradient, Z), 0.0)
        found = backtrack(search, current, Z, slope, step, reference)
        if found is None:
            return
        yield found
        new, step = found

        W = new.point - current.point
        Z += new.gradient
        overlap = abs(dot(W, Z))
        top, bottom = (dot(W, W), overlap) if long else (overlap, dot(Z, Z))
        if bottom > 0:
            step = top / bottom
        elif top > 0:
            step = options.max_step if options.max_step < float("inf") else step
        current, long = new, not long

        kept = options.averaging * weight
        weight = kept + 1
        reference = (kept * reference + current.cost) / weight
