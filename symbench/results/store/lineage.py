"""Which versions of a method, or of a problem, are edits of each other.

Within a store, a later version replaces the earlier ones. Merging would lose that order, so it
writes it down, as rows of the dataset ``lineage``. The union of those rows is a graph like git's.
Each of its heads, a version that no other replaces, ends a line of edits.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Edit(NamedTuple):
    """A row of the lineage of one method or problem."""

    version: str
    replaces: str | None
    source: str | None
    """The name of the store in which the version was run. None for the store that has this row."""


@dataclass(frozen=True)
class Line:
    heads: frozenset[str]
    """The latest version. There are several if they are alike, or if each replaces the others."""
    versions: frozenset[str]
    source: str | None


Variants = Mapping[str, set[int]]
"""The versions that have runs, oldest first. Those that share a number give the same results."""


def with_later_edits(recorded: list[Edit], variants: Variants) -> list[Edit]:
    """Add the versions that have been run in this store since its lineage was written."""
    known = {edit.version for edit in recorded}
    lines = lines_of(recorded, {name: variants[name] for name in variants if name in known})
    sources = {n: line.source for line in lines for name in line.versions for n in variants[name]}
    latest: Iterable[str] = ()
    if len(lines) == 1 or (lines and lines[0].source is None):
        latest = lines[0].heads

    edits = list(recorded)
    for version, numbers in variants.items():
        if version in known:
            continue
        if alike := numbers & sources.keys():
            edits.append(Edit(version, None, sources[min(alike)]))
            continue
        edits += [Edit(version, old, None) for old in sorted(latest)] or [Edit(version, None, None)]
        sources |= dict.fromkeys(numbers)
        latest = [version]
    return edits


def lines_of(edits: list[Edit], variants: Variants) -> list[Line]:
    """Divide the versions into lines. The store's own comes first, and then they go by name."""
    graph: dict[str | int, set[str | int]] = defaultdict(set)
    sources = defaultdict(set)
    for version, replaces, source in edits:
        sources[version].add(source)
        if replaces is not None:
            graph[version].add(replaces)
    for version, numbers in variants.items():
        for number in numbers:
            graph[version].add(number)
            graph[number].add(version)

    # A version is a head if every version that replaces it is also replaced by it.
    behind = {version: _reachable(graph, version) & variants.keys() for version in variants}
    groups = set()
    for version in variants:
        ahead = frozenset(other for other in variants if version in behind[other])
        if ahead <= behind[version]:
            groups.add(ahead)

    def name(heads: frozenset[str]) -> str:
        return min(source or "" for head in heads for source in sources[head])

    lines, left = [], set(variants)
    for heads in sorted(groups, key=lambda heads: (name(heads), min(heads))):
        versions = frozenset(left & behind[min(heads)])
        lines.append(Line(heads, versions, name(heads) or None))
        left -= versions
    return lines


def _reachable(graph: Mapping[str | int, set[str | int]], start: str) -> set[str | int]:
    found: set[str | int] = {start}
    waiting = list(found)
    while waiting:
        new = graph.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found
