"""k-medoids with the most central nodes as the medoids, in place of a search for them.

Sourlas et al. (2016, Algorithm 2) join each node to its nearest medoid. Tuncer et al. (2016,
section IV-B) also limit a group's size, so that every group is as quick to plan as the others.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.fleet.fleet import ROUNDING_MS
from restock.support.arrays import Floats, Ints


def betweenness(context: LayoutContext) -> Callable[[int], Ints]:
    """Groups around the nodes that the most shortest paths pass through."""
    latency_ms = context.fleet.latency_ms
    return partial(_around, latency_ms, by_betweenness(latency_ms), False)


def closeness(context: LayoutContext) -> Callable[[int], Ints]:
    """Groups around the nodes with the least average distance to the rest."""
    latency_ms = context.fleet.latency_ms
    return partial(_around, latency_ms, np.argsort(latency_ms.sum(axis=0), kind="stable"), False)


def balanced(context: LayoutContext) -> Callable[[int], Ints]:
    """As betweenness, with no group larger than an even share of the nodes."""
    latency_ms = context.fleet.latency_ms
    return partial(_around, latency_ms, by_betweenness(latency_ms), True)


def by_betweenness(latency_ms: Floats) -> Ints:
    """The nodes, by how many pairs lose no time in going through each, and then by closeness.

    So it needs no topology, and agrees with one wherever shortest paths are unique.
    """
    direct_ms = latency_ms + ROUNDING_MS
    pairs = [
        -np.count_nonzero(to_it[:, None] + from_it <= direct_ms)
        for to_it, from_it in zip(latency_ms.T, latency_ms, strict=True)
    ]
    return np.lexsort((latency_ms.sum(axis=0), pairs))


def _around(latency_ms: Floats, central: Ints, even: bool, groups: int) -> Ints:
    """Nodes choose in the order of their distance from a medoid. A tie goes to a smaller group."""
    medoids, nodes = central[:groups], len(central)
    largest = -(-nodes // len(medoids)) if even else nodes
    group_of, sizes = np.full(nodes, -1), np.ones(len(medoids), np.int64)
    group_of[medoids] = np.arange(len(medoids))
    distance = latency_ms[:, medoids]
    for node in np.argsort(distance.min(axis=1), kind="stable"):
        if group_of[node] < 0:
            group_of[node] = np.lexsort((sizes, distance[node], sizes == largest))[0]
            sizes[group_of[node]] += 1
    return group_of
