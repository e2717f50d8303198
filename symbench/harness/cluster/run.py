"""Running a suite: find what is missing, have it computed, and store it as it arrives."""

import json
import logging
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from symbench.errors import ClusterError, SymbenchWarning, setting
from symbench.harness.cluster.connect import ClusterChoice, connect
from symbench.harness.cluster.interruption import ending_like_ctrl_c
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.session import Session
from symbench.harness.folders import MAX_CARRIED_BYTES
from symbench.harness.jobs.options import queue_for
from symbench.harness.plugins.loading import changed_data
from symbench.harness.suite.file import SuiteSource
from symbench.harness.suite.plan import Plan, planned
from symbench.harness.suite.portable import recipe_of
from symbench.results.store.files import set_damage_aside, with_column
from symbench.results.store.namesakes import stored_id
from symbench.results.store.plans import claim, plan_table, renew_plan, slug
from symbench.results.store.reading import (
    Results,
    current_runs,
    load,
    plans_of,
    saved_runs,
    versions_of,
    with_plan,
)
from symbench.results.store.recipes import write_recipe
from symbench.results.store.record import NOT_APPLICABLE
from symbench.results.store.status import run_states, stale_runs
from symbench.results.store.writer import StoreWriter
from symbench.wording import relative_path, some

_log = logging.getLogger(__name__)


def run(
    suite: SuiteSource,
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    scheduler: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    only: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    accept_stale: bool = False,
    wait: float = 20.0,
    progress: bool = True,
    label: str | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    cluster_options: Mapping[str, Any] | None = None,
) -> Results:
    """Do the runs of a suite that its store lacks, and load the store.

    By default they run on a new Dask cluster on this machine. A run that fails becomes a row, and
    raises no exception.

    Parameters
    ----------
    suite
        A built-in name, a path, or a dict with a file's keys. In a dict, an array may stand for
        a data file.
    out
        The store's folder. By default it is results/NAME.
    client
        A blocking ``distributed.Client`` to run on.
    scheduler
        A Dask scheduler's address or file to run on.
    workers
        The number of local workers. By default there is one for each physical core.
    only
        The runs to keep, as with --only: ``{"scheme": "SRE", "n": [20, 40]}``.
    overrides
        New values for keys, options or parameters, as with --set: ``{"spsd.n": 100}``.
    accept_stale
        Whether to keep the runs that earlier code made. Otherwise they are done again.
    wait
        Seconds to wait while there is no usable worker.
    progress
        Whether to print the progress.
    label
        A name for this version of the code. Its runs stay beside those of other labels.
    cluster
        A batch system to run on: "slurm", "pbs", "sge", "lsf" or "htcondor".
    jobs
        The most jobs to keep there.
    cluster_options
        Arguments for dask-jobqueue's cluster class, such as ``walltime``.

    Returns
    -------
    Results
        The whole store, with any earlier runs.

    Raises
    ------
    InputError
        If the suite, a data file, a plug-in or the scheduler is unusable.
    StoreError
        If the store cannot be written.
    ClusterError
        If the scheduler or all workers go away, or batch jobs keep failing.

    Examples
    --------
    >>> suite = {"schemes": ["SRE"], "problems": [{"kind": "sum-gate"}]}
    >>> sb.run(suite, "results/gate", workers=1, progress=False).runs["status"].tolist()
    ['converged']
    """
    target = ClusterChoice(
        client, scheduler, workers, wait=wait, queue=queue_for(cluster, jobs, cluster_options)
    )
    with planned(suite, only, overrides, label) as plan:
        directory = store_path(plan, out)
        carry_out(plan, directory, target, accept_stale, Reporter(progress))
    return load(directory)


def store_path(plan: Plan, out: str | os.PathLike[str] | None) -> Path:
    return Path("results", slug(plan.name)) if out is None else Path(out)


@dataclass
class PendingRuns:
    """A plan's runs against a store."""

    done: set[str] = field(default_factory=set)
    stale: int = 0
    failed: int = 0
    what_changed: str = ""


