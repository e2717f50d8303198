"""Model reduction problems (Section 5.3 of the paper): find a basis, then judge its model.

The tables ``train`` and ``test`` give values of a problem's other parameters. A basis is judged by
its reduced models at both.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from functools import partial
from itertools import product
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from symbench.arrays import Array, count
from symbench.errors import ConvergenceError, InputError, unknown
from symbench.problems.base import (
    REPLACEABLE,
    Assessment,
    Instance,
    Problem,
    defaults,
    register_problem,
    replaceable_parameters,
    shared_data_of,
)
from symbench.reduction.bases import DIRECT_BASES, INITIAL_STEP, cotangent_lift
from symbench.reduction.integrate import Trajectory, simulate
from symbench.reduction.models import (
    DEFAULTS,
    SCHROEDINGER_NONLINEARITY,
    WAVE_SPEED,
    checked_nonlinearity,
    checked_speed,
    hamiltonian_model,
    step_count,
)
from symbench.reduction.projection import ProjectionCost
from symbench.reduction.reduced import Errors, ForceModes, ReducedModel
from symbench.reduction.reference import ReferenceTrajectory
from symbench.reduction.system import HamiltonianSystem
from symbench.solvers.options import ABSOLUTE

_MAX_POINTS = 1000
"""The most points in a table's grid. Each is a simulation, and all are in memory at once."""

R = TypeVar("R", bound="ReductionProblem")

_TABLES = ("train", "test")
_REDUCING = ("k", "snapshots", "deim", "offset")
"""The parameters that the full model does not depend on."""


class ParameterTable(dict[str, tuple[Any, ...]]):
    """A list of values for each of some parameters, in the order of their names."""

    def grid(self) -> list[dict[str, Any]]:
        """Every combination of the values."""
        return [dict(zip(self, values, strict=True)) for values in product(*self.values())]


