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
    """The nodes, the most central first.

    A node ranks by the number of pairs whose path is no longer when it goes through that node, and
    then by closeness. This needs only latencies, and agrees with a topology's betweenness wherever
    shortest paths are unique.
    """
    direct_ms = latency_ms + ROUNDING_MS
    pairs = [
        -np.count_nonzero(to_it[:, None] + from_it <= direct_ms)
        for to_it, from_it in zip(latency_ms.T, latency_ms, strict=True)
    ]
    return np.lexsort((latency_ms.sum(axis=0), pairs))


def _around(latency_ms: Floats, central: Ints, even: bool, groups: int) -> Ints:
    """Put each node in the group of its nearest medoid. A tie goes to the smaller group.

    The nodes nearest to a medoid choose first. With `even`, a group that has its share of the nodes
    takes no more.
    """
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
