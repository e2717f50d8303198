"""The commands that read stores or compare commits. Each is a thin layer over a function."""

from pathlib import Path
from typing import Annotated, Any
from zipfile import ZipFile

from typer import Argument, Context, Exit, Option

import symbench as sb
from symbench.cli.arguments import parse_legend_names, split_names, with_question
from symbench.cli.output import Explain, Format, print_wrapped, say, show, show_notes, show_verdict
from symbench.errors import InputError, choose, describe_error
from symbench.results.analysis.measures import MEASURES, SLOWDOWN
from symbench.results.analysis.question import ABOUT_RUNS, ABOUT_TARGETS, USUAL_MEASURE, Question
from symbench.wording import listed, some

_MEASURES_HELP = (
    f"The unit of work: {listed(MEASURES, 'or')}. Products are evaluations of the cost, plus any "
    "other arithmetic with the problem's matrices in the same unit."
)
Directory = Annotated[Path, Argument(help="A store, a pack, or the word reference.")]
Problem = Annotated[str | None, Option(help="Only this kind of problem.")]


def _chosen_or_usual(context: Context, measure: str) -> str:
    source = context.get_parameter_source("measure")
    return USUAL_MEASURE if source and source.name == "DEFAULT" else measure


Measure = Annotated[
    str,
    Option(
        help=f"{_MEASURES_HELP} [default: seconds, or products with --against]",
        show_default=False,
        callback=_chosen_or_usual,
        autocompletion=lambda: list(MEASURES),
    ),
]


@with_question(*ABOUT_RUNS, *ABOUT_TARGETS, "tuned")
def table(
    directory: Directory,
    measure: Annotated[
        list[str] | None, Option("--measure", "-m", help="A column, for its median and quartiles.")
    ] = None,
    problem: Problem = None,
    wide: Annotated[bool, Option("--wide", help="A column per method, for one measure.")] = False,
    compact: Annotated[
        bool, Option("--compact", help="A line of medians for each method, as in a paper.")
    ] = False,
    paper: Annotated[
        str | None,
        Option(help="eigenvalues, step-cost, wave, sine-gordon, schroedinger, vlasov or deim."),
    ] = None,
    style: Format = "text",
    **question: Any,
) -> None:
    """Print medians by instance and method, or one of the paper's tables."""
    if paper is None:
        measures = [name for word in measure or [] for name in word.split(",")]
        frame = sb.table(
            directory, measures, problem=problem, wide=wide, compact=compact, **question
        )
        return show(frame, style)
    if measure or problem or wide or compact:
        raise InputError(
            "--paper has its own layout, and takes no --measure, --problem, --wide or --compact"
        )
    Question.of(**question).refuse_all_but(["only"], "--paper")
    return show(sb.paper_table(directory, paper, only=question["only"]), style)


@with_question()
def rank(
    directory: Directory,
    measure: Measure = "seconds",
    problem: Problem = None,
    style: Format = "text",
    explain: Explain = False,
    **question: Any,
) -> None:
    """Rank the methods by the work that they need to bring the cost near its minimum."""
    show_verdict(sb.ranking(directory, measure, **_of_kind(problem, question)), style, explain)


@with_question(*ABOUT_RUNS, *ABOUT_TARGETS, "tuned", "over")
def effects(
    directory: Directory,
    measure: Measure = "seconds",
    problem: Problem = None,
    style: Format = "text",
    explain: Explain = False,
    **question: Any,
) -> None:
    """Show what each metric, retraction, solver and swept option does to the work."""
    show_verdict(sb.effects(directory, measure, **_of_kind(problem, question)), style, explain)


def _of_kind(problem: str | None, question: dict[str, Any]) -> dict[str, Any]:
    """Add --problem to the selection."""
    if problem is None:
        return question
    kinds = [str(kind).lower() for kind in question["only"].get("problem", [problem])]
    if problem.lower() not in kinds:
        raise InputError("the selection leaves no run")
    return question | {"only": question["only"] | {"problem": [problem]}}


@with_question(*ABOUT_RUNS, *ABOUT_TARGETS, "tuned", "over")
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
    x: Annotated[str | None, Option("--measure", "--x", help=_MEASURES_HELP)] = None,
    option: Annotated[
        str | None, Option(help="For sweep: the one option, or parameter of the problem, to show.")
    ] = None,
    pair: Annotated[
        str | None, Option(metavar="A,B", help="For versus: draw the work of A over that of B.")
    ] = None,
    width: Annotated[float | None, Option(help="In inches, such as 3.4 for a column.")] = None,
    title: Annotated[bool, Option(help="Without it, the notes are printed instead.")] = True,
    legend_names: Annotated[
        list[str] | None,
        Option("--name", metavar="METHOD=NAME", help="A method's name in the legend."),
    ] = None,
    **question: Any,
) -> None:
    """Draw a figure."""
    from symbench.results.store.files import replacing
    from symbench.results.store.packs import require_no_input

    out = out or Path(f"{name}.pdf")
    kind = choose("figure format", out.suffix[1:], ["pdf", "svg", "png"])
    require_no_input(out, [directory, *(question.get("against") or ())])
    drawn = sb.figure(
        directory,
        name,
        problem=problem,
        instance=instance,
        x=x,
        option=option,
        pair=split_names(pair) if pair else None,
        width=width,
        title=title,
        names=parse_legend_names(legend_names or []),
        **question,
    )
    with replacing(out) as file:
        drawn.savefig(file, format=kind, dpi=300 if width else 150)
    for note in () if title else getattr(drawn, "notes", ()):
        say(note)
    print(out)


