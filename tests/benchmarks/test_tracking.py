import sys
from math import nan

import pytest

import symbench as sb
from benchmarks.regressions import COUNTS, broken, grown_part, ratios
from suites.asv.common import component, need


def test_what_is_broken_and_what_is_compared():
    old = {"skipped now": 1, "fails now": 1, "mended": None, "never": nan, "new": nan, "slower": 1}
    new = {"skipped now": nan, "fails now": None, "mended": 2, "never": nan, "new": 2, "slower": 2}
    assert broken(old, new) == ["fails now", "skipped now"]
    assert ratios(old, new) == {"slower": 2}


def test_the_part_that_gained_the_most_instructions_is_named():
    def figures(**parts):
        return {f"{COUNTS}_{part}('a', 'SRE')": value for part, value in parts.items()}

    old = figures(cost=1, gradient=900, retraction=500, hessian=nan)
    new = figures(cost=3, gradient=901, retraction=540, hessian=nan)
    assert grown_part(f"{COUNTS}('a', 'SRE')", old, new) == "retraction"


def test_a_missing_feature_is_skipped_and_a_broken_one_is_not(monkeypatch):
    with pytest.raises(NotImplementedError):
        need("no_such_function")
    with pytest.raises(NotImplementedError):
        component("METRICS", "symbench.manifold.metrics", "no-such-metric")
    monkeypatch.delitem(vars(sb), "minimize", raising=False)  # An earlier test may have loaded it.
    monkeypatch.setitem(sys.modules, "symbench.solvers.minimize", None)
    with pytest.raises(ImportError):
        need("minimize")
