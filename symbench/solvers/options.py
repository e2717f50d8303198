"""The numerical options of a solve. The step and line search defaults are the paper's."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

from symbench.arrays import count
from symbench.errors import InputError, choose, unknown


class Adaptive(float):
    """A default that follows the cost's scale and precision: see ``scale``."""


@dataclass(frozen=True)
class Options:
    """Checked options. docs/python.md explains each one."""

    max_iterations: int = 1000
    gradient_tolerance: float = Adaptive(1e-8)
    time_limit: float = math.inf
    initial_step: float = Adaptive(1e-3)
    min_step: float = Adaptive(1e-15)
    max_step: float = Adaptive(1e5)
    sufficient_decrease: float = 1e-4
    backtracking: float = 0.1
    averaging: float = 0.85
    rounding_allowance: float = Adaptive(1e-13)
    bb_start: str = "long"
    rho: float = 0.5
    lbfgs_memory: int = 10
    max_inner_iterations: int = 500


_MINIMUM = {"max_iterations": 0, "lbfgs_memory": 1, "max_inner_iterations": 1}
_INTERVAL = {
    "gradient_tolerance": "[0, inf)",
    "time_limit": "(0, inf]",
    "initial_step": "(0, inf)",
    "min_step": "(0, inf)",
    "max_step": "(0, inf]",
    "sufficient_decrease": "(0, 1)",
    "backtracking": "(0, 1)",
    "averaging": "[0, 1]",
    "rounding_allowance": "[0, 1)",
    "rho": "(0, inf)",
}
OPTION_NAMES = [field.name for field in fields(Options)]
ABSOLUTE = {name: float(v) for name, v in asdict(Options()).items() if isinstance(v, Adaptive)}
"""The defaults as if they were given, for problems that run as in the paper at any scale."""


def make_options(values: Mapping[str, Any]) -> Options:
    """Check keyword arguments and fill in the defaults."""
    options = Options(**{name: _checked(name, value) for name, value in values.items()})
    given = not any(isinstance(step, Adaptive) for step in (options.min_step, options.max_step))
    if given and options.min_step > options.max_step:
        raise InputError(
            f"min_step must not exceed max_step, got {options.min_step} and {options.max_step}"
        )
    return options


def _checked(name: str, value: Any) -> Any:
    if isinstance(value, Adaptive):
        return value
    if name in _MINIMUM:
        return count(value, name, _MINIMUM[name])
    if name == "bb_start":
        return choose("bb_start", value, ["long", "short"])
    if name not in _INTERVAL:
        raise unknown("option", name, OPTION_NAMES)
    if name == "time_limit" and value is None:
        return math.inf
    interval = _INTERVAL[name]
    low, high = map(float, interval[1:-1].split(","))
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        closed_end = (number, interval[0]) == (low, "[") or (number, interval[-1]) == (high, "]")
        if low < number < high or closed_end:
            return number
    raise InputError(f"{name} must be a number in {interval}, got {value!r}")
