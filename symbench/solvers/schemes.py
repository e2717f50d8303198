"""A scheme is a retraction and a metric, named by their symbols: SR and E make SRE."""

import warnings
from dataclasses import dataclass

from symbench.errors import InputError, SymbenchWarning, choose
from symbench.manifold.metrics import METRICS, Metric
from symbench.manifold.retractions import RETRACTIONS, Retraction
from symbench.registry import Entry

PAPER_SCHEMES = ("CayleyC", "CayleyE", "QGeoC", "QGeoE", "SRC", "SRE")
AUTO = "auto"
"""In place of a scheme's name, this has one chosen for the cost."""


@dataclass(frozen=True)
class Scheme:
    retraction: Entry[Retraction]
    metric: Entry[type[Metric]]

    @property
    def name(self) -> str:
        return self.retraction.symbol + self.metric.symbol


def all_schemes() -> list[Scheme]:
    return [Scheme(retraction, metric) for retraction in RETRACTIONS for metric in METRICS]


def is_auto(name: object) -> bool:
    """A plug-in's scheme that happens to be spelled so comes first."""
    if not (isinstance(name, str) and name.strip().lower() == AUTO):
        return False
    return all(scheme.name.lower() != AUTO for scheme in all_schemes())


def find_scheme(name: object) -> Scheme:
    schemes = all_schemes()
    spelled = choose("scheme", name, [*(scheme.name for scheme in schemes), AUTO])
    matches = [scheme for scheme in schemes if scheme.name.lower() == spelled.lower()]
    if not matches:
        raise InputError(f"{AUTO!r} cannot be used here. Name a scheme, such as SRE.")
    older = [scheme for scheme in matches if not yields_to_plugins(scheme)]
    if len(older) == 1 < len(matches):
        (scheme,) = older
        warnings.warn(
            f"the scheme {name!r} also spells a built-in one, and is read as "
            f"{scheme.retraction.name} with {scheme.metric.name}. Change a plug-in's symbol to "
            "have both.",
            SymbenchWarning,
            stacklevel=2,
        )
        return scheme
    if len(matches) > 1:
        readings = " or ".join(f"{s.retraction.name} with {s.metric.name}" for s in matches)
        raise InputError(f"the scheme {name!r} could be {readings}. Change a plug-in's symbol.")
    return matches[0]


def yields_to_plugins(scheme: Scheme) -> bool:
    """Whether a plug-in's scheme of the same spelling comes first. See Registry."""
    return RETRACTIONS.yields_to_plugins(scheme.retraction) or METRICS.yields_to_plugins(
        scheme.metric
    )
