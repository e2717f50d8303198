"""Reduced models, and their errors against the full model.

A nonlinearity may be reduced by the discrete empirical interpolation method (DEIM) of
Chaturantabut and Sorensen.
"""

import hashlib
import math
from dataclasses import dataclass
from time import perf_counter
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from symbench.arrays import Array, as_doubles, count
from symbench.errors import ConvergenceError, InputError, choose
from symbench.linalg.products import norm, symmetric
from symbench.manifold.points import symplectic_start
from symbench.manifold.poisson import coordinates, j_times
from symbench.reduction.integrate import Map, Trajectory, singular_step, take_time_steps
from symbench.reduction.projection import leading_vectors, snapshot_matrix
from symbench.reduction.reference import ReferenceTrajectory, energies_of, relative
from symbench.reduction.system import HamiltonianSystem, Indices, Nonlinearity

BLOW_UP = 10.0
"""A reduced model has blown up once its error is this many times the largest full state."""

_PROBED_STATES, _SAME_FORCE = 5, 1e-8
"""A few snapshots show whether h is pointwise. If it is, its forces differ by rounding at most."""
_LATEST: WeakKeyDictionary[Nonlinearity, tuple[object, tuple[Array, Indices]]] = WeakKeyDictionary()
"""Each nonlinearity's latest interpolation, with the hash of the forces that it was made from. A
score builds a model for each checkpoint, and would spend half its time on the same SVD."""


@dataclass(frozen=True, eq=False)
class Errors:
    """A reduced simulation beside the full one. docs/reduction.md defines each measure."""

    state_error: float
    energy_error: float
    energy_drift: float
    full_seconds: float
    reduced_seconds: float
    accelerating_factor: float
    curves: dict[str, Array]
    own_energy_error: float


