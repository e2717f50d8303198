"""What each figure shows. matplotlib draws that for print, and Bokeh on the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from symbench.arrays import Array
from symbench.errors import InputError
from symbench.manifold.points import FEASIBILITY
from symbench.report.series import ERRORS, QUANTITIES, Series, middle, over_seeds
from symbench.results.analysis import sweeps
from symbench.results.analysis.by_measure import VALUE
from symbench.results.analysis.caveats import own_feasibility_note
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.profiles import BUDGET, RATIO, profile_steps
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.analysis.study import Study
from symbench.results.analysis.tuning import tuned_work
from symbench.results.analysis.work import Work
from symbench.results.store.identity import Value, family_names, parse_settings
from symbench.wording import some

PROFILES = ("performance-profile", "data-profile", "runtime-distribution")
STEP_PARTS = ("cost", "gradient", "retraction", "hessian")
_MOST_PANELS = 12
_MOST_TICKS = 8
_EXTENSION, _LEAST_EXTENSION = 0.06, 1.01
"""A profile's last step is extended by this share of its axis, and at least by this factor."""
_LOG_SPAN = 8
"""An option whose values span this factor gets a logarithmic axis."""

Curve = tuple[str, Array, Array]
"""A method's name, with x and y. A y of three rows is drawn as its middle one in a band."""


class NothingToDraw(InputError):
    """The store has no run that this figure could show."""


@dataclass(frozen=True)
class Panel:
    curves: list[Curve]
    xlabel: str
    ylabel: str
    title: str = ""
    xlog: bool = False
    ylog: bool = True
    is_profile: bool = False
    """Whether the curves are steps, and y is a share."""
    is_sweep: bool = False
    """Whether x is an option's value, and the bands are intervals."""
    ticks: Sequence[float] = ()
    """The ticks of the x axis, if x takes only a few values."""
    tick_names: Sequence[str] = ()
    """The ticks' labels, if the values of x are not numbers."""
    references: Sequence[str] = ()
    """The curves that are level lines, which do not depend on x."""
    missed: Sequence[Curve] = ()
    """The points of a sweep that rest on a missed target."""


@dataclass(frozen=True)
class Chart:
    title: str
    panels: list[Panel]
    notes: Sequence[str]
    """What has been left out."""


@dataclass(frozen=True)
class ProblemWork:
    """Each method's work on each problem, from which any two are set head to head.

    The work is a geometric mean over a ladder of targets.
    """

    methods: list[str]
    kinds: Array
    """Each problem's kind."""
    values: Array
    """A row per problem and a column per method. Infinite where the method did not solve it."""

    @classmethod
    def of(cls, matrix: WorkMatrix) -> "ProblemWork":
        """Arrange the work of methods that have all run on the same problems."""
        return cls(matrix.methods, matrix.of_problems("problem"), matrix.problem_work())

    def ratios(self, method: str, other: str) -> tuple[Array, Array]:
        """The rising ratios method / other, and the problem of each.

        A ratio is infinite where only ``method`` missed the target, and 0 where only ``other`` did.
        Problems on which both missed it are left out.
        """
        ours, theirs = (self.values[:, self.methods.index(name)] for name in (method, other))
        solved = np.flatnonzero(np.minimum(ours, theirs) < np.inf)
        ratios = ours[solved] / theirs[solved]
        order = np.argsort(ratios, kind="stable")
        return ratios[order], solved[order]


def require_runs(runs: pd.DataFrame, what: str = "finished run for this figure") -> pd.DataFrame:
    if runs.empty:
        raise NothingToDraw(f"the store has no {what}")
    return runs


def convergence(study: Study, series: Series, x: str) -> Chart:
    """Cost, gradient norm and feasibility against the work ``x``, on one instance."""
    study = study.one_hardware() if MEASURES[x].is_timing else study.counted_in(x)
    runs, title = _drawable_runs(study.runs, series)
    cost = "cost error" if runs["optimal_cost"].notna().all() else "cost above the best found"
    labels = [cost if runs["best"].notna().all() else "cost", "gradient norm", "feasibility"]
    panels = []
    for quantity, label in zip(QUANTITIES, labels, strict=True):
        curves = _curves(runs, series, x, quantity)
        panels.append(Panel(curves, x, label, ylog=not any((y < 0).any() for _, _, y in curves)))
    projected = set(study.methods_where(study.runs["raw_feasibility"].notna()))
    leaving = []
    for method, record in zip(runs["method"], runs["record_id"], strict=True):
        if method in projected and method not in leaving and _leaves_manifold(series[record]):
            leaving.append(method)
    note = own_feasibility_note(leaving)
    if thinned := study.methods_where(study.runs["thinned"]):
        study = study.noting(f"Only some of the steps are stored, and drawn, for {some(thinned)}.")
    return Chart(title, panels, study.noting(note).notes)


