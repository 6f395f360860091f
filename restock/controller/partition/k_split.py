"""Groups of nodes that are near each other: k-split (Gonzalez, 1985).

Each new group is headed by the node farthest from its own head, and takes the nodes that are
nearer to it than to theirs. The widest group is then at most twice as wide as it need be.
"""

from collections.abc import Callable

import numpy as np

from restock.model.arrays import Ints, Records
from restock.model.fleet import Fleet


def k_split(fleet: Fleet, requests: Records) -> Callable[[int], Ints]:
    def split(groups: int) -> Ints:
        group_of = np.zeros(len(fleet), np.int64)
        head = int(fleet.latency_ms.sum(axis=0).argmin())
        head_ms = fleet.latency_ms[:, head].astype(float)
        head_ms[head] = -1  # a head never moves, even among nodes that are 0 ms apart
        for group in range(1, min(groups, len(fleet))):
            head = int(head_ms.argmax())
            nearer = fleet.latency_ms[:, head] < head_ms
            nearer[head] = True
            group_of[nearer], head_ms[nearer] = group, fleet.latency_ms[nearer, head]
            head_ms[head] = -1
        return group_of

    return split
