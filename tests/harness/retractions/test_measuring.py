import runpy
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.harness.plugins import probes
from symbench.harness.plugins.loading import loaded
from symbench.harness.retractions import measuring
from symbench.harness.retractions.summary import summarise
from symbench.manifold.retractions import RETRACTIONS
from tests import dense

PLUGIN = """
import os, signal, time
import numpy as np
import symbench as sb

def add(name, inverse=None):
    def register(fault):
        def retraction(X, Z):
            found = fault(X, Z, np.linalg.norm(Z))
            return sb.retract(X, Z, "cayley") if found is None else found
        sb.register_retraction(name, inverse=inverse)(retraction)
    return register

@add("straight")
def straight(X, Z, length):
    return X + Z if length > 5 else None

@add("timid", inverse=lambda X, Y: Y - X)
def timid(X, Z, length):
    if length > 5:
        raise np.linalg.LinAlgError("too long")

@add("hasty")
def hasty(X, Z, length):
    return sb.retract(X, 1.5 * Z, "cayley")

@add("large")
def large(X, Z, length):
    if len(X) == 200:
        np.empty(2**60, bool)

@add("crash")
def crash(X, Z, length):
    if len(X) == 200:
        os.kill(os.getpid(), signal.SIGSEGV)

@add("hang")
def hang(X, Z, length):
    if len(X) == 200:
        time.sleep(3600)
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.setattr(probes, "DIRECTIONS", 2)
    (tmp_path / "mine.py").write_text(PLUGIN)
    with loaded([tmp_path / "mine.py"]):
        yield


def test_the_summary_finds_each_fault(plugin, tmp_path):
    names = ["Cayley", "straight", "timid", "hasty"]
    summary = sb.measure_retractions(names, n=[4, 20], k=[2, 10], out=tmp_path, progress=False)
    rows = summary.set_index("retraction")
    lengths = np.array([length for length, _, _ in probes.lengths_and_sizes()])
    share = np.mean(lengths > 5)
    assert rows["off_manifold"].tolist() == pytest.approx([0, share, 0, 0])
    assert rows["refused"].tolist() == pytest.approx([0, 0, share, 0])
    assert rows["order"].tolist() == pytest.approx([2, 2, 2, 1], abs=0.02)
    assert (rows[["feasibility", "drift"]] < 1e-11).all(axis=None)
    assert rows["inverse_error"]["cayley"] < 1e-10 < 0.01 < rows["inverse_error"]["timid"]
    assert np.isnan(rows["inverse_error"]["hasty"])
    assert rows["time_ratio"]["cayley"] == 1
    assert "straight leaves the manifold at length 10," in " ".join(summary.attrs["notes"])

    table = pd.read_parquet(tmp_path / "measurements.parquet")
    timed = table[(table["probe"] == "time") & (table["seconds"] > 0)]
    assert set(zip(timed["n"], timed["k"], strict=True)) == {(4, 2), (20, 2), (20, 10)}
    assert timed["retraction"].iloc[:5].tolist() == [*rows.index, "cayley"]  # They take turns.
    assert (tmp_path / "retractions.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_a_retraction_that_cannot_do_a_size_is_marked_there(plugin, monkeypatch):
    monkeypatch.setattr(measuring, "_TIMEOUT_SECONDS", 3.0)
    names = ["large", "crash", "hang", "sr"]
    table = measuring.measure(names, [(10, 2), (100, 2), (300, 2)], iter)
    statuses = table[table["probe"] == "time"].groupby(["retraction", "n"])["status"].last()
    assert statuses["large"].tolist() == ["ok", "out of memory", "skipped"]
    assert statuses["crash"].tolist() == ["ok", "error", "skipped"]
    assert statuses["hang"].tolist() == ["ok", "too slow", "skipped"]
    assert statuses["sr"].tolist() == ["ok"] * 3
    summary = summarise(table, names)
    assert summary[["time_ratio", "drift"]].notna().all(axis=None)
    assert "The time_ratio of hang covers only 1 of the 3 sizes." in summary.attrs["notes"]


def test_a_retraction_of_a_notebook_that_takes_no_step(forget_components, tmp_path, monkeypatch):
    monkeypatch.setattr(probes, "DIRECTIONS", 1)
    code = "sb.register_retraction('never', options={'x': 0})(lambda X, Z, x: X + float('nan'))"
    exec(code, {"__name__": "__main__", "sb": sb})
    summary = sb.measure_retractions("never", n=4, out=tmp_path, progress=False).iloc[0]
    assert summary["refused"] == 1
    assert summary[["time_ratio", "feasibility", "drift", "order"]].isna().all()


@pytest.mark.parametrize("n, k", [(0, 1), (3, 4), ([], 1), (2.5, 1), ("10", None)])
def test_bad_sizes_are_refused(n, k):
    with pytest.raises(sb.InputError):
        sb.measure_retractions("sr", n=n, k=k)


@pytest.mark.parametrize("n, k", probes.SIZES)
def test_an_ill_conditioned_point_is_one_and_its_direction_is_tangent(n, k):
    X, Z = probes.point_and_direction(n, k, probes.ILL_CONDITIONED, 3)
    XJZ = X.T @ dense.J(n) @ Z
    assert np.linalg.cond(X) > 50
    assert dense.defect(X) < 1e-12
    assert np.linalg.norm(XJZ - XJZ.T) < 1e-12


def test_the_templates_polar_factor_is_symplectic_or_refused(forget_components, rng):
    runpy.run_path(str(files("symbench.harness.plugins") / "template" / "plugin.py"))
    probe, X = probes.Probe(RETRACTIONS["polar"]), sb.identity_point(5, 5)
    results = pd.DataFrame(probe.step(X, 10 * probes.unit_tangent(X, rng)) for _ in range(500))
    assert set(results["status"]) == {"ok", "refused"}
    assert results["feasibility"].max() < 1e-8
    assert probe.step(X, 0.9 * probes.unit_tangent(X, rng))["inverse_error"] < 1e-12
