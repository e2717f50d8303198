"""The trials of a retraction. They are carried out in a child process, like a suite's runs."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from symbench.arrays import Array
from symbench.errors import describe_error
from symbench.harness.plugins import loading
from symbench.harness.plugins.probes import ORTHONORMAL, Probe, Result, point_and_direction
from symbench.harness.worker import provenance
from symbench.manifold.retractions import RETRACTIONS

TIME, INVERSE_TIME, STEP, WALK = "time", "inverse time", "step", "walk"
ERROR, OUT_OF_MEMORY = "error", "out of memory"

_TIMED_SECONDS = 0.002
"""A quick retraction is called for this long in each turn, so that it gets the caches back."""


@dataclass(frozen=True)
class Trial:
    """One turn at being timed, one step, or one walk."""

    retraction: str
    probe: str
    """TIME, INVERSE_TIME, STEP or WALK."""
    n: int
    k: int
    length: float
    point: str = ORTHONORMAL
    sample: int = 0
    """The number of the turn, or the seed of the step."""

    def is_as_hard_as(self, other: "Trial") -> bool:
        """Whether this is the same sort of trial, and neither smaller nor shorter."""
        is_same_sort = (self.retraction, self.probe) == (other.retraction, other.probe)
        is_as_large = self.n >= other.n and self.k >= other.k
        return is_same_sort and is_as_large and self.length >= other.length

    def __call__(self) -> list[Result]:
        """The result of the trial, or for a walk that of each step."""
        try:
            return self._results(Probe(RETRACTIONS[self.retraction]))
        except MemoryError as error:
            return [{"status": OUT_OF_MEMORY, "error": str(error)}]
        except (Exception, SystemExit) as error:
            return [{"status": ERROR, "error": describe_error(error)}]

    def _results(self, probe: Probe) -> list[Result]:
        seed = self.sample if self.probe == STEP else 0
        X, Z = point_and_direction(self.n, self.k, self.point, seed)
        if self.probe == WALK:
            return [{"sample": step, **result} for step, result in enumerate(probe.walk(X), 1)]
        Z = self.length * Z
        if self.probe == STEP:
            return [probe.step(X, Z)]
        # This warms it up. The result is kept too, since a fault may show at one size only.
        Y, result = probe.retract(X, Z)
        if Y is not None and self.probe == TIME:
            result["seconds"] = _least_seconds(probe.retraction, X, Z)
        elif Y is not None and probe.inverse:
            result["seconds"] = _least_seconds(probe.inverse, X, Y)
        return [result]


def _least_seconds(function: Callable[[Array, Array], object], X: Array, Y: Array) -> float:
    times: list[float] = []
    while sum(times) < _TIMED_SECONDS:
        arguments = X.copy(), Y.copy()  # It may edit them.
        began = perf_counter()
        function(*arguments)
        times.append(perf_counter() - began)
    return min(times)


def prepare_child(plugins: list[loading.Plugin]) -> tuple[str, str]:
    """Load the plug-ins. Returns the hardware, and the error if one does not load."""
    hardware = str(provenance.machine(1)["hardware"])
    try:
        for plugin in plugins:
            loading.install(plugin)
    except Exception as error:
        return hardware, describe_error(error)
    return hardware, ""
