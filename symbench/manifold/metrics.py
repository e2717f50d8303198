"""Riemannian metrics: the paper's two (Section 2), the weighted one, and a guard for a user's."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from time import perf_counter
from types import SimpleNamespace
from typing import Any, ClassVar, cast

import numpy as np

from symbench.arrays import EPS, Array, as_doubles
from symbench.copying import Copier
from symbench.errors import InputError, NotApplicableError
from symbench.linalg.dense import eigh, solve
from symbench.linalg.products import dot, inner_products, norm, skew, symmetric
from symbench.linalg.weight import Weight
from symbench.manifold.evaluation import Evaluation
from symbench.manifold.poisson import (
    coordinates,
    j_times,
    minus_j_product,
    pairing,
    square_and_pairing,
    square_pairing_and_overlap,
    times_j,
)
from symbench.registry import Registry, T

_NEGLIGIBLE, _LITTLE_CANCELLED = 1e-11, 1e-7
"""A weighted gradient needs no second projection if the first has a relative error below
_NEGLIGIBLE, and has left more than the share _LITTLE_CANCELLED of the squared norm. The slope then
still has four digits."""


class Metric:
    """The base class of a metric at one point, ``self.point``. A solver makes one at each iterate.

    Define :meth:`inner`, :meth:`project` and :meth:`gradient`. The other methods are optional.

    Parameters
    ----------
    point
        A symplectic matrix, which the metric must not edit.
    **options
        The options that it was registered with. They become attributes of ``self.options``.

    Examples
    --------
    >>> class Doubled(sb.Metric):
    ...     def inner(self, Z1, Z2):
    ...         return 2 * np.vdot(Z1, Z2)
    ...
    ...     def project(self, Y):
    ...         return sb.EuclideanMetric(self.point).project(Y)
    ...
    ...     def gradient(self, G):
    ...         return self.project(G) / 2
    """

    constant: ClassVar[bool] = False
    """True if the inner product is the same at every point. Hessians are then exact."""
    _has_newton_step: ClassVar[bool] = False
    """True if the metric has the size of the cost's Hessian, so that the first step should be 1."""

    def __init__(self, point: Array, **options: Any) -> None:
        self.point = as_doubles(point, "point")
        if options:
            self.options = SimpleNamespace(**options)

    @classmethod
    def prepare(cls, cost: Any, options: Any) -> Callable[[Array], "Metric"]:
        """Do the work that a whole run shares, and return the map from a point to its metric.

        Calls of ``cost`` are counted. A metric that reads the cost's data, such as ``cost.matrix``,
        can only be compared by seconds.
        """
        return cls

    @staticmethod
    def _at_evaluation(metric_at: Callable[..., "Metric"], X: Array, found: Evaluation) -> "Metric":
        """The metric at an iterate. It may use what the cost has ``found`` there."""
        return metric_at(X)

    def inner(self, Z1: Array, Z2: Array) -> float:
        """g(Z₁, Z₂) for two tangent vectors."""
        raise InputError(f"{type(self).__name__} must define inner")

    def project(self, Y: Array) -> Array:
        """The orthogonal projection of any Y onto the tangent space."""
        raise InputError(f"{type(self).__name__} must define project")

    def gradient(self, G: Array) -> Array:
        """The tangent vector with g(·, Z) = ⟨G, Z⟩ for every tangent Z."""
        raise InputError(f"{type(self).__name__} must define gradient")

    def normal(self, Y: Array) -> Array:
        """The orthogonal projection of Y onto the normal space."""
        Y = as_doubles(Y)
        return Y - self.project(Y.copy())

    def multiplier(self, G: Array) -> Array:
        """A skew Ω for which G − JXΩ vanishes whenever the gradient does."""
        return skew(-j_times(self.point.T @ as_doubles(G)))


METRICS: Registry[type[Metric]] = Registry("metric", reserved="canonical euclidean weighted")


def register_metric(
    name: str, *, symbol: str | None = None, options: Mapping[str, Any] | None = None
) -> Callable[[T], T]:
    """Register a subclass of :class:`Metric`, so that schemes can use it.

    Parameters
    ----------
    name
        Its name under ``metrics`` in a suite.
    symbol
        The end of a scheme's name: with "D", there are SRD, CayleyD and so on. By default it is
        ``name``.
    options
        Its own options, with their defaults: numbers, words, True, False or None. A suite can
        sweep them. The metric reads them from ``self.options``.

    Returns
    -------
    callable
        A decorator, which returns what it is given.

    Raises
    ------
    InputError
        If the name or symbol is taken or malformed, or an option cannot be used.

    Examples
    --------
    >>> @sb.register_metric("copy", symbol="D")
    ... class Copy(sb.EuclideanMetric):
    ...     pass
    >>> sb.minimize(sb.TraceCost(np.diag([1.0, 4])), np.eye(2), scheme="SRD").status
    'converged'
    """
    return cast("Callable[[T], T]", METRICS.register(name, symbol=symbol, options=options))


