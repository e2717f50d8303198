"""Which code made each row. Only this module decides whether a row is current, or stale."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.fingerprints.outline import EVERYTHING
from symbench.fingerprints.reach import NumericalCode
from symbench.fingerprints.source import DATA_MARK, data_hash, read_leniently, source_fingerprint
from symbench.results.store.frames import for_each_distinct, group_numbers
from symbench.results.store.packs import Place
from symbench.results.store.schema import FAILURES
from symbench.solvers.options import OPTION_NAMES
from symbench.wording import printable, some

_SAME_START = 1e-6
"""The relative difference between two starting costs that rounding on other hardware can explain,
also in a cost that cancels."""
START_COLUMNS = ["initial_cost", "optimal_cost"]
_LINE = ["label", "source"]
"""Rows that differ in these belong to different lines of edits, and never replace each other."""

FileHashes = dict[str, list[tuple[str, str]]]
"""A plan's ``file_hashes``: the name and the hash of each file behind each digest."""


def code_of(runs: pd.DataFrame) -> pd.Series:
    """The hashes that decide whether a row is stale. A row of format 1 reaches all the code."""
    return runs["reach_fingerprint"].fillna(runs["fingerprint"]).fillna("")


def plugin_digests(code: str) -> frozenset[str]:
    """The hashes of plug-ins in a fingerprint. They follow that of symbench's own code."""
    return _hashes(code.partition("+")[2])


def plugin_files(text: str) -> dict[str, list[str]]:
    """A plan's ``plugins``: the paths behind each digest. Format 1 has one path, and no list."""
    return {
        d: [paths] if isinstance(paths, str) else paths for d, paths in json.loads(text).items()
    }


def starts_differ(starts: Array, references: Array) -> Array:
    """For pairs of rows with the START_COLUMNS, whether they show two different problems."""
    scale = np.nanmax(np.abs(references), axis=1, keepdims=True, initial=0)
    return (np.abs(starts - references) > _SAME_START * scale).any(axis=1)


