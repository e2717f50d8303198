import numpy as np
import pytest
import scipy.linalg

import symbench as sb
from symbench.reduction.models import DEFAULTS, soliton
from tests import dense


@pytest.mark.parametrize("name", DEFAULTS)
def test_gradient_by_finite_differences(rng, name):
    system = sb.hamiltonian_model(name, n=20)
    x, h = system.start + 0.1 * rng.standard_normal(40), 1e-5
    slopes = [(system.energy(x + h * e) - system.energy(x - h * e)) / (2 * h) for e in np.eye(40)]
    np.testing.assert_allclose(system.gradient(x), slopes, atol=1e-7)
    if system.nonlinearity:
        rows = np.array([39, 3, 19, 23, 0])
        inputs, sampled = system.nonlinearity.sample(rows, 40)
        assert len(inputs) <= 2 * len(rows)
        np.testing.assert_allclose(sampled(x[inputs]), system.nonlinearity.gradient(x)[rows])


@pytest.mark.parametrize("name", DEFAULTS)
def test_second_order_in_time(name):
    ends = [
        sb.simulate(sb.hamiltonian_model(name, n=60, duration=0.2, time_step=step)).states[:, -1]
        for step in (0.01, 0.005, 0.0025)
    ]
    ratio = np.linalg.norm(ends[0] - ends[1]) / np.linalg.norm(ends[1] - ends[2])
    assert ratio == pytest.approx(4, rel=0.02)


def test_sine_gordon_follows_the_exact_soliton():
    end = sb.simulate(sb.hamiltonian_model("sine-gordon")).states[:, -1]
    kink = 4 * np.arctan(np.exp((np.arange(1, 1002) * 50 / 1002 - 10 - 18) / np.sqrt(0.96)))
    np.testing.assert_allclose(soliton(1001, 90)[:1001], kink)
    assert np.linalg.norm(end - soliton(1001, 90)) < 2.5e-4 * np.linalg.norm(end)


def test_vlasov_particles_have_the_stated_distribution():
    q, p = sb.hamiltonian_model("vlasov", n=200_000).start.reshape(2, -1)
    assert np.cos(2 * np.pi * q).mean() == pytest.approx(0.15, abs=0.005)
    assert p.mean() == pytest.approx(4 * 0.3 / 1.3, abs=0.02)
    starts = [sb.hamiltonian_model("vlasov", n=5, seed=seed).start[0] for seed in (1, 1, 2)]
    assert starts[0] == starts[1] != starts[2]


def test_a_linear_system_of_ones_own(rng):
    M, start = dense.with_spectrum(rng, [1, 2]), rng.standard_normal(4)
    end = sb.simulate(sb.HamiltonianSystem(M, start, 1e-3, 1000)).states[:, -1]
    np.testing.assert_allclose(end, scipy.linalg.expm(dense.J(2) @ M) @ start, atol=1e-5)


class Spring(sb.Nonlinearity):
    def __init__(self, stiffness, power):
        self.stiffness, self.power = stiffness, power

    def gradient(self, x):
        return np.array([self.stiffness * x[0] ** self.power, 0])


def test_a_stiff_nonlinear_part_is_still_solved():
    split = sb.HamiltonianSystem(np.diag([0.0, 1]), [1.0, 0], 0.1, 20, Spring(1e3, 1))
    whole = sb.HamiltonianSystem(np.diag([1e3, 1]), [1.0, 0], 0.1, 20)
    np.testing.assert_allclose(sb.simulate(split).states, sb.simulate(whole).states, atol=1e-7)


def test_a_step_with_no_solution_is_reported():
    system = sb.HamiltonianSystem(np.diag([0.0, 1]), [1.0, 0], 0.1, 100, Spring(-1, 2))
    with pytest.raises(sb.ConvergenceError, match="did not converge at t = "):
        sb.simulate(system)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sb.hamiltonian_model("schrodinger"), "Did you mean 'schroedinger'"),
        (lambda: sb.hamiltonian_model("wave", duration=0.015), "multiple of time_step"),
        (lambda: sb.HamiltonianSystem(np.eye(2), [1.0], 0.1, 1), r"shape \(2,\)"),
        (lambda: sb.HamiltonianSystem(np.eye(2), [1.0, 0], -0.1, 1), "-0.1"),
        (lambda: sb.HamiltonianSystem(np.eye(4), np.ones(4), 0.1, 1, Spring(1, 1)), "∇h"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
