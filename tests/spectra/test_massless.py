"""Systems whose mass matrix is singular."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

import symbench as sb
from tests.spectra.elements import beam, frequencies, truss


def under_integrated(nodes, rng):
    """M and K of a clamped membrane whose mass is sampled at fewer points than it has nodes."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(nodes, nodes))
    means = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(nodes - 1, nodes))
    sampled = sparse.kron(means, means).tocsr()
    masses = sparse.diags_array(rng.uniform(1, 2, sampled.shape[0]))
    return sampled.T @ masses @ sampled, sparse.kronsum(line, line).tocsr()


def assert_are_modes(M, K, d, X):
    q = np.vsplit(X, 2)[1]
    assert X.shape == (2 * M.shape[0], 2 * len(d))
    assert np.abs(K @ q - (M @ q) * np.tile(d, 2) ** 2).max() < 1e-6 * (abs(K) @ abs(q)).max()
    assert sb.feasibility(X) < 1e-8


@pytest.mark.parametrize("elements, length", [(5, 1), (30, 1e-3), (150, 50)])
@pytest.mark.parametrize("zeros", [0, 2])
def test_lumped_masses(elements, length, zeros):
    M, K = map(sparse.csr_array, beam(elements, length, lumped=True, clamped=not zeros))
    d, X = sb.symplectic_eigh(sb.GyroscopicMatrix(M, K), 3, zero_modes="skip")
    assert d == pytest.approx(frequencies(M, K, 3, zeros), rel=1e-6)
    assert_are_modes(M, K, d, X)


@pytest.mark.parametrize("nodes, unit", [(4, 1), (9, 1e-12), (22, 1e9)])
def test_reduced_integration(rng, nodes, unit):
    M, K = under_integrated(nodes, rng)
    A = sb.GyroscopicMatrix(unit * M, K)
    d, X = sb.symplectic_eigh(A, 5)
    assert d == pytest.approx(frequencies(unit * M, K, 5), rel=1e-11)
    assert_are_modes(unit * M, K, d, X)
    with pytest.raises(sb.InputError, match=r"not zero rows.*symplectic_eigh"):
        sb.minimize(sb.TraceCost(A), sb.identity_point(nodes**2, 1))


def test_there_are_only_so_many_frequencies(rng):
    A = sb.GyroscopicMatrix(*under_integrated(3, rng))
    assert len(sb.symplectic_eigh(A, 4)[0]) == 4
    with pytest.raises(sb.InputError, match="the 4 finite frequencies"):
        sb.symplectic_eigh(A, 5)


def test_a_spinning_system_against_its_quadratic_eigenproblem(rng):
    M, K = np.diag([1.0, 0, 2, 0, 3, 1]), np.cov(rng.standard_normal((6, 20)))
    G = rng.standard_normal((6, 6)) * np.outer(M.diagonal(), M.diagonal())
    G, one, zero = G - G.T, np.eye(6), np.zeros((6, 6))
    roots = scipy.linalg.eigvals(np.block([[zero, one], [-K, -G]]), scipy.linalg.block_diag(one, M))
    expected = np.sort(roots.imag[np.isfinite(roots) & (roots.imag > 0)])[:3]
    assert sb.symplectic_eigh(sb.GyroscopicMatrix(M, K, G=G), 3)[0] == pytest.approx(expected)


def test_a_scheme_runs_on_the_condensed_system():
    M, K = beam(20, lumped=True, clamped=True)
    A = sb.GyroscopicMatrix(M, K)
    result = sb.minimize(sb.TraceCost(A), sb.identity_point(20, 2), scheme="SRW")
    d, X = sb.symplectic_eigh(A, 2, subspace=result.point)
    assert d == pytest.approx(frequencies(M, K, 2), rel=1e-8)
    assert_are_modes(M, K, d, X)


def test_in_a_suite(tmp_path, rng):
    K = truss(4, rng)
    lumped = sparse.diags_array(np.repeat(rng.uniform(size=64) < 0.4, 3).astype(float))
    systems = [(lumped, K, 6), (*under_integrated(6, rng), 0)]
    problems = [{"kind": "gyroscopic", "M": M, "K": K, "k": 2} for M, K, _ in systems]
    problems[0]["zero_modes"] = "skip"
    suite = {"problems": problems, "save": True}
    suite["schemes"] = ["SRW", "arpack", "williamson", "symplectic-eigh"]
    results = sb.run(suite, tmp_path, workers=1, progress=False)
    for run in results.runs.itertuples():
        M, K, zeros = systems[run.n == 36]
        if run.scheme == "SRW" and not zeros:
            assert "symplectic-eigh" in run.error
            continue
        assert run.eigenvalues == pytest.approx(frequencies(M, K, 2, zeros), rel=1e-8), run
        assert_are_modes(M, K, run.eigenvalues, results.array(run.run_id, "eigenvectors"))
