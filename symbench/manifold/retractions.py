"""Retractions: functions (X, Z) ↦ a point near X + Z on the manifold. Section 3 of the paper.

Cayley and QGeo never re-project, so their feasibility is that of the formulas themselves. The
built-in ones also take a factor t for Z, which for a long, thin Z saves forming tZ.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from symbench.arrays import Array, half_shape, real_matrix
from symbench.copying import Copier
from symbench.errors import InputError
from symbench.linalg.dense import exponential, solve
from symbench.linalg.products import add_to_diagonal, combine, moved, symmetric
from symbench.manifold.poisson import gram, j_times, joint_gram, pairing, times_j
from symbench.manifold.sr import symplectic_factor
from symbench.registry import Registry, T

Retraction: TypeAlias = Callable[[Array, Array], Array]

RETRACTIONS: Registry[Retraction] = Registry("retraction", reserved="cayley quasi-geodesic sr")


def register_retraction(
    name: str,
    *,
    symbol: str | None = None,
    options: Mapping[str, Any] | None = None,
    inverse: Callable[..., Array] | None = None,
) -> Callable[[T], T]:
    """Register a retraction, so that schemes can use it.

    A retraction is a function of a point X and a tangent vector Z, which returns a new point near
    X + Z. Raising ``numpy.linalg.LinAlgError`` or :class:`SRBreakdownError` rejects the trial step.

    Parameters
    ----------
    name
        Its name under ``retractions`` in a suite.
    symbol
        The start of a scheme's name: with "Mine", there are MineE, MineC and so on. By default
        it is ``name``.
    options
        Its own options, with their defaults: numbers, words, True, False or None. A suite can
        sweep them. The function gets them as keyword arguments.
    inverse
        A function of two points X and Y, which returns the Z that leads from X to Y. It gets those
        of the options that it has parameters for. :func:`check` and :func:`measure_retractions`
        test it, and solvers do not use it.

    Returns
    -------
    callable
        A decorator, which returns what it is given.

    Raises
    ------
    InputError
        If the name or symbol is taken or malformed, an option cannot be used, or the inverse is no
        function.

    Examples
    --------
    >>> @sb.register_retraction("plain-sr", symbol="Plain")
    ... def plain_sr(X, Z):
    ...     return sb.sr_decomposition(X + Z, "modified")[0]
    >>> sb.minimize(sb.TraceCost(np.diag([1.0, 4])), np.eye(2), scheme="PlainE").status
    'converged'
    """
    if inverse is not None and not callable(inverse):
        raise InputError(f"the inverse of {name!r} must be a function of X and Y, got {inverse!r}")
    return cast("Callable[[T], T]", RETRACTIONS.decorator(name, symbol, options, inverse=inverse))


def inverse_cayley(X: Array, Y: Array) -> Array:
    """The Z with cayley(X, Z) = Y, from Bendokat and Zimmermann, arXiv:2108.12447.

    It is 2X(A − B) + 2((X + Y)B − X), with A = (I + Y⁺X)⁻¹ and B = (I + X⁺Y)⁻¹.
    """
    XJY = pairing(X, Y)
    A = np.linalg.inv(add_to_diagonal(j_times(XJY.T), 1.0))
    B = np.linalg.inv(add_to_diagonal(-j_times(XJY), 1.0))
    return combine(np.empty(X.shape), [(X, add_to_diagonal(2 * A, -2.0)), (Y, 2 * B)], None)


@register_retraction("cayley", symbol="Cayley", inverse=inverse_cayley)
def cayley(X: Array, Z: Array, t: float = 1.0) -> Array:
    """The Cayley transform (I − SJ/2)⁻¹(I + SJ/2)X, with SJX = Z.

    S is exactly symmetric here, so the step preserves XᵀJX even where that has drifted from J.
    The cheaper form with one 2k×2k solve assumes XᵀJX = J, and amplifies the drift instead.
    """
    rows, width = X.shape
    if 2 * width > rows:
        return _dense_cayley(X, Z if t == 1 else t * Z)
    # S = BΣBᵀ for B = [X, Z] and Σ = [[JWJᵀ, J], [Jᵀ, 0]]. Woodbury's identity does the rest.
    XJX, XJZ, ZJZ = joint_gram(X, Z)
    if t != 1:
        XJZ, ZJZ = t * XJZ, t * (t * ZJZ)
    top, bottom = np.concatenate([XJX, XJZ], axis=1), np.concatenate([-XJZ.T, ZJZ], axis=1)
    last = -j_times(top)
    K = np.concatenate([j_times(symmetric(XJZ) @ last + bottom), last])  # ΣBᵀJB
    weights = solve(add_to_diagonal(-0.5 * K, 1.0), K[:, :width])
    return _in_span(X, Z, t, weights, plus=X)


def _dense_cayley(X: Array, Z: Array) -> Array:
    """The Cayley retraction with S written out. For k > n/2, Woodbury's system is larger."""
    if X.shape[0] > X.shape[1]:
        Z = 2 * Z + X @ j_times(pairing(X, Z))
    SJ = times_j(symmetric(Z @ times_j(X).T))
    right = SJ @ X
    SJ *= -0.5
    return X + solve(add_to_diagonal(SJ, 1.0), right)


