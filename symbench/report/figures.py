"""The figures. Each is a matplotlib Figure, which ``savefig`` writes as PDF, SVG or PNG."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from symbench.errors import InputError, choose, unknown
from symbench.report import charts, drawing
from symbench.report.axes import Layout
from symbench.report.charts import ProblemWork
from symbench.report.looks import every_method, styles
from symbench.report.series import SEEDS_DRAWN, along_runs, error_curves, histories, representatives
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.by_measure import with_measure
from symbench.results.analysis.question import (
    ABOUT_RUNS,
    ABOUT_TARGETS,
    TOLERANCE,
    USUAL_MEASURE,
    Only,
    Question,
)
from symbench.results.analysis.selection import choose_method
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.sweeps import swept_options


class _Uses(NamedTuple):
    """What a figure makes use of. Any other argument is refused."""

    measure: str | None
    """The one that it shows by default. None if it shows no work."""
    takes_measure: bool = True
    question: tuple[str, ...] = ()
    """The parts of the question, beside those that every figure takes."""


FIGURES = {
    "convergence": _Uses("iterations", question=("by",)),
    "reduction-time": _Uses(None, takes_measure=False),
    "reduction-k": _Uses(None, takes_measure=False),
    "time-split": _Uses("seconds", takes_measure=False),
    "scaling": _Uses("seconds", takes_measure=False),
    "performance-profile": _Uses(USUAL_MEASURE, question=ABOUT_TARGETS),
    "data-profile": _Uses("evaluations", question=ABOUT_TARGETS),
    "runtime-distribution": _Uses("evaluations", question=ABOUT_TARGETS),
    "sweep": _Uses(USUAL_MEASURE, question=(*ABOUT_TARGETS, "over")),
    "versus": _Uses(USUAL_MEASURE, question=ABOUT_TARGETS),
}


def figure(
    store: Source,
    name: str = "convergence",
    *,
    problem: str | None = None,
    instance: str | None = None,
    x: str | None = None,
    tolerance: float = TOLERANCE,
    only: Only = None,
    tuned: bool | str = False,
    option: str | None = None,
    pair: Sequence[str] | None = None,
    width: float | None = None,
    title: bool | str = True,
    names: Mapping[str, str] | None = None,
    **question: Any,
) -> Figure:
    """Draw a figure. Notes under its title say which runs it leaves out.

    Parameters
    ----------
    store
        A store's path, loaded results, or a selection of the rows of their ``runs``.
    name
        "convergence", "reduction-time", "time-split" (these three show one instance),
        "reduction-k", "scaling", "performance-profile", "data-profile", "runtime-distribution",
        "sweep" or "versus".
    problem, instance
        The one kind of problem, or the one instance, to keep.
    x
        The measure of work: "iterations", "evaluations", "products" or "seconds".
    tolerance
        The last target, as in :func:`to_target`.
    only
        The runs to keep, such as ``{"scheme": ["SRE", "SRC"], "momentum": 0.9}``.
    tuned
        Whether to show tuned methods, as in :func:`ranking`. It may name the measure that chooses
        the settings. Otherwise that is the figure's own.
    option
        The one option, or parameter of the problem, that "sweep" shows. By default each swept
        option gets a panel.
    pair
        The two methods of "versus", which draws the first one's work over the second's. It may be
        left out if the chosen runs have just two.
    width
        In inches. The type keeps its size, and panels that do not fit go below each other.
    title
        A title of your own, or False for neither title nor notes.
    names
        The legend's name for any method, such as ``{"SRE": r"SR, $g_e$"}``.
    **question
        The other keywords of the question, such as ``absolute``.

    Returns
    -------
    matplotlib.figure.Figure
        A matplotlib figure, whose attribute ``notes`` lists the notes.

    Raises
    ------
    InputError
        If the chosen runs have nothing for this figure to show, or too many instances or methods,
        if a name or the width is not valid, or if this figure would ignore an argument.

    Examples
    --------
    >>> figure = sb.figure("results/demo", "versus", pair=("SRE", "CayleyE"), width=3.4)
    >>> figure.savefig("versus.pdf")
    """
    name = choose("figure", name, FIGURES)
    if (option and name != "sweep") or (pair and name != "versus"):
        raise InputError("only the figure sweep takes an option, and only versus takes a pair")
    asked = Question.of(only=only, tolerance=tolerance, tuned=tuned, **question)
    uses = FIGURES[name]
    used = [*ABOUT_RUNS, "tuned", *uses.question, *(ABOUT_TARGETS if tuned else ())]
    asked.refuse_all_but(used, f"the figure {name}")
    measure = asked.measure(x or uses.measure or USUAL_MEASURE)
    if x and not uses.takes_measure and measure != uses.measure:
        raise InputError(
            f"the figure {name} cannot show {measure}. The figure sweep shows any measure of work "
            "against a parameter, such as n."
        )
    analysis = Analysis(store, asked).of_kind(problem)
    study = analysis.study
    study.require_comparable([measure])
    methods = every_method(study.methods)
    if instance is not None:
        instance = choose("instance", instance, study.runs["instance"].unique())

    given = {
        choose_method("method", method, list(methods)): text
        for method, text in (names or {}).items()
    }
    layout = Layout(width, title, given)
    looks = styles(methods)
    if name in (*charts.PROFILES, "sweep", "versus"):
        if instance is not None:
            analysis = analysis.on_instance(instance)
        if name == "versus":
            return _versus(analysis, pair, measure, layout)
        if name == "sweep":
            return drawing.curves(_sweep(analysis, instance, option, measure), looks, layout)
        return drawing.curves(charts.profile(analysis.matrix(measure), name), looks, layout)
    study = analysis.tuned_study([measure])
    if instance is not None:  # Only now, so that it has the setting that a ranking has.
        study = study.selected({"instance": instance})
    if name == "time-split":
        times = charts.time_split(_only_instance(study))
        heading = f"Where a step's time goes: {study.runs['instance'].iloc[0]}"
        return drawing.time_split(heading, times, layout)
    return drawing.curves(_chart(study, asked, name, measure), looks, layout)


def _chart(study: Study, question: Question, name: str, measure: str) -> charts.Chart:
    if name == "convergence" and question.by:
        study, by = with_measure(study, question.by)
        chosen = representatives(_only_instance(study), SEEDS_DRAWN)
        return charts.convergence_by(chosen, along_runs(chosen, by), measure, by)
    if name == "convergence":
        chosen = representatives(_only_instance(study), SEEDS_DRAWN)
        return charts.convergence(chosen, histories(study, chosen.runs), measure)
    if name == "reduction-time":
        runs = study.runs
        reduced = runs["instance"].isin(runs.loc[runs["state_error"].notna(), "instance"])
        chosen = representatives(_only_instance(study.where(reduced)).finished())
        return charts.reduction_time(chosen, error_curves(study, chosen.runs))
    return charts.reduction_k(study) if name == "reduction-k" else charts.scaling(study)


def _sweep(
    analysis: Analysis, instance: str | None, option: str | None, measure: str
) -> charts.Chart:
    """The chart of the work against an option or a parameter, or else against each swept option."""
    study, work = analysis.study, analysis.untuned_work(measure)
    if instance is not None:
        study = study.selected({"instance": instance})
        work = work.where(work.is_in("instance", [instance]))
    options, parameters = swept_options(work, study.methods), charts.parameter_values(study)
    if option is None:
        if parameters and not options:
            raise charts.NothingToDraw(
                f"these runs sweep no option. Name a parameter instead: {', '.join(parameters)}."
            )
        return charts.option_sweep(work, study, options, measure)
    word = option.strip().lower()
    as_option = [name for name in options if word in (name.lower(), f"option_{name.lower()}")]
    as_parameter = [
        name for name in parameters if word in (name.lower(), f"parameter_{name.lower()}")
    ]
    if as_option:
        return charts.option_sweep(work, study, as_option[:1], measure)
    if as_parameter:
        return charts.parameter_sweep(work, study, as_parameter[0], measure)
    raise unknown("swept option or parameter", option, [*options, *parameters])


def _versus(analysis: Analysis, pair: Sequence[str] | None, measure: str, layout: Layout) -> Figure:
    analysis = analysis.naming(pair or ())
    study, methods = analysis.study, analysis.methods(measure)
    present = [name for name in study.methods | study.base_methods if name in methods]
    # The user's own method comes last in reading order, and is the one being asked about.
    pair = [choose_method("method", name, present) for name in pair] if pair else present[::-1]
    if len(set(pair)) != 2 or len(pair) != 2:
        raise InputError(f"versus needs a pair of methods. Choose two from: {'; '.join(present)}.")
    matrix = analysis.pair(pair[0], pair[1], measure)
    found, work, question = ProblemWork.of(matrix), matrix.work, analysis.question
    if len(found.methods) < 2 or not len(found.ratios(*pair)[0]):
        raise charts.NothingToDraw(
            f"there is no problem on which {pair[0]} and {pair[1]} both have a count of {measure}, "
            "and one of them reached the target"
        )
    notes = [f"The work is that{work.question.targets_phrase}."] if question.by else []
    return drawing.versus(found, pair, measure, [*notes, *work.notes], layout)


def _only_instance(study: Study) -> Study:
    """Return the study, or raise InputError unless it has exactly one instance."""
    names = charts.require_runs(study.runs)["instance"].unique()
    if len(names) > 1:
        raise InputError(f"this figure shows one instance. Choose from: {'; '.join(names)}.")
    return study