def parameter_table(name: str, given: object, allowed: Collection[str]) -> ParameterTable:
    """Check the table called ``name``. Its keys must be among ``allowed``."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{name} must be a table of parameter values, such as {{ speed = [0.1, 0.2] }}, "
            f"got {given!r}"
        )
    table = ParameterTable()
    for key in sorted(given, key=str):
        if key not in allowed:
            raise unknown(f"model parameter in {name}", key, allowed)
        values = given[key].tolist() if isinstance(given[key], np.ndarray) else given[key]
        table[key] = tuple(values) if isinstance(values, list | tuple | range) else (values,)
        if not table[key]:
            raise InputError(f"{name}.{key} is an empty list")
    if (points := math.prod(map(len, table.values()))) > _MAX_POINTS:
        raise InputError(f"{name} has {points:,} combinations, past the limit of {_MAX_POINTS:,}")
    return table


class BasisProblem(Problem):
    """What the problems with the cost ‖A − XX⁺A‖² share."""

    options: ClassVar = {"initial_step": INITIAL_STEP}
    direct_methods = tuple(DIRECT_BASES)


def basis_instance(
    A: Array, k: int, start: Array | None, assess: Callable[[Array], Assessment] | None
) -> Instance:
    """The projection cost of the snapshots A, by default from the cotangent lift."""
    direct = {name: partial(method, A, k) for name, method in DIRECT_BASES.items()}
    start = cotangent_lift(A, k) if start is None else start
    return Instance(ProjectionCost(A), start, assess=assess, direct=direct)


def table_names(kind: type[Problem]) -> list[str]:
    """Which of ``train`` and ``test`` are tables. A kind may use either name for something else."""
    return [name for name in replaceable_parameters(kind) if name in _TABLES]


def model_parameters(kind: type[Problem]) -> list[str]:
    """The parameters of a reduction kind that describe its full model."""
    return [name for name in defaults(kind) if name not in (*_REDUCING, *table_names(kind))]


def root_mean_square(errors: Iterable[float]) -> float:
    """Combine relative errors, so that each counts alike whatever the size of its states."""
    values = list(errors)
    return math.hypot(*values) / math.sqrt(len(values))


class ReductionProblem(BasisProblem):
    """The base class of a kind of problem that reduces a Hamiltonian model of your own.

    A subclass adds the parameter n, and defines :meth:`system`. The full model is simulated once
    for each command, and each run's basis is judged by the errors of its reduced model. To use a
    saved :class:`Trajectory` instead, return it from ``share(self, seed)``.

    Parameters
    ----------
    k
        Half the number of the basis's columns.
    snapshots
        How many states of the full model the basis is made from, for each training value.
    deim, offset
        As in :class:`ReducedModel`.
    train
        Values of the model's parameters, such as ``{"speed": [0.08, 0.12]}``. Several keys give
        their grid. The snapshots of all these models make the basis.
    test
        Further values, in the same form. The state error at these is ``test_error``.

    Raises
    ------
    InputError
        If the snapshots are too few for k, or ``train`` or ``test`` is unusable.

    Examples
    --------
    >>> class Oscillators(sb.ReductionProblem):
    ...     n: int = 20
    ...
    ...     def system(self, seed):
    ...         M = np.diag(np.arange(1.0, 2 * self.n + 1))
    ...         return sb.HamiltonianSystem(M, np.ones(2 * self.n), time_step=0.01, steps=200)
    """

    k: int = 10
    snapshots: int = 100
    deim: Literal["psd", "structure-preserving", "none"] = "psd"
    offset: bool = False
    train: Mapping[str, Any] | None = field(default=None, metadata={REPLACEABLE: True})
    test: Mapping[str, Any] | None = field(default=None, metadata={REPLACEABLE: True})

    def system(self, seed: int) -> HamiltonianSystem:
        """Build the full model, from the parameters and ``seed`` alone."""
        raise InputError(f"{type(self).__name__} must define system(self, seed)")

    def __setattr__(self, name: str, value: Any) -> None:
        # The constructor's tables are kept apart, since a subclass may assign to self.train later.
        if name in _TABLES and name in table_names(type(self)):
            tables = vars(self).setdefault("_given_tables", {})
            if name not in tables:
                allowed = model_parameters(type(self))
                tables[name] = None if value is None else parameter_table(name, value, allowed)
        super().__setattr__(name, value)

    def __post_init__(self) -> None:
        super().__post_init__()
        snapshots = count(self.snapshots, "snapshots") * len(_grid(self, "train"))
        if 2 * snapshots < self.k:
            raise InputError(
                f"{snapshots} snapshots hold at most {2 * snapshots} modes, and "
                f"k = {self.k} asks for more"
            )
        _check_tables(self)

    def parameters(self) -> dict[str, Any]:
        """Every parameter with its value."""
        return super().parameters() | _tables(self)

    def memory(self) -> int:
        parts = self._sharing_problems()
        return sum(part.memory() for part in parts) if parts else super().memory()

    def work(self) -> float:
        n, k = self.size()
        return super().work() + 40.0 * n * k * self.snapshots * len(_grid(self, "train"))

    def shared_key(self, seed: int) -> str:
        parameters = self.parameters()
        values = [parameters[name] for name in model_parameters(type(self))]
        return repr([*(getattr(v, "digest", v) for v in values), self.seeded and seed])

    def share(self, seed: int) -> Trajectory:
        return simulate(self.system(seed))

    def build(self, seed: int) -> Instance:
        return self.build_from(shared_data_of(self, seed), seed)

    def build_from(self, shared: Any, seed: int) -> Instance:
        parts, training = _parts(self), len(_grid(self, "train"))
        trajectories = shared if parts else [shared]
        systems = [part.system(seed) for part in parts or [self]]
        if len(sizes := sorted({len(system.start) for system in systems})) > 1:
            raise InputError(f"train and test must not change the number of states, got {sizes}")
        A = np.hstack([full.snapshots(self.snapshots) for full in trajectories[:training]])
        models = [_FullModel(*pair, A) for pair in zip(systems, trajectories, strict=True)]
        judge = _BasisJudge(models[:training], models[training:], self.deim, self.offset)
        return basis_instance(A, self.k, None, judge)

    def _sharing_problems(self) -> list[Problem]:
        return [*_parts(self)]


class _FullModel:
    """One system with its trajectory, and the DEIM modes of its ∇h at the training snapshots."""

    def __init__(self, system: HamiltonianSystem, trajectory: Trajectory, snapshots: Array) -> None:
        self.reference = ReferenceTrajectory(system, trajectory)
        self.forces = ForceModes(system._h, snapshots) if system._h else None


@dataclass(frozen=True)
class _BasisJudge:
    """The ``assess`` of a reduction problem. What does not depend on the basis is computed once."""

    training: Sequence[_FullModel]
    testing: Sequence[_FullModel]
    deim: str
    offset: bool

    def __call__(self, U: Array) -> Assessment:
        try:
            errors = [self._reduced(full, U)._compare(full.reference) for full in self.training]
        except ConvergenceError as error:
            lost = ["state_error", "test_error"] if self.testing else ["state_error"]
            reason = f"reduced model: {error}"
            return Assessment(dict.fromkeys(lost, math.inf), {"basis": U}, diverged=reason)
        measures = _combined(errors)
        if self.testing:
            measures["test_error"] = self._test_error(U)
        worst = max(errors, key=lambda each: each.state_error)
        return Assessment(measures, {"basis": U}, worst.curves)

    def _test_error(self, U: Array) -> float:
        try:
            return root_mean_square(
                self._reduced(full, U)._state_error(full.reference) for full in self.testing
            )
        except ConvergenceError:
            return math.inf

    def _reduced(self, full: _FullModel, U: Array) -> ReducedModel:
        system = full.reference.system
        return ReducedModel(system, U, full.forces, deim=self.deim, offset=self.offset)


def _combined(errors: list[Errors]) -> dict[str, float]:
    full_seconds = sum(each.full_seconds for each in errors)
    reduced_seconds = sum(each.reduced_seconds for each in errors)
    return {
        "state_error": root_mean_square(each.state_error for each in errors),
        "energy_error": root_mean_square(each.energy_error for each in errors),
        "own_energy_error": root_mean_square(each.own_energy_error for each in errors),
        "energy_drift": max(each.energy_drift for each in errors),
        "full_seconds": full_seconds,
        "reduced_seconds": reduced_seconds,
        "accelerating_factor": full_seconds / reduced_seconds,
    }


def _tables(problem: ReductionProblem) -> dict[str, ParameterTable | None]:
    return dict(vars(problem).get("_given_tables", {}))


def _grid(problem: ReductionProblem, name: str) -> list[dict[str, Any]]:
    """A table's points. Without ``train``, a problem trains on its parameters as they stand."""
    if table := _tables(problem).get(name):
        return table.grid()
    return [{}] if name == "train" else []


