"""Everything that the page shows, as data. The numbers come from the command line's functions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from symbench.report import charts
from symbench.report.looks import styles
from symbench.report.page import encoding, provenance
from symbench.report.page.encoding import Data
from symbench.report.page.survey import FACETS, Survey
from symbench.report.series import SEEDS_DRAWN, error_curves, histories, representatives
from symbench.results.analysis.effects import effects
from symbench.results.analysis.ranking import rank
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.sentences import findings, headline
from symbench.results.analysis.study import FEASIBILITY
from symbench.results.analysis.tables import overview
from symbench.results.analysis.work import MEASURES, Work
from symbench.wording import printable

_RUN_COLUMNS = (
    "instance method seed repeat status iterations evaluations products seconds cost cost_error "
    "gradient_norm feasibility error run_id"
)
_LEAST_FILLED = 0.5
"""One of the paper's tables is shown if the store fills this share of it."""


def index(survey: Survey) -> Data:
    """What there is to choose from."""
    runs, facets = survey.runs, survey.facets

    def listed(column: str, own: tuple[str, ...]) -> dict[str, Data]:
        rows = facets[list(own)].assign(name=runs[column]).drop_duplicates("name")
        return {
            row["name"]: row | {"text": printable(row["name"])} for row in rows.to_dict("records")
        }

    methods, looks = listed("method", FACETS[3:]), styles(survey.study.methods)
    return {
        "title": title(survey),
        "runs": len(runs),
        "tolerance": survey.tolerance,
        "tolerances": survey.tolerances,
        "feasibility": FEASIBILITY,
        "instances": list(listed("instance", FACETS[:3]).values()),
        "methods": [
            methods[name] | encoding.look(own) for name, own in looks.items() if name in methods
        ],
    }


def title(survey: Survey) -> str:
    suites = survey.runs["suite"].dropna().unique()
    return printable(", ".join(suites) or survey.directory.resolve().name)


def verdicts(work: Work, measures: list[str]) -> dict[str, Data]:
    """For each measure: the ranking, effects and profiles of the work to one ladder of targets."""
    # Counts can show an effect that the times blur, so the page states both.
    wanted = {*measures, "evaluations"} if "seconds" in measures else measures
    found = {measure: effects(work, measure) for measure in wanted}
    sentences = {measure: _largest_first(table, measure) for measure, table in found.items()}
    views = {}
    for measure in measures:
        ladder = rivals(work, measure, complete=True)
        tightest = ladder.at_last_target()
        ranks = rank(ladder, measure)
        views[measure] = {
            "headline": printable(headline(ranks, measure)),
            "findings": sentences[measure],
            "counted": sentences["evaluations"] if measure == "seconds" else [],
            "effects": encoding.table(found[measure]),
            "ranking": encoding.table(ranks),
            "profiles": [
                *_drawn(charts.profile, ladder, "runtime-distribution", measure),
                *_drawn(charts.profile, tightest, "performance-profile", measure),
                *_drawn(charts.profile, tightest, "data-profile", measure),
            ],
        }
    return views


def _largest_first(table: pd.DataFrame, measure: str) -> list[str]:
    order = np.argsort(-np.abs(np.log(table["ratio"].to_numpy(float))), kind="stable")
    return [printable(sentence) for sentence in findings(table.iloc[order], measure)]


def instances(survey: Survey, names: list[str]) -> Iterator[tuple[str, Data]]:
    """The curves and tables of each of these instances, from one pass over their histories."""
    runs = survey.runs[survey.runs["instance"].isin(names)]
    studies = {name: replace(survey.study, runs=own) for name, own in runs.groupby("instance")}
    chosen = {name: representatives(own, SEEDS_DRAWN) for name, own in studies.items()}
    if not chosen:
        return
    drawn = pd.concat([own.runs for own in chosen.values()])
    series, errors = histories(survey.results, drawn), error_curves(survey.results, drawn)
    for name, study in studies.items():
        own = chosen[name]
        view = {
            "convergence": {x: _drawn(charts.convergence, own, series, x) for x in MEASURES},
            "reduction": _drawn(charts.reduction_time, own.finished(), errors),
            "overview": encoding.table(overview(study).drop(columns="instance")),
        }
        with suppress(charts.NothingToDraw):
            view["split"] = encoding.table(charts.time_split(study).reset_index())
        yield name, view


def problem(survey: Survey, name: str) -> Data:
    """The charts that run over the sizes of one kind of problem."""
    study = survey.study.where(survey.runs["problem"] == name)
    by_k = _drawn(charts.reduction_k, study) if study.runs["k"].nunique() > 1 else []
    return {"charts": [*by_k, *_drawn(charts.scaling, study)]}


def runs(survey: Survey) -> Data:
    return encoding.table(survey.runs[_RUN_COLUMNS.split()])


def background(survey: Survey) -> Data:
    """What holds whatever the filters: the paper's claims and tables, and where the runs ran."""
    # These load every kind of problem, which the first view need not wait for.
    from symbench.results.paper.claims import NOT_RUN, judge
    from symbench.results.paper.published import paper_runs
    from symbench.results.paper.tables import TABLES, build_table

    study = paper_runs(survey.study)
    claims = judge(study)
    tables = {name: build_table(study, name) for name in TABLES}
    filled = {name: own for name, own in tables.items() if own.attrs["filled"] >= _LEAST_FILLED}
    return {
        "claims": encoding.table(claims[claims["verdict"] != NOT_RUN]),
        "tables": {name: encoding.table(frame) for name, frame in filled.items()},
        "machines": provenance.machines(survey.runs),
    }


def cautions(survey: Survey) -> list[str]:
    return [printable(text) for text in survey.cautions()]


def _drawn(drawing: Callable[..., charts.Chart], *arguments: Any) -> list[Data]:
    """The chart, or nothing if there is nothing to draw."""
    try:
        return [encoding.chart(drawing(*arguments))]
    except charts.NothingToDraw:
        return []
