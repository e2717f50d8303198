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
from symbench.fingerprints.core import core_fingerprint
from symbench.fingerprints.source import DATA_MARK, data_hash, read_leniently, source_fingerprint
from symbench.results.store.frames import first_rows, for_each_distinct, group_numbers
from symbench.results.store.packs import Place
from symbench.results.store.record import code_of, hashes_in, plugin_digests
from symbench.results.store.schema import FAILURES
from symbench.results.store.starts import problem_variants
from symbench.wording import printable, some

_LINE = ["label", "source"]
"""A *line* is a sequence of edits, like a branch in git. Rows that differ in these columns are on
different lines, and never replace each other."""


class Versions:
    """Judges a store's rows by its plans, and by the code on disk unless it is in a pack.

    ``stored`` has all its rows, oldest first. The methods take selections of those.
    """

    def __init__(self, place: Place, stored: pd.DataFrame, plans: pd.DataFrame) -> None:
        self._place, self._stored, self._plans = place, stored, plans
        self._code = code_of(stored)
        # For each row, find the latest plan that asks for its run.
        latest = plans[["run_id", "fingerprint", "time"]]
        latest = latest.sort_values("time", kind="stable", na_position="first")
        latest = latest.drop_duplicates("run_id", keep="last").set_index("run_id")
        planned = latest.reindex(stored["run_id"]).set_axis(stored.index)
        self._planned_code = planned["fingerprint"]
        self._is_planned = planned["fingerprint"] == self._code
        """Whether that plan asks for the very code that made the row."""
        self._is_replanned = planned["fingerprint"].notna() & ~self._is_planned
        """Whether it asks for other code."""
        is_later = self._is_planned & (planned["time"] > stored["time"])
        self._asked = planned["time"].where(is_later, stored["time"])
        """When each row was made, or when a suite last planned its run with its code, if later."""

    def current(
        self, rows: pd.DataFrame, is_whole: Callable[[pd.DataFrame], pd.Series]
    ) -> pd.DataFrame:
        """Keep one row of each run.

        That is the newest row of the code that was planned last, if that code has one. But a result
        is preferred to a failure, and so is a row that offers more, such as checkpoints.
        ``is_whole`` tells for some rows whether their files are intact.
        """
        if rows["run_id"].is_unique:
            return rows
        marks = rows[["run_id"]].assign(
            is_planned=self._is_planned,
            code=self._code,
            is_result=~rows["status"].isin(FAILURES),
            # A score in which each term outweighs those after it. Checkpoints come first, since
            # a thinned history still gives the same ranking.
            offers=4 * rows["has_checkpoints"].eq(True)
            + 2 * rows["thinned"].ne(True)
            + rows["saved"].eq(True),
        )

        def of_last(name: str) -> pd.Series:
            return marks.groupby("run_id")[name].transform("last")

        # Each stable sort moves a run's best row to the end, and the newest wins a tie.
        # 1. Keep the rows of the planned code, or else of the newest code.
        marks = marks.sort_values("is_planned", kind="stable")
        marks = marks[marks["code"] == of_last("code")]
        # 2. Drop the failures, if the run has a result.
        marks = marks.sort_values("is_result", kind="stable")
        marks = marks[marks["is_result"] == of_last("is_result")]
        # 3. An older row wins if it offers more, unless its files are damaged.
        better = marks.index[marks["offers"] > of_last("offers")]
        if len(better):
            marks = marks.drop(better[~is_whole(rows.loc[better])])
        marks = marks.sort_values("offers", kind="stable")
        return rows.loc[marks.drop_duplicates("run_id", keep="last").index.sort_values()]

    def stale(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, whether other numerical code or a since-edited plug-in made it.

        A labelled run is kept on purpose, and so is the unlabelled one before it. Those are stale
        only if their own label has been planned or run with other code since.
        """
        rows = runs[["fingerprint", "suite", *_LINE]].assign(code=self._code)
        is_edited = for_each_distinct(rows[["fingerprint"]], self._is_edited, bool)
        is_replaced = for_each_distinct(rows[["code", "suite", *_LINE]], self._is_replaced, bool)
        is_kept = runs["label"].notna()
        if is_kept.any():
            same_method = group_numbers(runs[["problem", "scheme", "solver"]])
            last_labelled = runs["time"].where(is_kept).groupby(same_method).transform("max")
            is_kept |= runs["time"] < last_labelled
        return (~is_kept & is_edited) | is_replaced | self._is_replanned[runs.index]

    def what_changed(self, stale: pd.DataFrame) -> str:
        """Say why these rows are stale: "mine/steps.txt has changed"."""
        rows = stale[["fingerprint"]].assign(code=self._code, planned=self._planned_code)
        rows = rows.loc[stale.index].astype(object).fillna("").drop_duplicates()
        changed: set[str] = set()
        for fingerprint, code, planned in rows.itertuples(index=False):
            if not self._is_same_core(fingerprint):
                changed.add("symbench's numerical code")
            for digest in plugin_digests(code):
                changed.update(self._edited_files.get(digest, ()))
            changed |= self._differing_files(code, planned)
        if not changed:
            return "a plug-in, or an option that was left to its default, has changed"
        verb = "has" if len(changed) == 1 else "have"
        return printable(f"{some(sorted(changed))} {verb} changed")

    def states(self, runs: pd.DataFrame, is_whole: pd.Series) -> pd.Series:
        """For current rows, by run id: whether the run is done, failed, stale or missing."""
        cases = [~is_whole, runs["status"].isin(FAILURES), self.stale(runs)]
        names = np.array(["missing", "failed", "stale", "done"], object)
        return pd.Series(names[np.select(cases, [0, 1, 2], 3)], runs["run_id"], object)

    def method_ages(self, runs: pd.DataFrame) -> pd.Series:
        """For each row, 0 if the latest version of its method made it, 1 for the one before, ...

        Rows of one age have the same code for their method, and on one kind the same for all else.
        The code on disk has no say, so that a store and its pack agree.
        """
        if runs["fingerprint"].nunique() <= 1:
            return pd.Series(0, index=runs.index)
        # Up to 0.4, a row with a ``reach`` was judged by the parts of symbench that it used. So
        # the hash of the whole does not tell its version.
        core = _for_each(runs["fingerprint"].where(runs["reach"].isna()), _core_part)
        rows = runs[["method_fingerprint", "problem"]].assign(
            family=group_numbers(runs[["scheme", "solver", *_LINE]]),
            core=core,
            code=_for_each(code_of(runs), hashes_in),
        )
        of_method = self._ages(rows, ["family"], ["core", "method_fingerprint"])
        rows["age"] = of_method
        on_kind = self._ages(rows, ["family", "age", "problem"], ["code"])
        # Number the pairs of the two ages in order, from 0 within each method.
        both = of_method * (on_kind.max() + 1) + on_kind
        return both.groupby(rows["family"]).rank(method="dense").astype(int) - 1

    def instance_ages(self, runs: pd.DataFrame, instances: Array) -> pd.Series:
        """For each row, how often an edit has since changed the problem that it solved.

        ``instances`` numbers each row's instance.
        """
        variants = problem_variants(runs, instances)
        if not variants.any():
            return pd.Series(0, index=runs.index)
        rows = pd.DataFrame({"instance": instances, "variant": variants}, runs.index)
        return self._ages(rows, ["instance"], ["variant"])

    def _ages(self, rows: pd.DataFrame, within: list[str], version: list[str]) -> pd.Series:
        """For each row, how many later versions its group has. 0 is the one asked for last.

        The columns ``within`` define the groups, and the columns ``version`` the versions.
        """
        numbers = group_numbers(rows[[*within, *version]])
        groups = group_numbers(rows[within])[first_rows(numbers)]
        asked = self._asked[rows.index].groupby(numbers).max()
        ages = asked.groupby(groups).rank(method="first", ascending=False).to_numpy(int) - 1
        return pd.Series(ages[numbers], rows.index)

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
            for digest, paths in json.loads(text).items()
            if len(paths) == len(self._file_hashes.get(digest, ()))
        ]

    def _is_edited(self, fingerprint: str | None) -> bool:
        """Whether the code on disk differs from that of a row."""
        code = fingerprint or ""
        has_edits = any(self._edited_files.get(digest) for digest in plugin_digests(code))
        return has_edits or not self._is_same_core(code)

    def _is_same_core(self, fingerprint: str) -> bool:
        return self._place.is_pack or _core_part(fingerprint) == self._core

    def _differing_files(self, code: str, other: str) -> set[str]:
        """The files that were edited, added or removed between two fingerprints, if known."""
        digests = plugin_digests(code), plugin_digests(other)
        if not other or not (digests[0] ^ digests[1]) <= self._file_hashes.keys():
            return set()
        old, new = ({f for d in each for f in self._file_hashes.get(d, ())} for each in digests)
        return {name for name, _ in old ^ new}

    def _is_replaced(self, code: str, *line: str | None) -> bool:
        """Whether a row used a plug-in that later runs of its suite have replaced.

        That does not count if the plug-in's files are still on disk, unchanged.
        """
        return any(
            (line, digest) in self._replaced_plugins and self._edited_files.get(digest) != []
            for digest in plugin_digests(code)
        )

    @cached_property
    def _core(self) -> str:
        return core_fingerprint()

    @cached_property
    def _file_hashes(self) -> dict[str, list[tuple[str, str]]]:
        """The name and the hash of each file behind each digest."""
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
            if edited.get(digest) != []:  # No unchanged copy has been found yet.
                with suppress(OSError):
                    edited[digest] = self._edits(digest, paths)
        return edited

    def _edits(self, digest: str, paths: list[Path]) -> list[str]:
        """The names of a plug-in's files that differ on disk from those that were run."""
        pairs = zip(paths, self._file_hashes[digest], strict=True)
        return [name for path, (name, hashed) in pairs if not _has_hash(path, hashed)]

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
        replaced = set()
        for (line, _), (*earlier, (latest, asked)) in uses.items():
            dropped = {digest for digests, _ in earlier for digest in digests} - latest
            # Another method of the suite may still use it.
            replaced |= {(line, digest) for digest in dropped if last_used[line, digest] < asked}
        return replaced

    def _uses(self) -> Iterator[tuple[tuple[Any, ...], tuple[str, ...], frozenset[str], Any]]:
        """Yield each set of plug-ins with which a method has run on a kind of problem.

        An item has the suite with its line, the kind with the method, the plug-ins' digests, and
        the last time that this was run or planned. The oldest comes first.
        """
        rows = self._stored[["suite", *_LINE, "problem", "scheme", "solver"]]
        rows = rows.assign(digests=_for_each(self._code, plugin_digests), asked=self._asked)
        rows = rows.sort_values("asked").drop_duplicates(rows.columns[:-1], keep="last")
        for suite, label, source, *method, digests, asked in rows.itertuples(index=False):
            yield (suite, label, source), tuple(method), digests, asked


def _has_hash(path: Path, hashed: str) -> bool:
    """Whether a file on disk still has this hash.

    A missing data file counts as changed. A missing source file raises OSError, since the plug-in
    may only have been moved.
    """
    if hashed.startswith(DATA_MARK):
        return path.is_file() and data_hash(path) == hashed
    return source_fingerprint([read_leniently(path)]) == hashed


def _core_part(fingerprint: str | None) -> str:
    """The hash of symbench's own numerical code, with which a fingerprint starts."""
    return (fingerprint or "").partition("+")[0]


def _for_each(column: pd.Series, function: Callable[[Any], object]) -> Array:
    return for_each_distinct(column.to_frame(), function)
