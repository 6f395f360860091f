"""Keeping the estimates within `policy.max_objects`."""

import numpy as np

from restock.controller.demand import LONG, Demand
from restock.model.arrays import Digests


def is_overfull(demand: Demand, limit: int, pins: int) -> bool:
    """Whether the estimates have outgrown the slack that they have between rounds."""
    return len(demand.objects) > 1.25 * max(limit, pins, 100)


def forget_coldest(demand: Demand, limit: int, pinned: Digests) -> None:
    """Objects that are pinned, or about to be, are never forgotten."""
    objects = len(demand.objects)
    if objects <= limit:
        return
    requests = np.bincount(demand.cells["object"], demand.counts[:, LONG], objects)
    requests[demand.rows_of(pinned)] = np.inf
    keep = requests == np.inf
    keep[np.argsort(requests, kind="stable")[objects - limit :]] = True
    demand.keep(keep, np.arange(demand.nodes), demand.nodes)
