"""Which methods are the user's own work, and which rival is nearest to one of them."""

from collections.abc import Sequence

from symbench.results.analysis.contrasts import traits_of
from symbench.results.analysis.work import Work
from symbench.results.store.identity import built_in_parts

_PARTS = ("scheme", "metric", "retraction", "solver")


def authors_methods(work: Work) -> list[str]:
    """The store's own methods that have a part from a plug-in.

    If there are none, and outside results were added, then all the store's own.
    """
    each = work.one_per_method()
    own = each.where(each["is_own"] != 0)
    parts = zip(*(own[name] for name in _PARTS), strict=True)
    methods = zip(own["method"], parts, strict=True)
    plugged_in = []
    for method, (scheme, metric, retraction, solver) in methods:
        # A user's own table of work may not name the solver.
        if solver and not all(built_in_parts(scheme, metric, retraction, solver)):
            plugged_in.append(method)
    if plugged_in or len(own) == len(each):
        return plugged_in
    return own.distinct("method")


def nearest_rival(work: Work, method: str, candidates: Sequence[str]) -> str | None:
    """The candidate that differs from a method in the fewest parts, or the first of several."""
    traits = {name: dict(found) for name, found in traits_of(work).items()}
    own = traits[method]

    def differences(rival: str) -> int:
        if "solver" not in own or "solver" not in traits[rival]:
            # A black box has no parts, so only another version of it is near.
            return 0 if own.get("scheme") == traits[rival].get("scheme") else len(_PARTS)
        factors = (own.keys() | traits[rival].keys()) - {"label"}
        return sum(own.get(factor) != traits[rival].get(factor) for factor in factors)

    return min(candidates, key=differences, default=None)
