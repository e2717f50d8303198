"""Matrices as engineers and physicists have them, against closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import symbench as sb
from symbench.linalg.definite import DOUBLE
from symbench.spectra.arpack import arpack_pairs
from symbench.spectra.reference import doubt_about, reference, zero_modes_of
from tests import dense
from tests.spectra import known

FORMS = {"dense": lambda A: A.toarray(), "sparse": lambda A: A}
EVERY_SOLVER = [known.whole, sb.symplectic_eigh, known.as_operator]


def beam(elements, clamped):
    """A steel mast in SI units, and the unit of its frequencies."""
    length, stiffness, density = 60.0, 2e11, 3000.0
    h = length / elements
    unit = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * unit
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    K, M = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for e in range(0, 2 * elements, 2):
        K[e : e + 4, e : e + 4] += stiffness / h**3 * k
        M[e : e + 4, e : e + 4] += density * h / 420 * m * unit
    free = slice(2 if clamped else 0, None)
    A = sparse.block_diag([K[free, free], np.linalg.inv(M[free, free])]).toarray()
    return A, np.sqrt(stiffness / density) / length**2


@pytest.mark.parametrize("solve", EVERY_SOLVER)
def test_a_beam_in_si_units(solve):
    A, unit = beam(120, clamped=True)
    roots = np.array([1.875104068711961, 4.694091132974175, 7.854757438237613])
    np.testing.assert_allclose(solve(A, 3)[0], unit * roots**2, rtol=1e-6)
    np.testing.assert_allclose(arpack_pairs(A, 3)[0], unit * roots**2, rtol=1e-6)
    A, unit = beam(120, clamped=False)
    with pytest.raises(sb.InputError, match="has 2 zero modes"):
        solve(A, 1)
    roots = np.array([4.730040744862704, 7.853204624095838])
    np.testing.assert_allclose(solve(A, 2, zero_modes="skip")[0], unit * roots**2, rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize(
    "shape, periodic, grounding, k",
    [
        ((30, 30), False, 0, 12),
        ((9, 9, 9), False, 0, 30),
        ((8, 8, 8), True, 0, 25),
        ((24, 24), True, 0, 9),
        ((5, 5, 5, 5), True, 1, 40),
        ((2000,), True, 0, 5),
        ((5000,), False, 1, 4),
        ((3000,), True, 10, 7),
        ((40, 40), True, 100, 14),
    ],
)
def test_no_copy_in_a_lattice_is_missed(rng, shape, periodic, grounding, k, coupled):
    A, exact = known.lattice(shape, periodic, grounding)
    if coupled:
        S = known.shear(rng, len(exact))
        A = S.T @ A @ S
    changed, scale, _ = known.in_units(rng, A)
    d = sb.symplectic_eigh(changed, k, zero_modes="skip")[0] / scale
    np.testing.assert_allclose(d, exact[exact > 0][:k], rtol=1e-9 if not grounding else 1e-12)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_cluster_above_isolated_values(rng, form):
    exact = np.r_[0, 0.1, 0.1, 0.5, 1 + 1e-7 * np.arange(200) ** 2, np.linspace(2, 9, 196)]
    A = form(known.matrix(rng, exact))
    np.testing.assert_allclose(sb.symplectic_eigh(A, 8)[0], exact[:8], rtol=1e-12)


@pytest.mark.parametrize("solve", EVERY_SOLVER)
@pytest.mark.parametrize("n", [4, 150])
def test_condition_1e13_is_answered(rng, solve, n):
    exact = np.logspace(-13, 0, n)
    U = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]
    S = np.block([[U.real, U.imag], [-U.imag, U.real]])
    changed, scale, _ = known.in_units(rng, S * np.tile(exact, 2) @ S.T)
    for zero_modes in ("keep", "skip"):
        d = solve(changed, 3, zero_modes=zero_modes)[0] / scale
        np.testing.assert_allclose(d, exact[:3], rtol=1e-9, atol=3e-16)


@pytest.mark.parametrize("solve", EVERY_SOLVER)
@pytest.mark.parametrize("n", [5, 150])
def test_single_precision_is_judged_by_its_own_rounding(rng, solve, n):
    S = np.float32(dense.random_point(rng, n, n))
    d = np.arange(n, dtype=np.float32)
    for values in (d + 1, d):
        V = S * np.tile(values, 2) @ S.T
        np.testing.assert_allclose(solve(V, 3)[0], values[:3], atol=2e-6 * n)
    with pytest.raises(sb.InputError, match="must be symmetric"):
        solve(np.float64(V), 3)


def test_empty_rows_and_too_few_positive_pairs():
    A = np.diag([0.0, 0, 4, 0, 5, 1])
    d, S = sb.williamson(A, zero_modes="skip")
    assert (d.tolist(), S.shape) == (pytest.approx([2]), (6, 2))
    assert sb.williamson(np.zeros((2, 2)), zero_modes="skip")[1].shape == (2, 0)
    with pytest.raises(sb.InputError, match="more than the 1 positive pairs"):
        sb.symplectic_eigh(A, 2, zero_modes="skip")
    with pytest.raises(sb.InputError, match="Did you mean 'skip'"):
        sb.williamson(A, zero_modes="skipp")
    with pytest.raises(sb.InputError, match="indefinite"):
        sb.williamson(np.array([[0, 1e-30], [1e-30, 1]]))


def test_too_few_iterations_are_an_error():
    with pytest.raises(sb.ConvergenceError, match="did not converge in 1 iterations"):
        sb.symplectic_eigh(known.lattice((30, 30))[0], 3, max_iterations=1)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_reference_is_refused_if_it_is_wrong_or_incomplete(rng, form):
    exact = np.r_[1, 2, 2, 3, np.linspace(4, 9, 40)]
    A = form(known.matrix(rng, exact))
    np.testing.assert_allclose(reference(A, 2).values, [1, 2])
    d, S = sb.williamson(A)
    solve = zero_modes_of(A, DOUBLE)[0]

    def doubt(chosen, error=0.0):
        X = S[:, np.r_[chosen, np.add(chosen, len(d))]]
        return doubt_about(A, d[chosen] + error, X, solve, S[:, :0])

    assert doubt([0, 1, 2, 3]) is doubt([0, 2]) is None
    assert "inertia" in doubt([0, 1, 3])
    assert "inertia" in doubt([1])
    assert "residuals" in doubt([0, 1, 1])
    assert "residuals" in doubt([0, 1], error=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces RLIMIT_AS")
@pytest.mark.parametrize("room", [40, 90])
def test_a_factorisation_that_runs_out_of_memory_says_so(room):
    program = f"""
import resource, psutil, symbench as sb
from tests.spectra import known
sb.symplectic_eigh(known.lattice((20, 20))[0], 1)
A = known.lattice((42, 42, 42))[0]
limit = psutil.Process().memory_info().vms + {room} * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    sb.symplectic_eigh(A, 1)
except sb.SymbenchError as error:
    print(isinstance(error, MemoryError), error)
"""
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "True factoring a matrix of order 148,176 ran out of memory" in output


@pytest.mark.parametrize("solve", [sb.symplectic_eigh, known.with_weight])
def test_a_stiff_structure_is_answered_to_its_own_rounding(rng, solve):
    """The squared Laplacian has condition 3e12 here, which leaves four digits."""
    A, roots = known.lattice((2100,))
    changed, scale, _ = known.in_units(rng, A @ A)
    np.testing.assert_allclose(solve(changed, 3)[0] / scale, roots[:3] ** 2, rtol=1e-4)
