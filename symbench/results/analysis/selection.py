"""``only``: choosing runs by what they are. Suites and analyses share its keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError, choose, unknown
from symbench.results.analysis.question import Only
from symbench.results.store.identity import parse_settings

SUITE_AXES = ("problem", "scheme", "metric", "retraction", "solver", "seed")
ANY_AXIS = "*"
"""The key of a bare word, which stands for whichever axis has that value."""
NONE = "none"
"""Selects the runs that have no value for a key, such as those without a label."""
_STORE_AXES = (*SUITE_AXES, "method", "label", "instance", "suite", "status", "hardware")
_BARE_AXES = ("problem", "solver", "scheme", "method", "label")


def requested(only: Only) -> Iterator[tuple[str, Any]]:
    """Each key, in its usual spelling, with each of its values."""
    if not isinstance(only, Mapping | None):
        raise InputError(f'only maps keys to values, as in {{"scheme": "SRE"}}, got {only!r}')
    spellings = {"kind": "problem", **{f"{axis}s": axis for axis in _STORE_AXES}}
    for key, values in (only or {}).items():
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (values := list(values) if is_many else [values]):
            raise InputError(f"only gives no value for {key}")
        yield from ((spellings.get(key, key), value) for value in values)


def comparable(value: object) -> object:
    """A value in the form in which it is matched: a word in any letter case, a number by value."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or (isinstance(value, float) and not value < np.inf):
        return NONE  # A store also has no value for an infinite limit.
    if isinstance(value, int | float):
        return value
    return str(list(value) if isinstance(value, tuple) else value).lower()


def choose_method(what: str, name: str, methods: Sequence[str]) -> str:
    """The method that a name spells. Its label may be left out, if only one method fits."""
    try:
        return choose(what, name, methods)
    except InputError:
        start = f"{name} [".lower()
        labelled = [method for method in methods if method.lower().startswith(start)]
        if len(labelled) != 1:
            raise
        return labelled[0]


def chosen(runs: pd.DataFrame, only: Only) -> Array:
    """For each row of a table of runs or of work, whether ``only`` keeps it.

    Raises InputError for a key or a value that no row has, and if no row is left.
    """
    wanted: dict[str, list[object]] = {}
    for key, value in requested(only):
        wanted.setdefault(_axis_of(value, runs) if key == ANY_AXIS else key, []).append(value)
    kept = np.ones(len(runs), bool)
    for key, values in wanted.items():
        codes, offered = pd.factorize(_column(runs, key), use_na_sentinel=False)
        forms = [comparable(text) for text in offered]
        values = [str(word) if key == "label" and word is not None else word for word in values]
        for value in values:
            if comparable(value) not in forms:
                raise unknown(
                    key, value, [NONE if pd.isna(text) else str(text) for text in offered]
                )
        kept &= np.array([form in map(comparable, values) for form in forms], bool)[codes]
    if wanted and not kept.any():
        raise InputError("the selection leaves no run")
    return kept


def _axis_of(value: object, runs: pd.DataFrame) -> str:
    """Which column a bare word of --only selects by: the first that has it as a value."""
    offered = {axis: runs[axis].dropna().unique() for axis in _BARE_AXES if axis in runs}
    for axis, values in offered.items():
        if comparable(value) in map(comparable, values):
            return axis
    words = [word for values in offered.values() for word in values]
    raise unknown("problem, solver, scheme, method or label", value, words)


def _column(runs: pd.DataFrame, key: str) -> pd.Series:
    """Each row's value for a key: a column, a parameter, an option, or else the size n or k."""
    if key in _STORE_AXES and key in runs:
        return runs[key]
    known = [axis for axis in (*_STORE_AXES, "n", "k") if axis in runs]
    values = runs[key].astype(object) if key in known else pd.Series(None, runs.index, object)
    for prefix, source in (("option_", "options"), ("parameter_", "parameters")):
        codes, texts = pd.factorize(runs.get(source, pd.Series("{}", runs.index)).fillna("{}"))
        entries = [parse_settings(text) for text in texts]
        names = dict.fromkeys(name for entry in entries for name in entry)
        known += [*names, key] if key.removeprefix(prefix) in names else names
        given = pd.Series([entry.get(key.removeprefix(prefix)) for entry in entries], dtype=object)
        given = given.take(codes).set_axis(runs.index)
        values = given.where(given.notna().to_numpy(), values.to_numpy())
    if key not in known:
        raise unknown("key to select by", key, known)
    return values