def convergence_by(study: Study, series: Series, x: str, name: str) -> Chart:
    """The cost beside another measure, at the checkpoints of one instance's representatives."""
    study = study.one_hardware() if MEASURES[x].is_timing else study.counted_in(x)
    runs, title = _drawable_runs(study.runs, series)
    work = {record: middle(series[record][x]) for record in runs["record_id"]}
    positive = [values[values > 0] for values in work.values()]
    # Checkpoints are evenly spaced on a logarithmic axis, which has no room for the start at 0.
    left = min((values.min() / 2 for values in positive if len(values)), default=1.0)
    shown = {r: series[r] | {x: np.where(values == 0, left, values)} for r, values in work.items()}
    panels = []
    for quantity, label in (("cost", "cost"), (VALUE, name.replace("_", " "))):
        curves = [
            (m, at, np.where(np.isinf(y), np.nan, y))
            for m, at, y in _curves(runs, shown, x, quantity)
        ]
        panels.append(
            Panel(curves, x, label, xlog=True, ylog=not any((y < 0).any() for *_, y in curves))
        )
    methods = zip(runs["method"], runs["record_id"], strict=True)
    if blown := dict.fromkeys(m for m, record in methods if np.isinf(series[record][VALUE]).any()):
        study = study.noting(f"A curve has a gap where the model blew up: {', '.join(blown)}.")
    if any((values == 0).any() for values in work.values()):
        study = study.noting(f"A point at 0 {MEASURES[x].word} is drawn at the left end.")
    return Chart(title, panels, study.notes)


def _leaves_manifold(history: Mapping[str, Array]) -> bool:
    return bool((history["feasibility"] > FEASIBILITY).any())


def reduction_time(study: Study, series: Series) -> Chart:
    runs, title = _drawable_runs(study.runs, series)
    panels = [
        Panel(_curves(runs, series, "time", error), "time", f"relative {error.replace('_', ' ')}")
        for error in ERRORS
    ]
    return Chart(title, panels, study.notes)


def reduction_k(study: Study) -> Chart:
    runs = study.runs
    models = require_runs(runs[runs["state_error"].notna()], "reduced model")["problem"]
    study = study.where(runs["problem"].isin(models)).newest_code().finished().one_budget()
    families = list(study.runs.groupby(_families(study, {"k"}), sort=False))
    families = [(name, part) for name, part in families if part["k"].nunique() > 1] or families
    panels = []
    for name, part in families[:_MOST_PANELS]:
        curves = _medians(part, "k", "state_error")
        panels.append(Panel(curves, "k", "relative state error", name, ticks=_ticks(part["k"])))
    return Chart("State error against the size of the reduced model", panels, study.notes)


def scaling(study: Study) -> Chart:
    study = _with_steps(study.newest_code())
    runs, families = study.runs, _families(study, {"n", "k"})
    panels: list[Panel] = []
    for size, other in (("n", "k"), ("k", "n")):
        # Square problems form one family, in which k grows with n.
        square = (runs["n"] == runs["k"]) & (size == "n")
        fixed = (f" {other}=" + runs[other].astype(str)).mask(square, " k=n")
        for name, part in runs.groupby(families + fixed, sort=False):
            if part[size].nunique() > 1 and len(panels) < _MOST_PANELS:
                curves, ticks = _medians(part, size, "seconds_per_iteration"), _ticks(part[size])
                panels.append(Panel(curves, size, "seconds per step", name, xlog=True, ticks=ticks))
    if not panels:
        raise NothingToDraw("the store has no problem at more than one n or k")
    return Chart("Time per step against size", panels, study.notes)


