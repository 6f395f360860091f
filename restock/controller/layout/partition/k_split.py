"""Groups of nodes that are near each other: k-split (Gonzalez, 1985).

Each new group is headed by the node farthest from its own head, and takes the nodes that are
nearer to it than to their heads. The widest group is then at most twice as wide as in the best
possible split.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.support.arrays import Floats, Ints


def k_split(context: LayoutContext) -> Callable[[int], Ints]:
    """Groups of nearby nodes, each started at the node farthest from the others."""
    return partial(split_by, context.fleet.latency_ms)


def split_by(distance: Floats, groups: int) -> Ints:
    group_of = np.zeros(len(distance), np.int64)
    head = int(distance.sum(axis=0).argmin())
    to_head = distance[:, head].astype(float)
    to_head[head] = -1  # a head never moves, even among nodes that are no distance apart
    for group in range(1, min(groups, len(distance))):
        head = int(to_head.argmax())
        nearer = distance[:, head] < to_head
        nearer[head] = True
        group_of[nearer], to_head[nearer] = group, distance[nearer, head]
        to_head[head] = -1
    return group_of
