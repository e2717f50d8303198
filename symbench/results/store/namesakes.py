"""Telling apart the methods, and the problems, that several stores have under one name.

In one store, a later version of a plug-in replaces the earlier one. Between stores, that holds only
if one of them has the other's latest version, and so continues its line of edits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from symbench.results.store.frames import for_each_distinct
from symbench.results.store.identity import built_in_parts, free_name
from symbench.results.store.record import method_name, short_hash
from symbench.results.store.versions import START_COLUMNS, code_of, plugin_digests, starts_differ
from symbench.wording import listed

CHANGED_COLUMNS = ["run_id", "source", "method_id", "problem", "instance", "instance_id"]


@dataclass
class _Line:
    """The versions of one method that follow from each other, in one store or in several."""

    versions: list[str]
    """The oldest first."""
    rows: pd.Index
    store: int
    source: str | None

    def absorbs(self, other: "_Line") -> bool:
        """Take in another line, if either continues the other."""
        if other.versions[-1] in self.versions:
            self.versions = [*other.versions, *self.versions]
        elif self.versions[-1] in other.versions:
            self.versions = [*self.versions, *other.versions]
        else:
            return False
        self.rows = self.rows.append(other.rows)
        return True


def told_apart(rows: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Give new CHANGED_COLUMNS to the rows that would replace another's, and say which those are.

    ``rows`` come oldest first within each ``store``, which is a place in ``names``. Store 0 is the
    one that is added to, and its rows stay as they are.
    """
    rows = rows.assign(digests=for_each_distinct(code_of(rows).to_frame(), _joined_digests))
    with_plugins = rows[rows["digests"] != ""]
    if with_plugins["store"].nunique() < 2:
        return rows, []
    messages = [*_separate_methods(rows, with_plugins, names)]
    return rows, [*messages, *_separate_problems(rows, with_plugins, names)]


def _separate_methods(
    rows: pd.DataFrame, with_plugins: pd.DataFrame, names: Sequence[str]
) -> Iterator[str]:
    code = with_plugins[
        ["method_fingerprint", "digests", "scheme", "metric", "retraction", "solver"]
    ]
    methods = with_plugins.assign(version=for_each_distinct(code, _method_version))
    methods = methods[methods["version"] != ""].fillna({"label": "", "source": ""})
    for (scheme, solver, _), family in methods.groupby(["scheme", "solver", "label"]):
        lines: list[_Line] = []
        for (store, source), part in family.groupby(["store", "source"]):
            versions = part["version"].drop_duplicates(keep="last").tolist()
            line = _Line(versions, part.index, store, source or None)
            if not any(earlier.absorbs(line) for earlier in lines):
                lines.append(line)
        taken = {line.source for line in lines if line.store == 0}
        for line in lines:
            if line.store and len(lines) > 1:
                line.source = free_name(line.source or names[line.store], taken)
                taken.add(line.source)
            _set_source(rows, line)
        if len(lines) > 1 and lines[-1].store:
            name = method_name(scheme, solver)
            each = listed(f"{name} [{line.source}]" if line.source else name for line in lines)
            yield (
                f"the stores have different methods named {name}, and none is an edit of another. "
                f"All are kept, as {each}"
            )


def _set_source(rows: pd.DataFrame, line: _Line) -> None:
    moved = rows.loc[line.rows].query("store > 0")
    moved = moved[moved["source"].isna()].index if line.source else moved.index[:0]
    rows.loc[moved, "source"] = line.source
    for name in ("run_id", "method_id"):
        rows.loc[moved, name] = [short_hash(key, line.source) for key in rows.loc[moved, name]]


def _separate_problems(
    rows: pd.DataFrame, with_plugins: pd.DataFrame, names: Sequence[str]
) -> Iterator[str]:
    """The cost at the start and the minimum show whether two plug-ins make the same problem."""
    keys = ["instance_id", "seed"]
    starts = with_plugins.dropna(subset="initial_cost")[[*keys, *START_COLUMNS, "store", "problem"]]
    starts = starts.drop_duplicates(keep="last")
    for store in starts.loc[starts["store"] > 0, "store"].unique():
        ours, theirs = starts[starts["store"] == store], starts[starts["store"] < store]
        others = _unknown_starts(ours, theirs) & _unknown_starts(theirs, ours)
        starts = starts[(starts["store"] != store) | ~starts["instance_id"].isin(others)]
        moved = rows.index[(rows["store"] == store) & rows["instance_id"].isin(others)]
        kinds = rows.loc[moved, "problem"].unique()
        rows.loc[moved, ["problem", "instance"]] += f" [{names[store]}]"
        for name in ("run_id", "instance_id"):
            rows.loc[moved, name] = [short_hash(key, names[store]) for key in rows.loc[moved, name]]
        for kind in kinds:
            yield (
                f"{names[store]} has another problem under the name {kind}. Both are kept, and its "
                f"instances end in [{names[store]}]"
            )


def _unknown_starts(starts: pd.DataFrame, others: pd.DataFrame) -> set[str]:
    """The instances whose latest start, on some seed, is like none that the others have for it."""
    keys = ["instance_id", "seed"]
    pairs = starts.drop_duplicates(keys, keep="last").merge(others, on=keys, suffixes=("", "_2"))
    values = (pairs[[name + end for name in START_COLUMNS]].to_numpy(float) for end in ("", "_2"))
    differs = pairs[keys].assign(differs=starts_differ(*values)).groupby(keys)["differs"].all()
    return {instance for instance, _ in differs.index[differs]}


def _joined_digests(code: str) -> str:
    return "+".join(sorted(plugin_digests(code)))


def _method_version(stored: str | None, digests: str, *parts: str) -> str:
    """The hashes of a method's plug-ins. An old row does not tell them from its problem's."""
    if stored is not None:
        return stored
    return "" if all(built_in_parts(*parts)) else digests
