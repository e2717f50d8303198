"""What a count of work leaves out, and how to rank by time instead.

A count sees only the calls of the cost. That is fair between solvers on one scheme, but it takes a
new retraction or metric, or a black box's own arithmetic, to be free.
"""

from dataclasses import replace
from typing import NamedTuple

from symbench.results.analysis import commands
from symbench.results.analysis.analysis import Analysis
from symbench.results.analysis.measures import MEASURES
from symbench.results.analysis.notes import ESSENTIAL, Note
from symbench.results.analysis.question import Question
from symbench.results.analysis.selection import ANY_AXIS, requested
from symbench.results.analysis.study import Study
from symbench.results.analysis.work import Work
from symbench.results.store.identity import built_in_parts
from symbench.results.store.record import BLACK_BOX, DIRECT_SOLVER
from symbench.wording import listed, some

_RETRACTIONS, _METRICS = ("Cayley", "QGeo", "SR", "Exp"), ("C", "E")
"""The symbols of the built-in parts that work on every cost."""
_USUAL_RIVALS = ("CayleyE", "SRE")
"""For a method that shares no part with a built-in one."""
_METHOD_KEYS = ("method", "scheme", "metric", "retraction", "solver", "label", ANY_AXIS)


class _Uncounted(NamedTuple):
    what: str
    rivals: tuple[str, ...]
    """The built-in schemes that differ from the method in that alone."""


def uncounted_sentences(work: Work, measure: str, analysis: Analysis) -> list[str]:
    """A sentence, and then the commands to rank by time. Empty if the measure misses nothing.

    A table of work has no store, and so gets no commands.
    """
    found = {} if MEASURES[measure].is_timing else _uncounted_by_method(work)
    if not found:
        return []
    what = listed(dict.fromkeys(each.what for each in found.values()))
    sentence = (
        f"A count of {MEASURES[measure].word} leaves out the time of {what} in {some(found)}."
    )
    rivals = list(dict.fromkeys(rival for each in found.values() for rival in each.rivals))
    study = analysis.study if analysis.has_study else None
    lines = _commands(study, work.question, list(found), rivals) if study else []
    if not study or not lines:
        advice = f"To judge that, run {listed(rivals)} too, and rank by seconds."
        return [Note(f"{sentence} {advice}", ESSENTIAL)]
    where = ", in the folder of the unpacked pack" if commands.is_pack(study) else ""
    return [Note(text, ESSENTIAL) for text in [f"{sentence} To rank by time{where}:", *lines]]


def _uncounted_by_method(work: Work) -> dict[str, _Uncounted]:
    """For each method with work that no count sees, what that is, and its fair rivals.

    Outside methods are left out, since the reader cannot time them.
    """
    each, outside = work.one_per_method(), work.outside_methods()
    parts = zip(*(each[name] for name in ("scheme", "metric", "retraction", "solver")), strict=True)
    found = {method: _uncounted(*row) for method, row in zip(each["method"], parts, strict=True)}
    return {method: what for method, what in found.items() if what and method not in outside}


def _uncounted(
    scheme: str, metric: str | None, retraction: str | None, solver: str
) -> _Uncounted | None:
    if solver == BLACK_BOX:
        return _Uncounted("a black box's own arithmetic", _USUAL_RIVALS)
    if solver == DIRECT_SOLVER or not (metric and retraction):
        return None
    built_in_metric, built_in_retraction, *_ = built_in_parts(scheme, metric, retraction, solver)
    if built_in_metric and built_in_retraction:
        return None
    if built_in_metric:
        rivals = tuple(symbol + built_in_metric.symbol for symbol in _RETRACTIONS)
        return _Uncounted("the retraction", rivals)
    if built_in_retraction:
        rivals = tuple(built_in_retraction.symbol + symbol for symbol in _METRICS)
        return _Uncounted("the metric", rivals)
    return _Uncounted("the retraction and the metric", _USUAL_RIVALS)


def _commands(study: Study, question: Question, methods: list[str], rivals: list[str]) -> list[str]:
    """The commands that run the rivals, if the store lacks them, and then rank by time.

    Empty if the rivals must be run, and the store has no command to start from.
    """
    only: dict[str, list[object]] = {}
    for key, value in requested(question.only):
        if key not in _METHOD_KEYS:  # Those would leave the rivals out.
            only.setdefault(key, []).append(value)
    question = replace(question, against=(), baseline=None, only=only or None)
    own = study.all_runs[study.all_runs["is_own"]]
    runs = own[own["method"].isin(methods) | own["base_method"].isin(methods)]
    if own.loc[own["instance"].isin(runs["instance"]), "scheme"].isin(rivals).any():
        return [commands.rank_command(commands.store_to_rank(study), question, "seconds")]
    if run := commands.run_command_with(study, runs, rivals):
        return [run, commands.rank_command(commands.store_to_fill(study), question, "seconds")]
    return []
