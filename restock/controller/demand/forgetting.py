"""Keeping the estimates within `policy.max_objects`."""

import numpy as np

from restock.controller.demand.demand import LONG, Demand
from restock.support.arrays import Digests, Flags

_PINNED_WEIGHT = 2
"""A pinned object's requests count this many times, so that it gives way only to a warmer one."""


def is_overfull(demand: Demand, limit: int, pinned: Digests) -> bool:
    """Whether the estimates have outgrown the slack that they have between rounds."""
    room = len(demand.objects) / 1.25
    return room > max(limit, 100) and room > len(np.unique(pinned))


def forget_coldest(demand: Demand, limit: int, pinned: Digests, required: Digests) -> Flags:
    """Returns which of the objects that remain are there only because they are pinned.

    Those must lose their pins, or a flood that was pinned once would keep all newcomers out.
    The `required` ones are about to be pinned, and stay.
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
