"""What a solver asks of a cost function, and the copies that are put around a user's."""

import inspect
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import numpy as np

from symbench.arrays import Array, Operator, real_matrix
from symbench.copying import Copier, Meter, is_built_in
from symbench.errors import InputError
from symbench.linalg.arithmetic import Tally, count_applying
from symbench.linalg.products import symmetric

_ASYMMETRY = 1e-5
"""Allowed in a right weight at a unit diagonal: above single rounding, and far below a mistake."""


class _YieldsToField:
    """A method that is hidden from a subclass that declares a field of its name.

    A dataclass would take it for the field's default, and refuse the required fields after it.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None and self._method.__name__ in inspect.get_annotations(owner):
            raise AttributeError(self._method.__name__)
        return self._method.__get__(instance, owner)


class Cost:
    """The base class of a smooth function of a 2n×2k matrix.

    Define :meth:`value` and :meth:`gradient`, or :meth:`evaluate` alone if the two share work.
    Either way, a rejected trial step then costs no gradient. The other methods are optional.
    Calling a cost gives its value and its gradient. The weighted metric (W in a scheme's name)
    needs :meth:`weight`, and the Gauss–Newton metric (G) needs :meth:`right_weight`.

    Raises
    ------
    InputError
        When it is called, if a subclass defines neither.

    Examples
    --------
    >>> class Quartic(sb.Cost):
    ...     def value(self, X):
    ...         return (X**4).sum()
    ...
    ...     def gradient(self, X):
    ...         return 4 * X**3
    >>> round(sb.minimize(Quartic(), np.diag([2, 0.5])).cost, 6)
    2.0
    """

    _starts_near_minimum = False
    """True if a gradient far below the curvature is usual, and no sign of a finished solve."""
    _is_projection = False
    """True if only the range of X matters, and the right weight needs no weight beside it."""

    def value(self, X: Array) -> float:
        """f(X)."""
        return self._own_evaluation(X)[0]

    def gradient(self, X: Array) -> Array:
        """The Euclidean gradient ∇f(X)."""
        return self._own_evaluation(X)[1]()

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        """f(X), and a function for ∇f(X) that is called only if the trial point is accepted."""
        return self.value(X), lambda: self.gradient(X)

    def hessian(self, X: Array) -> Callable[[Array], Array] | None:
        """The map Z ↦ ∇²f(X)[Z], or None to have solvers take finite differences."""
        return None

    def weight(self) -> Operator | None:
        """W for the weighted metric: a dense or sparse SPD matrix, or a function Y ↦ W⁻¹Y."""
        return None

    def right_weight(self, X: Array) -> Array | None:
        """N for the Gauss–Newton metric tr(Z₁ᵀZ₂N) at X: a dense 2k×2k SPD matrix.

        ZN should resemble ∇²f(X)[Z], in size too. If the cost has a :meth:`weight` W, the metric
        is tr(Z₁ᵀWZ₂N), and WZN should. In a suite, each call is charged one product.
        """
        return None

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise InputError if the cost is not defined for points of this shape."""

    def __call__(self, X: Array) -> tuple[float, Array]:
        value, gradient = self.evaluate(X)
        return value, gradient()

    def _multiplications(self, rows: int) -> float | None:
        """The multiplications that one evaluation takes for each column of X, if known."""
        return None

    def _weight_to_judge(self) -> Operator | None:
        """The weight, or the matrix from which :meth:`weight` would make it by a factorisation."""
        return self.weight()

    def _own_evaluation(self, X: Array) -> tuple[float, Callable[[], Array]]:
        if type(self).evaluate is Cost.evaluate:
            raise InputError(f"{type(self).__name__} must define value and gradient, or evaluate")
        return self.evaluate(X)


# Users' costs may be older than this method.
Cost.right_weight = _YieldsToField(Cost.right_weight)  # type: ignore[method-assign, assignment]


def is_function_of_point(attribute: object) -> bool:
    """Whether a user's ``right_weight`` takes X. One may be older than that method of Cost."""
    if not callable(attribute):
        return False
    try:
        inspect.signature(attribute).bind("X")
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        return True
    return True


class FunctionCost(Cost):
    """A plain function X ↦ (value, gradient)."""

    def __init__(self, function: Callable[[Array], object]) -> None:
        self._function = function

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        pair = self._function(X)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"the cost function must return (value, gradient), got {type(pair).__name__}"
            )
        return pair[0], lambda: pair[1]


def as_cost(cost: object) -> Cost:
    """Accept a cost object or a plain function."""
    if isinstance(cost, Cost):
        return cost
    if callable(cost):
        return FunctionCost(cost)
    raise InputError(
        "cost must be a Cost or a function X -> (value, gradient), got "
        f"{type(cost).__name__}. For tr(XᵀAX), pass TraceCost(A)."
    )


