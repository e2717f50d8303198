"""A run's instance and method are stored, and a merge keeps namesakes apart."""

import json
import shutil
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import symbench as sb
from symbench.harness.cluster.sink import Sink
from symbench.harness.suite.plan import planned
from symbench.results.store.files import DamagedFileError, read_table, set_damage_aside
from symbench.results.store.schema import HISTORY, SCHEMAS
from symbench.results.store.writer import StoreWriter
from tests.stores import CORE, record, store

KIND = """
import symbench as sb

@sb.register_problem("mine")
class Mine(sb.Problem):
    n: int = 3
    k: int = 1
    {}
"""
KEYS = ["instance_id", "method_id", "ignores_seed"]


def made_up(suite, folder, **arguments):
    """Store made-up results under the names and keys that the planner gives a suite's runs."""
    with planned({"schemes": "SRE", "seeds": [0, 1, 2]} | suite, **arguments) as plan:
        sink = Sink(plan, StoreWriter(folder))
        for run in plan.runs():
            sink.add(run, record(seed=run.seed))
        sink.flush()
    return sb.load(folder)


def test_a_renamed_file_is_the_same_instance(tmp_path):
    for name, scheme in (("A.npy", "SRE"), ("B.npy", "SRC")):
        np.save(tmp_path / name, np.diag([1.0, 4, 9, 1, 1, 1]))
        problem = {"kind": "matrix", "matrix": str(tmp_path / name), "k": 1}
        results = made_up({"schemes": scheme, "problems": [problem]}, tmp_path / "store")
    assert results.runs["instance_id"].nunique() == 1
    assert len(sb.ranking(results, only={"matrix": "B.npy"})) == 2


@pytest.mark.parametrize(
    "before, after, instances",
    [("", "noise: float = 1.0", 1), ("noise: float = 1.0", "noise: float = 2.0", 2)],
)
def test_a_new_parameter_keeps_the_instance_and_a_new_default_does_not(
    tmp_path, before, after, instances
):
    suite = {"plugins": str(tmp_path / "kind.py"), "problems": [{"kind": "mine"}]}
    for label, line in (("v1", before), ("v2", after)):
        (tmp_path / "kind.py").write_text(KIND.format(line))
        results = made_up(suite, tmp_path / "store", label=label)
    assert sb.table(results)["instance"].nunique() == instances


@pytest.mark.parametrize(
    "line, problems", [("", 3), ("seeded = False", 1), ("seeded: bool = False", 3)]
)
def test_a_kind_says_whether_it_ignores_its_seed(tmp_path, line, problems):
    (tmp_path / "kind.py").write_text(KIND.format(line))
    suite = {"plugins": str(tmp_path / "kind.py"), "problems": [{"kind": "mine"}]}
    assert sb.ranking(made_up(suite, tmp_path / "store"))["problems"][0] == problems


def test_old_rows_get_the_keys_that_the_planner_gives(tmp_path):
    problems = [
        {"kind": "spsd", "n": [10, 1000], "k": 2, "m": [1, 2], "options": {"rho": [0.5, 2]}},
        {"kind": "sum-gate", "start": "saddle", "options": {"max_iterations": [5, 9]}},
        {"kind": "wave", "duration": 10, "schemes": ["SRE", "cotangent-lift"]},
        {"kind": "matrix", "matrix": np.eye(4), "k": 1, "schemes": "constraint-dissolving"},
    ]
    new = made_up({"problems": problems}, tmp_path, label="v1").runs
    assert (
        new["instance_id"].nunique(),
        new.query("problem == 'sum-gate'")["method_id"].nunique(),
    ) == (7, 1)
    for path in (tmp_path / "runs").iterdir():
        pq.write_table(pq.read_table(path).drop_columns(KEYS), path)
    pd.testing.assert_frame_equal(sb.load(tmp_path).runs[KEYS].astype(str), new[KEYS].astype(str))


def landing(version, seconds=1.0, seeds=range(3), **columns):
    code = {"fingerprint": f"{CORE}+{version}", "method_fingerprint": version}
    return [record("landing", s, seconds, solver="black-box", **code | columns) for s in seeds]


