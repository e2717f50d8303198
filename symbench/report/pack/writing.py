"""``symbench pack``: gather a study in a folder, and zip that."""

import os
import shutil
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from symbench.errors import InputError, StoreError, SymbenchWarning
from symbench.report.pack.copying import copy_rows, copy_store
from symbench.report.pack.privacy import Anonymiser
from symbench.report.pack.tables import write_tables
from symbench.report.page.offline import write_page
from symbench.report.page.snapshot import Snapshot
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.question import Question
from symbench.results.store.files import replacing, writing
from symbench.results.store.frames import group_numbers
from symbench.results.store.packs import (
    STORE,
    least_pack_bytes,
    locate,
    require_no_input,
    unpacked_for_now,
)
from symbench.results.store.plans import add_plans
from symbench.results.store.reading import Results, Store, as_results, place_of, written


def pack(
    store: Store, out: str | os.PathLike[str] | None = None, *, thin: bool = False, **question: Any
) -> Path:
    """Write a study as one ZIP file, which every function that reads a store also reads.

    It holds the store, its suites, plug-ins and data files, tables in CSV, the report and a README.
    Users' and hosts' names and absolute paths are taken out. A warning names any file that still
    has one, and whatever the pack lacks for its runs to be repeated.

    Parameters
    ----------
    store
        A store's path, or loaded results.
    out
        The file to write. By default it is NAME.zip in the working folder.
    thin
        Whether to keep only the rows of the histories that rankings need. The ratios stay the same
        at every tolerance that is a power of ten.
    **question
        The keywords of the question that the tables and the report answer, such as
        ``against="reference"``. Whatever they select, the pack's store has all of yours and no
        other.

    Returns
    -------
    pathlib.Path
        The path of the file.

    Raises
    ------
    InputError
        If the store is unusable or has no runs, the question does not suit it, or ``out`` is
        one of the inputs.
    StoreError
        If the file cannot be written, or would not give the store's runs and rankings.

    Examples
    --------
    >>> sb.pack("results/demo", "demo.zip", thin=True, only={"problem": "mean"}).name
    'demo.zip'
    >>> len(sb.load("demo.zip").runs) == len(sb.load("results/demo").runs)
    True
    """
    results, asked = as_results(store), Question.of(**question)
    place = place_of(results)
    path = Path(f"{place.name}.zip" if out is None else out)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file for the pack.")
    require_no_input(path, [place.given, *asked.against])
    if Analysis(results, asked).study.runs.empty:
        raise InputError(f"{place.given} has no runs to pack")

    with tempfile.TemporaryDirectory(prefix="symbench-") as name, writing(path):
        folder, draft = Path(name, "pack"), Path(name, path.name + ".draft")
        inputs = copy_store(results, folder, thin, asked.against)
        against = [_anonymous(other, Path(name, str(n))) for n, other in enumerate(asked.against)]
        # From the copy, so that they say just what a reader of the pack will find.
        snapshot = Snapshot(folder, replace(asked, against=tuple(against)))
        write_tables(snapshot.analysis, folder, inputs, snapshot.cautions())
        write_page(snapshot, folder / "report.html")
        write_archive(folder, draft)
        _require_same_answers(results, draft)
        for message in Anonymiser(written(results).runs).leaks(folder):
            warnings.warn(message, SymbenchWarning, stacklevel=2)
        with draft.open("rb") as source, replacing(path) as target:
            shutil.copyfileobj(source, target)
    return path


def _anonymous(outside: str, scratch: Path) -> str:
    """A store's rows enter the tables too, so it is replaced by a clean copy of its name."""
    if (place := locate(outside)).is_pack:
        return outside
    results = Results(outside)
    copy_rows(results, scratch / place.name)
    add_plans(scratch / place.name, written(results).plans)
    return str(scratch / place.name)


def write_archive(folder: Path, path: Path) -> None:
    """Zip a pack's folder.

    Readers refuse a pack that expands too much, as a ZIP bomb would. So the store's largest files
    stay uncompressed, until the pack has the least size that readers accept.
    """
    sizes = {member: member.stat().st_size for member in folder.rglob("*") if member.is_file()}
    in_store = [member for member in sizes if member.is_relative_to(folder / STORE)]
    bytes_still_needed = least_pack_bytes(sum(sizes[member] for member in in_store))
    uncompressed = set()
    for member in sorted(in_store, key=sizes.__getitem__, reverse=True):
        if bytes_still_needed > 0:
            uncompressed.add(member)
            bytes_still_needed -= sizes[member]
    with zipfile.ZipFile(path, "w") as archive:
        for member in sorted(sizes):
            method = zipfile.ZIP_STORED if member in uncompressed else zipfile.ZIP_DEFLATED
            archive.write(member, member.relative_to(folder), method)


def _require_same_answers(results: Results, packed: Path) -> None:
    """Read a pack back, and raise StoreError unless it has its store's runs and rankings."""
    try:
        with unpacked_for_now(packed) as folder:
            found = _answers(Results(folder))
    except InputError as error:
        raise StoreError(f"no pack was written, since it could not be read back: {error}") from None
    for what, expected in _answers(results).items():
        if not expected.equals(found[what]):
            raise StoreError(
                f"no pack was written, since it would not have had the {what} of its store. The "
                "store is unchanged. This is a fault in symbench, so please report it."
            )


def _answers(results: Results) -> dict[str, pd.DataFrame]:
    """Which runs there are, and what each ranking charges for them. No name enters these."""
    analysis = Analysis(results, Question(), warn=False)
    analysis.read_ahead([analysis.question.tolerance])
    runs = analysis.study.runs.sort_values("record_id")
    numbers = {name: group_numbers(runs[[name]]) for name in ("instance", "method")}
    answers = {"runs": pd.DataFrame(numbers, runs["record_id"].to_numpy())}
    for measure in analysis.measures:
        matrix = analysis.matrix(measure)
        first_records = runs.groupby("method")["record_id"].first()[matrix.methods]
        # Each method's charges are sorted, since the problems are in the order of their names.
        charges = matrix.charged.reshape(-1, len(matrix.methods) or 1)[:, : len(matrix.methods)]
        table = pd.DataFrame(np.sort(charges, axis=0), columns=first_records.to_numpy())
        answers[f"ranking by {measure}"] = table.sort_index(axis=1)
    return answers
