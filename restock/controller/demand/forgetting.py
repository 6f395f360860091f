"""Keeping the estimates within `policy.max_objects`."""

import numpy as np

from restock.controller.demand.demand import LONG, Demand
from restock.support.arrays import Digests, Flags

_PINNED_WEIGHT = 2
"""A pinned object's requests count this many times, so only a clearly hotter one displaces it."""


def is_overfull(demand: Demand, limit: int, pinned: Digests) -> bool:
    """Whether so many objects are tracked that a round should come early to forget some.

    Between rounds their number may pass `limit` by a quarter. A limit below 100, or below the
    number of pinned objects, is raised to that.
    """
    room = len(demand.objects) / 1.25
    return room > max(limit, 100) and room > len(np.unique(pinned))


def forget_coldest(demand: Demand, limit: int, pinned: Digests, required: Digests) -> Flags:
    """Forget all but the `limit` most requested objects, the pinned ones and the required ones.

    Returns a flag for each remaining object that was kept only because it is pinned. The caller
    must unpin those, or a flood of keys that was pinned once would keep all new objects out. The
    `required` objects are about to be pinned, and are never flagged.
    """
    objects = len(demand.objects)
    if objects <= limit:
        return np.zeros(objects, bool)
    requests = np.bincount(demand.cells["object"], demand.counts[:, LONG], objects)
    keep, warm = np.zeros((2, objects), bool)
    keep[demand.rows_of(pinned)] = True
    requests[keep] *= _PINNED_WEIGHT
    requests[demand.rows_of(required)] = np.inf
    warm[np.argsort(requests, kind="stable")[objects - limit :]] = True
    warm |= requests == np.inf
    keep |= warm
    demand.keep(keep, np.arange(demand.nodes), demand.nodes)
    cold: Flags = ~warm[keep]
    return cold
