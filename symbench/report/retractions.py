"""``symbench retractions``: measure retractions alone, and write the measurements and a figure."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import track

from symbench.errors import InputError
from symbench.harness.retractions.measuring import measure, sizes_to_time
from symbench.harness.retractions.summary import summarise
from symbench.manifold.retractions import RETRACTIONS
from symbench.report.retractions_figure import draw_retractions
from symbench.results.store.files import replacing, writing

MEASUREMENTS, FIGURE = "measurements.parquet", "retractions.pdf"


def measure_retractions(
    names: str | Iterable[str] | None = None,
    *,
    n: int | Iterable[int] | None = None,
    k: int | Iterable[int] | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure retractions alone: their time, feasibility, drift, order and inverse.

    They run in a separate process, on one BLAS thread, with their options at the defaults. One that
    raises, is very slow or runs out of memory is marked at that size, and the others go on.

    Parameters
    ----------
    names
        The retractions. By default, all that are registered.
    n, k
        The sizes to time: every pair with k ≤ n. By default n goes from 10 to 10,000 at k = 5, and
        k from 1 to 200 at n = 200. Accuracy is always measured at the same three small sizes.
    out
        A folder for ``measurements.parquet`` and the figure ``retractions.pdf``. By default
        nothing is written.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row per ``retraction``. ``time_ratio`` is its time over Cayley's, as a geometric mean over
        the sizes. ``feasibility`` is the worst ‖YᵀJY − J‖ after a step shorter than 1, and
        ``drift`` is that after 1,000 short steps. ``refused`` and ``off_manifold`` are the shares
        of all steps that raised, and that returned a point off the manifold. ``order`` is the
        slope of ‖R(X, tZ) − X − tZ‖ against t. ``inverse_error`` is the worst relative error of
        a round trip. ``attrs["notes"]`` says where a retraction failed.

    Raises
    ------
    InputError
        If a name is unknown, or a size is unusable.
    StoreError
        If the files cannot be written.

    Examples
    --------
    >>> summary = sb.measure_retractions("sr", n=[100, 1000], k=5, progress=False)
    >>> round(float(summary["order"][0]), 1)
    2.0
    """
    if names is None:
        names = [entry.name for entry in RETRACTIONS]
    entries = [RETRACTIONS[name] for name in ([names] if isinstance(names, str) else names)]
    chosen = list(dict.fromkeys(entry.name for entry in entries))
    if not chosen:
        raise InputError("name at least one retraction to measure")
    sizes = sizes_to_time(n, k)
    if out is not None:
        with writing(Path(out)):  # Now, so that a bad folder does not waste the measurements.
            Path(out).mkdir(parents=True, exist_ok=True)

    table = measure(chosen, sizes, _with_progress if progress else iter)
    if out is not None:
        with replacing(Path(out, MEASUREMENTS)) as file:
            table.to_parquet(file, index=False)
        with replacing(Path(out, FIGURE)) as file:
            draw_retractions(table, chosen).savefig(file, format="pdf")
    return summarise(table, chosen)


def _with_progress(parts: list[Any]) -> Iterator[Any]:
    """Show a bar on a terminal, and elsewhere a line for each quarter of the parts."""
    console = Console(stderr=True, force_jupyter=False, highlight=False)
    if console.is_terminal:
        # No thread may redraw the bar meanwhile, since there may be only one core.
        yield from track(parts, "Measuring", console=console, transient=True, auto_refresh=False)
        return
    for done, part in enumerate(parts):
        if done % max(len(parts) // 4, 1) == 0:
            console.print(f"Measuring: part {done + 1} of {len(parts)}")
        yield part