def time_split(study: Study) -> pd.DataFrame:
    """Each method's milliseconds for the parts of a step on one instance."""
    study = _with_steps(study.newest_code())
    runs = study.runs
    times = pd.DataFrame({part: runs[f"{part}_seconds"] for part in STEP_PARTS}).fillna(0)
    times["other"] = (runs["seconds"] - times.sum(axis=1)).clip(lower=0)
    times = 1e3 * times.div(runs["iterations"], axis=0).groupby(runs["method"], sort=False).median()
    times.attrs = {"notes": list(study.notes)}
    return times


def profile(matrix: WorkMatrix, name: str) -> Chart:
    """Describe a profile of methods that have all run on the same problems."""
    x = RATIO if name == "performance-profile" else BUDGET
    work, measure = matrix.work, matrix.measure
    matrix = matrix if name == "runtime-distribution" else matrix.at_last_target()
    if not (steps := profile_steps(matrix, x)):
        raise NothingToDraw("the store has no problem that all its methods were run on")
    first = min(corners[0] for _, corners, _ in steps)
    last = max(corners[-1] for _, corners, _ in steps)
    end = last * max((last / first) ** _EXTENSION, _LEAST_EXTENSION)
    curves = [
        (method, np.append(corners, end), np.append(y, y[-1])) for method, corners, y in steps
    ]

    loosest, tightest = matrix.work.targets[0], work.targets[-1]
    title = f"{name.replace('-', ' ').capitalize()}, tolerance {tightest:g}"
    ylabel = "problems solved"
    if loosest > tightest:
        title = f"Runtime distribution, targets from {loosest:g} to {tightest:g}"
        ylabel = "targets reached"
    xlabel = f"{measure} over the best method's" if x == RATIO else measure
    panel = Panel(curves, xlabel, ylabel, xlog=True, ylog=False, is_profile=True)
    return Chart(title + _on_measure(work), [panel], work.notes)


def option_sweep(work: Work, study: Study, options: Sequence[str], measure: str) -> Chart:
    """A panel for each of some swept options. ``work`` is the study's, on a ladder of targets."""
    found = [(name, "", sweeps.over_option(work, study.methods, name, measure)) for name in options]
    return _sweep_chart(found, work, measure)


def parameter_sweep(work: Work, study: Study, parameter: str, measure: str) -> Chart:
    """A panel for each family of instances that differ in a parameter alone, or else each kind."""
    values = parameter_values(study)[parameter]
    families = family_names({name: study.instances[name] for name in values}, {parameter})
    if len(set(families.values())) == len(values):
        # The parameter never changes alone, as when k grows with n.
        families = {name: study.instances[name].kind for name in values}
    methods = study.base_methods if work.question.tuned else study.methods
    work, found = tuned_work(work, measure), []
    for family in dict.fromkeys(families.values()):
        members = {name: value for name, value in values.items() if families[name] == family}
        if len(set(members.values())) > 1:
            found.append(
                (parameter, family, sweeps.over_parameter(work, methods, members, measure))
            )
    return _sweep_chart(found, work, measure)


def parameter_values(study: Study) -> dict[str, dict[str, Value]]:
    """For each parameter that has several values on one kind, its value on each instance."""
    found: dict[str, dict[str, Value]] = {}
    for row in study.runs.drop_duplicates("instance").itertuples():
        for name, value in (
            {"n": row.n, "k": row.k} | dict(parse_settings(row.parameters))
        ).items():
            found.setdefault(name, {})[row.instance] = value

    def varies(values: dict[str, Value]) -> bool:
        pairs = {(study.instances[name].kind, value) for name, value in values.items()}
        kinds = {kind for kind, _ in pairs}
        return len(pairs) > len(kinds)

    return {name: values for name, values in found.items() if varies(values)}


def _sweep_chart(found: list[tuple[str, str, sweeps.Sweep]], work: Work, measure: str) -> Chart:
    """A chart with a panel for each item of ``found``: an x label, a title and a sweep."""
    if not (found := [panel for panel in found if panel[2].curves]):
        raise NothingToDraw(f"these runs sweep no option, or have no count of {measure}")
    shown = found[:_MOST_PANELS]
    notes = list(dict.fromkeys(note for *_, sweep in shown for note in sweep.notes))
    if len(found) > len(shown):
        notes.append(f"Only the first {len(shown)} of {len(found)} panels are drawn.")
    targets = f"the targets down to {work.targets[-1]:g}{_on_measure(work)}"
    title = f"Work to reach {targets}, with 95% intervals"
    panels = [_sweep_panel(*panel, measure) for panel in shown]
    return Chart(title, panels, notes)


