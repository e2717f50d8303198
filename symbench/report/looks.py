"""How a method or a kind of problem looks, on paper and on the page. The terms are matplotlib's."""

from collections import Counter
from collections.abc import Mapping
from itertools import cycle, product
from typing import Any, NamedTuple

from symbench.results.store.identity import MethodId
from symbench.results.store.record import method_name

Style = dict[str, Any]

FAMILY_LOOKS = [
    ("#0072B2", "o"), ("#E69F00", "s"), ("#009E73", "D"), ("#CC79A7", "P"), ("#000000", "X"),
    ("#56B4E9", "h"), ("#A84300", "*"), ("#7B3294", "d"), ("#999933", "<"), ("#7F7F7F", ">"),
    ("#D7191C", "p"),
]  # fmt: skip
"""A colour and a marker for each kind of problem. The markers tell them apart in grey."""

_SOLID, _DASHED, _DOTTED, _MIXED = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))
_LONG, _TWO_DOTS = (0, (8, 2)), (0, (5, 1.2, 1, 1.2, 1, 1.2))
# Without colour, the dashes still tell the metric and the marker the retraction.
_SCHEMES = {
    "CayleyC": ("#0072B2", _DASHED, "o"),
    "CayleyE": ("#56B4E9", _SOLID, "o"),
    "CayleyW": ("#332288", _MIXED, "o"),
    "QGeoC": ("#A84300", _DASHED, "s"),
    "QGeoE": ("#E69F00", _SOLID, "s"),
    "QGeoW": ("#882255", _MIXED, "s"),
    "SRC": ("#009E73", _DASHED, "^"),
    "SRE": ("#000000", _SOLID, "^"),
    "SRW": ("#CC79A7", _MIXED, "^"),
    "CayleyR": ("#44AA99", _LONG, "o"),
    "QGeoR": ("#999933", _LONG, "s"),
    "SRR": ("#117733", _LONG, "^"),
    "ExpR": ("#D55E00", _LONG, "d"),
    "CayleyG": ("#6A3D9A", _TWO_DOTS, "o"),
    "QGeoG": ("#8B6914", _TWO_DOTS, "s"),
    "SRG": ("#CC3311", _TWO_DOTS, "^"),
    "ExpG": ("#004488", _TWO_DOTS, "d"),
    "constraint-dissolving": ("#661100", _DOTTED, "v"),
    "cotangent-lift": ("#666666", _DOTTED, "D"),
    "complex-svd": ("#999933", _DOTTED, "P"),
    "svd-like": ("#AA4499", _DOTTED, "X"),
    "arpack": ("#666666", _DOTTED, "*"),
    "williamson": ("#999933", _DOTTED, "h"),
    "symplectic-eigh": ("#AA4499", _DOTTED, "p"),
    "greedy": ("#8C510A", _DOTTED, "<"),
}
_RETRACTIONS: dict[str, tuple[str, Any, str]] = {
    "cayley": ("#0072B2", _DASHED, "o"),
    "quasi-geodesic": ("#E69F00", _MIXED, "s"),
    "sr": ("#000000", _DOTTED, "^"),
    "geodesic": ("#009E73", _LONG, "d"),
}
_PLUGIN_RETRACTIONS = [
    ("#D7191C", "v"), ("#7B3294", "D"), ("#8C510A", "*"), ("#E7298A", "P"), ("#7F7F7F", "<"),
    ("#B8A000", ">"), ("#00A6A6", "X"),
]  # fmt: skip
_SOLVERS = {"cg": "v", "lbfgs": "D", "trust-region": "P"}
_METRICS = {
    "canonical": _DASHED,
    "euclidean": _SOLID,
    "weighted": _MIXED,
    "right-invariant": _LONG,
    "gauss-newton": _TWO_DOTS,
}
_OTHER_COLOURS = [
    "#D7191C", "#7B3294", "#1B7837", "#8C510A", "#E7298A", "#2166F3",
    "#7F7F7F", "#00A6A6", "#B8A000", "#FF7F00", "#66A61E", "#9E7BD8",
]  # fmt: skip
_OTHER_MARKERS = "<>d*XvDPos^"
"""The markers that can be told apart at the size of a legend. The built-in schemes' come last."""


class _Look(NamedTuple):
    colour: str
    dashes: Any
    marker: str


def every_method(methods: Mapping[str, MethodId]) -> dict[str, MethodId]:
    """A store's methods, and all that stand for several of them: tuned ones, and a sweep's curves.

    Figures that lie side by side take their looks from these, so that no look has two meanings.
    """
    found = dict(methods)
    for method in methods.values():
        names = {name for name, _ in method.settings}
        for kept in (set(), *(names - {name} for name in names)) if names else ():
            found.setdefault(str(method.keeping(kept)), method.keeping(kept))
    return found


def styles(methods: Mapping[str, MethodId]) -> dict[str, Style]:
    """Line properties for each of a store's methods, no two of them alike.

    A built-in scheme looks the same in every store. Any other method takes the dashes and marker
    that fewest others have, so that it stands out in grey too, and then the rarest colour.
    """
    looks: dict[str, _Look] = {}
    # A scheme's own look goes to its plain form, or else to its first setting or label.
    for name in sorted(methods, key=lambda name: bool(methods[name].variant)):
        if (look := _built_in(methods[name])) and look not in looks.values():
            looks[name] = look
    for name, method in methods.items():
        if name not in looks:
            looks[name] = _rarest(_METRICS.get(method.metric or "", _DOTTED), list(looks.values()))
    return {name: _style(looks[name], method) for name, method in methods.items()}


def retraction_styles(names: list[str]) -> dict[str, Style]:
    """Line properties for retractions alone. A plug-in's line is solid, and so stands out."""
    others = cycle(_PLUGIN_RETRACTIONS)
    found = {}
    for name in names:
        if name in _RETRACTIONS:
            colour, dashes, marker = _RETRACTIONS[name]
        else:
            (colour, marker), dashes = next(others), _SOLID
        line = {"color": colour, "linestyle": dashes, "linewidth": 1.0}
        found[name] = line | {"marker": marker, "markersize": 3.2}
    return found


def _built_in(method: MethodId) -> _Look | None:
    if method.scheme not in _SCHEMES or not (_is_plain(method) or method.solver in _SOLVERS):
        return None
    colour, dashes, marker = _SCHEMES[method.scheme]
    return _Look(colour, dashes, _SOLVERS.get(method.solver, marker))


def _rarest(own_dashes: object, taken: list[_Look]) -> _Look:
    """Choose the look that is least in use.

    It keeps the dashes of its metric until those have been used with every marker.
    """
    lines = Counter((look.dashes, look.marker) for look in taken)
    colours, markers = (
        Counter(look.colour for look in taken),
        Counter(look.marker for look in taken),
    )
    choices = product([own_dashes, _DOTTED, _MIXED, _LONG, _DASHED, _SOLID], _OTHER_MARKERS)
    line = min(choices, key=lambda pair: (lines[pair], pair[0] != own_dashes, markers[pair[1]]))
    colour = min(_OTHER_COLOURS, key=lambda shade: ((shade, *line) in taken, colours[shade]))
    return _Look(colour, *line)


def _is_plain(method: MethodId) -> bool:
    """Whether it has the paper's solver, or none."""
    return method_name(method.scheme, method.solver) == method.scheme


def _style(look: _Look, method: MethodId) -> Style:
    fill = look.colour if _is_plain(method) and not method.variant else "white"
    line = {"color": look.colour, "linestyle": look.dashes, "linewidth": 1.2}
    return line | {"marker": look.marker, "markerfacecolor": fill, "markersize": 4.5}
