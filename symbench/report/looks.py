"""How a method looks, on paper and on the page. The terms are matplotlib's."""

from collections.abc import Sequence
from typing import Any

_SOLID, _DASHED, _DOTTED, _MIXED = "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2))
_LONG = (0, (8, 2))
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
    "constraint-dissolving": ("#661100", _DOTTED, "v"),
    "cotangent-lift": ("#666666", _DOTTED, "D"),
    "complex-svd": ("#999933", _DOTTED, "P"),
    "svd-like": ("#AA4499", _DOTTED, "X"),
    "arpack": ("#666666", _DOTTED, "*"),
    "williamson": ("#999933", _DOTTED, "h"),
    "symplectic-eigh": ("#AA4499", _DOTTED, "p"),
}
_SOLVERS = {"cg": "v", "lbfgs": "D", "trust-region": "P"}
_OTHER_COLOURS = ["#D7191C", "#7B3294", "#1B7837", "#8C510A", "#E7298A", "#01665E", "#5E5E00"]
_OTHER_MARKERS = "<>dpH*Xos"
"""Their number shares no factor with the colours', so all 63 pairs occur."""


def style(method: str) -> dict[str, Any]:
    """Line properties that depend on the name alone, so they agree across figures and stores."""
    scheme, _, variant = method.partition(" ")
    if scheme in _SCHEMES:
        colour, dashes, marker = _SCHEMES[scheme]
    else:
        colour, marker = _pick(_OTHER_COLOURS, scheme), _pick(_OTHER_MARKERS, scheme[:-1])
        dashes = {"C": _DASHED, "E": _SOLID, "W": _MIXED, "R": _LONG}.get(scheme[-1], _DOTTED)
    if variant:
        marker = _SOLVERS.get(variant) or _pick(_OTHER_MARKERS, variant)
    # Options and labels of one scheme must differ at sight.
    if variant and variant not in _SOLVERS:
        colour = _pick(_OTHER_COLOURS, method)
    fill = {"markerfacecolor": "white" if variant else colour, "markersize": 4.5}
    return {"color": colour, "linestyle": dashes, "marker": marker, "linewidth": 1.2, **fill}


def _pick(choices: Sequence[str], name: str) -> str:
    """Names that differ by a little in one digit, as versions do, get different choices."""
    return choices[int.from_bytes(name.encode()) % len(choices)]
