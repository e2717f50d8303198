"""Completing each record with what the client knows, and storing it."""

import json
import logging
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from symbench.harness.plugins.kinds import MatlabPlugin, Plugin
from symbench.harness.plugins.sources import top_level
from symbench.harness.suite.plan import Plan
from symbench.harness.suite.specs import Run
from symbench.harness.worker import provenance
from symbench.harness.worker.provenance import command_output, describe_checkout
from symbench.problems.base import ignores_seed
from symbench.registry import ENTRY_POINT_GROUP
from symbench.results.store.record import Record, method_name
from symbench.results.store.schema import FAILURES
from symbench.results.store.writer import StoreWriter

_log = logging.getLogger(__name__)
_FLUSH_SECONDS = 0.25
"""A record is stored at once, unless another was within this time: then they share one write."""
_LAST_STEP = ("seconds", "cost", "gradient_norm", "feasibility", "evaluations", "products")

Packages = dict[str, dict[str, str | None]]


class Sink:
    """Completes each record with its run's names, and stores it."""

    def __init__(self, plan: Plan, writer: StoreWriter) -> None:
        self._plan, self._writer = plan, writer
        self._commit = provenance.commit()
        self._packages = {plugin.key: _packages_of(plugin) for plugin in plan.plugins}
        self._waiting, self._flushed = 0, 0.0

    def add(self, run: Run, record: Record) -> None:
        case, method = run.case, run.method
        fingerprint = run.fingerprint(self._plan.core)
        record.row |= {
            "run_id": run.id,
            "suite": self._plan.name,
            "label": self._plan.label,
            **run.names(),
            "instance_id": case.id,
            "ignores_seed": ignores_seed(type(case.problem)),
            "method_id": method.id,
            "seed": run.seed,
            "repeat": run.repeat,
            "commit": self._commit,
            "packages": self._packages_used(run),
            "fingerprint": fingerprint,
            "reach_fingerprint": fingerprint,  # Programs written for 0.4 read it there.
            "method_fingerprint": "+".join(sorted(method.origin.digests)),
        }
        if record.history and record.row["status"] in FAILURES:
            record.row |= {name: record.history[name][-1].item() for name in _LAST_STEP}
            record.row["iterations"] = len(record.history["cost"]) - 1
        name, status = method_name(method.scheme, method.solver), record.row["status"]
        _log.debug("storing %s on %s, seed %d: %s", name, case.label, run.seed, status)
        if trace := record.row.get("traceback"):
            _log.debug("%s", trace)
        self._writer.add(record)
        self._waiting += 1

    def _packages_used(self, run: Run) -> str | None:
        packages: Packages = {}
        for plugin in (*run.case.origin.plugins, *run.method.origin.plugins):
            packages |= self._packages[plugin.key]
        return json.dumps(packages, sort_keys=True) if packages else None

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._writer.flush()
            self._waiting, self._flushed = 0, time.monotonic()


def _packages_of(plugin: Plugin) -> Packages:
    """The version and the commit of each, by its name. Either is None if it is not known."""
    if isinstance(plugin, MatlabPlugin):
        return {}
    points = metadata.entry_points(group=ENTRY_POINT_GROUP)
    offered = {top_level(point.module): point.dist for point in points}
    paths = {
        top_level(module): source.path
        for module, source in plugin.used_sources.items()
        if "." in module or module in offered
    }
    packages: Packages = {}
    for package, path in paths.items():
        found = offered.get(package) or next(iter(metadata.distributions(name=package)), None)
        packages[found.name if found else package] = {
            "version": found.version if found else None,
            "commit": _checked_out_commit(path) or (_installed_commit(found) if found else None),
        }
    return packages


def _checked_out_commit(path: Path) -> str | None:
    """The commit of the repository that tracks a file. One that only holds its venv does not."""
    if not command_output("git", "-C", str(path.parent), "ls-files", "."):
        return None
    return describe_checkout(path.parent, "--exclude=*")  # A tag would take the place of the hash.


def _installed_commit(distribution: metadata.Distribution) -> str | None:
    """The commit that pip has noted, if it installed the package from a repository's address."""
    with suppress(ValueError, KeyError, TypeError):
        return json.loads(distribution.read_text("direct_url.json") or "")["vcs_info"]["commit_id"]
    return None
