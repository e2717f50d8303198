"""Make the reference results that ship in the wheel: ``python -m benchmarks.reference STORE...``.

``make reference`` runs our methods first. The peers, whose code is not ours to ship, keep their
present rows unless one of the stores has runs of theirs.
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
from symbench.results.store.packs import REFERENCE_FILE, STORE, write_manifest
from symbench.results.store.plans import add_plans
from symbench.results.store.reading import plans_of, rows_of
from symbench.results.store.record import NOT_APPLICABLE
from symbench.results.store.writer import StoreWriter

MOST_BYTES = 4_000_000
_DATASETS = ("history", "checkpoints", "runs")
"""The curves of the reduced models would double the size, and no ranking reads them."""
_DIGITS = {"seconds": 9, "gradient_norm": 6, "feasibility": 2, "raw_feasibility": 2}
"""The binary digits that a history keeps of these columns. Times repeat to 1% at best, and the
others are only compared with thresholds. Costs and counts keep all theirs."""


def main(stores: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SymbenchWarning)  # The peers' code is missing by design.
        folder = Path(name)
        whole = _joined(stores, folder / "whole")
        copy_store(whole, folder / "thin", thin=True)
        _write_small(sb.load(folder / "thin"), folder / "small" / STORE)
        write_manifest(folder / "small")
        write_archive(folder / "small", made := folder / "reference.zip")
        _require_same_rankings(whole, sb.load(made))
        if (size := made.stat().st_size) > MOST_BYTES:
            sys.exit(f"The reference would have {size:,} bytes, and may have {MOST_BYTES:,}.")
        shutil.copyfile(made, REFERENCE_FILE)
        print(f"{REFERENCE_FILE} has {len(whole.runs):,} runs in {size:,} bytes.")


def _joined(stores: list[str], out: Path) -> sb.Results:
    """The current runs of the stores, with the present reference's runs of other peers."""
    new = sb.merge(stores, out.with_name("new"))
    runs = new.runs[new.runs["status"] != NOT_APPLICABLE]
    parts = [_copy_runs(new, runs["record_id"], out.with_name("ours"))]
    if REFERENCE_FILE.exists():
        old = sb.load(REFERENCE_FILE)
        peers = old.runs[old.runs["interpreter"].notna() & ~old.runs["scheme"].isin(runs["scheme"])]
        parts.append(_copy_runs(old, peers["record_id"], out.with_name("peers")))
    return sb.merge(parts, out)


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


def _write_small(thin: sb.Results, out: Path) -> None:
    """Copy a store with one file for each dataset, and with no more digits than it needs."""
    StoreWriter(out)
    shutil.copytree(thin.directory / "plans", out / "plans")
    for dataset in _DATASETS:
        table = pa.concat_tables(thin.tables(dataset))
        if dataset == "history":
            columns = {name: _rounded(table[name], digits) for name, digits in _DIGITS.items()}
            for name, column in (columns | {"step": pa.nulls(len(table), pa.float64())}).items():
                table = with_column(table, name, column)
        write_table(table, out / dataset / "part.parquet")


def _rounded(column: pa.ChunkedArray, digits: int) -> pa.Array:
    fraction, exponent = np.frexp(column.to_numpy())
    values = np.ldexp(np.trunc(np.ldexp(fraction, digits)), exponent - digits)
    return pa.array(values, mask=column.is_null().to_numpy())


def _require_same_rankings(whole: sb.Results, small: sb.Results) -> None:
    for suite in whole.runs["suite"].unique():
        for tolerance in (1e-3, 1e-6, 1e-12):
            found, expected = (
                sb.ranking(results, "products", only={"suite": suite}, tolerance=tolerance)
                for results in (small, whole)
            )
            pd.testing.assert_frame_equal(found, expected, check_exact=True)


if __name__ == "__main__":
    main(sys.argv[1:])
