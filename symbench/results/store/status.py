"""How far the suites in a store have got."""

import pandas as pd

from symbench.results.store.clients import living_clients
from symbench.results.store.frames import with_usual_texts
from symbench.results.store.plans import title
from symbench.results.store.reading import (
    Results,
    Store,
    as_results,
    current_runs,
    is_whole,
    plans_of,
    versions_of,
)
from symbench.wording import counted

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
    columns = ["suite", "problem", "label", "run_id"]
    known = pd.concat([plans_of(results)[columns], current_runs(results)[columns]])
    known = known.drop_duplicates(ignore_index=True)
    keys = columns[:3] if known["label"].notna().any() else columns[:2]
    states = run_states(results).reindex(known["run_id"], fill_value="missing").to_numpy()
    counts = known[keys].assign(runs=1, **{state: states == state for state in _STATES})
    counts = with_usual_texts(counts.groupby(keys, as_index=False, dropna=False).sum(), keys)
    titles = [title(row["suite"], row.get("label")) for row in counts.to_dict("records")]
    running = {client.suite for client in living_clients(results.directory)}
    return counts.assign(running=[name in running for name in titles])


def stale_note(store: Store) -> str:
    """Say how many runs are stale, and which files have changed. Empty if no run is stale."""
    results = as_results(store)
    stale = stale_runs(results, run_states(results))
    if stale.empty:
        return ""
    cause = versions_of(results).what_changed(stale)
    return f"{counted(len(stale), 'run', 'is/are')} stale: {cause}."


def stale_runs(results: Results, states: pd.Series) -> pd.DataFrame:
    """The current rows of the runs that are stale in a selection of :func:`run_states`."""
    runs = current_runs(results)
    return runs[runs["run_id"].isin(states.index[states == "stale"])]


def run_states(results: Results) -> pd.Series:
    """By run id, whether each stored run is done, failed, stale or missing."""
    runs = current_runs(results)
    return versions_of(results).states(runs, is_whole(results, runs))
