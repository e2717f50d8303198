"""A pack's tables for people without symbench, and the README that explains them."""

import json
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from symbench import __version__
from symbench.harness.folders import MAX_CARRIED_BYTES
from symbench.report.brief import brief_table
from symbench.report.pack.copying import Inputs
from symbench.report.page.methods_section import MethodsSection
from symbench.report.text import escape_markdown, format_table
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.measures import is_timing
from symbench.results.analysis.notes import ESSENTIAL, weight_of
from symbench.results.analysis.ranking import NoCount, find_baseline, rank
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.standings import COLUMN_MEANINGS
from symbench.results.analysis.study import Study
from symbench.results.analysis.uncounted import uncounted_sentences
from symbench.results.store.identity import varying_columns
from symbench.results.store.schema import RUNS, columns_as_markdown
from symbench.wording import is_command, printable, some

_TABLES = "tables"


def write_tables(analysis: Analysis, folder: Path, inputs: Inputs, cautions: list[str]) -> None:
    """Write the tables and the README of the pack in ``folder``, of which this is an analysis."""
    study, own_runs = analysis.study, analysis.study.results.runs
    rankings = {name: _ranking(analysis, name) for name in analysis.measures}
    tables = {
        "runs": _runs(study),
        "work": _by_measure({name: _work(analysis, name, rankings[name]) for name in rankings}),
        "ranking": _by_measure(rankings),
    }
    (folder / _TABLES).mkdir()
    for name, table in tables.items():
        (folder / _TABLES / f"{name}.csv").write_bytes(format_table(table, "csv").encode())

    measure = _measure_to_show(analysis, rankings)
    ranks = rankings[measure]
    brief_ranks = brief_table(ranks)
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["text"] = escape_markdown
    template = environment.from_string((files(__package__) / "README.md.jinja").read_text("utf-8"))
    text = template.render(
        version=__version__,
        suites=own_runs["suite"].dropna().unique(),
        measure=measure,
        sentences=list(map(_paragraph, ranks.attrs["sentences"])),
        notes=[*ranks.attrs["notes"], *(f"{caution}." for caution in cautions)],
        other_notes=_other_notes(rankings, measure),
        ranking=format_table(brief_ranks, "markdown"),
        has_own_rows=not brief_ranks["method"].equals(ranks["method"]),
        baseline=find_baseline(analysis, measure) if analysis.question.baseline else None,
        methods=MethodsSection(analysis).written(analysis, measure),
        own_methods=some(study.methods_where(study.runs["is_own"])) or "none",
        inputs=_input_names(folder, inputs),
        lacking=inputs.lacking,
        mebibytes=MAX_CARRIED_BYTES // 2**20,
        is_thin=own_runs["thinned"].eq(True).any(),
        against=list(study.outside),
        ranking_columns={n: COLUMN_MEANINGS[n] for n in tables["ranking"].columns[1:]},
        run_columns=columns_as_markdown(RUNS),
        own_measures=[n for n in tables["runs"] if not _is_explained(n)],
    )
    (folder / "README.md").write_text(f"{text}\n", "utf-8")


def _paragraph(sentence: str) -> str:
    return f"    {printable(sentence)}" if is_command(sentence) else escape_markdown(sentence)


def _ranking(analysis: Analysis, measure: str) -> pd.DataFrame:
    """The ranking by a measure, or an empty table if the baseline has no count of it."""
    try:
        return rank(analysis, measure)
    except NoCount:
        empty = pd.DataFrame(columns=["method"])
        empty.attrs = {"notes": []}
        return empty


def _measure_to_show(analysis: Analysis, rankings: dict[str, pd.DataFrame]) -> str:
    """The measure for the README's ranking.

    That is products, which others can repeat, unless some method can only be judged by time.
    """
    if "seconds" not in rankings:
        return "products"
    lacks_methods = len(rankings["products"]) < len(rankings["seconds"])
    misses_work = uncounted_sentences(analysis.work("products"), "products", analysis)
    return "seconds" if lacks_methods or misses_work else "products"


def _other_notes(rankings: dict[str, pd.DataFrame], shown: str) -> list[str]:
    """The notes that only the rankings by the other measures have."""
    said = [*rankings[shown].attrs["notes"], *rankings[shown].attrs["sentences"]]
    notes = []
    for measure, ranks in rankings.items():
        essential = filter(_is_essential, ranks.attrs.get("sentences", []))
        for note in [*ranks.attrs["notes"], *essential]:
            if note not in said:
                notes.append(f"By {measure}: {note}")
    return notes


def _is_essential(sentence: str) -> bool:
    return weight_of(sentence) >= ESSENTIAL


def _input_names(folder: Path, inputs: Inputs) -> dict[str, str]:
    """Name some of the files in each folder of inputs that has any."""
    found = {home: sorted((folder / home).rglob("*.*")) for home in sorted(inputs.folders.values())}
    return {home: some(p.name for p in paths) for home, paths in found.items() if paths}


def _is_explained(column: str) -> bool:
    """Whether the README describes this column of runs.csv. A plug-in's own measure is not."""
    return column in (*RUNS.names, "method") or column.startswith(("option_", "parameter_"))


def _runs(study: Study) -> pd.DataFrame:
    """The current runs, under the names that the other tables use."""
    rows = study.loaded_runs().loc[study.runs["record_id"]].set_axis(study.runs.index)
    rows = rows.assign(
        instance=study.runs["instance"],
        eigenvalues=rows["eigenvalues"].map(lambda d: json.dumps(d.tolist()), na_action="ignore"),
    )
    named = varying_columns(study.runs, constant_too=True)
    rows = rows.drop(columns=["method", *named], errors="ignore").dropna(axis=1, how="all")
    return pd.concat([study.runs[["method"]], rows, named], axis=1)


def _work(analysis: Analysis, measure: str, ranks: pd.DataFrame) -> pd.DataFrame:
    """The work behind a ranking. With a baseline, each ``pair`` has its own charges."""
    if not analysis.question.baseline or len(ranks) < 2:
        return _charges(analysis.matrix(measure))
    baseline = find_baseline(analysis, measure)
    others = [method for method in ranks["method"] if method != baseline]
    pairs = [_charges(analysis.pair(name, baseline, measure)).assign(pair=name) for name in others]
    return pd.concat(pairs, ignore_index=True)


def _charges(matrix: WorkMatrix) -> pd.DataFrame:
    """A row for each problem, target and method, with what the ranking has charged."""
    contest, target, method = np.nonzero(~np.isnan(matrix.values))
    runs, values = matrix.work.take(matrix.first_runs), matrix.values[contest, target, method]
    return pd.DataFrame(
        {
            "problem": runs["problem"][contest],
            "instance": runs["instance"][contest],
            "seed": runs["distinct_seed"][contest],
            "hardware": runs["hardware"][contest] if is_timing(matrix.measure) else None,
            "method": np.array(matrix.methods, object)[method],
            "target": matrix.work.targets[target],
            "reached": np.isfinite(values),
            "work": np.where(np.isfinite(values), values, np.nan),
            "charged": matrix.charged[contest, target, method],
        }
    )


def _by_measure(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join a table for each measure into one, whose first column names the measure."""
    filled = {name: table for name, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["measure"]).reset_index(level=0)
