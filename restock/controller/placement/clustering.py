"""Clusters of equal size, of objects that are wanted in the same places (Gkatzikis et al., III-B).

A cluster starts with the two most similar objects left, and takes the one that is nearest to its
members on average until it is full. Size is in bytes, and demand is requests per byte, so that a
large object is not clustered with small ones that save far more for their space.
"""

from enum import IntEnum

import numpy as np

from restock.support.arrays import Floats, Ints, Records, record
from restock.support.kernels import inline, kernel

PAIRS = 5000**2
"""With more pairs than this to compare, objects are first cut into blocks by popularity."""
_SMALLEST_BLOCK = 500

_OBJECT = record(
    size="i8",
    gap="f4",  # the distance to `nearest`; only a lower bound once `nearest` is in a cluster
    nearest="i4",
    cluster="i4",
)
_NO_CLUSTER = -1


class Metric(IntEnum):
    """A metric is a way to measure how much the demand for two objects differs."""

    POPULARITY = 0
    """The difference in demand over the whole fleet (Eq. 3)."""
    EUCLIDEAN = 1
    """The Euclidean distance between the two objects' demands at each node (Eq. 4)."""
    CHEBYSHEV = 2
    """The largest difference at any node (Eq. 5)."""


def equal_clusters(rates: Floats, size: Ints, limit: int, metric: Metric, within: Ints) -> Ints:
    """Each object's cluster, numbered from 0. Objects that differ in `within` never share one.

    A cluster has at most `limit` bytes, unless it is a single object.
    """
    demand = rates / np.maximum(size, 1)[:, None]
    demand /= demand.max(initial=1e-30)  # squares must stay within a float32's range
    popularity = demand.sum(axis=1)
    features = popularity[:, None] if metric == Metric.POPULARITY else demand
    order = np.lexsort((-popularity, within))
    cluster_of, clusters = np.zeros(len(size), np.int64), 0
    block = max(PAIRS // max(len(size), 1), _SMALLEST_BLOCK)
    for kind in np.split(order, np.flatnonzero(np.diff(within[order])) + 1):
        for start in range(0, len(kind), block):
            rows = kind[start : start + block]
            objects = np.zeros(len(rows), _OBJECT)
            objects["size"], objects["cluster"] = size[rows], _NO_CLUSTER
            columns = np.array(features[rows].T, np.float32, order="C")
            chebyshev, scratch = metric == Metric.CHEBYSHEV, np.zeros((2, len(rows)), np.float32)
            made = _cluster(objects, columns, limit, chebyshev, np.arange(len(rows)), *scratch)
            cluster_of[rows] = clusters + objects["cluster"]
            clusters += made
    return cluster_of


@kernel
def _cluster(
    objects: Records,
    columns: Floats,
    limit: int,
    chebyshev: bool,
    order: Ints,
    distances: Floats,
    sums: Floats,
) -> int:
    """Give every object a cluster, and return the number of clusters.

    The objects that have no cluster yet are kept at the front of `order`, `columns` and `sums`.
    """
    left, clusters = len(objects), 0
    # Each object is compared only with earlier ones, which is enough to find the closest pair.
    for at in range(left):
        _note_nearest(objects, columns, chebyshev, order, distances, at, at)
    while left:
        at = _in_closest_pair(objects, columns, chebyshev, order, distances, left)
        room = limit
        for other in range(left):
            sums[other] = 0
        while True:
            objects[order[at]]["cluster"] = clusters
            room -= objects[order[at]]["size"]
            _measure(distances, columns, chebyshev, at, left)
            for other in range(left):
                sums[other] += distances[other]
            left -= 1
            order[at], sums[at] = order[left], sums[left]
            for column in range(len(columns)):
                columns[column, at] = columns[column, left]
            at = _smallest(sums, left)
            if not left or objects[order[at]]["size"] > room:
                break
        clusters += 1
    return clusters


@inline
def _in_closest_pair(
    objects: Records, columns: Floats, chebyshev: bool, order: Ints, distances: Floats, left: int
) -> int:
    while left > 1:
        for at in range(left):
            distances[at] = objects[order[at]]["gap"]
        at = _smallest(distances, left)
        if objects[objects[order[at]]["nearest"]]["cluster"] == _NO_CLUSTER:
            return at
        _note_nearest(objects, columns, chebyshev, order, distances, at, left)
    return 0


@inline
def _note_nearest(
    objects: Records,
    columns: Floats,
    chebyshev: bool,
    order: Ints,
    distances: Floats,
    at: int,
    among: int,
) -> None:
    _measure(distances, columns, chebyshev, at, among)
    distances[at] = np.inf
    nearest = _smallest(distances, among)
    objects[order[at]]["nearest"], objects[order[at]]["gap"] = order[nearest], distances[nearest]


@inline
def _measure(distances: Floats, columns: Floats, chebyshev: bool, at: int, among: int) -> None:
    for other in range(among):
        distances[other] = 0
    for column in columns:
        own = column[at]
        if chebyshev:
            for other in range(among):
                distances[other] = max(distances[other], abs(column[other] - own))
        else:
            for other in range(among):
                distances[other] += (column[other] - own) * (column[other] - own)
    if not chebyshev:
        for other in range(among):
            distances[other] = np.sqrt(distances[other])


@inline
def _smallest(values: Floats, among: int) -> int:
    best, least = 0, values[0]
    for at in range(1, among):
        if values[at] < least:
            best, least = at, values[at]
    return best