@register_retraction("quasi-geodesic", symbol="QGeo")
def quasi_geodesic(X: Array, Z: Array, t: float = 1.0) -> Array:
    """The quasi-geodesic through X in direction Z. For k = n it is X·exp(X⁺Z)."""
    rows, width = X.shape
    omega = -j_times(symmetric(pairing(X, Z)))  # X⁺Z, exactly Hamiltonian
    if t != 1:
        omega *= t
    if rows == width:
        return X @ exponential(omega)
    generator = np.empty((2 * width, 2 * width))
    generator[:width, :width] = generator[width:, width:] = omega
    generator[:width, width:] = j_times(gram(Z) if t == 1 else t * (t * gram(Z)))
    generator[width:, :width] = np.eye(width)
    weights = exponential(generator)[:, :width] @ exponential(-omega)
    return _in_span(X, Z, t, weights)


def _in_span(X: Array, Z: Array, t: float, weights: Array, plus: Array | None = None) -> Array:
    """[X, tZ]·weights."""
    of_x, of_z = weights[: X.shape[1]], weights[X.shape[1] :]
    return combine(np.empty(X.shape), [(X, of_x), (Z, of_z if t == 1 else t * of_z)], plus)


@register_retraction("sr", symbol="SR")
def sr(X: Array, Z: Array, t: float = 1.0) -> Array:
    """The symplectic factor in the SR decomposition of X + Z."""
    return symplectic_factor(moved(X, Z, t))


def retract(X: Array, Z: Array, retraction: str = "sr") -> Array:
    """Move from a point along a tangent vector, and stay on the manifold.

    Parameters
    ----------
    X
        A symplectic 2n×2k matrix.
    Z
        A tangent vector at X.
    retraction
        "cayley", "quasi-geodesic", "sr", "geodesic", or a plug-in's name.

    Returns
    -------
    numpy.ndarray
        A symplectic matrix that agrees with X + Z to first order.

    Raises
    ------
    InputError
        If the name is unknown, or the shapes differ.
    SRBreakdownError
        If the retraction is "sr", and X + Z has no SR decomposition.

    Examples
    --------
    >>> sb.feasibility(sb.retract(np.eye(2), np.diag([0.1, -0.1]), "cayley")) < 1e-15
    True
    """
    function, X, Z = RETRACTIONS[retraction].component, real_matrix(X, "X"), real_matrix(Z, "Z")
    half_shape(X.shape, "X")
    if Z.shape != X.shape:
        raise InputError(f"Z must have the shape of X, {X.shape}, got {Z.shape}")
    return Copier().around(function)(X, Z)
