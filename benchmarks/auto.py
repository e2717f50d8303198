"""scheme="auto" against the single schemes: ``python -m benchmarks.auto SUITE SEED...``.

The rule was chosen on the seeds 0 to 2 of standard and on the seed 0 of standard-large, so judge
it on others. Each run ends at the last target, and is charged for a miss as in a ranking.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import symbench as sb
from benchmarks.measure import Goals
from symbench.errors import NotApplicableError
from symbench.harness.suite.plan import planned
from symbench.results.analysis.question import Question
from symbench.results.analysis.targets import target_ladder
from symbench.solvers.schemes import AUTO, PAPER_SCHEMES

SCHEMES = (*PAPER_SCHEMES, "CayleyW", "SRW", "CayleyG", "SRG")
TARGETS = target_ladder(Question())
MEASURES = ("seconds", "products")
_SHORT_SECONDS, _TIMINGS = 0.1, 3
_PATIENCE = 3.0
"""On large problems a scheme is stopped at this multiple of auto's time, and a target that it has
not reached is charged only that. So the figures there are lower bounds on its work."""


def work_to_targets(instance: sb.Instance, scheme: str, options: dict) -> pd.DataFrame:
    """A row for each target. One that was missed has all that the run spent."""

    def gaps(costs: np.ndarray) -> np.ndarray:
        return (costs - instance.optimal_cost) / (costs[0] - instance.optimal_cost)

    def is_done(result: sb.Result) -> bool:
        return bool(gaps(result.history["cost"][[0, -1]])[1] <= TARGETS[-1])

    def solve() -> dict[str, np.ndarray]:
        cost, start = instance.cost, instance.start
        return sb.minimize(cost, start, scheme=scheme, callback=is_done, **options).history

    history = solve()
    for _ in range(_TIMINGS - 1 if history["seconds"][-1] < _SHORT_SECONDS else 0):
        history["seconds"] = np.minimum(history["seconds"], solve()["seconds"])
    is_on_target = (gaps(history["cost"]) <= TARGETS[:, None]) & (history["feasibility"] <= 1e-8)
    reached = is_on_target.any(axis=1)
    rows = np.where(reached, is_on_target.argmax(axis=1), -1)
    work = {name: history[name][rows] for name in MEASURES}
    return pd.DataFrame({"scheme": scheme, "target": TARGETS, "reached": reached, **work})


def measured(suite: str, seeds: list[int], is_cut_short: bool) -> Iterator[pd.DataFrame]:
    with planned(suite, overrides={"schemes": AUTO}) as plan:
        for case in plan.cases:
            options = case.grids[0][1][0].options
            for seed in seeds:
                instance = case.problem.build(seed)
                tables = [work_to_targets(instance, AUTO, options)]
                limit = {"time_limit": _PATIENCE * tables[0]["seconds"].max()}
                for scheme in SCHEMES:
                    try:
                        tables.append(
                            work_to_targets(
                                instance, scheme, options | limit if is_cut_short else options
                            )
                        )
                    except NotApplicableError:
                        continue
                yield pd.concat(tables).assign(instance=case.label, seed=seed)


def charged(table: pd.DataFrame, measure: str, is_cut_short: bool) -> pd.DataFrame:
    """The mean logarithm of the work, with a row for each instance and a column for each scheme."""
    contest = [table["instance"], table["seed"], table["target"]]
    work, reached = table[measure], table["reached"]
    least = work.where(reached).groupby(contest).transform("min")
    penalty = np.maximum(10 * least, 2 * work.groupby(contest).transform("max"))
    is_charged = ~reached & ((table["scheme"] == AUTO) | (not is_cut_short))
    logs = np.log(work.mask(is_charged, penalty).where(least.notna()))
    return logs.groupby([table["instance"], table["scheme"]]).mean().unstack()


def main(suite: str, seeds: list[int]) -> None:
    goals, is_large = Goals(), suite == "standard-large"
    table = pd.concat(measured(suite, seeds, is_large), ignore_index=True)
    last = table[(table["scheme"] == AUTO) & (table["target"] == TARGETS[-1])]
    solved = f"auto solves, of {len(last)}"
    if is_large:
        goals.note(solved, last["reached"].sum())
        logs = charged(table, "seconds", is_large)
        for scheme in logs.drop(columns=AUTO).dropna(axis=1):
            ratio = np.exp((logs[scheme] - logs[AUTO]).mean())
            goals.at_least(f"{scheme} over auto, by seconds, at least", ratio, 1)
    else:
        goals.at_least(solved, last["reached"].sum(), 144 / 150 * len(last))
        for measure in MEASURES:
            logs = charged(table, measure, is_large)
            ratios = np.exp(logs.sub(logs.drop(columns=AUTO).min(axis=1), axis=0).mean())
            note = f"SRW {ratios['SRW']:.2f}, SRE {ratios['SRE']:.2f}"
            goals.at_most(f"auto over each instance's best, by {measure}", ratios[AUTO], 1.25, note)
    goals.exit()


if __name__ == "__main__":
    main(sys.argv[1], [int(seed) for seed in sys.argv[2:]])
