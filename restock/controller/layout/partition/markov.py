"""Groups of nodes with like requests, by Markov clustering (van Dongen, 2000).

The steps are those of Najaflou et al.: weigh every pair, symmetrise, cluster, and cluster again
inside each group that is overloaded. Distance plays no part.
"""

from collections.abc import Callable, Iterator

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.controller.layout.partition.likeness import cosine, tf_idf
from restock.model.node_reports import OVERLOADED
from restock.support.arrays import Floats, Ints

_INFLATION = 2
_PRUNED = 1e-6
_MOST_STEPS = 100


def markov(context: LayoutContext) -> Callable[[int], Ints]:
    """As many groups as the cosine of the nodes' requests shows, split where overloaded."""
    return _grouping(context, _strong(cosine(context.popular.requests)))


def markov_tf_idf(context: LayoutContext) -> Callable[[int], Ints]:
    """As markov, on the published weight, which misleads where nodes share a catalogue."""
    weights = tf_idf(context.popular.requests).clip(0)
    # Scale the weights up to 1, or the self-loops that clustering adds would outweigh them.
    return _grouping(context, weights / (weights.max() or 1))


def symmetrised(weights: Floats) -> Floats:
    """Bibliometric symmetrisation (Satuluri and Parthasarathy, 2011).

    It links nodes by their common neighbours. Each node is first made its own neighbour, because
    two nodes that are linked only to each other would otherwise have none in common.
    """
    weights = weights.copy()
    np.fill_diagonal(weights, 1)
    return weights @ weights.T + weights.T @ weights


def clusters(graph: Floats) -> Ints:
    """Each node's cluster, named by the first node at which its flow ends."""
    flow = graph + np.eye(len(graph))
    flow /= flow.sum(axis=0)
    for _ in range(_MOST_STEPS):
        before, flow = flow, flow @ flow
        flow = (flow / flow.max(axis=0)) ** _INFLATION
        flow[flow < _PRUNED] = 0
        flow /= flow.sum(axis=0)
        if np.allclose(flow, before, rtol=0, atol=_PRUNED):
            break
    ends: Ints = (flow > flow.max(axis=0) / 2).argmax(axis=0)
    return ends


def _grouping(context: LayoutContext, weights: Floats) -> Callable[[int], Ints]:
    first_member = np.zeros(len(weights), np.int64)
    for cluster in _parts(weights, np.arange(len(weights))):
        for group in _load_checked(weights, cluster, context.load[0]):
            first_member[group] = group[0]
    group_of: Ints = np.unique(first_member, return_inverse=True)[1]
    return lambda groups: group_of


def _load_checked(weights: Floats, members: Ints, load: Floats) -> Iterator[Ints]:
    """Split an overloaded group again and again, and yield the parts.

    Clustering the same weights would give the same group, so they are first rescaled to run from 0
    to 1. A group that still does not split is kept, where the paper's Algorithm 2 would loop for
    ever.
    """
    parts = [members]
    if len(members) > 1 and load[members].mean() > OVERLOADED:
        inside = weights[np.ix_(members, members)]
        between = inside[~np.eye(len(members), dtype=bool)]
        if (span := np.ptp(between)) > _PRUNED:
            parts = _parts(_strong((inside - between.min()) / span), members)
    for part in parts:
        yield from _load_checked(weights, part, load) if len(parts) > 1 else [part]


def _strong(weights: Floats) -> Floats:
    """Keep only the edges that are at least half as strong as the strongest edge at each end.

    In a complete graph the weak edges add up, so a large group would absorb a small one that is
    unlike it.
    """
    weights = weights * (1 - np.eye(len(weights)))
    strongest = weights.max(axis=1)
    return np.where(2 * weights >= np.maximum.outer(strongest, strongest), weights, 0)


def _parts(weights: Floats, members: Ints) -> list[Ints]:
    """The members of each cluster. `weights` has a row and a column for each of `members`."""
    ends = clusters(symmetrised(weights))
    return [members[ends == end] for end in np.unique(ends)]