@with_question()
def report(
    directory: Directory,
    out: Annotated[Path | None, Option(help="[default: DIRECTORY/report.html]")] = None,
    **question: Any,
) -> None:
    """Write the interactive report, as one HTML file that works offline."""
    print(sb.write_report(directory, out, **question))


@with_question()
def serve(
    directory: Directory,
    port: Annotated[int, Option(min=0, max=65535, help="On 127.0.0.1. 0 is any free one.")] = 0,
    **question: Any,
) -> None:
    """Serve the report, and follow the store as runs arrive."""
    from symbench.report import server

    def ready(address: str) -> None:
        print(address, flush=True)
        say("Open this address in a browser. Ctrl-C stops the server.")

    server.serve(directory, port, Question.of(**question), ready)


@with_question()
def pack(
    directory: Directory,
    out: Annotated[Path | None, Option(help="[default: NAME.zip]")] = None,
    thin: Annotated[
        bool, Option("--thin", help="Keep only the rows of the histories that rankings need.")
    ] = False,
    **question: Any,
) -> None:
    """Write a study as one file: its store, suites and plug-ins, plain tables and the report.

    All runs are packed. The flags of rank decide what the tables and the report show.
    """
    from symbench.report.pack.copying import INPUTS

    path = sb.pack(directory, out, thin=thin, **question)
    with ZipFile(path) as archive:
        inputs = [Path(name).name for name in archive.namelist() if name.startswith(INPUTS)]
    files = some(dict.fromkeys(inputs)) if inputs else "no file of yours"
    say(f"The pack has {path.stat().st_size / 1e6:.1f} MB, and holds the results with {files}.")
    print(path)


@with_question("only", *set(ABOUT_TARGETS) - {"by"})
def compare(
    old: Directory,
    new: Directory,
    threshold: Annotated[float, Option(help="The smallest slowdown that counts.")] = SLOWDOWN,
    all_: Annotated[bool, Option("--all", help="Also show what did not change.")] = False,
    style: Format = "text",
    **question: Any,
) -> None:
    """Compare two stores. Exits with 1 on a regression."""
    changes = sb.compare(old, new, threshold=threshold, **question)
    shown = changes if all_ else changes[changes["verdict"] != "no clear change"]
    if len(shown) or style != "text":
        show(shown, style)
    else:
        show_notes(changes)
    regressions = (changes["verdict"] == "regression").sum()
    say(f"{regressions} regressions in {len(changes)} comparisons")
    if regressions:
        raise Exit(1)


@with_question("only")
def verify(directory: Directory, style: Format = "text", **question: Any) -> None:
    """Check the paper's claims against a store. Exits with 1 if one does not hold."""
    claims = sb.verify(directory, **question)
    if style == "text":
        show_notes(claims)
    else:
        show(claims, style)
    for row in claims.itertuples() if style == "text" else []:
        print_wrapped(f"{row.verdict:<15}", row.claim)
        print_wrapped(" " * 17, row.evidence)
    counts = claims["verdict"].value_counts()
    say(", ".join(f"{verdict}: {count}" for verdict, count in counts.items()))
    if "does not hold" in counts:
        raise Exit(1)


def regressions(
    old: Annotated[str, Argument(help="The commit to compare with, such as main or HEAD~1.")],
    new: Annotated[str, Argument(help="The commit to judge, such as HEAD.")],
    counts_only: Annotated[bool, Option("--counts-only", help="Take no times.")] = False,
    style: Format = "text",
) -> None:
    """Compare two commits of the study in this folder, with asv.

    Exits with 1 on a regression, and with 2 if the commits cannot be compared.
    """
    from symbench.report.text import STYLES
    from symbench.tracking.gate import change_table, compare_commits

    style = choose("table format", style, STYLES)
    try:
        changes = compare_commits(old, new, counts_only, say)
    except InputError:
        raise
    except Exception as error:  # It would exit with 1, and so pass for a regression.
        raise InputError(f"the commits cannot be compared: {describe_error(error)}") from error
    show(change_table(changes), style)
    if found := sum(bool(change.regression) for change in changes):
        say(f"REGRESSION in {found} of {len(changes)} figures from {old} to {new}.")
        raise Exit(1)
    say(f"No regression in {len(changes)} figures from {old} to {new}.")


COMMANDS = (table, rank, effects, figure, report, serve, pack, compare, verify, regressions)
