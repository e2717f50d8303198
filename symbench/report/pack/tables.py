"""A pack's tables for people without symbench, and the README that explains them."""

import json
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from symbench import __version__
from symbench.harness.folders import MAX_CARRIED_BYTES
from symbench.report.pack.copying import Inputs
from symbench.report.page.methods_section import MethodsSection
from symbench.report.page.snapshot import Snapshot
from symbench.report.text import format_table
from symbench.results.analysis.measures import is_timing
from symbench.results.analysis.ranking import COLUMN_MEANINGS, rank
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.study import Study
from symbench.results.analysis.tuning import tuned_work
from symbench.results.store.identity import varying_columns
from symbench.results.store.schema import RUNS, columns_as_markdown
from symbench.wording import is_command, some

_TABLES = "tables"
_SHOWN = ["method", "problems", "solved", "ratio", "low", "high", "verdict", "penalties", "area"]


def write_tables(snapshot: Snapshot, folder: Path, inputs: Inputs) -> None:
    """Write the tables and the README of the pack in ``folder``, of which this is a snapshot."""
    question, study = snapshot.question, snapshot.study.among_rivals()
    work = snapshot.crossings(question).of(study, question)
    matrices = {
        name: WorkMatrix.of(rivals(tuned_work(work, name), name, complete=True), name)
        for name in snapshot.measures
    }
    rankings = {name: rank(matrix, study) for name, matrix in matrices.items()}
    tables = {
        "runs": _runs(snapshot.study),
        "work": _by_measure({name: _work(matrix) for name, matrix in matrices.items()}),
        "ranking": _by_measure(rankings),
    }
    (folder / _TABLES).mkdir()
    for name, table in tables.items():
        table.to_csv(folder / _TABLES / f"{name}.csv", index=False)

    # Products repeat on another machine, but seconds are the measure that every method has.
    measure = max(["products", *matrices], key=lambda name: len(rankings[name]))
    ranks = rankings[measure]
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((files(__package__) / "README.md.jinja").read_text("utf-8"))
    text = template.render(
        version=__version__,
        suites=snapshot.results.runs["suite"].dropna().unique(),
        measure=measure,
        sentences=[f"    {s}" if is_command(s) else s for s in ranks.attrs["sentences"]],
        notes=[*ranks.attrs["notes"], *(f"{caution}." for caution in snapshot.cautions())],
        other_notes=_other_notes(rankings, measure),
        ranking=format_table(ranks[_SHOWN], "markdown"),
        methods=MethodsSection(study, question.only).written(matrices[measure]),
        own_methods=some(snapshot.study.methods_where(snapshot.runs["is_own"])) or "none",
        inputs=_input_names(folder, inputs),
        lacking=inputs.lacking,
        mebibytes=MAX_CARRIED_BYTES // 2**20,
        is_thin=snapshot.results.runs["thinned"].eq(True).any(),
        against=list(snapshot.study.outside),
        ranking_columns={n: COLUMN_MEANINGS[n] for n in tables["ranking"].columns[1:]},
        run_columns=columns_as_markdown(RUNS),
        own_measures=[n for n in tables["runs"] if not _is_explained(n)],
    )
    (folder / "README.md").write_text(f"{text}\n", "utf-8")


def _other_notes(rankings: dict[str, pd.DataFrame], shown: str) -> list[str]:
    """The notes that only the rankings by the other measures have."""
    return [
        f"By {measure}: {note}"
        for measure, ranks in rankings.items()
        for note in ranks.attrs["notes"]
        if note not in rankings[shown].attrs["notes"]
    ]


def _input_names(folder: Path, inputs: Inputs) -> dict[str, str]:
    """Name some of the files in each folder of inputs that has any."""
    found = {home: sorted((folder / home).rglob("*.*")) for home in sorted(inputs.folders.values())}
    return {home: some(f"`{p.name}`" for p in paths) for home, paths in found.items() if paths}


def _is_explained(column: str) -> bool:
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


def _work(matrix: WorkMatrix) -> pd.DataFrame:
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
