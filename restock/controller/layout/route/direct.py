"""No owners: a miss on an unpinned object goes to the origin."""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.fleet.fleet import ORIGIN
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Ints


def direct(context: LayoutContext, members: Ints) -> Ints:
    """To the origin."""
    return np.full(SLOTS, ORIGIN)


def nearest(context: LayoutContext, members: Ints) -> Ints:
    """To the nearest holder in the group, or else the origin. Each group is planned apart."""
    return direct(context, members)
