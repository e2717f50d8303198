"""How far the suites in a store have got."""

import numpy as np
import pandas as pd

from symbench.results.store.plans import is_running, stale
from symbench.results.store.reading import Store, as_results, is_whole
from symbench.results.store.schema import FAILURES

_STATES = ["done", "failed", "stale", "missing"]


def status(store: Store) -> pd.DataFrame:
    """Count each suite's runs by problem and state. It is safe while a suite is running."""
    results = as_results(store)
    runs = results.runs
    cases = [~is_whole(results, runs), runs["status"].isin(FAILURES), stale(results)]
    state = np.select(cases, ["missing", "failed", "stale"], "done")
    state_of = dict(zip(runs["run_id"], state, strict=True))
    keys = ["suite", "problem", "run_id"]
    known = pd.concat([results.read("plans")[keys], runs[keys]]).drop_duplicates()
    states = [state_of.get(run_id, "missing") for run_id in known["run_id"]]
    counts = known[keys[:2]].assign(runs=1, **{s: [int(x == s) for x in states] for s in _STATES})
    counts = counts.groupby(keys[:2], as_index=False).sum()
    return counts.assign(running=[is_running(results.directory, s) for s in counts["suite"]])
