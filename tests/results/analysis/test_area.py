import json

import numpy as np
import pytest

import symbench as sb
from tests.stores import record, store


def counted(scheme, costs, seed=0, price=1.0, **columns):
    """A run whose row i has taken price·(2i + 1) products."""
    run = record(scheme, seed, costs=costs, products=price * (2 * len(costs) - 1), **columns)
    run.history["products"] = price * run.history["evaluations"]
    return run


def areas(results, measure="products", **question):
    return sb.ranking(results, measure, **question).set_index("method")["area"]


def test_the_area_is_the_integral_of_the_runtime_distribution(tmp_path, rng):
    def costs(decades):
        return 10.0 ** -np.append(0, np.cumsum(rng.exponential(decades, 400)))

    runs = [counted("SRE", costs(0.012), seed) for seed in range(4)]
    runs += [counted("SRW", costs(0.05), seed, price=6.5) for seed in range(4)]
    results = store(tmp_path, runs)
    budgets, work = np.geomspace(1, 1000, 200_001), sb.to_target(results, ladder=True)
    assert np.isinf(work["products"]).any() and (work["products"] > 1000).sum() > 5
    for method, needed in work.groupby("method")["products"]:
        reached = np.sort(needed).searchsorted(budgets, side="right") / len(needed)
        for measure in ("products", "seconds"):
            assert areas(results, measure)[method] == pytest.approx(reached.mean(), abs=1e-4)


def test_no_rival_changes_it_not_even_by_a_smaller_budget(tmp_path):
    costs = np.geomspace(1, 1e-5, 100)
    ours = [counted("SRE", costs, seed) for seed in range(3)]
    short = {"status": "max_evaluations", "options": json.dumps({"max_evaluations": 21})}
    rivals = [counted("SRC", costs[:11], seed, **short) for seed in range(3)]
    rivals += [counted("SRW", (1, 0), seed) for seed in range(3)]
    alone, together = store(tmp_path / "a", ours), store(tmp_path / "b", ours + rivals)
    assert "The budgets differ" in str(sb.ranking(together, "products").attrs["notes"])
    assert areas(together)["SRE"] == areas(alone)["SRE"] > 0.25
    assert areas(together)["SRW"] == pytest.approx(1 - np.log(3) / np.log(1000))


def test_a_failure_has_no_area_and_an_uncounted_method_has_none_to_show(tmp_path):
    runs = [counted("SRE", (1, 0), 0), counted("SRE", (1, 0), 1, status="diverged")]
    runs += [record("SRC", seed) for seed in (0, 1)]
    found = areas(store(tmp_path, runs), "seconds")
    assert found["SRE"] == pytest.approx((1 - np.log(3) / np.log(1000)) / 2)
    assert np.isnan(found["SRC"])