def find_pending(
    plan: Plan, directory: Path, accept_stale: bool, rows: pa.Table | None = None
) -> PendingRuns:
    """Judge the store's runs as if the plan had been written. ``rows`` are its rows, if at hand."""
    if not (directory / "runs").is_dir():
        return PendingRuns()
    rows = _plan_rows(plan, directory) if rows is None else rows
    results = with_plan(directory, rows)
    states, runs = run_states(results), current_runs(results)
    planned_ids = plans_of(results)["run_id"].tail(len(rows))
    states, runs = states[states.index.isin(planned_ids)], runs[runs["run_id"].isin(planned_ids)]
    stale = states.index[states == "stale"]
    for run_id in stale:
        _log.debug("run %s is stale: other code made it", run_id)
    done = set(map(stored_id, [*states.index[states == "done"], *(stale if accept_stale else [])]))

    methods = [method for case in plan.cases for _, grid in case.grids for method in grid]
    offered = {
        "save": runs["run_id"].isin(saved_runs(results)),
        "checkpoints": runs["has_checkpoints"].eq(True),
    }
    for key, has_it in offered.items():
        if any(getattr(method.settings, key) for method in methods):
            lacking = runs.loc[~has_it & (runs["status"] != NOT_APPLICABLE), "run_id"]
            asking = {run.id for run in plan.runs() if getattr(run.method.settings, key)}
            done -= asking.intersection(map(stored_id, lacking))

    found = PendingRuns(done, len(stale), int((states == "failed").sum()))
    if found.stale:
        found.what_changed = versions_of(results).what_changed(stale_runs(results, states))
    return found


def carry_out(
    plan: Plan, directory: Path, target: ClusterChoice, accept_stale: bool, reporter: Reporter
) -> None:
    local_workers = target.local_workers(plan) if target.local else 0
    _log.debug("the store is %s, and the plug-ins are %s", directory, [p.key for p in plan.plugins])
    StoreWriter(directory)
    recipe = write_recipe(directory, *recipe_of(plan))
    waiting = f"Another client is running {plan.title} into {directory}. Waiting for it to end."
    with (
        ending_like_ctrl_c() as interruption,
        claim(directory, plan.title, lambda: reporter.say(waiting)),
    ):
        for message in set_damage_aside(directory):
            reporter.say(message)
        rows = _plan_rows(plan, directory, recipe)
        found = find_pending(plan, directory, accept_stale, rows)
        reporter.say(summary(plan, found, accept_stale))
        renew_plan(directory, plan.title, rows)
        if not (missing := plan.size - len(found.done)):
            return
        if not target.local and (note := _too_large_note(plan)):
            reporter.say(note)
        try:
            with connect(
                target, plan, min(local_workers, missing), directory, reporter
            ) as connection:
                Session(plan, found.done, directory, connection, reporter).run(interruption)
        except ClusterError as error:
            raise ClusterError(f"{error}. {RESUME_ADVICE}") from None
        _warn_of_changed_data(plan)


def _warn_of_changed_data(plan: Plan) -> None:
    if names := sorted(set().union(*map(changed_data, plan.plugins))):
        message = (
            f"{some(names)} changed while the suite ran, so its runs will count as stale. A file "
            "that the runs write belongs in a folder named cache, which does not count as code"
        )
        warnings.warn(message, SymbenchWarning, stacklevel=4)


def _too_large_note(plan: Plan) -> str:
    files = [item for plugin in plan.plugins for item in plugin.used_data.items()]
    if not (names := sorted({name for name, file in files if file.content is None})):
        return ""
    return (
        f"Only {MAX_CARRIED_BYTES // 2**20} MiB of a plug-in's data files are sent, which leaves "
        f"out {some(names)}. A worker that is to read more needs the same package installed, or "
        "at the same path."
    )


RESUME_ADVICE = "Finished runs are stored; run the suite again to continue."


def summary(plan: Plan, found: PendingRuns, accept_stale: bool) -> str:
    text = f"{plan.title}: {plan.size:,} runs, {plan.size - len(found.done):,} to do."
    if found.failed:
        text += f" {found.failed:,} failed before and will be tried again."
    if found.stale:
        text += f" {found.stale:,} are stale ({found.what_changed})"
        keeping = f"{setting('accept_stale')} keeps them"
        text += " and accepted." if accept_stale else f" and will be redone; {keeping}."
    return text


def _plan_rows(plan: Plan, directory: Path, recipe: str | None = None) -> pa.Table:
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
