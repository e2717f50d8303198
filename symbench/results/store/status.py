"""How far the suites in a store have got."""

import numpy as np
import pandas as pd

from symbench.results.store.plans import is_running, title
from symbench.results.store.reading import Store, as_results, is_whole, versions_of
from symbench.results.store.schema import FAILURES

_STATES = ["done", "failed", "stale", "missing"]


def status(store: Store) -> pd.DataFrame:
    """Count a store's runs by their state. It is safe while a suite is running.

    Parameters
    ----------
    store
        A store's path, or loaded results.

    Returns
    -------
    pandas.DataFrame
        For each suite and kind, how many runs are done, failed, stale and missing, and whether
        the suite is ``running``.

    Raises
    ------
    InputError
        If there is no store, or it has a newer format.

    Examples
    --------
    >>> int(sb.status("results/demo")["missing"].sum())
    0
    """
    results = as_results(store)
    runs = results.runs
    stale = versions_of(results).stale(runs)
    cases = [~is_whole(results, runs), runs["status"].isin(FAILURES), stale]
    state = np.select(cases, ["missing", "failed", "stale"], "done")
    state_of = dict(zip(runs["run_id"], state, strict=True))
    columns = ["suite", "problem", "label", "run_id"]
    known = pd.concat([results.read("plans")[columns], runs[columns]]).drop_duplicates()
    keys = columns[:3] if known["label"].notna().any() else columns[:2]
    states = [state_of.get(run_id, "missing") for run_id in known["run_id"]]
    counts = known[keys].assign(runs=1, **{s: [int(x == s) for x in states] for s in _STATES})
    counts = counts.groupby(keys, as_index=False, dropna=False).sum()
    titles = [title(row["suite"], row.get("label")) for row in counts.to_dict("records")]
    return counts.assign(running=[is_running(results.directory, name) for name in titles])
