"""Everything that the page shows, as data. The numbers come from the command line's functions."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from symbench.errors import InputError
from symbench.manifold.points import FEASIBILITY
from symbench.report import charts
from symbench.report.looks import FAMILY_LOOKS, every_method
from symbench.report.page import encoding, provenance
from symbench.report.page.encoding import Data
from symbench.report.page.snapshot import FACETS, Snapshot
from symbench.report.series import SEEDS_DRAWN, along_runs, error_curves, histories, representatives
from symbench.results.analysis.by_measure import with_measure
from symbench.results.analysis.commands import only_words, rank_command, store_to_rank
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.question import TOLERANCE
from symbench.results.analysis.study import Study
from symbench.results.analysis.tables import overview
from symbench.wording import printable

_RUN_COLUMNS = (
    "instance method seed repeat status iterations evaluations products seconds cost cost_error "
    "gradient_norm feasibility descheduled error run_id"
)
_LEAST_FILLED = 0.5
"""One of the paper's tables is shown if the store fills this share of it."""


def index(snapshot: Snapshot) -> Data:
    """What there is to choose from."""
    runs, facets = snapshot.runs, snapshot.facets

    def listed(column: str, facet_names: tuple[str, ...]) -> dict[str, Data]:
        rows = facets[list(facet_names)].assign(name=runs[column]).drop_duplicates("name")
        return {row["name"]: row for row in rows.to_dict("records")}

    def with_looks(column: str) -> list[Data]:
        present = listed(column, FACETS[3:])
        return [present[look["name"]] | look for look in looks if look["name"] in present]

    looks = encoding.looks(every_method(snapshot.study.methods))
    instances = listed("instance", FACETS[:3])
    return {
        "title": title(snapshot),
        "runs": len(runs),
        "tolerance": snapshot.question.tolerance,
        "absolute": snapshot.question.absolute,
        "by": snapshot.question.by or "",
        "targeted": [name or "" for name in snapshot.targeted],
        "rank_command": rank_command(
            store_to_rank(snapshot.study),
            replace(snapshot.question, only=None, by=None, tuned=False, tolerance=TOLERANCE),
        ),
        "only": only_words(snapshot.question.only),
        "tuned": bool(snapshot.question.tuned),
        "measures": [
            {"name": name, "word": MEASURES[name].word} for name in snapshot.analysis.measures
        ],
        "no_times": printable(snapshot.study.why_no_times()),
        "tolerances": snapshot.tolerances,
        "feasibility": FEASIBILITY,
        "instances": [instance | {"text": printable(name)} for name, instance in instances.items()],
        "methods": with_looks("method"),
        "tuned_methods": with_looks("base_method"),
        "looks": looks,
        "has_sweeps": snapshot.has_sweeps,
        "family_looks": [encoding.marker(*look) for look in FAMILY_LOOKS],
    }


def title(snapshot: Snapshot) -> str:
    suites = snapshot.runs.loc[snapshot.runs["is_own"], "suite"].dropna().unique()
    return printable(", ".join(suites) or snapshot.place.name)


def instances(
    snapshot: Snapshot, names: list[str], seeds: int = SEEDS_DRAWN, points: int | None = None
) -> Iterator[tuple[str, Data]]:
    """The curves and tables of each of these instances, from one pass over their histories.

    A curve shows at most this many ``seeds`` and ``points``.
    """
    runs = snapshot.runs[snapshot.runs["instance"].isin(names)]
    studies = {name: replace(snapshot.study, runs=part) for name, part in runs.groupby("instance")}
    chosen = {name: representatives(part, seeds) for name, part in studies.items()}
    if not chosen:
        return
    drawn = pd.concat([study.runs for study in chosen.values()])
    series, errors = histories(snapshot.study, drawn), error_curves(snapshot.study, drawn)
    for name, study in studies.items():
        shown = chosen[name]
        view = {
            "convergence": {
                x: encoding.drawn(charts.convergence, shown, series, x, points=points)
                for x in snapshot.analysis.measures
            },
            "by": {by: _error_charts(shown, by, points) for by in snapshot.targeted if by},
            "reduction": encoding.drawn(charts.reduction_time, shown.finished(), errors),
            "overview": encoding.table(overview(study).drop(columns="instance")),
        }
        with suppress(charts.NothingToDraw):
            view["split"] = encoding.table(charts.time_split(study).reset_index())
        yield name, view


def _error_charts(study: Study, error_name: str, points: int | None) -> dict[str, list[Data]]:
    """For each unit of work, chart an error against the work done, on one instance."""
    try:
        study, _ = with_measure(study, error_name)
    except InputError:  # This instance does not have that error.
        return {}
    series = along_runs(study, error_name)
    return {
        unit: encoding.drawn(charts.convergence_by, study, series, unit, error_name, points=points)
        for unit in MEASURES
    }


def problem(snapshot: Snapshot, name: str) -> Data:
    """The charts that run over the sizes of one kind of problem."""
    study = snapshot.study.where(snapshot.runs["problem"] == name)
    by_k = encoding.drawn(charts.reduction_k, study) if study.runs["k"].nunique() > 1 else []
    return {"charts": [*by_k, *encoding.drawn(charts.scaling, study)]}


def runs(chosen: pd.DataFrame, notes: Iterable[str] = ()) -> Data:
    """The table of some of a snapshot's runs. The feasibility is that of their own points."""
    table = chosen.assign(feasibility=chosen["own_feasibility"])[_RUN_COLUMNS.split()]
    table.attrs = {"notes": list(notes)}
    return encoding.table(table)


def background(snapshot: Snapshot) -> Data:
    """What holds whatever the filters: the paper's claims and tables, and where the runs ran."""
    # These load every kind of problem, which the first view need not wait for.
    from symbench.results.paper.claims import NOT_RUN, judge
    from symbench.results.paper.published import paper_runs
    from symbench.results.paper.tables import TABLES, build_table

    study = paper_runs(snapshot.study)
    claims = judge(study)
    tables = {name: build_table(study, name) for name in TABLES}
    filled = {
        name: table for name, table in tables.items() if table.attrs["filled"] >= _LEAST_FILLED
    }
    return {
        "claims": encoding.table(claims[claims["verdict"] != NOT_RUN]),
        "tables": {name: encoding.table(frame) for name, frame in filled.items()},
        "machines": provenance.machines(snapshot.runs),
    }


def cautions(snapshot: Snapshot) -> list[str]:
    return [printable(text) for text in snapshot.cautions()]
