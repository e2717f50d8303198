"""Telling apart *namesakes*: different methods or problems that merged stores have under one name.

Their rows are stored as they were made, with equal ids. ``lineage`` divides the versions of such a
method or problem, its *subject*, into lines of edits. As the rows are read, each line gets a suffix
for its ids, and the name of the store that it came from.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.results.store.frames import for_each_distinct, group_numbers, objects
from symbench.results.store.lineage import Edit, Line, lines_of, with_later_edits
from symbench.results.store.record import (
    code_of,
    method_name,
    plugin_digests,
    short_hash,
    value_key,
)
from symbench.results.store.schema import LINEAGE
from symbench.results.store.starts import problem_variants
from symbench.wording import free_name, listed

_SEPARATOR = "~"
"""Stands between an id as it was stored and the id of its line."""


@dataclass(frozen=True)
class _Mark:
    """What tells one line of edits from its namesakes: a suffix for its ids, and a name to show."""

    id: str
    name: str


def stored_id(shown: str) -> str:
    """A run's, a method's or an instance's id as it was stored."""
    return shown.partition(_SEPARATOR)[0]


def whole_lineage(runs: pd.DataFrame, recorded: pd.DataFrame) -> pd.DataFrame:
    """A store's lineage, with the edits that only the order of its ``runs`` shows so far."""
    rows = [
        (subject, *edit)
        for versions in (_method_versions(runs), _problem_versions(runs))
        for subject, edits, _ in _subjects(versions, recorded)
        for edit in edits
    ]
    return pd.DataFrame(rows, columns=LINEAGE.names, dtype=object)


class Namesakes:
    """The lines of edits in a store. ``runs`` are its rows as they are stored, oldest first."""

    def __init__(self, runs: pd.DataFrame, lineage: pd.DataFrame) -> None:
        self.messages: list[str] = []
        """A sentence for each name that several methods or problems have."""
        self._runs = runs
        self._methods = self._problems = np.full(len(runs), None)
        if len(lineage):
            self._methods = self._marks(_method_versions(runs), lineage, "methods")
            self._problems = self._marks(_problem_versions(runs), lineage, "problems")

    def runs(self) -> pd.DataFrame:
        """The runs, with the ids and names that tell namesakes apart."""
        return self._marked(self._runs, self._methods, self._problems)

    def plans(self, plans: pd.DataFrame) -> pd.DataFrame:
        """The plans, marked like the stored runs that were made with the same plug-ins."""
        if not self.messages:
            return plans
        runs = self._runs.assign(digests=_digests(code_of(self._runs)))
        asked = plans.assign(digests=_digests(plans["fingerprint"].fillna("")))

        def like_runs(marks: Array, keys: list[str]) -> Array:
            known = runs[keys].assign(mark=marks).dropna(subset="mark").drop_duplicates(keys)
            return asked[keys].merge(known, how="left", on=keys)["mark"].to_numpy()

        methods = like_runs(self._methods, ["scheme", "solver", "label", "digests"])
        return self._marked(plans, methods, like_runs(self._problems, ["run_id", "digests"]))

    def _marks(self, versions: pd.DataFrame, lineage: pd.DataFrame, what: str) -> Array:
        """For each run, the mark of its line. None if it needs none."""
        distinct = versions.drop_duplicates(["subject", "variant"])
        in_doubt = distinct.loc[distinct.duplicated("subject"), "subject"]
        names = dict(zip(distinct["subject"], distinct["name"], strict=True))
        marks: dict[tuple[str, str], _Mark | None] = {}
        for subject, _, lines in _subjects(versions[versions["subject"].isin(in_doubt)], lineage):
            if len(lines) == 1:
                continue
            shown = []
            for line, mark in zip(lines, _marks_of(lines), strict=True):
                marks |= {(subject, version): mark for version in line.versions}
                shown.append(f"{names[subject]} [{mark.name}]" if mark else names[subject])
            message = (
                f"the stores have different {what} named {names[subject]}, and none is an edit of "
                f"another. All are kept, as {listed(shown)}"
            )
            if message not in self.messages:
                self.messages.append(message)
        return for_each_distinct(versions[["subject", "version"]], lambda *key: marks.get(key))

    def _marked(self, rows: pd.DataFrame, methods: Array, problems: Array) -> pd.DataFrame:
        """Add the marks of each row's method and problem to its ids and names."""
        if not self.messages:
            return rows
        columns = ["run_id", "method_id", "instance_id", "source", "problem", "instance"]
        new = rows.reindex(columns=columns).to_numpy(object, copy=True).T
        run_ids, method_ids, instance_ids, sources, kinds, instances = new
        for row in np.flatnonzero(pd.notna(methods)):
            run_ids[row] += _SEPARATOR + methods[row].id
            method_ids[row] = f"{method_ids[row]}{_SEPARATOR}{methods[row].id}"
            sources[row] = methods[row].name
        for row in np.flatnonzero(pd.notna(problems)):
            run_ids[row] += _SEPARATOR + problems[row].id
            instance_ids[row] = f"{instance_ids[row]}{_SEPARATOR}{problems[row].id}"
            kinds[row] = f"{kinds[row]} [{problems[row].name}]"
            instances[row] = f"{instances[row]} [{problems[row].name}]"
        changed = zip(columns, new, strict=True)
        return rows.assign(**{n: objects(values, rows.index) for n, values in changed if n in rows})


