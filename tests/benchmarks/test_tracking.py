import sys

import pytest

import symbench as sb
from benchmarks.regressions import lost_benchmarks
from suites.asv.common import component, need

REPORT = """
| Change   | Before [a1] <main~1>   | After [b2] <main>   | Ratio   | Benchmark (Parameter)  |
|----------|------------------------|---------------------|---------|------------------------|
|          | 1.20±0.1ms             | n/a                 | n/a     | steps.Step('thin', 'SR') |
| !        | 3.1ms                  | failed              | n/a     | parts.Gradient         |
|          | n/a                    | 2ms                 | n/a     | parts.New              |
|          | n/a                    | n/a                 | n/a     | parts.Never            |
| +        | 1ms                    | 2ms                 | 2.00    | parts.Slower           |
"""


def test_a_benchmark_that_stops_running_is_lost():
    assert lost_benchmarks(REPORT) == ["steps.Step('thin', 'SR')", "parts.Gradient"]


def test_a_missing_feature_is_skipped_and_a_broken_one_is_not(monkeypatch):
    with pytest.raises(NotImplementedError):
        need("no_such_function")
    with pytest.raises(NotImplementedError):
        component("METRICS", "symbench.manifold.metrics", "no-such-metric")
    monkeypatch.delitem(vars(sb), "minimize", raising=False)  # An earlier test may have loaded it.
    monkeypatch.setitem(sys.modules, "symbench.solvers.minimize", None)
    with pytest.raises(ImportError):
        need("minimize")
