"""Each member owns a share of the slots in proportion to its capacity.

This is weighted rendezvous hashing (Schindelhauer and Schomaker, 2005) on the nodes' names, so a
node that joins or leaves a group moves only the slots that it gains or had.
"""

from functools import lru_cache
from hashlib import shake_128

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Floats, Ints


def hashed(context: LayoutContext, members: Ints) -> Ints:
    """To the member that owns the key's hash, by rendezvous hashing."""
    fleet = context.fleet
    bids = np.array([fleet.capacity[node] / _draws(fleet.names[node]) for node in members])
    owners: Ints = members[bids.argmax(axis=0)]
    return owners


@lru_cache(maxsize=4096)
def _draws(name: str) -> Floats:
    """An exponentially distributed number for each slot, fixed by the name."""
    bits = np.frombuffer(shake_128(name.encode()).digest(4 * SLOTS), "<u4")
    draws: Floats = -np.log((bits + 0.5) / 2**32)
    return draws