def guarded(
    cost: object,
    copier: Copier | None = None,
    values: Meter | None = None,
    gradients: Meter | None = None,
) -> Cost:
    """A cost that edits no argument and reuses no result. The meters count any further calls."""
    cost = as_cost(cost)
    if is_built_in(cost) and not isinstance(cost, FunctionCost):
        return cost
    return _UserCost(cost, copier or Copier(), values or Meter(), gradients or Meter())


class _UserCost(Cost):
    def __init__(self, cost: Cost, copier: Copier, values: Meter, gradients: Meter) -> None:
        self._cost, self._copier, self._values, self._gradients = cost, copier, values, gradients
        self._is_projection = cost._is_projection
        self._judged_weight: list[Operator | None] = []
        """Kept for the next call of ``weight``, since making it may have taken a factorisation."""
        self._evaluations = 0
        self._safe_age = 0
        """A gradient has been seen to outlast this many later evaluations."""

    def evaluate(self, X: Array) -> tuple[float, Callable[[], Array]]:
        value, gradient = self._evaluate(X)
        if isinstance(self._cost, FunctionCost):
            G = self._copier.copy(gradient())
            return value, lambda: G
        number, counted = self._evaluations, self._values.calls
        return value, lambda: self._gradient(X, gradient, self._evaluations - number, counted)

    def hessian(self, X: Array) -> Callable[[Array], Array] | None:
        apply = self._cost.hessian(self._copier.copy(X))
        if apply is not None and not callable(apply):
            raise InputError(f"hessian must return a function of Z, got {type(apply).__name__}")
        return apply and self._copier.around(apply)

    def weight(self) -> Operator | None:
        return self._judged_weight.pop() if self._judged_weight else self._cost.weight()

    def _weight_to_judge(self) -> Operator | None:
        self._judged_weight = [self._cost.weight()]
        return self._judged_weight[0]

    def right_weight(self, X: Array) -> Array | None:
        if not self._has_right_weight:
            return None
        with Tally():  # Only part of its arithmetic could be seen, so it is charged as a whole.
            N = self._cost.right_weight(self._copier.lend(X))
        if N is None:
            return None
        count_applying(None, X)
        with self._copier.untimed():
            return _checked_right_weight(N, X.shape[1])

    @cached_property
    def _has_right_weight(self) -> bool:
        return is_function_of_point(self._cost.right_weight)

    def _evaluate(self, X: Array) -> tuple[Any, Callable[[], Array]]:
        self._evaluations += 1
        cost, copier = self._cost, self._copier
        if getattr(cost.evaluate, "__func__", None) is Cost.evaluate:
            value: Any = cost.value(copier.lend(X))
            return copier.copy(value), lambda: cost.gradient(copier.lend(X))
        pair: Any = cost.evaluate(copier.copy(X))
        if not (isinstance(pair, tuple | list) and len(pair) == 2 and callable(pair[1])):
            raise InputError(
                f"{type(cost).__name__}.evaluate must return the value and a function that gives "
                "the gradient, such as (value, lambda: G)"
            )
        return copier.copy(pair[0]), pair[1]

    def _gradient(self, X: Array, gradient: Callable[[], Array], age: int, counted: int) -> Array:
        """Return the gradient at a trial that was evaluated ``age`` evaluations ago.

        A line search may go back to an earlier trial, whose workspace the cost may have reused
        since. So the cost is evaluated there again. If both gradients agree, later ones up to that
        age are trusted.

        ``counted`` is the method's count of evaluations at the trial. If that has not grown, all
        the later ones were symbench's, and the method does not pay for the repetition.
        """
        if age <= self._safe_age:
            return self._copier.copy(gradient())
        late = None
        with suppress(Exception):  # PyTorch notices a reused workspace, and raises.
            late = self._copier.copy(gradient())
        is_charged = self._values.calls > counted
        self._values.calls += is_charged
        self._gradients.calls += is_charged
        with nullcontext() if is_charged else self._copier.untimed():
            G = self._copier.copy(self._evaluate(X)[1]())
        if late is not None and np.array_equal(late, G):
            self._safe_age = age
        return G


def _checked_right_weight(value: object, order: int) -> Array:
    """A symmetric copy of what a user's ``right_weight`` has returned."""
    N = real_matrix(value, "the right weight")
    if N.shape != (order, order):
        raise InputError(f"the right weight must be 2k×2k, here {(order, order)}, got {N.shape}")
    sizes = np.sqrt(np.abs(N.diagonal()))
    if (np.abs(N - N.T) > _ASYMMETRY * np.outer(sizes, sizes)).any():
        raise InputError("the right weight must be symmetric, and it is not")
    N = symmetric(N)
    try:
        np.linalg.cholesky(N)
    except np.linalg.LinAlgError:
        raise InputError(
            "the right weight must be positive definite, and it is not. If it can be singular, "
            "add a small multiple of the identity."
        ) from None
    return N