def _parts(problem: R) -> list[R]:
    """A problem for each training value and then each test value, or none without tables."""
    if not any(_tables(problem).values()):
        return []
    return [_at(problem, name, point) for name in _TABLES for point in _grid(problem, name)]


def _at(problem: R, name: str, point: dict[str, Any]) -> R:
    """The problem at one point of the table ``name``, which must have the same size."""
    parameters: dict[str, Any] = problem.parameters() | dict.fromkeys(_tables(problem)) | point
    # One model's snapshots alone may be too few for k, on which its simulation does not depend.
    parameters["k"] = min(problem.k, 2 * problem.snapshots)
    try:
        part = type(problem)(**parameters)
    except InputError as error:
        raise InputError(f"{name} at {_spelled(point)}: {error}") from None
    if part.size()[0] != problem.size()[0]:
        raise InputError(
            f"{name} at {_spelled(point)} changes n from {problem.size()[0]} to {part.size()[0]}, "
            "but one basis must fit every model"
        )
    return part


def _check_tables(problem: ReductionProblem) -> None:
    if not _parts(problem):
        return
    usual, given, tables = defaults(type(problem)), problem.parameters(), _tables(problem)
    for key in tables.get("train") or ():
        is_replaced = not tables.get("test") or key in (tables["test"] or ())
        if is_replaced and usual[key] is not MISSING and given[key] != usual[key]:
            raise InputError(f"{key} has no effect, because train gives its values. Leave it out.")
    keys = sorted({key for table in tables.values() for key in table or ()})
    seen: dict[str, str] = {}
    for name in _TABLES:
        for point in _grid(problem, name):
            values = {key: point.get(key, given[key]) for key in keys}
            identity = repr([getattr(value, "digest", value) for value in values.values()])
            if seen.get(identity) == name:
                raise InputError(f"{name} has {_spelled(values)} twice")
            if identity in seen:
                raise InputError(f"test has {_spelled(values)}, which the basis is trained on")
            seen[identity] = name


