"""Symplectic reduced bases from snapshots."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from symbench.arrays import EPS, Array, check_sizes, count, real_number
from symbench.errors import ConvergenceError, InputError, SymbenchWarning, choose
from symbench.reduction.modes import Halves, leading_modes
from symbench.reduction.projection import ProjectionCost, snapshot_matrix
from symbench.reduction.svd_like import heaviest_pairs
from symbench.registry import Entry
from symbench.solvers.minimize import Result, minimize
from symbench.solvers.options import Adaptive, declared_by
from symbench.solvers.recorder import is_checkpoint
from symbench.solvers.schemes import AUTO, all_schemes, find_scheme, is_auto
from symbench.solvers.search import SOLVERS

INITIAL_STEP = Adaptive(1e-8)
"""The paper's γ₀ for this cost: the cotangent lift is already close to a minimiser."""
SCORED_STEPS = 64
"""The default budget with a score. It calls the score 13 times, which is most of the work, and a
scheme that lowers the cost quickly has passed its best model by then."""

_LIMITS = {"max_iterations", "max_evaluations", "time_limit"}


def symplectic_basis(
    snapshots: Array,
    k: int,
    method: str = "cotangent-lift",
    *,
    score: Callable[[Array], float] | None = None,
    **options: Any,
) -> Array:
    """Compute a symplectic basis that nearly spans some snapshots.

    Parameters
    ----------
    snapshots
        A 2n×s matrix A, with a state in each column.
    k
        Half the number of columns.
    method
        "cotangent-lift", "complex-svd", "svd-like", "greedy", or a scheme such as "SRE" or "auto".
        A scheme minimises ‖A − XX⁺A‖² from the cotangent lift. If it stalls or diverges, it warns,
        and returns its last point or the cotangent lift.
    score
        For a scheme: a function of a basis, such as its reduced model's error. It is called at
        the steps 0, 1, 2, 3, 4, 6, 8, 11, 16, ... and at the last, and the basis with the lowest
        score is returned. A score that is not finite or raises :class:`ConvergenceError` counts
        as infinite. The solve takes 64 steps, unless you give it a limit.
    **options
        For a scheme: ``solver``, and the options of :func:`minimize`.

    Returns
    -------
    numpy.ndarray
        The 2n×2k basis.

    Raises
    ------
    InputError
        If the method is unknown, or the snapshots hold fewer than k modes at their numerical
        rank.

    Examples
    --------
    >>> system = sb.hamiltonian_model("wave", n=20, duration=1)
    >>> sb.symplectic_basis(sb.simulate(system).snapshots(20), 3).shape
    (40, 6)
    """
    A, k = snapshot_matrix(snapshots), count(k, "k")
    check_sizes(len(A) // 2, k)
    schemes = [scheme.name for scheme in all_schemes()]
    method = choose("basis method", method, [*DIRECT_BASES, *schemes, AUTO])
    if method in DIRECT_BASES:
        if score is not None:
            raise InputError(
                f"score chooses among the steps of a scheme such as SRE, but {method} is a direct "
                "method, with one basis"
            )
        if options:
            raise InputError(f"{method} is a direct method and takes no options, got {options}")
        return DIRECT_BASES[method](A, k)
    options = {"initial_step": INITIAL_STEP, **options}
    start = cotangent_lift(A, k)
    if score is not None and _declares_score(method, options.get("solver", "bb")):
        options["score"] = score
    elif score is not None:
        return _best_checkpoint(A, start, method, score, options)
    result = minimize(ProjectionCost(A), start, scheme=method, **options)
    if result.status not in ("stalled", "diverged"):
        return result.point
    kept = "its last point" if result.status == "stalled" else "the cotangent lift"
    warnings.warn(
        f"{method} {result.status} after {result.iterations} steps, so the basis is {kept}",
        SymbenchWarning,
        stacklevel=2,
    )
    return result.point if result.status == "stalled" else start


def cotangent_lift(A: Array, k: int) -> Array:
    """diag(Φ, Φ), with Φ from the SVD of the q and p halves side by side (Peng and Mohseni)."""
    U = _modes(A, k, is_complex=False)
    return np.block([[U, np.zeros_like(U)], [np.zeros_like(U), U]])


def complex_svd(A: Array, k: int) -> Array:
    """The best orthosymplectic basis, from the SVD of q + ip (Peng and Mohseni)."""
    U = _modes(A, k, is_complex=True)
    return np.block([[U.real, -U.imag], [U.imag, U.real]])


def svd_like(A: Array, k: int) -> Array:
    """The heaviest pairs of Xu's SVD-like decomposition (Buchfink, Bhatt and Haasdonk)."""
    S = heaviest_pairs(A, k)
    _require_modes(S.shape[1] // 2, k)
    return S


def greedy(A: Array, k: int) -> Array:
    """An orthosymplectic basis, grown by the worst-projected snapshot.

    The method is that of Afkham and Hesthaven (SIAM J. Sci. Comput. 39, 2017).
    """
    U = _greedy_vectors(A, k)
    _require_modes(U.shape[1], k)
    return np.block([[U.real, -U.imag], [U.imag, U.real]])


DIRECT_BASES = {
    "cotangent-lift": cotangent_lift,
    "complex-svd": complex_svd,
    "svd-like": svd_like,
    "greedy": greedy,
}


def _greedy_vectors(A: Array, k: int) -> Array:
    """The greedy vectors e₁, ..., e_k, each as q + ip, or as many as the numerical rank allows.

    e₁ is the first snapshot, unless that is zero. Each further one is the error of the snapshot
    that the pairs (e, Jᵀe) so far project worst. Jᵀ multiplies q + ip by i, so symplectic
    Gram–Schmidt against those pairs is the complex one against the e alone.
    """
    n, unit = len(A) // 2, np.abs(A).max() or 1.0
    errors = np.ascontiguousarray((A[:n] / unit + 1j * (A[n:] / unit)).T)  # A row per snapshot.
    sizes = np.linalg.norm(errors, axis=1)
    rounding = EPS * max(A.shape) * sizes.max()
    vectors = np.zeros((k, n), complex)
    for found in range(k):
        worst = 0 if found == 0 and sizes[0] > rounding else sizes.argmax()
        if sizes[worst] <= rounding:
            return vectors[:found].T
        # A small error is no longer orthogonal to the basis, so it is projected a second time.
        vector = errors[worst] - (vectors[:found].conj() @ errors[worst]) @ vectors[:found]
        vectors[found] = vector / np.linalg.norm(vector)
        errors -= np.outer(errors @ vectors[found].conj(), vectors[found])
        sizes = np.linalg.norm(errors.view(float), axis=1)
    return vectors.T


def _modes(A: Array, k: int, *, is_complex: bool) -> Array:
    U = leading_modes(Halves.of(A, is_complex=is_complex), k)
    _require_modes(U.shape[1], k)
    return U


def _require_modes(held: int, k: int) -> None:
    if held < k:
        raise InputError(
            f"the snapshots hold only {held} modes for this method, and k = {k} asks for more. "
            "Lower k, or take more snapshots."
        )


def _declares_score(method: str, solver: str) -> bool:
    """Whether a plug-in among the method's parts has an option that is named score."""
    parts: list[Entry[Any]] = [SOLVERS[solver]]
    if not is_auto(method):  # That chooses only built-in parts.
        scheme = find_scheme(method)
        parts += [scheme.metric, scheme.retraction]
    return "score" in declared_by(parts)


def _best_checkpoint(
    A: Array, start: Array, method: str, score: Callable[[Array], float], options: dict[str, Any]
) -> Array:
    if not callable(score):
        raise InputError(f"score must be a function of a basis, got {score!r}")
    best = _BestCheckpoint(score, options.get("callback"))
    options = options | {"callback": best}
    if not _LIMITS & options.keys():
        options["max_iterations"] = SCORED_STEPS
    result = minimize(ProjectionCost(A), start, scheme=method, **options)
    best.finish(result)
    if best.basis is None:
        message = f"no step of {method} has a finite score, so the basis is the cotangent lift"
        warnings.warn(message, SymbenchWarning, stacklevel=3)
        return start
    if result.status in ("stalled", "diverged"):
        message = f"{method} {result.status} after {result.iterations} steps"
        warnings.warn(f"{message}, so the basis is the best until then", SymbenchWarning, 3)
    return best.basis


class _BestCheckpoint:
    """A callback for ``minimize`` that keeps the earliest checkpoint with the lowest score.

    ``callback`` is the caller's, which still sees every step and may end the solve.
    """

    def __init__(
        self, score: Callable[[Array], float], callback: Callable[[Result], bool | None] | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, got {callback!r}")
        self._score, self._callback, self._lowest = score, callback, math.inf
        self.basis: Array | None = None
        """The best checkpoint so far. None until a score is finite."""

    def __call__(self, result: Result) -> bool | None:
        if is_checkpoint(result.iterations):
            self._consider(result.point)
        if self._callback is None:
            return None
        history = {name: column.copy() for name, column in result.history.items()}
        return self._callback(replace(result, point=result.point.copy(), history=history))

    def finish(self, result: Result) -> None:
        """Score the last step too, unless it was a checkpoint anyway."""
        if not is_checkpoint(result.iterations):
            self._consider(result.point)

    def _consider(self, basis: Array) -> None:
        try:
            value = real_number(self._score(basis.copy()), "the score")
        except ConvergenceError:
            return
        if math.isfinite(value) and value < self._lowest:
            self._lowest, self.basis = value, basis.copy()