def _sweep_panel(name: str, title: str, found: sweeps.Sweep, measure: str) -> Panel:
    """Lay out one sweep. Values that are not numbers are spaced evenly, with named ticks."""
    values = list(dict.fromkeys(value for curve in found.curves.values() for value in curve))
    places: dict[Value, float] = {
        v: v for v in values if isinstance(v, int | float) and not isinstance(v, bool)
    }
    if not (is_numeric := len(places) == len(values)):
        places = {value: place for place, value in enumerate(values)}
    ticks = sorted(places.values())
    points = {str(m): {places[v]: point for v, point in c.items()} for m, c in found.curves.items()}
    for method, point in found.references.items():
        points[str(method)] = {ticks[0]: point, ticks[-1]: point}
    curves: list[Curve] = []
    missed: list[Curve] = []
    for label, curve in points.items():
        x = np.array(sorted(curve), float)
        low, mean, high, has_missed = np.array([curve[at] for at in sorted(curve)]).T
        curves.append((label, x, np.array([low, mean, high])))
        missed.append((label, x[has_missed == 1], mean[has_missed == 1]))
    return Panel(
        curves,
        name,
        f"{measure} (geometric mean)",
        title,
        is_sweep=True,
        xlog=ticks[0] > 0 and ticks[-1] >= _LOG_SPAN * ticks[0],
        ticks=ticks if len(ticks) <= _MOST_TICKS or not is_numeric else (),
        tick_names=() if is_numeric else [str(value) for value in values],
        references=[str(method) for method in found.references],
        missed=[curve for curve in missed if len(curve[1])],
    )


def _on_measure(work: Work) -> str:
    return f" on {work.question.by}" if work.question.by else ""


def _drawable_runs(runs: pd.DataFrame, series: Series) -> tuple[pd.DataFrame, str]:
    """The runs that have a series to draw, and a title that names their instance and seeds."""
    runs = require_runs(runs.loc[[record in series for record in runs["record_id"]]])
    seeds = runs["seed"].unique()
    which = f"seed {seeds[0]}" if len(seeds) == 1 else f"median and range of {len(seeds)} seeds"
    return runs, f"{runs['instance'].iloc[0]}, {which}"


def _curves(runs: pd.DataFrame, series: Series, x: str, y: str) -> list[Curve]:
    """For each method, the quantity ``y`` against ``x``: its median and range over the seeds."""
    by_method: dict[str, list[tuple[Array, Array]]] = {}
    for method, record in zip(runs["method"], runs["record_id"], strict=True):
        if not np.isnan(work := middle(series[record][x])).all():  # A direct method has no counts.
            by_method.setdefault(method, []).append((work, series[record][y]))
    return [(method, *over_seeds(curves)) for method, curves in by_method.items()]


def _families(study: Study, sizes: set[str]) -> pd.Series:
    """For each run, a name that it shares with the instances that differ only in these sizes."""
    names = family_names({n: study.instances[n] for n in study.runs["instance"].unique()}, sizes)
    return study.runs["instance"].map(names)


def _medians(runs: pd.DataFrame, x: str, y: str) -> list[Curve]:
    medians = ((m, part.groupby(x)[y].median()) for m, part in runs.groupby("method", sort=False))
    return [(method, values.index.to_numpy(), values.to_numpy()) for method, values in medians]


def _ticks(sizes: pd.Series) -> list[int]:
    return sorted(set(sizes.tolist())) if sizes.nunique() <= _MOST_TICKS else []


def _with_steps(study: Study) -> Study:
    """The runs whose steps can be set against each other in time."""
    if reason := study.why_no_times():
        raise NothingToDraw(reason)
    study = study.finished()
    study = study.where(study.runs["seconds_per_iteration"].notna())
    require_runs(study.runs, "run with a step")
    return study.one_hardware().one_budget().with_caveats(["seconds"])
