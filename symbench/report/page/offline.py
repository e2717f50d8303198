"""The page as one file, which holds its views ready made."""

import base64
import gzip
import os
import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import SymbenchWarning
from symbench.report.page import provenance, shell, views
from symbench.report.page.encoding import Data, dumps
from symbench.report.page.snapshot import Selection, Snapshot
from symbench.report.page.verdicts import Verdicts
from symbench.report.series import SEEDS_DRAWN
from symbench.results.analysis.intervals import FEWEST_PAIRS
from symbench.results.analysis.question import TOLERANCE, Only, Question
from symbench.results.analysis.study import Source
from symbench.results.store.files import replacing
from symbench.results.store.packs import Place

_FILTERS = [
    ("problem",), ("label",), ("solver",), ("problem", "n", "k"), ("problem", "n"),
    ("problem", "k"), ("n",), ("k",), ("n", "k"), ("scheme",), ("problem", "label"),
    ("problem", "solver"), ("problem", "scheme"),
]  # fmt: skip
"""The file holds the verdict for each value of these filters, and then for pairs of schemes."""
_MOST_SELECTIONS, _MOST_RUNS = 24, 30_000
"""The limits on selections other than the whole store and each kind. The runs are summed over the
selections. Either takes a few seconds to analyse."""
_MOST_OPPONENTS = 20
"""With at most this many methods, the opening view can set any two head to head. Other views set
each against the leader."""
_MOST_LISTED = 5000
"""The runs that the file lists, with their details. They take about a megabyte and two seconds."""
_MOST_CURVES, _MOST_HISTORIES, _MOST_POINTS = 2000, 6000, 48_000
"""A curve is one method on one instance. Within these limits the curves take a few seconds and
megabytes. So a larger store gets coarser curves from fewer seeds, and then fewer instances."""


def write_report(
    store: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    tolerance: float = TOLERANCE,
    only: Only = None,
    **question: Any,
) -> Path:
    """Write the interactive report, as one HTML file that works offline.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    out
        The file to write. By default it is report.html in the store, or NAME.html beside a pack.
    tolerance
        The target at which the page opens, as in :func:`to_target`.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    **question
        The other keywords of the question, such as ``over="instances"``. They hold for every
        verdict on the page.

    Returns
    -------
    pathlib.Path
        The path of the file.

    Raises
    ------
    InputError
        If the store or the selection is unusable.
    StoreError
        If the file cannot be written.

    Examples
    --------
    >>> sb.write_report("results/demo", only={"problem": "mean", "scheme": "SRE"}).name
    'report.html'
    """
    snapshot = Snapshot(store, Question.of(tolerance=tolerance, only=only, **question))
    for message in snapshot.warnings:
        warnings.warn(message, SymbenchWarning, stacklevel=2)
    path = _usual_path(snapshot.place) if out is None else Path(out)
    write_page(snapshot, path)
    return path


def write_page(snapshot: Snapshot, path: Path) -> None:
    parts = {name: _packed(view) for name, view in _views(snapshot)}
    held, verdicts = _verdicts(snapshot)
    parts |= {f"verdict/{place}": packed for place, packed in enumerate(verdicts)}
    parts["held"] = _packed(held)
    question, measure = snapshot.question, snapshot.measures[0]
    first = Verdicts(snapshot, {}).at(question.tolerance, [measure], by=question.by)[measure]
    offline = {"parts": parts, "verdict": first, "cautions": views.cautions(snapshot)}
    with replacing(path) as file:
        file.write(shell.render(views.title(snapshot), offline).encode())


def _usual_path(place: Place) -> Path:
    return place.given / "report.html" if place.given.is_dir() else place.given.with_suffix(".html")


def _views(snapshot: Snapshot) -> Iterator[tuple[str, object]]:
    runs = snapshot.runs
    listed, notes = _listed_runs(runs)
    yield "index", views.index(snapshot)
    yield "runs", views.runs(listed, notes)
    yield "background", views.background(snapshot)
    for name, view in views.instances(snapshot, *_drawn_instances(runs)):
        yield f"instance/{name}", view
    for name in runs["problem"].unique():
        yield f"problem/{name}", views.problem(snapshot, name)
    # In bundles, so that opening one run unpacks few others.
    bundles: dict[str, Data] = {}
    for run_id, details in provenance.details(listed).items():
        bundles.setdefault(f"details/{run_id[0]}", {})[run_id] = details
    yield from bundles.items()
    yield "cautions", views.cautions(snapshot)


