"""The page as one file, which holds its views ready made."""

import base64
import gzip
import os
import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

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
from symbench.results.store.packs import Place, require_no_input

_SINGLE_FILTERS: list[tuple[str, ...]] = [("label",), ("solver",), ("scheme",)]
_FURTHER_FILTERS: list[tuple[str, ...]] = [("problem", "n"), ("problem", "k"), ("n",), ("k",)]
"""The file holds a verdict for each value of the single filters, then for each pair of schemes,
and then for each value of the further filters."""
_MOST_VERDICTS = 64
"""A file stops adding optional verdicts at this number, to keep it quick to write."""
_MOST_RUNS = 300_000
"""It also stops once its verdicts together have ranked this many runs, as in a large store."""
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
        The other keywords of the question, such as ``baseline="SRE"``. They hold for every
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
    require_no_input(path, [snapshot.place.given, *snapshot.question.against])
    write_page(snapshot, path)
    return path


def write_page(snapshot: Snapshot, path: Path) -> None:
    parts = {name: _packed(view) for name, view in _views(snapshot)}
    held, verdicts = _verdicts(snapshot)
    parts |= {f"verdict/{place}": _packed(found) for place, found in enumerate(verdicts)}
    parts["held"] = _packed(held)
    first = next(iter(verdicts[0].values()))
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
    # Take the kinds in turn, one instance of each, until the curves would be too many.
    turns = methods.groupby("problem").cumcount().to_numpy()
    methods = methods.iloc[turns.argsort(kind="stable")]
    methods = methods[methods.cumsum() - methods < _MOST_CURVES]
    curves = max(min(int(methods.sum()), _MOST_CURVES), 1)
    names = methods.index.get_level_values("instance").tolist()
    return names, min(_MOST_HISTORIES // curves, SEEDS_DRAWN), _MOST_POINTS // curves


class _View(NamedTuple):
    """The positions of the page's controls, apart from the filters."""

    tolerance: float
    measure: str
    tuned: bool
    by: str | None


def _verdicts(snapshot: Snapshot) -> tuple[list[Data], list[dict[str, Data]]]:
    """The selections that the file holds, and their verdicts. Equal sets of runs share those."""
    held: list[Data] = []
    places: dict[bytes, int] = {}
    makers: list[Verdicts] = []
    verdicts: list[dict[str, Data]] = []
    spent_runs = 0
    for selection, view, is_optional in _wanted(snapshot):
        if is_optional and (sum(map(len, verdicts)) >= _MOST_VERDICTS or spent_runs > _MOST_RUNS):
            break
        chosen = snapshot.chosen(selection)
        place = places.setdefault(np.packbits(chosen).tobytes(), len(places))
        if place == len(verdicts):
            held.append({"selection": selection, "place": place})
            makers.append(Verdicts(snapshot, selection))
            verdicts.append({})
        stop = snapshot.tolerances.index(view.tolerance)
        name = f"{stop} {view.measure} {str(view.tuned).lower()} {view.by or ''}"
        if name not in verdicts[place]:
            verdicts[place][name] = makers[place].at(*view)
            spent_runs += chosen.sum()
    return held, verdicts


def _wanted(snapshot: Snapshot) -> Iterator[tuple[Selection, _View, bool]]:
    """Yield the verdicts in the order in which readers open them, and whether each is optional.

    A reader mostly moves one control away from the opening view, and seldom two.
    """
    question, measures = snapshot.question, snapshot.analysis.measures
    is_tuned = bool(question.tuned) and snapshot.has_sweeps
    opening = _View(question.tolerance, measures[0], is_tuned, question.by)
    by_measure = [opening._replace(measure=name) for name in measures]
    by_stop = [opening._replace(tolerance=stop) for stop in snapshot.tolerances]
    others = [opening._replace(by=by) for by in snapshot.targeted]
    if snapshot.has_sweeps:
        others.append(opening._replace(tuned=not is_tuned))
    kinds = [{"problem": [name]} for name in snapshot.facets["problem"].unique()]
    whole: list[Selection] = [{}]
    always = [(whole, [*by_measure, *by_stop, *others]), (kinds, [opening])]
    moved_twice = [view._replace(measure=name) for view in [*others, *by_stop] for name in measures]
    optional = [(_selections(snapshot), [opening]), (kinds, [*by_measure, *others])]
    optional += [(whole, moved_twice), (kinds, by_stop)]
    for groups, is_optional in ((always, False), (optional, True)):
        for selections, shown in groups:
            for selection in selections:
                for view in shown:
                    yield selection, view, is_optional


def _selections(snapshot: Snapshot) -> Iterator[Selection]:
    """Yield the selections other than a kind that the file may hold, the most useful first."""
    yield from _by_facets(snapshot, _SINGLE_FILTERS)
    by_scheme = snapshot.runs.groupby(snapshot.facets["scheme"], sort=False)
    problems = {
        name: set(zip(runs["instance"], runs["seed"], strict=True)) for name, runs in by_scheme
    }
    for first, second in combinations(problems, 2):
        if problems[first] == problems[second] and len(problems[first]) >= FEWEST_PAIRS:
            yield {"scheme": [first, second]}
    yield from _by_facets(snapshot, _FURTHER_FILTERS)


def _by_facets(snapshot: Snapshot, filters: list[tuple[str, ...]]) -> Iterator[Selection]:
    """Yield a selection for each value of each filter, if it leaves two methods to compare."""
    facets, methods = snapshot.facets, snapshot.runs["method"]
    for names in filters:
        for values, chosen in methods.groupby([facets[name] for name in names], sort=False):
            if chosen.nunique() > 1:
                yield {name: [value] for name, value in zip(names, values, strict=True)}


def _packed(view: object) -> str:
    """A view as compressed JSON in base 64, to embed in the file."""
    return base64.b64encode(gzip.compress(dumps(view), compresslevel=4, mtime=0)).decode()
