import os
import subprocess
import sys
from pathlib import Path

import pytest

import symbench as sb
from suites.asv.common import component, need

ROOT = Path(__file__).parents[2]
ONE_STEP = """
import symbench
from suites.asv import instructions, steps

steps.time_step("spsd n=500 k=5", "SRE")
print(symbench.__file__, steps.time_step.timer())
"""


def test_a_missing_feature_is_skipped_and_a_broken_one_is_not(monkeypatch):
    with pytest.raises(NotImplementedError):
        need("no_such_function")
    with pytest.raises(NotImplementedError):
        component("METRICS", "symbench.manifold.metrics", "no-such-metric")
    monkeypatch.delitem(vars(sb), "minimize", raising=False)  # An earlier test may have loaded it.
    monkeypatch.setitem(sys.modules, "symbench.solvers.minimize", None)
    with pytest.raises(ImportError):
        need("minimize")


@pytest.mark.long
@pytest.mark.parametrize("release", ["5ab44ba", "ea1618d"])
def test_the_benchmarks_can_measure_an_earlier_release(release, tmp_path):
    archive = subprocess.run(["git", "archive", release, "symbench"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy of the source lacks the commit {release}")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    command = [sys.executable, "-P", "-c", ONE_STEP]
    module, seconds = subprocess.check_output(command, env=variables, text=True).split()
    assert Path(module).is_relative_to(tmp_path) and float(seconds) > 0
