"""The paragraph on how a verdict was made, for the methods section of a paper."""

from collections.abc import Iterator

import pandas as pd

from symbench.manifold.points import FEASIBILITY
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.budgets import ALLOWANCES, describe
from symbench.results.analysis.caveats import declared_note
from symbench.results.analysis.commands import is_pack, rank_command, run_commands, store_to_fill
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.outside import origin
from symbench.results.analysis.question import OVER_SEEDS, Question
from symbench.results.analysis.rivals import Coverage
from symbench.results.analysis.scores import WorkMatrix
from symbench.results.store.identity import parse_settings
from symbench.results.store.reading import place_of
from symbench.wording import counted, listed, printable, some

_LIBRARIES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy"}


class MethodsSection:
    """Describes the rankings of an analysis's runs, at any targets."""

    def __init__(self, analysis: Analysis) -> None:
        self._study = analysis.study
        self._described: dict[bytes, tuple[str, list[str]]] = {}

    def written(self, analysis: Analysis, measure: str) -> dict[str, str]:
        """The paragraph on a ranking's own runs, and the commands that repeat it."""
        if analysis.question.baseline:
            matrix = WorkMatrix.of(analysis.work(measure), measure, Coverage.ALL_RUNS)
        else:
            matrix = analysis.matrix(measure)
        work = matrix.work
        if not len(work):
            return {"text": "", "commands": ""}
        runs_text, commands = self._runs(matrix)
        text = " ".join([runs_text, *filter(None, _analysis(matrix))])
        commands = [
            *commands,
            rank_command(store_to_fill(self._study), work.question, matrix.measure),
        ]
        if is_pack(self._study):
            commands.insert(0, "# In the folder of the unpacked pack:")
        return {"text": printable(text), "commands": "\n".join(commands)}

    def _runs(self, matrix: WorkMatrix) -> tuple[str, list[str]]:
        """The sentences on a ranking's runs, and the commands that made them.

        They are cached, since most targets and measures rank the same runs.
        """
        places = matrix.work["place"]
        if (key := places.tobytes() + matrix.is_tuned.tobytes()) not in self._described:
            runs = self._study.runs.loc[places]
            ours = runs[runs["is_own"]]
            sentences = [_software(ours, "The runs") if len(ours) else "", _problems(runs, matrix)]
            for name, theirs in runs.groupby("outside"):
                source = origin(place_of(self._study.outside[name]))
                sentences += [f"Those marked [{name}] come from {source}."]
                sentences += [_software(theirs, "Their runs")]
            text = " ".join(filter(None, [*sentences, _budgets(runs)]))
            self._described[key] = text, run_commands(self._study, ours)
        return self._described[key]


def _targets(question: Question) -> str:
    """The condition for reaching the target t."""
    if not question.by:
        gap = "t" if question.absolute else "t (f(X₀) − f*)"
        return f"f(X) − f* ≤ {gap}, where f* is the known minimum, or else the lowest cost found"
    if question.absolute:
        return f"{question.by} ≤ t"
    return (
        f"{question.by} at most tᵃ times its value at the start, where a ≤ 1 is such that the last "
        "target lies no more than nine tenths of the decades down to the lowest value found"
    )