def _listed_runs(runs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The runs that the file lists, and a note if those are not all."""
    if len(runs) <= _MOST_LISTED:
        return runs, []
    chosen = runs.sort_values(["has_finished", "seed", "repeat"], kind="stable").head(_MOST_LISTED)
    return chosen.sort_index(), [
        f"This file lists {_MOST_LISTED:,} of the {len(runs):,} runs: first those that failed or "
        "diverged, and then those of the lowest seeds. symbench serve lists all."
    ]


def _drawn_instances(runs: pd.DataFrame) -> tuple[list[str], int, int]:
    """The instances to draw, some of each kind, and the seeds and the points of a curve."""
    methods = (
        runs.drop_duplicates(["instance", "method"])
        .groupby(["problem", "instance"], sort=False)
        .size()
    )
    turns = methods.groupby("problem").cumcount().to_numpy()
    methods = methods.iloc[turns.argsort(kind="stable")]
    methods = methods[methods.cumsum() - methods < _MOST_CURVES]
    curves = max(min(int(methods.sum()), _MOST_CURVES), 1)
    names = methods.index.get_level_values("instance").tolist()
    return names, min(_MOST_HISTORIES // curves, SEEDS_DRAWN), _MOST_POINTS // curves


def _verdicts(snapshot: Snapshot) -> tuple[list[Data], list[str]]:
    """The selections that the file holds, and the verdicts. Equal sets of runs share one."""
    held: list[Data] = []
    verdicts: list[str] = []
    places: dict[bytes, int] = {}
    others = runs = 0
    for selection in _selections(snapshot):
        chosen = snapshot.chosen(selection)
        key, is_main = np.packbits(chosen).tobytes(), selection.keys() <= {"problem"}
        if not is_main and key not in places:
            others, runs = others + 1, runs + chosen.sum()
            if others > _MOST_SELECTIONS or runs > _MOST_RUNS:
                break
        if key not in places:
            places[key] = len(verdicts)
            verdicts.append(_packed(_at_targets(snapshot, selection, is_main)))
        held.append({"selection": selection, "place": places[key]})
    return held, verdicts


def _at_targets(snapshot: Snapshot, selection: Selection, is_main: bool) -> dict[str, Data]:
    """A selection's verdicts, by the stop of the slider, tuning and the measure of the targets.

    A main selection has the opening measure at every stop, and the others at the opening stop.
    """
    verdicts, opening = (
        Verdicts(snapshot, selection),
        (snapshot.question.tolerance, snapshot.question.by),
    )
    asked, methods = [opening], list(snapshot.study.methods | snapshot.study.base_methods)
    opponents = methods if not selection and len(methods) <= _MOST_OPPONENTS else []
    if is_main:
        asked += [(stop, opening[1]) for stop in snapshot.tolerances]
        asked += [(opening[0], by) for by in snapshot.targeted]
    return {
        f"{snapshot.tolerances.index(stop)} {str(tuned).lower()} {by or ''}": verdicts.at(
            stop, snapshot.measures, tuned, by, opponents if (stop, by) == opening else ()
        )
        for stop, by in dict.fromkeys(asked)
        for tuned in {False, snapshot.has_sweeps}
    }


def _selections(snapshot: Snapshot) -> Iterator[Selection]:
    """Yield the selections whose verdicts the file may hold, the most useful first."""
    facets, methods = snapshot.facets, snapshot.runs["method"]
    yield {}
    for names in _FILTERS:
        for values, chosen in methods.groupby([facets[name] for name in names], sort=False):
            if chosen.nunique() > 1 or len(names) == 1:
                yield {name: [value] for name, value in zip(names, values, strict=True)}
    by_scheme = snapshot.runs.groupby(facets["scheme"])
    problems = {
        name: set(zip(runs["instance"], runs["seed"], strict=True)) for name, runs in by_scheme
    }
    for first, second in combinations(problems, 2):
        if problems[first] == problems[second] and len(problems[first]) >= FEWEST_PAIRS:
            yield {"scheme": [first, second]}


def _packed(view: object) -> str:
    return base64.b64encode(gzip.compress(dumps(view), compresslevel=4, mtime=0)).decode()
