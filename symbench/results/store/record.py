"""What a worker sends back for one run, and the ids and hashes in its row."""

import hashlib
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from symbench.solvers.options import OPTION_NAMES

if TYPE_CHECKING:  # A worker's child loads this module, and has no use for pandas.
    import pandas as pd

DIRECT_SOLVER = "direct"
"""The ``solver`` of a row made by a direct method, whose name stands under ``scheme``."""
BLACK_BOX = "black-box"
"""The ``solver`` of a row made by a registered method, whose name stands under ``scheme``."""
NOT_APPLICABLE = "not applicable"
"""The status of a run whose method needs something that the cost lacks."""
CURVE_NAMES = ("time", "state_error", "energy_error")
_ORIGINAL = re.compile(r" #([0-9a-f]{8})$")


def method_name(scheme: str, solver: str) -> str:
    """Name a method by its scheme and solver.

    It leaves out the paper's solver, and the two that only tell the sort of method.
    """
    return scheme if solver in ("bb", DIRECT_SOLVER, BLACK_BOX) else f"{scheme} {solver}"


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def instance_key(kind: str, parameters: Mapping[str, Any]) -> str:
    """The ``instance_id``, from n, k and the parameters that are no defaults, as they are stored.

    Leaving defaults out keeps it the same when a kind gains a parameter.
    """
    return short_hash(kind, json.dumps(without_file_names(parameters), sort_keys=True))


def method_key(parts: Iterable[str | None], label: str | None, options: Mapping[str, Any]) -> str:
    """The ``method_id``.

    ``parts`` are the scheme, the metric, the retraction and the solver. ``options`` are those that
    are neither defaults nor part of the budget, as they are stored.
    """
    return short_hash(*parts, label, json.dumps(options, sort_keys=True))


def value_key(value: object) -> object:
    """The key by which an option's or a parameter's values are compared.

    A text's key is its hash. A pack hides paths and names in such texts, and :func:`renamed`
    appends the original's hash, so that the key stays the same.
    """
    if not isinstance(value, str):
        return value
    found = _ORIGINAL.search(value)
    return found[1] if found else short_hash(value)[:8]


def renamed(original: str, shown: str) -> str:
    """A text that is shown in place of another, and keeps its :func:`value_key`."""
    if shown == original:
        return original
    return f"{_ORIGINAL.sub('', shown)} #{value_key(original)}"


def code_of(runs: "pd.DataFrame") -> "pd.Series":
    """The hashes of each row's code, as its plan has them."""
    return runs["reach_fingerprint"].fillna(runs["fingerprint"]).fillna("")


def hashes_in(fingerprint: str | None) -> frozenset[str]:
    """The hashes in a fingerprint. It also lists options, which are no code."""
    return frozenset((fingerprint or "").split("+")) - {"", *OPTION_NAMES}


def plugin_digests(fingerprint: str) -> frozenset[str]:
    """The hashes of plug-ins in a fingerprint. They follow that of symbench's own code."""
    return hashes_in(fingerprint.partition("+")[2])


def without_file_names(value: Any) -> Any:
    """A stored value in which each data file is the hash of its numbers."""
    if isinstance(value, Mapping):
        if value.keys() == {"name", "digest"}:
            return value["digest"]
        return {name: without_file_names(item) for name, item in value.items()}
    return list(map(without_file_names, value)) if isinstance(value, list) else value


@dataclass
class Checkpoint:
    """The assessment of a run's point along the way."""

    row: int
    """The point's place in the history."""
    measures: dict[str, Any]
    error: str | None = None


@dataclass
class Record:
    """Everything one run produced. Columns that ``row`` lacks are stored as missing."""

    row: dict[str, Any]
    measures: Mapping[str, Any] = field(default_factory=dict)
    """A problem's own figures. Those with no declared column are stored as JSON."""
    history: Mapping[str, Any] = field(default_factory=dict)
    curves: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    checkpoints: list[Checkpoint] = field(default_factory=list)


_LARGEST = sys.float_info.max


def encode_measures(measures: Mapping[str, float | None]) -> str:
    """Strict JSON, which has neither NaN nor infinity: those become null and the largest double."""

    def finite(value: float | None) -> float | None:
        return None if value is None or math.isnan(value) else max(min(value, _LARGEST), -_LARGEST)

    return json.dumps({name: finite(value) for name, value in measures.items()})


def decode_measures(text: str) -> dict[str, float | None]:
    """Undo :func:`encode_measures`. Rows of formats 1 and 2 may spell out NaN and Infinity."""
    infinite = {_LARGEST: math.inf, -_LARGEST: -math.inf}
    return {name: infinite.get(value, value) for name, value in json.loads(text).items()}