class Versions:
    """Judges a store's rows by its plans, and by the code on disk unless it is in a pack.

    ``stored`` has all its rows, oldest first. The methods take selections of those.
    """

    def __init__(self, place: Place, stored: pd.DataFrame, plans: pd.DataFrame) -> None:
        self._place, self._stored, self._plans = place, stored, plans
        self._code = code_of(stored)
        latest = plans[["run_id", "fingerprint", "time"]]
        latest = latest.sort_values("time", kind="stable", na_position="first")
        latest = latest.drop_duplicates("run_id", keep="last").set_index("run_id")
        planned = latest.reindex(stored["run_id"]).set_axis(stored.index)
        self._planned_code = planned["fingerprint"]
        self._is_planned = planned["fingerprint"] == self._code
        self._is_replanned = planned["fingerprint"].notna() & ~self._is_planned
        is_later = self._is_planned & (planned["time"] > stored["time"])
        self._asked = planned["time"].where(is_later, stored["time"])
        """When each row was made, or when a suite last planned its run with its code, if later."""

    def current(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Keep one row of each run: its newest, in the code last planned if that has a row.

        A failure never hides a finding of the same code.
        """
        if rows["run_id"].is_unique:
            return rows
        marks = rows[["run_id"]].assign(is_planned=self._is_planned, code=self._code)
        marks = marks.assign(is_finding=~rows["status"].isin(FAILURES))
        marks = marks.sort_values("is_planned", kind="stable")
        marks = marks[marks["code"] == marks.groupby("run_id")["code"].transform("last")]
        marks = marks.sort_values("is_finding", kind="stable")
        return rows.loc[marks.drop_duplicates("run_id", keep="last").index.sort_values()]

    def stale(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, whether other numerical code or a since-edited plug-in made it.

        A labelled run is kept on purpose, and so is the unlabelled one before it. Those are stale
        only if their own label has been planned or run with other code since.
        """
        rows = runs[["reach", "suite", *_LINE]].assign(code=self._code)
        is_edited = for_each_distinct(rows[["code", "reach"]], self._is_edited, bool)
        is_replaced = for_each_distinct(rows[["code", "suite", *_LINE]], self._is_replaced, bool)
        is_kept = runs["label"].notna()
        if is_kept.any():
            same_method = group_numbers(runs[["problem", "scheme", "solver"]])
            last_labelled = runs["time"].where(is_kept).groupby(same_method).transform("max")
            is_kept |= runs["time"] < last_labelled
        return (~is_kept & is_edited) | is_replaced | self._is_replanned[runs.index]

    def what_changed(self, stale: pd.DataFrame) -> str:
        """Say why these rows are stale: "mine/steps.txt has changed"."""
        rows = stale[["reach"]].assign(code=self._code, planned=self._planned_code)
        rows = rows.loc[stale.index].astype(object).fillna("").drop_duplicates()
        changed: set[str] = set()
        for reach, code, planned in rows.itertuples(index=False):
            if not self._is_same_core(code, reach):
                changed.add("symbench's numerical code")
            for digest in plugin_digests(code):
                changed.update(self._edited_files.get(digest, ()))
            changed |= self._differing_files(code, planned)
        if not changed:
            return "a plug-in, or an option that was left to its default, has changed"
        verb = "has" if len(changed) == 1 else "have"
        return printable(f"{some(sorted(changed))} {verb} changed")

    def file_hashes(self, runs: pd.DataFrame) -> FileHashes:
        """The files that these rows were made with, as far as the plans have them."""
        digests = {d for code in self._code[runs.index].unique() for d in plugin_digests(code)}
        return {digest: files for digest, files in self._file_hashes.items() if digest in digests}

    def states(self, runs: pd.DataFrame, is_whole: pd.Series) -> pd.Series:
        """For current rows, by run id: whether the run is done, failed, stale or missing."""
        cases = [~is_whole, runs["status"].isin(FAILURES), self.stale(runs)]
        names = np.array(["missing", "failed", "stale", "done"], object)
        return pd.Series(names[np.select(cases, [0, 1, 2], 3)], runs["run_id"], object)

    def method_ages(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, 0 if the present version of its method made it, 1 for the one before, ...

        A method that has only one version in ``runs`` has age 0, even if that version is stale.
        """
        ages = pd.Series(0, index=runs.index)
        if runs["fingerprint"].nunique() <= 1:
            return ages
        rows = runs[["problem"]].assign(
            family=group_numbers(runs[["scheme", "solver", *_LINE]]),
            made=_for_each(runs["fingerprint"], _hashes),
        )
        if (rows.groupby("family")["made"].nunique() <= 1).all():
            return ages
        rows = rows.assign(code=_for_each(code_of(runs), _hashes))
        rows = rows.assign(stale=self.stale(runs), asked=self._asked)
        rows = rows.sort_values(["stale", "asked"], ascending=[True, False])
        for _, family in rows.groupby("family"):
            fresh = set(family.loc[~family["stale"], "made"])
            for _, kind in family.groupby("problem"):
                # If the code of a fresh run also made these, only their problem has changed since.
                newest = kind["made"].iloc[0]
                is_behind = bool(fresh) and not any(made <= newest for made in fresh)
                ages[kind.index] = pd.factorize(kind["code"])[0] + int(is_behind)
        return ages

    def instance_ages(self, runs: pd.DataFrame, instances: Array) -> pd.Series:
        """For each row, 1 if an edit has since changed the problem that it solved, and else 0.

        ``instances`` numbers each row's instance. One file often holds both a problem and a method,
        so a hash cannot show which of them was edited. The cost at the start and the minimum can.
        """
        if runs["fingerprint"].nunique() <= 1:
            return pd.Series(0, index=runs.index)
        rows = runs[["seed", *START_COLUMNS]].assign(instance=instances, asked=self._asked)
        rows["made"] = _for_each(runs["fingerprint"], _hashes)
        solved = rows.sort_values("asked").dropna(subset="initial_cost")
        newest = solved.groupby(["instance", "seed"])[[*START_COLUMNS, "made"]].transform("last")
        differs = starts_differ(*(part[START_COLUMNS].to_numpy(float) for part in (solved, newest)))
        changed = zip(solved[differs].itertuples(), newest.loc[differs, "made"], strict=True)
        earlier = {(r.instance, r.made) for r, now in changed if r.made - now and now - r.made}
        is_earlier = for_each_distinct(rows[["instance", "made"]], lambda *key: key in earlier, int)
        return pd.Series(is_earlier, runs.index)

    @cached_property
    def plugin_paths(self) -> list[Path]:
        """The files whose editing would make rows stale."""
        return sorted({path for _, paths in self._plugin_files for path in paths})

    @cached_property
    def _plugin_files(self) -> list[tuple[str, list[Path]]]:
        """Each digest in the plans, with its files. A pack's paths are never followed."""
        texts = [] if self._place.is_pack else self._plans["plugins"].dropna().unique()
        return [
            (digest, [self._place.directory / path for path in paths])
            for text in texts
            for digest, paths in plugin_files(text).items()
        ]

    def _is_edited(self, code: str, reach: str | None) -> bool:
        """Whether the code on disk differs from that of a row."""
        has_edits = any(self._edited_files.get(digest) for digest in plugin_digests(code))
        return has_edits or not self._is_same_core(code, reach)

    def _is_same_core(self, code: str, reach: str | None) -> bool:
        if self._place.is_pack:
            return True
        return code.partition("+")[0] == self._core.fingerprint(reach or EVERYTHING)

    def _differing_files(self, code: str, other: str) -> set[str]:
        """The files that were edited, added or removed between two fingerprints, if known."""
        digests = plugin_digests(code), plugin_digests(other)
        if not other or not (digests[0] ^ digests[1]) <= self._file_hashes.keys():
            return set()
        old, new = ({f for d in each for f in self._file_hashes.get(d, ())} for each in digests)
        return {name for name, _ in old ^ new}

    def _is_replaced(self, code: str, *line: str | None) -> bool:
        """Whether a later run shows that a row's plug-in, whose file is not there, was edited."""
        return any(
            (line, digest) in self._replaced_plugins and self._edited_files.get(digest) != []
            for digest in plugin_digests(code)
        )

    @cached_property
    def _core(self) -> NumericalCode:
        return NumericalCode()

    @cached_property
    def _file_hashes(self) -> FileHashes:
        return {
            digest: [(name, hashed) for name, hashed in files]
            for text in self._plans["file_hashes"].dropna().unique()
            for digest, files in json.loads(text).items()
        }

    @cached_property
    def _edited_files(self) -> dict[str, list[str]]:
        """For the digest of each plug-in whose files can be read, the names of those that differ.

        If the plans know several copies of it, one that is unchanged is enough.
        """
        edited: dict[str, list[str]] = {}
        for digest, paths in self._plugin_files:
            if edited.get(digest) != []:
                with suppress(OSError):
                    edited[digest] = self._edits(digest, paths)
        return edited

    def _edits(self, digest: str, paths: list[Path]) -> list[str]:
        files = self._file_hashes.get(digest, [])
        if len(files) == len(paths):
            pairs = zip(paths, files, strict=True)
            return [name for path, (name, hashed) in pairs if not _has_hash(path, hashed)]
        # Before format 4, a plan had one hash for all the files.
        if source_fingerprint(map(read_leniently, paths)) == digest:
            return []
        return [some((path.name for path in paths), "or")]

    @cached_property
    def _replaced_plugins(self) -> set[tuple[tuple[Any, ...], str]]:
        """The plug-ins that a suite has stopped using, by its line of edits and their digests.

        A plug-in is replaced once a method that used it has run on the same kind without it. This
        shows an edit where there is no file to look at, as for a notebook's plug-in.
        """
        last_used: dict[tuple[tuple[Any, ...], str], pd.Timestamp] = {}
        uses = defaultdict(list)
        for line, method, digests, asked in self._uses():
            uses[line, method].append((digests, asked))
            last_used |= {(line, digest): asked for digest in digests}
        return {
            (line, digest)
            for (line, _), (*earlier, (latest, asked)) in uses.items()
            for digests, _ in earlier
            for digest in digests - latest
            if last_used[line, digest] < asked
        }

    def _uses(self) -> Iterator[tuple[tuple[Any, ...], tuple[str, ...], frozenset[str], Any]]:
        """The last time that each line ran a method on a kind with some plug-ins, oldest first."""
        rows = self._stored[["suite", *_LINE, "problem", "scheme", "solver"]]
        rows = rows.assign(digests=_for_each(self._code, plugin_digests), asked=self._asked)
        rows = rows.sort_values("asked").drop_duplicates(rows.columns[:-1], keep="last")
        for suite, label, source, *method, digests, asked in rows.itertuples(index=False):
            yield (suite, label, source), tuple(method), digests, asked


def _has_hash(path: Path, hashed: str) -> bool:
    """A data file that is gone has changed. Source that is gone may have moved, and raises."""
    if hashed.startswith(DATA_MARK):
        return path.is_file() and data_hash(path) == hashed
    return source_fingerprint([read_leniently(path)]) == hashed


def _hashes(fingerprint: str | None) -> frozenset[str]:
    """The hashes in a fingerprint. It also lists options, which are no code."""
    return frozenset((fingerprint or "").split("+")) - {"", *OPTION_NAMES}


def _for_each(column: pd.Series, function: Callable[[Any], object]) -> Array:
    return for_each_distinct(column.to_frame(), function)
