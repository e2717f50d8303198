from dataclasses import replace

import numpy as np
import pytest

import symbench as sb
from symbench.problems.base import PROBLEMS
from symbench.reduction.models import DEFAULTS
from symbench.reduction.reduced import interpolation


@pytest.fixture(scope="module")
def wave():
    system = sb.hamiltonian_model("wave")
    full = sb.simulate(system)
    return system, full, full.snapshots(500)


@pytest.mark.parametrize("k, state, energy", [(10, 1.040e-2, 2.1e-4), (80, 3.58e-4, 6.2e-8)])
def test_wave_reference_errors(wave, k, state, energy):
    system, full, A = wave
    errors = sb.ReducedModel(system, sb.symplectic_basis(A, k)).compare(full)
    assert errors.state_error == pytest.approx(state, rel=0.05)
    assert errors.energy_error == pytest.approx(energy, rel=0.05)
    assert errors.energy_drift < 1e-10
    assert len(errors.curves["state_error"]) == 5001


def test_wave_projection_costs_and_offset(wave):
    system, full, A = wave
    cost, U = sb.ProjectionCost(A), sb.symplectic_basis(A, 10)
    # The first two values are also pyMOR's.
    assert cost.value(U) == pytest.approx(3.7850839473, abs=1e-8)
    assert cost.value(sb.symplectic_basis(A, 10, "complex-svd")) == pytest.approx(
        3.7850055681, abs=1e-8
    )
    for k in (10, 40):
        like = sb.symplectic_basis(A, k, "svd-like")
        assert sb.feasibility(like) < 1e-10
        assert cost.value(like) < 1.01 * cost.value(sb.symplectic_basis(A, k))
    assert sb.ReducedModel(system, U, offset=True).compare(full).energy_error < 1e-10


@pytest.mark.long
@pytest.mark.parametrize(
    "kind, error", [("sine-gordon", 4.97e-2), ("schroedinger", 1.3e-3), ("vlasov", 2.4e-3)]
)
def test_nonlinear_reference_errors(kind, error):
    instance = PROBLEMS[kind].component().build(0)
    assert 0.5 < instance.assess(instance.start).measures["state_error"] / error < 2


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("name", DEFAULTS)
def test_a_complete_basis_reproduces_the_full_model(name, offset):
    system = sb.hamiltonian_model(name, n=12, duration=0.5, time_step=0.01)
    shear = np.eye(24) + np.eye(24, k=12)
    model = sb.ReducedModel(system, shear, deim="none", offset=offset)
    assert model.compare(sb.simulate(system)).state_error < 1e-11


def test_deim_points_are_the_greedy_ones(rng):
    V, rows = interpolation(rng.standard_normal((30, 12)), 6, paired=False)
    for j in range(6):
        fit = V[:, :j] @ np.linalg.solve(V[rows[:j], :j], V[rows[:j], j])
        assert rows[j] == np.argmax(abs(V[:, j] - fit))


@pytest.mark.parametrize("deim", ["psd", "structure-preserving"])
def test_a_reduced_step_evaluates_only_the_samples(deim):
    system = sb.hamiltonian_model("vlasov", n=300, time_step=1e-3)
    sizes, derivative = [], system.nonlinearity._derivative
    A = sb.simulate(system).snapshots(100)
    model = sb.ReducedModel(system, sb.symplectic_basis(A, 4), A, deim=deim)
    system.nonlinearity._derivative = lambda q: sizes.append(len(q)) or derivative(q)
    model.simulate()
    assert set(sizes) == {10}


def test_only_the_structure_preserving_model_conserves_its_own_energy():
    system = sb.hamiltonian_model("vlasov", n=300, time_step=2e-4)
    full = sb.simulate(system)
    A = full.snapshots(100)
    plain, preserving = (
        sb.ReducedModel(system, sb.symplectic_basis(A, 4), A, deim=deim).compare(full)
        for deim in ("psd", "structure-preserving")
    )
    assert preserving.energy_drift < 1e-5 < plain.energy_drift
    assert plain.own_energy_error == plain.energy_error
    # Both Hamiltonians are conserved, so the error is what it is at the start.
    model = sb.ReducedModel(system, sb.symplectic_basis(A, 4), A, deim="structure-preserving")
    at_start = model.energy(model.simulate().states[:, 0]) / system.energy(system.start) - 1
    assert preserving.own_energy_error == pytest.approx(abs(at_start), abs=1e-5)


def test_a_blow_up_is_reported():
    # The full model is stable. On the plane of (q₁, p₂ + p₁) its Hamiltonian is a saddle.
    system = sb.HamiltonianSystem(np.diag([1.0, -9, 1, -9]), [1.0, 0, 0, 0], 0.01, 1000)
    U = np.array([[1.0, 0], [0, 0], [0, 1], [0, 1]])
    with pytest.raises(sb.ConvergenceError, match="blew up"):
        sb.ReducedModel(system, U).compare(sb.simulate(system))
    with pytest.raises(ValueError, match="shape"):
        sb.ReducedModel(system, U).compare(sb.simulate(replace(system, steps=5)))


def test_structure_preserving_deim_refuses_a_nonlinearity_that_couples_neighbours(rng):
    class Toda(sb.Nonlinearity):
        def energy(self, x):
            return np.exp(-np.diff(x[:8])).sum()

        def gradient(self, x):
            forces = np.exp(-np.diff(x[:8]))
            return np.concatenate([np.diff(forces, prepend=0, append=0), np.zeros(8)])

    system = sb.HamiltonianSystem(np.eye(16), rng.random(16), 0.01, 100, Toda())
    snapshots = sb.simulate(system).snapshots(50)
    basis = sb.symplectic_basis(snapshots, 2)
    with pytest.raises(sb.InputError, match="pointwise"):
        sb.ReducedModel(system, basis, deim="structure-preserving", snapshots=snapshots)
    sb.ReducedModel(system, basis, deim="psd", snapshots=snapshots)
