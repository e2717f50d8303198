"""Carrying out one request, inside a worker's child process."""

import gc
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from time import perf_counter
from typing import Any

import numpy as np

from symbench.arrays import Array
from symbench.errors import InputError, describe_error
from symbench.fingerprints.reach import core_fingerprint
from symbench.harness.plugins import loading
from symbench.harness.worker import provenance
from symbench.harness.worker.messages import BlobRef, Missing, Request, Shared
from symbench.linalg.products import norm
from symbench.manifold.metrics import EuclideanMetric
from symbench.manifold.poisson import feasibility
from symbench.problems.base import PROBLEMS, Assessment, Instance, Problem, checked_instance
from symbench.registry import Entry
from symbench.results.store.record import DIRECT_SOLVER, Record
from symbench.solvers.cost import as_cost
from symbench.solvers.minimize import minimize
from symbench.solvers.schemes import find_scheme
from symbench.solvers.search import SOLVERS

_BLOB_BYTES = 2**28
"""Files and shared data beyond this are dropped, and fetched again if a later run needs them."""
_SMALL_BYTES, _SMALL_KEPT = 2**23, 8
"""Instances of this size, in this number, weigh less than the interpreter itself."""
_LONG_SECONDS = 2.0
"""A direct method that takes this long has no use for a warm-up."""


@dataclass
class _Built:
    instance: Instance
    seconds: float
    shared_hardware: str | None
    small: bool
    warm: set[tuple[str | None, str]] = field(default_factory=set)


class Executor:
    """Keeps the latest instance, and a few small ones, so that a worker builds each just once."""

    def __init__(self, threads: int) -> None:
        self._machine = provenance.machine(threads)
        self._core = core_fingerprint()
        self._blobs: dict[str, bytes] = {}
        self._plugins: set[BlobRef] = set()
        self._built: dict[str, _Built] = {}

    def handle(self, request: Request, blobs: Mapping[str, bytes]) -> Record | Shared | Missing:
        self._blobs |= blobs
        needed = self._needed(request)
        if missing := [key for key in needed if key not in self._blobs]:
            return Missing(missing)
        for key in [key for key in self._blobs if key not in needed]:
            if sum(map(len, self._blobs.values())) > _BLOB_BYTES:
                del self._blobs[key]
        try:
            if request.core != self._core:
                raise InputError(
                    "symbench's numerical code changed on this worker during the suite"
                )
            for reference in request.plugins:
                if reference not in self._plugins:
                    loading.install(self._resolve(reference))
                    self._plugins.add(reference)
            return self._run(request) if request.scheme else self._share(request)
        except MemoryError as error:
            self._built.clear()
            return Record({**self._machine, "status": "killed", "error": f"out of memory: {error}"})
        except (Exception, SystemExit) as error:
            return Record({**self._machine, "status": "error", "error": describe_error(error)})

    def _needed(self, request: Request) -> list[str]:
        values: list[Any] = [ref for ref in request.plugins if ref not in self._plugins]
        if request.instance_key not in self._built:
            for value in [*request.parameters.values(), request.shared]:
                values += value if isinstance(value, tuple) else [value]
        return [value.key for value in values if isinstance(value, BlobRef)]

    def _resolve(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self._resolve, value))
        return pickle.loads(self._blobs[value.key]) if isinstance(value, BlobRef) else value

    def _problem(self, request: Request) -> Problem:
        # Free a large instance before building the next.
        small = [(key, built) for key, built in self._built.items() if built.small]
        self._built = dict(small[-_SMALL_KEPT:])
        parameters = {name: self._resolve(value) for name, value in request.parameters.items()}
        return PROBLEMS[request.kind].component(**parameters)

    def _share(self, request: Request) -> Shared:
        data = self._problem(request).share(request.seed)
        return Shared(pickle.dumps((self._machine["hardware"], data)))

    def _build(self, request: Request) -> _Built:
        if request.instance_key not in self._built:
            start, problem, hardware = perf_counter(), self._problem(request), None
            if request.shared:
                hardware, data = self._resolve(request.shared)
                instance = problem.build_from(data, request.seed)
            else:
                instance = problem.build(request.seed)
            instance, small = checked_instance(instance, problem), problem.memory() < _SMALL_BYTES
            self._built[request.instance_key] = _Built(
                instance, perf_counter() - start, hardware, small
            )
        return self._built[request.instance_key]

    def _run(self, request: Request) -> Record:
        _require_same_components(request)
        built, method = self._build(request), (request.scheme, request.solver)
        instance, cold = built.instance, method not in built.warm
        built.warm.add(method)
        solve = _solve_directly if request.solver == DIRECT_SOLVER else _solve
        metronome = provenance.Metronome()
        X, row, history = solve(instance, request, cold, metronome)
        metronome.sample()
        row["reference_seconds"] = metronome.lower_quartile()
        row |= self._machine | {"setup_seconds": built.seconds}
        row["peak_memory"] = provenance.peak_memory()
        if instance.optimal_cost is not None:
            row["optimal_cost"] = float(instance.optimal_cost)
            row["cost_error"] = abs(row["cost"] - row["optimal_cost"])

        assessment = Assessment()
        if instance.assess and row["status"] != "diverged":
            assessment = instance.assess(X)
        if assessment.remark:
            row["error"] = str(assessment.remark)
        if assessment.diverged:
            row |= {"status": "diverged", "error": str(assessment.diverged)}
        measures = {str(name): _plain(name, value) for name, value in assessment.measures.items()}
        if built.shared_hardware not in (None, self._machine["hardware"]):
            # It would be a ratio of times from two kinds of machine.
            measures.pop("accelerating_factor", None)
        arrays = {"point": X, **assessment.arrays} if request.save else {}
        if len({len(curve) for curve in assessment.curves.values()}) > 1:
            raise InputError("an assessment's curves must all have one length")
        return Record(row, measures, history, _floats(assessment.curves), _floats(arrays))


