"""The question that an analysis answers. Every analysis takes one, made from its keywords.

The command line prints its help from it, so this module must not import pandas.
"""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from symbench.errors import InputError, choose, setting, unknown
from symbench.results.analysis.measures import MEASURES
from symbench.wording import listed

TOLERANCE = 1e-6
"""The share of the first cost gap that may remain at the target: far above rounding in a cost."""
OVER_SEEDS, OVER_INSTANCES = "seeds", "instances"

Only: TypeAlias = Mapping[str, Any] | None
"""The values to keep for each key. Those of one key are alternatives, and all keys apply."""

ABOUT_RUNS = ("only", "against")
"""The parts of a question that choose the runs."""
ABOUT_TARGETS = ("tolerance", "absolute", "unprojected", "by")
"""The parts that decide when a run reaches a target."""


class _Unchosen(str):
    """A default value, which can be told from the same text given by the user."""


USUAL_MEASURE = _Unchosen("seconds")


@dataclass(frozen=True)
class Question:
    """Which runs are compared, at which targets, and for what the intervals hold.

    docs/analysis.md explains each part.
    """

    only: Only = None
    tolerance: float = TOLERANCE
    absolute: bool = False
    unprojected: bool = False
    by: str | None = None
    """The measure on which the targets are set, if that is not the cost."""
    tuned: bool | str = False
    """Whether to tune each method's setting, or the measure of work by which to do so."""
    over: str = OVER_SEEDS
    against: tuple[str, ...] = ()
    """The packs or stores whose methods are added, or "reference"."""
    baseline: str | None = None
    """The method against which a ranking sets each other one, in place of its leader."""

    @classmethod
    def of(cls, **keywords: Any) -> "Question":
        """Check the keywords of a public function."""
        for name in keywords.keys() - (names := [field.name for field in fields(cls)]):
            raise unknown("keyword", name, names)
        over = choose(
            "value of over", keywords.pop("over", OVER_SEEDS), [OVER_SEEDS, OVER_INSTANCES]
        )
        if isinstance(keywords.get("tuned"), str):
            keywords["tuned"] = choose("measure to tune by", keywords["tuned"], MEASURES)
        keywords["only"] = keywords.get("only") or None
        keywords["against"] = _names_of_packs(keywords.get("against"))
        if str(keywords.get("by")).strip().lower() == "cost":
            keywords["by"] = None
        question = cls(over=over, **keywords)
        if not 0 <= question.tolerance < math.inf:
            raise InputError(
                f"the tolerance must be finite and not negative, got {question.tolerance}"
            )
        if question.tolerance >= 1 and not question.absolute:
            raise InputError(
                f"a tolerance of {question.tolerance:g} is met at the start: it is the share of "
                "the first gap that may remain. For an error in the cost, add "
                f"{setting('absolute')}."
            )
        return question

    @property
    def targets_phrase(self) -> str:
        """What follows a verdict's measure of work in a sentence. Empty for targets on the cost."""
        return f" to targets on {self.by}" if self.by else ""

    def given(self) -> dict[str, Any]:
        """The parts that differ from their defaults."""
        parts = ((field.name, field.default) for field in fields(self))
        return {name: value for name, usual in parts if (value := getattr(self, name)) != usual}

    def refuse_all_but(self, used: Iterable[str], user: str) -> None:
        """Raise InputError if a part was given that would make no difference to ``user``."""
        if ignored := sorted(self.given().keys() - set(used)):
            raise InputError(f"{user} has no use for {listed(map(setting, ignored))}")

    def refuse_baseline(self, user: str) -> None:
        self.refuse_all_but(self.given().keys() - {"baseline"}, user)

    def measure(self, given: str = USUAL_MEASURE) -> str:
        """Check a measure of work. If none was given, products stand in beside outside results."""
        if given is USUAL_MEASURE and self.against:
            return "products"
        return choose("measure", given, MEASURES)

    def tuning_measure(self, shown: Iterable[str]) -> str:
        """The measure that chooses settings: the one named, the first shown, or the usual."""
        if isinstance(self.tuned, str):
            return self.tuned
        return next((name for name in shown if name in MEASURES), self.measure())


def _names_of_packs(given: object) -> tuple[str, ...]:
    names = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f'against is "reference", a path, or a list of those, got {given!r}')
    return tuple(dict.fromkeys(map(str, names)))
