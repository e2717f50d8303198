"""Whatever worked with a release still works. Never edit a pinned file to make these pass."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.release import surface
from tests.release.surface import REQUIRED

RELEASES = sorted(Path(__file__).parent.glob("[0-9a-f]*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """How a call that fitted the signature ``old`` could fail or change under ``new``."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is passed in another way"
        elif kind.startswith("POSITIONAL") and new_place != place:
            yield f"{name} has moved"
        if default not in (REQUIRED, new_default):
            yield f"{name} has another default"
    for name, (_, kind, default) in now.items():
        if default == REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is newly required"


def test_functions_commands_and_keys(released):
    now = surface.signatures() | surface.commands() | surface.keys()
    assert released["signatures"].keys() - now.keys() == set()
    assert [
        f"{name}: {problem}"
        for name, old in released["signatures"].items()
        for problem in breaks(old, now[name])
    ] == []


def test_attributes_components_and_columns(released):
    now = surface.classes() | surface.names()
    assert [
        f"{owner}: {member}"
        for owner, members in released["members"].items()
        for member in members
        if member not in now.get(owner, [])
    ] == []


def test_built_in_suites_expand_to_the_same_runs(released):
    assert {suite: surface.run_ids(suite) for suite in released["run ids"]} == released["run ids"]


@pytest.mark.parametrize(
    "new, expected",
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b is passed in another way"]),
        (lambda a, b, *, c=3: 0, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is newly required"]),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(new, expected):
    old = surface.signature(lambda a, b=1, *, c=2: 0)
    assert list(breaks(old, surface.signature(new))) == expected


def test_the_current_rows_are_found_in_pandas_as_the_manual_of_0_4_said(demo):
    runs = pd.read_parquet(demo.directory / "runs").set_index("run_id")
    plans = pd.read_parquet(demo.directory / "plans").set_index("run_id")
    assert len(runs) and runs["reach_fingerprint"].to_dict() == plans["fingerprint"].to_dict()