def _require_same_components(request: Request) -> None:
    """A plug-in that is installed here alone could take the name of a built-in component."""
    entries: list[Entry[Any]] = [PROBLEMS[request.kind]]
    if request.solver != DIRECT_SOLVER:
        scheme = find_scheme(request.scheme)
        entries += [scheme.metric, scheme.retraction, SOLVERS[request.solver]]
    for entry, module in zip(entries, request.modules, strict=True):
        if entry.module != module:
            raise InputError(
                f"{entry.name!r} comes from {entry.module} on this worker, but from {module} on "
                "the client. Install the same plug-ins on both."
            )


Solved = tuple[Array, dict[str, Any], dict[str, Any]]


def _solve(
    instance: Instance, request: Request, cold: bool, metronome: provenance.Metronome
) -> Solved:
    options: dict[str, Any] = {
        "scheme": request.scheme,
        "solver": request.solver,
        **(request.options or {}),
    }
    if cold:
        one_step: dict[str, Any] = options | {"max_iterations": 1}
        minimize(instance.cost, instance.start, **one_step)
    options["callback"] = metronome.tick  # A callback is off the solver's clock.
    row = dict(vars(_undisturbed(lambda: minimize(instance.cost, instance.start, **options))[0]))
    X, history = row.pop("point"), row.pop("history")
    row["initial_cost"] = float(history["cost"][0])
    if row["iterations"]:
        row["seconds_per_iteration"] = float(np.diff(history["seconds"]).mean())
    return X, row, {name: np.ascontiguousarray(column) for name, column in history.items()}


def _solve_directly(
    instance: Instance, request: Request, cold: bool, metronome: provenance.Metronome
) -> Solved:
    method, cost = instance.direct[str(request.scheme)], as_cost(instance.cost)
    metronome.sample()
    X, seconds = _undisturbed(method)
    if cold and seconds < _LONG_SECONDS:
        X, seconds = _undisturbed(method)
    value, G = cost(X)
    state = {"seconds": seconds, "cost": float(value), "feasibility": feasibility(X)}
    state["gradient_norm"] = norm(EuclideanMetric(X).gradient(G))
    row = {
        "status": "converged",
        "iterations": 0,
        "initial_cost": float(cost.value(instance.start)),
    }
    return X, row | state, {"iteration": [0], **{name: [v] for name, v in state.items()}}


def _undisturbed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Call and time, without charging the caller for collecting earlier runs' garbage."""
    gc.collect(1)
    provenance.reset_peak_memory()
    start = perf_counter()
    return function(), perf_counter() - start


def _plain(name: str, value: Any) -> Any:
    """Only numbers reach the store, so that no plug-in can make a row unwritable."""
    if name == "eigenvalues":
        return [float(item) for item in value]
    if value is None or isinstance(value, Real | np.bool_):
        return None if value is None else float(value)
    raise InputError(f"the measure {name!r} must be a real number, got {type(value).__name__}")


def _floats(arrays: Mapping[str, Any]) -> dict[str, Array]:
    return {str(name): np.asarray(value, dtype=np.float64) for name, value in arrays.items()}
