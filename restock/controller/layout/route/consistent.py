"""Consistent hashing (Karger et al., 1997).

Members have points on a ring, which their names fix, and a slot belongs to the next point. A member
that comes or goes moves only its own slots.
"""

from hashlib import shake_128

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Ints

_POINTS = 256
"""The fleet's largest node has this many points on the ring. Others have fewer, by capacity."""


def consistent(context: LayoutContext, members: Ints) -> Ints:
    """To the next member on a hash ring. Only it keeps a copy."""
    fleet = context.fleet
    shares = fleet.capacity[members] / max(fleet.capacity.max(), 1)
    counts = np.maximum(np.round(_POINTS * shares), 1).astype(int)
    hashes = [
        shake_128(b"ring " + fleet.names[node].encode()).digest(4 * count)
        for node, count in zip(members, counts.tolist(), strict=True)
    ]
    points = np.frombuffer(b"".join(hashes), "<u4")
    order = np.argsort(points, kind="stable")
    following = np.searchsorted(points[order], np.arange(SLOTS) * (2**32 // SLOTS)) % len(points)
    owners: Ints = np.repeat(members, counts)[order[following]]
    return owners