def _analysis(matrix: WorkMatrix) -> Iterator[str]:
    """Yield the sentences on how the targets, the ratios and the intervals were worked out."""
    work, measure = matrix.work, MEASURES[matrix.measure]
    yield (
        f"A run reaches a target t at its first {'assessed ' if work.question.by else ''}iterate "
        f"X, within its budget, with ‖XᵀJX − J‖ ≤ {FEASIBILITY:g} and {_targets(work.question)}."
    )
    leaving = work.distinct("method", work["raw_feasibility"] > 0)
    if leaving and not work.question.unprojected:
        yield f"The points of {some(leaving)} were first projected onto the manifold, at no charge."
    yield (
        f"For each of {counted(len(work.targets), 'target')} from {work.targets[0]:g} to "
        f"{work.targets[-1]:g}, we measured the work to reach it: {measure.meaning}."
    )
    if not measure.is_timing:
        yield declared_note(work)
    yield (
        "A missed target was charged ten times the least work that reached it, or twice the most "
        "that any run spent on it, whichever is more. Ratios are geometric means over problems and "
        "targets."
    )
    is_over_seeds = matrix.sample.over == OVER_SEEDS
    drawn = "the instances as fixed and the seeds" if is_over_seeds else "the instances"
    if matrix.sample.is_reliable:
        correction = "" if work.question.baseline else " with Bonferroni's correction"
        test = f"Student's t{correction}"
        yield f"Their 95% intervals take {drawn} as drawn at random, and use {test}."
    if baseline := work.question.baseline:
        yield f"Each method was set against {baseline} alone, on the problems that both ran."
    if matrix.is_tuned.any():
        yield (
            "Each method's setting was chosen on half of the seeds and judged on the other half, "
            "in turn, and the intervals were widened by a fifth to allow for that."
        )


def _software(runs: pd.DataFrame, subject: str) -> str:
    """The sentences on the versions and the hardware that made some runs."""
    versions = [parse_settings(text) for text in runs["versions"].dropna().unique()]

    def of(name: str) -> str:
        return " or ".join(dict.fromkeys(str(entry[name]) for entry in versions if name in entry))

    ours = f"symbench {of('symbench')}".strip()
    if commits := list(runs["commit"].dropna().unique()):
        ours += f" (commit {some(commits)})"
    others = [f"{shown} {of(name)}" for name, shown in _LIBRARIES.items() if of(name)]
    others += list(runs["interpreter"].dropna().unique())
    machines = runs[["cpu", "blas", "threads"]].dropna().drop_duplicates().to_numpy(object)
    hardware = [f"{cpu} with {blas} on {counted(n, 'thread')}" for cpu, blas, n in machines]
    where = some(hardware or runs["hardware"].unique())
    return f"{subject} were made with {listed([ours, *others])}. The hardware was {where}."


def _problems(runs: pd.DataFrame, matrix: WorkMatrix) -> str:
    problems = len(runs[["instance", "distinct_seed"]].drop_duplicates())
    seeds, repeats = sorted(runs["seed"].unique()), runs["repeat"].nunique()
    sizes = [_span(name, runs[name].dropna()) for name in ("n", "k") if runs[name].notna().any()]
    methods = counted(len(matrix.methods), "method")
    if (runs["settings"] != "{}").any() and not matrix.is_tuned.any():
        methods += ", counting each setting,"
    verb = "compared" if runs["outside"].notna().any() else "ran"
    instances = counted(runs["instance"].nunique(), "instance")
    kinds = some(runs["problem"].unique())
    which_seeds = f"{'seed' if len(seeds) == 1 else 'seeds'} {_seeds(seeds)}"
    text = (
        f"We {verb} {methods} on {counted(problems, 'problem')}: {instances} of {kinds}, with "
        f"{listed([*sizes, which_seeds])}."
    )
    return f"{text} Runs were made up to {repeats} times." if repeats > 1 else text


def _span(name: str, values: pd.Series) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{name} = {low}" if low == high else f"{name} from {low} to {high}"


def _seeds(seeds: list[int]) -> str:
    is_range = len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1
    return f"{seeds[0]} to {seeds[-1]}" if is_range else some(map(str, seeds))


def _budgets(runs: pd.DataFrame) -> str:
    limits = []
    for name, column in ALLOWANCES.items():
        allowed = sorted(runs[column].dropna().unique())
        if any(limit < float("inf") for limit in allowed):
            values = [describe([(name, limit)]).removeprefix(f"{name}=") for limit in allowed]
            limits.append(f"{name} = {' or '.join(values).replace('None', 'unlimited')}")
    return f"The budget was {listed(limits)}." if limits else ""