@register_metric("canonical", symbol="C")
class CanonicalMetric(Metric):
    """The canonical-like metric ‖W‖²/ρ + ‖K‖² of the tangent vector Z = XJW + JX⊥K.

    It is the metric C in a scheme's name, and has the methods of :class:`Metric`.

    Parameters
    ----------
    point
        The symplectic matrix X.
    rho
        The positive parameter ρ.

    Examples
    --------
    >>> Z = sb.CanonicalMetric(np.eye(2), rho=0.5).gradient(np.diag([2.0, 8]))
    >>> Z.shape
    (2, 2)
    """

    _square: Array | None = None

    def __init__(self, point: Array, rho: float = 0.5) -> None:
        super().__init__(point)
        self._rho = rho

    @classmethod
    def prepare(cls, cost: Any, options: Any) -> Callable[[Array], Metric]:
        return partial(cls, rho=options.rho)

    def inner(self, Z1: Array, Z2: Array) -> float:
        X, Z1, Z2 = self.point, as_doubles(Z1), as_doubles(Z2)
        W1, W2 = coordinates(X, Z1), coordinates(X, Z2)
        return dot(W1, W2) / self._rho + dot(Z1 - X @ W1, Z2 - X @ W2)

    def project(self, Y: Array) -> Array:
        Y = as_doubles(Y)
        return Y + self.point @ j_times(skew(pairing(self.point, Y)))

    def gradient(self, G: Array) -> Array:
        X, G = self.point, as_doubles(G)
        if X.shape[0] == X.shape[1]:
            return X @ self._along(X.T @ G)
        if self._square is None:
            self._square, paired, overlap = square_pairing_and_overlap(X, G)
        else:
            paired, (overlap,) = pairing(X, G), inner_products((X, G))
        # JX⊥X⊥ᵀJᵀ = I − JX(XᵀX)⁻¹(JX)ᵀ
        return minus_j_product(G, X, -solve(self._square, paired), along=self._along(overlap))

    def _along(self, overlap: Array) -> Array:
        """Turn XᵀG into the M for which XM is the gradient's part in the range of X."""
        overlap += times_j(j_times(overlap.T))
        overlap *= self._rho / 2
        return overlap


class Lyapunov:
    """Solves CΩ + ΩC = B − Bᵀ for a symmetric positive definite C."""

    def __init__(self, C: Array) -> None:
        self.values, self._vectors = eigh(C)
        self._sums = np.add.outer(self.values, self.values)

    def solve(self, B: Array) -> Array:
        V = self._vectors
        # Taking the skew part first keeps a large symmetric part out of the rounding errors.
        rotated = V.T @ (B - B.T) @ V
        rotated /= self._sums
        return skew(V @ rotated @ V.T)


class _ConstantMetric(Metric):
    """A constant metric. Its gradient computes the multiplier anyway, so that is kept."""

    constant = True
    _last: tuple[Array, Array] | None = None

    def multiplier(self, G: Array) -> Array:
        if self._last is None or self._last[0] is not G:
            self.gradient(G)
        assert self._last is not None
        return self._last[1]


@register_metric("euclidean", symbol="E")
class EuclideanMetric(_ConstantMetric):
    """The Euclidean metric tr(Z₁ᵀZ₂).

    It is the metric E in a scheme's name, and has the methods of :class:`Metric`.

    Parameters
    ----------
    point
        The symplectic matrix X.
    **options
        Only a subclass has a use for these.

    Examples
    --------
    >>> Z = sb.EuclideanMetric(np.eye(2)).project(np.diag([3.0, 1]))
    >>> np.allclose(Z, np.diag([1, -1]))
    True
    """

    _lyapunov: Lyapunov | None = None

    def inner(self, Z1: Array, Z2: Array) -> float:
        return dot(as_doubles(Z1), as_doubles(Z2))

    def project(self, Y: Array) -> Array:
        return self._split(Y)[0]

    def gradient(self, G: Array) -> Array:
        gradient, omega = self._split(G)
        self._last = G, omega
        return gradient

    def _split(self, Y: Array) -> tuple[Array, Array]:
        Y = as_doubles(Y)
        if self._lyapunov is None:
            square, paired = square_and_pairing(self.point, Y)
            self._lyapunov = Lyapunov(square)
        else:
            paired = pairing(self.point, Y)
        omega = self._lyapunov.solve(paired)
        omega *= -1
        return minus_j_product(Y, self.point, omega), omega


