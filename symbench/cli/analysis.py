"""The commands that read a store. Each is a thin layer over a function of the package."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import symbench as sb
from symbench.cli.arguments import OnlyFlag, parse_legend_names, parse_selection, split_names
from symbench.cli.output import Format, say, show, show_notes
from symbench.errors import InputError, choose
from symbench.results.analysis.defaults import SLOWDOWN, TOLERANCE

Directory = Annotated[Path, Argument(help="A store.")]
Problem = Annotated[str | None, Option(help="Only this kind of problem.")]
Measure = Annotated[str, Option(help="seconds, products, evaluations or iterations.")]
Tolerance = Annotated[float, Option(help="The share of the first cost gap that may remain.")]
Tuned = Annotated[
    bool,
    Option(
        "--tuned",
        help="One tuned method in place of each method's swept settings. The setting is chosen on "
        "half of the seeds and judged on the other half, in turn.",
    ),
]
TunedBy = Annotated[
    str | None,
    Option(metavar="MEASURE", help="As --tuned, with the measure that chooses the settings."),
]


def table(
    directory: Directory,
    measure: Annotated[
        list[str] | None, Option("--measure", "-m", help="A column, for its median and quartiles.")
    ] = None,
    problem: Problem = None,
    wide: Annotated[bool, Option("--wide", help="A column per method, for one measure.")] = False,
    paper: Annotated[
        str | None,
        Option(help="eigenvalues, step-cost, wave, sine-gordon, schroedinger, vlasov or deim."),
    ] = None,
    only: OnlyFlag = None,
    tuned: Tuned = False,
    tuned_by: TunedBy = None,
    style: Format = "text",
) -> None:
    """Print medians by instance and method, or one of the paper's tables."""
    chosen = parse_selection(only)
    if paper is None:
        measures = [name for word in measure or [] for name in word.split(",")]
        frame = sb.table(
            directory, measures, problem=problem, wide=wide, only=chosen, tuned=tuned_by or tuned
        )
        return show(frame, style)
    if measure or problem or wide or tuned or tuned_by:
        raise InputError(
            "--paper has its own layout, and takes no --measure, --problem, --wide or --tuned"
        )
    return show(sb.paper_table(directory, paper, only=chosen), style)


def rank(
    directory: Directory,
    measure: Measure = "seconds",
    tolerance: Tolerance = TOLERANCE,
    absolute: Annotated[bool, Option("--absolute", help="The tolerance is a cost error.")] = False,
    problem: Problem = None,
    only: OnlyFlag = None,
    tuned: Tuned = False,
    style: Format = "text",
) -> None:
    """Rank the methods by their work to reach a ladder of targets, down to the tolerance."""
    from symbench.results.analysis.sentences import explanation, headline

    work = sb.to_target(
        directory,
        tolerance,
        absolute=absolute,
        problem=problem,
        ladder=True,
        only=parse_selection(only),
    )
    ranks = sb.ranking(work, measure, tuned=tuned)
    show(ranks, style)
    measure = measure.strip().lower()
    say(headline(ranks, measure))
    for sentence in explanation(ranks, measure):
        say(sentence)


def effects(
    directory: Directory,
    measure: Measure = "seconds",
    tolerance: Tolerance = TOLERANCE,
    problem: Problem = None,
    only: OnlyFlag = None,
    tuned: Tuned = False,
    style: Format = "text",
) -> None:
    """Show what each metric, retraction, solver and swept option does to the work."""
    from symbench.results.analysis.sentences import findings

    chosen = parse_selection(only)
    work = sb.to_target(directory, tolerance, problem=problem, ladder=True, only=chosen)
    table = sb.effects(work, measure, tuned=tuned)
    show(table, style)
    for sentence in findings(table, measure.strip().lower()):
        say(sentence)


