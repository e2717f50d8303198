"""The protocol of a benchmark problem: parameters and a seed give an instance."""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, ClassVar, TypeVar, dataclass_transform

from symbench.arrays import EPS, Array, Operator, check_sizes, real_matrix
from symbench.copying import is_built_in
from symbench.errors import InputError
from symbench.registry import Registry
from symbench.solvers.cost import Cost

WORKING_BLOCKS = 30
"""About how many 2n×2k arrays the hungriest scheme holds at once."""
REPLACEABLE = "replaceable"
"""In a field's metadata: the parameter is newer than the first release, so a subclass that has
anything of that name keeps it, and does without the parameter."""


@dataclass(frozen=True)
class DataFile:
    """A matrix from a file. A problem's parameter of this type takes a path in a suite.

    The client reads the file and sends the numbers to the workers, so you never make one yourself.

    Parameters
    ----------
    name
        The file's name, for labels.
    digest
        A hash of the numbers. It ignores the file's name, format and spelling.
    matrix
        The numbers, dense or sparse, in double precision.
    rounding
        Their relative error, from the file's type or its printed digits.

    Examples
    --------
    >>> class Mine(sb.Problem):
    ...     stiffness: sb.DataFile
    ...
    ...     def size(self):
    ...         return self.stiffness.matrix.shape[0], 1
    """

    name: str = field(compare=False)
    digest: str
    matrix: Operator = field(compare=False, repr=False)
    rounding: float = field(default=EPS, compare=False, repr=False)


@dataclass
class Assessment:
    """What an instance has to say about a final point.

    Parameters
    ----------
    measures
        Numbers by name, which become columns of the runs.
    arrays
        Real arrays by name, which are stored if the suite says ``save = true``.
    curves
        The equally long vectors ``time``, ``state_error`` and ``energy_error``.
    diverged
        Why the point is useless, although the solver ended normally.
    remark
        Why a measure is missing. It goes in the row's ``error``.

    Examples
    --------
    >>> def assess(X):
    ...     return sb.Assessment({"largest_entry": abs(X).max()})
    """

    measures: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    curves: dict[str, Array] = field(default_factory=dict)
    diverged: str | None = None
    remark: str | None = None


@dataclass
class Instance:
    """What :meth:`Problem.build` makes for one seed: a cost, a start, and how to judge the end.

    It is reused for many runs, so nothing may modify it.

    Parameters
    ----------
    cost
        A :class:`Cost`, or a function X ↦ (value, Euclidean gradient).
    start
        A symplectic 2n×2k matrix.
    optimal_cost
        The minimum, if it is known. It sets the targets.
    assess
        A function from the final point to an :class:`Assessment`. Its time is not the solver's.
    direct
        For each name in the kind's ``direct_methods``, a function that computes a point.

    Examples
    --------
    >>> instance = sb.Instance(sb.TraceCost(np.diag([1.0, 4])), np.eye(2), optimal_cost=4.0)
    """

    cost: Cost | Callable[[Array], tuple[float, Array]]
    start: Array
    optimal_cost: float | None = None
    assess: Callable[[Array], Assessment] | None = None
    direct: Mapping[str, Callable[[], Array]] = field(default_factory=dict)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Problem:
    """The base class of a kind of problem. A subclass's annotated attributes are its parameters.

    Creating a problem must be cheap, because that is how a suite is checked before any worker
    starts. So put the checks in ``__post_init__``, and the work in :meth:`build`. All other methods
    are optional.

    Raises
    ------
    InputError
        If the parameters do not give 1 ≤ k ≤ n.

    Examples
    --------
    >>> class Nearest(sb.Problem):
    ...     n: int = 3
    ...     k: int = 1
    ...
    ...     def build(self, seed):
    ...         target = np.random.default_rng(seed).standard_normal((2 * self.n, 2 * self.k))
    ...         return sb.Instance(sb.TargetCost(target), sb.identity_point(self.n, self.k))
    >>> Nearest(n=5).build(seed=0).start.shape
    (10, 2)
    """

    options: ClassVar[Mapping[str, Any]] = {}
    """Options of ``minimize`` that suit this kind. A suite overrides them."""
    direct_methods: ClassVar[tuple[str, ...]] = ()
    """Non-iterative methods that a suite may name among its schemes."""
    seeded: ClassVar[bool] = True
    """False if every seed gives the same instance. Its seeds then count as repeats of one problem,
    and those of a :class:`ReductionProblem` share one simulation."""

    def __init_subclass__(cls) -> None:
        # A subclass may give an inherited parameter a new default without repeating its type.
        annotations = inspect.get_annotations(cls)
        for name, parameter in getattr(cls, "__dataclass_fields__", {}).items():
            if parameter.metadata.get(REPLACEABLE) and hasattr(cls, name):
                annotations.setdefault(name, _inherited_type(cls, name))
            elif name in vars(cls):
                annotations.setdefault(name, parameter.type)
        cls.__annotations__ = annotations
        dataclass(kw_only=True, eq=False)(cls)
        for name in replaceable_parameters(cls):
            if name in vars(cls):
                delattr(cls, name)  # A subclass must not inherit the default.

    def __post_init__(self) -> None:
        check_sizes(*self.size())

    def parameters(self) -> dict[str, Any]:
        """Every parameter with its value."""
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def size(self) -> tuple[int, int]:
        """(n, k). By default, the parameters of those names."""
        try:
            return self.n, self.k  # type: ignore[attr-defined]
        except AttributeError:
            raise InputError(
                f"{type(self).__name__} needs parameters n and k, or a size method"
            ) from None

    def memory(self) -> int:
        """An estimate of the bytes that building and solving an instance take."""
        n, k = self.size()
        return 8 * WORKING_BLOCKS * 4 * n * k

    def work(self) -> float:
        """A rough count of operations per solver step. Long runs start first."""
        n, k = self.size()
        return 100.0 * n * k * k

    def shared_key(self, seed: int) -> str | None:
        """Name the data that :meth:`share` computes. Equal keys share one computation."""
        return None

    def share(self, seed: int) -> Any:
        """Compute picklable data that several instances need, such as a simulation."""
        raise InputError(f"{type(self).__name__} has a shared_key but no share method")

    def build(self, seed: int) -> Instance:
        """Create the instance, from the parameters and ``seed`` alone."""
        raise InputError(f"{type(self).__name__} must define build(self, seed)")

    def build_from(self, shared: Any, seed: int) -> Instance:
        """Create the instance from what :meth:`share` returned."""
        raise InputError(f"{type(self).__name__} has a shared_key but no build_from method")

    def _sharing_problems(self) -> list["Problem"]:
        """Problems whose shared data, as a list, take the place of this one's. Usually none."""
        return []


