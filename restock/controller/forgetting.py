"""Keeping the estimates within `policy.max_objects`."""

import numpy as np

from restock.controller.demand import LONG, Demand
from restock.controller.pins import Pins
from restock.model.arrays import Records


def is_overfull(demand: Demand, limit: int, pins: Pins) -> bool:
    """Whether the estimates have outgrown the slack that they have between rounds."""
    return len(demand.objects) > 1.25 * max(limit, len(pins), 100)


def forget_coldest(demand: Demand, limit: int, pins: Pins, wanted: Records) -> None:
    """Objects that are pinned, or about to be, are never forgotten."""
    objects = len(demand.objects)
    if objects <= limit:
        return
    requests = np.bincount(demand.cells["object"], demand.counts[:, LONG], objects)
    requests[demand.rows_of(np.r_[pins.records["digest"], wanted["digest"]])] = np.inf
    keep = requests == np.inf
    keep[np.argsort(requests, kind="stable")[objects - limit :]] = True
    demand.keep(keep, np.arange(demand.nodes), demand.nodes)
