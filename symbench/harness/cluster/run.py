"""Running a suite: find what is missing, have it computed, and store it as it arrives."""

import logging
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from symbench.errors import ClusterError, SymbenchWarning
from symbench.harness.cluster.connect import ClusterChoice, connect
from symbench.harness.cluster.interruption import Interruption, ending_like_ctrl_c
from symbench.harness.cluster.pending import find_pending, plan_rows, summary
from symbench.harness.cluster.presence import present
from symbench.harness.cluster.progress import Reporter
from symbench.harness.cluster.session import Session
from symbench.harness.folders import MAX_CARRIED_BYTES
from symbench.harness.jobs.options import queue_for
from symbench.harness.suite.file import SuiteSource
from symbench.harness.suite.plan import Plan, planned
from symbench.harness.suite.portable import recipe_of
from symbench.results.store.clients import Client, living_clients, read_clients
from symbench.results.store.files import set_damage_aside
from symbench.results.store.live import Progress
from symbench.results.store.plans import extend_plan, renew_plan, slug
from symbench.results.store.reading import (
    Results,
    load,
)
from symbench.results.store.recipes import write_recipe
from symbench.results.store.writer import StoreWriter
from symbench.wording import counted, some

_log = logging.getLogger(__name__)
RESUME_ADVICE = "Finished runs are stored; run the suite again to continue."
_TICK_SECONDS, _POLL_SECONDS = 0.1, 1.0
"""Between looks at another client's files, and at least between readings of the whole store."""
_REST = 20
"""A client that waits rests this many times as long as it reads, to spare a login node."""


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


def carry_out(
    plan: Plan, directory: Path, target: ClusterChoice, accept_stale: bool, reporter: Reporter
) -> None:
    if target.local:
        target.local_workers(plan)  # This refuses what cannot run here, before a store is made.
    _log.debug("the store is %s, and the plug-ins are %s", directory, [p.key for p in plan.plugins])
    StoreWriter(directory)
    recipe = plan.resumed.columns.get("recipe") if plan.resumed else None
    recipe = recipe or write_recipe(directory, *recipe_of(plan))
    flags = target.flags() + (["--accept-stale"] if accept_stale else [])
    with (
        ending_like_ctrl_c() as interruption,
        present(directory, interruption, suite=plan.title, recipe=recipe, flags=flags) as client,
    ):
        reporter.joined(client)
        for message in set_damage_aside(directory):
            reporter.say(message)
        _SharedSuite(plan, directory, client, interruption, reporter).run(target, accept_stale)
    _warn_of_changed_data(plan)


class _SharedSuite:
    """Does the runs of a plan that no earlier client needs, and waits for the others."""

    def __init__(
        self,
        plan: Plan,
        directory: Path,
        client: Client,
        interruption: Interruption,
        reporter: Reporter,
    ) -> None:
        self._plan, self._directory, self._client = plan, directory, client
        self._interruption, self._reporter = interruption, reporter
        self._rows = plan_rows(plan, directory, client.recipe)
        self._every = set(self._rows["run_id"].to_pylist())

    def run(self, target: ClusterChoice, accept_stale: bool) -> None:
        # The clients come before the store, so that one that ends in between has stored its runs.
        earlier = self._earlier_clients()
        found = find_pending(self._plan, self._directory, accept_stale, self._rows)
        needed = self._every - found.done
        self._reporter.say(summary(self._plan, found, accept_stale))
        self._write_plan()
        self._client.claim(needed)
        for other, claimed in earlier:
            if shared := len(claimed & needed):
                self._reporter.say(
                    f"Another client, {other.user}'s on {other.host}, is doing {shared:,} of "
                    "those. They are done here only if it ends first."
                )
        began = min([self._client.began, *(other.began for other, _ in earlier)])

        pause = _POLL_SECONDS
        while needed := needed - {run for run, at in found.failed_at.items() if at > began}:
            if own := needed.difference(*(claimed for _, claimed in earlier)):
                self._compute(own, target, self._every - needed)
                if not (needed := needed - own):
                    return
            else:
                self._show_waiting(len(needed), earlier[0][0])
                self._sleep(pause)
            reading_began = time.monotonic()
            earlier = self._earlier_clients()
            found = find_pending(self._plan, self._directory, accept_stale, self._rows)
            needed -= found.done
            pause = max(_POLL_SECONDS, _REST * (time.monotonic() - reading_began))

    def _earlier_clients(self) -> list[tuple[Client, set[str]]]:
        """The living ones that need any of this plan's runs, each with those runs."""
        while True:
            clients = [c for c in living_clients(self._directory) if c.number < self._client.number]
            claims = [(client, client.claimed()) for client in clients]
            if all(claimed is not None for _, claimed in claims):
                return [(c, shared) for c, ids in claims if ids and (shared := ids & self._every)]
            self._sleep(_TICK_SECONDS)

    def _write_plan(self) -> None:
        if self._plan.resumed:
            extend_plan(self._directory, self._plan.title, self._rows, self._plan.resumed.columns)
            return
        others = [
            other.recipe
            for other in read_clients(self._directory)
            if other.number != self._client.number
            and (other.ending is None or other.user != self._client.user)
        ]
        renew_plan(self._directory, self._plan.title, self._rows, set(filter(None, others)))

    def _compute(self, runs: set[str], target: ClusterChoice, stored: set[str]) -> None:
        plan, directory, reporter = self._plan, self._directory, self._reporter
        self._interruption.raise_if_received()
        workers = min(target.local_workers(plan), len(runs)) if target.local else 0
        if not target.local and (note := _too_large_note(plan)):
            reporter.say(note)
        try:
            with connect(target, plan, workers, directory, reporter) as connection:
                session = Session(
                    plan, self._every - runs, directory, self._client, connection, reporter
                )
                session.run(self._interruption, elsewhere=plan.size - len(runs) - len(stored))
        except ClusterError as error:
            raise ClusterError(f"{error}. {RESUME_ADVICE}") from None
        finally:
            self._client.cancel_command = ""

    def _show_waiting(self, runs: int, other: Client) -> None:
        total = self._plan.size
        note = f"Waiting for {other.user}'s client to do the other {counted(runs, 'run')}"
        self._client.progress = Progress(self._plan.title, total - runs, total, 0, None, [], [note])
        self._reporter.show(self._client.progress)
        self._reporter.under_way()

    def _sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._interruption.raise_if_received()
            time.sleep(_TICK_SECONDS / 2)


def _warn_of_changed_data(plan: Plan) -> None:
    if names := sorted({name for plugin in plan.plugins for name in plugin.changed_data()}):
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
