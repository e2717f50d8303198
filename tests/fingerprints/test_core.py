"""Edits to a copy of the package, and whether they make runs stale."""

import shutil
from pathlib import Path

import pytest

import symbench as sb
from symbench.fingerprints.core import core_fingerprint


def copy_package(folder):
    ignored = shutil.ignore_patterns("*.zip", "__pycache__")
    return shutil.copytree(Path(sb.__file__).parent, folder / "symbench", ignore=ignored)


def append(path, text):
    with path.open("a") as file:
        file.write(f"\n{text}\n")


def test_any_edit_of_the_numerical_code_counts_and_no_other(tmp_path, monkeypatch):
    package = copy_package(tmp_path)
    monkeypatch.setattr(sb, "__file__", str(package / "__init__.py"))
    for name, text, counts in [
        ("reduction/integrate.py", "EDITED = 1", True),
        ("problems/standard/new.py", "EDITED = 1", True),
        ("arrays.py", "EPS = 0.0", True),
        ("solvers/first_order.py", "# A comment", False),
        ("solvers/first_order.py", "def broken(:", True),
        ("report/text.py", "EDITED = 1", False),
        ("solvers/._lbfgs.py", "\0\5", False),
    ]:
        before = core_fingerprint()
        append(package / name, text)
        assert (core_fingerprint() != before) == counts, name


@pytest.mark.long
def test_status_and_run_agree_on_what_is_stale(lab):
    package = copy_package(lab.folder)
    (lab.folder / "s.toml").write_text('schemes = "SRE"\nproblems = [{ kind = "sum-gate" }]')

    def symbench(*arguments):
        return lab.symbench(*arguments, env={"PYTHONPATH": str(lab.folder)})

    symbench("run", "s.toml", "--workers", 1)
    (package / "solvers" / ".#lbfgs.py").symlink_to("user@host.1234")
    append(package / "reduction" / "models.py", "EDITED = 1")
    status = symbench("status", "results/s")
    assert "1 run is stale: symbench's numerical code has changed" in status.out() + status.err()
    assert "1 to do. 1 are stale" in symbench("run", "s.toml", "--workers", 1).err()
    assert "0 to do." in symbench("run", "s.toml", "--workers", 1).err()
