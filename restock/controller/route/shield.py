"""One node takes all of a group's misses: the one through which they reach the origin soonest."""

import numpy as np

from restock.model.arrays import Floats, Ints
from restock.model.fleet import Fleet
from restock.model.keys import SLOTS


def shield(fleet: Fleet, members: Ints, requests: Floats) -> Ints:
    through_ms = fleet.latency_ms[np.ix_(members, members)] + fleet.origin_ms[members]
    return np.full(SLOTS, members[(requests[members] @ through_ms).argmin()])
