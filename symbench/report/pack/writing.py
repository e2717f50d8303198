"""``symbench pack``: gather a study in a folder, and zip that."""

import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from symbench.errors import InputError
from symbench.report.pack.copying import copy_store
from symbench.report.pack.tables import write_tables
from symbench.report.page.offline import write_page
from symbench.report.page.snapshot import Snapshot
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.question import Question
from symbench.results.store.files import replacing, writing
from symbench.results.store.reading import Store, as_results, place_of


def pack(
    store: Store, out: str | os.PathLike[str] | None = None, *, thin: bool = False, **question: Any
) -> Path:
    """Write a study as one ZIP file, which every function that reads a store also reads.

    It holds the store, its suites, plug-ins and data files, tables in CSV, the report and a README.
    Users' and hosts' names and absolute paths are taken out. A warning names any file that has one
    in its own text, and whatever the pack lacks for its runs to be repeated.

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
        If the store is unusable or has no runs, or the question does not suit it.
    StoreError
        If the file cannot be written.

    Examples
    --------
    >>> sb.pack("results/demo", "demo.zip", thin=True, only={"problem": "mean"}).name
    'demo.zip'
    >>> len(sb.load("demo.zip").runs) == len(sb.load("results/demo").runs)
    True
    """
    results, asked = as_results(store), Question.of(**question)
    place = place_of(results)
    path = Path(
        f"{place.given.stem if place.is_reference else place.name}.zip" if out is None else out
    )
    if path.is_dir() or path.resolve() == place.given.resolve():
        raise InputError(f"{path} is a folder, or the pack that is being read. Name another file.")
    if Analysis(results, asked).study.runs.empty:
        raise InputError(f"{place.given} has no runs to pack")
    with tempfile.TemporaryDirectory(prefix="symbench-") as name, writing(path):
        folder = Path(name)
        inputs = copy_store(results, folder, thin, asked.against)
        # From the copy, so that they say just what a reader of the pack will find.
        snapshot = Snapshot(folder, asked)
        write_tables(snapshot.analysis, folder, inputs, snapshot.cautions())
        write_page(snapshot, folder / "report.html")
        write_archive(folder, path)
    return path


def write_archive(folder: Path, path: Path) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(member, member.relative_to(folder))