def _marks_of(lines: list[Line]) -> Iterator[_Mark | None]:
    """Yield a mark for each line. The store's own line gets None, and so keeps its ids and name."""
    taken: set[str | None] = set()
    for line in lines:
        if line.source is None and line is lines[0]:
            yield None
        else:
            taken.add(name := free_name(line.source or "other", taken))
            yield _Mark(short_hash(min(line.heads))[:8], name)


def _method_versions(runs: pd.DataFrame) -> pd.DataFrame:
    """For each run, its method as the ``subject`` of a lineage, with its ``version`` and ``name``.

    Versions with one ``variant`` give the same results. For a method, each version is its own.
    """

    def subject(scheme: str, solver: str, label: str | None, source: str | None) -> str:
        return short_hash(scheme, solver, label, value_key(source))

    return pd.DataFrame(
        {
            "subject": for_each_distinct(runs[["scheme", "solver", "label", "source"]], subject),
            "version": runs["method_fingerprint"].to_numpy(),
            "variant": group_numbers(runs[["method_fingerprint"]]),
            "name": for_each_distinct(runs[["scheme", "solver"]], method_name),
        }
    )


def _problem_versions(runs: pd.DataFrame) -> pd.DataFrame:
    """As :func:`_method_versions`, for each run's instance.

    A version is a set of plug-ins. Those that make the same problem share a ``variant``.
    """
    return pd.DataFrame(
        {
            "subject": runs["instance_id"].to_numpy(),
            "version": _digests(code_of(runs)),
            "variant": problem_variants(runs, group_numbers(runs[["instance_id"]])),
            "name": runs["problem"].to_numpy(),
        }
    )


def _subjects(
    versions: pd.DataFrame, lineage: pd.DataFrame
) -> Iterator[tuple[str, list[Edit], list[Line]]]:
    """Yield each subject in ``versions``, with all its edits and the lines that those form."""
    recorded = defaultdict(list)
    for subject, *edit in lineage.itertuples(index=False):
        recorded[subject].append(Edit(*edit))
    variants: dict[str, dict[str, set[int]]] = defaultdict(dict)
    latest = versions[["subject", "version", "variant"]].drop_duplicates(keep="last")
    for subject, version, variant in latest.itertuples(index=False):
        variants[subject].setdefault(version, set()).add(variant)
    for subject, found in variants.items():
        edits = with_later_edits(recorded[subject], found)
        yield subject, edits, lines_of(edits, found)


def _digests(codes: pd.Series) -> Array:
    """For each fingerprint, only the hashes of its plug-ins, in a fixed order."""
    return for_each_distinct(codes.to_frame(), lambda code: "+".join(sorted(plugin_digests(code))))
