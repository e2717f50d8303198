import pytest

import symbench as sb
from symbench.harness.plugins.checks import check_entry
from symbench.harness.plugins.loading import REGISTRIES

LONG_STEPS = "steps up to length 100 stay on the manifold, or are refused"
RETRACTION = "@sb.register_retraction('mine')\ndef mine(X, Z):\n    "
METRIC = "@sb.register_metric('mine')\nclass Mine(sb.EuclideanMetric):\n    "
PROBLEM = """
class Quartic(sb.Cost):
    def value(self, X): return (X**4).sum()
    def gradient(self, X): return {} * X**3
    def hessian(self, X): return lambda Z: {} * X**2 * Z
@sb.register_problem('mine')
class Mine(sb.Problem):
    n: int = 3
    k: int = 2
    def build(self, seed): return sb.Instance(Quartic(), {} * sb.identity_point(3, 2))
"""


@pytest.fixture
def check(tmp_path):
    def run(source):
        (tmp_path / "mine.py").write_text(f"import symbench as sb\n{source}\n")
        return sb.check(tmp_path / "mine.py")

    return run


@pytest.mark.parametrize(
    "what, entry",
    [(registry.what, entry) for registry in REGISTRIES[:-1] for entry in registry],
    ids=lambda value: getattr(value, "name", value),
)
def test_built_in_components_pass(what, entry):
    assert {row[2] for row in check_entry(what, entry, None)} == {"ok"}


@pytest.mark.parametrize(
    "source, wrong",
    [
        (RETRACTION + "return sb.retract(X, Z)", []),
        (RETRACTION + "return X + Z", ["the result is symplectic", LONG_STEPS]),
        (RETRACTION + "return sb.retract(X, Z) if (Z**2).sum() < 2500 else X + Z", [LONG_STEPS]),
        (RETRACTION + "return sb.retract(X, Z, 'quasi-geodesic')", []),
        (RETRACTION + "return sb.retract(X, Z, 'geodesic')", []),
        (
            RETRACTION.replace("'mine'", "'mine', inverse=lambda X, Y: Y - X")
            + "return sb.retract(X, Z)",
            ["the inverse returns Z"],
        ),
        (RETRACTION + "return sb.retract(X, 1.01 * Z)", ["R(X, tZ) sets off along Z"]),
        (RETRACTION + "X += Z; return sb.sr_decomposition(X)[0]", ["X and Z are not modified"]),
        (RETRACTION + "return X.T[:1]", ["runs without error"]),
        (METRIC + "def gradient(self, G): return G", ["the gradient is tangent"]),
        (
            METRIC + "def gradient(self, G): return 2 * self.project(G)",
            ["g(grad f, Z) is the derivative along Z"],
        ),
        (PROBLEM.format(4, 12, 1), []),
        (PROBLEM.format(4, 11, 1), ["the Hessian matches finite differences"]),
        (PROBLEM.format(3, 9, 1), ["the gradient matches finite differences"]),
        (
            "@sb.register_solver('mine')\ndef mine(search, at):\n    yield at, 0.0",
            ["it nears a known minimum in 5000 steps"],
        ),
    ],
)
def test_what_is_wrong_is_named(check, source, wrong):
    table = check(source)
    assert table.loc[table["result"] != "ok", "check"].tolist() == wrong


@pytest.mark.parametrize(
    "source, message",
    [
        ("", "no plug-in"),
        ("1 / 0", r"mine.py, line 2: ZeroDivisionError"),
        ("def broken(:", r"SyntaxError.*mine.py, line 2\)$"),
        ("sb.register_retraction('SR')(abs)", "'SR' is taken"),
    ],
)
def test_a_plug_in_that_does_not_load(check, source, message):
    with pytest.raises(ValueError, match=message):
        check(source)
