"""Modulo hashing. The split is exact, and nearly every key moves when a member comes or goes."""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Ints


def modulo(context: LayoutContext, members: Ints) -> Ints:
    """To the members in turn by the key's hash, a larger one more often. Only it keeps a copy."""
    capacity = np.maximum(context.fleet.capacity[members], 1e-9)
    turns = (np.arange(SLOTS)[:, None] + 0.5) / capacity
    owners: Ints = members[np.argsort(turns, axis=None, kind="stable")[:SLOTS] % len(members)]
    return owners