class ForceModes:
    """The interpolation of ∇h at some snapshots. It is computed once, for any number of bases."""

    def __init__(self, h: Nonlinearity, snapshots: Array) -> None:
        self._h, self._snapshots = h, snapshots
        self._found: dict[int, tuple[Array, Indices]] = {}

    def interpolation(self, modes: int) -> tuple[Array, Indices]:
        if modes not in self._found:
            states = np.ascontiguousarray(self._snapshots.T)
            forces = np.column_stack([self._h.gradient(x) for x in states])
            self._found[modes] = _recalled(self._h, forces, modes)
        return self._found[modes]

    def require_pointwise(self, rows: Indices) -> None:
        """Raise InputError unless these rows of ∇h depend on the same rows of the state alone."""
        states = self._snapshots.T[:: 1 + self._snapshots.shape[1] // _PROBED_STATES]
        sampled = np.zeros(states.shape)
        sampled[:, rows] = states[:, rows]
        with np.errstate(all="ignore"):
            whole, alone = (
                np.array([self._h.gradient(np.array(x))[rows] for x in each])
                for each in (states, sampled)
            )
        if not norm(whole - alone) <= _SAME_FORCE * norm(whole):
            raise InputError(
                "structure-preserving DEIM evaluates h with only its sampled entries, and so needs "
                "a pointwise nonlinearity. This one couples each entry to others. Use deim='psd' "
                "or 'none'. If it only couples each q to its own p, set paired = True."
            )


class ReducedModel:
    """The projection x ≈ Ux̃ of a Hamiltonian system onto a symplectic basis U.

    Parameters
    ----------
    system
        The full :class:`HamiltonianSystem`.
    basis
        U, as from :func:`symplectic_basis`.
    snapshots
        The states at which DEIM, the interpolation of ∇h, takes its samples.
    deim
        "psd" (the paper's PSD-DEIM), "structure-preserving", or "none" to evaluate ∇h in full.
    modes
        The number of DEIM modes. By default it is round(2.5k). It is at most the rank of the
        snapshots of ∇h.
    offset
        Whether to use x ≈ x₀ + Ux̃. That makes the initial energy exact, but hurts the paper's
        nonlinear models.

    Raises
    ------
    InputError
        If the basis does not fit the system, DEIM lacks its snapshots, or structure-preserving DEIM
        is asked for a nonlinearity that is not pointwise.

    Examples
    --------
    >>> system = sb.hamiltonian_model("wave", n=20, duration=1)
    >>> full = sb.simulate(system)
    >>> model = sb.ReducedModel(system, sb.symplectic_basis(full.snapshots(20), 5))
    >>> bool(model.compare(full).state_error < 0.1)
    True
    """

    def __init__(
        self,
        system: HamiltonianSystem,
        basis: Array,
        snapshots: Array | ForceModes | None = None,
        *,
        deim: str = "psd",
        modes: int | None = None,
        offset: bool = False,
    ) -> None:
        U, x0 = symplectic_start(basis, "basis"), system.start
        if len(U) != len(x0):
            raise InputError(f"the system has {len(x0)} states, but the basis has {len(U)} rows")
        deim = choose("DEIM variant", deim, ["psd", "structure-preserving", "none"])
        modes = round(1.25 * U.shape[1]) if modes is None else count(modes, "modes")
        self._system, self._basis = system, U
        self._origin = x0 if offset else np.zeros_like(x0)
        self._start = coordinates(U, (x0 - self._origin)[:, None])[:, 0]
        self._quadratic = symmetric(U.T @ (system.quadratic @ U))
        self._load = U.T @ (system.quadratic @ self._origin)
        # The model's own Hamiltonian evaluates h at seen[0]·x̃ + seen[1].
        self._seen = U, self._origin
        self._force: Map | None = None
        self._spread: Array = np.zeros((U.shape[1], 0))
        if (h := system._h) and deim == "none":
            self._force, self._spread = lambda x: U.T @ h.gradient(self.lift(x)), np.eye(U.shape[1])
        elif h:
            self._interpolate(h, snapshots, modes, deim == "structure-preserving")

    def _interpolate(
        self, h: Nonlinearity, snapshots: Array | ForceModes | None, modes: int, preserving: bool
    ) -> None:
        U = self._basis
        if not isinstance(snapshots, ForceModes):
            if snapshots is None or len(snapshots := snapshot_matrix(snapshots)) != len(U):
                raise InputError(f"DEIM needs snapshots with {len(U)} rows. Or pass deim='none'.")
            snapshots = ForceModes(h, snapshots)
        V, rows = snapshots.interpolation(modes)
        affine = np.column_stack([U, self._origin])
        weights = np.linalg.solve(V[rows].T, V.T @ affine)  # (VᵀP)⁻¹Vᵀ[U, origin]
        self._spread = weights[:, :-1].T
        if preserving:
            snapshots.require_pointwise(rows)
            affine = np.zeros_like(affine)
            affine[rows] = weights
            self._seen = affine[:, :-1], affine[:, -1]
        inputs, sampled = h.sample(rows, len(U))
        gather, shift = affine[inputs, :-1], affine[inputs, -1]
        self._force = lambda x: sampled(gather @ x + shift)

    def lift(self, reduced: Array) -> Array:
        """The full state for a reduced one, or for each column of several."""
        return ((self._basis @ as_doubles(reduced, "reduced")).T + self._origin).T

    def energy(self, reduced: Array) -> float:
        """The model's own Hamiltonian: H(Ux̃), or what structure-preserving DEIM makes of it."""
        reduced = as_doubles(reduced, "reduced")
        x, h = self.lift(reduced), self._system._h
        value = float(x @ (self._system.quadratic @ x)) / 2
        return value + h.energy(self._seen[0] @ reduced + self._seen[1]) if h else value

    def simulate(self) -> Trajectory:
        """Simulate in reduced coordinates. Raises ConvergenceError if a step fails."""
        return self._simulate(math.inf)

    def _simulate(self, bound: float) -> Trajectory:
        """Simulate in reduced coordinates.

        Give up once the lifted state is surely longer than ``bound``.
        """
        stretch = np.linalg.qr(self._basis, mode="r")
        bound += norm(self._origin)
        began = perf_counter()
        size, half = len(self._start), self._system.time_step / 2
        terms = half * j_times(np.column_stack([self._quadratic, self._spread, self._load]))
        try:
            solved = np.linalg.solve(np.eye(size) - terms[:, :size], terms)
        except np.linalg.LinAlgError:
            raise singular_step(self._system) from None
        change, drift = 2 * solved[:, :size], 2 * solved[:, -1]
        return take_time_steps(
            self._system,
            self._start,
            advance=lambda x: x + (change @ x + drift),
            add_forces=np.ascontiguousarray(solved[:, size:-1]).dot,
            force=self._force,
            began=began,
            lost=lambda x: norm(stretch @ x) > bound,
        )

    def compare(self, full: Trajectory) -> Errors:
        """Simulate, and measure against the full model. Raises ConvergenceError on a blow-up.

        ``full`` may keep only some of the system's time steps. The errors are then taken at those.
        """
        return self._compare(ReferenceTrajectory(self._system, full))

    def _compare(self, full: ReferenceTrajectory) -> Errors:
        reduced, lifted, gaps = self._follow(full)
        with np.errstate(all="ignore"):
            true_energies = model_energies = energies_of(self._system, lifted)
            if self._seen[0] is not self._basis:
                model_energies = np.array([self.energy(x) for x in reduced.states.T])
            energy_gaps, scale = (
                np.abs(full.energies - true_energies),
                full.energy_scale(full.energies),
            )
            drift = np.abs(model_energies - model_energies[0]).max()
            return Errors(
                state_error=full.ratio_in_time(gaps, full.sizes),
                energy_error=full.ratio_in_time(energy_gaps, scale),
                own_energy_error=full.ratio_in_time(full.energies - model_energies, scale),
                energy_drift=float(relative(drift, full.energy_scale(model_energies)[0])),
                full_seconds=full.seconds,
                reduced_seconds=reduced.seconds,
                accelerating_factor=full.seconds / reduced.seconds,
                curves={
                    "time": full.times,
                    "state_error": relative(gaps, full.sizes.mean()),
                    "energy_error": relative(energy_gaps, scale[0]),
                },
            )

    def _state_error(self, full: ReferenceTrajectory) -> float:
        return full.ratio_in_time(self._follow(full)[2], full.sizes)

    def _follow(self, full: ReferenceTrajectory) -> tuple[Trajectory, Array, Array]:
        """At the times of ``full``: the reduced states, their lifts as rows, and their errors."""
        largest = full.sizes.max()
        every_step = self._simulate((1 + BLOW_UP) * largest)
        reduced = Trajectory(full.times, every_step.states[:, full.steps], every_step.seconds)
        with np.errstate(all="ignore"):
            lifted = reduced.states.T @ self._basis.T
            lifted += self._origin
            differences = lifted - full.states.T
            gaps = np.sqrt(np.einsum("ij,ij->i", differences, differences))
        if (lost := ~(gaps <= BLOW_UP * largest)).any():
            raise ConvergenceError(f"the state blew up at t = {full.times[lost.argmax()]:.6g}")
        return reduced, lifted, gaps


def interpolation(forces: Array, modes: int, *, paired: bool) -> tuple[Array, Indices]:
    """A basis V for the snapshots of ∇h, and the rows at which to sample.

    ``modes`` is capped at the numerical rank. With ``paired``, q and p share that many modes and
    points, so V has twice as many columns.
    """
    if paired:
        V, rows = interpolation(np.hstack(np.vsplit(forces, 2)), modes, paired=False)
        return scipy.linalg.block_diag(V, V), np.concatenate([rows, rows + len(V)])
    active = np.flatnonzero(forces.any(axis=1))
    if not active.size:
        return np.zeros((len(forces), 0)), active
    vectors = leading_vectors(forces[active])[0][:, :modes]
    V = np.zeros((len(forces), vectors.shape[1]))
    V[active] = vectors
    # The greedy choice of points is Gaussian elimination with partial pivoting.
    order = np.argsort(scipy.linalg.lu(vectors, p_indices=True)[0])
    return V, active[order[: V.shape[1]]]


def _recalled(h: Nonlinearity, forces: Array, modes: int) -> tuple[Array, Indices]:
    key = hashlib.sha256(np.ascontiguousarray(forces).data).digest(), forces.shape, modes, h.paired
    latest = _LATEST.get(h)
    if latest is None or latest[0] != key:
        latest = _LATEST[h] = key, interpolation(forces, modes, paired=h.paired)
    return latest[1]
