"""Groups of nodes that are asked for the same objects, by average-linkage clustering.

A pair of nodes scores the share of their keys that both were asked for, minus the latency between
them as a share of the latency to the origin. So the score is above 0 roughly when asking each other
first is quicker than going straight to the origin.
"""

from collections.abc import Callable

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.support.arrays import Floats, Ints, Records


def overlap(context: LayoutContext) -> Callable[[int], Ints]:
    """Groups of nodes that are near each other and are asked for the same objects."""
    fleet = context.fleet
    likeness = _shared_keys(context.requests, len(fleet))
    likeness -= fleet.latency_ms / np.maximum(fleet.origin_ms, 1e-3)[:, None]
    likeness = (likeness + likeness.T) / 2
    np.fill_diagonal(likeness, -np.inf)
    head_of, members = np.arange(len(fleet)), np.ones(len(fleet))
    by_count = {len(fleet): head_of}
    for groups in range(len(fleet) - 1, 0, -1):
        kept, merged = divmod(int(likeness.argmax()), len(fleet))
        pair = [kept, merged]
        likeness[kept] = likeness[:, kept] = np.average(likeness[pair], 0, members[pair])
        likeness[merged] = likeness[:, merged] = -np.inf
        members[kept] += members[merged]
        by_count[groups] = head_of = np.where(head_of == merged, kept, head_of)
    return lambda groups: np.unique(by_count[min(groups, len(fleet))], return_inverse=True)[1]


def _shared_keys(requests: Records, nodes: int) -> Floats:
    """For each pair of nodes, the number of keys that both saw divided by those either saw."""
    digests, rows = np.unique(requests["digest"], return_inverse=True)
    saw = np.zeros((len(digests), nodes), np.float32)
    saw[rows, requests["node"]] = 1
    both = (saw.T @ saw).astype(float)
    either = both.diagonal()[:, None] + both.diagonal() - both
    shares: Floats = both / np.maximum(either, 1)
    return shares
