import json

import numpy as np
import pandas as pd
import pytest

import symbench as sb
from symbench.results.store.schema import HISTORY, RUNS
from tests import dense


def test_the_demo_store_opens_in_plain_pandas(demo):
    runs, history = (pd.read_parquet(demo.directory / name) for name in ("runs", "history"))
    assert (list(runs), list(history)) == (RUNS.names, HISTORY.names)
    assert runs["run_id"].is_unique
    assert set(runs["status"]) == {"converged", "max_iterations"}
    lengths = history.groupby("run_id").size()
    assert (runs.set_index("run_id")["iterations"] + 1).sort_index().tolist() == lengths.tolist()
    assert runs.loc[runs["problem"] == "spsd", "eigenvalue_error"].max() < 1e-12
    assert (runs.groupby(["instance", "seed"])["initial_cost"].nunique() == 1).all()
    assert (runs["threads"] == 1).all()
    assert (
        runs[["cpu", "blas", "calibration_gflops", "peak_memory", "versions"]]
        .notna()
        .all(axis=None)
    )
    wave = runs[runs["problem"] == "wave"]
    assert wave["full_seconds"].nunique() == 1
    assert demo.curves.groupby("run_id").size().tolist() == [1001] * len(wave)


def test_work_is_shared_and_a_blown_up_model_is_a_finding(study):
    (study.folder / "suite.toml").write_text("""
        plugins = "faulty.py"
        schemes = ["SRE", "CayleyC", "svd-like"]
        repeats = 2
        options.max_iterations = 3
        [[problems]]
        kind = "faulty"
        [[problems]]
        kind = "noted-wave"
        n = 30
        duration = 5
        k = [2, 3, 4]
        seeds = [0, 1]
        [[problems]]
        kind = "unstable"
        schemes = "svd-like"
    """)
    runs = sb.run(study.folder / "suite.toml", study.store, workers=2).runs.set_index("problem")
    assert len(study.notes("simulated")) == 1
    assert runs.loc["noted-wave", "state_error"].count() == 36
    builders = [pid for pid, *_ in study.notes("built-0")]
    assert len(builders) == len(set(builders)) > 0
    assert runs.loc["faulty", "length"].count() == 4
    assert runs.loc["unstable", "status"].tolist() == ["diverged"] * 2
    assert runs.loc["unstable", "error"].str.contains("blew up").all()


def test_problems_from_files(tmp_path, rng):
    point, G = dense.random_point(rng, 3, 2), np.array([[0, 1.0], [-1, 0]])
    np.savez(tmp_path / "system.npz", M=np.eye(2), G=G, K=np.eye(2))
    np.savetxt(tmp_path / "point.csv", point, delimiter=",")
    np.save(tmp_path / "snapshots.npy", point @ rng.standard_normal((4, 9)))
    (tmp_path / "own.toml").write_text("""
        schemes = ["SRE", "svd-like", "williamson"]
        save = true
        [[problems]]
        kind = "gyroscopic"
        M = { path = "system.npz", variable = "M" }
        G = { path = "system.npz", variable = "G" }
        K = { path = "system.npz", variable = "K" }
        speed = 1.5
        [[problems]]
        kind = "target"
        target = "point.csv"
        options = { time_limit = 1e-9 }
        [[problems]]
        kind = "target-mean"
        targets = ["point.csv", "point.csv"]
        start = "point.csv"
        [[problems]]
        kind = "snapshots"
        snapshots = "snapshots.npy"
        k = 2
    """)
    results = sb.run(tmp_path / "own.toml", tmp_path / "out", workers=1)
    runs = results.runs.set_index(["problem", "scheme"])
    # ω² + 1.5ω − 1 = 0
    assert runs.loc[("gyroscopic", "williamson"), "eigenvalues"] == pytest.approx([0.5])
    assert runs.loc[("gyroscopic", "SRE"), "cost"] == pytest.approx(1)
    assert runs.loc[("target", "SRE"), "status"] == "time_limit"
    assert runs.loc[("target", "SRE"), "run_id"] in set(results.history["run_id"])
    np.testing.assert_array_equal(results.array(runs.loc[("target-mean", "SRE"), "run_id"]), point)
    basis = results.array(runs.loc[("snapshots", "svd-like"), "run_id"], "basis")
    assert np.linalg.matrix_rank(np.hstack([basis, point]), 1e-10) == 4
    assert json.loads(runs.loc[("target", "SRE"), "parameters"])["target"]["name"] == "point.csv"