def _spelled(point: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {getattr(value, 'name', value)}" for key, value in point.items())


class _PaperModel(ReductionProblem):
    n: int = 0
    duration: float = 0.0
    time_step: float = 0.0
    model: ClassVar[str]
    physical: ClassVar[tuple[str, ...]] = ()
    """The further parameters that ``hamiltonian_model`` takes for this model."""
    seeded = False
    options: ClassVar = {**ABSOLUTE, "initial_step": float(INITIAL_STEP)}

    def __post_init__(self) -> None:
        super().__post_init__()
        count(self.n, "n", 3)
        if self.snapshots > (steps := step_count(self.duration, self.time_step)):
            raise InputError(f"{steps} time steps are too few for {self.snapshots} snapshots")

    def memory(self) -> int:
        steps = [step_count(part.duration, part.time_step) for part in _parts(self) or [self]]
        # Each trajectory is held three times as it travels. A comparison needs three more arrays.
        states = 3 * sum(steps) + 3 * max(steps) + 12 * self.snapshots * len(_grid(self, "train"))
        return Problem.memory(self) + 16 * self.n * states

    def system(self, seed: int) -> HamiltonianSystem:
        values = {
            name: getattr(self, name) for name in ("n", "duration", "time_step", *self.physical)
        }
        return hamiltonian_model(self.model, seed=seed, **values)


@register_problem("wave")
class Wave(_PaperModel):
    """The linear wave equation on a ring."""

    model = "wave"
    n, duration, time_step = DEFAULTS[model]
    k, snapshots = 10, 500
    speed: float = WAVE_SPEED
    physical = ("speed",)

    def __post_init__(self) -> None:
        checked_speed(self.speed)
        super().__post_init__()


@register_problem("sine-gordon")
class SineGordon(_PaperModel):
    """A travelling kink of the sine-Gordon equation."""

    model = "sine-gordon"
    n, duration, time_step = DEFAULTS[model]
    k, snapshots = 11, 450
    options: ClassVar = {**_PaperModel.options, "max_iterations": 6000}


@register_problem("schroedinger")
class Schroedinger(_PaperModel):
    """A solitary wave of the cubic Schrödinger equation."""

    model = "schroedinger"
    n, duration, time_step = DEFAULTS[model]
    k, snapshots = 95, 750
    options: ClassVar = {**_PaperModel.options, "max_iterations": 500}
    nonlinearity: float = SCHROEDINGER_NONLINEARITY
    physical = ("nonlinearity",)

    def __post_init__(self) -> None:
        checked_nonlinearity(self.nonlinearity)
        super().__post_init__()


@register_problem("vlasov")
class Vlasov(_PaperModel):
    """Particles of a Vlasov plasma in a fixed electric field."""

    model = "vlasov"
    n, duration, time_step = DEFAULTS[model]
    k, snapshots = 6, 400
    seeded = True
