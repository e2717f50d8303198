"""A plan against a store: its rows there, and which of its runs are still to do."""

import json
import logging
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa

from symbench.errors import setting
from symbench.harness.suite.plan import Plan
from symbench.results.store.files import with_column
from symbench.results.store.namesakes import stored_id
from symbench.results.store.plans import plan_table
from symbench.results.store.reading import (
    current_runs,
    plans_of,
    saved_runs,
    versions_of,
    with_plan,
)
from symbench.results.store.record import NOT_APPLICABLE
from symbench.results.store.status import run_states, stale_runs
from symbench.wording import relative_path

_log = logging.getLogger(__name__)


@dataclass
class PendingRuns:
    """A plan's runs against a store."""

    done: set[str] = field(default_factory=set)
    stale: int = 0
    what_changed: str = ""
    failed_at: dict[str, float] = field(default_factory=dict)
    """When each failed run was stored, in seconds since 1970."""


def find_pending(
    plan: Plan, directory: Path, accept_stale: bool, rows: pa.Table | None = None
) -> PendingRuns:
    """Judge the store's runs as if the plan had been written. ``rows`` are its rows, if at hand."""
    if not (directory / "runs").is_dir():
        return PendingRuns()
    rows = plan_rows(plan, directory) if rows is None else rows
    results = with_plan(directory, rows)
    states, runs = run_states(results), current_runs(results)
    planned_ids = plans_of(results)["run_id"].tail(len(rows))
    states, runs = states[states.index.isin(planned_ids)], runs[runs["run_id"].isin(planned_ids)]
    stale = states.index[states == "stale"]
    for run_id in stale:
        _log.debug("run %s is stale: other code made it", run_id)
    done = set(map(stored_id, [*states.index[states == "done"], *(stale if accept_stale else [])]))

    methods = plan.methods()
    offered = {
        "save": runs["run_id"].isin(saved_runs(results)),
        "checkpoints": runs["has_checkpoints"].eq(True),
    }
    for key, has_it in offered.items():
        if any(getattr(method.settings, key) for method in methods):
            lacking = runs.loc[~has_it & (runs["status"] != NOT_APPLICABLE), "run_id"]
            asking = {run.id for run in plan.runs() if getattr(run.method.settings, key)}
            done -= asking.intersection(map(stored_id, lacking))

    failed = runs[runs["run_id"].isin(states.index[states == "failed"])]
    times = failed["time"].map(pd.Timestamp.timestamp)
    found = PendingRuns(done, len(stale))
    found.failed_at = dict(zip(map(stored_id, failed["run_id"]), times, strict=True))
    if found.stale:
        found.what_changed = versions_of(results).what_changed(stale_runs(results, states))
    return found


def summary(plan: Plan, found: PendingRuns, accept_stale: bool) -> str:
    text = f"{plan.title}: {plan.size:,} runs, {plan.size - len(found.done):,} to do."
    if found.failed_at:
        text += f" {len(found.failed_at):,} failed before and will be tried again."
    if found.stale:
        text += f" {found.stale:,} are stale ({found.what_changed})"
        keeping = f"{setting('accept_stale')} keeps them"
        text += " and accepted." if accept_stale else f" and will be redone; {keeping}."
    return text


def plan_rows(plan: Plan, directory: Path, recipe: str | None = None) -> pa.Table:
    home, plugins = directory.resolve(), [plugin for plugin in plan.plugins if plugin.sources]
    files = {p.source_digest: [relative_path(path, home) for path in p.paths] for p in plugins}
    hashes = {plugin.source_digest: plugin.file_hashes for plugin in plugins}
    fixed = {
        "suite": plan.name,
        "label": plan.label,
        "command": plan.invocation.command(),
        "recipe": recipe,
        "plugins": json.dumps(files) if files else None,
        "file_hashes": json.dumps(hashes) if hashes else None,
    }
    # The runs of one method on one instance differ only in their ids and seeds.
    places: dict[tuple[str, str], int] = {}
    shared: list[dict[str, object]] = []
    rows, ids, seeds = [], [], []
    for run in plan.runs():
        if (pair := (run.case.key, run.method.key)) not in places:
            places[pair] = len(shared)
            shared.append(fixed | run.names() | {"fingerprint": run.fingerprint(plan.core)})
        rows.append(places[pair])
        ids.append(run.id)
        seeds.append(run.seed)
    table = plan_table(shared).take(rows)
    for name, values in (("run_id", ids), ("seed", seeds)):
        table = with_column(table, name, pa.array(values, table.field(name).type))
    return table
