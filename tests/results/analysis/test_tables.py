import json
from dataclasses import asdict

import numpy as np
import pytest

import symbench as sb
from symbench.problems.base import PROBLEMS
from symbench.results.paper import published
from symbench.results.paper.tables import TABLES
from symbench.solvers.options import make_options
from symbench.solvers.schemes import PAPER_SCHEMES
from tests.stores import record, store


def test_medians_and_quartiles(tmp_path):
    runs = [record(seed=seed, seconds=t) for seed, t in enumerate([1, 2, 3, 4, 100])]
    results = store(tmp_path, [*runs, record("SRC", status="killed", seconds=np.nan)])
    table = sb.table(results, "seconds").set_index("method")
    assert table.loc["SRE", ["seconds", "seconds_q1", "seconds_q3"]].tolist() == [3, 2, 4]
    assert table.loc["SRC", "status"] == "killed"
    assert list(sb.table(results, "seconds", wide=True)) == ["instance", "SRC", "SRE"]


def test_unlike_runs_are_not_pooled(tmp_path):
    results = store(tmp_path / "a", [record(seed=0), record(seed=1, seconds=9, hardware="B")])
    assert sb.table(results, "seconds")["seconds"].tolist() == [1, 9]
    assert sb.table(results, "iterations")["runs"].tolist() == [2]
    variants = [(1, 100), (2, 100), (1, 5)]
    options = [json.dumps({"rho": rho, "max_iterations": steps}) for rho, steps in variants]
    table = sb.table(store(tmp_path / "b", [record(options=text) for text in options]))
    assert table[["instance", "budget", "method"]].to_numpy().tolist() == [
        ["toy", "max_iterations=100", "SRE (rho=1)"],
        ["toy", "max_iterations=5", "SRE (rho=1)"],
        ["toy", "max_iterations=100", "SRE (rho=2)"],
    ]


def test_results_of_other_code_are_flagged(tmp_path):
    with pytest.warns(sb.SymbenchWarning, match="1 of the 1 runs .* are stale"):
        sb.table(store(tmp_path, [record(fingerprint="other")]))


def as_published(kind, scheme, parameters, **columns):
    problem = PROBLEMS[kind].component(**parameters)
    options = json.dumps(asdict(make_options(problem.options)))
    names = {"problem": kind, "instance": f"{kind} {parameters}", "k": problem.size()[1]}
    return record(
        scheme, parameters=json.dumps(problem.parameters()), options=options, **names, **columns
    )


@pytest.fixture
def the_papers_own_numbers(tmp_path):
    records = [
        as_published("spsd", name + metric, {"k": k}, seconds_per_iteration=seconds)
        for (k, metric), row in published.STEP_SECONDS.items()
        for name, seconds in zip(["Cayley", "QGeo", "SR"], row, strict=True)
    ]
    rows = [
        (kind, {"k": k}, row)
        for kind, by_k in published.REDUCTION.items()
        for k, row in by_k.items()
    ]
    rows.append(("vlasov", {"deim": "structure-preserving"}, published.STRUCTURE_PRESERVING))
    for kind, parameters, row in rows:
        times = {"full_seconds": row[-1], "reduced_seconds": 1, "accelerating_factor": row[-1]}
        for basis, state, energy in zip(published.BASES, row[::2], row[1::2], strict=False):
            errors = {"state_error": state, "own_energy_error": energy}
            records.append(as_published(kind, basis, parameters, **errors, **times))
    return store(tmp_path, records)


@pytest.mark.parametrize("name", list(TABLES)[1:])
def test_paper_tables_put_each_number_in_its_place(the_papers_own_numbers, name):
    numbers = sb.paper_table(the_papers_own_numbers, name).select_dtypes(float).to_numpy()
    assert numbers[::2] == pytest.approx(numbers[1::2])


def verdicts(results):
    claims = sb.verify(results)
    return lambda words: claims.loc[claims["claim"].str.contains(words), "verdict"].item()


def test_the_papers_numbers_bear_out_its_claims(the_papers_own_numbers):
    verdict = verdicts(the_papers_own_numbers)
    assert verdict("little difference") == "cannot tell"  # One time each cannot show 25%.
    for words in ("step is faster with", "CayleyC has the fastest", "almost always", "PSD-DEIM"):
        assert verdict(words) == "holds"
    assert verdict("lower at each model") == verdict("rounding level") == "holds"
    assert verdict("always lowers the cotangent lift's projection") == "does not hold"  # All 0 here
    assert verdict("wire saw") == verdict("unreliable") == "not run"


@pytest.mark.parametrize(
    "status, expected", [("max_iterations", "holds"), ("converged", "does not hold")]
)
def test_the_factored_wire_saw_counts_as_the_papers(tmp_path, status, expected):
    runs = [as_published("wire-saw", s, {"factored": True}, status=status) for s in PAPER_SCHEMES]
    assert verdicts(store(tmp_path, runs))("wire saw") == expected


def test_claims_are_judged_only_at_the_papers_settings(demo):
    verdict = verdicts(demo)
    assert verdict("reach the SUM gate") == verdict("critical point") == "holds"
    assert verdict("reaches that saddle point") == "does not hold"
    assert verdict("as accurately as eigs") == verdict("SRE needs fewer") == "not run"


@pytest.mark.parametrize(
    "rival, expected",
    [(1.03, "cannot tell"), (0.97, "cannot tell"), (0.5, "does not hold"), (2, "holds")],
)
def test_a_timing_claim_needs_more_than_noise(tmp_path, rival, expected):
    seconds = dict.fromkeys(PAPER_SCHEMES, 5) | {"CayleyC": 1, "SRC": rival}
    runs = [
        as_published("spsd", s, {"k": 1000}, seconds_per_iteration=t) for s, t in seconds.items()
    ]
    assert verdicts(store(tmp_path, runs))("CayleyC has the fastest") == expected


def test_a_sweep_or_a_label_is_not_pooled_into_the_papers_table(tmp_path):
    def run(seconds, label=None, **changes):
        made = as_published("spsd", "SRE", {}, seconds_per_iteration=seconds, label=label)
        made.row["options"] = json.dumps(json.loads(made.row["options"]) | changes)
        made.row["run_id"] += str(changes)
        return made

    def shown(results):
        table = sb.paper_table(results, "step-cost")
        return table.loc[table["source"] == "ours", "SR"].dropna().tolist(), table.attrs["notes"]

    values, notes = shown(store(tmp_path, [run(9, bb_start="short"), run(1), run(7, rho=3)]))
    assert values == [1]
    assert notes[0].startswith("1 run is left out (another label or setting")
    assert shown(store(tmp_path, [run(2, "v2")]))[0] == [2]


def test_a_compact_table_has_the_best_first_and_no_blank_row(tmp_path):
    runs = [record("SRC", seconds=3), record("SRE", seconds=2)]
    runs += [record("CayleyE", costs=(1, 0.5), status="stalled")]
    runs += [record("QGeoE", costs=(1, 0.1), status="stalled", seconds=9)]
    runs += [record("SRG", status="not applicable")]
    table = sb.table(store(tmp_path, runs), compact=True)
    assert table["method"].tolist() == ["SRE", "SRC", "QGeoE", "CayleyE"]
    assert "1 of SRG" in table.attrs["notes"][0]
