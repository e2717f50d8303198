"""The commands that run a user's code, or make and manage stores."""

import math
import os
import shlex
import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import MISSING
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import symbench as sb
from symbench.cli.arguments import (
    OnlyFlag,
    Overrides,
    Plugins,
    parse_cluster_options,
    parse_overrides,
    parse_selection,
    parse_sizes,
    split_names,
)
from symbench.cli.output import Format, print_wrapped, say, show, terminal_width
from symbench.errors import InputError, choose

if TYPE_CHECKING:
    from symbench.harness.suite.commands import Invocation
    from symbench.harness.suite.plan import Plan

_PRINTED_ROWS = 200


def run(
    suite: Annotated[
        str, Argument(help="A built-in suite's name, a TOML file, or a store to resume.")
    ],
    out: Annotated[Path | None, Option(help="The store. [default: results/NAME]")] = None,
    workers: Annotated[
        int | None, Option(help="Local workers. [default: one per physical core]")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option("--scheduler", "--scheduler-file", help="A Dask scheduler's address or file."),
    ] = None,
    cluster: Annotated[
        str | None, Option(help="Start batch jobs: slurm, pbs, sge, lsf or htcondor.")
    ] = None,
    jobs: Annotated[int | None, Option(help="The most jobs at a time. [default: 1]")] = None,
    cluster_option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="An argument for dask-jobqueue: walltime=02:00:00."),
    ] = None,
    only: OnlyFlag = None,
    set_: Overrides = None,
    plugin: Plugins = None,
    label: Annotated[
        str | None, Option(help="Keep these runs beside those of other labels.")
    ] = None,
    table: Annotated[bool, Option(help="End with a table of the runs.")] = True,
    in_background: Annotated[
        bool, Option("--detach", help="Return once it is under way, and go on in the background.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the plan and stop.")] = False,
    accept_stale: Annotated[
        bool, Option("--accept-stale", help="Keep results made by other code.")
    ] = False,
    wait: Annotated[float, Option(help="Seconds to do without any worker.")] = 20.0,
    tls_ca_file: Annotated[Path | None, Option(help="The certificate authority.")] = None,
    tls_cert: Annotated[Path | None, Option(help="The client's certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its key, if that is a separate file.")] = None,
) -> None:
    """Run a suite, or what is missing of it, and print a table."""
    from symbench.cli.resuming import is_store, plans_to_resume
    from symbench.harness.cluster.connect import ClusterChoice
    from symbench.harness.cluster.detach import detach
    from symbench.harness.cluster.pending import find_pending, summary
    from symbench.harness.cluster.progress import Reporter
    from symbench.harness.cluster.run import RESUME_ADVICE, carry_out, store_path
    from symbench.harness.jobs.options import queue_for
    from symbench.harness.suite.commands import Invocation

    queue = queue_for(cluster, jobs, parse_cluster_options(cluster_option or []))
    target = ClusterChoice(None, scheduler, workers, (tls_ca_file, tls_cert, tls_key), wait, queue)
    asked = Invocation(
        suite, parse_selection(only), parse_overrides(set_ or []), label, list(plugin or [])
    )
    resumes = is_store(suite)
    if resumes and out:
        raise InputError(f"{suite} is a store, and its runs go into itself. Leave out --out.")
    reporter = detach() if in_background and not dry_run else Reporter(True)
    if isinstance(reporter, int):
        raise Exit(reporter)

    directory, run_ids = Path(suite), set[str]()
    with closing(plans_to_resume(asked) if resumes else _plan_of(asked)) as plans:
        for plan in plans:
            directory = directory if resumes else store_path(plan, out)
            run_ids.update(run.id for run in plan.runs())
            if dry_run:
                if target.local:
                    target.local_workers(plan)
                _show_plan(plan)
                say(summary(plan, find_pending(plan, directory, accept_stale), accept_stale))
                continue
            try:
                carry_out(plan, directory, target, accept_stale, reporter)
            except KeyboardInterrupt as interruption:
                cause = f" It {interruption}." if str(interruption) else ""
                say(f"Interrupted.{cause} {RESUME_ADVICE}")
                raise Exit(130) from None
    if not run_ids:
        say(f"Every run that was planned in {directory} is done.")
    elif not dry_run:
        _show_outcome(run_ids, directory, table)


def _plan_of(asked: "Invocation") -> "Generator[Plan, None, None]":
    from symbench.harness.suite.plan import planned

    with planned(asked.suite, asked.only, asked.overrides, asked.label, asked.plugins) as plan:
        yield plan


def _show_plan(plan: "Plan") -> None:
    import pandas as pd
    from dask.utils import format_bytes

    from symbench.harness.suite.plan import count_runs

    rows = [
        {
            "instance": case.label,
            "runs": count_runs(case),
            "seeds": sum(1 for _ in case.seeds()),
            "memory": format_bytes(case.problem.memory()),
            "schemes": " ".join({m.scheme: 0 for _, methods in case.grids for m in methods}),
            "solvers": " ".join({m.solver: 0 for _, methods in case.grids for m in methods}),
        }
        for case in plan.cases
    ]
    show(pd.DataFrame(rows))


