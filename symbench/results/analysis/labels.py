"""Names for what tables and figures compare, such that unlike runs are never pooled."""

import json
import re
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import pandas as pd

from symbench.errors import SymbenchWarning, choose
from symbench.results.store.plans import stale
from symbench.results.store.reading import Results
from symbench.results.store.record import method_name
from symbench.results.store.schema import FAILURES
from symbench.solvers.options import BUDGET

_FIRST = ["CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE", "CayleyW", "QGeoW", "SRW"]
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Text without control characters, which a terminal would obey."""
    return _CONTROLS.sub(" ", str(text))


def labelled(
    results: Results, problem: str | None = None, *, warn_of_stale: bool = True
) -> pd.DataFrame:
    """The current runs in reading order, with ``method``, ``failed`` and a telling ``instance``.

    A method is a scheme, its solver unless that is the paper's, and the options that vary for
    it and its label, which are also its ``variant``. A shorter budget or another file of the same
    name makes another instance.
    """
    if warn_of_stale and (warning := stale_warning(results)):
        warnings.warn(warning, SymbenchWarning, stacklevel=3)
    runs = results._current(results.runs).copy()
    if problem is not None:
        runs = runs[runs["problem"] == choose("problem", problem, results.runs["problem"].unique())]
    runs["failed"] = runs["status"].isin(FAILURES)
    runs["hardware"] = _known_hardware(runs)
    names = _names(runs)
    keys = zip(*(runs[column].fillna("{}") for column in _NAMING), strict=True)
    runs[["instance", "method"]] = pd.DataFrame(
        [names[key] for key in keys], index=runs.index, columns=["instance", "method"], dtype=str
    )
    runs["variant"] = runs["method"].str.extract(r" \((.*)\)$", expand=False).fillna("")
    version = (" [" + runs["label"].astype("string") + "]").fillna("").astype(str)
    runs["method"], runs["variant"] = runs["method"] + version, runs["variant"] + version
    instance = runs["instance"].map(_ranks(runs["instance"], _natural))
    method = runs["method"].map(_ranks(runs["method"], _method_order))
    order = runs.assign(i=instance, m=method).sort_values(["i", "m", "seed", "repeat"]).index
    return runs.loc[order].reset_index(drop=True)


def stale_warning(results: Results) -> str:
    """Empty if no run is stale."""
    if not (count := int(stale(results).sum())):
        return ""
    return (
        f"{count:,} of the {len(results.runs):,} runs in {results.directory} are stale: other "
        "numerical code, or a plug-in that has since been edited, made them"
    )


def in_order(methods: Iterable[str]) -> list[str]:
    return sorted(set(methods), key=_method_order)


def is_timing(measure: str) -> bool:
    """Whether a measure depends on the hardware."""
    return "seconds" in measure or measure in ("accelerating_factor", "calibration_gflops")


def hardware_key(runs: pd.DataFrame, measures: Iterable[str]) -> list[str]:
    """["hardware"] if these measures must be kept apart by it, else []."""
    return ["hardware"] if any(map(is_timing, measures)) and runs["hardware"].nunique() > 1 else []


def one_hardware(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on the commonest hardware, so that their times can be compared."""
    return runs[runs["hardware"].isin(runs["hardware"].mode()[:1])]


def _known_hardware(runs: pd.DataFrame) -> pd.Series:
    """A killed run could not report its hardware. Take its worker's, or its instance's."""
    hardware = runs["hardware"]
    for column in ("worker", "instance"):
        hardware = hardware.fillna(hardware.groupby(runs[column].fillna("")).transform("first"))
    return hardware.fillna(next(iter(hardware.dropna()), "unknown"))


_NAMING = ["instance", "parameters", "scheme", "solver", "options"]


def _names(runs: pd.DataFrame) -> dict[tuple[str, ...], tuple[str, str]]:
    variants: dict[tuple[str, ...], list[str]] = {}
    contents: dict[str, dict[str, None]] = {}
    for *key, options in runs[_NAMING].fillna("{}").drop_duplicates().to_numpy().tolist():
        variants.setdefault(tuple(key), []).append(options)
        contents.setdefault(key[0], {})[key[1]] = None
    names: dict[tuple[str, ...], tuple[str, str]] = {}
    for (instance, parameters, scheme, solver), texts in variants.items():
        label = instance
        if len(contents[instance]) > 1:
            label += f" #{list(contents[instance]).index(parameters) + 1}"
        method = method_name(scheme, solver)
        options = [json.loads(text) for text in texts]
        given = dict.fromkeys(name for own in options for name in own)
        varying = [n for n in given if any(own.get(n) != options[0].get(n) for own in options)]
        longest = max(options, key=_generosity)
        for text, own in zip(texts, options, strict=True):
            budget = [n for n in varying if n in BUDGET and own.get(n) != longest.get(n)]
            tuning = [n for n in varying if n not in BUDGET]
            key = (instance, parameters, scheme, solver, text)
            names[key] = label + _suffix(own, budget), method + _suffix(own, tuning)
    return names


def _generosity(options: dict[str, Any]) -> tuple[float, ...]:
    steps, evaluations, tolerance, limit = (options.get(name) for name in BUDGET)
    return steps or 0, evaluations or float("inf"), -(tolerance or 0), limit or float("inf")


def _suffix(options: dict[str, Any], names: list[str]) -> str:
    return f" ({', '.join(f'{name}={options.get(name)}' for name in names)})" if names else ""


def _natural(text: str) -> list[tuple[str, int]]:
    return [(word, int(digits or 0)) for word, digits in re.findall(r"(\D*)(\d{0,18})", text)]


@lru_cache(maxsize=1024)
def _method_order(method: str) -> tuple[Any, ...]:
    scheme = method.partition(" ")[0]
    return _FIRST.index(scheme) if scheme in _FIRST else len(_FIRST), _natural(method)


def _ranks(values: pd.Series, key: Any) -> dict[str, int]:
    return {value: rank for rank, value in enumerate(sorted(values.unique(), key=key))}