def figure(
    directory: Directory,
    name: Annotated[
        str,
        Argument(
            help="convergence, reduction-time, reduction-k, time-split, scaling, "
            "performance-profile, data-profile, runtime-distribution, sweep or versus."
        ),
    ] = "convergence",
    out: Annotated[Path | None, Option(help="A .pdf, .svg or .png. [default: NAME.pdf]")] = None,
    problem: Problem = None,
    instance: Annotated[str | None, Option(help="Its label, as in the tables.")] = None,
    x: Annotated[
        str | None, Option("--measure", "--x", help="iterations, evaluations, products or seconds.")
    ] = None,
    tolerance: Tolerance = TOLERANCE,
    only: OnlyFlag = None,
    tuned: Tuned = False,
    tuned_by: TunedBy = None,
    option: Annotated[str | None, Option(help="For sweep: the one option to show.")] = None,
    pair: Annotated[
        str | None, Option(metavar="A,B", help="For versus: draw the work of A over that of B.")
    ] = None,
    width: Annotated[float | None, Option(help="In inches, such as 3.4 for a column.")] = None,
    title: Annotated[bool, Option(help="Without it, the notes are printed instead.")] = True,
    legend_names: Annotated[
        list[str] | None,
        Option("--name", metavar="METHOD=NAME", help="A method's name in the legend."),
    ] = None,
) -> None:
    """Draw a figure."""
    from symbench.results.store.files import replacing

    out = out or Path(f"{name}.pdf")
    kind = choose("figure format", out.suffix[1:], ["pdf", "svg", "png"])
    drawn = sb.figure(
        directory,
        name,
        problem=problem,
        instance=instance,
        x=x,
        tolerance=tolerance,
        only=parse_selection(only),
        tuned=tuned_by or tuned,
        option=option,
        pair=split_names(pair) if pair else None,
        width=width,
        title=title,
        names=parse_legend_names(legend_names or []),
    )
    with replacing(out) as file:
        drawn.savefig(file, format=kind, dpi=300 if width else 150)
    for note in () if title else getattr(drawn, "notes", ()):
        say(note)
    print(out)


def report(
    directory: Directory,
    out: Annotated[Path | None, Option(help="[default: DIRECTORY/report.html]")] = None,
    tolerance: Tolerance = TOLERANCE,
    only: OnlyFlag = None,
) -> None:
    """Write the interactive report, as one HTML file that works offline."""
    print(sb.write_report(directory, out, tolerance=tolerance, only=parse_selection(only)))


def serve(
    directory: Directory,
    port: Annotated[int, Option(min=0, max=65535, help="On 127.0.0.1. 0 is any free one.")] = 0,
    tolerance: Tolerance = TOLERANCE,
    only: OnlyFlag = None,
) -> None:
    """Serve the report, and follow the store as runs arrive."""
    from symbench.report import server

    def ready(address: str) -> None:
        print(address, flush=True)
        say("Open this address in a browser. Ctrl-C stops the server.")

    server.serve(directory, port, tolerance, parse_selection(only), ready)


def compare(
    old: Directory,
    new: Directory,
    threshold: Annotated[float, Option(help="The smallest slowdown that counts.")] = SLOWDOWN,
    all_: Annotated[bool, Option("--all", help="Also show what did not change.")] = False,
    only: OnlyFlag = None,
    style: Format = "text",
) -> None:
    """Compare two stores. Exits with 1 on a regression."""
    changes = sb.compare(old, new, threshold=threshold, only=parse_selection(only))
    shown = changes if all_ else changes[changes["verdict"] != "no clear change"]
    if len(shown) or style != "text":
        show(shown, style)
    else:
        show_notes(changes)
    regressions = (changes["verdict"] == "regression").sum()
    say(f"{regressions} regressions in {len(changes)} comparisons")
    if regressions:
        raise Exit(1)


def verify(directory: Directory, only: OnlyFlag = None, style: Format = "text") -> None:
    """Check the paper's claims against a store. Exits with 1 if one does not hold."""
    claims = sb.verify(directory, only=parse_selection(only))
    if style == "text":
        show_notes(claims)
    else:
        show(claims, style)
    for row in claims.itertuples() if style == "text" else []:
        for first, text in ((f"{row.verdict:<15}", row.claim), (" " * 17, row.evidence)):
            print(
                textwrap.fill(text, 100, initial_indent=first, subsequent_indent=" " * len(first))
            )
    counts = claims["verdict"].value_counts()
    say(", ".join(f"{verdict}: {count}" for verdict, count in counts.items()))
    if "does not hold" in counts:
        raise Exit(1)


COMMANDS = (table, rank, effects, figure, report, serve, compare, verify)
