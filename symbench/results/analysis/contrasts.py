"""Which methods differ in just one factor: the metric, the retraction, the solver or an option."""

import json
from dataclasses import dataclass
from typing import Any, TypeAlias

from symbench.results.analysis.work import Work
from symbench.results.store.identity import suffix
from symbench.solvers.options import Options
from symbench.wording import natural_order

COMPONENTS = {
    "metric": ["canonical", "euclidean", "weighted", "gauss-newton"],
    "retraction": ["cayley", "quasi-geodesic", "sr"],
    "solver": ["bb", "cg", "lbfgs", "trust-region"],
}
"""The baseline of each is the first of these that was run."""

Traits: TypeAlias = frozenset[tuple[str, Any]]
"""All that makes a method, as factors with their levels. An option's factor is "option NAME"."""
_OPTION, _LABEL, _BLACK_BOX = "option ", "label", "scheme"


@dataclass(frozen=True)
class Contrast:
    """A level of one factor against its baseline."""

    factor: str
    level: str
    baseline: str
    pairs: dict[Traits, tuple[int, int]]
    """A method with the level and one with the baseline, under the traits that both have."""


def traits_of(work: Work) -> dict[str, Traits]:
    """For each method, its factors and their levels."""
    first, found = work.one_per_method(), {}
    each = {name: first[name] for name in (*COMPONENTS, "method", "scheme", "settings", "label")}
    for row, method in enumerate(each["method"]):
        traits = {name: each[name][row] for name in COMPONENTS}
        if not all(traits.values()):
            traits = {_BLACK_BOX: each["scheme"][row]}
        traits |= {_OPTION + n: value for n, value in json.loads(each["settings"][row]).items()}
        if each["label"][row]:
            traits[_LABEL] = each["label"][row]
        found[method] = frozenset(traits.items())
    return found


def has_factors(traits: Traits) -> bool:
    """Whether a method has a component or an option to compare.

    A direct or black-box method has none, unless one of its options is swept.
    """
    return any(name not in (_BLACK_BOX, _LABEL) for name, _ in traits)


def contrasts(methods: tuple[Traits, ...]) -> list[Contrast]:
    """Set each level of each factor against its baseline. Pairs are places in ``methods``.

    A method's partners have the same components otherwise, and of those the most settings in
    common with it. A setting that they do not share becomes part of the level or the baseline.
    """
    options = sorted({name for traits in methods for name, _ in traits if name.startswith(_OPTION)})
    result = []
    for factor in (*COMPONENTS, *options):
        with_level: dict[object, dict[int, Traits]] = {}
        for place, traits in enumerate(methods):
            if factor in (levels := dict(traits)):
                others = traits - {(factor, levels[factor])}
                with_level.setdefault(levels[factor], {})[place] = others
        if len(with_level) < 2:
            continue
        baseline, *others_levels = sorted(
            with_level, key=lambda candidate: _level_order(factor, candidate)
        )
        for level in others_levels:
            found: dict[tuple[str, str], dict[Traits, tuple[int, int]]] = {}
            for place, unchanged in with_level[level].items():
                for partner, other in _nearest(unchanged, with_level[baseline]).items():
                    names = _named(level, unchanged - other), _named(baseline, other - unchanged)
                    found.setdefault(names, {})[unchanged & other] = place, partner
            result += [
                Contrast(factor_name(factor), *words, pairs) for words, pairs in found.items()
            ]
    return result


def factor_name(factor: str) -> str:
    return factor.removeprefix(_OPTION)


def _nearest(traits: Traits, candidates: dict[int, Traits]) -> dict[int, Traits]:
    """The candidates with the same components as ``traits``, and the most settings in common."""
    distances = {
        place: len(traits ^ other)
        for place, other in candidates.items()
        if all(name == _LABEL or name.startswith(_OPTION) for name, _ in traits ^ other)
    }
    least = min(distances.values(), default=0)
    return {place: candidates[place] for place, apart in distances.items() if apart == least}


def _named(level: Any, unshared: Traits) -> str:
    """A level's name, followed by the settings that its partner does not share."""
    settings = sorted((factor_name(name), value) for name, value in unshared if name != _LABEL)
    return f"{level}{suffix(tuple(settings), dict(unshared).get(_LABEL))}"


def _level_order(factor: str, level: Any) -> tuple[Any, ...]:
    """A key that sorts a factor's levels, the first of which becomes the baseline.

    The built-in components, or a built-in option's default, come first, then numbers, then words.
    """
    default = getattr(Options, factor_name(factor), None)
    usual = COMPONENTS.get(factor, [] if default is None else [default])
    place = usual.index(level) if level in usual else len(usual)
    if isinstance(level, int | float):
        return place, 0, level
    return place, 1, natural_order(str(level))
