"""Kinds from files, through a suite, on matrices in any units."""

import numpy as np
import pytest
from scipy import sparse

import symbench as sb
from symbench.harness.suite.plan import planned
from tests import dense
from tests.spectra import known

DIRECT = ["arpack", "williamson", "symplectic-eigh"]


@pytest.fixture
def suite(tmp_path):
    def write(A, keys, schemes):
        name = "A.npz" if sparse.issparse(A) else "A.npy"
        (sparse.save_npz if sparse.issparse(A) else np.save)(tmp_path / name, A)
        text = f'schemes = {schemes}\n[[problems]]\nkind = "matrix"\nmatrix = "{name}"\n{keys}'
        (tmp_path / "s.toml").write_text(text)
        return tmp_path / "s.toml"

    return write


def run(path):
    return sb.run(path, path.parent / "out", workers=1, progress=False).runs


def test_the_start_breaks_the_symmetry_at_any_scale(suite):
    """The lowest mode is in a block that the identity's columns never touch."""
    A = 1e-15 * np.kron(np.eye(2), np.kron(np.diag([1.0, 0.25]), [[2.0, 1], [1, 2]]))
    runs = run(suite(A, "seeds = [0, 1]", ["SRE", "CayleyC", *DIRECT]))
    np.testing.assert_allclose(runs["cost"], 0.5e-15, rtol=1e-10)
    assert runs["initial_cost"].nunique() == 2
    assert set(runs["status"]) == {"converged"}


def test_zero_modes_are_refused_or_skipped_by_every_method(suite):
    A, exact = known.lattice((12,), periodic=True)
    with pytest.raises(sb.InputError, match=r"A.npz: .*1 zero mode.*rigid-body.*zero_modes"):
        run(suite(A, "k = 3", ["SRE"]))
    runs = run(suite(A, 'k = 3\nzero_modes = "skip"', ["SRE", "SRW", *DIRECT]))
    np.testing.assert_allclose(runs["eigenvalues"].tolist(), [exact[1:4]] * 5, rtol=1e-10)
    assert runs["cost_error"].max() < 1e-10


def test_a_file_in_single_precision(suite, rng):
    S = np.float32(dense.random_point(rng, 3, 3))
    runs = run(suite(S * np.float32([1, 2, 3] * 2) @ S.T, "k = 2", ["williamson"]))
    np.testing.assert_allclose(runs["eigenvalues"][0], [1, 2], rtol=1e-5)


def test_an_unconfirmed_reference_leaves_the_error_empty(suite, rng):
    A = dense.with_spectrum(rng, [3e-13, 1, 2])
    row = run(suite(A, "", ["williamson"])).iloc[0]
    assert row["status"] == "converged"
    assert row[["eigenvalue_error", "optimal_cost"]].isna().all()
    assert "no confirmed reference" in row["error"]


def test_writing_out_a_default_keeps_the_id_but_makes_the_run_stale(suite):
    def identity(keys):
        with planned(suite(np.eye(2), keys, ["SRE"])) as plan:
            (only,) = plan.runs()
            return only.id, only.fingerprint(plan.core)

    default, given = identity(""), identity("options.gradient_tolerance = 1e-8")
    assert default[0] == given[0]
    assert default[1] != given[1]