@pytest.mark.long
@pytest.mark.parametrize("stores_role", [True, False])
def test_a_merge_keeps_two_authors_methods_of_one_name(tmp_path, stores_role):
    role = {} if stores_role else {"method_fingerprint": None}
    baseline = [record("SRE", seed, 2.0) for seed in range(3)]
    store(tmp_path / "ada", [*landing("a", 1.0, **role), *baseline])
    store(tmp_path / "bo", [*landing("b", 4.0, **role), *baseline])
    for order in permutations(["ada", "bo"]):
        out = tmp_path / "".join(order)
        with pytest.warns(sb.SymbenchWarning, match="methods named landing"):
            sb.merge([tmp_path / name for name in order], out)
        merged = sb.merge([tmp_path / name for name in order], out)  # This adds nothing.
        ranks = sb.ranking(merged).set_index("method")["ratio"].round(6).to_dict()
        assert ranks == {"landing [ada]": 1, "SRE": 2, "landing [bo]": 4}
        assert sb.status(merged)[["runs", "done"]].sum().tolist() == [9, 9]
        assert set(merged.history["run_id"]) == set(merged.runs["run_id"])


def test_a_merge_follows_each_line_of_edits(tmp_path):
    store(tmp_path / "ada", landing("template"))
    shutil.copytree(tmp_path / "ada", tmp_path / "bo")
    store(tmp_path / "bo", landing("b", 4.0))
    shutil.copytree(tmp_path / "ada", tmp_path / "behind")
    assert set(sb.merge([tmp_path / "bo"], tmp_path / "behind").runs["seconds"]) == {4}
    store(tmp_path / "ada", landing("a", 2.0))
    with pytest.warns(sb.SymbenchWarning, match=r"as landing and landing \[bo\]"):
        sb.merge([tmp_path / "bo"], tmp_path / "ada")
    store(tmp_path / "bo", landing("b2", 8.0))
    runs = sb.merge([tmp_path / "bo"], tmp_path / "ada").runs
    assert runs.groupby("method")["seconds"].agg(set).to_dict() == {
        "landing": {2},
        "landing [bo]": {8},
    }


@pytest.mark.parametrize("change", [{"method_fingerprint": "b"}, {"fingerprint": "other+a"}])
def test_two_versions_that_ran_different_kinds_are_never_one_method(tmp_path, change):
    other_kind = {"problem": "other", "instance": "other", "fingerprint": f"{CORE}+b"}
    runs = store(tmp_path, [*landing("a"), *landing("a", **other_kind | change)]).runs
    assert runs["method"].tolist() == 3 * ["landing (earlier code)"] + 3 * ["landing"]


def test_a_merge_keeps_two_problems_of_one_name(tmp_path):
    for name, start in (("ada", 5.0), ("bo", 7.0)):
        code = {"fingerprint": f"{CORE}+{name}", "method_fingerprint": ""}
        store(tmp_path / name / "results", [record(costs=(start, 0), **code)])
    with pytest.warns(sb.SymbenchWarning, match="different problems named toy"):
        merged = sb.merge(sorted(tmp_path.glob("*/results")), tmp_path / "both")
    assert sb.table(merged)["instance"].tolist() == ["toy [ada/results]", "toy [bo/results]"]
    assert sb.status(merged)["stale"].sum() == 0


@pytest.mark.parametrize("dataset", SCHEMAS)
def test_each_column_carries_its_meaning(dataset):
    path = next((Path(__file__).with_name("format-5") / dataset).glob("*.parquet"))
    assert all(column.metadata[b"meaning"] for column in pq.read_schema(path))


def test_the_checksum_lets_no_damage_pass(tmp_path, rng):
    store(tmp_path, [record(costs=rng.random(300), options=json.dumps({"a": 1}))])
    (path,) = (tmp_path / "history").glob("part-*")
    whole, found = path.read_bytes(), 0

    def is_damaged(**how):
        try:
            read_table(path, HISTORY, **how)
        except DamagedFileError:
            return True
        return False

    for place in rng.choice(len(whole), 300, replace=False):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        assert is_damaged(columns=["record_id"], checks_all=True) == is_damaged()
        found += is_damaged()
    assert found > 100
    path.write_bytes(whole)
    assert set_damage_aside(tmp_path) == []
