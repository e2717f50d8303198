"""The HTML report: one file that needs no network and runs no script."""

import base64
import io
import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from symbench import __version__
from symbench.errors import SymbenchWarning
from symbench.report import charts, figures
from symbench.report.series import SEEDS_DRAWN, error_curves, histories, representatives
from symbench.report.text import cell, cells
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.effects import effects
from symbench.results.analysis.labels import labelled
from symbench.results.analysis.ranking import ranking
from symbench.results.analysis.sentences import findings, headline
from symbench.results.analysis.tables import overview
from symbench.results.analysis.targets import FEASIBILITY, rungs, work_to_targets
from symbench.results.paper.claims import NOT_RUN, judge
from symbench.results.paper.tables import TABLES, build_table
from symbench.results.store.files import replacing
from symbench.results.store.reading import Results, Store, as_results

MAX_ROWS = 300
MAX_DRAWN = 24
"""Instances with figures of their own, shared out among the problems."""


@dataclass
class _Section:
    name: str
    answer: str
    ranking: pd.DataFrame
    images: list[dict[str, Any]] = field(default_factory=list)
    instances: list[dict[str, Any]] = field(default_factory=list)
    others: pd.DataFrame | None = None


def write_report(
    store: Store, out: str | os.PathLike[str] | None = None, *, tolerance: float = TOLERANCE
) -> Path:
    """Write the report, by default to report.html in the store, and return its path."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymbenchWarning)
        results = as_results(store)
        content = _content(results, tolerance)
    raised = [str(w.message) for w in caught if w.category is SymbenchWarning]
    for message in dict.fromkeys(raised):
        warnings.warn(message, SymbenchWarning, stacklevel=2)
    unseen = [name for name in results.damaged if not any(name in text for text in raised)]
    content["cautions"] = [*dict.fromkeys(raised), *unseen, *content["cautions"]]

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    html = template.render(content, cells=cells, max_rows=MAX_ROWS, version=__version__)
    path = results.directory / "report.html" if out is None else Path(out)
    with replacing(path) as file:
        file.write(html.encode())
    return path


def _content(results: Results, tolerance: float) -> dict[str, Any]:
    runs = labelled(results)
    work = work_to_targets(results, runs, rungs(tolerance))
    tightest = work[work["target"] == tolerance]
    overall, claims = ranking(work), judge(runs)
    tables = {name: build_table(runs, name) for name in TABLES}
    bad = runs[runs["failed"] | (runs["status"] == "diverged")]
    return {
        "title": ", ".join(runs["suite"].unique()) or results.directory.resolve().name,
        "runs": len(runs),
        "cautions": _cautions(results, runs),
        "tolerance": f"{tolerance:g}",
        "feasibility": f"{FEASIBILITY:g}",
        "answer": headline(overall),
        "ranking": overall,
        "effects": {
            measure: (table, findings(table, measure))
            for measure in ("evaluations", "seconds")
            if len(table := effects(work, measure))
        },
        "profiles": [
            *_image(
                "runtime distribution", charts.profile, work, "runtime-distribution", "seconds"
            ),
            *_image(
                "performance profile", charts.profile, tightest, "performance-profile", "seconds"
            ),
            *_image("data profile", charts.profile, tightest, "data-profile", "evaluations"),
        ],
        "claims": claims[claims["verdict"] != NOT_RUN],
        "paper_tables": {
            name: frame for name, frame in tables.items() if frame.attrs["filled"] >= 0.5
        },
        "sections": _sections(results, runs, work),
        "failures": bad[["instance", "method", "seed", "repeat", "status", "error"]],
        "provenance": _provenance(runs),
    }


def _cautions(results: Results, runs: pd.DataFrame) -> list[str]:
    cautions = []
    if missing := len(set(results.read("plans", ["run_id"])["run_id"]) - set(runs["run_id"])):
        cautions.append(f"The store is partial: {missing:,} planned runs have no result yet")
    if failed := int(runs["failed"].sum()):
        cautions.append(f"{failed:,} runs failed. They count as unsolved, and are listed below")
    if (kinds := runs["hardware"].nunique()) > 1:
        cautions.append(f"The runs come from {kinds} kinds of hardware, whose times are kept apart")
    return cautions


def _sections(results: Results, runs: pd.DataFrame, work: pd.DataFrame) -> list[_Section]:
    each = max(1, MAX_DRAWN // max(1, runs["problem"].nunique()))
    drawn = runs.drop_duplicates("instance").groupby("problem").tail(each)["instance"]
    chosen = representatives(runs[runs["instance"].isin(drawn)], SEEDS_DRAWN)
    series, curves = histories(results, chosen), error_curves(results, chosen)
    sections = []
    for name, part in runs.groupby("problem", sort=False):
        ranks = ranking(work[work["problem"] == name])
        section = _Section(name, headline(ranks), ranks)
        if part["k"].nunique() > 1:
            section.images += _image("state error against k", charts.reduction_k, part)
        section.images += _image("time per step against size", charts.scaling, part)
        shown = part["instance"].isin(drawn)
        section.others = overview(part[~shown]) if not shown.all() else None
        for instance, rows in part[shown].groupby("instance", sort=False):
            own = chosen[chosen["instance"] == instance]
            images = _image("convergence", charts.convergence, own, series, "iterations")
            images += _image("errors over time", charts.reduction_time, own, curves)
            images += _image("where a step's time goes", charts.time_split, rows)
            table = overview(rows).drop(columns="instance")
            section.instances.append({"name": instance, "table": table, "images": images})
        sections.append(section)
    return sections


def _image(name: str, drawing: Callable[..., Any], *arguments: Any) -> list[dict[str, Any]]:
    """The figure as a data URL, or nothing if there is nothing to draw."""
    try:
        chart = drawing(*arguments)
    except charts.NothingToDraw:
        return []
    figure = figures._bars(*chart) if isinstance(chart, tuple) else figures._drawn(chart)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "symbench"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return [{"name": name, "source": source, "width": round(96 * figure.get_figwidth())}]


def _provenance(runs: pd.DataFrame) -> list[dict[str, str]]:
    entries = []
    known = runs.dropna(subset="versions")
    for (hardware, versions), part in known.groupby(["hardware", "versions"], sort=False):
        first, last = (f"{when:%Y-%m-%d %H:%M}" for when in part["time"].agg(["min", "max"]))
        entry = {"Hardware": hardware, "Runs": f"{len(part):,}, from {first} to {last} UTC"}
        entry["Calibration"] = f"{part['calibration_gflops'].median():.0f} Gflop/s"
        entry["Versions"] = ", ".join(map(" ".join, json.loads(versions).items()))
        listed = {"Hosts": "host", "Workers per host": "host_workers", "Commit": "commit"}
        for label, column in {**listed, "Code fingerprint": "fingerprint"}.items():
            entry[label] = ", ".join(map(cell, part[column].dropna().unique()[:20])) or "unknown"
        entries.append(entry)
    return entries
