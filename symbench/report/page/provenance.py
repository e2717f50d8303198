"""All that is stored of one run, and of the machines that made a store, as lists of text."""

import json
from typing import Any

import numpy as np
import pandas as pd

from symbench.report.cells import cell
from symbench.results.store.record import decode_measures
from symbench.results.store.schema import RUNS
from symbench.wording import printable

NamedValues = list[tuple[str, str]]

_ASKED = RUNS.names[: RUNS.names.index("status")]
_PROVENANCE = RUNS.names[RUNS.names.index("record_id") :]
_JSON = ("parameters", "options", "versions", "environment")
_APART = {*_ASKED, *_PROVENANCE, *_JSON, "measures", "error", "traceback"}
_OUTCOME = [name for name in RUNS.names if name not in _APART]
_MOST_LISTED = 20
"""Hosts or commits in the summary of a machine."""


def details(runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By run id: a heading, the error if there is one, and every stored value by section."""
    found = {}
    for row in runs.to_dict("records"):
        measures = decode_measures(row["measures"]) if isinstance(row["measures"], str) else {}
        sections = {
            "Outcome": [*_pairs(row, _OUTCOME), *_pairs(measures, list(measures))],
            "Options": _json_entries(row["options"]),
            "Problem's parameters": _json_entries(row["parameters"]),
            "Run": _pairs(row, _ASKED),
            "Provenance": _pairs(row, [name for name in _PROVENANCE if name not in _JSON]),
            "Versions": _json_entries(row["versions"]),
            "Environment": _json_entries(row["environment"]),
        }
        texts = [row[name] for name in ("error", "traceback") if isinstance(row[name], str)]
        found[printable(row["run_id"])] = {
            "title": printable(f"{row['method']} on {row['instance']}, seed {row['seed']}"),
            "error": "\n".join(map(printable, "\n\n".join(texts).splitlines())),
            "sections": [(name, pairs) for name, pairs in sections.items() if pairs],
        }
    return found


def machines(runs: pd.DataFrame) -> list[NamedValues]:
    entries = []
    known = runs.dropna(subset="versions")
    for (hardware, versions), part in known.groupby(["hardware", "versions"], sort=False):
        first, last = (f"{when:%Y-%m-%d %H:%M}" for when in part["time"].agg(["min", "max"]))
        entry = {"Hardware": hardware, "Runs": f"{len(part):,}, from {first} to {last} UTC"}
        entry["Calibration"] = f"{part['calibration_gflops'].median():.0f} Gflop/s"
        entry["Versions"] = ", ".join(map(" ".join, _json_entries(versions)))
        listed = {"Hosts": "host", "Workers per host": "host_workers", "Commit": "commit"}
        for label, column in {**listed, "Code fingerprint": "fingerprint"}.items():
            values = part[column].dropna().unique()[:_MOST_LISTED]
            entry[label] = ", ".join(map(cell, values)) or "unknown"
        entries.append([(label, printable(text)) for label, text in entry.items()])
    return entries


def _pairs(row: dict[str, Any], names: list[str]) -> NamedValues:
    return [(printable(name), text) for name in names if (text := _in_full(row[name]))]


def _json_entries(text: object) -> NamedValues:
    """The entries of a column that holds a JSON object."""
    entries = json.loads(text) if isinstance(text, str) else {}
    return [
        (printable(name), printable(value) if isinstance(value, str) else json.dumps(value))
        for name, value in entries.items()
    ]


def _in_full(value: object) -> str:
    if isinstance(value, np.ndarray | list):
        return ", ".join(map(_in_full, value))
    if isinstance(value, float) and cell(value) and not value.is_integer():
        return repr(float(value))
    return cell(value)
