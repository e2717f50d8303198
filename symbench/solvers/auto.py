"""``scheme="auto"``: a rule that chooses from what the cost offers, and from n and k.

It times nothing, so it chooses alike on every machine. docs/python.md states it, and
``benchmarks/auto.py`` measures it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from symbench.arrays import Array, Operator
from symbench.linalg.weight import multiple_of_identity
from symbench.manifold.metrics import METRICS
from symbench.manifold.retractions import RETRACTIONS
from symbench.solvers.recorder import Recorder
from symbench.solvers.schemes import Scheme

_SR_FROM = 20_000
"""From this n·k on, SR's fewer passes over a point outweigh its many small calls."""
_DEAR_FACTOR = 1.5
"""The ratio of _is_dear's two estimates at which both ways take equally long on cubic lattices."""
_EVEN_DIAGONAL = 100.0
"""A diagonal that spreads further shows mixed units or materials, with which steps without the
weight would take too long for any factor to be dear."""


def choose_scheme(recorder: Recorder, start: Array) -> Scheme:
    """The scheme for the recorder's cost. Only a user's work for its weight is counted."""
    n, k = (size // 2 for size in start.shape)
    with recorder.uncounted():
        has_right_weight = recorder.cost.right_weight(start) is not None
    if has_right_weight:
        metric = "gauss-newton"
    else:
        with recorder.clock, recorder.tally:
            weight = recorder.cost._weight_to_judge()
            is_useless = weight is None or multiple_of_identity(weight) or _is_dear(weight, k)
        metric = "euclidean" if is_useless else "weighted"
    retraction = "sr" if n * k >= _SR_FROM else "cayley"
    return Scheme(RETRACTIONS.built_in()[retraction], METRICS.built_in()[metric])


def _is_dear(weight: Operator, k: int) -> bool:
    """Whether factoring a sparse weight would cost more than the steps that it saves.

    If its graph has N nodes and the depth L, a cut through it has about N/L nodes, and a factor
    takes the cube of that. A solve without the weight takes about L steps, at Nk each.
    """
    if not sparse.issparse(weight):
        return False
    order, diagonal = weight.shape[0], weight.diagonal()
    if diagonal.max() > _EVEN_DIAGONAL * diagonal.min():
        return False
    size, depth = _largest_component(sparse.csr_array(weight))
    return bool((size / depth) ** 3 > _DEAR_FACTOR * depth * order * k)


def _largest_component(graph: Operator) -> tuple[int, int]:
    """Its nodes, and the levels of a breadth-first search from one of its ends."""
    labels = csgraph.connected_components(graph)[1]
    end = int(np.argmax(labels == np.bincount(labels).argmax()))
    end = csgraph.breadth_first_order(graph, end, return_predecessors=False)[-1]
    nodes, parents = csgraph.breadth_first_order(graph, end)
    depth, node = 1, nodes[-1]
    while node != end:
        depth, node = depth + 1, parents[node]
    return len(nodes), depth