def _inherited_type(kind: type, name: str) -> Any:
    """The type of a base class's parameter of this name. ClassVar makes it no parameter."""
    for base in kind.__mro__[1:]:
        parameter = getattr(base, "__dataclass_fields__", {}).get(name)
        if parameter and not parameter.metadata.get(REPLACEABLE):
            return parameter.type
    return ClassVar[Any]


def replaceable_parameters(kind: type[Problem]) -> list[str]:
    """The parameters that are marked with REPLACEABLE, and whose names the kind has left alone."""
    return [each.name for each in fields(kind) if each.metadata.get(REPLACEABLE)]  # type: ignore[arg-type]


PROBLEMS: Registry[type[Problem]] = Registry(
    "problem kind",
    reserved=(
        "sum-gate random-target nearest mean spsd wire-saw chain wave sine-gordon schroedinger "
        "vlasov matrix gyroscopic target target-mean snapshots"
    ),
)
P = TypeVar("P", bound=type[Problem])


def register_problem(name: str) -> Callable[[P], P]:
    """Register a subclass of :class:`Problem` as a kind of problem.

    Parameters
    ----------
    name
        What a suite gives as ``kind``.

    Returns
    -------
    callable
        A decorator, which returns what it is given.

    Raises
    ------
    InputError
        If the name is taken or malformed, or the class is no :class:`Problem`.

    Examples
    --------
    >>> @sb.register_problem("springs")
    ... class Springs(sb.Problem):
    ...     n: int = 3
    ...     k: int = 1
    ...
    ...     def build(self, seed):
    ...         A = np.diag(np.random.default_rng(seed).uniform(1, 2, 2 * self.n))
    ...         return sb.Instance(sb.TraceCost(A), sb.identity_point(self.n, self.k))
    """
    register = PROBLEMS.register(name)

    def decorate(kind: P) -> P:
        if not (isinstance(kind, type) and issubclass(kind, Problem)):
            raise InputError(f"the problem {name!r} must be a subclass of symbench.Problem")
        register(kind)
        return kind

    return decorate


def defaults(kind: type[Problem]) -> dict[str, Any]:
    """Each parameter's default, or MISSING."""
    return {each.name: _default(each) for each in fields(kind)}  # type: ignore[arg-type]


def _default(parameter: Field[Any]) -> Any:
    # A kind that was pickled by value holds copies of MISSING, so identity would not find them.
    if callable(parameter.default_factory):
        return parameter.default_factory()
    return MISSING if isinstance(parameter.default, type(MISSING)) else parameter.default


def ignores_seed(kind: type[Problem]) -> bool:
    """Whether a kind says that it ignores its seed. A parameter named seeded says nothing."""
    return "seeded" not in defaults(kind) and kind.seeded is False


def checked_instance(instance: object, problem: Problem) -> Instance:
    if not isinstance(instance, Instance):
        raise InputError(f"build must return an Instance, got {type(instance).__name__}")
    n, k = problem.size()
    start = real_matrix(instance.start, "the start")
    if start.shape != (2 * n, 2 * k):
        raise InputError(f"the start must have shape {(2 * n, 2 * k)}, got {start.shape}")
    checked = copy.copy(instance)
    checked.start = start if is_built_in(problem) else start.copy()
    return checked


def shared_key_of(problem: Problem, seed: int) -> str | None:
    """The name of what :func:`shared_data_of` computes, or None if nothing is shared."""
    keys = [part.shared_key(seed) for part in problem._sharing_problems()]
    if not keys:
        return problem.shared_key(seed)
    return None if None in keys else repr(keys)


def shared_data_of(problem: Problem, seed: int) -> Any:
    """What the problem's ``build_from`` takes."""
    return [part.share(seed) for part in problem._sharing_problems()] or problem.share(seed)


def build_alone(problem: Problem, seed: int) -> Instance:
    """Build an instance in this process, with any data that it would share with others."""
    if shared_key_of(problem, seed) is None:
        return checked_instance(problem.build(seed), problem)
    return checked_instance(problem.build_from(shared_data_of(problem, seed), seed), problem)
