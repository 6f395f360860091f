"""On-path caching: a miss asks each cache that it passes, and each keeps a copy of the answer."""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.fleet.fleet import ORIGIN
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Ints


def on_path(context: LayoutContext, members: Ints) -> Ints:
    """To each node in turn that lies on the shortest way to the origin."""
    fleet, [node] = context.fleet, members
    ahead_ms = np.where(fleet.on_the_way[node], fleet.latency_ms[node], np.inf)
    ahead_ms[[node, *context.down]] = np.inf
    return np.full(SLOTS, ahead_ms.argmin() if ahead_ms.min() < np.inf else ORIGIN)
