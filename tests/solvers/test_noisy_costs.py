"""A stiff model's cost carries far more rounding than its last digit."""

import numpy as np
import pytest

import symbench as sb

ROOTS = np.array([1.875104069, 4.694091133, 7.854757438])
"""Of cos·cosh = −1, which give a clamped beam's frequencies."""


def clamped_beam(elements, length, stiffness, density):
    h = length / elements
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    K, M = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for i in range(0, 2 * elements, 2):
        K[i : i + 4, i : i + 4] += stiffness / h**3 * units * k
        M[i : i + 4, i : i + 4] += density * h / 420 * units * m
    return sb.GyroscopicMatrix(M[2:, 2:], K[2:, 2:])


@pytest.mark.parametrize("solver", ["bb", "cg", "lbfgs", "trust-region"])
@pytest.mark.parametrize(
    "elements, length, stiffness, density",
    [(40, 2.0, 4.0e3, 3.1), (90, 0.4, 55.0, 0.2), (50, 1300.0, 1.6e9, 2.5e-6)],
)
def test_a_solver_at_the_minimum_has_converged(solver, elements, length, stiffness, density):
    cost = sb.TraceCost(clamped_beam(elements, length, stiffness, density))
    start = sb.sr_decomposition(np.random.default_rng(1).normal(size=(4 * elements, 6)))[0]
    result = sb.minimize(cost, start, scheme="SRW", solver=solver)
    lowest = 2 * (ROOTS**2).sum() * np.sqrt(stiffness / (density * length**4))
    assert (result.status, result.cost) == ("converged", pytest.approx(lowest, rel=1e-5))
