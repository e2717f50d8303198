"""A built-in component that came after the first release never breaks a plug-in."""

import pytest

import symbench as sb
from symbench.harness.plugins.loading import REGISTRIES, loaded
from symbench.harness.suite.plan import planned
from symbench.manifold.retractions import RETRACTIONS
from symbench.solvers.schemes import PAPER_SCHEMES, find_scheme

LATER = """
import symbench as sb
sb.register_retraction("later", symbol="Late")(sb.retract)
sb.register_metric("newer", symbol="N")(sb.EuclideanMetric)
"""


@pytest.fixture(autouse=True)
def later_release():
    exec(LATER, {"__name__": "symbench.later"})
    yield
    for registry in REGISTRIES:
        registry.forget("symbench.later")


@pytest.fixture
def plugin(tmp_path):
    def load(source):
        (tmp_path / "mine.py").write_text(f"import symbench as sb\n{source}\n")
        return loaded([tmp_path / "mine.py"])

    return load


@pytest.mark.parametrize(
    "name, symbol, word",
    [("later", "Own", "later"), ("own", "LATE", "Late"), ("late", "Own", "Late")],
)
def test_the_plug_in_wins_while_it_is_loaded(plugin, name, symbol, word):
    with (
        pytest.warns(sb.SymbenchWarning, match="built-in 'later', and is used instead"),
        plugin(f"sb.register_retraction({name!r}, symbol={symbol!r})(max)"),
    ):
        assert RETRACTIONS[word].component is max
        assert find_scheme(f"{symbol}E").retraction.component is max
    assert RETRACTIONS[word].component is sb.retract


def test_the_plug_in_wins_if_it_came_first(plugin):
    RETRACTIONS.forget("symbench.later")
    with plugin("sb.register_retraction('later')(max)"):
        with pytest.warns(sb.SymbenchWarning, match="is used instead"):
            exec(LATER, {"__name__": "symbench.later"})
        assert RETRACTIONS["later"].component is max


def test_the_plug_in_wins_a_schemes_spelling(plugin):
    source = "sb.register_retraction('La')(max); sb.register_metric('teE')(sb.EuclideanMetric)"
    with plugin(source), pytest.warns(sb.SymbenchWarning, match="read as La with teE"):
        assert find_scheme("LateE").retraction.component is max


def test_the_default_grid_stays_the_papers(tmp_path):
    (tmp_path / "s.toml").write_text('[[problems]]\nkind = "sum-gate"')
    with planned(tmp_path / "s.toml") as plan:
        assert sorted(run.method.scheme for run in plan.runs()) == sorted(PAPER_SCHEMES)
