"""How a method or a kind of problem looks, on paper and on the page. The terms are matplotlib's."""

import zlib
from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

from symbench.results.store.identity import MethodId, built_in_parts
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
    "auto": ("#E7298A", _SOLID, "*"),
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
_OWN_MARKERS, _SPARE_MARKERS = "<>*Xph", "dvDPos^"
"""These can be told apart at the size of a legend. The built-in schemes use the spare ones."""
_LINE, _USERS_LINE = 1.2, 2.2
"""Widths in points. The user's own curves stand out by theirs."""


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
    """Line properties for each of a store's methods, no two alike even in grey.

    A method's look follows from its own name, and so is the same in every store. Only where two
    would share their dashes with a marker or a colour does the later one take others.
    """
    looks: dict[str, _Look] = {}
    # A scheme's own look goes to its plain form, or else to its first setting or source.
    plain_first = sorted(methods, key=lambda name: bool(methods[name].variant))
    users = [name for name in plain_first if is_users(methods[name])]
    for name in plain_first:
        look = None if name in users else _built_in(methods[name])
        if look and look not in looks.values():
            looks[name] = look
    for name in [*users, *plain_first]:
        if name not in looks:
            looks[name] = _look_from_name(methods[name], list(looks.values()))
    return {name: _style(looks[name], method) for name, method in methods.items()}


def retraction_styles(names: list[str]) -> dict[str, Style]:
    """Line properties for retractions alone. A plug-in's line is solid, and so stands out."""
    looks: dict[str, _Look] = {}
    for name in names:
        if name in _RETRACTIONS:
            looks[name] = _Look(*_RETRACTIONS[name])
        else:  # It looks as its scheme with the Euclidean metric does.
            method = MethodId(name, "bb", "euclidean", name)
            looks[name] = _look_from_name(method, list(looks.values()))
    return {
        name: {
            "color": colour,
            "linestyle": dashes,
            "marker": marker,
            "linewidth": 1.0,
            "markersize": 3.2,
        }
        for name, (colour, dashes, marker) in looks.items()
    }


def _built_in(method: MethodId) -> _Look | None:
    """The fixed look of a built-in method. None for any other."""
    if method.scheme not in _SCHEMES or not (_is_plain(method) or method.solver in _SOLVERS):
        return None
    colour, dashes, marker = _SCHEMES[method.scheme]
    return _Look(colour, dashes, _SOLVERS.get(method.solver, marker))


def _look_from_name(method: MethodId, taken: list[_Look]) -> _Look:
    """Choose a look that differs from those ``taken``.

    A hash of the method's name decides which marker and colour are tried first, so that it looks
    the same in most stores. It keeps its metric's dashes until those have been used with every
    marker.
    """
    # The dashes tell the metric already, so a retraction's schemes may share the rest.
    name = f"{method.retraction or method.scheme} {method.solver} {method.variant}"
    number = zlib.crc32(name.encode())
    first = number // len(_OTHER_COLOURS) % len(_OWN_MARKERS)
    markers = _OWN_MARKERS[first:] + _OWN_MARKERS[:first] + _SPARE_MARKERS
    own_dashes = _METRICS.get(method.metric or "", _DOTTED)
    lines = product([own_dashes, _DOTTED, _MIXED, _LONG, _DASHED, _SOLID], markers)
    used = Counter((look.dashes, look.marker) for look in taken)
    dashes, marker = min(lines, key=used.__getitem__)
    first = number % len(_OTHER_COLOURS)
    colours = _OTHER_COLOURS[first:] + _OTHER_COLOURS[:first]
    alike = Counter(look.colour for look in taken if look.dashes == dashes)
    return _Look(min(colours, key=alike.__getitem__), dashes, marker)


def is_users(method: MethodId) -> bool:
    """Whether it has a part from a plug-in, or a label that the user gave."""
    parts = method.scheme, method.metric, method.retraction, method.solver
    return not method.is_outside and (bool(method.label) or not all(built_in_parts(*parts)))


def _is_plain(method: MethodId) -> bool:
    """Whether it has the paper's solver, or none."""
    return method_name(method.scheme, method.solver) == method.scheme


def _style(look: _Look, method: MethodId) -> Style:
    fill = look.colour if _is_plain(method) and not method.variant else "white"
    line = {
        "color": look.colour,
        "linestyle": look.dashes,
        "linewidth": _LINE,
    }
    if is_users(method):
        line |= {"linewidth": _USERS_LINE, "zorder": 3}  # Over the others.
    return line | {"marker": look.marker, "markerfacecolor": fill, "markersize": 4.5}