@register_metric("weighted", symbol="W")
class WeightedMetric(_ConstantMetric):
    """The metric tr(Z₁ᵀWZ₂), with the cost's weight W as a preconditioner."""

    def __init__(self, point: Array, weight: Weight, found: Evaluation | None = None) -> None:
        super().__init__(point)
        self._weight, self._found = weight, found
        self._error = math.inf
        """The relative error of a projection, once the normals are known."""
        self._normals: tuple[Array, Lyapunov] | None = None

    @classmethod
    def prepare(cls, cost: Any, options: Any) -> Callable[[Array], Metric]:
        weight = cost.weight()
        if weight is None:
            raise NotApplicableError(
                "the weighted metric needs a cost that supplies a weight, and this one has none. "
                "Define Cost.weight, or use another metric."
            )
        return partial(cls, weight=Weight(weight))

    @staticmethod
    def _at_evaluation(metric_at: Callable[..., Metric], X: Array, found: Evaluation) -> Metric:
        return metric_at(X, found=found)

    def inner(self, Z1: Array, Z2: Array) -> float:
        return dot(as_doubles(Z1), self._weight.multiply(as_doubles(Z2)))

    def project(self, Y: Array) -> Array:
        return self._split(Y, pairing(self.point, Y))[0]

    def gradient(self, G: Array) -> Array:
        solved = self._found.solved_gradient(G, self._weight) if self._found else None
        if solved is not None:
            paired = pairing(self.point, solved)
        elif self._normals is None:
            solved, paired = self._solve_with_normals(G)
        else:
            # An inner loop uses the normals many times, so they are now worth a compact copy.
            self._normals = np.ascontiguousarray(self._normals[0]), self._normals[1]
            solved = self._weight.solve(G)
            paired = pairing(self.point, solved)
        gradient, minus_omega = self._split(solved, paired)
        self._last = G, -minus_omega
        if self._error < _NEGLIGIBLE and dot(G, gradient) > _LITTLE_CANCELLED * dot(G, solved):
            return gradient
        # The subtraction cancels, and W⁻¹ magnifies what it leaves outside the tangent space.
        return self.project(gradient)

    def _solve_with_normals(self, G: Array) -> tuple[Array, Array]:
        """W⁻¹G and XᵀJW⁻¹G. The same passes over the factor and X give the normals W⁻¹JX."""
        X, n, width = self.point, len(G) // 2, G.shape[1]
        both = np.empty((2 * n, 2 * width))
        both[:n, :width], both[:, width:] = X[n:], G
        np.negative(X[:n], out=both[n:, :width])
        both = self._weight.solve(both)
        paired = pairing(X, both)
        self._keep(both[:, :width], paired[:, :width])
        return both[:, width:], paired[:, width:]

    def _split(self, Y: Array, paired: Array) -> tuple[Array, Array]:
        """The tangent part Y − W⁻¹JXΩ, and −Ω. ``paired`` is XᵀJY."""
        normals, lyapunov = self._normals or self._solve_for_normals()
        minus_omega = lyapunov.solve(paired)
        tangent = normals @ minus_omega
        tangent += Y
        return tangent, minus_omega

    def _solve_for_normals(self) -> tuple[Array, Lyapunov]:
        normals = self._weight.solve(j_times(self.point))
        return self._keep(normals, pairing(self.point, normals))

    def _keep(self, normals: Array, paired: Array) -> tuple[Array, Lyapunov]:
        lyapunov = Lyapunov(symmetric(-paired))
        # The exact matrix is symmetric, so its asymmetry shows the error of the solve.
        rounding = EPS * lyapunov.values[-1] + norm(paired - paired.T)
        self._error = rounding / lyapunov.values[0] if lyapunov.values[0] > 0 else math.inf
        self._normals = normals, lyapunov
        return self._normals


class UserMetric(Metric):
    """A user's metric, with copies around it."""

    def __init__(self, metric_at: Callable[[Array], Metric], X: Array, copier: Copier) -> None:
        self.point, self._copier = X, copier
        self._given = copier.copy(X)
        self.own = metric_at(self._given)
        """The user's own object."""

    @property
    def constant(self) -> bool:  # type: ignore[override]
        return getattr(self.own, "constant", False)

    def project(self, Y: Array) -> Array:
        return self._call(self.own.project, Y)

    def gradient(self, G: Array) -> Array:
        return self._call(self.own.gradient, G)

    def multiplier(self, G: Array) -> Array:
        return self._call(self.own.multiplier, G)

    def _call(self, method: Callable[[Array], object], Y: Array) -> Array:
        result = self._copier.copy(method(self._copier.lend(Y)))
        began = perf_counter()
        if not np.array_equal(self._given, self.point):
            raise InputError(
                f"the metric {type(self.own).__name__} has modified its point, which its later "
                "calls need. Work on self.point.copy()."
            )
        self._copier.leave_out(began)
        return result
