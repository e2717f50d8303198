"""Which rows of the reference a question sees.

The reference only grows. A release adds the methods that are new or whose work has changed, with
its own number as their label. The runs of the reference have that number in the column ``release``,
and all others have None.
"""

from collections.abc import Iterable

import pandas as pd

from symbench.results.analysis.question import Question
from symbench.results.analysis.selection import ANY_AXIS, comparable, requested
from symbench.results.store.packs import REFERENCE, Manifest
from symbench.wording import natural_order

FIRST_RELEASE = "0.4"
"""The release of the rows that have no label."""


def named_in(question: Question) -> list[str]:
    """The names of methods and the labels that a question spells out."""
    names = [question.baseline] if question.baseline else []
    for key, value in requested(question.only):
        # A bare word without a label means a scheme, and so that scheme's newest rows.
        if key in ("method", "label") or (key == ANY_AXIS and "[" in str(value)):
            names.append(str(value))
    return names


def is_named(runs: pd.DataFrame, names: Iterable[str]) -> pd.Series:
    """For each run, whether it is the reference's, with its method or release among the names."""
    wanted = set(map(comparable, names))
    reference = runs.loc[runs["release"].notna(), ["method", "release"]]
    found = reference.map(comparable).isin(wanted).any(axis=1)
    return found.reindex(runs.index, fill_value=False)


def is_later_than_pack(runs: pd.DataFrame, manifest: Manifest | None) -> pd.Series:
    """For each run, whether it joined the reference after a pack was ranked against that."""
    if manifest is None or REFERENCE not in manifest.against:
        return pd.Series(False, runs.index)
    made_with = _number(manifest.version)
    later = [name for name in runs["release"].dropna().unique() if _number(name) > made_with]
    return runs["release"].isin(later)


def is_superseded(runs: pd.DataFrame) -> pd.Series:
    """For each run, whether a later release among these ran its method on its instance."""
    reference = runs[runs["release"].notna()]
    releases = sorted(reference["release"].unique(), key=natural_order)
    if len(releases) < 2:
        return pd.Series(False, runs.index)
    order = reference["release"].map(releases.index)
    same = [reference["scheme"], reference["solver"], reference["instance"]]
    is_older = order < order.groupby(same).transform("max")
    return is_older.reindex(runs.index, fill_value=False)


def is_timed_elsewhere(runs: pd.DataFrame) -> pd.Series:
    """For each run, whether it is of the reference, and not from the machine that most are from."""
    hardware = runs.loc[runs["release"].notna(), "hardware"]
    return runs["release"].notna() & ~runs["hardware"].isin(hardware.mode()[:1])


def _number(version: str) -> list[tuple[str, float]]:
    return natural_order(".".join(version.split(".")[:2]))
