"""The values of the column ``verdict``, and the words that a reader sees for them."""

LEADER, BASELINE = "leader", "baseline"
FASTER, SLOWER = "faster", "slower"
UNSEPARATED, TOO_FEW = "cannot separate", "too few pairs to separate"
NOTHING, NO_VERDICT = "solved nothing", "no verdict"
TIED, UNDECIDED = "tied", "undecided"
"""A reader sees one of these where the data cannot separate two methods."""

_TIE = 1.25
"""Two methods are tied only if their whole interval is within this factor."""


def verdict_of(low: float, high: float, has_enough: bool, is_reliable: bool) -> str:
    """The verdict on a ratio of work, from its interval."""
    if not is_reliable:
        return NO_VERDICT
    if low > 1:
        return SLOWER
    if high < 1:
        return FASTER
    return UNSEPARATED if has_enough else TOO_FEW


def plain_verdict(verdict: str, low: float, high: float) -> str:
    """A verdict in one word, which is about the row's own interval and no other method."""
    if verdict in (UNSEPARATED, TOO_FEW) or verdict.startswith(f"{SLOWER} than "):
        return TIED if low > 1 / _TIE and high < _TIE else UNDECIDED
    return verdict
