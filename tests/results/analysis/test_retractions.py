"""What rankings and tables say of a plug-in retraction."""

import shlex

import numpy as np
import pytest

import symbench as sb
from tests.stores import record, store

PLUGIN = """
import numpy as np
import symbench as sb

@sb.register_retraction("short-only", symbol="Short")
def short_only(X, Z):
    return sb.retract(X, Z, "cayley") if np.linalg.norm(Z) < 2 else X + Z

@sb.register_problem("near-or-far")
class NearOrFar(sb.Problem):
    n: int = 4
    k: int = 2

    def build(self, seed):
        start = sb.identity_point(self.n, self.k)
        noise = np.random.default_rng(seed).standard_normal(start.shape)
        return sb.Instance(sb.TargetCost(start + (3 if seed == 2 else 0.05) * noise), start)
"""
SUITE = """
plugins = "short.py"
schemes = ["ShortE", "SRC"]
seeds = [0, 1, 2]
options = { max_iterations = 2 }
problems = [{ kind = "near-or-far" }]
"""


def test_a_run_off_the_manifold_is_named_and_the_commands_rank_by_time(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    (lab.folder / "short.py").write_text(PLUGIN)
    (lab.folder / "my study.toml").write_text(SUITE)
    lab.symbench("run", "my study.toml", "--only", "ShortE", "--out", "store", "--workers", 1)
    runs = sb.load("store").runs.set_index("seed").sort_index()
    assert runs["status"].tolist() == ["max_iterations", "max_iterations", "off_manifold"]
    assert "It left at step 2, with the retraction 'short-only'" in runs["error"][2]
    ranks = sb.ranking("store", "products")
    for frame in sb.table("store", compact=True), ranks:
        assert "1 run ended off the manifold" in " ".join(frame.attrs["notes"])

    _, sentence, run, rank = ranks.attrs["sentences"][:4]
    assert "leaves out the time of the retraction in ShortE" in sentence
    lab.symbench(*shlex.split(run)[1:], "--workers", 1)
    shown = lab.symbench(*shlex.split(rank)[1:])
    assert {"ShortE", "CayleyE", "QGeoE", "SRE", "ExpE"} <= set(shown.out().split())
    assert "leaves out" not in shown.err()
    assert sb.ranking("store", "products").attrs["sentences"][2] == rank  # Nothing is left to run.


@pytest.mark.parametrize(
    "parts, said",
    [
        (("SRS", "scaled", "sr", "bb"), "the metric in SRS. To judge that, run SRC and SRE"),
        (("box", None, None, "black-box"), "a black box's own arithmetic in box"),
        (("SRE", "euclidean", "sr", "my-solver"), None),
    ],
)
def test_only_a_count_that_misses_something_says_so(tmp_path, parts, said):
    columns = dict(zip(("scheme", "metric", "retraction", "solver"), parts, strict=True))
    results = store(tmp_path, [record(seed=seed, **columns) for seed in range(3)])
    text = " ".join(sb.ranking(results, "evaluations").attrs["sentences"])
    assert said in text if said else "leaves out" not in text
    assert "leaves out" not in " ".join(sb.ranking(results).attrs["sentences"])


@pytest.mark.filterwarnings("error")
def test_minimize_warns_off_the_manifold_but_not_of_rounding(forget_components):
    sb.register_retraction("straight")(lambda X, Z: X + Z)
    cost = sb.TraceCost(np.diag([1.0, 4, 9, 2]) + 0.1)
    with pytest.warns(sb.SymbenchWarning, match="ended off the manifold"):
        sb.minimize(cost, sb.identity_point(2, 1), scheme="straightE", max_iterations=5)

    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    huge = turn @ np.diag([1e6, 1e-6]) @ turn
    result = sb.minimize(sb.TraceCost(np.eye(2)), huge, scheme="CayleyE", max_iterations=3)
    assert result.feasibility > 1e-7  # Warnings are errors here, and there was none.
