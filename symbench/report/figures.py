"""The figures. Each is a matplotlib Figure, which ``savefig`` writes as PDF, SVG or PNG."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from symbench.errors import InputError, choose
from symbench.report import charts, drawing
from symbench.report.axes import Layout
from symbench.report.looks import styles
from symbench.report.series import SEEDS_DRAWN, error_curves, histories, representatives
from symbench.report.versus import ProblemWork
from symbench.results.analysis.defaults import TOLERANCE
from symbench.results.analysis.rivals import rivals
from symbench.results.analysis.selection import Only, of_kind
from symbench.results.analysis.sources import ladder_work, tuning_measure
from symbench.results.analysis.study import Source, Study
from symbench.results.analysis.sweeps import swept_options
from symbench.results.analysis.tuning import tuned_study
from symbench.results.analysis.work import MEASURES

FIGURES = (
    "convergence",
    "reduction-time",
    "reduction-k",
    "time-split",
    "scaling",
    *charts.PROFILES,
    "sweep",
    "versus",
)
_USUAL_MEASURE = {
    "convergence": "iterations",
    "data-profile": "evaluations",
    "runtime-distribution": "evaluations",
}
"""For the other figures it is seconds."""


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
        The one option that "sweep" shows. By default each swept option gets a panel.
    pair
        The two methods of "versus", which draws the first one's work over the second's. It may be
        left out if the chosen runs have just two.
    width
        In inches. The type keeps its size, and panels that do not fit go below each other.
    title
        A title of your own, or False for neither title nor notes.
    names
        The legend's name for any method, such as ``{"SRE": r"SR, $g_e$"}``.

    Returns
    -------
    matplotlib.figure.Figure
        A matplotlib figure, whose attribute ``notes`` lists the notes.

    Raises
    ------
    InputError
        If the chosen runs have nothing for this figure to show, or too many instances or methods,
        or if a name or the width is not valid.

    Examples
    --------
    >>> figure = sb.figure("results/demo", "versus", pair=("SRE", "CayleyE"), width=3.4)
    >>> figure.savefig("versus.pdf")
    """
    name = choose("figure", name, FIGURES)
    if (option and name != "sweep") or (pair and name != "versus"):
        raise InputError("only the figure sweep takes an option, and only versus takes a pair")
    measure = choose("measure", x or _USUAL_MEASURE.get(name, "seconds"), MEASURES)
    study = Study.of(store, of_kind(problem), only)
    if tuned and name != "sweep":
        by = tuning_measure(tuned, [measure])
        study = tuned_study(study, ladder_work(study, tolerance), by)
    if instance is not None:  # Only now, so that it has the setting that a ranking has.
        study = study.selected({"instance": instance})

    chart = None
    if name == "sweep":
        chart = _sweep(study, option, measure, tolerance, tuned)
    methods = chart.methods if chart and chart.methods else study.methods
    given = {choose("method", method, methods): own for method, own in (names or {}).items()}
    layout = Layout(width, title, given)
    if name == "versus":
        return _versus(study, pair, measure, tolerance, layout)
    if name == "time-split":
        times = charts.time_split(_only_instance(study))
        heading = f"Where a step's time goes: {study.runs['instance'].iloc[0]}"
        return drawing.time_split(heading, times, layout)
    return drawing.curves(chart or _chart(study, name, measure, tolerance), styles(methods), layout)


def _chart(study: Study, name: str, measure: str, tolerance: float) -> charts.Chart:
    if name in charts.PROFILES:
        work = ladder_work(study, tolerance)
        work = work if name == "runtime-distribution" else work.at_last_target()
        return charts.profile(rivals(work, measure, complete=True), name, measure)
    if name == "convergence":
        chosen = representatives(_only_instance(study), SEEDS_DRAWN)
        return charts.convergence(chosen, histories(study.results, chosen.runs), measure)
    if name == "reduction-time":
        runs = study.runs
        reduced = runs["instance"].isin(runs.loc[runs["state_error"].notna(), "instance"])
        chosen = representatives(_only_instance(study.where(reduced)).finished())
        return charts.reduction_time(chosen, error_curves(study.results, chosen.runs))
    return charts.reduction_k(study) if name == "reduction-k" else charts.scaling(study)


def _sweep(
    study: Study, option: str | None, measure: str, tolerance: float, tuned: bool | str
) -> charts.Chart:
    if tuning_measure(tuned, [measure]) != measure:
        raise InputError("the figure sweep tunes its other options by the measure that it shows")
    work = ladder_work(study, tolerance)
    options = swept_options(work, study.methods)
    if option and options:
        options = [choose("swept option", option, options)]
    return charts.sweep(work, study, options, measure, bool(tuned))


def _versus(
    study: Study, pair: Sequence[str] | None, measure: str, tolerance: float, layout: Layout
) -> Figure:
    present = [name for name in study.methods if name in set(study.runs["method"])]
    # The user's own method comes last in reading order, and is the one being asked about.
    pair = [choose("method", name, present) for name in pair] if pair else present[::-1]
    if len(set(pair)) != 2 or len(pair) != 2:
        raise InputError(f"versus needs a pair of methods. Choose two from: {'; '.join(present)}.")
    work = ladder_work(study.selected({"method": pair}), tolerance)
    work = rivals(work, measure, complete=True, keeps_narrow=True)
    found = ProblemWork.of(work, measure)
    if len(found.methods) < 2 or not len(found.ratios(*pair)[0]):
        raise charts.NothingToDraw(
            f"there is no problem on which {pair[0]} and {pair[1]} both have a count of {measure}, "
            "and one of them reached the target"
        )
    return drawing.versus(found, pair, measure, work.notes, layout)


def _only_instance(study: Study) -> Study:
    names = charts.some(study.runs)["instance"].unique()
    if len(names) > 1:
        raise InputError(f"this figure shows one instance. Choose from: {'; '.join(names)}.")
    return study