def _show_outcome(run_ids: set[str], directory: Path, with_table: bool) -> None:
    from symbench.report.brief import MOST_NOTES
    from symbench.results.analysis.analysis import Analysis
    from symbench.results.analysis.notes import most_important
    from symbench.results.analysis.question import Question
    from symbench.results.analysis.remarks import remarks
    from symbench.results.analysis.tables import overview
    from symbench.results.store.namesakes import stored_id

    study = Analysis(directory, Question()).study
    study = study.where(study.runs["run_id"].map(stored_id).isin(run_ids))
    runs, notes = study.runs, remarks(study.runs)
    if with_table:
        table = overview(study)
        notes += table.attrs.pop("notes")
        show(table.head(_PRINTED_ROWS))
        if len(table) > _PRINTED_ROWS:
            say(f"{len(table) - _PRINTED_ROWS:,} more rows: symbench table {directory}")
    shown = most_important(notes, MOST_NOTES) if terminal_width(sys.stderr) else notes
    for note in shown:
        say(note)
    if len(shown) < len(notes):
        say(f"The column error, and symbench table {directory}, say more.")
    failed = runs[runs["has_failed"]]
    stored = f"{len(runs):,} runs are in {directory}"
    if len(failed):
        say(f"{stored}; {len(failed):,} failed")
        if failed["traceback"].notna().any():
            say("The column traceback has more, and 'symbench debug' does one run under pdb.")
        raise Exit(1)
    say(stored)


def list_() -> None:
    """List the built-in suites, problem kinds, schemes and solvers."""
    from symbench.harness.suite.file import built_in_suites, read_suite
    from symbench.problems.base import PROBLEMS, defaults
    from symbench.solvers.methods import METHODS
    from symbench.solvers.schemes import AUTO, all_schemes
    from symbench.solvers.search import SOLVERS

    print("Suites")
    for name, path in built_in_suites().items():
        print_wrapped(f"  {name:<21}", read_suite(path).description)
    print("\nProblem kinds")
    for kind in PROBLEMS:
        values = defaults(kind.component).items()
        words = [
            name if v is MISSING else f"[{name}]" if v is None else f"{name}={v}"
            for name, v in values
        ]
        print_wrapped(f"  {kind.name:<20} ", kind.summary)
        print_wrapped(" " * 23, " ".join(words))
    print("\nSchemes")
    print_wrapped("  ", " ".join([*(scheme.name for scheme in all_schemes()), AUTO]))
    print("\nDirect methods, named among the schemes")
    print_wrapped(
        "  ", " ".join({n: 0 for kind in PROBLEMS for n in kind.component.direct_methods})
    )
    for heading, entries in (("Black-box methods, named there too", METHODS), ("Solvers", SOLVERS)):
        print(f"\n{heading}")
        for entry in entries:
            options = " ".join(f"{name}={value}" for name, value in entry.options.items())
            print_wrapped(f"  {entry.name:<14} ", f"{entry.summary} {options}".strip())


def merge(
    stores: Annotated[list[Path], Argument(help="The stores to copy from.")],
    out: Annotated[Path, Option(help="The store to add to, new or not.")],
) -> None:
    """Join stores, without duplicates."""
    from symbench.results.store.reading import current_runs

    say(f"{len(current_runs(sb.merge(stores, out))):,} runs are in {out}")


def new(
    directory: Annotated[Path, Argument(help="Where to write.")] = Path("my-study"),
    matlab: Annotated[bool, Option("--matlab", help="Write the plug-in as a .m file.")] = False,
    package: Annotated[
        bool, Option("--package", help="Write the plug-in as a package to install.")
    ] = False,
) -> None:
    """Write a working suite and plug-in to start from."""
    from symbench.harness.plugins.scaffold import scaffold

    suite, plugin, *others = scaffold(directory, matlab, package)
    print(suite, plugin, *others, sep="\n")
    if package:
        install = f"pip install -e {shlex.quote(os.path.join(directory, ''))}"
        say(f"Next: {install}, then symbench check {suite} and symbench run {suite}")
    else:
        say(f"Next: symbench check {plugin}, then symbench run {suite}")


def check(
    plugin: Annotated[
        str | None, Argument(help="A .py or .m file, or a suite. [default: installed plug-ins]")
    ] = None,
) -> None:
    """Test a plug-in numerically. This runs its code."""
    table = sb.check(plugin)
    for component, rows in table.groupby("component", sort=False):
        print(component)
        for row in rows.itertuples():
            detail = ""
            if row.detail and math.isfinite(row.defect):
                detail = f": off by {row.defect:.1e} (allowed: {row.limit:.0e}) {row.detail}"
            elif row.detail:
                detail = f": {row.detail}"
            print(f"  {row.result.replace('wrong', 'WRONG'):<8}{row.check}{detail}")
            print(indent(row.traceback, " " * 10), end="")
    if wrong := (table["result"] == "wrong").sum():
        say(f"{wrong} of {len(table)} checks failed")
        raise Exit(1)


def retractions(
    plugin: Annotated[
        list[str] | None, Option(metavar="FILE", help="A .py file that registers retractions.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Only these, such as mine,cayley.")
    ] = None,
    n: Annotated[
        list[str] | None, Option("--n", metavar="SIZES", help="Time at these n: 100,1000.")
    ] = None,
    k: Annotated[
        list[str] | None, Option("--k", metavar="SIZES", help="Time at these k: 5,50.")
    ] = None,
    out: Annotated[Path, Option(help="The folder for the measurements and the figure.")] = Path(
        "results/retractions"
    ),
    style: Format = "text",
) -> None:
    """Measure retractions alone: their time, feasibility, drift, order and inverse."""
    from symbench.harness.plugins.loading import loaded
    from symbench.report.retractions import FIGURE, MEASUREMENTS
    from symbench.report.text import STYLES

    style = choose("table format", style, STYLES)
    names = [name for word in only for name in split_names(word)] if only else None
    rows, columns = parse_sizes("--n", n), parse_sizes("--k", k)
    with loaded(map(Path, plugin or [])):
        show(sb.measure_retractions(names, n=rows, k=columns, out=out), style)
    say(f"The figure is {out / FIGURE}, and every measurement is in {out / MEASUREMENTS}.")


COMMANDS = (run, list_, merge, new, check, retractions)
