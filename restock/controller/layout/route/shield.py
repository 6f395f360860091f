"""One node takes all of a group's misses: the one through which they reach the origin soonest."""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Floats, Ints


def shield(context: LayoutContext, members: Ints) -> Ints:
    """To the one member through which the origin is nearest."""
    return np.full(SLOTS, members[through_ms(context, members).argmin()])


def through_ms(context: LayoutContext, members: Ints) -> Floats:
    """For each member, the total ms that the group's requests take to reach the origin via it."""
    fleet = context.fleet
    paths_ms = fleet.latency_ms[np.ix_(members, members)] + fleet.origin_ms[members]
    totals: Floats = context.by_node[members] @ paths_ms
    return totals
