"""Add a release's runs to the reference: ``python -m benchmarks.reference STORE``.

``make reference`` makes that store. Its runs have the release's number as their label. People cite
the rows of earlier releases, so their files stay as they are.
"""

import shutil
import sys
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import symbench as sb
from symbench.report.pack.copying import copy_store
from symbench.report.pack.writing import write_archive
from symbench.results.store.files import with_column, write_table
from symbench.results.store.frames import as_table
from symbench.results.store.packs import REFERENCE_FILE, STORE, write_manifest
from symbench.results.store.plans import add_plans
from symbench.results.store.reading import plans_of, rows_of
from symbench.results.store.record import NOT_APPLICABLE
from symbench.results.store.schema import PLAN
from symbench.results.store.writer import StoreWriter

MOST_BYTES = 4_000_000
RELEASE = ".".join(sb.__version__.split(".")[:2])
_DATASETS = ("history", "runs")
"""Only problems with known minima may gain runs, since on others a new best cost moves the targets.
Those have no checkpoints or curves."""
_DIGITS = {"seconds": 9, "gradient_norm": 6, "feasibility": 2, "raw_feasibility": 2}
"""The binary digits that a history keeps of these columns. Times repeat to 1% at best, and the
others are only compared with thresholds. Costs and counts keep all theirs."""


def main(store: str) -> None:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SymbenchWarning)  # It holds no code, by design.
        folder, new = Path(name), sb.load(store)
        if set(new.runs["label"]) != {RELEASE}:
            sys.exit(f"Every run must have the label {RELEASE}.")
        records = new.runs.loc[new.runs["status"] != NOT_APPLICABLE, "record_id"]
        whole = sb.load(_copy_runs(new, records, folder / "whole"))
        copy_store(whole, folder / "thin", thin=True)
        shutil.unpack_archive(REFERENCE_FILE, folder / "grown")
        _add_small(sb.load(folder / "thin"), folder / "grown" / STORE)
        write_manifest(folder / "grown")
        write_archive(folder / "grown", made := folder / "reference.zip")
        _require_same_rankings(whole, sb.load(made))
        if (size := made.stat().st_size) > MOST_BYTES:
            sys.exit(f"The reference would have {size:,} bytes, and may have {MOST_BYTES:,}.")
        shutil.copyfile(made, REFERENCE_FILE)
        print(f"{REFERENCE_FILE} has gained {len(whole.runs):,} runs, and has {size:,} bytes.")


def _copy_runs(results: sb.Results, records: Collection[str], out: Path) -> Path:
    """Make a store of some runs. It has no recipes, so no plug-in's code."""
    writer, records = StoreWriter(out), set(records)
    for dataset in _DATASETS:
        for table in results.tables(dataset):
            writer.add_table(dataset, rows_of(table, records))
    writer.flush()
    plans = plans_of(results).assign(recipe=None, plugins=None, file_hashes=None)
    add_plans(out, plans[plans["run_id"].isin(sb.load(out).runs["run_id"])])
    return out


def _add_small(thin: sb.Results, out: Path) -> None:
    """Add one file to each dataset of a store, with no more digits than it needs."""
    name = f"release-{RELEASE.replace('.', '-')}.parquet"
    StoreWriter(out)
    write_table(as_table(plans_of(thin), PLAN), out / "plans" / name)
    for dataset in _DATASETS:
        table = pa.concat_tables(thin.tables(dataset))
        if dataset == "history":
            columns = {key: _rounded(table[key], digits) for key, digits in _DIGITS.items()}
            for key, column in (columns | {"step": pa.nulls(len(table), pa.float64())}).items():
                table = with_column(table, key, column)
        write_table(table, out / dataset / name)


def _rounded(column: pa.ChunkedArray, digits: int) -> pa.Array:
    fraction, exponent = np.frexp(column.to_numpy())
    values = np.ldexp(np.trunc(np.ldexp(fraction, digits)), exponent - digits)
    return pa.array(values, mask=column.is_null().to_numpy())


def _require_same_rankings(whole: sb.Results, small: sb.Results) -> None:
    for suite in whole.runs["suite"].unique():
        for tolerance in (1e-3, 1e-6, 1e-12):
            found, expected = (
                sb.ranking(
                    results,
                    "products",
                    only={"suite": suite, "label": RELEASE},
                    tolerance=tolerance,
                )
                for results in (small, whole)
            )
            pd.testing.assert_frame_equal(found, expected, check_exact=True)


if __name__ == "__main__":
    main(sys.argv[1])
