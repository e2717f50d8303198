"""What ``minimize`` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from symbench.arrays import Array


@dataclass(frozen=True)
class Result:
    """The state of a solve: its last iterate, and the work done up to there.

    All times are the solver's alone, without the history's feasibility or the callback.
    """

    point: Array = field(repr=False)
    status: str
    """converged, stalled, diverged, or the budget that ran out; "running" in a callback."""
    cost: float
    gradient_norm: float
    """The Frobenius norm of the Riemannian gradient, for every metric."""
    feasibility: float
    """‖XᵀJX − J‖_F."""
    iterations: int
    seconds: float
    evaluations: int
    """Of the cost. Rejected trials count."""
    gradient_evaluations: int = field(repr=False)
    hessian_evaluations: int = field(repr=False)
    cost_seconds: float = field(repr=False)
    gradient_seconds: float = field(repr=False)
    """The Euclidean gradient and all work in the metric."""
    retraction_seconds: float = field(repr=False)
    hessian_seconds: float = field(repr=False)
    history: dict[str, NDArray[Any]] = field(repr=False)
    """An array per column of the history table. Entry 0 is the start."""
    error: Exception | None = None
    """The exception that rejected every trial of a stalled solve, or that made one diverge."""
    products: float = field(default=math.nan, repr=False)
    """All the work with the problem's matrices, in evaluations of the cost."""
